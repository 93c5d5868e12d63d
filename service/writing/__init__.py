"""The one path by which a deployment is written: queue, lock, apply and commit."""

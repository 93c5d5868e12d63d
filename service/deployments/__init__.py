"""The rules of a deployment, and the one path by which it is written."""

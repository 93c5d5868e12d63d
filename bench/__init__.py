"""Benchmarks. Each is a module, run as `python -m bench.NAME`."""

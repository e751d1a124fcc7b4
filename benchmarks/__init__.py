"""Benchmarks. `python -m benchmarks NAME` calls `run()` in the module of that name."""

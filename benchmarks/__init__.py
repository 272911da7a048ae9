"""Comparisons with peers and baselines: `python -m benchmarks NAME`. Not installed with Ukemi."""

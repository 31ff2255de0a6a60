"""Speed beside hand-written Numba: `python -m experiments.benchmark`."""

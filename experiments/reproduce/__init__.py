"""Published values beside ours: `python -m experiments.reproduce`."""

"""Books that others wrote, from their figures to ours: `python -m experiments.reconcile`."""

"""Greeks and sensitivities."""

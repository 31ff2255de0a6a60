"""Life tables, their improvement, and deaths and exposures."""

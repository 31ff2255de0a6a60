"""TOML files: the assumptions, and sets of shocks."""

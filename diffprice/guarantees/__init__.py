"""Guarantees as plain data, and the pure functions that price one policy."""

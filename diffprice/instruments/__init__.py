"""Bonds, swaps and rate options as plain data, and the pure functions that price them."""

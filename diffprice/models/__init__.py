"""The fund, the short rate, their hybrid, and mortality."""

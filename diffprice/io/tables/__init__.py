"""Any table: its source, its grid of cells, and its checked columns."""

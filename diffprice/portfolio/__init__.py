"""Many policies: their order, chunks and cores. No formulas."""

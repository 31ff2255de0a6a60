"""Reproductions of published results, and benchmarks. Run them from a clone: they are not in the wheel."""

from pathlib import Path

REFERENCE = Path(__file__).parent / "reference"

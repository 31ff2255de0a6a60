"""Measure diffprice beside its rivals in one run. Only ratios within a run mean anything."""

import os
import platform
import tempfile
from pathlib import Path

import click
import jax
import numba

from experiments.benchmark import closed_form


@click.command()
@click.option("--policies", type=click.IntRange(1), default=1_000_000, show_default=True, help="Size of the book.")
@click.option("--rounds", type=click.IntRange(1), default=9, show_default=True, help="Runs behind each median.")
def main(policies: int, rounds: int) -> None:
    """Time the valuation beside hand-written Numba. Run it on an idle machine."""
    device = f"{jax.devices()[0].device_kind} ({platform.machine()}, {os.cpu_count()} cores)"
    click.echo(f"JAX {jax.__version__} on {device}, Numba {numba.__version__}, float64.")
    with tempfile.TemporaryDirectory() as scratch:
        closed_form.compare(policies, rounds, Path(scratch))


if __name__ == "__main__":
    main()

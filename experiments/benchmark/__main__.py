"""Measure diffprice beside its rivals in one run. Only ratios within a run mean anything."""

import os
import platform
import tempfile
from pathlib import Path

import click
import jax
import numba

from experiments.benchmark import auction, calibration, closed_form, contingencies, simulation

_PARTS = ("closed-form", "calibration", "ratchets", "lifelib", "mixed", "life", "auction")


@click.command()
@click.option("--policies", type=click.IntRange(1), default=1_000_000, show_default=True, help="Size of the book.")
@click.option("--rounds", type=click.IntRange(1), default=9, show_default=True, help="Runs behind each median.")
@click.option("--only", type=click.Choice(_PARTS), multiple=True, help="Run this part alone.")
def main(policies: int, rounds: int, only: tuple[str, ...]) -> None:
    """Time diffprice beside hand-written Numba, QuantLib, lifelib and actuarialmath. Run it on an idle machine."""
    device = f"{jax.devices()[0].device_kind} ({platform.machine()}, {os.cpu_count()} cores)"
    click.echo(f"JAX {jax.__version__} on {device}, Numba {numba.__version__}, float64.")
    parts = only or _PARTS
    if "closed-form" in parts:
        with tempfile.TemporaryDirectory() as scratch:
            closed_form.compare(policies, rounds, Path(scratch))
    if "calibration" in parts:
        calibration.compare(rounds)
    if "ratchets" in parts:
        simulation.compare_ratchets(min(rounds, 3))
    if "lifelib" in parts:
        simulation.compare_lifelib(min(rounds, 5))
    if "mixed" in parts:
        with tempfile.TemporaryDirectory() as scratch:
            simulation.run_mixed(Path(scratch))
    if "life" in parts:
        contingencies.compare(policies, min(rounds, 5))
    if "auction" in parts:
        auction.run(rounds)


if __name__ == "__main__":
    main()

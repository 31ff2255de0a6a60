"""Measure diffprice beside its rivals in one run. Only ratios within a run mean anything."""

import platform
import tempfile
from pathlib import Path

import click
import jax
import llvmlite.binding
import numba

from diffprice.numerics.devices import cores
from experiments.benchmark import auction, calibration, closed_form, contingencies, precision, scaling, simulation

_PARTS = ("closed-form", "scaling", "float32", "calibration", "ratchets", "lifelib", "mixed", "life", "auction")


@click.command()
@click.option("--policies", type=click.IntRange(1), default=1_000_000, show_default=True, help="Size of the book.")
@click.option("--rounds", type=click.IntRange(1), default=9, show_default=True, help="Runs behind each median.")
@click.option("--only", type=click.Choice(_PARTS), multiple=True, help="Run this part alone.")
def main(policies: int, rounds: int, only: tuple[str, ...]) -> None:
    """Time diffprice beside hand-written Numba, QuantLib, lifelib and actuarialmath. Run it on an idle machine."""
    click.echo(f"JAX {jax.__version__} on {_hardware()}. Numba {numba.__version__}. In float64 unless marked.")
    parts = only or _PARTS
    if "closed-form" in parts:
        with tempfile.TemporaryDirectory() as scratch:
            closed_form.compare(policies, rounds, Path(scratch))
    if "scaling" in parts:
        with tempfile.TemporaryDirectory() as scratch:
            scaling.run(policies, min(rounds, 3), Path(scratch))
    if "float32" in parts:
        precision.compare(policies, min(rounds, 3))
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


def _hardware() -> str:
    """JAX's devices, and the host, on which the rivals run."""
    devices, features = jax.local_devices(), llvmlite.binding.get_host_cpu_features()
    vectors = next((name for name in ("avx512f", "avx2", "sve", "neon") if features.get(name)), "plain")
    host = f"{cores()} {platform.machine()} cores ({llvmlite.binding.get_host_cpu_name()}, {vectors})"
    return f"{len(devices)} × {devices[0].device_kind} ({devices[0].platform}), on a host with {host}"


if __name__ == "__main__":
    main()

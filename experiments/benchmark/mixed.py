"""Books of all guarantees, by `diffprice value` with greeks."""

import json
import statistics
from collections.abc import Sequence
from pathlib import Path

import click

import diffprice as dp
from diffprice.example import FOLDER
from diffprice.guarantees.riders import BUILT_IN
from diffprice.io.output import write_table
from experiments.benchmark.timing import CommandRun, run_command


def run_to_tolerance(size: int, rounds: int, tolerances: Sequence[float], scratch: Path) -> None:
    """A large book, in Parquet."""
    _run(size, rounds, [["--tolerance", f"{own:g}"] for own in tolerances], scratch / "book.parquet")


def run_on_default_paths(size: int, rounds: int, scratch: Path) -> None:
    """A small book, in CSV. At its default size it is the demo's `mixed_policies.csv`."""
    _run(size, rounds, [[]], scratch / "book.csv")


def _run(size: int, rounds: int, options: list[list[str]], book: Path) -> None:
    write_table(dp.example_policies(size, guarantees=tuple(BUILT_IN)), book)
    arguments = ["value", book, "--assumptions", FOLDER / "assumptions.toml", "--json", "--out", book.with_stem("out")]
    click.echo(f"\n{size:,} policies of all {len(BUILT_IN)} guarantees, by diffprice value with greeks.")
    click.echo(f"{'':34}{'Median':>10}{'Peak memory':>14}{'Error, of the cost':>21}")
    _show("First run", options[0], [run_command([*arguments, *options[0]], book.parent)])
    for own in options:
        _show("Later runs", own, [run_command([*arguments, *own], book.parent) for _ in range(rounds)])


def _show(label: str, options: list[str], runs: list[CommandRun]) -> None:
    summary = json.loads(runs[0].output)
    error = summary["standard_errors"]["net_liability"] / summary["totals"]["guarantee_cost"]
    time, peak = statistics.median(run.seconds for run in runs), max(run.peak_bytes for run in runs) / 1e9
    click.echo(f"  {' '.join([label, *options]):32}{time:8.1f} s{peak:11.2f} GB{error:21.1e}")

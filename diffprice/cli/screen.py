"""What the commands print."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from diffprice.market.tenors import parse_tenor

Rows = Sequence[Sequence[str]]


def show_json(document: dict[str, Any]) -> None:
    """One object on standard output."""
    click.echo(json.dumps(document, indent=2, allow_nan=False))


def money_format(size: float) -> Callable[[float], str]:
    """How to print amounts for a book of about this value."""
    decimals = 0 if abs(size) >= 1e7 else 2 if abs(size) >= 100 else 6
    return lambda amount: f"{amount:z,.{decimals}f}"


def show_table(title: str, rows: Rows, gap: int = 3) -> None:
    """A titled table, with the first column on the left and the others on the right."""
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    click.secho(f"\n{title}", bold=True)
    for first, *others in rows:
        cells = (cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True))
        click.echo("  " + (" " * gap).join([first.ljust(widths[0]), *cells]).rstrip())


def show_written(out: Path | None) -> None:
    """A summary's last line, if a file was written."""
    if out:
        click.echo(f"\nWrote {click.format_filename(out)}")


def show_matrix(title: str, cells: Mapping[str, str]) -> None:
    """A table of cells that have labels like `5Yx10Y`."""
    rows, columns = (dict.fromkeys(axis) for axis in zip(*(label.split("x") for label in cells), strict=True))
    across = sorted(columns, key=lambda name: parse_tenor(name).years)
    lines = [(row, *(cells.get(f"{row}x{column}", "") for column in across)) for row in rows]
    show_table(title, [("", *across), *lines], gap=2)


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[str, float | None], None]]:
    """A function that shows a stage and the share of it that is done, if known. It draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda stage, share: None
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda stage, share: bar.update(
            task, description=stage, completed=share, total=None if share is None else 1
        )

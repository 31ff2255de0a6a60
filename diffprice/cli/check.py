"""`diffprice check`."""

from pathlib import Path
from typing import Any

import click

from diffprice.cli.inputs import load_assumptions
from diffprice.cli.options import policy_mapping
from diffprice.cli.screen import show_json
from diffprice.errors import InputError
from diffprice.io.policies import read_policies
from diffprice.io.understanding import recording
from diffprice.portfolio.checks import checked
from diffprice.portfolio.simulation import Sampling


def run_check(policies: Path | None, assumptions: Path, as_json: bool) -> None:
    """Report what was understood, also of a file that is then refused."""
    counts: dict[str, int] = {}
    with recording() as files:
        try:
            market = load_assumptions(assumptions, None)
            if policies:
                book = read_policies(policies, market.valuation_date, mapping=policy_mapping())
                checked(book, market)
                counts = {"policies": len(book), "simulated": int(Sampling().simulated(book, market).sum())}
        except InputError:
            if not as_json:
                _show(files)
            raise
    if as_json:
        show_json({"valuation_date": str(market.valuation_date), **counts, "files": files})
        return
    _show(files)
    valued = (
        " {policies:,} policies can be valued, {simulated:,} of them by simulation.".format(**counts) if counts else ""
    )
    click.echo(f"The inputs for {market.valuation_date} are in order.{valued}")


def _show(files: dict[str, dict[str, Any]]) -> None:
    for name, file in files.items():
        size = "" if file["rows"] is None else f"{file['rows']:,} rows; "
        click.secho(f"{click.format_filename(name)}: {size}{file['form']}", bold=True)
        rows = [(column, *read.values()) for column, read in file["columns"].items()]
        rows = [("Column", "From", "Read as", "Values"), *rows] if rows else []
        cells = [[" ".join(cell.split())[: 60 if at == 3 else 34] for at, cell in enumerate(row)] for row in rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        for row in cells:
            click.echo("  " + "   ".join(map(str.ljust, row, widths)).rstrip())
        if file["ignored"]:
            click.echo(f"  Not used: {', '.join(map(repr, file['ignored'][:20]))}")
        click.echo()

"""`diffprice check`."""

from pathlib import Path
from typing import Any

import click

from diffprice.cli.inputs import load_assumptions
from diffprice.cli.options import policy_mapping
from diffprice.cli.screen import show_json
from diffprice.errors import InputError, holding_warnings
from diffprice.io.policies.reading import read_policies
from diffprice.io.tables.partitions import partitions_of
from diffprice.io.tables.understanding import recording
from diffprice.models.assumptions import Assumptions
from diffprice.portfolio.checks import checked
from diffprice.portfolio.simulation import Sampling
from diffprice.runs.driver import PARTITION_SIZE
from diffprice.runs.files import check_files

_HELD_WHOLE = 4 * PARTITION_SIZE


def run_check(policies: Path | None, assumptions: Path, as_json: bool) -> None:
    """Report what was understood, also of a file that is then refused."""
    counts: dict[str, int] = {}
    with recording() as files:
        try:
            market = load_assumptions(assumptions, None)
            if policies:
                counts = _check_policies(policies, market, files)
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


def _check_policies(policies: Path, market: Assumptions, files: dict[str, dict[str, Any]]) -> dict[str, int]:
    """Of a book that is too large to hold, all is checked and the first partition is shown."""
    partitions, mapping = partitions_of(policies, PARTITION_SIZE), policy_mapping()
    if sum(partition.rows for partition in partitions) <= _HELD_WHOLE:
        book = read_policies(policies, market.valuation_date, mapping=mapping)
        checked(book, market)
        return {"policies": len(book), "simulated": int(Sampling().simulated(book, market).sum())}
    with holding_warnings():
        shown = len(read_policies(partitions[0], market.valuation_date, mapping=mapping))
    record = files[str(partitions[0].file)]
    record["form"] += f"; the values are those of the first {shown:,} rows"
    ledger = check_files(policies, market, mapping)
    record["rows"] = ledger.policies
    return {"policies": ledger.policies, "simulated": ledger.simulated}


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

"""`diffprice check`."""

from pathlib import Path
from typing import Any

import click

from diffprice.cli.inputs import load_assumptions
from diffprice.cli.options import policy_mapping
from diffprice.cli.refitting import through_calibration
from diffprice.cli.screen import progress_bar, require_finite, show_json
from diffprice.cli.value import result_report
from diffprice.errors import InputError, holding_warnings
from diffprice.io.policies.reading import read_policies
from diffprice.io.tables.partitions import Partition, partitions_of
from diffprice.io.tables.understanding import recording
from diffprice.models.assumptions import Assumptions
from diffprice.portfolio.checks import checked_alone
from diffprice.runs.driver import PARTITION_SIZE, Run
from diffprice.runs.files import TRIAL, Trial, check_book, check_files

_HELD_WHOLE = 4 * PARTITION_SIZE


def run_check(
    policies: Path | None, assumptions: Path, no_greeks: bool, no_trial: bool, partition_size: int, as_json: bool
) -> None:
    """Report what was understood, also of a file that is then refused."""
    counts: dict[str, int] = {}
    with recording() as files:
        try:
            market = load_assumptions(assumptions, None)
            checked_alone(market)
            if policies:
                trial: Trial = None if no_trial else "values" if no_greeks else "greeks"
                counts = _check_policies(policies, market, trial, partition_size, files)
        except InputError:
            if not as_json:
                _show(files)
            raise
    if as_json:
        show_json({"valuation_date": str(market.valuation_date), **counts, "files": files})
        return
    _show(files)
    verdict = "are read, {simulated:,} of them for" if no_trial else "can be valued, {simulated:,} of them by"
    valued = f" {{policies:,}} policies {verdict} simulation.".format(**counts) if counts else ""
    click.echo(f"The inputs for {market.valuation_date} are in order.{valued}")


def _check_policies(
    policies: Path, market: Assumptions, trial: Trial, partition_size: int, files: dict[str, dict[str, Any]]
) -> dict[str, int]:
    """All is checked, in the partitions that `value` would read."""
    with holding_warnings():
        partitions, mapping = partitions_of(policies, partition_size), policy_mapping()
    with progress_bar() as show:
        show("Checking", None)
        if len(partitions) == 1:  # It may be a pipe, which can be read only once.
            totals = check_book(read_policies(policies, market.valuation_date, mapping=mapping), market, trial)
        else:
            record = _record(policies, partitions, market, files)
            run = Run(policies, None, None, False, partition_size, lambda share: show("Checking", share))
            totals = check_files(run, market, mapping, trial)
            record["rows"] = totals.policies
    if trial:
        require_finite(result_report(market, through_calibration(market, totals), TRIAL))
    return {"policies": totals.policies, "simulated": totals.simulated}


def _record(
    policies: Path, partitions: list[Partition], market: Assumptions, files: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    """Read a book for its entry in `files`. Of one that is too large to hold, the first partition is shown."""
    is_small = sum(partition.rows for partition in partitions) <= _HELD_WHOLE
    with holding_warnings():  # The run gives them.
        book = read_policies(policies if is_small else partitions[0], market.valuation_date, mapping=policy_mapping())
    if is_small:
        return {}
    record = files[str(partitions[0].file)]
    record["form"] += f"; the values are those of the first {len(book):,} rows"
    return record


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

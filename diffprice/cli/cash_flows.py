"""`diffprice cashflows`."""

from pathlib import Path
from typing import Any

import click
import numpy as np
import polars as pl

from diffprice.cli.inputs import loaded
from diffprice.cli.screen import money_format, show_json, show_table, show_written
from diffprice.cli.summary import describe_run, tolerance_entry
from diffprice.errors import InputError
from diffprice.io.messages import quoted
from diffprice.io.output import write_table
from diffprice.portfolio.cash_flows import cash_flows
from diffprice.portfolio.simulation.sampling import Sampling


def run_cash_flows(
    policies: Path, assumptions: Path, policy: str | None, out: Path | None, as_json: bool, **sampling: Any
) -> None:
    """Project a policy file, or one of its policies."""
    options = Sampling(**sampling)
    with loaded(policies, assumptions, out) as (book, market, stage):
        if policy is not None:
            book = book.select((book._roster.policy_id.str.strip_chars() == policy.strip()).to_numpy())
            if not len(book):
                raise InputError(
                    f"{policies}, column policy_id: has no {quoted(policy)}. Give --policy one of its ids."
                )
        flows = cash_flows(book, market, **sampling, progress=stage("Projecting"))

    columns = {name: np.asarray(column) for name, column in vars(flows).items() if name != "standard_errors"}
    if options.simulated(book, market).any():
        columns |= {f"{name}_standard_error": np.asarray(flows.standard_errors[name]) for name in list(columns)[1:]}
    table = pl.DataFrame(columns)
    if out:
        write_table(table, out)
    if as_json:
        show_json({"policies": len(book), **tolerance_entry(options), "years": table.to_dicts()})
        return

    click.echo(describe_run(book, market, options))
    money, count = money_format(100 * columns["fees"].sum() + 100 * columns["claims"].sum()), "{:z,.3f}".format
    header = ("Year", "In force", "Deaths", "Lapses", "Maturities", "Claims", "Fees", "Claims, today", "Fees, today")
    rows = [(str(row[0]), *map(count, row[1:5]), *map(money, row[5:9])) for row in table.rows()]
    total = (
        "All",
        "",
        *(count(sum(column)) for column in table[:, 2:5]),
        *(money(sum(column)) for column in table[:, 5:9]),
    )
    show_table("Expected flows by year, with the policies in force at its end", [header, *rows, total])
    show_written(out)

"""`diffprice value`."""

import contextlib
import dataclasses
import threading
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
import polars as pl

from diffprice.cli.refitting import market_greeks, refitted
from diffprice.cli.screen import progress_bar, show_json
from diffprice.cli.summary import name_sensitivities, show_summary
from diffprice.errors import InputError
from diffprice.example import example_policies
from diffprice.io.assumptions import build_assumptions, input_files
from diffprice.io.output import check_destination, write_table
from diffprice.io.policies import read_policies
from diffprice.io.settings import read_settings
from diffprice.models.assumptions import Assumptions
from diffprice.models.mortality import LifeTable
from diffprice.portfolio.book import Book
from diffprice.portfolio.valuation import value
from diffprice.risk.greeks import Greeks, greeks


def run_value(policies: Path, assumptions_path: Path, out: Path | None, with_greeks: bool, as_json: bool) -> None:
    """Value a policy file, write its rows, and report its totals."""
    settings = read_settings(assumptions_path)
    if out:
        check_destination(out, [policies, *input_files(settings, assumptions_path)])

    with progress_bar() as show:
        show("Reading", None)
        assumptions = build_assumptions(settings, assumptions_path)
        threading.Thread(target=_warm_up, args=(greeks if with_greeks else value, assumptions), daemon=True).start()
        assumptions = refitted(assumptions, assumptions_path)
        valuation = market_greeks if with_greeks else value
        book = read_policies(policies, assumptions.valuation_date)
        show("Compiling", None)
        result = valuation(book, assumptions, progress=lambda share: show("Valuing", share))
        names = [field.name for field in dataclasses.fields(result) if field.name != "sensitivities"]
        columns = {name: np.asarray(getattr(result, name)) for name in names}
        if out:
            show("Writing", None)
            write_table(pl.DataFrame({"policy_id": book._roster.policy_id, **columns}), out)

    totals = {name: float(column.sum()) for name, column in columns.items()}
    sensitivities = name_sensitivities(assumptions, result.sensitivities) if isinstance(result, Greeks) else {}
    if as_json:
        show_json({"policies": len(book), "totals": totals, "sensitivities": sensitivities})
        return
    click.echo(f"{len(book):,} {'policy' if len(book) == 1 else 'policies'} valued on {assumptions.valuation_date}")
    show_summary(assumptions, totals, sensitivities)
    if out:
        click.echo(f"\nWrote {click.format_filename(out)}")


def _warm_up(valuation: Callable[[Book, Assumptions], object], assumptions: Assumptions) -> None:
    """Load or compile the programs while the policy file is being read, by valuing one policy that nobody sees."""
    law = assumptions.mortality.female
    age = law.first_age if isinstance(law, LifeTable) else 40
    policy = example_policies(1).with_columns(sex=pl.lit("F"), age=age, term=1)
    with contextlib.suppress(InputError):
        valuation(read_policies(policy, assumptions.valuation_date), assumptions)

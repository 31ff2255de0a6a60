"""`diffprice value`."""

import contextlib
import functools
import threading
from pathlib import Path
from typing import Any

import click
import numpy as np
import polars as pl

from diffprice.cli.inputs import loaded
from diffprice.cli.refitting import market_greeks
from diffprice.cli.screen import show_json, show_written
from diffprice.cli.summary import describe_run, name_sensitivities, result_columns, show_summary
from diffprice.errors import InputError
from diffprice.example import example_policies
from diffprice.guarantees.results import BookValuation
from diffprice.io.output import check_length, write_table
from diffprice.io.policies import read_policies
from diffprice.models.assumptions import Assumptions
from diffprice.models.mortality import Gompertz, LifeTable
from diffprice.portfolio.book import Book
from diffprice.portfolio.simulation import Sampling
from diffprice.portfolio.valuation import value
from diffprice.risk.greeks import Greeks, greeks


def run_value(
    policies: Path, assumptions: Path, out: Path | None, with_greeks: bool, as_json: bool, **sampling: Any
) -> None:
    """Value a policy file, write its rows, and report its totals."""
    options = Sampling(**sampling)
    with loaded(policies, assumptions, out, meanwhile=functools.partial(_warm_up, with_greeks)) as (
        book,
        market,
        stage,
    ):
        check_length(out, len(book))
        result = (market_greeks if with_greeks else value)(book, market, **vars(options), progress=stage("Valuing"))
        if out:
            stage("Writing")
            write_table(result_table(book, result), out)

    report = result_report(market, result, options)
    if as_json:
        show_json(report)
        return
    click.echo(describe_run(book, market, options))
    show_summary(market, report)
    show_written(out)


def result_table(book: Book, result: BookValuation) -> pl.DataFrame:
    """A row for each policy. The method and the standard errors appear if any policy was simulated."""
    columns: dict[str, Any] = result_columns(result)
    if (simulated := np.asarray(result.simulated)).any():
        errors = {f"{name}_standard_error": np.asarray(result.standard_errors[name]) for name in columns}
        method = pl.Series(["closed form", "simulation"]).gather(simulated.astype(np.uint32))
        columns |= {"method": method, "standard_error": errors.pop("net_liability_standard_error")} | errors
    return pl.DataFrame({"policy_id": book._roster.policy_id, **columns})


def result_report(market: Assumptions, result: BookValuation, options: Sampling) -> dict[str, Any]:
    """The object that `--json` prints."""
    totals = {name: float(column.sum()) for name, column in result_columns(result).items()}
    report: dict[str, Any] = {"policies": len(result.simulated), "totals": totals, "sensitivities": {}}
    if isinstance(result, Greeks):
        report["sensitivities"] = name_sensitivities(market, result.sensitivities)
    if simulated := int(np.asarray(result.simulated).sum()):
        errors = {name: float(result.total_standard_errors[name]) for name in totals}
        totals["standard_error"] = errors["net_liability"]
        report |= {"simulated": simulated, "paths": options.paths, "seed": options.seed, "standard_errors": errors}
        if isinstance(result, Greeks):
            report["sensitivity_errors"] = _errors([name_sensitivities(market, each) for each in result._replicates])
    return report


def _errors(replicates: list[Any]) -> Any:
    """From each replicate's named figures, since some of those are sums."""
    if isinstance(replicates[0], dict):
        return {name: _errors([each[name] for each in replicates]) for name in replicates[0]}
    return float(np.std(replicates, ddof=1) / len(replicates) ** 0.5)


def _warm_up(with_greeks: bool, assumptions: Assumptions) -> None:
    """Load or compile the programs while the policy file is being read, by valuing one policy that nobody sees."""

    def value_one() -> None:
        law = assumptions.mortality.female
        age = max(law.first_age, 40) if isinstance(law, LifeTable) else 40
        policy = example_policies(1).with_columns(sex=pl.lit("F"), age=age, term=1)
        with contextlib.suppress(InputError):
            (greeks if with_greeks else value)(read_policies(policy, assumptions.valuation_date), assumptions)

    if assumptions.lapse is None and isinstance(assumptions.mortality.female, Gompertz | LifeTable | None):
        # Otherwise the programs, and the warnings, depend on the file's columns.
        threading.Thread(target=value_one, daemon=True).start()

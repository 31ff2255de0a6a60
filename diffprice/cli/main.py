"""The commands and their options."""

import contextlib
import gc
import os
import sys
from pathlib import Path

import click

from diffprice import __version__
from diffprice.cli.calibrate.commands import calibrate
from diffprice.cli.options import PATH, assumptions_option, json_option, running


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="diffprice")
def commands() -> None:
    """Value the guarantees in unit-linked life insurance, with every sensitivity.

    To see it work, and to get input files that you can edit, run: diffprice demo --out demo
    """


@commands.command(short_help="Value a generated book on the bundled 2014 market.")
@click.option("--out", type=PATH, metavar="DIR", help="Leave the input files and results.csv in this folder.")
@json_option
def demo(out: Path | None, as_json: bool) -> None:
    """Value 100,000 generated policies on the EUR market of 1 August 2014.

    Input files that are already in DIR are used as they are, so you can edit them and run the demo again.
    """
    with running():
        from diffprice.cli.demo import run_demo

        run_demo(out, as_json)


@commands.command(short_help="Value a book of policies, with its greeks.")
@click.argument("policies", type=PATH)
@assumptions_option
@click.option("--out", type=PATH, metavar="FILE", help="Write a row for each policy to this .csv or .parquet file.")
@click.option("--no-greeks", is_flag=True, help="Values only, which is faster.")
@json_option
def value(policies: Path, assumptions: Path, out: Path | None, no_greeks: bool, as_json: bool) -> None:
    """Value the policies in POLICIES, a CSV or Parquet file, and sum up the book.

    \b
    Columns:   policy_id, sex (F or M), age or birth_date, term or
               maturity_date, account_value, guarantee (premium or rollup),
               guarantee_base
    Optional:  rollup_rate, fee, lapse_rate (decimals: 0.015 is 1.5%),
               death_benefit (yes or no), count
    Results:   value, guarantee_cost, fee_income, net_liability,
               delta, gamma, vega, rho

    Files and JSON hold plain derivatives. The summary shows them per 1% or per basis point. Where the assumptions name
    swaptions, Hull-White is refitted to them first, and the sensitivities reach their volatilities.

    \b
    Example:
      diffprice value book.csv --assumptions assumptions.toml --out results.csv
    """
    with running():
        from diffprice.cli.value import run_value

        run_value(policies, assumptions, out, not no_greeks, as_json)


@commands.command(short_help="Show the discount curve of an assumptions file.")
@assumptions_option
@click.option("--out", type=PATH, metavar="FILE", help="Write a row for each pillar to this .csv or .parquet file.")
@json_option
def curve(assumptions: Path, out: Path | None, as_json: bool) -> None:
    """Build the discount curve. The assumptions need only valuation_date and [curve].

    Each pillar has its time in years, discount_factor, zero_rate, and the forward_rate of the period that ends there.
    Rates compound continuously.

    \b
    Example:
      diffprice curve --assumptions assumptions.toml --out curve.csv
    """
    with running():
        from diffprice.cli.curve import run_curve

        run_curve(assumptions, out, as_json)


commands.add_command(calibrate)


def main() -> None:
    """The console script."""
    gc.set_threshold(200_000)  # Importing JAX makes a great many objects, and none of them is garbage.
    try:
        commands(prog_name="diffprice")
    except SystemExit as stop:
        # Every file is closed by now. Tearing down the interpreter would take as long as valuing a million policies,
        # and would wait for a compilation that bad input has made needless.
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError, AttributeError):
                stream.flush()
        os._exit(stop.code if isinstance(stop.code, int) else 1)

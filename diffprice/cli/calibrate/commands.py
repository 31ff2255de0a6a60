"""The calibration commands and their options."""

import re
from typing import Any

import click

from diffprice.cli.options import PATH, assumptions_option, contracts_option, json_option, mapping_option, running

_out = click.option("--out", type=PATH, metavar="FILE", help="Write the assumptions, with the fit, to this TOML file.")
_base = click.option(
    "--assumptions",
    type=PATH,
    metavar="FILE",
    help="The file whose other settings --out keeps. [default: --out itself]",
)
_DAY = click.DateTime(["%Y-%m-%d"])


def _span(context: click.Context, parameter: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"([0-9]{1,4})(?::([0-9]{1,4}))?", text)) or int(match[1]) > int(
        match[2] or match[1]
    ):
        raise click.BadParameter("Give the first and the last, like 40:90 or 1970:2019.")
    return int(match[1]), int(match[2] or match[1])


def _fixed(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, float]:
    try:
        return {key.strip().replace("-", "_"): float(number) for key, number in (text.split("=") for text in texts)}
    except ValueError:
        raise click.BadParameter("Give a parameter and its value, like reversion=0.5.") from None


@click.group(short_help="Fit a model to quotes or data, and write the assumptions.")
def calibrate() -> None:
    """Fit a model. With --out, write an assumptions file that keeps your other settings and comments.

    A failed fit exits with 1, and writes nothing.
    """


@calibrate.command("hull-white", short_help="The short rate, from swaption volatilities.")
@assumptions_option
@click.option(
    "--vols", type=PATH, required=True, metavar="FILE", help="A row for each expiry, a column for each tenor."
)
@click.option("--type", type=click.Choice(["black", "normal", "shifted"]), required=True, help="How they are quoted.")
@click.option("--unit", type=click.Choice(["percent", "bp", "decimal"]), help="[default: the plausible one]")
@click.option("--shift", type=float, help="For shifted volatilities: 0.02 is 2%.")
@click.option("--errors", type=click.Choice(["price", "relative", "volatility"]), default="price", show_default=True)
@click.option("--weights", type=PATH, metavar="FILE", help="A matrix of weights for the squared errors.")
@click.option("--expiries", metavar="CHOICE", help="The rows to fit, like 1Y:10Y or 1Y,5Y,10Y.")
@click.option("--tenors", metavar="CHOICE", help="The columns to fit, likewise.")
@click.option("--mean-reversion", type=float, help="Hold the mean reversion at this value.")
@click.option("--steps", metavar="CHOICE", help="Let the volatility step at expiries like 2Y,10Y, or at all of them.")
@click.option("--conventions", metavar="NAME", help="Those of the swaps. [default: the curve's]")
@click.option("--trust-quotes", is_flag=True, help="Accept quotes that look like another type or unit.")
@_out
@json_option
def hull_white(**options: Any) -> None:
    """Fit Hull-White to at-the-money swaptions, and show the misfit in volatility terms.

    The assumptions need only valuation_date and [curve]. The file that --out writes names the matrix, so that
    `diffprice value` refits to it and reports the risk to each swaption.

    \b
    Example:
      diffprice calibrate hull-white --assumptions assumptions.toml \\
        --vols swaption_black_vols_percent.csv --type black --out fitted.toml
    """
    with running():
        from diffprice.cli.calibrate.hull_white import run_hull_white

        run_hull_white(**options)


@calibrate.command(short_help="Gompertz's law, from deaths and exposures or a table.")
@click.option("--deaths", type=PATH, metavar="FILE", help="Columns Year, Age, Female and Male. Death rates do too.")
@click.option("--exposures", type=PATH, metavar="FILE", help="The years lived, in the same layout.")
@click.option("--table", type=PATH, metavar="FILE", help="Columns age, and q_female and q_male or qx.")
@click.option("--column", metavar="NAME", help="The table's column of death probabilities.")
@click.option("--year", type=int, help="The table's year, if it has several.")
@click.option("--part", type=click.IntRange(1), help="Which table, if an XTbML file has several.")
@click.option("--per", type=click.FloatRange(1), help="1000 for a table of deaths per thousand.")
@click.option("--sex", type=click.Choice(["female", "male"]), help="Fit this sex alone.")
@click.option("--years", callback=_span, metavar="A:B", help="[default: the last 50]")
@click.option("--ages", callback=_span, metavar="A:B", help="[default: 40:90]")
@_base
@_out
@json_option
def mortality(**options: Any) -> None:
    """Fit Gompertz's law to the last year, and its improvement to the history of deaths and exposures.

    The Human Mortality Database's 1x1 files are read as they come.

    \b
    Example:
      diffprice calibrate mortality --deaths Deaths_1x1.txt \\
        --exposures Exposures_1x1.txt --years 1970:2019 --out assumptions.toml
    """
    if {name for name in ("deaths", "exposures", "table") if options[name]} not in ({"deaths", "exposures"}, {"table"}):
        raise click.UsageError("Give --deaths with --exposures, or else --table.")
    if not options["table"] and (given := [name for name in ("column", "year", "part", "per") if options[name]]):
        raise click.UsageError(f"--{given[0]} applies only to --table.")
    if year := options.pop("year"):
        options["years"] = year, year
    with running():
        from diffprice.cli.calibrate.mortality import run_mortality

        run_mortality(**options)


@calibrate.command(short_help="The fund, from its history or implied volatilities.")
@click.option("--prices", type=PATH, metavar="FILE", help="A history with a column date.")
@click.option("--column", metavar="NAME", help="Its column of prices. [default: adj close, close or price]")
@click.option("--rates", type=PATH, metavar="FILE", help="A history of a short rate, for the correlation.")
@click.option("--rate-column", metavar="NAME", help="Its column of rates. [default: rate or 3m]")
@click.option("--frequency", type=click.Choice(["daily", "weekly", "monthly"]), default="monthly", show_default=True)
@click.option("--from", "first", type=_DAY, metavar="DATE", help="The first day to use, like 2000-01-01.")
@click.option("--to", "last", type=_DAY, metavar="DATE", help="The last day to use.")
@click.option("--implied", type=PATH, metavar="FILE", help="Columns expiry, and volatility or volatility_percent.")
@_base
@_out
@json_option
def equity(**options: Any) -> None:
    """Fit the fund's volatility, and its correlation with rates.

    With --implied, the volatility steps so that the model matches each implied volatility. That allows for the part
    that the rates explain, so it needs assumptions with [hull_white]. The file that --out writes then names the
    quotes, so that `diffprice value` refits to them and reports the risk to each.

    \b
    Example:
      diffprice calibrate equity --prices index.csv --rates euribor.csv \\
        --from 2000-01-01 --out assumptions.toml
    """
    if not options["prices"] and (options["rates"] or not options["implied"]):
        raise click.UsageError("Give --prices, or --implied without --rates.")
    with running():
        from diffprice.cli.calibrate.equity import run_equity

        run_equity(**options)


@calibrate.command(short_help="A fund's smile, from options at several strikes.")
@assumptions_option
@click.option("--surface", type=PATH, required=True, metavar="FILE", help="A long table, a grid, or CBOE's chain.")
@click.option("--fund", default="equity", show_default=True, metavar="NAME", help="The fund that the options are on.")
@click.option("--volatility", type=click.FloatRange(0, 2), help="The fund's own, under the smile. [default: as it is]")
@click.option("--fix", multiple=True, callback=_fixed, metavar="KEY=X", help="Hold a parameter. May be repeated.")
@click.option("--spot", type=click.FloatRange(0, min_open=True), help="For strikes. [default: the fund's level]")
@click.option("--unit", type=click.Choice(["percent", "decimal"]), help="[default: the file's, or decimal]")
@click.option("--dividend-yield", type=float, help="That of a price index: 0.03 is 3%.")
@click.option("--expiries", metavar="A:B", help="The range to fit, like 6M:10Y or 6M:.")
@click.option("--moneyness", metavar="A:B", help="The range of strike over spot to fit, like 70%:130%.")
@click.option("--policies", type=PATH, metavar="FILE", help="Warn if the quotes end long before this book does.")
@mapping_option
@contracts_option
@_out
@json_option
def heston(**options: Any) -> None:
    """Fit a Heston factor to implied volatilities, and show the misfit by expiry and strike.

    A long table has the columns expiry or time, strike or moneyness, and volatility. The factor comes on top of the
    rates and the fund's own volatility, which is kept: for the factor alone, give --volatility 0. The file that --out
    writes names the surface, so that `diffprice value` refits to it and reports the risk to each option.

    \b
    Example:
      diffprice calibrate heston --assumptions assumptions.toml \\
        --surface options.csv --volatility 0.08 --out fitted.toml
    """
    with running():
        from diffprice.cli.calibrate.heston import run_heston

        run_heston(**options)

"""`diffprice calibrate hull-white`."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from calibrators import HullWhiteFit, fit_hull_white
from diffprice.cli.calibrate.results import base_file, failure_as_json, plain, show_kept, stored
from diffprice.cli.screen import progress_bar, show_json, show_matrix, show_table
from diffprice.errors import InputError
from diffprice.io.assumptions.editing import path_from, write_assumptions
from diffprice.io.assumptions.reading import build_swaptions
from diffprice.io.assumptions.schema import CalibrationSettings
from diffprice.io.assumptions.settings import read_settings
from diffprice.io.market.curve_sources import build_curve
from diffprice.io.market.swaptions import parse_period, plausible_unit, read_matrix
from diffprice.market.swaption_quotes import SwaptionQuotes
from diffprice.models.hull_white import MEAN_REVERSIONS
from diffprice.models.term_structure import TermStructure


def run_hull_white(
    assumptions: Path,
    vols: Path,
    weights: Path | None,
    mean_reversion: float | None,
    steps: str | None,
    out: Path | None,
    as_json: bool,
    **recipe: Any,
) -> None:
    """Fit, report, and write. The `recipe` holds the other keys of `[hull_white.calibration]`."""
    base_file(assumptions, out, vols, weights)
    if mean_reversion is not None and not MEAN_REVERSIONS[0] <= mean_reversion <= MEAN_REVERSIONS[1]:
        raise InputError("--mean-reversion must lie from {:g} to {:g}.".format(*MEAN_REVERSIONS))
    settings = read_settings(assumptions, without="hull_white")
    recipe["unit"] = recipe["unit"] or plausible_unit(vols, read_matrix(vols), recipe["type"])
    recipe |= {"vols": str(vols), "weights": weights and str(weights), "fix_mean_reversion": mean_reversion is not None}
    calibration = CalibrationSettings.model_construct(**recipe)

    with failure_as_json(as_json), progress_bar() as show:
        show("Fitting", None)
        curve, quotes = build_curve(settings, assumptions), build_swaptions(calibration, settings, Path())
        fit = fit_hull_white(
            curve,
            quotes,
            errors=calibration.errors,
            mean_reversion=mean_reversion,
            step_times=None if steps is None else _step_times(steps, quotes),
            trust_quotes=calibration.trust_quotes,
        )
    report = _report(fit, quotes) | {name: recipe[name] for name in ("type", "unit", "errors")}
    if out:
        record = f"{report['swaptions']} swaptions on {settings.valuation_date}; squared error {fit.squared_error:.6g}"
        recipe |= {"vols": path_from(vols, out), "weights": weights and path_from(weights, out)}
        section = {name: stored(parameter) for name, parameter in vars(fit.parameters).items()}
        keys = {name: recipe[name] or None for name in CalibrationSettings.model_fields}
        write_assumptions(assumptions, out, {"hull_white": section | {"fitted_to": record, "calibration": keys}})
    if as_json:
        show_json(report)
        return
    click.echo(f"Hull-White on {settings.valuation_date}, fitted by {recipe['errors']} errors to ", nl=False)
    click.echo(f"{report['swaptions']} {recipe['type']} volatilities, read as {recipe['unit']}")
    _show(fit, quotes, report, mean_reversion is not None)
    show_kept(out)


def _step_times(choice: str, quotes: SwaptionQuotes) -> np.ndarray:
    """The chosen expiries' times, and that of the last expiry."""
    cells = zip(quotes.labels, np.asarray(quotes.expiries), np.asarray(quotes.weights), strict=True)
    names = {label.partition("x")[0]: time for label, time, weight in cells if weight}
    times = {parse_period(name).years: time for name, time in names.items()}
    try:
        chosen = list(times) if choice == "all" else [parse_period(word).years for word in choice.split(",")]
        return np.unique([*(times[years] for years in chosen), np.max(list(times.values()), initial=1e-9)])
    except (InputError, KeyError):
        raise InputError(f"--steps is {choice!r}. Give all, or a list of the expiries {','.join(names)}.") from None


def _report(fit: HullWhiteFit, quotes: SwaptionQuotes) -> dict[str, Any]:
    market, model, used = np.asarray(quotes.volatilities), np.asarray(fit.volatilities), np.asarray(quotes.weights) > 0
    misses = np.abs(model - market)[used]
    cells = zip(quotes.labels, market, model, np.asarray(quotes.weights), strict=True)
    return {
        **{name: plain(parameter) for name, parameter in vars(fit.parameters).items()},
        "squared_error": float(fit.squared_error),
        "converged": bool(fit.converged),
        "iterations": int(fit.iterations),
        "swaptions": int(used.sum()),
        "volatility_error": {
            "root_mean_square": plain(np.sqrt(np.mean(misses**2))),
            "median": plain(np.median(misses)),
            "largest": plain(misses.max()),
            "largest_at": np.array(quotes.labels)[used][misses.argmax()].item(),
        },
        "volatilities": {
            label: {"market": quote, "model": plain(ours)} for label, quote, ours, weight in cells if weight
        },
    }


def _show(fit: HullWhiteFit, quotes: SwaptionQuotes, report: dict[str, Any], fixed: bool) -> None:
    rows = [("Mean reversion" + ", fixed" * fixed, f"{report['mean_reversion']:z.6f}")]
    if isinstance(fit.parameters.volatility, TermStructure):
        steps = zip(*report["volatility"].values(), strict=True)
        rows += [(f"Volatility to {time:.2f} years", f"{level:.7f}") for time, level in steps]
    else:
        rows.append(("Volatility", f"{report['volatility']:.7f}"))
    show_table("Parameters", [*rows, ("Squared error", f"{report['squared_error']:.6g}")])

    unit, scale = ("bp", 1e4) if quotes.volatility_type == "normal" else ("% points", 100)

    def size(error: float | None, sign: str = "") -> str:
        return "above" if error is None else f"{error * scale:{sign}z.1f}"

    cells = {
        label: size(None if cell["model"] is None else cell["model"] - cell["market"], "+")
        for label, cell in report["volatilities"].items()
    }
    show_matrix(f"Model less market volatility, in {unit}, by expiry and tenor", cells)
    if "above" in cells.values():
        click.echo("  above: the model's price is above that of any Black volatility.")
    error = report["volatility_error"]
    sizes = {"Median": "median", "Root mean square": "root_mean_square", f"Largest, {error['largest_at']}": "largest"}
    show_table(f"Size of that misfit, in {unit}", [(label, size(error[name])) for label, name in sizes.items()])

"""A book's totals and sensitivities, by name and in the units that a desk reads."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from diffprice.cli.screen import show_matrix, show_table
from diffprice.market.quotes import CurveQuotes
from diffprice.models.assumptions import Assumptions
from diffprice.models.mortality import Gompertz, Mortality
from diffprice.models.term_structure import TermStructure

_BASIS_POINT = 1e-4
_GREEKS = {
    "delta": ("Delta, per 1% rise in the accounts", 0.01),
    "gamma": ("Gamma, change in that delta per 1%", 0.01**2),
    "vega": ("Vega, per 1% point of fund volatility", 0.01),
    "rho": ("Rho, per 1 bp on all zero rates", _BASIS_POINT),
}
_MARKET = {
    ("hull_white", "mean_reversion"): ("Hull-White mean reversion, per 0.01", 0.01),
    ("hull_white", "volatility"): ("Hull-White volatility, per 1 bp", _BASIS_POINT),
    ("equity", "rate_correlation"): ("Correlation of fund and rates, per 0.01", 0.01),
}
_MORTALITY = {
    "dispersion": ("dispersion, per year", 1.0),
    "modal_age": ("modal age, per year", 1.0),
    "reversion": ("reversion, per 0.01", 0.01),
    "improvement": ("improvement, per 1 bp", _BASIS_POINT),
    "volatility": ("volatility, per 1% point", 0.01),
    "multiplier": ("multiplier, per 1% point", 0.01),
}


def name_sensitivities(assumptions: Assumptions, gradient: Assumptions) -> dict[str, Any]:
    """Plain derivatives, under the keys of the assumptions file."""
    if isinstance(gradient.curve, CurveQuotes):
        curve = dict(zip(gradient.curve.labels, np.asarray(gradient.curve.rates).tolist(), strict=True))
    else:
        curve = _by_time("zero rate {}Y", assumptions.discount_curve().times, gradient.curve.zero_rates)

    laws = {sex: _law(law) for sex, law in vars(gradient.mortality).items() if law is not None}
    named = {
        "curve": curve,
        "hull_white": _with_steps(assumptions.hull_white, gradient.hull_white),
        "equity": _with_steps(assumptions.equity, gradient.equity),
        "mortality": laws,
    }
    if gradient.calibration:
        swaptions = gradient.calibration.swaptions
        named["swaptions"] = dict(zip(swaptions.labels, np.asarray(swaptions.volatilities).tolist(), strict=True))
    return named


def _with_steps(model: Any, gradient: Any) -> dict[str, Any]:
    if not isinstance(model.volatility, TermStructure):
        return _numbers(gradient)
    by_period = _by_time("to {}Y", model.volatility.times, gradient.volatility.values)
    return _numbers(gradient) | {"volatility": sum(by_period.values()), "volatility_by_period": by_period}


def _by_time(label: str, times: ArrayLike, derivatives: ArrayLike) -> dict[str, float]:
    pairs = zip(np.asarray(times).tolist(), np.asarray(derivatives).tolist(), strict=True)
    named: dict[str, float] = {}
    for time, derivative in pairs:
        short = label.format(f"{time:.6g}")
        named[label.format(time) if short in named else short] = derivative
    return named


def _numbers(model: Any) -> dict[str, float]:
    return {name: float(number) for name, number in vars(model).items() if not isinstance(number, TermStructure)}


def _law(law: Mortality) -> dict[str, float]:
    assert law is not None
    return _numbers(law) if isinstance(law, Gompertz) else {"multiplier": np.asarray(law.multiplier).item()}


def show_summary(assumptions: Assumptions, totals: dict[str, float], sensitivities: dict[str, Any]) -> None:
    """Print the totals, and the sensitivities if there are any."""
    decimals = 0 if abs(totals["value"]) >= 1e7 else 2 if abs(totals["value"]) >= 100 else 6

    def money(amount: float) -> str:
        return f"{amount:z,.{decimals}f}"

    values = [
        (name.replace("_", " ").capitalize(), money(total)) for name, total in totals.items() if name not in _GREEKS
    ]
    show_table("Present values", values)
    if sensitivities:
        _show_sensitivities(totals, sensitivities, money)
    if sensitivities and assumptions.calibration:
        normal = assumptions.calibration.swaptions.volatility_type == "normal"
        label, unit = ("1 bp", _BASIS_POINT) if normal else ("1% point", 0.01)
        cells = {name: money(change * unit) for name, change in sensitivities["swaptions"].items()}
        total = money(sum(sensitivities["swaptions"].values()) * unit)
        show_matrix(f"By swaption volatility, per {label}, by expiry and tenor: {total} in all", cells)


def _show_sensitivities(totals: dict[str, float], sensitivities: dict[str, Any], money: Callable[[float], str]) -> None:
    rows = [(label, money(totals[name] * unit)) for name, (label, unit) in _GREEKS.items()]
    periods = sensitivities["equity"].get("volatility_by_period", {})
    rows += [(f"Fund volatility {period}, per 1% point", money(vega * 0.01)) for period, vega in periods.items()]
    rows += [(label, money(sensitivities[part][name] * unit)) for (part, name), (label, unit) in _MARKET.items()]
    periods = sensitivities["hull_white"].get("volatility_by_period", {})
    rows += [(f"Hull-White volatility {step}, per 1 bp", money(vega * _BASIS_POINT)) for step, vega in periods.items()]
    show_table("Change in the net liability", rows)

    if laws := sensitivities["mortality"]:
        by_sex = [
            (label, *(money(law[name] * unit) if name in law else "" for law in laws.values()))
            for name, (label, unit) in _MORTALITY.items()
            if any(name in law for law in laws.values())
        ]
        show_table("By mortality parameter", [("", *laws), *by_sex])

    cells = [(label, money(change * _BASIS_POINT)) for label, change in sensitivities["curve"].items()]
    height = -(-len(cells) // 2) if len(cells) > 12 else len(cells)
    width = max(len(label) for label, _ in cells)
    right = [(f"    {label:{width}}", amount) for label, amount in cells[height:]] + [("", "")] * height
    title = "By curve quote, per 1 bp" + (", with Hull-White refitted" if "swaptions" in sensitivities else "")
    show_table(title, [(*left, *beside) for left, beside in zip(cells[:height], right, strict=False)])

"""The words for a Heston fit that failed, or that its quotes leave in doubt."""

from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np
from jax import Array

from calibrators.results import Status, raise_on_failure
from diffprice.errors import InputError, warn_of_input
from diffprice.market.surfaces import OptionSurface
from diffprice.models.black_scholes import HIGHEST_FUND_VOLATILITY
from diffprice.models.heston import RANGES

if TYPE_CHECKING:
    from calibrators.heston import HestonFit

_LEAST_NOISE = 0.002  # However well the model fits, a quote is known no better than this.
_POOR_FIT = 0.02
_LOWER_IT = "Give the fund a lower volatility of its own, such as 0 (--volatility), so that the factor has room."


class Signs(NamedTuple):
    """Each has an entry for each quote."""

    invalid: Array
    used: Array
    exceeded: Array  # Whether the model is above the quote even without the factor.
    own_volatilities: Array  # The model's without the factor.


def explain(fit: "HestonFit", signs: Signs, surface: OptionSurface, fixed: Collection[str]) -> None:
    """Raise the cause of a failure, or warn of what is odd about a success."""
    fit, signs = jax.tree.map(np.asarray, (fit, signs))
    if signs.invalid.any():
        raise InputError(
            f"The option {_name(surface, signs.invalid)} needs a positive time, moneyness and weight, and a volatility "
            f"above 0 and up to {HIGHEST_FUND_VOLATILITY:g}: write 20% as 0.2. Correct it, or give it a weight of 0."
        )
    if not signs.used.any():
        raise InputError(
            "No option has both a weight and a time value. Check that moneyness is strike over spot, such as 0.9, and "
            "that times are in years."
        )
    crowded = ""
    if signs.exceeded.any():
        crowded = (
            f"The fund's own volatility and the rates already give {signs.own_volatilities[signs.exceeded].max():.1%}, "
            f"which is above {signs.exceeded.sum()} of the {signs.used.sum()} quotes. {_LOWER_IT}"
        )
    free = [key for key in ("reversion", "long_variance", "variance_volatility", "correlation") if key not in fixed]
    remedy = crowded or (
        f"Add expiries and strikes, or hold a parameter fixed, such as {free[0]} (--fix)." if free else "Add quotes."
    )
    causes = {
        Status.BAD_DATA: "The options cannot be priced in this market. Check the curve, Hull-White and the fund.",
        Status.NOT_CONVERGED: f"The search found no optimum: the quotes may not pin every parameter. {remedy}",
        Status.UNIDENTIFIED: f"The quotes do not pin the parameters: others fit just as well. {remedy}",
        Status.OUT_OF_REACH: crowded,
    }
    raise_on_failure(fit, causes)

    if (left_out := (np.asarray(surface.weights) != 0) & ~signs.used).any():
        _warn(f"The fit leaves out {_name(surface, left_out)}: so far from the money, an option has no time value.")
    if crowded:
        _warn(crowded)
    if loose := _loose(fit, fixed):
        _warn(
            f"The quotes do not pin {'; '.join(loose)}. Long guarantees depend on these, and their sensitivities to "
            "the quotes may be large. Add expiries and strikes, or hold a parameter fixed (--fix)."
        )
    if fit.root_mean_square_error > _POOR_FIT:
        worst = surface.labels[np.abs(fit.residuals).argmax()]
        _warn(
            f"The model misses the quotes by {100 * fit.root_mean_square_error:.1f} points of volatility, most at "
            f"{worst}. Check the quotes, or leave out the shortest expiries, which say little about a guarantee."
        )


def _loose(fit: "HestonFit", fixed: Collection[str]) -> list[str]:
    """The free parameters that are on a bound, or have a standard error of over half their size."""
    noise = max(_LEAST_NOISE / float(fit.root_mean_square_error), 1.0)
    loose = []
    for key in (key for key in RANGES if key not in fixed):
        number, error = float(getattr(fit.parameters, key)), noise * float(getattr(fit.standard_errors, key))
        if getattr(fit.at_bound, key):
            loose.append(f"{key}, which ran to its limit of {number:g}")
        elif not error <= (0.25 if key == "correlation" else number / 2):
            loose.append(f"{key}, which is {number:.3g}" + f" ± {error:.2g}" * bool(np.isfinite(error)))
    return loose


def _name(surface: OptionSurface, which: Array) -> str:
    labels = [surface.labels[place] for place in np.flatnonzero(which)]
    return ", ".join(labels[:4]) + (f" and {len(labels) - 4} more" if len(labels) > 4 else "")


def _warn(message: str) -> None:
    warn_of_input(message, stacklevel=4)

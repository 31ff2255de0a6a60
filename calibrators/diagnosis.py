"""Signs that swaption quotes are not what they are said to be, and the words for a failed Hull-White fit."""

import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calibrators.results import Fit, Status, raise_on_failure
from diffprice.errors import FitError, InputError, InputWarning
from diffprice.instruments.quoted import Underlying
from diffprice.market.swaption_quotes import SwaptionQuotes
from diffprice.models.hull_white import HullWhite
from diffprice.models.term_structure import TermStructure

# The range of a matrix's typical normal volatility. It spans less than a factor of 100, so no wrong unit fits in it.
_LOWEST_LEVEL, _HIGHEST_LEVEL = 0.0008, 0.03
_SATURATED = 6.0  # At this σ·√T, Black's price is within 0.3% of its limit.
_OVERRIDE = "If the quotes are right as they are, set trust_quotes (--trust-quotes)."


class Symptoms(NamedTuple):
    """The first three have an entry for each swaption."""

    invalid: Array
    negative_forward: Array
    unreachable: Array
    level: Array  # The geometric mean of the quotes, as normal volatilities.
    other_type: Array  # Whether the matrix has the shape of the other type of volatility.
    misfit: Array  # The mean absolute log of model price over market price.

    def refused(self, trust_quotes: bool) -> Array:
        """Whether the quotes must not be used."""
        suspect = (self.level < _LOWEST_LEVEL) | (self.level > _HIGHEST_LEVEL) | self.other_type
        return self.invalid.any() | self.negative_forward.any() | (suspect & (not trust_quotes))


def examine(quotes: SwaptionQuotes, terms: Underlying, share_of_notional: Array, model_over_market: Array) -> Symptoms:
    """The symptoms of the quotes that have a weight."""
    quoted, weights = jnp.asarray(quotes.volatilities), jnp.asarray(quotes.weights)
    used, lognormal = weights != 0, quotes.volatility_type != "normal"

    def mean(values: Array) -> Array:
        return jnp.mean(values, where=used)

    def spread(values: Array) -> Array:
        return jnp.std(jnp.log(values), where=used)

    # A market's normal volatilities vary much less than its forwards do, so the wrong reading is the more spread one.
    # Made-up matrices need not look like a market's: those are flat, or the model fits them closely.
    as_said, otherwise = (quoted * terms.forward, quoted) if lognormal else (quoted, quoted * terms.forward)
    misfit = mean(jnp.abs(jnp.log(model_over_market)))
    flatter = (
        (spread(otherwise) < jnp.minimum(0.8 * spread(as_said), 0.45))
        & (spread(as_said) > 0.3)
        & (spread(quoted) > 0.05)
    )
    return Symptoms(
        invalid=used & ~((quoted > 0) & (weights > 0) & (terms.root_time > 0) & jnp.isfinite(quoted * weights)),
        negative_forward=used & lognormal & (terms.forward <= 0),
        unreachable=used & ((share_of_notional >= 1) | (lognormal & (quoted * terms.root_time > _SATURATED))),
        level=jnp.exp(mean(jnp.log(as_said))),
        other_type=flatter & (misfit > 0.1) & (used.sum() >= 12),
        misfit=misfit,
    )


def explain(fit: Fit[HullWhite], symptoms: Symptoms, quotes: SwaptionQuotes, trust_quotes: bool) -> None:
    """Raise the cause of a failure, or warn of what is odd about a success."""
    fit, symptoms = jax.tree.map(np.asarray, (fit, symptoms))
    if fit.status:
        _refuse_quotes(symptoms, quotes, trust_quotes)
        if symptoms.unreachable.any():
            raise FitError(
                f"No parameters can reach the price of {_name(quotes, symptoms.unreachable)}: it is at or above the "
                "most that a swaption can be worth. Correct that volatility, or leave the cell out."
            )
        causes = {
            Status.BAD_DATA: "The swaptions cannot be priced on this curve. Check the curve's quotes.",
            Status.UNIDENTIFIED: "These swaptions do not tell the parameters apart. Fix the mean reversion, add "
            "tenors, or use fewer steps of volatility, each with an expiry in it.",
            Status.OUT_OF_REACH: "No parameters can reach these prices: the fit ran into a limit, at mean reversion "
            f"{fit.parameters.mean_reversion:.4g}. Check the quotes' type and unit, or fix the mean reversion.",
        }
        raise_on_failure(fit, causes)

    steps, vanished = fit.parameters.volatility, fit.at_bound.volatility
    if isinstance(steps, TermStructure) and isinstance(vanished, TermStructure) and np.any(vanished.values):
        ends = ", ".join(f"{time:.3g}" for time in np.asarray(steps.times)[np.asarray(vanished.values)])
        _warn(
            f"The volatility is at its floor in the steps that end at {ends} years. The quotes' variance is not "
            "monotone there: it does not rise enough with the expiry for any volatility to match it. Use fewer steps."
        )
    if np.asarray(fit.parameters.mean_reversion) < -1e-6:
        _warn(
            f"The mean reversion is negative, {fit.parameters.mean_reversion:.4g}, so the variance of rates grows ever "
            "faster beyond the quotes. To avoid that, fix the mean reversion at 0 or above."
        )
    if symptoms.misfit > 0.4:
        _warn(
            f"The model misses the prices by {np.expm1(symptoms.misfit):.0%} on average, and no parameters reach them "
            "all. Check the quotes, fit a part of the matrix, or let the volatility step."
        )


def _refuse_quotes(symptoms: Symptoms, quotes: SwaptionQuotes, trust_quotes: bool) -> None:
    kind = quotes.volatility_type
    other = "Black" if kind == "normal" else "normal"
    if not np.any(quotes.weights):
        raise InputError("Every swaption has a weight of 0. Give some a positive one.")
    if symptoms.invalid.any():
        raise InputError(
            f"The swaption {_name(quotes, symptoms.invalid)} needs a positive volatility and weight, and an expiry "
            "after zero. Correct it, or give it a weight of 0."
        )
    if symptoms.negative_forward.any():
        rate, remedy = ("forward rate", "a shift") if kind == "black" else ("shifted forward rate", "a larger shift")
        raise InputError(
            f"The {rate} of {_name(quotes, symptoms.negative_forward)} is negative or zero, where Black volatilities "
            f"do not exist. If these are normal volatilities, say so. Otherwise give {remedy}, or drop those cells."
        )
    if trust_quotes:
        return
    if symptoms.level < _LOWEST_LEVEL or symptoms.level > _HIGHEST_LEVEL:
        size, slip = (
            ("high", "percent or basis points read as decimals")
            if symptoms.level > _HIGHEST_LEVEL
            else ("low", "decimals read as percent or basis points")
        )
        raise InputError(
            f"Read as {kind} volatilities, the quotes mean that rates move by {symptoms.level * 1e4:,.3g} bp a year, "
            f"which is implausibly {size}. They may be {other} volatilities, or {slip}. Correct the type or the unit. "
            + _OVERRIDE
        )
    if symptoms.other_type:
        raise InputError(
            f"The quotes are declared as {kind}, but look like {other} volatilities: Black volatilities fall as the "
            f"forward rate rises, and normal ones do not. Correct the type. {_OVERRIDE}"
        )


def _name(quotes: SwaptionQuotes, which: Array) -> str:
    labels = [quotes.labels[place] for place in np.flatnonzero(which)]
    return ", ".join(labels[:4]) + (f" and {len(labels) - 4} more" if len(labels) > 4 else "")


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)

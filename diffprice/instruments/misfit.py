"""How far Hull-White's prices are from quoted swaptions."""

import dataclasses
import functools
from typing import NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffprice.instruments.hull_white import Coupons, coupons, jamshidian
from diffprice.instruments.linear import par_rate
from diffprice.instruments.options import Swaption
from diffprice.instruments.quoted import Underlying, invert, quoted_price, underlying
from diffprice.market.curves import DiscountCurve
from diffprice.market.swaption_quotes import SwaptionQuotes, VolatilityType
from diffprice.models.assumptions import Calibration, Errors
from diffprice.models.hull_white import HullWhite
from diffprice.models.term_structure import TermStructure, levels_of
from diffprice.numerics.programs import Program
from diffprice.numerics.trees import as_float64

# A fit runs over σ², in which a step can leave its lower bound again. At 0 the first step's slope is infinite.
LOWEST_VOLATILITY = 1e-6


class Priced(NamedTuple):
    """Quoted swaptions on a curve. None of this depends on the model's parameters."""

    swaps: Coupons
    terms: Underlying
    volatilities: Array
    prices: Array
    ceiling: Array | float  # The highest price that has a volatility.


def priced(curve: DiscountCurve, quotes: SwaptionQuotes) -> Priced:
    """The quotes as payers at the money, with a notional of 1."""
    kind, used = quotes.volatility_type, jnp.asarray(quotes.weights) != 0
    at_the_money = Swaption(quotes.expiries, quotes.legs, par_rate(quotes.legs, curve))
    swaps, terms = coupons(at_the_money, curve), underlying(at_the_money, curve, "normal", 0.0)
    terms = terms._replace(forward=terms.forward + quotes.shift, strike=terms.strike + quotes.shift)
    priceable = (terms.forward > 0) | (kind == "normal")
    # Unused cells must stay finite, or their derivatives would spoil the others'.
    safe = jax.tree.map(lambda column: jnp.where(used | priceable, column, 1.0), (terms.forward, terms.strike))
    terms, quoted = terms._replace(forward=safe[0], strike=safe[1]), jnp.where(used, quotes.volatilities, 0.01)
    ceiling = jnp.inf if kind == "normal" else terms.annuity * terms.forward * (1 - 1e-9)
    return Priced(swaps, terms, quoted, quoted_price(terms, quoted, kind), ceiling)


def misfit(market: Priced, model: HullWhite, kind: VolatilityType, errors: Errors) -> Array:
    """The model's error on each swaption."""
    prices = jamshidian(market.swaps, model, True)
    if errors == "volatility":
        return invert(market.terms, jnp.minimum(prices, market.ceiling), kind) - market.volatilities
    return prices - market.prices if errors == "price" else prices / market.prices - 1


def is_fitted(model: HullWhite, curve: DiscountCurve, calibration: Calibration) -> bool:
    """Whether the parameters are the best fit to about three digits, without fitting.

    They are if one Gauss-Newton step leaves them in place. Its slopes are differences, which compile only the prices.
    """
    quotes = as_float64(dataclasses.replace(calibration.swaptions, labels=()))
    weights, steps = np.asarray(quotes.weights), model.volatility

    def errors(point: np.ndarray) -> np.ndarray:
        levels = np.sqrt(point[1:])
        moved = HullWhite(
            point[0], TermStructure(steps.times, levels) if isinstance(steps, TermStructure) else levels[0]
        )
        misses = np.asarray(_misfits[calibration.errors](*as_float64((curve, moved)), quotes))
        return np.sqrt(weights[weights > 0]) * misses[weights > 0]

    here = np.append(model.mean_reversion, np.square(levels_of(steps)))
    scales = np.append(max(abs(here[0]), 0.05), np.maximum(here[1:], here[1:].mean()))
    now = errors(here)
    slopes = np.transpose([(errors(here + 1e-7 * move) - now) / 1e-7 for move in np.diag(scales)])
    if not np.isfinite(slopes).all() or not here[1:].any():
        return False
    at_floor = (here[1:] < 2 * LOWEST_VOLATILITY**2) & (now @ slopes[:, 1:] > 0)
    free = ~np.append(calibration.fix_mean_reversion, at_floor)
    return bool(np.all(np.abs(np.linalg.lstsq(slopes[:, free], now, rcond=None)[0]) < 2e-3))


def _misfit(errors: Errors, curve: DiscountCurve, model: HullWhite, quotes: SwaptionQuotes) -> Array:
    return misfit(priced(curve, quotes), model, quotes.volatility_type, errors)


_misfits = {errors: Program(f"{errors} misfit", functools.partial(_misfit, errors)) for errors in get_args(Errors)}

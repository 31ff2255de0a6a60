"""How far a smile is from quoted options.

This is the integral of `models.lewis`, arranged for many parameters on the same options. The strikes of one expiry
share the characteristic function. The nodes follow the quoted variance, so each strike's phases are worked out once.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from diffprice.errors import InputError
from diffprice.instruments.implied import LEAST_TIME_VALUE, hybrid_volatility, out_of_the_money
from diffprice.instruments.quoted import Underlying, quoted_price
from diffprice.market.curves import DiscountCurve
from diffprice.market.surfaces import OptionSurface
from diffprice.models.assumptions import FundCalibration
from diffprice.models.black_scholes import Equity
from diffprice.models.heston import RANGES, Heston, HestonFund
from diffprice.models.hull_white import HullWhite
from diffprice.models.hybrid import hybrid_variance
from diffprice.models.lewis import ANGLE, MOST_AGAINST, NODES, WEIGHTS, expiry_of, side_of
from diffprice.numerics import pairs
from diffprice.numerics.elementary import exp, stored
from diffprice.numerics.pairs import Pair
from diffprice.numerics.programs import Program
from diffprice.numerics.roots import find_root
from diffprice.numerics.trees import as_float64, is_traced, pytree

_SLOPES = math.tan(ANGLE) * np.array([-1.0, 0.0, 1.0])  # Of the three rays, whose nodes have the same real parts.
_HIGHEST_DEVIATION = 14.0
_CLOSE = 1e-4
_FLOOR = LEAST_TIME_VALUE / 100
SEARCHED = np.array([[0.0, 0.0, 1e-3, 1e-3, -1.0], [highest for _, highest in RANGES.values()]])
"""The lowest and the highest of the five parameters in a fit. At 0, κ would hide θ and ξ would hide ρ."""


@pytree
@dataclasses.dataclass(frozen=True)
class Options:
    """Quotes and the rest of their market, without labels, so that other quotes of the same number compile nothing."""

    curve: DiscountCurve
    hull_white: HullWhite
    fund: Equity  # Without its smile.
    surface: OptionSurface  # Its discount factors are NaN in the place of None.
    leaders: ArrayLike  # By expiry, its first quote.
    places: ArrayLike  # By quote, its expiry.


def options_of(curve: DiscountCurve, hull_white: HullWhite, fund: Equity, surface: OptionSurface) -> Options:
    """Where the times are traced, each quote counts as an expiry of its own."""
    columns = {name: own for name, own in vars(surface).items() if name != "labels" and own is not None}
    count = len(surface.labels)
    if not count or any(np.shape(column) != (count,) for column in columns.values()):
        raise InputError(
            f"The surface has {count} labels. Give one or more, and a time, a moneyness, a volatility and a weight for "
            "each. For a batch use jax.vmap."
        )
    leaders = places = np.arange(count)
    if not is_traced(surface.times):
        _, leaders, places = np.unique(np.asarray(surface.times), return_index=True, return_inverse=True)
    arrays: dict[str, Any] = {name: (jnp if is_traced(own) else np).asarray(own) for name, own in columns.items()}
    bare = OptionSurface(**{"discount_factors": np.full(count, np.nan)} | arrays, labels=())
    return as_float64(Options(curve, hull_white, Equity(fund.volatility, fund.rate_correlation), bare, leaders, places))


class Quoted(NamedTuple):
    """What does not depend on the Heston factor. The first six are by expiry, and the rest by quote."""

    times: Array
    own_variances: Array
    variances: Array  # The mean of the quoted ones. Black's put with that variance is the control.
    frequencies: Pair  # [ray, expiry, node]
    control: Pair  # Black's characteristic function there.
    factors: Pair  # The nodes' weights, over u² + ¼.
    places: Array
    turns: Array  # [quote, node]: k·Re(u).
    phases: Pair  # Their exp(i·…).
    terms: Underlying
    volatilities: Array
    used: Array  # Whether a quote has a weight, and enough time value.
    control_values: Array


def quoted(options: Options) -> Quoted:
    """Unused quotes get harmless numbers, or their derivatives would spoil the others'."""
    surface = options.surface
    leaders, places = (jnp.asarray(own).astype(int) for own in (options.leaders, options.places))
    times, wanted = jnp.asarray(surface.times)[leaders], jnp.asarray(surface.weights) != 0
    times = jnp.where(times > 0, times, 1.0)
    factors = jnp.asarray(surface.discount_factors)
    factors = jnp.where(jnp.isnan(factors), options.curve.discount_factor(times)[places], factors)
    strikes = jnp.where(wanted, surface.moneyness, 1.0) * factors
    terms, volatilities = out_of_the_money(strikes, times[places]), jnp.where(wanted, surface.volatilities, 0.2)
    used = wanted & ~(quoted_price(terms, volatilities, "black") < 10 * LEAST_TIME_VALUE)

    shares = jnp.where(used, 1.0, 1e-9)
    sums = jax.ops.segment_sum(jnp.stack([shares * volatilities**2, shares], 1), places, len(times))
    variances = lax.stop_gradient(times * sums[:, 0] / sums[:, 1])
    scales = (math.cos(ANGLE) / jnp.sqrt(variances))[:, None]
    rays = Pair(jnp.ones((3, 1, 1)), jnp.asarray(_SLOPES)[:, None, None]) * scales[None]
    frequencies = rays * NODES[None, None]
    squares = frequencies * frequencies + 0.25
    turns = -jnp.log(strikes)[:, None] * scales[places] * NODES[None]
    return Quoted(
        times=times,
        own_variances=jnp.maximum(hybrid_variance(options.hull_white, options.fund, times), 0.0),
        variances=variances,
        frequencies=frequencies,
        control=pairs.exp(squares * (-variances[None, :, None] / 2)),
        factors=rays * WEIGHTS[None, None] * pairs.reciprocal(squares),
        places=places,
        turns=turns,
        phases=pairs.exp(Pair(jnp.zeros_like(turns), turns)),
        terms=terms,
        volatilities=volatilities,
        used=used,
        control_values=quoted_price(terms, jnp.sqrt(variances / times)[places], "black"),
    )


def smile_volatilities(market: Quoted, heston: Heston) -> Array:
    """The model's volatility for each quote. Where it gives next to no time value, that of a floor under it."""
    expiry, strikes = expiry_of(heston, market.times, market.own_variances), market.terms.strike
    distances = -jnp.log(strikes)
    side, matters = side_of(jax.tree.map(lambda number: number[market.places], expiry), distances)
    side = jnp.where(-side * distances > MOST_AGAINST * jnp.sqrt(market.variances)[market.places], 0.0, side)

    terms = stored((market.control - _moments(market, heston)) * market.factors)
    terms = jax.tree.map(lambda part: part[side.astype(int) + 1, market.places], terms)
    # Where this growth is capped, the characteristic functions have fallen much further.
    waves = stored(market.phases * exp(-math.tan(ANGLE) * side[:, None] * market.turns, 400.0))
    integral = (terms * waves).real.sum(-1)

    worth = jnp.where(matters, market.control_values + jnp.sqrt(strikes) * integral, 0.0)
    worth = jnp.where(worth > 0, worth, 0.0)
    worth = jnp.minimum(jnp.sqrt(worth**2 + _FLOOR**2), jnp.minimum(strikes, 1.0) * (1 - 1e-9))

    def excess(volatilities: Array) -> Array:
        return jnp.log(jnp.maximum(quoted_price(market.terms, volatilities, "black"), 1e-300) / worth)

    # A Newton step of 1e-8 leaves an error of its square.
    highest = lax.stop_gradient(_HIGHEST_DEVIATION / market.terms.root_time)
    root = find_root(excess, 0 * highest, highest, lax.stop_gradient(market.volatilities), 1e-8)
    return jnp.where(root.found, root.value, jnp.nan)


def _moments(market: Quoted, heston: Heston) -> Pair:
    """The fund's characteristic function on the rays: `log_moment` in pairs, whose slopes are nine times as fast."""
    time, own = market.times[None, :, None], market.own_variances[None, :, None]
    u, noise, speed = market.frequencies, jnp.asarray(heston.variance_volatility), jnp.add(heston.reversion, 1e-30)
    square = u * u + 0.25
    pull = Pair(u.imag - 0.5, -u.real) * (heston.correlation * noise) + speed
    root = pairs.sqrt(pull * pull + square * noise**2)
    span, settled = pairs.expm1_ratio(root * -time) * time, square * pairs.reciprocal(pull + root) * -1.0
    excess = stored(settled * span * (noise**2 / 2))
    by_level = settled * (span * pairs.log1p_ratio(excess) * -1.0 + time) * (speed * heston.long_variance)
    by_today = span * pairs.reciprocal(excess + 1.0) * heston.initial_variance + own
    return pairs.exp(by_level - square * by_today * 0.5)


def fits_its_options(curve: DiscountCurve, hull_white: HullWhite, fund: Equity, calibration: FundCalibration) -> bool:
    """Whether a refit would move the model's volatilities by under a basis point, judged by one Gauss-Newton step."""
    surface = calibration.surface
    if not isinstance(fund, HestonFund):
        ours = hybrid_volatility(curve, hull_white, fund, 1.0, surface.moneyness, surface.times)
        return bool(np.abs(np.asarray(ours) - np.asarray(surface.volatilities)).max() < _CLOSE)
    options, here = options_of(curve, hull_white, fund, surface), np.array(dataclasses.astuple(fund.heston), float)
    now = np.asarray(_misfit(options, here))
    moves = np.diag(np.where(here < SEARCHED[1], 1e-5, -1e-5))
    slopes = np.transpose([(np.asarray(_misfit(options, here + move)) - now) / move.sum() for move in moves])
    if not np.isfinite(slopes).all():
        return False
    is_held = np.where(now @ slopes > 0, here <= SEARCHED[0], here >= SEARCHED[1])
    slopes = slopes[:, ~is_held & [key not in calibration.fixed for key in RANGES]]
    return bool(np.linalg.norm(slopes @ np.linalg.lstsq(slopes, now, rcond=None)[0]) < _CLOSE)


def _scaled_errors(options: Options, parameters: Array) -> Array:
    """The sum of their squares is the mean square error."""
    market = quoted(options)
    weights = jnp.where(market.used, options.surface.weights, 0.0)
    return jnp.sqrt(weights / weights.sum()) * (smile_volatilities(market, Heston(*parameters)) - market.volatilities)


_misfit = Program("smile misfit", _scaled_errors)

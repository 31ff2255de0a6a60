"""A Heston factor's own paths, for a backtest.

The factor is independent of the rates, of the fund's own volatility and of the other funds. So a fund is its path
without the smile, times the growth that is drawn here.

Inner paths start from each of some variances, on the same shocks. An outer path takes its inner paths from the two
starts around its own variance, in the shares of a linear interpolation. That costs no more steps of the policy.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffprice.market.curves import DiscountCurve
from diffprice.models.assumptions import Assumptions, MortalityBySex
from diffprice.models.heston import Heston, HestonFund
from diffprice.models.hull_white import HullWhite
from diffprice.models.market_model import MarketState
from diffprice.models.paths import by_replicate, flat, today
from diffprice.models.smile_market import SmileMarket
from diffprice.numerics import sobol
from diffprice.numerics.elementary import exp
from diffprice.numerics.loops import take
from diffprice.numerics.programs import Program
from diffprice.portfolio.simulation.analysis import compiled

_STARTS = 12
_STREAMS = 2**54  # Between those of two funds' factors.
_OF_RATES = 2  # The last shocks of a step, which a factor does not need.


class InnerFactor(NamedTuple):
    """A factor's inner paths from one date."""

    growth: Array  # [inner path, step, start]
    place: Array  # [outer path]: that of its variance among the starts, with a fraction.


def outer_factor(heston: Heston, fund: int, times: np.ndarray, paths: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The growth and the variance [time, path], for the fund in that place."""
    steps = -(-len(times) // sobol.STAGE) * sobol.STAGE
    padded = np.append(times, times[-1] + np.arange(1, steps) / 1e3)[:steps]
    shocks = _shocks(fund, steps, paths, seed, 0)
    growth, variance = (np.asarray(own)[: len(times)] for own in _outer(heston, padded, shocks))
    return growth, np.maximum(variance, 0.0)  # The steps may carry a small debt.


def inner_shocks(fund: int, steps: int, seed: int, stream: int) -> np.ndarray:
    """A block of them for the fund in that place, to go with the market's from that `stream`."""
    return _shocks(fund, steps, sobol.BLOCK, seed, stream)


def inner_factor(heston: Heston, variance: Any, spans: np.ndarray, shocks: np.ndarray) -> InnerFactor:
    """From each outer path's `variance`, to dates `spans` away. Those that are over shrink to almost nothing."""
    variance = np.asarray(variance)
    starts = np.linspace(np.sqrt(variance.min()), np.sqrt(variance.max()) + 1e-9, _STARTS) ** 2
    growth = _inner(heston, starts, np.maximum(spans, 1e-11 * np.arange(1, len(spans) + 1)), shocks)
    return InnerFactor(growth, jax.device_put(np.interp(variance, starts, np.arange(_STARTS))))


def growth_on(factor: InnerFactor, number: Array) -> Callable[[Array], Array]:
    """For the inner path of that number, a function from a step to the growth by outer path."""
    threshold = (number.astype(float) + 0.5) / len(factor.growth)
    growth, start = take(factor.growth, number), (factor.place + threshold).astype(jnp.int32)
    return lambda step: take(growth, step).at[start].get(mode="clip", wrap_negative_indices=False)


def _shocks(fund: int, steps: int, paths: int, seed: int, stream: int) -> np.ndarray:
    """[step, factor, point, replicate]. The market has the same Sobol points, so these come in a random order."""
    stream += _STREAMS * (1 + fund)
    factors = SmileMarket().factors(_alone(Heston(*np.zeros(5)))) - _OF_RATES
    words, points = sobol.scrambles(seed, stream, steps, factors), paths // sobol.REPLICATES
    blocks = [compiled(sobol.shocks)(each.points, words) for each in sobol.draws(paths, steps, factors)]
    order = np.random.default_rng([seed, stream, 1]).permuted(np.indices((points, sobol.REPLICATES))[0], axis=0)
    return np.take_along_axis(np.concatenate(blocks, 2), order[None, None], 2)


def _alone(heston: Heston) -> Assumptions:
    rates: dict[str, Any] = {"curve": DiscountCurve(np.ones(1), np.zeros(1)), "hull_white": HullWhite(0.0, 0.0)}
    return Assumptions(
        valuation_date=date.min, equity=HestonFund(0.0, heston=heston), mortality=MortalityBySex(), **rates
    )


def _paths(heston: Heston, times: Array, shocks: Array) -> tuple[Array, Array]:
    model, shocks = SmileMarket(), jnp.pad(shocks, ((0, 0), (0, _OF_RATES), (0, 0), (0, 0)))
    table = model.step_table(_alone(heston), times)

    def step(state: MarketState, now: tuple[Any, Array]) -> tuple[MarketState, tuple[Array, Array]]:
        state = model.step(by_replicate(now[0], 1), state, now[1], False)
        return state, (flat(exp(state.log_funds[0])), flat(state.others[0]))

    return lax.scan(step, today(model, table, shocks), (table, shocks))[1]


def _from_starts(heston: Heston, starts: Array, times: Array, shocks: Array) -> Array:
    return jax.vmap(lambda start: _paths(replace(heston, initial_variance=start), times, shocks)[0])(starts).T


_outer = Program("paths of a Heston factor", _paths)
_inner = Program("inner paths of a Heston factor", _from_starts)

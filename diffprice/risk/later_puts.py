"""Puts on a later date, when each path has its own variance.

They are the series of `models.smile_series`. Each date has a table of its coefficients that all policies share, by
the time to expiry and the variance. A put reads polynomials in the log of the first, and in the fourth root of the
second, which crowds the nodes towards 0.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffprice.errors import InputError
from diffprice.models.assumptions import Assumptions, all_funds
from diffprice.models.black_scholes import black_put, log_ratio
from diffprice.models.heston import Heston, HestonFund, mean_variance, without_smile
from diffprice.models.hull_white import HullWhite
from diffprice.models.hybrid import hybrid_variance
from diffprice.models.lewis import Expiry, expiry_of, lewis_put
from diffprice.models.smile_series import Series, coefficients_of, series_put
from diffprice.models.term_structure import steps
from diffprice.numerics.chebyshev import chebyshev_nodes, to_coefficients
from diffprice.numerics.loops import take
from diffprice.numerics.programs import Program

TOLERANCE = 1e-4
"""The largest error that a table may have at its probes, as a share of the larger of the asset and the strike."""
_EDGES = 4.0 ** np.arange(-6, 5)  # Of the panels in the time to expiry. Each step of the fund's volatility adds one.
_IN_A_PANEL, _NODES, _LENGTH = 6, 14, 48
_PROBES = np.geomspace(0.003, 100, 12), np.sinh(np.linspace(-2.2, 2.2, 16))


class LaterSmile(NamedTuple):
    """One fund's, on one date."""

    heston: Heston
    variance: Array  # [path]
    weights: Array  # [node, path]
    edges: Array  # The logs of those of the panels.
    coefficients: Array  # [panel, span, coefficient, node]


def later_smiles(
    market: Assumptions, dates: np.ndarray, variances: Mapping[str, np.ndarray]
) -> list[tuple[LaterSmile | None, ...]]:
    """By date and fund, from the `variances` [date, path] of the funds that have a smile. With none, each is empty."""

    def by_date(name: str, fund: Any) -> Sequence[LaterSmile | None]:
        if name not in variances:
            return [None] * len(dates)
        smiles = [_smile(market.hull_white, fund, *now) for now in zip(dates, variances[name], strict=True)]
        if not all(_error(market.hull_white, fund, dates[at], smiles[at]) <= TOLERANCE for at in (0, -1)):
            raise InputError(
                f"The smile of {name} is too sharp for the backtest's tables. A volatility of the fund's own, such as "
                "0.05, or a correlation further from ±1 would smooth it."
            )
        return smiles

    if not variances:
        return [()] * len(dates)
    return list(zip(*(by_date(name, fund) for name, fund in all_funds(market).items()), strict=True))


def later_puts(
    smiles: Sequence[LaterSmile | None], shares: Array, spans: Array, own_variances: Array
) -> Callable[[Array, Array, Array], Array]:
    """A function from the place of an expiry, and the present values of the asset and the strike by path, to the put.

    Args:
        smiles: By fund.
        shares: 1 for the fund that the put is on, and else 0.
        spans: The time to each expiry.
        own_variances: Those of the log fund over them, without its Heston factor.
    """
    held = [(shares[place], smile) for place, smile in enumerate(smiles) if smile]
    if not held:
        deviations = jnp.sqrt(own_variances)
        return lambda at, asset, strike: black_put(asset, strike, take(deviations, at))
    tables = jnp.concatenate([share * _at_spans(smile, spans) for share, smile in held], -1)
    weights = jnp.concatenate([smile.weights for _, smile in held])

    def put(at: Array, asset: Array, strike: Array) -> Array:
        span, variance = take((spans, own_variances), at)
        for share, smile in held:
            variance += share * mean_variance(replace(smile.heston, initial_variance=smile.variance), span)
        deviation = jnp.sqrt(jnp.maximum(variance, 1e-20))
        series = Series(deviation, 1 / deviation, tuple(take(tables, at) @ weights))
        return series_put(series, asset, strike, log_ratio(asset, strike))

    return put


def _at_spans(smile: LaterSmile, spans: Array) -> Array:
    """Below the first edge, the difference from Black's put falls in proportion to the time."""
    logs = jnp.log(jnp.maximum(spans, _EDGES[0]))
    panel = jnp.clip((logs[:, None] > smile.edges[None]).sum(1) - 1, 0, len(smile.edges) - 2)
    weights = _weights(logs, smile.edges[panel], smile.edges[panel + 1], _IN_A_PANEL)
    return jnp.einsum("ps,s,spcn->scn", weights, jnp.minimum(spans / _EDGES[0], 1.0), smile.coefficients[panel])


def _nodes(low: Array, high: Array, count: int) -> Array:
    """Chebyshev's, on a last axis."""
    return low[..., None] + jnp.tensordot(high - low, (1 + chebyshev_nodes(count)) / 2, 0)


def _weights(points: Array, low: Array, high: Array, count: int) -> Array:
    """[node, point]: of the values at those `_nodes` in the polynomial through them."""
    angles = jnp.arccos(jnp.clip(2 * (points - low) / jnp.maximum(high - low, 1e-300) - 1, -1.0, 1.0))
    return jnp.matmul(to_coefficients(count).T, jnp.cos(jnp.outer(np.arange(count, dtype=float), angles)))


def _expiries(hull_white: HullWhite, fund: HestonFund, time: Array, spans: Array, variances: Array) -> Expiry:
    """For spans and variances of one shape."""
    own = hybrid_variance(hull_white, without_smile(fund), time + spans, jnp.full_like(spans, time))
    expiry = expiry_of(fund.heston, spans, jnp.maximum(own, 0.0))
    return expiry._replace(heston=replace(expiry.heston, initial_variance=variances))


def _tabulate(hull_white: HullWhite, fund: HestonFund, time: Array, variance: Array) -> LaterSmile:
    knots = steps(fund.volatility)[0][1:] - time
    edges = jnp.log(jnp.sort(jnp.clip(jnp.append(_EDGES, knots), _EDGES[0], _EDGES[-1])))
    spans, roots = jnp.exp(_nodes(edges[:-1], edges[1:], _IN_A_PANEL)), variance**0.25
    grid = jnp.meshgrid(spans.ravel(), _nodes(roots.min(), roots.max(), _NODES) ** 4, indexing="ij")
    expiries = _expiries(hull_white, fund, time, *(own.ravel() for own in grid))
    coefficients = coefficients_of(expiries, _LENGTH).reshape(*spans.shape, _NODES, _LENGTH).swapaxes(2, 3)
    return LaterSmile(fund.heston, variance, _weights(roots, roots.min(), roots.max(), _NODES), edges, coefficients)


def _largest_error(hull_white: HullWhite, fund: HestonFund, time: Array, smile: LaterSmile) -> Array:
    """Against the integral, on paths from the lowest variance to the highest."""
    ranks = np.linspace(0, len(smile.variance) - 1, 5).astype(int)
    paths = jnp.repeat(jnp.argsort(smile.variance)[ranks], len(_PROBES[1]))
    smile = smile._replace(variance=smile.variance[paths], weights=smile.weights[:, paths])
    expiries = _expiries(hull_white, fund, time, *jnp.meshgrid(_PROBES[0], smile.variance, indexing="ij"))
    put = later_puts([smile], jnp.ones(1), expiries.time[:, 0], expiries.own_variance[:, 0])

    def error(at: Array) -> Array:
        expiry = take(expiries, at)
        log_moneyness = jnp.sqrt(expiry.variance) * np.tile(_PROBES[1], len(ranks))
        asset, strike = jnp.exp(jnp.minimum(log_moneyness, 0.0)), jnp.exp(-jnp.maximum(log_moneyness, 0.0))
        return jnp.abs(put(at, asset, strike) - lewis_put(expiry, asset, strike, log_moneyness)).max()

    return jax.lax.map(error, jnp.arange(len(_PROBES[0]))).max()


_smile = Program("a later smile", _tabulate)
_error = Program("error of a later smile", _largest_error)

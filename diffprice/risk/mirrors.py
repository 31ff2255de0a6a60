"""Gamma of simulated policies, and delta where their flows can jump, without bias.

A pathwise derivative misses gamma, which lies in the kinks. But scaling the account is the same as shifting the first
step's shock u, of size s. So Stein's identity turns one derivative into the factor u/s, and mirroring u takes out most
of its noise:

    d²L / d(log A)² = E[(δ(u) - δ(-u)) · u] / 2s                        with the pathwise delta δ, or
                    = E[(L(u) - 2·L(0) + L(-u)) · (u² - 1)] / 2s²       where flows can jump.

Just before an anniversary s is tiny, and each later threshold that a mirrored path happens to cross is divided by it.
So the plane of the first two shocks is turned. Along w, the second shock undoes what the first does to the policy's
moneyness, and later thresholds stay put. Along v, the later dates move by the second step's far larger shock. Then
u/s = a·w + b·v, and each is mirrored apart. Any angle is exact. With none, b is 0 and w is u.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffprice.models.market_model import FundShocks, Paths
from diffprice.numerics.elementary import exp
from diffprice.numerics.loops import fast_loop, take
from diffprice.numerics.matrices import inverse
from diffprice.numerics.precision import cast, negligible
from diffprice.portfolio.simulation.tiles import Tile, replicate_sums

# A first step with less noise than this cannot carry gamma. It is then a difference of deltas over about this distance.
_LEAST_SHOCK = 1e-3
_SHORT = 0.5  # The plane is turned where the first shock is below this share of the second.
_MOST_UNDONE = 2.0


class _Axis(NamedTuple):
    """One of w and v. The last two are the moves of the log funds for a move of 1 along it."""

    shock: Array  # By lane.
    weight: Array  # a or b
    first: Array
    later: Array


class _Mirror(NamedTuple):
    """A revaluation with w and v lowered by these multiples of themselves, and its weights by lane."""

    along_w: Array
    along_v: Array
    for_delta: Array
    for_curvature: Array


def delta_and_gamma(
    tile: Tile, paths: Paths, annuity: Array | None, shocks: FundShocks, liability: Array, pathwise: Array | None
) -> tuple[Array, Array]:
    """Delta [fund, unit, replicate], and gamma. `pathwise` is the delta by fund and lane, unless the flows can jump."""
    scores, sizes = _scores(tile, shocks)
    w, v = cast(_turned(tile, annuity, scores.sum(1) * sizes, sizes), tile.zero.dtype)
    is_turned, mirrors = (v.weight != 0).any(), _mirrors(w, v, pathwise is None)
    plain = liability if pathwise is None else pathwise.sum(0)

    def add_mirror(number: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        mirror = take(mirrors, number)
        by_w, by_v = mirror.along_w * w.shock, mirror.along_v * v.shock
        scales = exp(-by_w * w.first - by_v * v.first), exp(-by_w * w.later - by_v * v.later)

        def revalue(scales: tuple[Array, Array]) -> Array:
            return tile.project(paths, annuity, scales).net_liability

        change = plain - (revalue(scales) if pathwise is None else jax.jvp(revalue, (scales,), (scales,))[1])
        return sums[0] + change * mirror.for_delta, sums[1] + change * mirror.for_curvature

    count = len(mirrors.along_w)
    delta, curvature = fast_loop(add_mirror, (tile.zero, tile.zero), jnp.where(is_turned, count, count // 2), count)
    if pathwise is not None:
        return replicate_sums(pathwise), replicate_sums(curvature - plain)
    by_fund = delta[None]
    if tile.product.spread:  # Each fund's own score splits the delta. Their sum is noisier, so the rest is shared out.
        by_fund, shares = cast((scores[0], tile.policies.shares.T[..., None]), delta.dtype)
        by_fund = by_fund * liability[None] + shares * (delta - by_fund.sum(0) * liability)[None]
    return replicate_sums(by_fund), replicate_sums(curvature - delta)


def _mirrors(w: _Axis, v: _Axis, jumps: bool) -> _Mirror:
    """Those that the estimators take, stacked, for weights on the plain figure less the mirrored. Those of w lead."""
    zero, (by_w, by_v) = 0 * w.shock, (axis.weight * axis.shock / 2 for axis in (w, v))
    rows = [(2, 0, zero, by_w), (0, 2, zero, by_v)]
    if jumps:
        bend_w, bend_v = (axis.weight**2 * (axis.shock**2 - 1) / 2 for axis in (w, v))
        twist = 2 * by_w * by_v
        rows = [(1, 0, zero, 2 * bend_w), (2, 0, by_w, twist - bend_w)]
        rows += [(0, 1, zero, 2 * bend_v), (0, 2, by_v, twist - bend_v), (2, 2, zero, -twist)]
    return _Mirror(*(jnp.array(column, zero.dtype) for column in zip(*rows, strict=True)))


def _scores(tile: Tile, shocks: FundShocks) -> tuple[Array, Array]:
    """For two steps, the log density by the log of each fund [step, fund, unit, path], and s [step, unit, 1]."""
    held = jnp.where(tile.policies.shares > 0, 1.0, 0.0) if tile.product.spread else jnp.ones((len(tile.zero), 1))

    def inverse_for(held: Array, covariance: Array) -> Array:
        both = jnp.outer(held, held)
        return both * inverse(both * covariance + jnp.diag(1 - held))

    covariance = tile.held(tile.held(shocks.covariance, 1), 2)
    inverses = jax.vmap(jax.vmap(inverse_for, (0, None)), (None, 0))(held, covariance)
    lanes = tile.on_lanes(tile.held(shocks.shocks, 1), "float64")
    scores = sum(inverses[..., fund].swapaxes(1, 2)[..., None] * lanes[:, fund, None] for fund in range(lanes.shape[1]))
    return scores, 1 / jnp.sqrt(inverses.sum((2, 3)))[..., None]  # type: ignore[return-value]


def _turned(tile: Tile, annuity: Array | None, shocks: Array, sizes: Array) -> tuple[_Axis, _Axis]:
    first, second = jnp.maximum(sizes, _LEAST_SHOCK)
    is_short = (first < _SHORT * second) & (tile.policies.steps > 1)[:, None]
    slope = jnp.where(is_short, _to_undo(tile, annuity, first), 0.0) * first / second
    cosine = 1 / jnp.sqrt(1 + slope**2)

    def axis(of_first: Array, of_second: Array) -> _Axis:
        shock = of_first * shocks[0] + of_second * shocks[1]
        return _Axis(shock, of_first / first, of_first * first, of_first * first + of_second * second)

    return axis(cosine, -slope * cosine), axis(slope * cosine, cosine)


def _to_undo(tile: Tile, annuity: Array | None, size: Array) -> Array:
    """For a move of 1 in the log account, its move after the first date that the rule's state does not follow."""
    moved = exp(jnp.hstack([-size, size])).astype(tile.zero.dtype)
    funds = jnp.broadcast_to(moved, (tile.policies.shares.shape[1] if tile.product.spread else 1, *moved.shape))
    price = None if annuity is None else 0 * moved + 1
    state = tile.step(jnp.zeros_like(tile.length), tile.today(0 * moved), funds, 0 * moved, price)[0].state
    units = tile.policies.columns["account_value"][:, None] if state.units is None else cast(state.units)
    low, high = jnp.split(units * cast(moved) + negligible(size), 2, 1)
    followed = sum(jnp.abs(jnp.diff(cast(leaf))) for leaf in jax.tree.leaves(state.rule)) / (
        high - low + negligible(size)
    )
    return jnp.clip(jnp.log(high / low) / (2 * size) * jnp.maximum(1 - followed, 0.0), 0.0, _MOST_UNDONE)

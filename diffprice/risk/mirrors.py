"""Gamma of simulated policies, and delta where their flows can jump, without bias.

A pathwise derivative misses gamma, which lies in the kinks. But scaling the account is the same as shifting the first
step's shock u, of size s. So Stein's identity turns one derivative into the factor u/s, and mirroring u takes out most
of its noise:

    A²·d²L/dA² = E[(δ(u) - (L(u) - L(-u)) / (1 - exp(-2su))) · u] / s      with the pathwise delta δ, or
    d²L / d(log A)² = E[(L(u) - 2·L(0) + L(-u)) · (u² - 1)] / 2s²            where flows can jump.

The first is a slope less a secant, so a path adds nothing unless it has a kink between u and -u.

Just before an anniversary s is tiny, and each later threshold that a mirrored path happens to cross is divided by it.
So the plane of the first two shocks is turned. Along w, the second shock undoes what the first does to the policy's
moneyness, and later thresholds stay put. Along v, the later dates move by the second step's far larger shock. Then
u/s = a·w + b·v, and each is mirrored apart. Any angle is exact. With none, b is 0 and w is u.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffprice.guarantees.annuities import Prices
from diffprice.models.market_model import FundShocks, Paths
from diffprice.numerics.elementary import exp
from diffprice.numerics.exponentials import integrate_exponential
from diffprice.numerics.loops import fast_loop, take
from diffprice.numerics.matrices import inverse
from diffprice.numerics.precision import cast, negligible
from diffprice.portfolio.simulation.tiles import Tile, replicate_sums

# A first step with less noise than this cannot carry gamma. It is then a difference of deltas over about this distance.
_LEAST_SHOCK = 1e-3
_SHORT = 0.5  # The plane is turned where the first shock is below this share of the second.
_MOST_UNDONE = 2.0
_ROUNDING = 1e-14


class _Axis(NamedTuple):
    """One of w and v. The last two are the moves of the log funds for a move of 1 along it."""

    shock: Array  # By lane.
    weight: Array  # a or b
    first: Array
    later: Array


class Pathwise(NamedTuple):
    """The derivatives by the log of each fund: [fund, unit, path]."""

    delta: Array
    first: Array  # The part that comes through the first date.


def gamma_of(
    tile: Tile, paths: Paths, prices: Prices, shocks: FundShocks, liability: Array, pathwise: Pathwise
) -> Array:
    """By unit and replicate, for flows that do not jump."""
    _, w, v = _axes(tile, prices, shocks)
    delta, first = pathwise.delta.sum(0), pathwise.first.sum(0)
    axes = jax.tree.map(lambda *both: jnp.stack(both), w, v)

    def slope_along(axis: _Axis) -> Array:
        return axis.first * first + axis.later * (delta - first)

    def add_axis(number: Array, total: Array) -> Array:
        axis = take(axes, number)
        mirrored = _revalued(tile, paths, prices, 2 * axis.shock * axis.first, 2 * axis.shock * axis.later)
        secant = (liability - mirrored) / integrate_exponential(-axis.later * axis.shock, jnp.asarray(2, delta.dtype))
        return total + axis.weight**2 * ((axis.shock + axis.later) * slope_along(axis) - secant)

    twist = 2 * w.weight * v.weight * v.shock * slope_along(w)
    gamma = fast_loop(add_axis, twist - delta, jnp.where((v.weight != 0).any(), 2, 1), 2)
    # A path with no kink leaves only the secant's rounding, which a small s would blow up.
    columns = tile.policies.columns
    rounding = _ROUNDING * columns["count"] * (columns["account_value"] + columns["guarantee_base"])
    is_noise = jnp.abs(gamma) < jnp.abs(rounding[:, None]).astype(gamma.dtype) * w.weight**2
    return replicate_sums(jnp.where(is_noise, 0.0, gamma))


def delta_and_gamma_over_jumps(
    tile: Tile, paths: Paths, prices: Prices, shocks: FundShocks, liability: Array
) -> tuple[Array, Array]:
    """Delta [fund, unit, replicate], and gamma."""
    scores, w, v = _axes(tile, prices, shocks)
    mirrors = _mirrors(w, v)

    def add_mirror(number: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        mirror = take(mirrors, number)
        by_w, by_v = mirror.along_w * w.shock, mirror.along_v * v.shock
        falls = by_w * w.first + by_v * v.first, by_w * w.later + by_v * v.later
        change = liability - _revalued(tile, paths, prices, *falls)
        return sums[0] + change * mirror.for_delta, sums[1] + change * mirror.for_curvature

    delta, curvature = fast_loop(add_mirror, (tile.zero, tile.zero), jnp.where((v.weight != 0).any(), 5, 2), 5)
    by_fund = delta[None]
    if tile.variant.spread:  # Each fund's own score splits the delta. Their sum is noisier, so the rest is shared out.
        shares = tile.policies.shares.T[..., None].astype(delta.dtype)
        by_fund = scores * liability[None] + shares * (delta - scores.sum(0) * liability)[None]
    return replicate_sums(by_fund), replicate_sums(curvature - delta)


class _Mirror(NamedTuple):
    """A revaluation with w and v lowered by these multiples of themselves, and its weights by lane."""

    along_w: Array
    along_v: Array
    for_delta: Array
    for_curvature: Array


def _mirrors(w: _Axis, v: _Axis) -> _Mirror:
    """Five, stacked, with weights on the plain liability less the mirrored. The first two serve where b is 0."""
    zero, (by_w, by_v) = 0 * w.shock, (axis.weight * axis.shock / 2 for axis in (w, v))
    (bend_w, bend_v), twist = (axis.weight**2 * (axis.shock**2 - 1) / 2 for axis in (w, v)), 2 * by_w * by_v
    rows = [(1, 0, zero, 2 * bend_w), (2, 0, by_w, twist - bend_w)]
    rows += [(0, 1, zero, 2 * bend_v), (0, 2, by_v, twist - bend_v), (2, 2, zero, -twist)]
    return _Mirror(*(jnp.array(column, zero.dtype) for column in zip(*rows, strict=True)))


def _revalued(tile: Tile, paths: Paths, prices: Prices, first: Array, later: Array) -> Array:
    """The liability by lane, with the log funds that much lower on the first date and on the later ones."""
    return tile.liability(paths, prices, exp(-first), exp(-later))


def _axes(tile: Tile, prices: Prices, shocks: FundShocks) -> tuple[Array, _Axis, _Axis]:
    """The first step's `_scores`, w and v, in the tile's precision."""
    scores, sizes = _scores(tile, shocks)
    return cast((scores[0], *_turned(tile, prices, scores.sum(1) * sizes, sizes)), tile.zero.dtype)


def _scores(tile: Tile, shocks: FundShocks) -> tuple[Array, Array]:
    """For two steps, the log density by the log of each fund [step, fund, unit, path], and s [step, unit, ...]."""
    held = jnp.where(tile.policies.shares > 0, 1.0, 0.0) if tile.variant.spread else jnp.ones((len(tile.zero), 1))

    def inverse_for(held: Array, covariance: Array) -> Array:
        both = jnp.outer(held, held)
        return both * inverse(both * covariance + jnp.diag(1 - held))

    covariance = tile.held(tile.held(shocks.covariance, 1), 2)
    if covariance.ndim == 3:
        inverses = jax.vmap(jax.vmap(inverse_for, (0, None)), (None, 0))(held, covariance)[..., None]
    else:
        by_path = jax.vmap(inverse_for, (None, 2), 2)
        inverses = jax.vmap(jax.vmap(by_path, (0, 2)), (None, 0))(held, tile.on_lanes(covariance, "float64"))
    lanes = tile.on_lanes(tile.held(shocks.shocks, 1), "float64")
    scores = sum(inverses[:, :, :, fund].swapaxes(1, 2) * lanes[:, fund, None] for fund in range(lanes.shape[1]))
    return scores, 1 / jnp.sqrt(inverses.sum((2, 3)))  # type: ignore[return-value]


def _turned(tile: Tile, prices: Prices, shocks: Array, sizes: Array) -> tuple[_Axis, _Axis]:
    first, second = jnp.maximum(sizes, _LEAST_SHOCK)
    is_short = (first < _SHORT * second) & (tile.policies.steps > 1)[:, None]
    slope = jnp.where(is_short, _to_undo(tile, prices, first.mean(1, keepdims=True)), 0.0) * first / second
    cosine = 1 / jnp.sqrt(1 + slope**2)

    def axis(of_first: Array, of_second: Array) -> _Axis:
        shock = of_first * shocks[0] + of_second * shocks[1]
        return _Axis(shock, of_first / first, of_first * first, of_first * first + of_second * second)

    return axis(cosine, -slope * cosine), axis(slope * cosine, cosine)


def _to_undo(tile: Tile, prices: Prices, size: Array) -> Array:
    """For a move of 1 in the log account, its move after the first date that the rule's state does not follow."""
    moved = exp(jnp.hstack([-size, size])).astype(tile.zero.dtype)
    funds = jnp.broadcast_to(moved, (tile.policies.shares.shape[1] if tile.variant.spread else 1, *moved.shape))
    price = tuple(0 * moved + 1 for _ in prices)
    state = tile.step(jnp.zeros_like(tile.length), tile.today(0 * moved), funds, 0 * moved, price)[0].state
    units = tile.policies.columns["account_value"][:, None] if state.units is None else cast(state.units)
    low, high = jnp.split(units * cast(moved) + negligible(size), 2, 1)
    followed = sum(jnp.abs(jnp.diff(cast(leaf))) for leaf in jax.tree.leaves(state.rule)) / (
        high - low + negligible(size)
    )
    return jnp.clip(jnp.log(high / low) / (2 * size) * jnp.maximum(1 - followed, 0.0), 0.0, _MOST_UNDONE)

"""Exact joint steps of the short rate, its integral and the funds.

The short rate is its mean plus x, where dx = -a·x dt + σ dW. Over a step, x, its integral and the funds' Brownian
integrals are jointly Gaussian. So a step of any length is exact.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffprice.models import hull_white
from diffprice.models.assumptions import Assumptions, all_funds
from diffprice.models.funds import correlation
from diffprice.models.term_structure import integrate, product_steps, shifted, steps
from diffprice.numerics.elementary import exp
from diffprice.numerics.matrices import cholesky

_NO_VOLATILITY = 1e-30  # Too small to change any other, this gives a volatility of 0 its derivative from the right.


class Steps(NamedTuple):
    """What all paths share, by step. The factors are x, its integral, and then the funds."""

    decay: Array
    duration: Array
    loadings: Array  # [step, factor, shock]: lower triangular
    log_deflator: Array  # Where the integral of x is 0.
    log_growth: Array  # [step, fund]: of the deflated fund, where its shock is 0.


class Paths(NamedTuple):
    """The market at the end of each step."""

    deflator: Array  # [step, path]
    funds: Array  # [step, fund, path]
    surprise: Array  # [step, path]: x


def tabulate_steps(assumptions: Assumptions, times: Array, origin: Array | float = 0.0) -> Steps:
    """The steps to each of the increasing `times` in turn, from x = 0 at the `origin`."""
    starts, funds = jnp.append(origin, times[:-1]), all_funds(assumptions)
    model = hull_white.HullWhite(
        assumptions.hull_white.mean_reversion, shifted(assumptions.hull_white.volatility, _NO_VOLATILITY)
    )
    volatilities = {name: shifted(fund.volatility, _NO_VOLATILITY) for name, fund in funds.items()}

    def with_rates(name: str) -> Array:
        both = product_steps(volatilities[name], model.volatility)
        kernels = hull_white.duration, hull_white.duration_integral
        columns = [integrate(*both, lambda left, k=k: k(model, left), times, starts) for k in kernels]  # type: ignore[misc]
        return jnp.stack(columns, -1) * funds[name].rate_correlation

    def with_fund(first: str, second: str) -> Array:
        if first == second:
            knots, levels = steps(volatilities[first])
            return integrate(knots, levels**2, lambda left: left, times, starts)
        both = product_steps(volatilities[first], volatilities[second])
        return integrate(*both, lambda left: left, times, starts) * correlation(funds, first, second)

    own, shared = hull_white.rate_variance(model, times, starts), hull_white.rate_covariance(model, times, starts)
    integral, whole = hull_white.integrated_rate_variance(
        model, jnp.stack([times] * 2), jnp.stack([starts, 0 * starts + origin])
    )
    rates = jnp.stack([own, shared, shared, integral], -1).reshape(-1, 2, 2)
    cross = jnp.stack([with_rates(name) for name in funds], 1)
    among = jnp.stack([jnp.stack([with_fund(first, second) for second in funds], -1) for first in funds], 1)
    return Steps(
        decay=jnp.exp(-(times - starts) * model.mean_reversion),
        duration=hull_white.duration(model, times - starts),
        loadings=cholesky(jnp.block([[rates, cross.swapaxes(1, 2)], [cross, among]])),
        log_deflator=assumptions.discount_curve().log_discount_factor(times) - whole / 2,
        log_growth=-jnp.diagonal(among, axis1=1, axis2=2) / 2,
    )


def by_replicate(table: Steps, replicates: int) -> Steps:
    """A copy for each replicate, which broadcasts over its points. A derivative by this keeps the replicates apart."""
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf[..., None, None], (*leaf.shape, 1, replicates)), table)


def evolve(table: Steps, shocks: Array, hold_funds: bool = False) -> Paths:
    """The paths from steps `by_replicate` and shocks [step, factor, point, replicate], in the order of `reorder`.

    With `hold_funds` the values are the same, but a derivative keeps the funds where they are, and changes their
    likelihood instead. That likelihood ratio rides on the deflator. It makes derivatives right for payoffs that jump.
    """
    factors = shocks.shape[1]
    moves = sum(
        (table.loadings[:, :, k] * shocks[:, k : k + 1] for k in range(1, factors)),
        table.loadings[:, :, 0] * shocks[:, :1],
    )

    def step(state: Any, now: Any) -> tuple[Any, Any]:
        (surprise, integral, deflated), (decay, duration, growth, move) = state, now
        state = surprise * decay + move[0], integral + surprise * duration + move[1], deflated + growth + move[2:]
        return state, state

    zero = jnp.zeros_like(moves[0])
    columns = table.decay, table.duration, table.log_growth, moves
    surprise, integral, deflated = lax.scan(step, (zero[0], zero[0], zero[2:]), columns)[1]
    log_deflator = table.log_deflator - integral
    log_funds = deflated - log_deflator[:, None]
    if hold_funds:
        log_deflator += _log_likelihood_ratio(table, shocks, jnp.diff(log_funds, axis=0, prepend=0.0))
        log_funds = lax.stop_gradient(log_funds)
    return Paths(*(leaf.reshape(*leaf.shape[:-2], -1) for leaf in (exp(log_deflator), exp(log_funds), surprise)))


def _log_likelihood_ratio(table: Steps, shocks: Array, returns: Array) -> Array:
    """0, with the derivative of the log density of the funds' returns so far, given the rates."""
    missing, changes = lax.stop_gradient(returns) - returns, list[Array]()
    log_density = jnp.zeros_like(returns[:, 0])
    for fund in range(returns.shape[1]):
        row = table.loadings[:, 2 + fund, 2:]
        changes.append((missing[:, fund] - sum(row[:, k] * change for k, change in enumerate(changes))) / row[:, fund])
        log_density -= (shocks[:, 2 + fund] + changes[-1]) ** 2 / 2 + jnp.log(row[:, fund])
    return jnp.cumsum(log_density - lax.stop_gradient(log_density), 0)


def reorder(shocks: Array) -> Array:
    """From the order of importance, which is the funds, x and its integral, to that of the loadings."""
    return jnp.roll(shocks, 2, axis=1)

"""One policy along given paths of the market: what it pays on the way, and what it is worth on a later date.

The twin has a closed form in every state. What a simulated policy adds to it comes from an inner simulation. Its paths
start from a surprise of 0 in the short rate, and are then moved to each outer path's state, which is exact here.

The assumptions here have no smiles. Those come with each `Moment`, since they depend on each outer path's variance.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffprice.guarantees import projection
from diffprice.guarantees.annuities import prices_of
from diffprice.guarantees.projection import State, basket, twin_claims
from diffprice.guarantees.schedule import Schedule
from diffprice.guarantees.variants import Variant
from diffprice.models import hull_white
from diffprice.models.assumptions import Assumptions, all_funds
from diffprice.models.black_scholes import black_put
from diffprice.models.hybrid import hybrid_variance
from diffprice.models.hybrid_market import HybridMarket, tabulate_steps
from diffprice.models.market_model import Paths
from diffprice.models.paths import evolve
from diffprice.numerics.elementary import exp
from diffprice.numerics.loops import fast_loop, put, take
from diffprice.risk.later_puts import LaterSmile, later_puts
from diffprice.risk.variance_paths import InnerFactor, growth_on


class Moment(NamedTuple):
    """A date, and the market on each outer path."""

    time: Array
    funds: Array  # [fund, path]
    surprise: Array
    smiles: tuple[LaterSmile | None, ...] = ()  # By fund, if any has one.
    factors: tuple[InnerFactor | None, ...] = ()  # Likewise, for a simulated policy.


def log_bonds(assumptions: Assumptions, time: Array, maturities: Array) -> tuple[Array, Array]:
    """The log price at `time` of zero bonds at a surprise of 0, and their durations."""
    curve, model = assumptions.discount_curve(), assumptions.hull_white
    mean_rate = curve.forward_rate(time) + hull_white.rate_covariance(model, time)
    prices = hull_white.hull_white_bond_price(curve, model, time, maturities, mean_rate)
    return jnp.log(prices), hull_white.duration(model, maturities - time)


def _twin_flow(
    schedule: Schedule, index: Array, fund: Array, bond: Any, option: Callable[[Array, Array], Array]
) -> Array:
    """The value of the twin's net payments for one step, from the fund's level, the step's zero bond and its put."""
    policy, (now, weights) = schedule.policies, take((schedule.fixed, schedule.weights), index)
    account, income = policy.columns["account_value"] * now.kept * fund, (weights.deaths + weights.alive) * now.fee
    if weights.surrender_charge is not None:
        income += weights.alive * weights.lapse_rate * weights.surrender_charge
    net = twin_claims(policy, now, weights) * option(account, now.twin_strike * bond) - income * account
    return net if now.expense is None else net + (weights.deaths + weights.alive) * now.expense * bond


def realise(variant: Variant, simulated: bool, schedule: Schedule, paths: Paths, steps: Array) -> tuple[Array, State]:
    """The present value of the net flows of the first `steps`, and the state after each number of them."""
    policy, zero = schedule.policies, jnp.zeros_like(paths.deflator[0])
    prices = prices_of(schedule.annuities, take(paths.surprise, policy.steps - 1))
    payoff = functools.partial(black_put, deviation=0.0)

    def step(index: Array, carry: tuple[Array, State, State]) -> tuple[Array, State, State]:
        (paid, state, history), here = carry, take(paths, index)
        if variant.controlled:
            paid += here.deflator * _twin_flow(schedule, index, basket(policy.shares, here.funds), 1.0, payoff)
        if simulated:
            now, weights = take((schedule.fixed, schedule.weights), index)
            state, flows, _ = projection.advance(
                variant, policy, now, weights, state, here.funds, here.deflator, prices
            )
            paid += flows.net_liability
        return paid, state, put(history, index + 1, state)

    today = projection.start(variant, policy, zero)
    history = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (len(paths.deflator) + 1, *leaf.shape)), today)
    paid, _, history = fast_loop(step, (zero, today, history), steps, len(paths.deflator))
    return paid, history


def liability(
    variant: Variant,
    simulated: bool,
    assumptions: Assumptions,
    schedule: Schedule,
    history: State,
    past: Array,
    shocks: Array,
    moment: Moment,
) -> Array:
    """The net liability at a moment when `past` steps are over, in that date's money: [inner replicate, outer path]."""
    policy, limit = schedule.policies, len(schedule.fixed.time)
    # Steps that are over shrink to almost nothing, and are skipped.
    times = jnp.maximum(schedule.fixed.time, moment.time + 1e-11 * jnp.arange(1, limit + 1, dtype=float))
    levels, durations = log_bonds(assumptions, moment.time, times)
    total = zero = jnp.zeros_like(moment.surprise)

    def bond(index: Array) -> Array:
        return exp(take(levels, index) - take(durations, index) * moment.surprise)

    def remaining(body: Any, carry: Any) -> Any:
        return fast_loop(lambda later, carry: body(past + later, carry), carry, policy.steps - past, limit)

    if variant.controlled:
        since, funds = jnp.full_like(times, moment.time), all_funds(assumptions).values()
        variances = policy.shares @ jnp.stack([hybrid_variance(assumptions.hull_white, f, times, since) for f in funds])
        fund = basket(policy.shares, moment.funds)
        puts = later_puts(moment.smiles, policy.shares, times - moment.time, jnp.maximum(variances, 0.0))
        total = remaining(
            lambda at, sum: sum + _twin_flow(schedule, at, fund, bond(at), functools.partial(puts, at)), zero
        )
    if not simulated:
        return total[None]

    replicates = shocks.shape[-1]
    table = tabulate_steps(assumptions, times, moment.time)
    by_curve = jnp.diff(assumptions.discount_curve().log_discount_factor(times), prepend=0.0)
    table = table._replace(log_discount=table.log_discount - by_curve)
    inner, last = evolve(HybridMarket(), table, shocks), policy.steps - 1
    # The annuity's terms allow for the surprise's mean as seen from today, so its whole path counts.
    carried = moment.surprise * jnp.exp((moment.time - take(times, last)) * assumptions.hull_white.mean_reversion)
    bonds = jax.vmap(bond)(jnp.arange(limit))
    growths, count = 1 / bonds, inner.deflator.shape[-1]

    def add_path(number: Array, sums: Array) -> Array:
        path, replicate = take(inner, number, -1), number % replicates
        prices = prices_of(schedule.annuities, carried + take(path.surprise, last))
        by_smile = [factor and growth_on(factor, number) for factor in moment.factors]

        def step(index: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
            now, weights, here, bond, growth = take((schedule.fixed, schedule.weights, path, bonds, growths), index)
            funds = moment.funds * here.funds[:, None] * growth[None]
            if by_smile:
                funds = jnp.stack([x * own(index) if own else x for x, own in zip(funds, by_smile, strict=True)])
            market = funds, here.deflator * bond, prices
            state, flows, _ = projection.advance(variant, policy, now, weights, carry[0], *market)
            return state, carry[1] + flows.net_liability

        return put(sums, replicate, remaining(step, (take(history, past), take(sums, replicate)))[1])

    sums = fast_loop(add_path, jnp.zeros((replicates, len(zero))), jnp.array(count), count)
    return total[None] + sums * (replicates / count)


def exposures(variant: Variant, simulated: bool, *arguments: Any) -> Array:
    """The derivatives of `liability` by the log of each fund, and last by the surprise: [fund + 1, replicate, path]."""
    assumptions, schedule, history, past, shocks, moment = arguments

    def moved(shifts: Array) -> Array:
        there = moment._replace(funds=moment.funds * jnp.exp(shifts[:-1, None]), surprise=moment.surprise + shifts[-1])
        return liability(variant, simulated, assumptions, schedule, history, past, shocks, there)

    origin = jnp.zeros(len(moment.funds) + 1)
    return jax.lax.map(lambda axis: jax.jvp(moved, (origin,), (axis,))[1], jnp.eye(len(origin)))

"""Greeks of simulated policies, without bias.

First derivatives are pathwise: one backward sweep applies `jax.vjp` to each step. Where flows can jump, the paths carry
a likelihood ratio instead (see `evolve`), and the same sweep picks that up.

Neither gives gamma, which lies in the kinks. But scaling the account is the same as shifting the first step's shock u,
of size s. So Stein's identity turns one derivative into the factor u/s, and mirroring u takes out most of its noise:

    d²L / d(log A)² = E[(δ(u) - δ(-u)) · u] / 2s                        with the pathwise delta δ, or
                    = E[(L(u) - 2·L(0) + L(-u)) · (u² - 1)] / 2s²       where flows can jump.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffprice.guarantees import projection
from diffprice.guarantees.projection import PathFlows, State, basket, life_annuity, project
from diffprice.guarantees.schedule import Annuity, Policies, Product, Schedule, Weights, make_schedule
from diffprice.models.assumptions import Assumptions, with_volatility_shift
from diffprice.models.paths import Paths, by_replicate, evolve, tabulate_steps
from diffprice.numerics.elementary import exp
from diffprice.numerics.loops import Loop, put, take
from diffprice.numerics.matrices import inverse
from diffprice.numerics.precision import cast
from diffprice.numerics.sobol import REPLICATES
from diffprice.numerics.trees import add, zeros_like
from diffprice.portfolio.analysis import Analysis, for_each_policy, own_fund, replicate_sums, value_figures, weighted

# A first step with less noise than this cannot carry gamma. It is then a difference of deltas over about this distance.
_LEAST_SHOCK = 1e-3


class _Scenario(NamedTuple):
    """The paths and their slopes. The sweep is bound by memory, so these keep only what moves.

    Where flows can jump, that is the deflator. Otherwise the volatility moves the funds alone, and the zero rates move
    the log deflator by one amount a step, and the log funds by its opposite.
    """

    paths: Paths
    by_volatility: Array
    by_rates: Array
    first_shocks: Array  # [fund, path]: the part of the first step's log return that the rates do not explain.
    first_covariance: Array


def _shift_rates(assumptions: Assumptions, shift: Array) -> Assumptions:
    return dataclasses.replace(assumptions, curve=assumptions.discount_curve().shifted(shift))


def _prepare(fees: bool, annuity: bool, assumptions: Assumptions, *dated: Any) -> tuple[Schedule, Annuity | None]:
    """The schedule, and how its annuities move with the zero rates."""

    def annuities(shift: Array) -> tuple[Annuity | None, Schedule]:
        schedule = make_schedule(fees, annuity, _shift_rates(assumptions, shift), *dated)
        return schedule.annuity, schedule

    _, slope, schedule = jax.jvp(annuities, (jnp.zeros(()),), (jnp.ones(()),), has_aux=True)
    return schedule, slope


def _generate(jumps: bool, assumptions: Assumptions, times: Array, shocks: Array, weights: Array) -> _Scenario:
    def paths(volatility: Array, rates: Array) -> tuple[tuple[Paths, Array], Array]:
        table = tabulate_steps(with_volatility_shift(_shift_rates(assumptions, rates), volatility), times)
        evolved = weighted(evolve(by_replicate(table, REPLICATES), shocks, jumps), weights)
        return (evolved, table.log_deflator), table.loadings[0, 2:, 2:]

    zero, one = jnp.zeros(()), jnp.ones(())
    (base, _), (moved, _), loadings = jax.jvp(lambda shift: paths(shift, zero), (zero,), (one,), has_aux=True)
    _, (shifted, by_step), _ = jax.jvp(lambda shift: paths(zero, shift), (zero,), (one,), has_aux=True)
    slopes = (moved.deflator, shifted.deflator) if jumps else (moved.funds, by_step)
    first = loadings @ shocks[0, 2:].reshape(len(loadings), -1)
    return _Scenario(base, *slopes, first, loadings @ loadings.T)


class _Back(NamedTuple):
    """Sums over the steps swept so far, by path. `by_x` is the derivative of their net liability by x."""

    delta: Array  # [fund, path]
    vega: Array
    rho: Array
    by_state: State
    by_annuity: Array | None
    by_weights: Weights  # [step, replicate]
    by_paths: Paths  # These run on through all of a task's policies.


def _sweep(
    product: Product, loop: Loop, prepared: tuple[Schedule, Annuity | None], scenario: _Scenario, fund: Array
) -> tuple[Array, tuple[Weights, Annuity | None], Paths]:
    schedule, everything = prepared[0], scenario.paths.funds
    paths = scenario.paths._replace(funds=own_fund(product, everything, fund))
    scenario = _Scenario(
        paths,
        scenario.by_volatility if product.jumps else own_fund(product, scenario.by_volatility, fund),
        scenario.by_rates,
        own_fund(product, scenario.first_shocks, fund, 0),
        own_fund(product, own_fund(product, scenario.first_covariance, fund, 0), fund, 1),
    )
    narrow, along = cast((prepared, scenario), product.precision)
    along = along._replace(first_shocks=scenario.first_shocks, first_covariance=scenario.first_covariance)

    def one(place: Array, carry: tuple[State, Paths]) -> tuple[Any, tuple[State, Paths]]:
        own, slope = take(narrow, place)
        return _one_policy(product, loop, own, slope, along, *carry)

    places, funds = schedule.policies.shares.shape
    by_schedule = jax.tree.map(lambda leaf: jnp.zeros((*leaf.shape, REPLICATES)), (schedule.weights, schedule.annuity))
    history = zeros_like(projection.start(product, take(narrow[0].policies, jnp.array(0)), along.paths.deflator))
    start = (jnp.zeros((places, 8 + funds, REPLICATES)), by_schedule), (history, zeros_like(paths))
    (figures, by_schedule), (_, by_paths) = for_each_policy(loop, product.width, schedule, one, *start)
    if not product.spread:
        by_paths = by_paths._replace(funds=put(jnp.zeros_like(everything), fund, by_paths.funds, 1))
    return figures, by_schedule, by_paths


def _one_policy(
    product: Product,
    loop: Loop,
    schedule: Schedule,
    annuity_slope: Annuity | None,
    scenario: _Scenario,
    history: State,
    by_paths: Paths,
) -> tuple[Any, tuple[State, Paths]]:
    policy, paths, last = schedule.policies, scenario.paths, schedule.policies.steps - 1
    zero, limit = jnp.zeros_like(paths.deflator[0]), len(paths.deflator)
    annuity = life_annuity(schedule.annuity, take(paths.surprise, last))

    def remember(index: Array, carry: tuple[State, PathFlows, State]) -> tuple[State, PathFlows, State]:
        now, weights, funds, deflator = take((schedule.fixed, schedule.weights, paths.funds, paths.deflator), index)
        inputs = carry[0], basket(policy, funds), deflator, annuity
        state, flows, _ = projection.advance(product, policy, now, weights, *inputs)
        return state, add(carry[1], flows), put(carry[2], index, carry[0])

    today = projection.start(product, policy, zero)
    _, flows, history = loop(remember, (today, projection.no_flows(product, zero), history), policy.steps, limit)

    def step_back(step: Array, later: _Back) -> _Back:
        index = last - step
        now, weights, here, by_volatility, by_rates = take((schedule.fixed, schedule.weights, *scenario[:3]), index)

        def liability(
            weights: Weights, state: State, funds: Array, deflator: Array, annuity: Array
        ) -> tuple[Array, State]:
            inputs = state, basket(policy, funds), deflator, annuity
            after, flows, _ = projection.advance(product, policy, now, weights, *inputs)
            return flows.net_liability, after

        lanes = jax.tree.map(lambda weight: weight + zero, weights)
        _, pull_back = jax.vjp(liability, lanes, take(history, index), here.funds, here.deflator, annuity)
        by_weights, by_state, by_funds, by_deflator, by_annuity = pull_back((zero + 1, later.by_state))

        by_log_funds = by_funds * here.funds
        if product.jumps:
            vega, rho = by_deflator * by_volatility, by_deflator * by_rates
        else:
            vega, rho = sum(by_funds * by_volatility), (by_deflator * here.deflator - sum(by_log_funds)) * by_rates
        sums = later.by_paths[:2]
        sums = put(sums, index, add(take(sums, index), cast((by_deflator, by_funds))))
        return _Back(
            later.delta + by_log_funds,
            later.vega + vega,
            later.rho + rho,
            by_state,
            None if later.by_annuity is None else later.by_annuity + by_annuity,
            put(later.by_weights, index, jax.tree.map(replicate_sums, by_weights)),
            Paths(sums[0], sums[1], later.by_paths.surprise),
        )

    by_weights = jax.tree.map(lambda leaf: jnp.zeros((limit, REPLICATES)), schedule.weights)
    nothing = zeros_like(paths.funds[0]), zero, zero, zeros_like(today), None if schedule.annuity is None else zero
    back = loop(step_back, _Back(*nothing, by_weights, by_paths), policy.steps, limit)

    rho, by_paths, by_annuity = replicate_sums(back.rho), back.by_paths, None
    if schedule.annuity is not None:
        assert annuity_slope is not None
        by_annuity, by_surprise = cast(
            _pull_back_annuity(schedule.annuity, take(paths.surprise, last), back.by_annuity)
        )
        rho += cast(annuity_slope.values) @ by_annuity.values
        by_paths = by_paths._replace(surprise=put(by_paths.surprise, last, take(by_paths.surprise, last) + by_surprise))
    by_fund, gamma = _delta_and_gamma(product, loop, schedule, scenario, flows.net_liability, back.delta)
    delta = by_fund.sum(0)
    by_fund = by_fund if product.spread else jnp.outer(cast(policy.shares), delta)
    figures = jnp.stack([*value_figures(flows), delta, gamma, replicate_sums(back.vega), rho])
    return (jnp.concatenate([figures, by_fund]), (back.by_weights, by_annuity)), (history, by_paths)


def _pull_back_annuity(annuity: Annuity, surprise: Array, by_annuity: Any) -> tuple[Annuity, Array]:
    """The derivatives by the annuity's terms, for each replicate, and by the surprise, for each path."""

    def one(surprise: Array, cotangent: Array) -> tuple[Annuity, Array]:
        return jax.vjp(life_annuity, annuity, surprise)[1](cotangent)

    by_terms, by_surprise = jax.vmap(one, 1, 1)(*(lanes.reshape(-1, REPLICATES) for lanes in (surprise, by_annuity)))
    return by_terms, by_surprise.ravel()


def _delta_and_gamma(
    product: Product, loop: Loop, schedule: Schedule, scenario: _Scenario, liability: Array, pathwise: Array
) -> tuple[Array, Array]:
    """Delta by fund, and gamma, each by replicate."""
    shares = schedule.policies.shares if product.spread else jnp.ones(1, product.precision)
    scores, precision = cast(_scores(schedule.policies, scenario, product.spread), product.precision)
    u, s = scores.sum(0) / jnp.sqrt(precision), jnp.maximum(1 / jnp.sqrt(precision), _LEAST_SHOCK)

    def shifted(shift: Array) -> Array:
        return project(product, schedule, scenario.paths, loop, exp(shift)).net_liability

    if product.jumps:
        centre, mirrored = shifted(-s * u), shifted(-2 * s * u)
        delta, curvature = (
            (liability - mirrored) * u / (2 * s),
            (liability - 2 * centre + mirrored) * (u**2 - 1) / (2 * s**2),
        )
        # Each fund's own score splits the delta. Their sum is noisier, so the difference is shared out.
        by_fund = scores * liability[None]
        by_fund = by_fund + jnp.outer(shares, delta - by_fund.sum(0)) if product.spread else delta[None]
    else:
        by_fund, delta = pathwise, pathwise.sum(0)
        curvature = (delta - jax.jvp(shifted, (-2 * s * u,), (jnp.ones_like(u),))[1]) * u / (2 * s)
    return replicate_sums(by_fund), replicate_sums(curvature - delta)


def _scores(policy: Policies, scenario: _Scenario, spread: bool) -> tuple[Array, Array]:
    """The first step's log density by the log of each fund that is held, and the variance of their sum."""
    held = jnp.where(policy.shares > 0, 1.0, 0.0) if spread else jnp.ones(1)
    both = jnp.outer(held, held)
    precisions = both * inverse(both * scenario.first_covariance + jnp.diag(1 - held))
    return precisions @ scenario.first_shocks, precisions.sum()


def _after_task(fees: bool, annuity: bool, assumptions: Assumptions, *rest: Any) -> Assumptions:
    *dated, by_schedule = rest
    _, pull_back = jax.vjp(lambda assumptions: make_schedule(fees, annuity, assumptions, *dated)[2:], assumptions)
    return jax.vmap(pull_back, -1)(by_schedule)[0]


def _after_block(
    jumps: bool, assumptions: Assumptions, times: Array, shocks: Array, weights: Array, by_paths: Paths
) -> Assumptions:
    table, through_table = jax.vjp(lambda assumptions: tabulate_steps(assumptions, times), assumptions)
    _, through_paths = jax.vjp(
        lambda wide: weighted(evolve(wide, shocks, jumps), weights), by_replicate(table, REPLICATES)
    )
    return jax.vmap(through_table, -1)(jax.tree.map(lambda leaf: leaf[..., 0, :], through_paths(by_paths)[0]))[0]


GREEKS = Analysis(_prepare, _generate, _sweep, _after_task, _after_block)

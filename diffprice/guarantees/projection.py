"""One simulated policy on a block of paths: the account, the decrements and the fees around a contract's rule."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffprice.guarantees.contracts import COLUMNS, Step, first_state
from diffprice.guarantees.schedule import Annuity, Fixed, Policies, Product, Schedule, Weights
from diffprice.models import lapse
from diffprice.models.paths import Paths
from diffprice.numerics.elementary import exp, larger
from diffprice.numerics.loops import Loop, take
from diffprice.numerics.precision import negligible
from diffprice.numerics.trees import add


class State(NamedTuple):
    """By path. The last two are there only where the fees are simulated."""

    rule: Any
    units: Array | None  # The account, over the fund and over what the fees have left.
    staying: Array | None  # The share that has not lapsed.


class PathFlows(NamedTuple):
    """By path: present values, less the twin's. None stands for 0."""

    guarantee_cost: Array
    fee_income: Array | None
    manager_fees: Array | None

    @property
    def net_liability(self) -> Array:
        """Payments less income."""
        return self.guarantee_cost if self.fee_income is None else self.guarantee_cost - self.fee_income


class Exits(NamedTuple):
    """The number of policies that end on one date."""

    deaths: Array
    lapses: Array
    maturities: Array


def start(product: Product, policy: Policies, lanes: Array) -> State:
    """The state today, on as many paths as `lanes` has."""
    rule = first_state(product.contract, _rule_columns(product, policy))
    state = State(rule, *((policy.columns["account_value"], 1.0) if product.simulates_fees else (None, None)))
    return jax.tree.map(lambda leaf: jnp.full_like(lanes, leaf), state)


def no_flows(product: Product, lanes: Array) -> PathFlows:
    """Zeros."""
    zero = jnp.zeros_like(lanes)
    return PathFlows(zero, *((zero, zero) if product.simulates_fees else (None, None)))


def advance(
    product: Product,
    policy: Policies,
    now: Fixed,
    weights: Weights,
    state: State,
    fund: Array,
    deflator: Array,
    annuity: Array,
) -> tuple[State, PathFlows, Exits | None]:
    """One step. The exits are less the twin's too."""
    columns = policy.columns
    twin_account = columns["account_value"] * now.kept * fund
    account = twin_account if state.units is None else state.units * now.kept * fund
    own_rate = jnp.zeros((), fund.dtype) if weights.lapse_rate is None else weights.lapse_rate

    def decide(state: Any, account: Array, lapse_rate: Array, annuity: Array) -> Any:
        step = Step(now.time, now.span, account, now.anniversary, now.matures, now.policy_year, lapse_rate, annuity)
        result = product.contract.step(_rule_columns(product, policy), state, step)
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, fund.dtype), result)

    rule, paid = jax.vmap(decide)(state.rule, *jnp.broadcast_arrays(account, own_rate, annuity))
    twin_claims = weights.deaths * columns["death_benefit"] + weights.alive * (now.matures * policy.twin[2])
    twin_cost = twin_claims * larger(now.twin_strike - twin_account, 0.0) if product.controlled else 0.0
    if state.staying is None:
        cost = weights.deaths * paid.death + weights.alive * paid.survival - twin_cost
        return State(rule, None, None), PathFlows(deflator * cost, None, None), None

    assert weights.all_deaths is not None
    assert weights.all_alive is not None
    deaths, alive = state.staying * weights.all_deaths, state.staying * weights.all_alive
    left = account if paid.withdrawal is None else larger(account - paid.withdrawal, 0.0)
    rate = own_rate if paid.lapse_rate is None else paid.lapse_rate * (now.anniversary * (1 - now.matures))
    if product.moneyness and paid.guaranteed is not None:
        ratio = jnp.minimum(paid.guaranteed, 1e6 * (left + negligible(left))) / (left + negligible(left))
        rate = rate * lapse.dynamic_factor(product.moneyness, product.stepped, weights.factors, ratio)
    rate = lapse.at_most_one(rate)

    twin = float(product.controlled)
    twin_deaths, twin_alive = twin * weights.deaths, twin * weights.alive
    charged = (deaths + alive) * account - (twin_deaths + twin_alive) * twin_account
    income = charged * now.fee
    if weights.surrender_charge is not None:
        income += (alive * rate * left - twin_alive * own_rate * twin_account) * weights.surrender_charge
    cost = deaths * paid.death + alive * paid.survival - twin_cost
    units = state.units if paid.withdrawal is None else left / (now.kept * fund)
    return (
        State(rule, units, state.staying * (1 - rate)),
        PathFlows(deflator * cost, deflator * income, deflator * charged * now.manager_fee),
        Exits(deaths - twin_deaths, alive * rate - twin_alive * own_rate, (alive - twin_alive) * now.matures),
    )


def project(product: Product, schedule: Schedule, paths: Paths, loop: Loop, scale: Array | None = None) -> PathFlows:
    """One policy's flows, summed over its steps. `scale` multiplies the funds on each path."""
    policy, lanes = schedule.policies, paths.deflator[0]
    annuity = life_annuity(schedule.annuity, take(paths.surprise, policy.steps - 1))

    def add_step(index: Array, carry: tuple[State, PathFlows]) -> tuple[State, PathFlows]:
        now, weights, funds, deflator = take((schedule.fixed, schedule.weights, paths.funds, paths.deflator), index)
        fund = basket(policy, funds) if scale is None else basket(policy, funds) * scale
        state, flows, _ = advance(product, policy, now, weights, carry[0], fund, deflator, annuity)
        return state, add(carry[1], flows)

    today = start(product, policy, lanes), no_flows(product, lanes)
    return loop(add_step, today, policy.steps, len(paths.deflator))[1]


def basket(policy: Policies, funds: Array) -> Array:
    """The value of the policy's mix of funds [fund, path], which it holds without rebalancing."""
    if len(funds) == 1:
        return funds[0]
    return functools.reduce(jnp.add, (share * fund for share, fund in zip(policy.shares, funds, strict=True)))


def life_annuity(annuity: Annuity | None, surprise: Array) -> Array:
    """By path, from the surprise in the short rate at maturity."""
    if annuity is None:
        return jnp.zeros_like(surprise)
    return annuity.values @ exp(-jnp.outer(annuity.durations, surprise))


def _rule_columns(product: Product, policy: Policies) -> dict[str, Array]:
    return {name: policy.columns[name] for name in (*COLUMNS, *product.contract.columns)}

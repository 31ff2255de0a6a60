"""One simulated policy on a block of paths: the account, the decrements and the fees around a contract's rule."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffprice.guarantees.contracts import Step, first_state, rule_names
from diffprice.guarantees.schedule import Fixed, Policies, Variant, Weights
from diffprice.models import lapse
from diffprice.numerics.elementary import larger, reciprocal, stored
from diffprice.numerics.precision import negligible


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


def start(variant: Variant, policy: Policies, lanes: Array) -> State:
    """The state today, on as many paths as `lanes` has."""
    rule = first_state(variant.contract, _rule_columns(variant, policy))
    state = State(rule, *((policy.columns["account_value"], 1.0) if variant.simulates_fees else (None, None)))
    return jax.tree.map(lambda leaf: jnp.full_like(lanes, leaf), state)


def no_flows(variant: Variant, lanes: Array) -> PathFlows:
    """Zeros."""
    zero = jnp.zeros_like(lanes)
    fees = zero if variant.simulates_fees else None
    return PathFlows(zero, fees, fees if variant.has_manager else None)


def advance(
    variant: Variant,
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
    account = twin_account if state.units is None else stored(state.units * now.kept * fund)
    own_rate = jnp.zeros((), fund.dtype) if weights.lapse_rate is None else weights.lapse_rate

    def decide(state: Any, account: Array, lapse_rate: Array, annuity: Array) -> Any:
        step = Step(now.time, now.span, account, now.anniversary, now.matures, now.policy_year, lapse_rate, annuity)
        result = variant.contract.step(_rule_columns(variant, policy), state, step)
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, fund.dtype), result)

    rule, paid = jax.vmap(decide)(state.rule, *jnp.broadcast_arrays(account, own_rate, annuity))
    # Beside longer policies this one runs on with no weight. It repeats its last step, which is known to be finite.
    rule = jax.tree.map(lambda new, old: jnp.where(now.matures > 0, old, new), rule, state.rule)
    twin_cost = (
        twin_claims(policy, now, weights) * larger(now.twin_strike - twin_account, 0.0) if variant.controlled else 0.0
    )
    if state.staying is None:
        cost = weights.deaths * paid.death + weights.alive * paid.survival - twin_cost
        return State(rule, None, None), PathFlows(deflator * cost, None, None), None

    assert weights.all_deaths is not None
    assert weights.all_alive is not None
    deaths, alive = state.staying * weights.all_deaths, state.staying * weights.all_alive
    left = account if paid.withdrawal is None else larger(account - paid.withdrawal, 0.0)
    rate = own_rate if paid.lapse_rate is None else paid.lapse_rate * (now.anniversary * (1 - now.matures))
    if variant.moneyness and paid.guaranteed is not None:
        ratio = jnp.minimum(paid.guaranteed, 1e6 * (left + negligible(left))) / (left + negligible(left))
        rate = rate * lapse.dynamic_factor(variant.moneyness, variant.stepped, weights.factors, ratio)
    rate = lapse.at_most_one(rate)

    exits = Exits(deaths, alive * rate, alive * now.matures)
    charged, surrendered = (deaths + alive) * account, exits.lapses * left
    if variant.controlled:
        twins = Exits(weights.deaths, weights.alive * own_rate, weights.alive * now.matures)
        charged -= (weights.deaths + weights.alive) * twin_account
        exits, surrendered = jax.tree.map(jnp.subtract, exits, twins), surrendered - twins.lapses * twin_account
    income = charged * now.fee
    if weights.surrender_charge is not None:
        income += surrendered * weights.surrender_charge
    cost = deaths * paid.death + alive * paid.survival - twin_cost
    units = state.units if paid.withdrawal is None else left * reciprocal(now.kept) * reciprocal(fund)
    return (
        State(rule, units, state.staying * (1 - rate)),
        PathFlows(
            deflator * cost, deflator * income, deflator * charged * now.manager_fee if variant.has_manager else None
        ),
        exits,
    )


def twin_claims(policy: Policies, now: Fixed, weights: Weights) -> Array:
    """How many of the twin's policies are topped up on this date."""
    columns = policy.columns
    return weights.deaths * columns["death_benefit"] + weights.alive * (now.matures * columns["maturity_benefit"])


def basket(policy: Policies, funds: Array) -> Array:
    """The value of the policy's mix of funds [fund, path], which it holds without rebalancing."""
    if len(funds) == 1:
        return funds[0]
    return functools.reduce(jnp.add, (share * fund for share, fund in zip(policy.shares, funds, strict=True)))


def _rule_columns(variant: Variant, policy: Policies) -> dict[str, Array]:
    return {name: policy.columns[name] for name in rule_names(variant.contract)}

"""One policy through a period that has passed, on a few paths of its funds. It takes the simulation's own steps."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffprice.guarantees import projection
from diffprice.guarantees.annuities import prices_of
from diffprice.guarantees.contracts import (
    Contract,
    Payments,
    Step,
    carried_by,
    declared,
    first_state,
    state_names,
    traits,
)
from diffprice.guarantees.decrements import cohort_of, horizon_of, survivors_by_sex
from diffprice.guarantees.projection import PathFlows, State
from diffprice.guarantees.schedule import make_schedule
from diffprice.guarantees.variants import Policies, Variant
from diffprice.models.assumptions import Assumptions, MortalityBySex


class Period(NamedTuple):
    """A policy's dates in the period, and then the period's end, once or more."""

    times: Any
    months: Any  # Since the last anniversary, or `BETWEEN_DATES` at the period's end.


class History(NamedTuple):
    """By path, as at the end of the period. The payments are not discounted."""

    rule: Any  # The rule's state, which is that of its last own date unless it takes `any_date`.
    account: Array
    in_force: Array
    claims: Array
    fees: Array
    expenses: Array
    shares: tuple[Array, ...]  # By fund, if the account is rebalanced.
    lives: dict[str, Array]  # What is then known of the lives, as columns.


def live_through(
    variant: Variant, assumptions: Assumptions, policy: Policies, period: Period, growth: Array
) -> History:
    """`growth` is each fund's continuous return a year: [fund, path]. The variant must be `finer`, with no control.

    Those who die after the policy's last date are paid at the end of the period.
    """
    policy, fixed, weights, annuities = make_schedule(variant, assumptions, policy, *period)
    zero = jnp.zeros_like(growth[0])
    prices = prices_of(annuities, zero)

    def step(state: State, inputs: Any) -> tuple[State, PathFlows]:
        index, now, weights = inputs
        funds = jnp.exp(growth * now.time)
        state, flows, _ = projection.advance(variant, policy, now, weights, state, funds, zero + 1, prices)
        return state, jax.tree.map(lambda flow: jnp.where(index < policy.steps, flow, 0.0), flows)

    steps = jnp.arange(len(period.times), dtype=policy.steps.dtype), fixed, weights
    state, flows = lax.scan(step, projection.start(variant, policy, zero), steps)
    flows, funds = jax.tree.map(lambda flow: flow.sum(0), flows), jnp.exp(growth * fixed.time[-1])
    basket = projection.basket(state.mix or policy.shares, funds)
    assert state.units is not None and state.staying is not None and flows.fee_income is not None  # noqa: PT018
    return History(
        rule=state.rule,
        account=state.units * fixed.kept[-1] * basket,
        in_force=state.staying * weights.all_alive[-1],
        claims=flows.guarantee_cost,
        fees=flows.fee_income,
        expenses=zero if flows.expenses is None else flows.expenses,
        shares=tuple(held * fund / basket for held, fund in zip(state.mix, funds, strict=False)),
        lives={name: zero + own for name, own in _lives_at(assumptions.mortality, policy, fixed.time[-1]).items()},
    )


def _lives_at(laws: MortalityBySex, policy: Policies, time: Array) -> dict[str, Array]:
    """Men die sooner, so a unisex mix changes. So does the chance that each of two lives is still alive."""
    columns, names = {}, (("male share", "first alive"), ("second male share", "second alive"))
    for life, (share, alive) in zip(policy.lives, names, strict=False):
        women, men = survivors_by_sex(laws, cohort_of(laws, life), horizon_of(laws, time), life)
        columns[share] = jnp.where(women + men > 0, men / (women + men), policy.columns[share])
        if alive in policy.columns:
            columns[alive] = policy.columns[alive] * (women + men)
    return columns


@functools.cache
def resumed(contract: Contract, name: str) -> Contract:
    """A contract that goes on from a state in the columns `state_columns`, with its clock as it was.

    `time elapsed` is the time that the clock shows today, and `since last date` the part of the next step that is over.
    """
    names, reads_age = state_columns(contract, name), "age" in declared(contract)

    def start(policy: Mapping[str, Array]) -> Any:
        return jax.tree.unflatten(jax.tree.structure(first_state(contract, policy)), [policy[each] for each in names])

    def step(policy: Mapping[str, Array], state: Any, now: Step) -> tuple[Any, Payments]:
        span = now.span + jnp.where(now.span == now.time, policy["since last date"], 0.0)
        if reads_age:
            policy = {**policy, "age": policy["age"] - policy["time elapsed"]}
        return contract.step(policy, state, now._replace(time=now.time + policy["time elapsed"], span=span))

    columns = *contract.columns, *names, "time elapsed", "since last date"
    return dataclasses.replace(contract, start=start, step=step, columns=columns)


def state_columns(contract: Contract, name: str) -> list[str]:
    """The columns that the state of the contract with that name goes on from."""
    if contract.carried is not None:
        return list(carried_by(contract))
    return [f"{name} state {place}" for place in range(traits(contract).state_size)]


def state_by_column(contract: Contract, name: str, state: Any) -> dict[str, Any]:
    """A state of the contract with that name, in its `state_columns`."""
    if contract.carried is not None and state_names(contract) is not None:
        return {column: state[column] for column in carried_by(contract)}
    return dict(zip(state_columns(contract, name), jax.tree.leaves(state), strict=False))

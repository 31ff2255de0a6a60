"""One policy through a period that has passed, on a few paths of its funds. It takes the simulation's own steps."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffprice.guarantees import projection
from diffprice.guarantees.annuities import life_annuity
from diffprice.guarantees.contracts import Contract, Payments, Step, declared, first_state, traits
from diffprice.guarantees.projection import State
from diffprice.guarantees.schedule import Policies, Variant, make_schedule
from diffprice.models.assumptions import Assumptions


class Period(NamedTuple):
    """A policy's dates in the period, and then the period's end, once or more."""

    times: Any
    anniversary: Any
    dates: Any  # How many of the `times` are the policy's own.


class History(NamedTuple):
    """By path, as at the end of the period. The payments are not discounted."""

    rule: Any  # The rule's state after the policy's last date.
    account: Array
    in_force: Array
    claims: Array
    fees: Array


def live_through(
    variant: Variant, assumptions: Assumptions, policy: Policies, period: Period, growth: Array
) -> History:
    """`growth` is each fund's continuous return a year: [fund, path].

    Those who die after the policy's last date are paid at the end of the period.
    """
    policy, fixed, weights, annuity = make_schedule(variant, assumptions, policy, period.times, period.anniversary)
    variant, zero = variant._replace(contract=_pausing(variant.contract), controlled=False), jnp.zeros_like(growth[0])
    price = life_annuity(annuity, zero)

    def step(past: tuple[State, History], inputs: Any) -> tuple[tuple[State, History], None]:
        (state, history), (index, now, weights) = past, inputs
        own = policy._replace(columns=policy.columns | {"is date": jnp.where(index < period.dates, 1.0, 0.0)})
        fund = projection.basket(policy, jnp.exp(growth * now.time))
        state, flows, _ = projection.advance(variant, own, now, weights, state, fund, zero + 1, price)
        assert state.units is not None and state.staying is not None and flows.fee_income is not None  # noqa: PT018
        claims, fees = (jnp.where(index < policy.steps, flow, 0.0) for flow in (flows.guarantee_cost, flows.fee_income))
        account, in_force = state.units * now.kept * fund, state.staying * weights.all_alive
        return (state, History(state.rule, account, in_force, history.claims + claims, history.fees + fees)), None

    today = projection.start(variant, policy._replace(columns=policy.columns | {"is date": zero[0]}), zero)
    steps = jnp.arange(len(period.times), dtype=policy.steps.dtype), fixed, weights
    return lax.scan(step, (today, History(today.rule, zero, zero, zero, zero)), steps)[0][1]


@functools.cache
def _pausing(contract: Contract) -> Contract:
    """The contract, which on a day that is not one of its dates only pays for deaths."""

    def step(policy: Mapping[str, Array], state: Any, now: Step) -> tuple[Any, Payments]:
        after, paid = contract.step(policy, state, now)
        is_date = policy["is date"]
        withdrawal = None if paid.withdrawal is None else paid.withdrawal * is_date
        kept = jax.tree.map(lambda new, old: jnp.where(is_date > 0, new, old), after, state)
        return kept, paid._replace(survival=paid.survival * is_date, withdrawal=withdrawal)

    return Contract(contract.start, step, (*contract.columns, "is date"))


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
        return list(contract.carried)
    return [f"{name} state {place}" for place in range(traits(contract).state_size)]

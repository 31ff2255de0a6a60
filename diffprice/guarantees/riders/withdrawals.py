"""Guarantees of withdrawals, for a term or for life."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from diffprice.guarantees.columns import Column
from diffprice.guarantees.contracts import Contract, Payments, Step
from diffprice.guarantees.riders.benefits import steps_up
from diffprice.numerics.elementary import larger, reciprocal
from diffprice.numerics.precision import negligible


def _withdrawal(policy: Mapping[str, Array], state: tuple[Array, Array], step: Step) -> tuple[Any, Payments]:
    (base, on_death), waiting = state, policy["withdrawal_start"]
    base *= jnp.exp(policy["rollup_rate"] * jnp.clip(waiting - (step.time - step.span), 0.0, step.span))
    yearly = base * policy["withdrawal_rate"]
    due = yearly * jnp.where(step.time > policy["deferral end"], 1 / policy["withdrawals_per_year"], 0.0)
    left = larger(step.account - due, 0.0)
    payments = Payments(
        death=larger(on_death - step.account, 0.0) * policy["death_benefit"],
        survival=larger(due - step.account, 0.0),
        withdrawal=due,
        # Nobody gives up the guarantee for an empty account, so surrenders fade out over its last year's worth.
        lapse_rate=step.lapse_rate * left * reciprocal(larger(left, yearly + negligible(yearly))),
        guaranteed=base,
    )
    return (larger(base, left * steps_up(policy, step)), larger(on_death - due, 0.0)), payments


def _bases(policy: Mapping[str, Array]) -> tuple[Array, Array]:
    return policy["guarantee_base"], policy["death_base"]


GMWB = Contract(
    _bases,
    _withdrawal,
    (
        Column("withdrawal_rate"),
        Column("withdrawal_start", expected=True),
        Column("withdrawals_per_year", expected=True),
        Column("step_up_years"),
        Column("death_base", expected=True),
    ),
    steps_per_year="withdrawals_per_year",
    deferral="withdrawal_start",
    twin=None,
    carried=("guarantee_base", "death_base"),
)
GLWB = replace(GMWB, lifelong=True)

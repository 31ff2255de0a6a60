"""Guarantees of an amount, at maturity and on death."""

from collections.abc import Mapping
from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from diffprice.guarantees.columns import Column
from diffprice.guarantees.contracts import Contract, Payments, Step
from diffprice.numerics.elementary import larger


def steps_up(policy: Mapping[str, Array], step: Step) -> Array:
    """1 where the policy year is a multiple of `step_up_years`. With 0 there, never."""
    every = policy["step_up_years"]
    return jnp.where((every > 0) & (step.policy_year % jnp.maximum(every, 1) == 0), step.anniversary, 0.0)


def benefit(policy: Mapping[str, Array], mark: Array, step: Step) -> tuple[Array, Payments]:
    """Tops the account up to the larger of its mark and the base, rolled up."""
    mark = larger(mark, step.account * steps_up(policy, step))
    guaranteed = larger(mark, policy["guarantee_base"] * jnp.exp(policy["rollup_rate"] * step.time))
    top_up = larger(guaranteed - step.account, 0.0)
    at_maturity = step.matures * policy["maturity_benefit"]
    return mark, Payments(top_up * policy["death_benefit"], top_up * at_maturity, guaranteed=guaranteed)


def high_water_mark(policy: Mapping[str, Array]) -> Array:
    """The first state."""
    return policy["high_water_mark"]


_FIXED = Column("high_water_mark", used=False), Column("step_up_years", used=False), Column("maturity_benefit")
_STEPPING = Column("high_water_mark"), Column("step_up_years", 1), Column("maturity_benefit")
_LEVEL, _GROWING = Column("rollup_rate", used=False), Column("rollup_rate", expected=True)

PREMIUM = Contract(high_water_mark, benefit, (*_FIXED, _LEVEL), twin="exact", carried=())
ROLLUP = replace(PREMIUM, columns=(*_FIXED, _GROWING))
MAX = Contract(high_water_mark, benefit, (*_STEPPING, _GROWING), twin="put", carried=("high_water_mark",))
RATCHET = replace(MAX, columns=(*_STEPPING, _LEVEL, Column("guarantee_base", used=False)))

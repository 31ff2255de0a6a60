"""Who is alive, and who is left after a date. Deaths come first, and then a share of the living leave."""

from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array

from diffprice.models import mortality
from diffprice.models.assumptions import MortalityBySex

Laws: TypeAlias = mortality.Mortality | MortalityBySex
"""One law, or both, which each life mixes by its `male_share`."""
_ANY_AGE = 130.0  # What the other sex's law is asked about. Every table reaches it.


class Life(NamedTuple):
    """One insured person."""

    age: Array
    age_lead: Array | None  # How far `age` is ahead of the age by the calendar.
    duration: Array | None
    male_share: Array | None


def cohort_of(laws: Laws, life: Life) -> Any:
    """The part of survival that depends on the life alone."""
    if not isinstance(laws, MortalityBySex):
        return mortality.cohort(laws, mortality.age_for(laws, life.age, life.age_lead), life.duration)

    def cohort(law: mortality.Mortality, applies: Array) -> Any:
        age = jnp.where(applies, mortality.age_for(law, life.age, life.age_lead), _ANY_AGE)
        return mortality.cohort(law, age, None if life.duration is None else jnp.where(applies, life.duration, -1.0))

    assert life.male_share is not None
    return cohort(laws.female, life.male_share < 1), cohort(laws.male, life.male_share > 0)


def horizon_of(laws: Laws, times: Array) -> Any:
    """The part that depends on the time alone."""
    if isinstance(laws, MortalityBySex):
        return mortality.horizon(laws.female, times), mortality.horizon(laws.male, times)
    return mortality.horizon(laws, times)


def survival_of(laws: Laws, cohort: Any, horizon: Any, life: Life) -> Array:
    """The chance of being alive at a horizon."""
    if not isinstance(laws, MortalityBySex):
        return mortality.survivors(laws, cohort, horizon, jnp.ones_like(life.age))
    women, men = survivors_by_sex(laws, cohort, horizon, life)
    return women + men


def survivors_by_sex(laws: MortalityBySex, cohort: Any, horizon: Any, life: Life) -> tuple[Array, Array]:
    """The chances of being a living woman, and a living man."""
    assert life.male_share is not None
    female, male = (survival_of(*own, life) for own in zip(vars(laws).values(), cohort, horizon, strict=True))
    return (1 - life.male_share) * female, life.male_share * male


class InForce(NamedTuple):
    """The share of lives not yet dead, and the number of policies that would be in force if nobody died."""

    alive: Array
    staying: Array
    lives: tuple[Array, ...] = ()  # With two, the chance that each is alive.


def either(first: Array, second: Array) -> Array:
    """The chance that at least one of two independent lives is alive."""
    return first + second - first * second


def everyone(count: Array) -> InForce:
    """Today's."""
    return InForce(jnp.ones_like(count), count)


def decrement(before: InForce, survival: Array, exit_rate: Array) -> tuple[InForce, Array]:
    """Those left, and the share of lives that died. `survival` is the law's own from today, which may turn upward."""
    alive = jnp.where(survival > before.alive, before.alive, survival)
    return InForce(alive, before.staying * (1 - exit_rate)), before.alive - alive

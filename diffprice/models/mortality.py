"""Mortality laws and the chance of survival.

Each law splits its log survival into a `cohort` part that depends on the age alone and a `horizon` part that depends
on the time alone. A book then works out the first once for each policy, and the second once for each date.
"""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from diffprice.numerics.elementary import exp
from diffprice.numerics.exponentials import convolve_exponentials
from diffprice.numerics.roots import find_root

# What an assumptions file may hold, and so what a fit may find.
DISPERSIONS = 2.0, 100.0
MODAL_AGES = 20.0, 200.0
IMPROVEMENTS = -0.2, 1.0

_LEAST_SURVIVAL = 1e-300  # Stands for q = 1, whose force of mortality is infinite.
_LONGEST_LIFE = 200.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Gompertz:
    """Gompertz mortality with Ornstein-Uhlenbeck improvement.

    At time t, a life aged x today has the force of mortality multiplier · exp((x + t - m)/b)/b · ξ(t), where
    dξ = k·(exp(-γ·t) - ξ) dt + σ dW and ξ(0) = 1. The defaults leave ξ at 1.

    Attributes:
        dispersion: b, in years.
        modal_age: m, the most common age at death.
        reversion: k, the speed at which ξ follows its trend.
        improvement: γ, the yearly fall of that trend.
        volatility: σ.
        multiplier: A factor on the force of mortality.
    """

    dispersion: ArrayLike
    modal_age: ArrayLike
    reversion: ArrayLike = 0.0
    improvement: ArrayLike = 0.0
    volatility: ArrayLike = 0.0
    multiplier: ArrayLike = 1.0

    def _cohort(self, age: Array) -> Array:
        """Today's force of mortality λ."""
        return jnp.exp((age - self.modal_age) / self.dispersion) / self.dispersion * self.multiplier

    def _horizon(self, time: Array) -> tuple[Array, Array]:
        """The mean F and half the variance H of the force's integral up to `time`, for λ = 1."""
        ageing = 1 / jnp.asarray(self.dispersion, float)
        decay = ageing - self.reversion
        start = convolve_exponentials((0.0, decay), time)
        trend = convolve_exponentials((0.0, decay, ageing - self.improvement), time)
        noise = convolve_exponentials((0.0, decay, 2 * decay, 2 * ageing), time)
        return start + trend * self.reversion, noise * jnp.square(self.volatility)

    @staticmethod
    def _log_survival(force: Array, horizon: tuple[Array, Array]) -> Array:
        mean, half_variance = horizon
        return force * (force * half_variance - mean)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LifeTable:
    """One-year death probabilities at whole ages. The force of mortality is constant within each year of age.

    The last probability holds at all higher ages. Ages before the first have no survival probability.

    Attributes:
        death_probabilities: q at `first_age`, `first_age` + 1, and so on.
        first_age: The age of the first entry.
        multiplier: A factor on each q, which is then capped at 1.
    """

    death_probabilities: ArrayLike
    first_age: int = field(default=0, metadata={"static": True})
    multiplier: ArrayLike = 1.0

    def _cohort(self, age: Array) -> tuple[Array, Array, Array]:
        """The place in the table, the force's integral up to there, and the table of that integral by age."""
        living = 1 - jnp.asarray(self.death_probabilities, float) * self.multiplier
        certain = living < _LEAST_SURVIVAL
        forces = -jnp.log(jnp.where(certain, _LEAST_SURVIVAL, living))
        integrals = jnp.pad(jnp.cumsum(forces), (1, 0))
        place = jnp.where(age < self.first_age, jnp.nan, age - self.first_age)
        return place, _integral_at(integrals, place), integrals

    def _horizon(self, time: Array) -> Array:
        return time

    @staticmethod
    def _log_survival(cohort: tuple[Array, Array, Array], time: Array) -> Array:
        place, so_far, integrals = cohort
        return so_far - _integral_at(integrals, place + time)


def _integral_at(integrals: Array, place: Array) -> Array:
    index = jnp.clip(place.astype(jnp.int32), 0, len(integrals) - 2)
    below, above = (integrals.at[at].get(mode="promise_in_bounds") for at in (index, index + 1))
    return below + (above - below) * (place - index.astype(float))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WithCatastrophe:
    """A stress: a law with `extra` added to the chance of death in the next year, as a constant force."""

    law: "Mortality"
    extra: ArrayLike

    def _cohort(self, age: Array) -> tuple[Any, Array]:
        lives, one = cohort(self.law, age), jnp.ones_like(age)
        alive = survivors(self.law, lives, horizon(self.law, jnp.ones(())), one)
        return lives, -jnp.log(jnp.maximum(1 - self.extra / jnp.maximum(alive, _LEAST_SURVIVAL), _LEAST_SURVIVAL))

    def _horizon(self, time: Array) -> tuple[Any, Array]:
        return horizon(self.law, time), jnp.minimum(time, 1.0)

    def _log_survival(self, cohort: tuple[Any, Array], horizon: tuple[Any, Array]) -> Array:
        return (0.0 if self.law is None else self.law._log_survival(cohort[0], horizon[0])) - cohort[1] * horizon[1]


Mortality: TypeAlias = Gompertz | LifeTable | None
"""A mortality law. With `None`, nobody dies."""


def cohort(mortality: Mortality, age: Array) -> Any:
    """The part of log survival that depends on the age alone."""
    return None if mortality is None else mortality._cohort(age)


def horizon(mortality: Mortality, time: Array) -> Any:
    """The part of log survival that depends on the time alone."""
    return None if mortality is None else mortality._horizon(time)


def survivors(mortality: Mortality, cohort: Any, horizon: Any, earlier: Array) -> Array:
    """The share of a cohort alive at a horizon, given the share alive at an `earlier` one, which it never exceeds."""
    if mortality is None:
        return earlier
    alive = exp(mortality._log_survival(cohort, horizon), highest=1.0)
    return jnp.where(alive > earlier, earlier, alive)


@jax.jit
def survival(mortality: Mortality, age: ArrayLike, time: ArrayLike) -> Array:
    """The chance that a life aged `age` today is alive after `time` years.

    For `Gompertz` it is exp(-λ·F(t) + λ²·H(t)). The force of mortality is Gaussian, so that formula turns upward at
    extreme ages or volatilities. From there on survival stays at its lowest value.

    >>> round(float(survival(Gompertz(9.57, 83.89, 0.4301, 0.0179, 0.0485), 60.0, 20.0)), 4)
    0.618
    """
    age, time = jnp.broadcast_arrays(jnp.asarray(age, float), jnp.asarray(time, float))
    lives = cohort(mortality, age)
    if isinstance(mortality, Gompertz):
        time = _stop_at_turn(mortality, lives, time)
    return survivors(mortality, lives, horizon(mortality, time), jnp.ones_like(time))


def _stop_at_turn(model: Gompertz, force: Array, time: Array) -> Array:
    def slope(at: Array) -> Array:
        return jax.jvp(lambda t: model._log_survival(force, model._horizon(t)), (at,), (jnp.ones_like(at),))[1]

    # One bracket for all times gives them the same turn to the last bit, so the level after it does not wobble.
    end = jnp.maximum(lax.stop_gradient(time), _LONGEST_LIFE)
    turn = find_root(slope, jnp.zeros_like(end), end, end / 2)
    return jnp.where(turn.found & (turn.value < time) & (force > 0), turn.value, time)

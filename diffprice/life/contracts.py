"""Lives, the classical contracts on them, and what such a contract pays when."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffprice.errors import InputError
from diffprice.models import mortality
from diffprice.models.mortality import Mortality
from diffprice.numerics.checks import require
from diffprice.numerics.trees import pytree

HORIZON = 200  # Years. A whole-life contract stops here.


@pytree
@dataclass(frozen=True)
class Life:
    """A life of that age at issue, or an array of them. A select table needs the `duration` since selection."""

    mortality: Mortality
    age: ArrayLike
    duration: ArrayLike | None = None


@pytree
@dataclass(frozen=True)
class JointLife:
    """Two independent lives, as one that ends with the first death."""

    first: Life
    second: Life


@pytree
@dataclass(frozen=True)
class LastSurvivor:
    """Two independent lives, as one that ends with the second death."""

    first: Life
    second: Life


Lives: TypeAlias = Life | JointLife | LastSurvivor


@pytree
@dataclass(frozen=True, kw_only=True)
class LifeContract:
    """Benefits over `term` years that start after `deferral` years. Each number may be an array of policies.

    Attributes:
        on_death: Paid at the end of the period in which the life ends, within the term.
        on_survival: Paid at the end of the term to the living.
        annuity: Paid each year of the term to the living, in `per_year` parts.
        term: By default for life.
        deferral: Years before the term.
        premium_term: Years of premiums from issue, or 0 for a single premium. By default an annuity's premiums run
            through its deferral, and the others' to the end of the term.
        per_year: The periods in a year, for benefits and premiums.
        in_advance: Whether the annuity is paid at the start of each period, or at its end.
    """

    on_death: ArrayLike = 0.0
    on_survival: ArrayLike = 0.0
    annuity: ArrayLike = 0.0
    term: ArrayLike = math.inf
    deferral: ArrayLike = 0.0
    premium_term: ArrayLike | None = None
    per_year: int = field(default=1, metadata={"static": True})
    in_advance: bool = field(default=True, metadata={"static": True})

    @classmethod
    def endowment(cls, amount: ArrayLike, term: ArrayLike, **others: Any) -> Self:
        """The same amount on death within the term and on survival to its end."""
        return cls(on_death=amount, on_survival=amount, term=term, **others)


class Periods(NamedTuple):
    """A contract's dates, counted in periods from issue."""

    start: Array
    end: Array
    premiums: Array


class Due(NamedTuple):
    """What one period pays: to the living at its start, to those who die in it, and to the living at its end.

    `premium` is the part of a yearly premium, or of a single one, that is due at its start.
    """

    at_start: Array
    on_death: Array
    at_end: Array
    premium: Array


def members(lives: Lives) -> tuple[Life, ...]:
    """The one or two lives."""
    return (lives,) if isinstance(lives, Life) else (lives.first, lives.second)


def status(lives: Lives, alive: tuple[Array, ...]) -> Array:
    """The chance that the status holds, from those of its members."""
    if isinstance(lives, Life):
        return alive[0]
    return alive[0] * alive[1] if isinstance(lives, JointLife) else alive[0] + alive[1] * (1 - alive[0])


def cohort_of(life: Life) -> Any:
    """The part of survival that depends on the life alone."""
    age = jnp.asarray(life.age, float)
    return mortality.cohort(life.mortality, age, None if life.duration is None else jnp.full_like(age, life.duration))


def in_periods(years: ArrayLike, per_year: int) -> tuple[Array, Array]:
    """Years as a count of periods, and whether they are a whole number of them from 0."""
    exact = jnp.asarray(jax.lax.stop_gradient(years), float) * per_year
    count = jnp.round(exact)
    return count, (exact >= 0) & (jnp.isinf(exact) | (jnp.abs(exact - count) < 1e-6))


def periods_of(contract: LifeContract) -> tuple[Periods, Array]:
    """The dates, and as `require` for each policy. All of the contract's numbers have one shape."""
    if contract.per_year not in range(1, 366):
        raise InputError(f"per_year is {contract.per_year}. Use a whole number from 1 to 365.")
    (start, on_start), (length, on_end) = (in_periods(x, contract.per_year) for x in (contract.deferral, contract.term))
    end, on_premiums = start + length, on_end
    premiums = jnp.where(contract.annuity != 0, start, end)
    if contract.premium_term is not None:
        premiums, on_premiums = in_periods(contract.premium_term, contract.per_year)
    valid = require(
        on_start & on_end & on_premiums & (length > 0) & jnp.isfinite(start),
        f"Terms and deferrals must be whole numbers of periods, at {contract.per_year} a year, and the term above 0. "
        "Round them, or change per_year.",
    )
    valid *= require(premiums <= end, "Premiums cannot outlast the contract. Shorten premium_term.")
    valid *= require(jnp.isfinite(end) | (contract.on_survival == 0), "A payment on survival needs a term.")
    amounts = jnp.asarray(contract.on_death) + contract.on_survival + contract.annuity
    return Periods(start, end, premiums), valid * require(jnp.isfinite(amounts), "Every benefit must be finite.")


def due(contract: LifeContract, periods: Periods, period: Array) -> Due:
    """The payments of one period, counted from 0. The benefit on survival is apart, in `maturing`."""
    covered = jnp.where((period >= periods.start) & (period < periods.end), 1.0, 0.0)
    instalment = covered * contract.annuity / contract.per_year
    single = jnp.where((periods.premiums == 0) & (period == 0), 1.0, 0.0)
    return Due(
        instalment * float(contract.in_advance),
        covered * contract.on_death,
        instalment * float(not contract.in_advance),
        jnp.where(period < periods.premiums, 1 / contract.per_year, single),
    )


def maturing(contract: LifeContract, periods: Periods, period: Array) -> Array:
    """What the living get on survival at the start of a period."""
    return jnp.where(period == periods.end, contract.on_survival, 0.0)


def require_ages(lives: Lives) -> Array:
    """As `require`, for ages that the laws cover."""
    valid = jnp.ones(())
    for life in members(lives):
        first = getattr(life.mortality, "first_age", 0)
        age = jnp.asarray(life.age, float)
        valid = valid * require((age >= first) & (age <= HORIZON), f"Ages must be from {first} to {HORIZON}.")
    return valid

"""All that a simulated policy needs and that no path changes: its dates, fees and decrements, step by step.

The functions work element by element, on one policy or on a row of them, of either sex.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffprice.guarantees.annuities import Annuity, make_annuity
from diffprice.guarantees.closed_form import continuous_rates
from diffprice.guarantees.contracts import Contract, rule_names, traits
from diffprice.guarantees.dates import LAST_AGE
from diffprice.guarantees.decrements import InForce, decrement, everyone
from diffprice.models import lapse, mortality
from diffprice.models.assumptions import Assumptions, Compounding, MortalityBySex, all_funds
from diffprice.models.markets import model_for
from diffprice.numerics.elementary import exp
from diffprice.numerics.exponentials import integrate_exponential
from diffprice.numerics.precision import Precision

_ENGINE_COLUMNS = (
    *("is male", "age", "age lead", "exact duration", "policy year", "annuity years"),
    *("account_value", "fee", "manager_fee", "lapse_rate", "count", "maturity_benefit", "twin base", "twin rate"),
)
_ANY_AGE = 130.0  # What the other sex's law is asked about. Every table reaches it.


class Variant(NamedTuple):
    """What decides the arithmetic of a simulated step."""

    contract: Contract
    moneyness: tuple[float, ...]  # Those of dynamic lapse, if there is any.
    stepped: bool
    spread: bool  # Whether the account is in several funds.
    controlled: bool  # Whether the closed form values a twin of the policy, which the simulation then deducts.
    has_manager: bool = False  # Whether the fund manager's fees are wanted.
    precision: Precision = "float64"  # That of the arithmetic by policy and path.

    @property
    def jumps(self) -> bool:
        """Whether the flows may jump as a path moves."""
        return self.stepped or traits(self.contract).jumps

    @property
    def simulates_fees(self) -> bool:
        """False where the fees and the decrements are exactly the twin's."""
        return bool(self.moneyness) or traits(self.contract).moves_account or not self.controlled

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of a policy's numbers."""
        return tuple(dict.fromkeys((*_ENGINE_COLUMNS, *rule_names(self.contract))))

    def policies(self, numbers: Any, steps: Any) -> "Policies":
        """From an array whose last axis has those `columns`, and then the share of each fund."""
        columns = {name: numbers[..., place] for place, name in enumerate(self.columns)}
        return Policies(columns, steps, numbers[..., len(columns) :])


class Policies(NamedTuple):
    """One policy, or a row of them on the same dates."""

    columns: dict[str, Array]
    steps: Array  # The number that each has left.
    shares: Array  # [..., fund]


class Dates(NamedTuple):
    """By step."""

    time: Array
    span: Array
    anniversary: Array
    years: Array  # The anniversaries before this date.
    horizons: tuple[Any, Any]  # Those of the women's law and of the men's.


class Fixed(NamedTuple):
    """A policy's own figures on a date. After its maturity they are those of its last."""

    time: Array
    span: Array
    anniversary: Array
    matures: Array
    policy_year: Array
    kept: Array  # The share of the account that the fees have left.
    fee: Array  # The insurer's fee for this step, over the account at its end.
    manager_fee: Array
    twin_strike: Array


class Rates(NamedTuple):
    """What the mortality and the lapse assumptions say about a date."""

    survival: Array
    lapse_rate: Array
    surrender_charge: Array | None
    factors: tuple[Array, ...]


class Weights(NamedTuple):
    """What follows for a step. The first two are the twin's. All four count policies, and are 0 after maturity."""

    deaths: Array
    alive: Array
    all_deaths: Array  # As if nobody lapsed.
    all_alive: Array
    lapse_rate: Array
    surrender_charge: Array | None
    factors: tuple[Array, ...]


class Schedule(NamedTuple):
    """One policy's figures for all its steps."""

    policies: Policies
    fixed: Fixed
    weights: Weights
    annuity: Annuity | None


def tabulate_dates(laws: MortalityBySex, times: Array, anniversary: Array) -> Dates:
    """What all policies on these dates share."""
    horizons = mortality.horizon(laws.female, times), mortality.horizon(laws.male, times)
    return Dates(times, jnp.diff(times, prepend=0.0), anniversary, jnp.cumsum(anniversary) - anniversary, horizons)


def with_continuous_rates(compounding: Compounding, policies: Policies) -> Policies:
    """The policies as the functions below take them."""
    columns = dict(policies.columns)
    names = "rollup_rate", "fee", "manager_fee"
    columns["twin rate"] = continuous_rates(compounding, columns["twin rate"], columns["fee"], None)[0]
    columns |= zip(names, continuous_rates(compounding, *(columns[name] for name in names)), strict=True)  # type: ignore[arg-type]
    return policies._replace(columns=columns)


def cohorts_of(laws: MortalityBySex, policies: Policies) -> tuple[Any, Any]:
    """The policies under the women's law and under the men's."""
    columns = policies.columns

    def cohort(law: mortality.Mortality, applies: Array) -> Any:
        age = mortality.age_for(law, columns["age"], columns["age lead"])
        return mortality.cohort(
            law, jnp.where(applies, age, _ANY_AGE), jnp.where(applies, columns["exact duration"], -1.0)
        )

    return cohort(laws.female, columns["is male"] == 0), cohort(laws.male, columns["is male"] > 0)


def survival_at(laws: MortalityBySex, cohorts: tuple[Any, Any], horizons: tuple[Any, Any], policies: Policies) -> Array:
    """By each policy's own law."""
    one = jnp.ones_like(policies.columns["age"])
    female, male = (mortality.survivors(*own, one) for own in zip(vars(laws).values(), cohorts, horizons, strict=True))
    return jnp.where(policies.columns["is male"] > 0, male, female)


def fixed_at(policies: Policies, dates: Dates, index: Array) -> Fixed:
    """On the date at `index`."""
    columns, is_running = policies.columns, index < policies.steps

    def own(by_date: Array) -> Array:
        now, last = (by_date.at[place].get(mode="clip") for place in (index, policies.steps - 1))
        return jnp.where(is_running, now, last)

    time, span, anniversary, years = map(own, (dates.time, dates.span, dates.anniversary, dates.years))
    fee, charges = columns["fee"], columns["fee"] + columns["manager_fee"]
    accrual = integrate_exponential(charges, span)
    return Fixed(
        time=time,
        span=span,
        anniversary=anniversary,
        matures=jnp.where(index + 1 >= policies.steps, 1.0, 0.0),
        policy_year=columns["policy year"] + years,
        kept=exp(-charges * time),
        fee=fee * accrual,
        manager_fee=columns["manager_fee"] * accrual,
        twin_strike=columns["twin base"] * exp(columns["twin rate"] * time),
    )


def rates_at(survival: Array, behaviour: lapse.Lapse | None, policies: Policies, now: Fixed) -> Rates:
    """Surrenders fall on each anniversary before the last."""
    rate, charge = lapse.surrenders(behaviour, policies.columns["lapse_rate"], now.policy_year)
    factors = () if behaviour is None or behaviour.factors is None else jnp.asarray(behaviour.factors, float)
    by_policy = tuple(jnp.full_like(survival, factor) for factor in factors)
    return Rates(survival, rate * now.anniversary * (1 - now.matures), charge, by_policy)


def weigh(policies: Policies, index: Array, before: InForce, rates: Rates) -> tuple[InForce, Weights]:
    """The step at `index`, for a share of 1 in force today."""
    after, deaths = decrement(before, rates.survival, rates.lapse_rate)
    count = jnp.where(index < policies.steps, policies.columns["count"], 0.0)
    twins = count * before.staying
    weights = twins * deaths, twins * after.alive, count * deaths, count * after.alive
    return after, Weights(*weights, rates.lapse_rate, rates.surrender_charge, rates.factors)


def make_schedule(
    variant: Variant, assumptions: Assumptions, policy: Policies, times: Array, anniversary: Array
) -> Schedule:
    """One policy's whole schedule, for whoever follows it along paths of their own."""
    laws, policy = assumptions.mortality, with_continuous_rates(assumptions.policy_rates, policy)
    dates, cohorts = tabulate_dates(laws, times, anniversary), cohorts_of(laws, policy)

    def step(before: InForce, now: tuple[Array, Any]) -> tuple[InForce, tuple[Fixed, Weights]]:
        (index, horizons), fixed = now, fixed_at(policy, dates, now[0])
        rates = rates_at(survival_at(laws, cohorts, horizons, policy), assumptions.lapse, policy, fixed)
        after, weights = weigh(policy, index, before, rates)
        return after, (fixed, weights)

    places = jnp.arange(len(times), dtype=policy.steps.dtype)
    fixed, weights = lax.scan(step, everyone(jnp.ones(())), (places, dates.horizons))[1]
    if not traits(variant.contract).uses_annuity:
        return Schedule(policy, fixed, weights, None)
    model, start = model_for(*all_funds(assumptions).values()), jnp.zeros((), int)
    payments = fixed.time[-1] + jnp.arange(LAST_AGE + 1, dtype=float)
    later = tabulate_dates(laws, payments, jnp.ones_like(payments))
    survival = jax.vmap(lambda horizons: survival_at(laws, cohorts, horizons, policy), axis_size=len(payments))(
        later.horizons
    )
    bonds = model.bonds(model.bond_table(assumptions, payments), payments, start)
    annuity = make_annuity(survival, bonds, later.anniversary, start, policy.columns["annuity years"])
    return Schedule(policy, fixed, weights, annuity)

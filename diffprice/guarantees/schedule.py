"""All that a simulated policy needs and that no path changes: its dates, fees and decrements, step by step.

The functions work element by element, on one policy or on a row of them, of either sex.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffprice.guarantees.annuities import Annuity, make_annuities
from diffprice.guarantees.closed_form import continuous_growth, continuous_rates, rolled_up
from diffprice.guarantees.columns import FREQUENCIES
from diffprice.guarantees.contracts import traits
from diffprice.guarantees.dates import LAST_AGE
from diffprice.guarantees.decrements import InForce, cohort_of, decrement, either, everyone, horizon_of, survival_of
from diffprice.guarantees.variants import Policies, Variant
from diffprice.models import lapse
from diffprice.models.assumptions import Assumptions, Compounding, MortalityBySex, all_funds, lapses_of
from diffprice.models.markets import model_for
from diffprice.numerics.elementary import exp
from diffprice.numerics.exponentials import integrate_exponential

BETWEEN_DATES = 0.5
"""In the place of a number of months, this marks the end of a period that falls on no date of the policy."""


class Dates(NamedTuple):
    """By step."""

    time: Array
    span: Array
    months: Array  # Since the last anniversary, and so 0 on one.
    years: Array  # The anniversaries before this date.
    spans: tuple[Array, ...]  # For each of the `FREQUENCIES`, the time since the last date that it has.
    lapse_span: Array | None  # The time that this date's surrenders are for, unless they are yearly.
    horizons: tuple[Any, Any]  # Those of the women's law and of the men's.

    @property
    def anniversary(self) -> Array:
        """1 on one, and else 0."""
        return _is_due(self.months, 1)


class Fixed(NamedTuple):
    """A policy's own figures on a date, with None for those it lacks. After maturity they are those of its last."""

    time: Array
    span: Array  # As the rule counts it.
    anniversary: Array
    matures: Array
    policy_year: Array
    kept: Array  # The share of the account that the fees have left.
    fee: Array  # The insurer's fee for this step, over the account at its end.
    manager_fee: Array
    twin_strike: Array
    lapse_span: Array | None
    scheduled: Array | None  # 1 on the contract's own dates.
    rebalances: Array | None
    premium: Array | None  # Before any load.
    expense: Array | None  # For each policy in force at the step's start.

    @property
    def surrenders(self) -> Array:
        """1 on a date that has them."""
        is_due = self.anniversary if self.lapse_span is None else jnp.where(self.lapse_span > 0, 1.0, 0.0)
        return is_due * (1 - self.matures)


class Rates(NamedTuple):
    """What the mortality and the lapse assumptions say about a date."""

    survival: tuple[Array, ...]  # By life.
    lapse_rate: Array  # The share that surrenders on this date.
    surrender_charge: Array | None
    factors: tuple[Array, ...]
    yearly_lapse_rate: Array | None  # Where dynamic lapse acts on a part of a year.


class Weights(NamedTuple):
    """What follows for a step. The first two are the twin's. All four count policies, and are 0 after maturity."""

    deaths: Array
    alive: Array
    all_deaths: Array  # As if nobody lapsed.
    all_alive: Array
    lapse_rate: Array
    surrender_charge: Array | None
    factors: tuple[Array, ...]
    yearly_lapse_rate: Array | None
    alone: tuple[Array, ...]  # For an annuity on two lives, the share of the policies in which only that one is left.


class Schedule(NamedTuple):
    """One policy's figures for all its steps."""

    policies: Policies
    fixed: Fixed
    weights: Weights
    annuities: tuple[Annuity, ...]


def _is_due(months: Array, per_year: Array | int) -> Array:
    return jnp.where(months % (12 / per_year) == 0, 1.0, 0.0)


def tabulate_dates(assumptions: Assumptions, times: Array, months: Array) -> Dates:
    """What all policies on these dates share."""

    def since(is_due: Array) -> Array:
        return times - jnp.append(0.0, lax.cummax(times * is_due)[:-1])

    anniversary, lapse_span = _is_due(months, 1), None
    if assumptions.steps_per_year > 1:
        is_due = jnp.where(months == BETWEEN_DATES, 1.0, _is_due(months, assumptions.steps_per_year))
        lapse_span = since(is_due) * is_due
    return Dates(
        time=times,
        span=jnp.diff(times, prepend=0.0),
        months=months,
        years=jnp.cumsum(anniversary) - anniversary,
        spans=tuple(since(_is_due(months, per_year)) for per_year in FREQUENCIES),
        lapse_span=lapse_span,
        horizons=horizon_of(assumptions.mortality, times),
    )


def with_continuous_rates(compounding: Compounding, policies: Policies) -> Policies:
    """The policies as the functions below take them."""
    columns = dict(policies.columns)
    names = "rollup_rate", "fee", "manager_fee"
    columns |= zip(names, continuous_rates(compounding, *(columns[name] for name in names)), strict=True)  # type: ignore[arg-type]
    for name in ("twin rate", "expense_inflation"):
        if name in columns:
            columns[name] = continuous_growth(compounding, columns[name])
    return policies._replace(columns=columns)


def cohorts_of(laws: MortalityBySex, policies: Policies) -> tuple[Any, ...]:
    """By life."""
    return tuple(cohort_of(laws, life) for life in policies.lives)


def survival_at(laws: MortalityBySex, cohorts: tuple[Any, ...], horizons: Any, policies: Policies) -> tuple[Array, ...]:
    """By life."""
    return tuple(survival_of(laws, own, horizons, life) for own, life in zip(cohorts, policies.lives, strict=True))


def fixed_at(variant: Variant, policies: Policies, dates: Dates, index: Array) -> Fixed:
    """On the date at `index`."""
    columns, is_running = policies.columns, index < policies.steps

    def own(by_date: Array) -> Array:
        now, last = (by_date.at[place].get(mode="clip") for place in (index, policies.steps - 1))
        return jnp.where(is_running, now, last)

    time, span, months = own(dates.time), own(dates.span), own(dates.months)
    fee, charges = columns["fee"], columns["fee"] + columns["manager_fee"]
    accrual, matures = integrate_exponential(charges, span), jnp.where(index + 1 >= policies.steps, 1.0, 0.0)
    premium = expense = None
    if variant.has_premiums:
        instalment = columns["regular_premium"] / columns["premiums a year"]
        is_due = _is_due(months, columns["premiums a year"]) * (1 - matures)
        premium = jnp.where(time < columns["premium end"], instalment * is_due, 0.0)
    if variant.has_expenses:
        expense = columns["expense"] * span * exp(columns["expense_inflation"] * time)
    if variant.finer and not variant.contract.any_date:
        span = jnp.select([columns["own steps"] == each for each in FREQUENCIES], [own(each) for each in dates.spans])
    twin_growth = rolled_up(columns["twin base"], columns["twin rate"], time, *variant.twin_limits(policies))
    return Fixed(
        time=time,
        span=span,
        anniversary=own(dates.anniversary),
        matures=matures,
        policy_year=columns["policy year"] + own(dates.years),
        kept=exp(-charges * time),
        fee=fee * accrual,
        manager_fee=columns["manager_fee"] * accrual,
        twin_strike=columns["twin base"] * exp(twin_growth),
        lapse_span=None if dates.lapse_span is None else own(dates.lapse_span),
        scheduled=_is_due(months, columns["own steps"]) if variant.finer else None,
        rebalances=_is_due(months, 12) if variant.rebalanced else None,
        premium=premium,
        expense=expense,
    )


def rates_at(
    variant: Variant, survival: tuple[Array, ...], behaviour: lapse.Lapse | None, policies: Policies, now: Fixed
) -> Rates:
    """From the `combined` lapse tables. Surrenders fall on each of their dates before the last."""
    product = policies.columns["product"]
    yearly, charge = lapse.surrenders(behaviour, policies.columns["lapse_rate"], now.policy_year, product)
    factors = lapse.factors_of(behaviour, len(variant.moneyness), product)
    if now.lapse_span is None:
        return Rates(survival, yearly * now.surrenders, charge, factors, None)
    rate = lapse.share_in(now.lapse_span, yearly) * now.surrenders
    return Rates(survival, rate, charge, factors, yearly if factors else None)


def in_force_today(variant: Variant, policies: Policies) -> InForce:
    """A share of 1."""
    today, columns = everyone(jnp.ones_like(policies.columns["count"])), policies.columns
    return today._replace(lives=(columns["first alive"], columns["second alive"])) if variant.two_lives else today


def weigh(variant: Variant, policies: Policies, index: Array, before: InForce, rates: Rates) -> tuple[InForce, Weights]:
    """The step at `index`, for a share of 1 in force today. A policy on two lives ends with the second death."""
    survival, lives, alone = rates.survival[0], tuple[Array, ...](), tuple[Array, ...]()
    if variant.two_lives:
        today = in_force_today(variant, policies).lives
        by_law = (start * own for start, own in zip(today, rates.survival, strict=True))
        lives = first, second = tuple(
            jnp.where(now > old, old, now) for now, old in zip(by_law, before.lives, strict=True)
        )
        survival = either(*lives) / jnp.maximum(either(*today), 1e-100)
        if traits(variant.contract).uses_annuity:
            left = jnp.maximum(either(*lives), 1e-100)
            alone = first * (1 - second) / left, second * (1 - first) / left
    after, deaths = decrement(before, survival, rates.lapse_rate)
    count = jnp.where(index < policies.steps, policies.columns["count"], 0.0)
    twins = count * before.staying
    return after._replace(lives=lives), Weights(
        deaths=twins * deaths,
        alive=twins * after.alive,
        all_deaths=count * deaths,
        all_alive=count * after.alive,
        lapse_rate=rates.lapse_rate,
        surrender_charge=rates.surrender_charge,
        factors=rates.factors,
        yearly_lapse_rate=rates.yearly_lapse_rate,
        alone=alone,
    )


def make_schedule(
    variant: Variant, assumptions: Assumptions, policy: Policies, times: Array, months: Array
) -> Schedule:
    """One policy's whole schedule, for whoever follows it along paths of their own."""
    laws, policy = assumptions.mortality, with_continuous_rates(assumptions.policy_rates, policy)
    dates, cohorts = tabulate_dates(assumptions, times, months), cohorts_of(laws, policy)
    behaviour = lapse.combined(lapses_of(assumptions))

    def step(before: InForce, now: tuple[Array, Any]) -> tuple[InForce, tuple[Fixed, Weights]]:
        (index, horizons), fixed = now, fixed_at(variant, policy, dates, now[0])
        rates = rates_at(variant, survival_at(laws, cohorts, horizons, policy), behaviour, policy, fixed)
        after, weights = weigh(variant, policy, index, before, rates)
        return after, (fixed, weights)

    places = jnp.arange(len(times), dtype=policy.steps.dtype)
    fixed, weights = lax.scan(step, in_force_today(variant, policy), (places, dates.horizons))[1]
    if not traits(variant.contract).uses_annuity:
        return Schedule(policy, fixed, weights, ())
    model, start = model_for(*all_funds(assumptions).values()), jnp.zeros((), int)
    payments = fixed.time[-1] + jnp.arange(LAST_AGE + 1, dtype=float)
    survival = jax.vmap(lambda horizons: survival_at(laws, cohorts, horizons, policy), axis_size=len(payments))(
        horizon_of(laws, payments)
    )
    bonds = model.bonds(model.bond_table(assumptions, payments), payments, start)
    annuities = make_annuities(survival, bonds, jnp.ones_like(payments), start, policy.columns["annuity years"])
    return Schedule(policy, fixed, weights, annuities)

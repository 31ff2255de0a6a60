"""All that a simulated policy needs and that no path changes: its dates, fees and decrements, step by step."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffprice.guarantees.closed_form import continuous_rates
from diffprice.guarantees.contracts import Contract, traits
from diffprice.models import hull_white, lapse, mortality
from diffprice.models.assumptions import Assumptions, Sex
from diffprice.numerics.elementary import exp
from diffprice.numerics.exponentials import integrate_exponential
from diffprice.numerics.precision import Precision

ENGINE_COLUMNS = (
    *("age", "age lead", "exact duration", "policy year", "annuity years"),
    *("account_value", "fee", "manager_fee", "lapse_rate", "count"),
)
"""The columns that a schedule is made from, beside the contract's."""
_ANNUITY_YEARS = 96


class Product(NamedTuple):
    """What decides a simulation's program."""

    contract: Contract
    moneyness: tuple[float, ...]  # Those of dynamic lapse, if there is any.
    stepped: bool
    spread: bool  # Whether the account is in several funds.
    controlled: bool  # Whether the closed form values a twin of the policy, which the simulation then deducts.
    precision: Precision = "float64"  # That of the arithmetic by policy and path.
    width: int = 1  # The number of policies that take each step together.

    @property
    def jumps(self) -> bool:
        """Whether the flows may jump as a path moves."""
        return self.stepped or traits(self.contract).jumps

    @property
    def simulates_fees(self) -> bool:
        """False where the fees and the decrements are exactly the twin's."""
        return bool(self.moneyness) or traits(self.contract).moves_account or not self.controlled


class Policies(NamedTuple):
    """A few policies on the same dates. `columns` has those of `Terms` and the contract's."""

    columns: dict[str, Array]
    twin: tuple[Array, Array, Array]  # Its guarantee base, roll-up rate and maturity benefit.
    steps: Array  # The number that each has left, or 0 in an empty place.
    shares: Array  # [policy, fund]


class Fixed(NamedTuple):
    """By step."""

    time: Array
    span: Array
    anniversary: Array
    matures: Array
    policy_year: Array
    kept: Array  # The share of the account that the fees have left.
    fee: Array  # The insurer's fee for this step, over the account at its end.
    manager_fee: Array
    twin_strike: Array


class Weights(NamedTuple):
    """By step, what the mortality and the lapse assumptions decide. The first two are the twin's, times `count`."""

    deaths: Array
    alive: Array
    # The rest are there only where the fees are simulated.
    all_deaths: Array | None = None  # As if nobody lapsed.
    all_alive: Array | None = None
    lapse_rate: Array | None = None
    surrender_charge: Array | None = None
    factors: tuple[Array, ...] = ()


class Annuity(NamedTuple):
    """The life annuity at maturity is Σ value · exp(-duration · x), over its payments."""

    values: Array
    durations: Array


class Schedule(NamedTuple):
    """The leaves have the policies on their first axis."""

    policies: Policies
    fixed: Fixed
    weights: Weights
    annuity: Annuity | None


def make_schedule(
    simulates_fees: bool,
    uses_annuity: bool,
    assumptions: Assumptions,
    policies: Policies,
    times: Array,
    anniversary: Array,
) -> Schedule:
    """The schedule of policies whose mortality is `assumptions.mortality.female`: see `for_sex`."""
    law, behaviour = assumptions.mortality.female, assumptions.lapse
    horizon, span = mortality.horizon(law, times), jnp.diff(times, prepend=0.0)

    def one(policy: Policies) -> Schedule:
        columns, (twin_base, twin_rate, _) = policy.columns, policy.twin
        rates = columns["rollup_rate"], columns["fee"], columns["manager_fee"]
        rollup_rate, fee, manager_fee = continuous_rates(assumptions.policy_rates, *rates)
        twin_rate = continuous_rates(assumptions.policy_rates, twin_rate, fee, None)[0]
        assert manager_fee is not None
        matures = jnp.where(jnp.arange(1, len(times) + 1, dtype=policy.steps.dtype) == policy.steps, 1.0, 0.0)
        year = columns["policy year"] + jnp.cumsum(anniversary) - anniversary
        accrual = integrate_exponential(fee + manager_fee, span)
        kept, strike = exp(-(fee + manager_fee) * times), twin_base * exp(twin_rate * times)
        fixed = Fixed(times, span, anniversary, matures, year, kept, fee * accrual, manager_fee * accrual, strike)

        lives = mortality.cohort(
            law, mortality.age_for(law, columns["age"], columns["age lead"]), columns["exact duration"]
        )
        rate, charge = lapse.surrenders(behaviour, columns["lapse_rate"], year)
        rate = rate * anniversary * (1 - matures)

        def decrement(
            before: tuple[Array, Array], now: tuple[Array, Array]
        ) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
            alive = mortality.survivors(law, lives, now[0], before[0])
            return (alive, before[1] * (1 - now[1])), (before[0] - alive, alive, before[1])

        deaths, alive, staying = lax.scan(decrement, (jnp.ones(()), columns["count"]), (horizon, rate))[1]
        weights = Weights(staying * deaths, staying * alive)
        if simulates_fees:
            factors = () if behaviour is None or behaviour.factors is None else jnp.asarray(behaviour.factors, float)
            weights = weights._replace(
                all_deaths=columns["count"] * deaths,
                all_alive=columns["count"] * alive,
                lapse_rate=rate,
                surrender_charge=charge,
                factors=tuple(jnp.full_like(times, factor) for factor in factors),
            )
        term = times[policy.steps - 1]
        annuity = _annuity(assumptions, lives, term, columns["annuity years"]) if uses_annuity else None
        return Schedule(policy._replace(columns=columns | {"rollup_rate": rollup_rate}), fixed, weights, annuity)

    return jax.vmap(one)(policies)


def for_sex(assumptions: Assumptions, sex: Sex) -> Assumptions:
    """The assumptions with one sex's mortality in the first place, so that both sexes share a program."""
    law = assumptions.mortality.female if sex == "F" else assumptions.mortality.male
    return dataclasses.replace(assumptions, mortality=type(assumptions.mortality)(law))


def _annuity(assumptions: Assumptions, lives: Any, term: Array, last: Array) -> Annuity:
    law, model, curve = assumptions.mortality.female, assumptions.hull_white, assumptions.discount_curve()
    years = jnp.arange(_ANNUITY_YEARS, dtype=float)
    alive = mortality.survival_curve(law, lives, term + years)
    paid = jnp.where(years <= jnp.maximum(last, 0.0), alive / jnp.maximum(alive[0], 1e-100), 0.0)
    mean_rate = curve.forward_rate(term) + hull_white.rate_covariance(model, term)
    bonds = hull_white.hull_white_bond_price(curve, model, term, term + years, mean_rate)
    return Annuity(paid * bonds, hull_white.duration(model, years))

"""The closed form for `premium` and `rollup` guarantees: a put at each anniversary, weighted by those who claim it.

Everything here works element by element. The same code values one policy on scalars and a chunk of a book on arrays.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffprice.guarantees.results import FairFee, Valuation
from diffprice.models import mortality
from diffprice.models.assumptions import Basis
from diffprice.models.black_scholes import log_ratio, precision, standardised_put
from diffprice.models.hybrid import hybrid_deviation
from diffprice.numerics.elementary import exp
from diffprice.numerics.loops import Loop, take
from diffprice.numerics.roots import find_root
from diffprice.numerics.trees import add

LONGEST_TERM = 150
_HIGHEST_FAIR_FEE = 0.99


class Terms(NamedTuple):
    """A policy's numbers as floats. `death_benefit` is 1 or 0."""

    age: Array
    account_value: Array
    guarantee_base: Array
    rollup_rate: Array
    fee: Array
    lapse_rate: Array
    death_benefit: Array
    count: Array  # type: ignore[assignment]  # Hides `tuple.count`.


class Anniversary(NamedTuple):
    """What all policies of one sex share on a date. A table of them has the anniversaries on its last axis."""

    time: Array
    log_discount: Array
    deviation: Array
    precision: Array
    horizon: Any


class InForce(NamedTuple):
    """The share of lives not yet dead, and the number of policies that would be in force if nobody died."""

    alive: Array
    staying: Array


class Flows(NamedTuple):
    """Present values of the insurer's payments and income."""

    guarantee_cost: Array
    fee_income: Array

    @property
    def net_liability(self) -> Array:
        """Payments less income."""
        return self.guarantee_cost - self.fee_income


def tabulate(basis: Basis, times: ArrayLike) -> Anniversary:
    """The market and the mortality at `times`."""
    times = jnp.asarray(times)
    deviation = hybrid_deviation(basis.hull_white, basis.equity, times)
    horizon = mortality.horizon(basis.mortality, times)
    return Anniversary(times, basis.curve.log_discount_factor(times), deviation, precision(deviation), horizon)


def policy_year(
    basis: Basis, terms: Terms, cohort: Any, before: InForce, date: Anniversary, matures: Array
) -> tuple[InForce, Flows]:
    """The year that ends at `date`: who is left after it, and the flows of those who die, lapse or mature in it."""
    rollup_rate, fee = terms.rollup_rate, terms.fee
    if basis.policy_rates == "annual":
        rollup_rate, fee = jnp.log1p(rollup_rate), -jnp.log1p(-fee)

    # Present values of the account and of the guaranteed amount.
    account_growth, guarantee_growth = -fee * date.time, rollup_rate * date.time + date.log_discount
    account = terms.account_value * exp(account_growth)
    guaranteed = terms.guarantee_base * exp(guarantee_growth)
    moneyness = log_ratio(terms.account_value, terms.guarantee_base) + account_growth - guarantee_growth
    top_up = standardised_put(account, guaranteed, date.deviation, moneyness * date.precision)

    alive = mortality.survivors(basis.mortality, cohort, date.horizon, before.alive)
    deaths = before.alive - alive
    exit_rate = jnp.where(matures, 1.0, terms.lapse_rate)
    claims = before.staying * (deaths * terms.death_benefit + jnp.where(matures, alive, 0.0))
    exits = before.staying * (deaths + alive * exit_rate)

    # Whoever leaves now has paid, in fees, all that the account has lost in present value since today.
    flows = Flows(claims * top_up, exits * (terms.account_value - account))
    return InForce(alive, before.staying * (1 - exit_rate)), flows


def in_force_today(terms: Terms) -> InForce:
    """Everyone."""
    return InForce(jnp.ones_like(terms.count), terms.count)


def project(basis: Basis, terms: Terms, years: Array, dates: Anniversary, loop: Loop) -> Flows:
    """The flows of a policy with `years` anniversaries left, summed."""
    cohort = mortality.cohort(basis.mortality, terms.age)

    def add_year(index: Array, state: tuple[InForce, Flows]) -> tuple[InForce, Flows]:
        in_force, flows = policy_year(basis, terms, cohort, state[0], take(dates, index, -1), years == index + 1)
        return in_force, add(state[1], flows)

    nothing = jnp.zeros_like(terms.count)
    return loop(add_year, (in_force_today(terms), Flows(nothing, nothing)), years.max(), dates.time.shape[-1])[1]


def valuation(terms: Terms, flows: Flows) -> Valuation:
    """The reported results of a policy with these flows."""
    net_liability = flows.net_liability
    return Valuation(terms.count * terms.account_value + net_liability, *flows, net_liability)


def solve_fair_fee(basis: Basis, terms: Terms, years: Array, dates: Anniversary, loop: Loop) -> FairFee:
    """The fee at which `project` balances. The insurer's surplus rises with the fee, so there is at most one."""
    zero = jnp.zeros_like(terms.fee)

    def surplus(fee: Array) -> Array:
        return -project(basis, terms._replace(fee=fee, count=zero + 1), years, dates, loop).net_liability

    root = find_root(surplus, zero, zero + _HIGHEST_FAIR_FEE, zero)
    return FairFee(jnp.where(root.found, root.value, jnp.inf), root.found)

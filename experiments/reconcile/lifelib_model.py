"""One of lifelib's model points month by month in NumPy, with a switch for each way in which we differ."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from experiments.reconcile.bridge import Numbers


@dataclass(frozen=True)
class Rules:
    """Each default is lifelib's."""

    has_own_discounting: bool = True
    charges_for_insurance: bool = True
    settles_early: bool = True
    has_lapse_formula: bool = True


class Point(NamedTuple):
    """One policy. Each array has an entry for each month that is left, and the discount factors one more.

    Attributes:
        account: Today, before the premium.
        sum_assured: The guaranteed amount.
        pays_at_maturity: Whether it is guaranteed then, as well as on death.
        fee: A year.
        load: The insurer's share of each premium.
        insurance: The cost of insurance, over the expected claim.
        volatility: The fund's.
        premiums: At the start of the month.
        death_rates: A year.
        lapse_rates: Likewise, before any dynamic factor.
        charges: On surrender.
        discount: lifelib's factors.
        fund_discount: Those of the rates that the fund earns.
        lapse_formula: lifelib's lapse rate, from the base rate and the sum assured over the account.
        lapse_table: The same by our table of factors.
    """

    account: float
    sum_assured: float
    pays_at_maturity: bool
    fee: float
    load: float
    insurance: float
    volatility: float
    premiums: Numbers
    death_rates: Numbers
    lapse_rates: Numbers
    charges: Numbers
    discount: Numbers
    fund_discount: Numbers
    lapse_formula: Callable[[float, Numbers], Numbers | float] = lambda rate, ratio: rate
    lapse_table: Callable[[float, Numbers], Numbers | float] = lambda rate, ratio: rate


class Figures(NamedTuple):
    """Present values by path. The income has the fees, the surrender charges, and the loads after today's."""

    guarantee_cost: Numbers
    fee_income: Numbers


def project(point: Point, growth: Iterable[Numbers], rules: Rules) -> Figures:
    """`growth` has the fund's factors by month, and then by path."""
    discount = point.discount if rules.has_own_discounting else point.fund_discount
    lapse = point.lapse_formula if rules.has_lapse_formula else point.lapse_table
    account, in_force, cost, income = np.full(1, point.account), np.ones(1), np.zeros(1), np.zeros(1)
    for month, (premium, factor) in enumerate(zip(point.premiums, growth, strict=False)):
        dying = 1 - (1 - point.death_rates[month]) ** (1 / 12)
        account = account + premium * (1 - point.load)
        fee = account * (point.fee / 12 if rules.settles_early else -np.expm1(-point.fee / 12))
        insurance = rules.charges_for_insurance * point.insurance * dying * np.maximum(point.sum_assured - account, 0)
        income = income + discount[month] * in_force * (fee + premium * point.load * (month > 0))
        invested = account - fee - insurance
        account = invested * factor
        settled = (invested + account) / 2 if rules.settles_early else account
        worth = in_force * discount[month if rules.settles_early else month + 1]
        lapsing = 1 - (1 - lapse(point.lapse_rates[month], point.sum_assured / settled)) ** (1 / 12)
        lapsing = lapsing * (rules.settles_early or month < len(point.premiums) - 1)
        cost = cost + worth * dying * np.maximum(point.sum_assured - settled, 0)
        income = income + worth * (1 - dying) * lapsing * point.charges[month] * settled
        in_force = in_force * (1 - dying) * (1 - lapsing)
    at_maturity = point.pays_at_maturity * in_force * np.maximum(point.sum_assured - account, 0)
    return Figures(cost + discount[-1] * at_maturity, income)


def antithetic_growth(point: Point, paths: int, seed: int) -> Iterator[Numbers]:
    """The fund's factors, one month at a time."""
    random, spread = np.random.default_rng(seed), point.volatility / np.sqrt(12)
    for mean in point.fund_discount[:-1] / point.fund_discount[1:]:
        shocks = spread * random.standard_normal(paths // 2)
        yield mean * np.exp(np.append(shocks, -shocks) - spread**2 / 2)

"""Gan and Valdez's 19 products month by month in NumPy, with a switch for each way in which we differ."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from experiments.reconcile.bridge import Numbers

HORIZON = 360
ANNUITY_RATE = 0.05


@dataclass(frozen=True)
class Rules:
    """Each default is theirs."""

    omits_death_benefits: bool = True
    overpays_withdrawals: bool = True
    is_late: bool = True
    has_yearly_fees: bool = True
    annuities_by_forwards: bool = True
    has_growing_withdrawals: bool = True
    rolls_up_yearly: bool = True
    rebalances_mixes: bool = True
    ends_at_horizon: bool = True


class Market(NamedTuple):
    """What all policies share.

    Attributes:
        growth: The indices' factors, by month, index and path.
        forwards: The continuous rate of each month. The last holds for ever.
        mixes: The shares of the indices, by fund.
        death_probabilities: By sex, and then by age from 0.
    """

    growth: Numbers
    forwards: Numbers
    mixes: Numbers
    death_probabilities: dict[str, Numbers]

    def forward(self, months: NDArray[np.int64]) -> Numbers:
        """The rate of each of these months."""
        return self.forwards[np.minimum(months, len(self.forwards) - 1)]

    def discount(self, months: int) -> Numbers:
        """The factors for today and so many months' ends."""
        return np.exp(-np.append(0, self.forward(np.arange(months)).cumsum()) / 12)


def net_liabilities(policies: pl.DataFrame, market: Market, rules: Rules) -> Numbers:
    """By policy and path, for policies of one product, with the months `age`, `left` and `first_term`."""
    product = policies["productType"][0]
    living = product[2:] if product[2:] in ("AB", "IB", "MB", "WB") else product[:2]
    rolls_up, steps_up = product.endswith("RU"), not product.endswith(("RP", "RU"))
    is_level = living == "WB" and not rules.has_growing_withdrawals
    pays_deaths = product.startswith("DB") and not (rules.omits_death_benefits and product in ("DBRU", "DBSU"))

    def column(name: str) -> Numbers:
        return policies[name].to_numpy()[:, None]

    first, term = column("left") + rules.is_late, column("first_term")
    last = first if living != "AB" else np.full_like(first, HORIZON) if rules.ends_at_horizon else first + term
    months, fee, rate = int(last.max()), column("baseFee") + column("riderFee"), column("rollUpRate") * rolls_up
    alive, discount = _survival(policies, market, months + 12 * 120), market.discount(months)
    conversion = _conversion(policies, market, rules, alive) if living == "IB" else 1.0
    holdings, prices, manager_fee = _holdings(policies, market, rules, months)
    scale = np.ones((len(policies), prices.shape[2]))
    base, balance, in_force, total = column("gbAmt") * scale, column("gmwbBalance") * scale, scale.copy(), 0 * scale

    for month in range(rules.is_late, months + 1):
        basket = holdings @ prices[month] * np.exp(-manager_fee * month / 12)
        account, runs, ends = scale * basket, month <= last, month == last
        is_anniversary = runs & ((month - first) % 12 == 0)
        at_start, at_end = alive[:, [max(month - 1, 0)]], alive[:, [month]]
        if rules.has_yearly_fees:
            income = at_end * is_anniversary * column("riderFee") * account
            account = account * (1 - fee * is_anniversary)
        else:
            kept = np.exp(-fee / 12 * (month > 0))
            income = at_start * (1 - kept) * column("riderFee") / fee * account
            account = account * kept
        grows = is_anniversary & (month == 0 or not is_level)
        base = base * (1 + rate * grows)
        insured = base if rules.rolls_up_yearly else base * (1 + rate) ** ((month - first) % 12 / 12)
        if steps_up:
            base = np.maximum(base, account * grows)

        if living == "WB":
            drawn = np.minimum(column("wbWithdrawalRate") * base, balance) * is_anniversary
            if is_level and month == 0:
                drawn = np.minimum(drawn, account)
            insured, before, balance, account = balance, account, balance - drawn, np.maximum(account - drawn, 0)
            compared = account if rules.overpays_withdrawals else before
            benefit = np.maximum(drawn + balance * ends - compared, 0)
            if is_level and rolls_up and month == 0:
                base = base * _mean_growth(balance / (column("wbWithdrawalRate") * base), rate, np.ceil(first / 12))
        else:
            due = ends | (runs & (month >= first) & ((month - first) % term == 0))
            benefit, compared = np.maximum(base * conversion - account, 0) * (due & (living != "DB")), account
        on_death = np.maximum(insured - compared, 0) * pays_deaths
        total += discount[month] * runs * in_force * ((at_start - at_end) * on_death + at_end * benefit - income)
        if living == "AB":
            account = account + benefit
            base = np.maximum(base, account * due)
        if is_level:
            in_force = in_force * (balance > 1e-9 * base)
        scale = account / np.where(basket > 0, basket, 1)
    return total


def _mean_growth(multiple: Numbers, rate: Numbers, years_left: Numbers) -> Numbers:
    """The mean of the growing withdrawals that a balance pays for, both as multiples of the last one."""
    years = np.clip(np.log1p(multiple * rate / (1 + rate)) / np.log1p(rate), 1, years_left)
    return (1 + rate) * ((1 + rate) ** years - 1) / (rate * years)


def _survival(policies: pl.DataFrame, market: Market, months: int) -> Numbers:
    """By policy and month, with deaths spread evenly over each year of age."""
    rows = []
    for sex, age in policies.select("gender", "age").iter_rows():
        lives = np.append(1, np.cumprod(1 - market.death_probabilities[sex]))
        monthly = np.interp((age + np.arange(months + 1)) / 12, np.arange(len(lives)), lives)
        rows.append(monthly / monthly[0])
    return np.array(rows)


def _conversion(policies: pl.DataFrame, market: Market, rules: Rules, alive: Numbers) -> Numbers:
    """The market's price of the annuity at maturity, over the guaranteed price."""
    years, ratios = np.arange(100), []
    for left, lives in zip(policies["left"], alive, strict=True):
        months = left + 12 * years
        discount = market.discount(months[-1])[months]
        factors = np.exp(-years * market.forward(months)) if rules.annuities_by_forwards else discount / discount[0]
        payments = lives[months + rules.is_late]
        ratios.append(payments @ factors / (payments @ np.exp(-ANNUITY_RATE * years)))
    return np.array(ratios)[:, None]


def _holdings(policies: pl.DataFrame, market: Market, rules: Rules, months: int) -> tuple[Numbers, Numbers, Numbers]:
    """The amounts by policy and asset, the prices by month, asset and path, and any fee that is not in those."""
    amounts, fees = (policies.select(f"^{name}.*$").to_numpy() for name in ("FundValue", "FundFee"))
    growth, manager_fee = market.growth[:months], np.zeros((len(policies), 1))
    if rules.rebalances_mixes:
        growth = market.mixes @ growth * (1 - fees[0, :, None] / 12)
    else:
        amounts, manager_fee = amounts @ market.mixes, np.average(fees, 1, amounts + 1e-12, keepdims=True)
    return amounts, np.concatenate([np.ones_like(growth[:1]), growth.cumprod(0)]), manager_fee

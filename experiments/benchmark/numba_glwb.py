"""A careful simulation of lifelong withdrawals without JAX, with their fees, lapses, deaths and step-ups."""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

import diffprice as dp
from diffprice.guarantees.dates import LAST_AGE
from experiments.benchmark.numba_paths import BLOCK, Cycle, Market, by_anniversary, fill_block, kernel


class _Policies(NamedTuple):
    years: np.ndarray
    account: np.ndarray
    base: np.ndarray
    withdrawal_rate: np.ndarray
    fee: np.ndarray
    lapse_rate: np.ndarray
    lives: np.ndarray
    steps_up: np.ndarray
    death_benefit: np.ndarray
    alive: np.ndarray  # [policy, year]


def prepare(policies: pl.DataFrame, assumptions: dp.Assumptions) -> list[Cycle]:
    """The cycles of a book of `glwb` policies that withdraw yearly from now on, with `step_up_years` of 0 or 1."""
    years = pl.col("term").round(9).ceil() + (LAST_AGE - pl.col("age") - pl.col("term")).round(9).floor()
    names = "account_value", "guarantee_base", "withdrawal_rate", "fee", "lapse_rate", "count", "step_up_years"
    cycles = []
    for market, group, alive in by_anniversary(policies, years, assumptions):
        numbers = (np.array(column, float) for column in (*group.select(names), group["death_benefit"] == "yes"))
        cycles.append(Cycle(_simulate, market, _Policies._make((np.array(group["years"]), *numbers, alive))))
    return cycles


@kernel
def _simulate(normals: np.ndarray, market: Market, policies: _Policies) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    blocks, half, years = len(normals), BLOCK // 2, policies.years
    costs, fees, by_pair = np.zeros(len(years)), np.zeros(len(years)), np.zeros((blocks, half))
    deflator, growth = np.empty((years.max(), BLOCK)), np.empty((years.max(), BLOCK))
    account, yearly, on_death, staying = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    for block in range(blocks):
        fill_block(normals[block], market, deflator, growth)
        for k in range(len(growth) - 1, 0, -1):
            growth[k] /= growth[k - 1]
        total = np.zeros(BLOCK)
        for i in range(len(years)):
            rate, lapse_rate, base = policies.withdrawal_rate[i], policies.lapse_rate[i], policies.base[i]
            account[:], yearly[:], staying[:] = policies.account[i], base * rate, policies.lives[i]
            on_death[:] = base * policies.death_benefit[i]
            step_up, before, cost, income = rate * policies.steps_up[i], 1.0, 0.0, 0.0
            for k in range(years[i]):
                kept, alive = math.exp(-policies.fee[i] * market.span[k]), policies.alive[i, k]
                deaths, charge, change, discount = before - alive, before * (1 / kept - 1), growth[k], deflator[k]
                for p in range(BLOCK):
                    worth, due, weight = account[p] * kept * change[p], yearly[p], staying[p] * discount[p]
                    left = max(worth - due, 0.0)
                    paid = weight * (deaths * max(on_death[p] - worth, 0.0) + alive * (left - (worth - due)))
                    taken = weight * charge * worth
                    cost, income = cost + paid, income + taken
                    total[p] += paid - taken
                    # Surrenders fade out over the account's last year's worth.
                    staying[p] *= 1 - lapse_rate * left / max(left, due)
                    account[p], yearly[p], on_death[p] = left, max(due, left * step_up), on_death[p] - due
                before = alive
            costs[i] += cost / (blocks * BLOCK)
            fees[i] += income / (blocks * BLOCK)
        by_pair[block] = (total[:half] + total[half:]) / 2
    return costs, fees, by_pair.ravel()

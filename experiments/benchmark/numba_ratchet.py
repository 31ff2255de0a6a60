"""A careful simulation of ratchets without JAX. Their fees need no paths, and are not timed."""

from typing import NamedTuple

import numpy as np
import polars as pl

import diffprice as dp
from experiments.benchmark.numba_paths import BLOCK, Cycle, Market, by_anniversary, fill_block, kernel


class _Policies(NamedTuple):
    """The last three are by policy and year."""

    years: np.ndarray
    mark: np.ndarray
    fees: np.ndarray
    account: np.ndarray
    floor: np.ndarray
    claims: np.ndarray


def prepare(policies: pl.DataFrame, assumptions: dp.Assumptions) -> list[Cycle]:
    """The cycles of a book of `ratchet` and `max` policies."""
    cycles = []
    for market, group, alive in by_anniversary(policies, pl.col("term").round(9).ceil(), assumptions):
        column, year = {name: group[name].to_numpy()[:, None] for name in group.columns}, np.arange(alive.shape[1]) + 1
        deaths = -np.diff(alive, prepend=1)
        staying = column["count"] * (1 - column["lapse_rate"]) ** (year - 1) * (year <= column["years"])
        account = column["account_value"] * np.exp(-column["fee"] * market.time)
        own = _Policies(
            years=column["years"][:, 0].copy(),
            mark=column["guarantee_base"][:, 0].copy(),
            fees=np.sum(staying * (alive + deaths) * account * np.expm1(column["fee"] * market.span), 1),
            account=account,
            floor=column["guarantee_base"] * np.exp(column["rollup_rate"] * market.time),
            claims=staying * (deaths * (column["death_benefit"] == "yes") + alive * (year == column["years"])),
        )
        cycles.append(Cycle(_simulate, market, own))
    return cycles


@kernel
def _simulate(normals: np.ndarray, market: Market, policies: _Policies) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    years, marks, fees, account, floor, claims = policies
    blocks, half = len(normals), BLOCK // 2
    costs, by_pair = np.zeros(len(years)), np.zeros((blocks, half))
    deflator, fund = np.empty((years.max(), BLOCK)), np.empty((years.max(), BLOCK))
    mark, cost = np.empty(BLOCK), np.empty(BLOCK)
    for block in range(blocks):
        fill_block(normals[block], market, deflator, fund)
        total = np.zeros(BLOCK)
        for i in range(len(years)):
            mark[:], cost[:] = marks[i], 0.0
            for k in range(years[i]):
                units, least, weight, level, discount = account[i, k], floor[i, k], claims[i, k], fund[k], deflator[k]
                for p in range(BLOCK):
                    worth = units * level[p]
                    mark[p] = max(mark[p], worth)
                    cost[p] += weight * discount[p] * (max(mark[p], least) - worth)
            paid = 0.0
            for p in range(BLOCK):
                paid += cost[p]
                total[p] += cost[p]
            costs[i] += paid / (blocks * BLOCK)
        by_pair[block] = (total[:half] + total[half:]) / 2
    return costs, fees, by_pair.ravel()

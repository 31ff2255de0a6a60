"""A careful simulation of ratchets without JAX: Numba on all cores, on antithetic pseudo-random paths.

It takes the same exact steps as diffprice. The policies of one anniversary share a block of paths that fits the cache,
and the loops over paths vectorise. Whatever no path changes is prepared beforehand, and is not timed.
"""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numba
import numpy as np
import polars as pl

import diffprice as dp

_BLOCK = 512


class Cycle(NamedTuple):
    """The policies that share an anniversary. The market's arrays are by year, and the policies' by policy and year."""

    decay: np.ndarray
    duration: np.ndarray
    loadings: np.ndarray
    log_deflator: np.ndarray
    variance: np.ndarray
    years: np.ndarray
    mark: np.ndarray
    account: np.ndarray
    floor: np.ndarray
    claims: np.ndarray


def prepare(policies: pl.DataFrame, assumptions: dp.Assumptions) -> list[Cycle]:
    """The cycles of a book of `ratchet` and `max` policies with constant volatilities, and terms in whole days."""
    a, rates, fund, rho = np.array([*vars(assumptions.hull_white).values(), *vars(assumptions.equity).values()])
    curve, cycles = assumptions.discount_curve(), []

    def covariance(t: np.ndarray) -> np.ndarray:
        b, b2 = -np.expm1(-a * t) / a, -np.expm1(-2 * a * t) / (2 * a)
        xi, xf, fi = rates**2 * b**2 / 2, rho * rates * fund * b, rho * rates * fund * (t - b) / a
        rows = [[rates**2 * b2, xi, xf], [xi, (rates / a) ** 2 * (t - 2 * b + b2), fi], [xf, fi, fund**2 * t]]
        return np.moveaxis(np.array(rows), -1, 0)

    days = (policies["term"] * 365).round().cast(int)
    dated = policies.with_columns(first=(days - 1) % 365 + 1, years=(days - 1) // 365 + 1)
    grid = dated["first"].to_numpy()[:, None] / 365 + np.arange(40)
    lives = [
        np.asarray(dp.survival(law, dated["age"].to_numpy()[:, None], grid))
        for law in vars(assumptions.mortality).values()
    ]
    for (first,), group in dated.with_row_index("place").group_by("first", maintain_order=True):
        column = {name: group[name].to_numpy()[:, None] for name in group.columns}
        times, year, places = first / 365 + np.arange(40), np.arange(1, 41), group["place"].to_numpy()
        spans, alive = np.diff(times, prepend=0), np.where(column["sex"] == "M", lives[1][places], lives[0][places])
        leaving = -np.diff(alive, prepend=1) * (column["death_benefit"] == "yes") + alive * (year == column["years"])
        cycles.append(
            Cycle(
                np.exp(-a * spans),
                -np.expm1(-a * spans) / a,
                np.linalg.cholesky(covariance(spans)),
                np.log(curve.discount_factor(times)) - covariance(times)[:, 1, 1] / 2,
                fund**2 * spans,
                column["years"][:, 0],
                column["guarantee_base"][:, 0],
                column["account_value"] * np.exp(-column["fee"] * times),
                column["guarantee_base"] * np.exp(column["rollup_rate"] * times),
                column["count"] * (1 - column["lapse_rate"]) ** (year - 1) * leaving,
            )
        )
    return cycles


def guarantee_cost(cycles: list[Cycle], paths: int, seed: int, shared: bool = False) -> tuple[np.ndarray, float]:
    """Each policy's cost, and the total's standard error. With `shared`, all cycles use one set of random numbers."""

    def run(place: int) -> tuple[np.ndarray, np.ndarray]:
        random = np.random.Generator(np.random.SFC64([seed, 0 if shared else place]))
        return _simulate(random.standard_normal((paths // _BLOCK, 40, 3, _BLOCK // 2)), *cycles[place])

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        costs, by_pair = zip(*pool.map(run, range(len(cycles))), strict=True)
    variance = np.var(np.sum(by_pair, 0), ddof=1) if shared else np.var(by_pair, 1, ddof=1).sum()
    return np.concatenate(costs), math.sqrt(variance / (paths // 2))


@numba.njit(nogil=True, fastmath=True)
def _simulate(
    normals: np.ndarray,
    decay: np.ndarray,
    duration: np.ndarray,
    loadings: np.ndarray,
    log_deflator: np.ndarray,
    variance: np.ndarray,
    years: np.ndarray,
    marks: np.ndarray,
    account: np.ndarray,
    floor: np.ndarray,
    claims: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    blocks, half = len(normals), _BLOCK // 2
    costs, by_pair = np.zeros(len(years)), np.zeros((blocks, half))
    deflator, fund, mark, cost = np.empty((40, _BLOCK)), np.empty((40, _BLOCK)), np.empty(_BLOCK), np.empty(_BLOCK)
    for block in range(blocks):
        x, integral, motion, drift, total = np.zeros(half), np.zeros(half), np.zeros(half), 0.0, np.zeros(_BLOCK)
        for k in range(years.max()):
            z, root = normals[block, k], loadings[k]
            drift -= variance[k] / 2
            mean_deflator, mean_fund = math.exp(log_deflator[k]), math.exp(drift - log_deflator[k])
            for p in range(half):
                integral[p] += x[p] * duration[k] + root[1, 0] * z[0, p] + root[1, 1] * z[1, p]
                x[p] = x[p] * decay[k] + root[0, 0] * z[0, p]
                motion[p] += root[2, 0] * z[0, p] + root[2, 1] * z[1, p] + root[2, 2] * z[2, p]
                bank, growth = math.exp(integral[p]), math.exp(motion[p] + integral[p])
                deflator[k, p], deflator[k, half + p] = mean_deflator / bank, mean_deflator * bank
                fund[k, p], fund[k, half + p] = mean_fund * growth, mean_fund / growth
        for i in range(len(years)):
            mark[:], cost[:] = marks[i], 0.0
            for k in range(years[i]):
                units, least, weight, level, discount = account[i, k], floor[i, k], claims[i, k], fund[k], deflator[k]
                for p in range(_BLOCK):
                    worth = units * level[p]
                    mark[p] = max(mark[p], worth)
                    cost[p] += weight * discount[p] * (max(mark[p], least) - worth)
            paid = 0.0
            for p in range(_BLOCK):
                paid += cost[p]
                total[p] += cost[p]
            costs[i] += paid / (blocks * _BLOCK)
        by_pair[block] = (total[:half] + total[half:]) / 2
    return costs, by_pair.ravel()

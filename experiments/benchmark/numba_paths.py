"""What the Numba simulations share: all cores, antithetic pseudo-random paths, and the same exact steps as diffprice.

The policies of one anniversary share a block of paths that fits the cache, and the loops over paths vectorise.
Whatever no path changes is prepared beforehand, and is not timed.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numba
import numpy as np
import polars as pl

import diffprice as dp
from diffprice.numerics.devices import cores

BLOCK = 512
_LIVES_AT_ONCE = 1024

kernel = numba.njit(nogil=True, fastmath=True, error_model="numpy")


class Market(NamedTuple):
    """By year, on the dates of one anniversary."""

    time: np.ndarray
    span: np.ndarray
    decay: np.ndarray
    duration: np.ndarray
    loadings: np.ndarray
    log_deflator: np.ndarray
    variance: np.ndarray


class Cycle(NamedTuple):
    """The policies that share an anniversary.

    `simulate` takes normals [block, year, factor, pair], the market and the policies. It gives each policy's cost and
    fee income, and the mean net liability of each pair of paths but for a constant.
    """

    simulate: Callable[..., tuple[np.ndarray, np.ndarray, np.ndarray]]
    market: Market
    policies: Any


class Total(NamedTuple):
    """A book's figures."""

    guarantee_cost: float
    net_liability: float
    standard_error: float  # That of the net liability.


def by_anniversary(
    policies: pl.DataFrame, years: pl.Expr, assumptions: dp.Assumptions
) -> Iterator[tuple[Market, pl.DataFrame, np.ndarray]]:
    """Each anniversary's market, its policies with their `years`, and their survival [policy, year].

    Volatilities must be constant, and terms in whole days.
    """
    dated = policies.with_columns(first=((pl.col("term") * 365).round().cast(int) - 1) % 365 + 1, years=years.cast(int))
    dates = np.arange(dated["years"].to_numpy().max())
    for (first,), group in dated.group_by("first", maintain_order=True):
        times = first / 365 + dates
        yield _market(times, assumptions), group, _survival(group, times, assumptions.mortality)


def _market(times: np.ndarray, assumptions: dp.Assumptions) -> Market:
    a, rates, fund, rho = np.array([*vars(assumptions.hull_white).values(), *vars(assumptions.equity).values()])

    def covariance(t: np.ndarray) -> np.ndarray:
        b, b2 = -np.expm1(-a * t) / a, -np.expm1(-2 * a * t) / (2 * a)
        xi, xf, fi = rates**2 * b**2 / 2, rho * rates * fund * b, rho * rates * fund * (t - b) / a
        rows = [[rates**2 * b2, xi, xf], [xi, (rates / a) ** 2 * (t - 2 * b + b2), fi], [xf, fi, fund**2 * t]]
        return np.moveaxis(np.array(rows), -1, 0)

    spans = np.diff(times, prepend=0)
    return Market(
        time=times,
        span=spans,
        decay=np.exp(-a * spans),
        duration=-np.expm1(-a * spans) / a,
        loadings=np.linalg.cholesky(covariance(spans)),
        log_deflator=np.log(assumptions.discount_curve().discount_factor(times)) - covariance(times)[:, 1, 1] / 2,
        variance=fund**2 * spans,
    )


def _survival(policies: pl.DataFrame, times: np.ndarray, laws: dp.MortalityBySex) -> np.ndarray:
    alive, ages = np.empty((len(policies), len(times))), policies["age"].to_numpy()
    for sex, law in (("F", laws.female), ("M", laws.male)):
        places = np.flatnonzero(policies["sex"] == sex)
        for start in range(0, len(places), _LIVES_AT_ONCE):  # One shape compiles once.
            some = np.resize(places[start : start + _LIVES_AT_ONCE], _LIVES_AT_ONCE)
            alive[some] = dp.survival(law, ages[some, None], times[None])
    return np.minimum.accumulate(alive, 1)


def total(cycles: list[Cycle], paths: int, seed: int, shared: bool = False) -> Total:
    """On fresh random numbers for each anniversary or, with `shared`, on one set for the book."""

    def run(place: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        simulate, market, policies = cycles[place]
        random = np.random.Generator(np.random.SFC64([seed, 0 if shared else place]))
        return simulate(random.standard_normal((paths // BLOCK, len(market.time), 3, BLOCK // 2)), market, policies)

    with ThreadPoolExecutor(cores()) as pool:
        costs, fees, by_pair = zip(*pool.map(run, range(len(cycles))), strict=True)
    variance = np.var(np.sum(by_pair, 0), ddof=1) if shared else np.var(by_pair, 1, ddof=1).sum()
    cost = np.concatenate(costs).sum()
    return Total(cost, cost - np.concatenate(fees).sum(), math.sqrt(variance / (paths // 2)))


@kernel
def fill_block(normals: np.ndarray, market: Market, deflator: np.ndarray, fund: np.ndarray) -> None:
    """Write the deflator and the fund [year, path]. The second half of the paths mirrors the first."""
    half = BLOCK // 2
    x, integral, motion, drift = np.zeros(half), np.zeros(half), np.zeros(half), 0.0
    for k in range(len(fund)):
        z, root, duration, decay = normals[k], market.loadings[k], market.duration[k], market.decay[k]
        drift -= market.variance[k] / 2
        mean_deflator, mean_fund = math.exp(market.log_deflator[k]), math.exp(drift - market.log_deflator[k])
        for p in range(half):
            integral[p] += x[p] * duration + root[1, 0] * z[0, p] + root[1, 1] * z[1, p]
            x[p] = x[p] * decay + root[0, 0] * z[0, p]
            motion[p] += root[2, 0] * z[0, p] + root[2, 1] * z[1, p] + root[2, 2] * z[2, p]
            bank, growth = math.exp(integral[p]), math.exp(motion[p] + integral[p])
            deflator[k, p], deflator[k, half + p] = mean_deflator / bank, mean_deflator * bank
            fund[k, p], fund[k, half + p] = mean_fund * growth, mean_fund / growth

"""A hedge run along real-world paths."""

import dataclasses
import functools
import operator
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from diffprice.errors import InputError, InputWarning
from diffprice.guarantees.contracts import traits
from diffprice.guarantees.schedule import Product, Schedule, for_sex, make_schedule
from diffprice.models.assumptions import Assumptions, MortalityBySex, all_funds, with_volatility_shift
from diffprice.models.paths import Paths
from diffprice.models.scenarios import market_paths
from diffprice.models.term_structure import levels_of
from diffprice.numerics import sobol
from diffprice.numerics.devices import cores
from diffprice.numerics.trees import add, as_float64, as_numpy
from diffprice.portfolio.analysis import compiled, normal_shocks
from diffprice.portfolio.book import Book
from diffprice.portfolio.checks import checked
from diffprice.portfolio.execution import Progress
from diffprice.portfolio.jobs import jobs_of
from diffprice.portfolio.simulation import Sampling, Source
from diffprice.risk.revaluation import Moment, exposures, liability, log_bonds, realise

_BOND_YEARS = 20.0
_INNER_STREAM = 2**61


@dataclass(frozen=True)
class Backtest:
    """Profit and loss over the horizon, in today's money, for the strategies `unhedged`, `delta` and `delta_rho`.

    Attributes:
        profit: By strategy, an entry for each path, after costs.
        costs: Likewise, the transaction costs.
        policies: The number of rows that stood for the book.
        net_liability: Theirs, today.
    """

    profit: dict[str, np.ndarray]
    costs: dict[str, np.ndarray]
    policies: int
    net_liability: float

    def statistics(self, level: float = 0.99) -> dict[str, dict[str, float]]:
        """By strategy: `mean`, `standard_deviation`, `costs`, and the losses `value_at_risk` and `expected_shortfall`.

        Each has a `_standard_error` from the number of paths, by the jackknife.
        """
        if not 0.5 <= level < 1:
            raise InputError(f"The level is {level:g}. Give a decimal from 0.5 to below 1, such as 0.99.")
        result = {}
        for name, profit in self.profit.items():
            replicate = np.arange(len(profit)) % sobol.REPLICATES
            whole, *others = (
                _statistics(profit[k], self.costs[name][k], level) for k in replicate != np.c_[-1 : sobol.REPLICATES]
            )
            errors = sobol.standard_error(np.array([list(each.values()) for each in others]), 0) * (
                sobol.REPLICATES - 1
            )
            result[name] = whole | {f"{key}_standard_error": float(x) for key, x in zip(whole, errors, strict=True)}
        return result


def _statistics(profit: np.ndarray, costs: np.ndarray, level: float) -> dict[str, float]:
    at_risk = np.quantile(-profit, level, method="inverted_cdf")
    return {
        "mean": float(profit.mean()),
        "standard_deviation": float(profit.std(ddof=1)),
        "value_at_risk": float(at_risk),
        "expected_shortfall": float(at_risk + np.maximum(-profit - at_risk, 0).mean() / (1 - level)),
        "costs": float(costs.mean()),
    }


class _Policy(NamedTuple):
    product: Product
    simulated: bool
    schedule: Schedule


def backtest(
    book: Book,
    assumptions: Assumptions,
    *,
    years: float = 1.0,
    rebalancings: int = 52,
    futures_cost: float = 0.0,
    rates_cost: float = 0.0,
    equity_premium: float = 0.04,
    extra_volatility: float = 0.0,
    sample: int = 64,
    paths: int = 1024,
    seed: int = 0,
    progress: Progress | None = None,
) -> Backtest:
    """Hedge the book with futures, and with a 20-year zero bond for rates, along simulated real-world paths.

    Args:
        book: From `read_policies`.
        assumptions: The model that values and hedges. It also drives the paths, but for the two changes below.
        years: The horizon.
        rebalancings: The number of equal periods in it. The hedge is set at the start of each.
        futures_cost: What trading futures costs, as a share of the notional traded.
        rates_cost: Likewise for the bond, as a share of its face value.
        equity_premium: The funds' expected return above the short rate.
        extra_volatility: What the funds' real volatility has above the model's.
        sample: A book with more rows is represented by this many, chosen evenly by size and weighted to match.
        paths: The number of real-world paths, rounded up to a multiple of 16.
        seed: Fixes them.
        progress: As for `value`.
    """
    if not (0 < years <= 10 and 1 <= operator.index(rebalancings) <= 2600 and operator.index(sample) >= 1):
        raise InputError("Give a horizon of up to 10 years, from 1 to 2,600 rebalancings in it, and a sample from 1.")
    if not (0 <= futures_cost <= 0.05 and 0 <= rates_cost <= 0.05):
        raise InputError("A transaction cost must lie from 0 to 500 bp. As a decimal, 1 bp is 0.0001.")
    if not (abs(equity_premium) <= 0.5 and abs(extra_volatility) <= 1):
        raise InputError("The equity premium and the extra volatility are decimals: write 4% as 0.04.")
    paths, model, book = sobol.whole_paths(paths, seed), checked(book, assumptions), _representatives(book, sample)
    policies, dates = _policies(book, model), np.linspace(0, years, rebalancings + 1)
    if any(policy.product.jumps for policy in policies):
        message = "Some flows jump at a threshold. The backtest values that, but its hedge ratios leave the jumps out."
        warnings.warn(message, InputWarning, stacklevel=2)

    # The paths stop on every policy's own dates too. Each of those takes the place of a date that is all but the same.
    events = np.concatenate(
        [dates, *(policy.schedule.fixed.time[: policy.schedule.policies.steps] for policy in policies)]
    )
    grid = np.unique(np.round(events[events <= years + 1e-9], 9))
    market = dataclasses.replace(model, mortality=MortalityBySex(), lapse=None, policy_rates="continuous")
    outer = _real_world(market, grid, equity_premium, extra_volatility, paths, seed)

    def at(times: np.ndarray) -> Paths:
        return jax.tree.map(lambda leaf: leaf[np.minimum(np.searchsorted(grid, times - 2e-9), len(grid) - 1)], outer)

    world = at(dates)
    follow = functools.partial(_follow, jax.device_put(market), dates, world, at, seed)
    sums: Any = 0.0, 0.0, np.zeros(paths), np.zeros((rebalancings, len(all_funds(model)) + 1, paths))
    pool = ThreadPoolExecutor(cores())
    try:
        for done, own in enumerate(pool.map(follow, policies), 1):
            sums = add(sums, own)
            if progress:
                progress(done / len(policies))
    finally:
        pool.shutdown(cancel_futures=True)

    paid, first, last, risks = sums
    profit, costs = {"unhedged": first - paid - world.deflator[-1] * last}, {"unhedged": np.zeros(paths)}
    levels, durations = as_numpy(compiled(_hedge_bonds)(market, dates))
    bonds = np.exp(levels[:, None] - durations[:, None] * world.surprise)[:, None]
    hedges = {
        "delta": (world.funds, risks[:, :-1] / world.funds[:-1], futures_cost * world.funds),
        "delta_rho": (bonds, -risks[:, -1:] / (durations[:, None, None] * bonds)[:-1], rates_cost + 0 * bonds),
    }
    for before, (name, (prices, units, charges)) in zip(("unhedged", "delta"), hedges.items(), strict=True):
        deflator = world.deflator[:, None]
        spent = (np.abs(np.diff(units, axis=0, prepend=0)) * (charges * deflator)[:-1]).sum((0, 1))
        gains = (units * np.diff(prices * deflator, axis=0)).sum((0, 1))
        profit[name], costs[name] = profit[before] + gains - spent, costs[before] + spent
    if not np.isfinite(list(profit.values())).all():
        raise InputError("The backtest is not finite. Look for an extreme number in the policies and the assumptions.")
    return Backtest(profit, costs, len(book), float(first))


def _hedge_bonds(market: Assumptions, dates: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.vmap(lambda time: log_bonds(market, time, jax.numpy.maximum(_BOND_YEARS, dates[-1] + 10)))(dates)


def _representatives(book: Book, size: int) -> Book:
    """A systematic sample, with chances in proportion to size, along the order of guarantee, term and moneyness."""
    account, base, count = (np.asarray(column) for column in (book.account_value, book.guarantee_base, book.count))
    weights = count * (account + base)
    if len(book) <= size or not weights.any():
        return book.select(np.arange(min(size, len(book))))
    order = np.lexsort([np.arctan2(base, account), np.ceil(book.term / 5), book._roster.guarantee])
    stride = weights.sum() / size
    places, hits = np.unique(
        order[np.searchsorted(np.cumsum(weights[order]), stride * (np.arange(size) + 0.5))], return_counts=True
    )
    return dataclasses.replace(book.select(places), count=count[places] * hits * stride / weights[places])


def _policies(book: Book, model: Assumptions) -> list[_Policy]:
    sampling = Sampling()
    source, simulated, policies = Source(book, model, sampling), sampling.simulated(book, model), []
    for job in jobs_of(book._roster, everything=True):
        prepare = compiled(make_schedule, True, traits(job.contract).uses_annuity)
        for sex, fund, places, steps in job.tasks:
            terms = source.policies(job.contract, places, steps)
            schedules = as_numpy(prepare(for_sex(model, sex), terms, job.times, job.anniversary))
            for at in np.flatnonzero(steps):
                own = jax.tree.map(operator.itemgetter(at), schedules)
                policies.append(
                    _Policy(source.product(job, fund)._replace(spread=True), bool(simulated[places[at]]), own)
                )
    return policies


def _real_world(market: Assumptions, grid: np.ndarray, premium: float, extra: float, paths: int, seed: int) -> Paths:
    """The paths at each time of the grid, which starts at 0."""
    truth = as_numpy(with_volatility_shift(market, extra)) if extra else market
    if any(levels_of(fund.volatility).min() < 0 for fund in all_funds(truth).values()):
        raise InputError("The extra volatility takes a fund's volatility below 0. Make it smaller.")
    deflator, funds, surprise = market_paths(truth, grid[1:], paths, seed)
    funds = funds * np.exp(premium * grid[1:, None, None])
    return jax.tree.map(
        lambda leaf, today: np.insert(leaf, 0, today, 0), Paths(deflator, funds, surprise), Paths(*np.array([1, 1, 0]))
    )


def _follow(
    market: Assumptions, dates: np.ndarray, world: Paths, at: Callable[[np.ndarray], Paths], seed: int, policy: _Policy
) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
    """One policy's payments, its liability today and at the horizon, and its exposures at each rebalancing."""
    product, simulated, schedule = policy
    times, steps, factors = np.asarray(schedule.fixed.time), int(schedule.policies.steps), world.funds.shape[1] + 2
    past = np.minimum(np.searchsorted(times, dates + 1e-9), steps).astype(np.int32)
    stream = _INNER_STREAM + int(1e9 * (times[0] + schedule.policies.columns["age"]))
    words = sobol.scrambles(seed, stream, len(times), factors)
    shocks = np.asarray(compiled(normal_shocks)(sobol.draws(sobol.BLOCK, len(times), factors)[0].points, words))
    schedule = jax.device_put(schedule)
    paid, history = compiled(realise, product, simulated)(schedule, at(times), past[-1])

    def run(function: Callable[..., Any], date: int, inner: np.ndarray) -> np.ndarray:
        moment = as_float64(Moment(dates[date], world.funds[date], world.surprise[date]))
        inner = inner if simulated else inner[..., :1, :1]
        return np.asarray(compiled(function, product, simulated)(market, schedule, history, past[date], inner, moment))

    # Hedge ratios take two replicates of the inner paths in turn, so that their errors offset over time.
    risks = [run(exposures, date, shocks[..., date % 8 :: 8]) for date in range(len(dates) - 1)]
    return np.asarray(paid), run(liability, 0, shocks)[0], run(liability, len(dates) - 1, shocks), np.array(risks)

"""From a policy and its assumptions to a `Problem`. The dates, fees and decrements are those of the simulation."""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffprice.behaviour.choices import Options
from diffprice.behaviour.coverage import State, fund_of
from diffprice.behaviour.grid import Grid
from diffprice.behaviour.moves import rate_nodes, tabulate_moves
from diffprice.behaviour.problem import Date, Form, Market, Problem
from diffprice.guarantees.annuities import prices_of
from diffprice.guarantees.contracts import BASE_FEE, Step, first_state, rule_names, traits
from diffprice.guarantees.riders.bases import BALANCE, BASE, MARK, ON_DEATH
from diffprice.guarantees.schedule import make_schedule
from diffprice.guarantees.variants import Policies, Variant
from diffprice.models import hull_white
from diffprice.models.assumptions import Assumptions
from diffprice.models.black_scholes import Equity
from diffprice.models.term_structure import shifted
from diffprice.numerics.trees import as_numpy
from diffprice.portfolio.book import Book
from diffprice.portfolio.simulation.analysis import compiled
from diffprice.portfolio.simulation.cases import Case
from diffprice.portfolio.simulation.jobs import jobs_of
from diffprice.portfolio.simulation.sampling import Sampling

_LOWEST_ACCOUNT = 1e-4  # Over the guarantee.
_RESOLUTION = 1e-8  # Likewise.
_TOKEN = 2e-4  # Over one withdrawal. The rider takes a little less than this for 0.
_LEVELS_AT_A_TIME = 4  # Policies with nearly as many share a program.


class Setting:
    """A book of one covered policy, on `stripped` assumptions. Only its fee may change."""

    def __init__(self, book: Book, assumptions: Assumptions, options: Options, state: State) -> None:
        (job,) = jobs_of(book, assumptions, Sampling(method="simulation"))
        (part,) = job.parts
        self.book, self._assumptions, self._state = book, assumptions, state
        self._variant, self._dates, steps = part.kind.variant, (job.times, job.months), int(part.steps[0])
        self._steps, self.times = np.int32(steps), job.times[:steps]

        policy, fund = self._policy(book), fund_of(book, assumptions, 0)
        columns, dates = self._timeline(policy)
        fund = Equity(fund.volatility, fund.rate_correlation)
        if traits(self._variant.contract).uses_annuity:
            markets = compiled(_with_annuity, self._variant, state.rates)(assumptions, fund, policy, *self._dates)
        else:
            markets = compiled(_markets, state.rates)(assumptions.curve, assumptions.hull_white, fund, job.times)
        market, self.by_volatility, self.by_rates = as_numpy(markets)

        own_dates, lowest = jax.tree.map(lambda leaf: leaf[:steps], dates), 0.0
        if state.stepping == MARK and not state.has_amounts:  # A base that never reaches the mark does not count.
            lowest = min(0.9, float(columns[MARK] / own_dates.guaranteed.max()))
        free_levels, levels = 0, np.linspace(1.0, lowest, state.levels)
        if state.withdraws_freely:
            free_levels, levels = _balances(columns, own_dates.allowance, options.refinement)
        self.form = Form(self._variant, state.stepping, state.shrinking, free_levels)
        self.problem = Problem(
            columns=columns,
            dates=dates,
            market=market,
            steps=np.int64(steps),  # type: ignore[arg-type]
            grid=_grid(columns, own_dates, market.moves.variance[:steps], state.accounts),
            levels=levels,  # type: ignore[arg-type]
            surrenders_freely=np.bool_(options.surrenders_freely),  # type: ignore[arg-type]
            penalty=np.float64(options.penalty or 0.0),  # type: ignore[arg-type]
        )

    @property
    def resolution(self) -> float:
        """An amount that the grid cannot tell from 0."""
        return float(_RESOLUTION / _LOWEST_ACCOUNT * self.problem.grid.accounts[1])

    def with_fee(self, fee: np.ndarray) -> Problem:
        """The problem on the same grid."""
        columns, dates = self._timeline(self._policy(dataclasses.replace(self.book, fee=fee)))  # type: ignore[arg-type]
        return self.problem._replace(columns=columns, dates=dates)

    def _policy(self, book: Book) -> Policies:
        numbers = Case(book, self._assumptions).numbers(self._variant, np.zeros(1, np.intp))[0]
        policy = self._variant.policies(numbers, self._steps)
        columns = policy.columns
        columns["count"] = np.float64(1.0)  # type: ignore[assignment]
        if self._state.withdraws_freely and "utilisation" in columns:
            columns["utilisation"] = np.float64(1.0)  # type: ignore[assignment]
        if self._state.stepping == MARK and columns["rollup_rate"] >= 0:  # A mark below the base never counts.
            columns[MARK] = max(columns[MARK], columns[BASE])
        return policy

    def _timeline(self, policy: Policies) -> tuple[dict[str, Array], Date]:
        fixed = self._variant, self._state.stepping, self._state.withdraws_freely
        return as_numpy(compiled(_timeline, *fixed)(self._assumptions, policy, *self._dates))


def _timeline(
    variant: Variant,
    stepping: str | None,
    withdraws_freely: bool,
    assumptions: Assumptions,
    policy: Policies,
    times: Array,
    months: Array,
) -> tuple[dict[str, Array], Date]:
    """The rule follows an empty account, with which nothing steps up."""
    policy, fixed, weights, _ = make_schedule(variant, assumptions, policy, times, months)
    columns, zero = policy.columns, jnp.zeros_like(times)
    own = {name: columns[name] for name in rule_names(variant.contract)}
    scheduled = zero + 1 if fixed.scheduled is None else fixed.scheduled
    premium = zero if fixed.premium is None else fixed.premium * columns["premium_guarantee"]
    dated = fixed.anniversary, fixed.matures, fixed.policy_year
    steps = Step(fixed.time, fixed.span, zero, *dated, weights.lapse_rate, zero, scheduled, premium)

    def follow(before: dict[str, Array], step: Step) -> tuple[dict[str, Array], Any]:
        if withdraws_freely and BALANCE in before:  # The allowance outlasts the contractual withdrawals.
            before = before | {BALANCE: 2 * before[BASE]}
        after, paid = variant.contract.step(own, before, step)
        due = 0.0 if paid.withdrawal is None else paid.withdrawal
        following = jax.tree.map(lambda new, old: jnp.where(step.matures > 0, old, new), after, before)
        return following, (before, after, jnp.maximum(due, 0.0), paid.guaranteed)

    before, after, allowance, guaranteed = lax.scan(follow, first_state(variant.contract, own), steps)[1]
    kink = jnp.where(allowance > 0, allowance, guaranteed)
    if stepping:
        steps_up = (fixed.anniversary > 0) & (fixed.matures == 0)
        kink = jnp.where(steps_up, allowance + (before[MARK] if stepping == MARK else guaranteed), kink)
    kink += columns.get(BASE_FEE, 0.0) * fixed.span * guaranteed
    log_kept = -(columns["fee"] + columns["manager_fee"]) * fixed.span
    return columns, Date(fixed, weights, steps, log_kept, before, after, allowance, guaranteed, kink)


def _markets(
    rates: int, curve: Any, model: hull_white.HullWhite, fund: Equity, times: Array, annuity: Any = None
) -> list[Market]:
    """The market, and its derivatives by parallel shifts of the fund's volatility and of the zero rates."""

    def market(shifts: Array) -> Market:
        moved, own = curve.shifted(shifts[1]), Equity(shifted(fund.volatility, shifts[0]), fund.rate_correlation)
        return Market(tabulate_moves(moved, model, own, times, rates), annuity(moved) if annuity else jnp.zeros(rates))

    value, slopes = jax.vmap(lambda way: jax.jvp(market, (jnp.zeros(2),), (way,)), out_axes=(None, 0))(jnp.eye(2))
    return [value, *(jax.tree.map(functools.partial(jnp.take, indices=way, axis=0), slopes) for way in (0, 1))]


def _with_annuity(
    variant: Variant, rates: int, assumptions: Assumptions, fund: Equity, policy: Policies, times: Array, months: Array
) -> list[Market]:
    model, maturity = assumptions.hull_white, times[policy.steps - 1]
    above_forward = jnp.sqrt(hull_white.rate_variance(model, maturity)) * rate_nodes(rates)

    def annuity(curve: Any) -> Array:
        schedule = make_schedule(variant, dataclasses.replace(assumptions, curve=curve), policy, times, months)
        return prices_of(schedule.annuities, above_forward - hull_white.rate_covariance(model, maturity))[0]

    return _markets(rates, assumptions.curve, model, fund, times, annuity)


def _grid(columns: dict[str, Any], dates: Any, variances: Array, size: int) -> Grid:
    """From next to nothing up to where the guarantee no longer bends the values."""
    account, premiums = columns["account_value"], 0.0 if dates.fixed.premium is None else dates.fixed.premium.sum()
    lowest = _LOWEST_ACCOUNT * (max(dates.guaranteed.min(), (account + premiums) / 10) or 1.0)
    largest = max(account + premiums, dates.guaranteed.max(), columns.get(ON_DEATH, 0.0), lowest / _LOWEST_ACCOUNT)
    width = np.log(largest / lowest) + np.clip(1 + 4 * variances.sum() ** 0.5, 2, 10)
    spacing = np.ceil(width) / (size - 1)  # Rounded, so that a small bump leaves the grid as it is.
    return Grid(np.append(0.0, lowest * np.exp(spacing * np.arange(size))), spacing)  # type: ignore[arg-type]


def _balances(columns: dict[str, Any], allowances: Any, refinement: int) -> tuple[int, np.ndarray]:
    """How many levels make an allowance, and what is left to withdraw on each.

    The best withdrawals leave a whole number of allowances, or take one. Both kinds of balance are levels. So is a
    token balance, with which a holder keeps the death benefit of a policy that would otherwise end.
    """
    if not (allowance := allowances.max()):
        return 0, np.ones(1)
    balance = min(columns[BALANCE], columns.get("base_cap", np.inf)) if BALANCE in columns else allowances.sum()
    count = round(balance / allowance, 9)
    parts = [0.0, count % 1] if count % 1 else [0.0, 0.5] if refinement > 1 else [0.0]
    size = math.ceil((math.ceil(count) * len(parts) + 2) / _LEVELS_AT_A_TIME) * _LEVELS_AT_A_TIME
    taken = (np.arange(size)[:, None] + np.array(parts)).ravel()[:size]
    left = np.maximum(count - taken, 0.0).round(9)
    if BALANCE in columns and count > _TOKEN:
        left[np.argmax(left <= _TOKEN)] = _TOKEN
    return len(parts), left * allowance

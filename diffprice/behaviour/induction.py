"""The sweep from a policy's last date back to today."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffprice.behaviour.decisions import ACTIONS, Decision
from diffprice.behaviour.moves import Move, expect, expect_today, first_accounts
from diffprice.behaviour.problem import Date, Form, Market, Prices, Problem


class Figures(NamedTuple):
    """For a count of 1."""

    net_liability: Array
    flows: Prices
    delta: Array
    vega: Array
    rho: Array


def net_liability(form: Form, problem: Problem) -> Array:
    """Under the problem's behaviour."""
    return _today(form, problem, _net(), jnp.zeros(()))


def figures(form: Form, problem: Problem, by_volatility: Market, by_rates: Market) -> Figures:
    """The net liability with its parts and its greeks, all from one derivative of the sweep."""

    def moved(prices: Prices, account: Array, volatility: Array, rates: Array) -> Array:
        market = jax.tree.map(lambda x, a, b: x + volatility * a + rates * b, problem.market, by_volatility, by_rates)
        return _today(form, problem._replace(market=market), prices, account)

    liability, slopes = jax.value_and_grad(moved, (0, 1, 2, 3))(_net(), *jnp.zeros(3))
    return Figures(liability, *slopes)


def gains(form: Form, problem: Problem) -> tuple[Array, Array]:
    """The accounts [date, account], and what each action gains there with rates on their forwards."""
    accounts = jax.vmap(lambda kink: problem.grid.aligned(kink).accounts)(problem.dates.kink)
    return accounts, _sweep(form, problem, _net(), accounts[0])[1]


def _net() -> Prices:
    return Prices(*jnp.array([1.0, -1.0, 1.0, 0.0, 0.0]))


def _today(form: Form, problem: Problem, prices: Prices, log_shift: Array) -> Array:
    move, log_kept = jax.tree.map(lambda leaf: leaf[0], (problem.market.moves, problem.dates.log_kept))
    accounts = first_accounts(move, log_kept, problem.columns["account_value"], len(problem.grid.accounts))
    return expect_today(move, log_kept, _sweep(form, problem, prices, accounts)[0][0], log_shift)


def _sweep(form: Form, problem: Problem, prices: Prices, first: Array) -> tuple[Array, Array]:
    """The values on the first date, at the accounts `first`, and the gains of all dates."""
    grid, rates = problem.grid, len(problem.market.annuity)

    def decide(index: Array, date: Date, move: Move, later: Date, values: Array) -> tuple[Array, Array]:
        staying = expect(move, later.log_kept, values, grid.aligned(later.kink), grid)
        accounts = jnp.where(index == 0, first, grid.aligned(date.kink).accounts)
        outcome = Decision(form, problem, prices, date, staying).at(accounts)
        return outcome.values, outcome.gains[..., rates // 2]

    def skip(values: Array) -> tuple[Array, Array]:
        return values, jnp.zeros((len(ACTIONS), len(first)))

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def back(values: Array, now: tuple[Array, Date, Move, Date]) -> tuple[Array, Array]:
        return lax.cond(now[0] < problem.steps, functools.partial(decide, *now), skip, values)

    following = jax.tree.map(lambda leaf: jnp.concatenate([leaf[1:], leaf[-1:]]), (problem.market.moves, problem.dates))
    dates = jnp.arange(len(problem.dates.kink)), problem.dates, *following
    return lax.scan(back, jnp.zeros((len(problem.levels), len(first), rates)), dates, reverse=True)

"""One date of the induction: what is paid, and what the policyholder chooses. Arrays are [level, account, rate]."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffprice.behaviour.grid import between_levels, interpolate, positive_part
from diffprice.behaviour.problem import Date, Form, Prices, Problem
from diffprice.guarantees.contracts import Payments, Step, rule_names, traits
from diffprice.guarantees.projection import lapse_share
from diffprice.guarantees.riders.bases import BALANCE, BASE, ON_DEATH
from diffprice.numerics.precision import negligible

ACTIONS = ("withdraw less", "withdraw more", "surrender")
_ONLY_LEVEL = [(np.int32(0), 1.0)]
_ACROSS_A_CELL = (np.arange(16) - 7.5) / 16


class Outcome(NamedTuple):
    """The values, and what each of the `ACTIONS` gains on the level of a holder who has kept to the contract."""

    values: Array
    gains: Array


class _Applied(NamedTuple):
    state: dict[str, Array]
    paid: Payments
    left: Array  # The account after the fee and the withdrawal.


class Decision:
    """It lives only while a program is traced. `staying` has the values of going on, on the problem's grid."""

    def __init__(self, form: Form, problem: Problem, prices: Prices, date: Date, staying: Array) -> None:
        self.form, self.problem, self.prices, self.date, self.staying = form, problem, prices, date, staying
        self.columns = {name: problem.columns[name] for name in rule_names(form.variant.contract)}
        self.levels, self.alive = problem.levels[:, None, None], date.weights.all_alive

    def at(self, accounts: Array) -> Outcome:
        """For these accounts, before the date's events."""
        return (self._with_free_withdrawals if self.form.free_levels else self._by_contract)(accounts[None, :, None])

    def _by_contract(self, accounts: Array) -> Outcome:
        form, date, prices = self.form, self.date, self.prices
        share = 1.0 if form.shrinking else self.levels  # That of the amounts which do not step up.
        state = {name: each * (1.0 if name == form.stepping else self.levels) for name, each in date.before.items()}
        columns = {name: each * share if name in (BASE, "bonus_base") else each for name, each in self.columns.items()}
        apply = functools.partial(self._apply, columns, state, date.step._replace(premium=date.step.premium * share))
        now = apply(accounts)

        scale = now.state[form.stepping] / date.after[form.stepping] if form.stepping else jnp.ones_like(now.left)
        kept = self.levels / scale
        if form.shrinking:
            kept = now.state[form.shrinking] / (scale * jnp.maximum(date.after[form.shrinking], negligible(scale)))
        levels = between_levels(kept[..., 0], self.problem.levels) if len(kept) > 1 else _ONLY_LEVEL
        premium = _or_zero(date.fixed.premium) * share
        load = premium * self.problem.columns.get("premium_load", 0.0)
        staying = scale * interpolate(
            self.problem.grid, self.staying, levels, ((now.left + premium - load) / scale)[..., 0]
        )
        staying += self.alive * (prices.premiums * premium + prices.fee_income * load)
        rest, gain = self._after_withdrawal(apply, accounts, now, staying)
        never = jnp.full_like(gain[0], -jnp.inf)
        return Outcome(self._opening(accounts, now.paid, share) + rest, jnp.stack([never, never, gain[0]]))

    def _with_free_withdrawals(self, accounts: Array) -> Outcome:
        """The rule takes its step without a withdrawal. It is asked again, in no time, about what is left after one."""
        date, problem, free = self.date, self.problem, self.form.free_levels
        grid, balances, step = problem.grid, problem.levels, date.step._replace(scheduled=0.0)
        by_level = {ON_DEATH: jnp.maximum(self.columns[ON_DEATH] - (balances[0] - self.levels), 0.0)}
        if BALANCE in date.before:
            by_level[BALANCE] = self.levels
        first = self._apply(self.columns, date.before | by_level, step, accounts)
        apply = functools.partial(self._apply, self.columns, date.after | by_level, step._replace(span=0 * step.span))
        nodes = grid.accounts[None, :, None]
        after, gain = self._after_withdrawal(apply, nodes, apply(nodes), self.staying)

        # Where the policy ends with its balance, the last level above 0 is a token. The contract's course passes it.
        is_token = (balances > 0) & (jnp.append(balances[1:], 0.0) == 0) & (BALANCE in date.before)
        lower = [jnp.minimum(jnp.arange(len(balances)) + count, len(balances) - 1) for count in range(free + 1)]

        def past_token(level: Array) -> Array:
            return jnp.where(is_token[level], level + 1, level)

        def down_to(level: Array, table: Array, price: Array | float = self.prices.guarantee_cost) -> Array:
            """From each level, within the allowance."""
            short = (balances - balances[level])[:, None] - first.left[..., 0]
            later = interpolate(grid, table, [(level.astype(jnp.int32)[:, None], 1.0)], jnp.maximum(-short, 0.0))
            return later + self.alive * price * jnp.maximum(short, 0.0)[..., None]

        def choose() -> tuple[Array, Array]:
            to_token = [jnp.where(is_token[lower[free]], lower[free], lower[0])] * (BALANCE in date.before)
            less = functools.reduce(jnp.maximum, (down_to(level, after) for level in lower[:free] + to_token))
            level = past_token(lower[free])
            usual, more = down_to(level, after), down_to(level, self._with_excess(after))
            return more + positive_part(less - more), jnp.stack([less - usual, more - usual, down_to(level, gain, 0.0)])

        def wait() -> tuple[Array, Array]:
            never = jnp.full_like(gain, -jnp.inf)
            return down_to(lower[0], after), jnp.stack([never, never, down_to(lower[0], gain, 0.0)])

        rest, gains = lax.cond(date.allowance > 0, choose, wait)
        made = ((problem.dates.allowance > 0) & (problem.dates.step.time < step.time)).sum()
        usual_level = past_token(jnp.minimum(free * made, len(balances) - 1))
        return Outcome(self._opening(accounts, first.paid, 1.0) + rest, gains[:, usual_level])

    def _with_excess(self, after: Array) -> Array:
        """The best of all withdrawals under the penalty. One of several levels is one level and then the best rest."""
        grid, prices = self.problem.grid, self.prices

        def up(lower: Array, level: tuple[Array, Array]) -> tuple[Array, Array]:
            own, amount = level
            short = amount - grid.accounts
            paid = prices.guarantee_cost * jnp.maximum(short, 0.0) + prices.fee_income * self.problem.penalty * amount
            more = interpolate(grid, lower[None], _ONLY_LEVEL, jnp.maximum(-short, 0.0)) + self.alive * paid[:, None]
            return (own + positive_part((more - own)[None])[0],) * 2

        amounts = -jnp.diff(self.problem.levels, append=0.0)
        return lax.scan(up, after[-1], (after, amounts), reverse=True)[1]

    def _apply(self, columns: dict[str, Array], state: dict[str, Array], step: Step, accounts: Array) -> _Applied:
        contract = self.form.variant.contract
        annuity = self.problem.market.annuity[None, None] if traits(contract).uses_annuity else step.annuity
        accounts = jnp.broadcast_to(accounts, (len(self.levels), *accounts.shape[1:]))
        state, paid = contract.step(columns, state, step._replace(account=accounts, annuity=annuity))
        return _Applied(state, paid, jnp.maximum(accounts - _or_zero(paid.fee) - _or_zero(paid.withdrawal), 0.0))

    def _opening(self, accounts: Array, paid: Payments, share: Array | float) -> Array:
        """The flows that no choice on this date changes."""
        fixed, deaths, prices = self.date.fixed, self.date.weights.all_deaths, self.prices
        each = prices.fee_income * (accounts * fixed.fee + _or_zero(paid.fee))
        each += prices.manager_fees * accounts * fixed.manager_fee + prices.expenses * _or_zero(fixed.expense) * share
        return (deaths + self.alive) * each + deaths * prices.guarantee_cost * paid.death

    def _after_withdrawal(
        self, apply: Callable[[Array], _Applied], accounts: Array, now: _Applied, staying: Array
    ) -> tuple[Array, Array]:
        """The values of the living, and what a surrender gains."""
        fixed, weights, prices = self.date.fixed, self.date.weights, self.prices

        def rate(now: _Applied) -> Array:
            share = lapse_share(self.form.variant, fixed, weights, weights.lapse_rate, now.paid, now.left)
            return jnp.broadcast_to(share, now.left.shape)

        if self.form.variant.stepped:  # A node stands for its cell, within which the rate may jump.
            across = jnp.exp(self.problem.grid.spacing * _ACROSS_A_CELL)
            expected = jax.vmap(lambda factor: rate(apply(accounts * factor)))(across).mean(0)
        else:
            expected = rate(now)
        going_on = (1 - _or_zero(now.paid.ends)) * (1 - fixed.matures)
        charge = self.alive * prices.fee_income * _or_zero(weights.surrender_charge) * now.left
        gain = going_on * fixed.surrenders * (charge - staying)
        leaving = jnp.where(self.problem.surrenders_freely, positive_part(gain), expected * gain)
        return self.alive * prices.guarantee_cost * now.paid.survival + going_on * staying + leaving, gain


def _or_zero(amount: Any) -> Any:
    return 0.0 if amount is None else amount

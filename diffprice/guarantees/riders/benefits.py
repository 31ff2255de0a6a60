"""The parts that pay: on death, at maturity, on a renewal, as an annuity, and as withdrawals."""

import jax.numpy as jnp

from diffprice.guarantees.columns import Column
from diffprice.guarantees.contracts import DEFERRAL_END, LAST_POLICY_YEAR
from diffprice.guarantees.riders.bases import BALANCE, BASE, MARK, ON_DEATH, guaranteed, keeps_mark
from diffprice.guarantees.riders.rider import Ledger, Part
from diffprice.numerics.elementary import larger, reciprocal
from diffprice.numerics.precision import negligible

_USED_UP = 1e-5  # A balance below this share of a year's withdrawals is only rounding.


def _death(ledger: Ledger) -> None:
    amount = guaranteed(ledger)
    top_up = larger(ledger.balances.get(ON_DEATH, amount) - ledger.account, 0.0)
    ledger.pay(death=top_up * ledger.policy["death_benefit"], guaranteed=amount)


def _maturity(ledger: Ledger) -> None:
    is_due = ledger.step.matures * ledger.policy["maturity_benefit"]
    ledger.pay(survival=larger(guaranteed(ledger) - ledger.account, 0.0) * is_due)


def _renewal(ledger: Ledger) -> None:
    policy, step, balances = ledger.policy, ledger.step, ledger.balances
    left, every = policy[LAST_POLICY_YEAR] - step.policy_year, policy["renewal_years"]
    renews = jnp.where((left % every == 0) & (left > 0) & (left <= every * policy["renewals"]), step.anniversary, 0.0)
    top_up = larger(guaranteed(ledger) - ledger.account, 0.0) * renews
    ledger.pay(survival=ledger.paid.survival + top_up, withdrawal=-top_up)
    ledger.account += top_up
    balances[BASE] = larger(balances[BASE], ledger.account * renews)
    balances[MARK] = larger(balances[MARK], ledger.account * (renews * keeps_mark(ledger)))


def _income(ledger: Ledger) -> None:
    worth = ledger.policy["income_rate"] * ledger.step.annuity * guaranteed(ledger)
    ledger.pay(survival=ledger.step.matures * larger(worth - ledger.account, 0.0))


def _withdrawal(ledger: Ledger) -> None:
    policy, step, balances = ledger.policy, ledger.step, ledger.balances
    yearly = balances[BASE] * (policy["withdrawal_rate"] * policy.get("utilisation", 1.0))
    due = yearly * jnp.where(step.time > policy[DEFERRAL_END], step.scheduled / policy["withdrawals_per_year"], 0.0)
    if BALANCE in balances:
        rest = larger(balances[BALANCE] - due, 0.0)
        due, balances[BALANCE] = balances[BALANCE] - rest, rest
        ledger.pay(ends=jnp.where(rest <= _USED_UP * yearly, 1.0, 0.0))
    left = larger(ledger.account - due, 0.0)
    # Nobody gives up the guarantee for an empty account, so surrenders fade out over its last year's worth.
    lapse_rate = step.lapse_rate * left * reciprocal(larger(left, yearly + negligible(yearly)))
    ledger.pay(survival=larger(due - ledger.account, 0.0), withdrawal=due, lapse_rate=lapse_rate)
    ledger.account, balances[ON_DEATH] = left, larger(balances[ON_DEATH] - due, 0.0)


def _rest_of_balance(ledger: Ledger) -> None:
    is_due = ledger.step.matures * ledger.policy["maturity_benefit"]
    ledger.pay(survival=ledger.paid.survival + larger(ledger.balances[BALANCE] - ledger.account, 0.0) * is_due)


DEATH = Part(_death)
MATURITY = Part(_maturity, (Column("maturity_benefit"),))
RENEWAL = Part(
    _renewal,
    (Column("renewal_years", optional=True), Column("renewals", used="renewal_years", optional=True)),
    (BASE,),
    "renewal_years",
)
INCOME = Part(_income, (Column("income_rate"),))
WITHDRAWAL = Part(
    _withdrawal,
    (
        Column("withdrawal_rate"),
        Column("withdrawal_start", expected=True),
        Column("withdrawals_per_year", expected=True),
        Column(ON_DEATH, expected=True),
        Column("utilisation", optional=True),
    ),
    (BASE, ON_DEATH, BALANCE),
)
REST_OF_BALANCE = Part(
    _rest_of_balance,
    (Column(BALANCE, optional=True), Column("maturity_benefit", used=BALANCE, optional=True)),
    needs=BALANCE,
)

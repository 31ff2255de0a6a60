"""The parts that move the guarantee: roll-ups, bonuses, step-ups, premiums and the cap."""

import jax.numpy as jnp
from jax import Array

from diffprice.guarantees.columns import NO_AGE, Column
from diffprice.guarantees.contracts import DEFERRAL_END, GROWTH_END
from diffprice.guarantees.dates import HALF_A_DAY
from diffprice.guarantees.riders.rider import Ledger, Part
from diffprice.numerics.elementary import larger

BASE, MARK, ON_DEATH, BALANCE = "guarantee_base", "high_water_mark", "death_base", "withdrawal_balance"


def guaranteed(ledger: Ledger) -> Array:
    """G: the base, or a high-water mark that is above it."""
    balances = ledger.balances
    return larger(balances[MARK], balances[BASE]) if MARK in balances else balances[BASE]


def keeps_mark(ledger: Ledger) -> Array:
    """1 where the policy has a high-water mark. Without one, it must stay 0."""
    return jnp.where((ledger.policy[MARK] > 0) | (ledger.policy["step_up_years"] > 0), 1.0, 0.0)


def _growth_dates(ledger: Ledger) -> Array:
    """1 on each anniversary up to the day of `growth_end_age`."""
    if GROWTH_END not in ledger.policy:
        return ledger.step.anniversary
    return jnp.where(ledger.step.time < ledger.policy[GROWTH_END] + HALF_A_DAY, ledger.step.anniversary, 0.0)


def _roll_up(ledger: Ledger) -> None:
    policy, step = ledger.policy, ledger.step
    years = step.span if BASE in ledger.carried else step.time
    start = step.time - years
    for end in (policy[name] for name in ("withdrawal_start", GROWTH_END) if name in policy):
        years = jnp.clip(end - start, 0.0, years)
    ledger.balances[BASE] *= jnp.exp(policy["rollup_rate"] * years)


def _bonus(ledger: Ledger) -> None:
    policy = ledger.policy
    is_waiting = (ledger.step.time <= policy[DEFERRAL_END]) | (policy.get("utilisation", 1.0) == 0)
    rate = jnp.where(is_waiting, policy["bonus_rate"] * _growth_dates(ledger), 0.0)
    ledger.balances[BASE] += rate * ledger.balances["bonus_base"]


def _step_up(ledger: Ledger) -> None:
    every, balances = ledger.policy["step_up_years"], ledger.balances
    is_due = (every > 0) & (ledger.step.policy_year % jnp.maximum(every, 1) == 0)
    reached = ledger.account * jnp.where(is_due, _growth_dates(ledger), 0.0)
    for name in (MARK,) if MARK in balances else (BASE, BALANCE):
        if name in balances:
            balances[name] = larger(balances[name], reached)


def _add_premium(ledger: Ledger) -> None:
    balances, premium = ledger.balances, ledger.step.premium
    for name in (name for name in (BASE, ON_DEATH, BALANCE, "bonus_base") if name in balances):
        balances[name] += premium
    if MARK in balances:
        balances[MARK] += premium * keeps_mark(ledger)


def _cap(ledger: Ledger) -> None:
    for name in (name for name in (BASE, MARK, BALANCE) if name in ledger.balances):
        ledger.balances[name] = -larger(-ledger.balances[name], -ledger.policy["base_cap"])


ROLL_UP = Part(_roll_up, (Column("growth_end_age", lowest=18, highest=NO_AGE, optional=True),))
BONUS = Part(
    _bonus,
    (Column("bonus_rate", lowest=0, optional=True), Column("bonus_base", used="bonus_rate", optional=True)),
    (BASE,),
    "bonus_rate",
)
STEP_UP_MARK = Part(_step_up, (Column(MARK), Column("step_up_years")), (MARK,))
STEP_UP_BASE = Part(_step_up, (Column("step_up_years"),), (BASE,), "step_up_years")
PREMIUMS = Part(_add_premium, (Column("regular_premium", optional=True),), (BASE, "bonus_base"), "regular_premium")
CAP = Part(_cap, (Column("base_cap", optional=True),), needs="base_cap")

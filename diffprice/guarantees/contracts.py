"""A contract as a rule for one step of one policy on one path, and the contracts that come with the library."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffprice.errors import InputError
from diffprice.numerics.derivatives import follow
from diffprice.numerics.elementary import larger, reciprocal
from diffprice.numerics.precision import negligible

COLUMNS = ("guarantee_base", "rollup_rate", "death_benefit")
"""The columns that every rule gets."""


class Step(NamedTuple):
    """One date of one path, as a rule sees it. Each field is a scalar.

    Attributes:
        time: Years from the valuation date.
        span: Years since the step before.
        account: After this step's growth and fees, and before any withdrawal.
        anniversary: 1 on an anniversary, else 0.
        matures: 1 on the last date, else 0.
        policy_year: The one that this date falls in or ends, from 1.
        lapse_rate: The share of the living who would surrender now.
        annuity: The price at maturity, on this path, of 1 a year in advance for the policyholder's life.
    """

    time: Array
    span: Array
    account: Array
    anniversary: Array
    matures: Array
    policy_year: Array
    lapse_rate: Array
    annuity: Array


class Payments(NamedTuple):
    """What a rule decides on one date. The account itself always goes to the policyholder.

    Attributes:
        death: What the insurer adds to the account of each who died in this step.
        survival: What the insurer pays to each who is alive.
        withdrawal: What each of the living takes from the account, up to all of it.
        lapse_rate: The share of the living who surrender, if it is not the step's own.
        guaranteed: The amount that dynamic lapse compares with the account. Without one, lapse is not dynamic.
    """

    death: ArrayLike = 0.0
    survival: ArrayLike = 0.0
    withdrawal: ArrayLike | None = None
    lapse_rate: ArrayLike | None = None
    guaranteed: ArrayLike | None = None


@dataclass(frozen=True)
class Contract:
    """A guarantee that is valued by simulation. Pass yours to `read_policies`, under its name in the policy file.

    Attributes:
        start: From the policy, a mapping of column names to scalars, to the rule's first state: any pytree of floats.
        step: From the policy, the state and a `Step`, to the next state and the `Payments`.
        columns: Further columns of numbers that the rule needs, beside `guarantee_base`, `rollup_rate` as a
            continuous rate, and `death_benefit` as 1 or 0.
    """

    start: Callable[[Mapping[str, Array]], Any]
    step: Callable[[Mapping[str, Array], Any, Step], tuple[Any, Payments]]
    columns: tuple[str, ...] = ()


class Traits(NamedTuple):
    """What a rule's program shows about it."""

    moves_account: bool  # It withdraws, or decides on lapses, so that the fees depend on the path.
    uses_annuity: bool
    jumps: bool
    state_size: int


@functools.cache
def traits(contract: Contract) -> Traits:
    """Trace the rule once, and check what it returns."""
    policy = dict.fromkeys((*COLUMNS, *contract.columns), jnp.ones(()))
    try:
        state, now = first_state(contract, policy), Step(*[jnp.ones(())] * len(Step._fields))
        program, result = jax.make_jaxpr(contract.step, return_shape=True)(policy, state, now)
    except KeyError as error:
        hint = "Use step.account" if error.args[0] == "account_value" else "Name it in the contract's columns"
        raise InputError(f"The contract reads the column {error}, which it is not given. {hint}.") from None
    if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Payments)):
        raise InputError("A contract's step must return its next state and a Payments.")
    after, payments = result
    if len({jax.tree.structure(tree) for tree in (state, after)}) > 1 or any(
        leaf.shape for leaf in jax.tree.leaves(result)
    ):
        raise InputError("A contract's step must keep the structure of its state, and return only scalars.")

    def depends(on_state: bool, *fields: str) -> tuple[bool, bool]:
        marks = (
            dict.fromkeys(policy, False),
            jax.tree.map(lambda _: on_state, state),
            [f in fields for f in now._fields],
        )
        return follow(program.jaxpr, jax.tree.leaves(marks))

    moves = payments.withdrawal is not None or payments.lapse_rate is not None
    return Traits(
        moves, depends(False, "annuity")[0], depends(True, "account", "annuity")[1], len(jax.tree.leaves(state))
    )


def first_state(contract: Contract, policy: Mapping[str, Array]) -> Any:
    """The rule's state today."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), contract.start(policy))


def _steps_up(policy: Mapping[str, Array], step: Step) -> Array:
    """1 where the policy year is a multiple of `step_up_years`. With 0 there, never."""
    every = policy["step_up_years"]
    return jnp.where((every > 0) & (step.policy_year % jnp.maximum(every, 1) == 0), step.anniversary, 0.0)


def _benefit(policy: Mapping[str, Array], mark: Array, step: Step) -> tuple[Array, Payments]:
    mark = larger(mark, step.account * _steps_up(policy, step))
    guaranteed = larger(mark, policy["guarantee_base"] * jnp.exp(policy["rollup_rate"] * step.time))
    top_up = larger(guaranteed - step.account, 0.0)
    at_maturity = step.matures * policy["maturity_benefit"]
    return mark, Payments(top_up * policy["death_benefit"], top_up * at_maturity, guaranteed=guaranteed)


def _income(policy: Mapping[str, Array], mark: Array, step: Step) -> tuple[Array, Payments]:
    mark, payments = _benefit({**policy, "maturity_benefit": jnp.zeros_like(mark)}, mark, step)
    assert payments.guaranteed is not None
    worth = policy["income_rate"] * step.annuity * payments.guaranteed
    return mark, payments._replace(survival=step.matures * larger(worth - step.account, 0.0))


def _withdrawal(policy: Mapping[str, Array], state: tuple[Array, Array], step: Step) -> tuple[Any, Payments]:
    (base, on_death), waiting = state, policy["withdrawal_start"]
    base *= jnp.exp(policy["rollup_rate"] * jnp.clip(waiting - (step.time - step.span), 0.0, step.span))
    yearly = base * policy["withdrawal_rate"]
    due = yearly * jnp.where(step.time > policy["deferral end"], 1 / policy["withdrawals_per_year"], 0.0)
    left = larger(step.account - due, 0.0)
    payments = Payments(
        death=larger(on_death - step.account, 0.0) * policy["death_benefit"],
        survival=larger(due - step.account, 0.0),
        withdrawal=due,
        # Nobody gives up the guarantee for an empty account, so surrenders fade out over its last year's worth.
        lapse_rate=step.lapse_rate * left * reciprocal(larger(left, yearly + negligible(yearly))),
        guaranteed=base,
    )
    return (larger(base, left * _steps_up(policy, step)), larger(on_death - due, 0.0)), payments


def _high_water_mark(policy: Mapping[str, Array]) -> Array:
    return policy["high_water_mark"]


def _bases(policy: Mapping[str, Array]) -> tuple[Array, Array]:
    return policy["guarantee_base"], policy["death_base"]


BENEFIT = Contract(_high_water_mark, _benefit, ("high_water_mark", "step_up_years", "maturity_benefit"))
INCOME = Contract(_high_water_mark, _income, ("high_water_mark", "step_up_years", "income_rate"))
WITHDRAWAL = Contract(
    _bases,
    _withdrawal,
    ("withdrawal_rate", "withdrawal_start", "deferral end", "withdrawals_per_year", "step_up_years", "death_base"),
)
BUILT_IN = {
    "premium": BENEFIT,
    "rollup": BENEFIT,
    "ratchet": BENEFIT,
    "max": BENEFIT,
    "gmib": INCOME,
    "gmwb": WITHDRAWAL,
    "glwb": WITHDRAWAL,
}
CLOSED_FORM = ("premium", "rollup")

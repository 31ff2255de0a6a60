"""A contract as a rule for one step of one policy on one path, with all else that the library must know of it."""

import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffprice.errors import InputError
from diffprice.guarantees.columns import Column, completed
from diffprice.numerics.derivatives import follow

COLUMNS = ("guarantee_base", "rollup_rate", "death_benefit")
"""The columns that every rule gets."""
DEFERRAL_END, GROWTH_END, BASE_FEE, LAST_POLICY_YEAR = "deferral end", "growth end", "base fee", "last policy year"
_DERIVED = {"growth_end_age": GROWTH_END, "fee_basis": BASE_FEE, "renewal_years": LAST_POLICY_YEAR}
"""What a rule gets beside each of these optional columns."""
IN_CLOSED_FORM = ("growth_end_age", "base_cap")
"""The optional columns that leave a policy its twin."""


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
        scheduled: 1 on the contract's own dates, and 0 on any that lie between them.
        premium: The guaranteed part of the regular premium, which those who stay pay at the end of this step.
    """

    time: Array
    span: Array
    account: Array
    anniversary: Array
    matures: Array
    policy_year: Array
    lapse_rate: Array
    annuity: Array
    scheduled: ArrayLike = 1.0
    premium: ArrayLike = 0.0


class Payments(NamedTuple):
    """What a rule decides on one date. The account itself always goes to the policyholder.

    Attributes:
        death: What the insurer adds to the account of each who died in this step.
        survival: What the insurer pays to each who is alive.
        withdrawal: What each of the living takes from the account, up to all of it. Below 0 it is paid in.
        lapse_rate: The share of the living who surrender, if it is not the step's own.
        guaranteed: The amount that dynamic lapse compares with the account. Without one, lapse is not dynamic.
        fee: What the insurer takes from the account before all else, up to all of it. Those who died pay it too.
        ends: The share of the living whose policy ends now, as at maturity.
    """

    death: ArrayLike = 0.0
    survival: ArrayLike = 0.0
    withdrawal: ArrayLike | None = None
    lapse_rate: ArrayLike | None = None
    guaranteed: ArrayLike | None = None
    fee: ArrayLike | None = None
    ends: ArrayLike | None = None


@dataclass(frozen=True)
class Contract:
    """A guarantee that is valued by simulation. Pass yours to `read_policies`, under its name in the policy file.

    Attributes:
        start: From the policy, a mapping of column names to scalars, to the rule's first state: any pytree of floats.
        step: From the policy, the state and a `Step`, to the next state and the `Payments`.
        columns: Further columns of numbers that the rule needs, beside `guarantee_base`, `rollup_rate` as a
            continuous rate, and `death_benefit` as 1 or 0. Each is a name or a `Column`.
        lifelong: Whether it runs to age 120. The term then only places the anniversaries, and may be empty.
        steps_per_year: 1, 2, 4 or 12, or the column that says so. By default that is `withdrawals_per_year` if the
            rule reads it, and else 1.
        deferral: A column of years. The rule then gets `deferral end`, a time just after any date on their last day.
        twin: What the closed form values, so that only the rest is simulated. `fees` is the policy without its
            guarantee. `put` guarantees the larger of `high_water_mark` and the rolled-up base. With `exact` the policy
            is a `rollup` one, and needs no paths. None suits a rule that empties the account.
        carried: The columns that `start` returns as they are, from which the policy goes on as a new one on a later
            day. Its `guarantee_base` is then rolled up, until the end of any deferral, and the deferral is shortened.
            By default the library keeps the state and the rule's clock instead, which suits any rule. A state may
            be a dict by column, and then need not have them all.
        any_date: Whether the rule can take steps between its own dates. Otherwise it is only asked there what a death
            costs, and its `span` counts from its last own date.
    """

    start: Callable[[Mapping[str, Array]], Any]
    step: Callable[[Mapping[str, Array], Any, Step], tuple[Any, Payments]]
    columns: tuple[str | Column, ...] = ()
    _: KW_ONLY
    lifelong: bool = False
    steps_per_year: int | str | None = None
    deferral: str | None = None
    twin: Literal["exact", "put", "fees"] | None = "fees"
    carried: tuple[str, ...] | None = None
    any_date: bool = False


@functools.cache
def declared(contract: Contract) -> Mapping[str, Column]:
    """The columns that the rule reads, by name."""
    return {column.name: column for column in map(completed, (*COLUMNS, *contract.columns))}


def uses(contract: Contract, name: str) -> bool:
    """Whether that column's cells can matter to the contract."""
    return name in (columns := declared(contract)) and bool(columns[name].used)


def options_of(contract: Contract) -> tuple[str, ...]:
    """Its optional columns, but for those that come with another."""
    return tuple(name for name, column in declared(contract).items() if column.optional and column.used is True)


@functools.cache
def narrowed_to(contract: Contract, options: Collection[str], without: Collection[str] = ()) -> Contract:
    """The contract of policies that use only these of its optional columns, and none of those `without`."""

    def is_kept(column: str | Column) -> bool:
        if isinstance(column, str) or not column.optional:
            return (column if isinstance(column, str) else column.name) not in without
        return (column.used if isinstance(column.used, str) else column.name) in options

    twin = contract.twin if set(options) <= set(IN_CLOSED_FORM) else None
    return replace(contract, columns=tuple(filter(is_kept, contract.columns)), twin=twin)


def rule_names(contract: Contract) -> tuple[str, ...]:
    """The keys of the policy that the rule gets."""
    derived = (_DERIVED[name] for name in options_of(contract) if name in _DERIVED)
    return (*declared(contract), *([DEFERRAL_END] if contract.deferral else []), *derived)


def rule_of(contract: Contract) -> Contract:
    """The part of a contract that its programs depend on. Contracts that differ only in the rest share them."""
    return Contract(contract.start, contract.step, rule_names(contract)[len(COLUMNS) :], any_date=contract.any_date)


def frequency_of(contract: Contract) -> int | str:
    """Its steps a year, or the column that has them."""
    if contract.steps_per_year is not None:
        return contract.steps_per_year
    return "withdrawals_per_year" if "withdrawals_per_year" in declared(contract) else 1


class Traits(NamedTuple):
    """What a rule's program shows about it."""

    moves_account: bool  # It withdraws, or decides on lapses, so that the fees depend on the path.
    decides_lapses: bool
    uses_annuity: bool
    annuity_steers: bool  # The annuity can change the state, the account or the lapses, and not only what is paid.
    jumps: bool
    state_size: int


@functools.cache
def traits(contract: Contract) -> Traits:
    """Trace the rule once, and check what it returns."""
    if contract != (rule := rule_of(contract)):
        return traits(rule)
    policy = dict.fromkeys(rule_names(contract), jnp.ones(()))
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

    size = len(jax.tree.leaves(state))

    def depends(program: Any, *fields: str) -> tuple[bool, bool]:
        """Whether anything follows those fields of the step, now or through the state, and whether it may jump."""
        reached = [False] * size
        for _ in range(size + 1):
            marks = [False] * len(policy) + reached[:size] + [name in fields for name in now._fields]
            reached, jumps = follow(program.jaxpr, marks)
        return any(reached), jumps

    def steering(*arguments: Any) -> Any:
        state, paid = contract.step(*arguments)
        return state, paid._replace(death=0.0, survival=0.0)

    uses_annuity = depends(program, "annuity")[0]
    return Traits(
        moves_account=any(
            each is not None for each in (payments.withdrawal, payments.lapse_rate, payments.fee, payments.ends)
        ),
        decides_lapses=payments.lapse_rate is not None,
        uses_annuity=uses_annuity,
        annuity_steers=uses_annuity and depends(jax.make_jaxpr(steering)(policy, state, now), "annuity")[0],
        jumps=depends(program, "account", "annuity")[1],
        state_size=size,
    )


@functools.cache
def carried_by(contract: Contract) -> tuple[str, ...]:
    """Those of its `carried` columns that its state has."""
    names = state_names(contract)
    return tuple(name for name in contract.carried or () if names is None or name in names)


@functools.cache
def state_names(contract: Contract) -> tuple[str, ...] | None:
    """The keys of a state that starts as a dict of some of the policy's columns, and None for any other."""
    policy: Any = {name: 2.0 + place for place, name in enumerate(rule_names(contract))}
    state = contract.start(policy)
    is_by_column = isinstance(state, dict) and all(own is policy.get(name) for name, own in state.items())
    return tuple(state) if is_by_column else None


def first_state(contract: Contract, policy: Mapping[str, Array]) -> Any:
    """The rule's state today."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), contract.start(policy))

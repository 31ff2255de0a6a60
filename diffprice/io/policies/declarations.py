"""Checks on what a user's contracts declare, before any policy is read with them."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, get_args

import jax
import numpy as np

from diffprice.errors import InputError
from diffprice.guarantees.columns import BASIC, FREQUENCIES, STANDARD, Column, Kind, completed, idle_value
from diffprice.guarantees.contracts import (
    GROWTH_END,
    IN_CLOSED_FORM,
    Contract,
    Step,
    carried_by,
    declared,
    first_state,
    frequency_of,
    narrowed_to,
    options_of,
    rule_names,
    state_names,
    traits,
    uses,
)
from diffprice.guarantees.riders import BUILT_IN
from diffprice.io.tables.grids import header_name

_READ_ALIKE = (*BASIC, "manager_fee", "duration")
_TRIALS = 256


def all_contracts(own: Mapping[str, Contract]) -> dict[str, Contract]:
    """The library's contracts and the user's, once those are known to work."""
    if len(own) > 100:
        raise InputError("There are more than 100 contracts. Let a column tell similar ones apart.")
    for name, contract in own.items():
        if name in BUILT_IN or name != name.strip().lower() or not name:
            raise InputError(f"A contract cannot be called {name!r}. Give it a new name, in lower case.")
        check_contract(name, contract)
    contracts, kinds = BUILT_IN | dict(own), dict[str, Kind]()
    for name, contract in contracts.items():
        for column in declared(contract).values():
            if _form(kinds.setdefault(column.name, column.kind)) != _form(column.kind):
                raise InputError(
                    f"The contract {name} reads {column.name} as the kind {column.kind!r}, and another as "
                    f"{kinds[column.name]!r}. Give it one kind, or two names."
                )
    return contracts


@functools.cache
def check_contract(name: str, contract: Contract) -> None:
    """Refuse one whose terms contradict each other or its rule."""
    for faults in (_column_faults, _term_faults, _rule_faults):
        if fault := next(faults(contract), None):
            raise InputError(f"The contract {name} {fault}")


def _form(kind: Kind) -> str:
    """Kinds of one form are spelt alike in a file."""
    return "decimal" if kind in ("number", "rate", "fraction") else kind if kind in ("answer", "basis") else "plain"


def _column_faults(contract: Contract) -> Iterator[str]:
    columns, standard = declared(contract), list(STANDARD)
    for name, column in columns.items():
        if name in ("account_value", "term", "sex") or name != header_name(name):
            yield f"cannot read the column {name!r}. Use its step, or lower case."
        if column.kind not in get_args(Kind):
            yield f"gives {name} the kind {column.kind!r}. Use one of {', '.join(get_args(Kind))}."
        if name in STANDARD and column.kind not in (STANDARD[name].kind, completed(name).kind):
            yield f"gives {name} a kind of its own. Narrow it with lowest and highest, or use another name."
        is_changed = column.default is not None or column.used is not True
        if name in _READ_ALIKE and is_changed and column != Column("guarantee_base", used=False):
            yield f"cannot change how {name} is read. Give it only a range, or use another name."
        if column.optional and column.used is True and column.default != idle_value(column):
            yield f"needs a number as the default of its optional column {name}, such as {idle_value(column):g}."
        earlier = standard[: standard.index(name)] if name in STANDARD else standard
        allowed = [*BASIC, *(other for other in earlier if other in columns and columns[other].used)]
        for other in (column.default, column.used):
            if isinstance(other, str) and (other not in allowed or name == "rollup_rate"):
                remedy = "Use a number." if name == "rollup_rate" else f"Use one of {', '.join(allowed)}."
                yield f"cannot make {name} depend on {other!r}. {remedy}"
        if not isinstance(column.default, str | None) and not _allows(column, column.default):
            yield f"has the default {column.default} for {name}, which that column does not allow. Correct it."


def _allows(column: Column, number: float) -> bool:
    choices = {"frequency": FREQUENCIES, "answer": (0, 1), "basis": (0, 1)}.get(column.kind, (number,))
    return bool(np.isfinite(number)) and column.lowest <= number <= column.highest and number in choices


def _term_faults(contract: Contract) -> Iterator[str]:
    own = {name: column for name, column in declared(contract).items() if column.used and name not in _READ_ALIKE}
    counts = [name for name, each in own.items() if each.kind == "frequency" and not isinstance(each.default, str)]
    if frequency_of(contract) not in (*FREQUENCIES, *counts):
        yield f"has {frequency_of(contract)!r} steps a year. Use 1, 2, 4, 12, or its column of kind 'frequency'."
    if contract.deferral is not None and not (contract.deferral in own and "years" in own[contract.deferral].kind):
        yield f"has the deferral {contract.deferral!r}. Name one of its columns of kind 'years'."
    if contract.twin not in ("exact", "put", "fees", None):
        yield f"has the twin {contract.twin!r}. Use 'fees', 'put', 'exact' or None."
    for name in contract.carried or ():
        if name not in own and not (name == "guarantee_base" and uses(contract, name)):
            yield f"cannot carry {name!r}. Name guarantee_base or its own columns, in a tuple."


def _rule_faults(contract: Contract) -> Iterator[str]:
    traits(contract)  # It refuses a rule that cannot be traced.
    if contract.carried is not None and contract.twin != "exact":
        policy: Any = {name: 2.0 + place for place, name in enumerate(rule_names(contract))}
        if (names := state_names(contract)) is not None:
            is_whole = all(name in contract.carried or not uses(contract, name) for name in names)
        else:
            is_whole = [policy[name] for name in contract.carried] == jax.tree.leaves(first_state(contract, policy))
        if not is_whole:
            yield "does not start from exactly the columns that it carries. List them in order, or leave carried out."
    if contract.twin == "exact" and not all(_is_exact(narrowed_to(contract, own)) for own in ((), IN_CLOSED_FORM)):
        yield "is not a yearly rollup guarantee with carried=(), so its twin is not exact. Use twin='put'."


def _is_exact(contract: Contract) -> bool:
    rule, is_yearly = traits(contract), frequency_of(contract) == 1 and not contract.deferral
    has_no_state = contract.carried is not None and not carried_by(contract)
    return is_yearly and has_no_state and not rule.moves_account and not rule.uses_annuity and _pays_a_put(contract)


def _pays_a_put(contract: Contract) -> bool:
    """Whether the rule pays what the closed form values, over two dates of some random policies."""
    random = np.random.default_rng(0)

    def draw(scale: float = 2.0) -> np.ndarray:
        return random.uniform(0, scale, _TRIALS)

    cells: Any = {
        name: draw() if each.used else np.full(_TRIALS, idle_value(each)) for name, each in declared(contract).items()
    }
    base = cells["guarantee_base"] if uses(contract, "guarantee_base") else draw()
    end = cap = np.full(_TRIALS, np.inf)
    if "growth_end_age" in options_of(contract):
        end = cells[GROWTH_END] = draw()
    if "base_cap" in options_of(contract):
        cap = cells["base_cap"] = base + draw()
    state, time, one = jax.vmap(functools.partial(first_state, contract))(cells), draw(), np.ones(_TRIALS)
    for date in range(2):
        now = Step(time + date, one, draw(4), one, date * one, date + one, draw(0.1), draw(), one, 0 * one)  # type: ignore[arg-type]
        state, paid = jax.vmap(contract.step)(cells, state, now)
        put = np.maximum(
            np.minimum(base * np.exp(cells["rollup_rate"] * np.minimum(now.time, end)), cap) - now.account, 0.0
        )
        expected = put * cells["death_benefit"], put * date * cells.get("maturity_benefit", 1.0)
        if uses(contract, "high_water_mark") or not all(map(np.allclose, (paid.death, paid.survival), expected)):
            return False
    return True

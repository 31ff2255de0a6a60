"""The columns of the policy file, as a contract declares them."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal[
    "number", "amount", "rate", "fraction", "years", "whole years", "frequency", "answer", "basis"
]

FREQUENCIES = (1, 2, 4, 12)
"""How many dates a year a policy may have."""
NO_LIMIT, NO_AGE = 1e18, 200.0
"""What an empty cell holds, where it means that an amount or an age is never reached."""
BASIC = ("age", "account_value", "guarantee_base", "fee", "lapse_rate", "death_benefit", "count")
"""The numbers that every policy has, and that are read in one way whatever its contract."""


@dataclass(frozen=True)
class Column:
    """A column that a `Contract` reads. One that the built-in guarantees know has their kind and default already.

    Attributes:
        name: Its header, in lower case.
        default: For an empty cell or an absent column: a number, or the name of a column such as `guarantee_base`.
            Without one, each policy of the contract needs a cell.
        kind: Any `number`, an `amount` from 0, a `rate` within ±0.25, a `fraction` from 0 to 1, `years` or
            `whole years` up to 120, a `frequency` of 1, 2, 4 or 12, an `answer` of yes or no, as 1 or 0, or a
            `basis` of base or account, likewise.
        lowest: A smaller cell is refused.
        highest: So is a larger one.
        expected: Whether an empty cell gets a warning as it takes the default.
        used: False where the contract ignores the cells, and its rule sees the usual default, or else 0. With the
            name of a column, they are used where that one does not have its default.
        optional: Whether the rule gets the column only for policies whose cell is not the default. It asks with
            `name in policy`, and the others pay nothing for the term. One that is `used` with another comes with it.
    """

    name: str
    default: float | str | None = None
    _: KW_ONLY
    kind: Kind = "number"
    lowest: float = -math.inf
    highest: float = math.inf
    expected: bool = False
    used: bool | str = True
    optional: bool = False


STANDARD = {
    column.name: column
    for column in (
        Column("rollup_rate", 0.0, kind="rate"),
        Column("withdrawal_balance", NO_LIMIT, kind="amount"),
        Column("maturity_benefit", 1.0, kind="answer"),
        Column("step_up_years", 0.0, kind="whole years"),
        Column("high_water_mark", "guarantee_base", kind="amount"),
        Column("withdrawals_per_year", 1.0, kind="frequency", expected=True),
        Column("death_base", "guarantee_base", kind="amount"),
        Column("withdrawal_rate", kind="fraction"),
        Column("withdrawal_start", 0.0, kind="years"),
        Column("income_rate", kind="fraction"),
        Column("regular_premium", 0.0, kind="amount"),
        Column("fee_basis", 0.0, kind="basis"),
        Column("growth_end_age", NO_AGE),
        Column("base_cap", NO_LIMIT, kind="amount"),
        Column("bonus_rate", 0.0, kind="rate"),
        Column("bonus_base", "guarantee_base", kind="amount"),
        Column("utilisation", 1.0, kind="fraction"),
        Column("renewal_years", 0.0, kind="whole years"),
        Column("renewals", kind="whole years"),
    )
}
"""The columns that mean the same to every contract, in the order in which they are read."""
_WIDER: dict[Kind, Kind] = {"whole years": "years", "fraction": "number", "rate": "number"}


def completed(column: str | Column) -> Column:
    """With what `STANDARD` says of it. A bare name makes no claim that years are whole, or that a rate is below 1."""
    if isinstance(column, str):
        usual = STANDARD.get(column, Column(column))
        return usual if column == "rollup_rate" else replace(usual, kind=_WIDER.get(usual.kind, usual.kind))
    usual = STANDARD.get(column.name, column)
    default = usual.default if column.default is None else column.default
    return replace(
        column,
        default=default if isinstance(default, str | None) else float(default),
        kind=usual.kind if column.kind == "number" else column.kind,
    )


def idle_value(column: Column) -> float:
    """What the column holds for a policy that does not use it."""
    default = STANDARD.get(column.name, column).default
    return 0.0 if default is None or isinstance(default, str) else float(default)

"""The kinds of number in a policy file, and what each allows."""

import numpy as np
from numpy.typing import NDArray

from diffprice.guarantees.columns import FREQUENCIES, Column
from diffprice.io.tables.columns import Columns, Mask

Numbers = NDArray[np.float64]

HIGHEST_RATE = 0.25
_LARGEST_AMOUNT = 1e18
_ANSWERS = {
    **dict.fromkeys(["no", "n", "false", "f", "0", "nein", "non", "falsch"], 0),
    **dict.fromkeys(["yes", "y", "true", "t", "1", "ja", "j", "oui", "wahr"], 1),
}
_BASES = {**dict.fromkeys(["account", "account value", "0"], 0), **dict.fromkeys(["base", "benefit base", "1"], 1)}
_RANGES = {
    "rate": (-HIGHEST_RATE, HIGHEST_RATE, "Rates are decimals: write 1.5% as 0.015."),
    "fraction": (0, 1, "Write 5% as 0.05."),
    **dict.fromkeys(["years", "whole years"], (0, 120, "Give a number of years.")),
}


def amount(columns: Columns, name: str, default: float | None = None) -> Numbers:
    """A column of sums of money, or of counts."""
    values = columns.number(name, default)
    check(columns, Column(name, kind="amount"), values)
    return values


def rate(columns: Columns, name: str, lowest: float, highest: float) -> Numbers:
    """A column of decimals, by default 0."""
    values = columns.number(name, 0.0, unit=1)
    _check_range(columns, name, values, True, lowest, highest, _RANGES["rate"][2])
    return values


def answer(columns: Columns, name: str, default: float = 1.0) -> Numbers:
    """A column of yes and no, as 1 and 0."""
    return columns.choice(name, _ANSWERS, "Use yes or no.", "yes" if default else "no").astype(float)


def basis(columns: Columns, name: str) -> Numbers:
    """A column of what a fee is charged on: 1 for the base, and 0 for the account."""
    return columns.choice(name, _BASES, "Use account or base.", "account").astype(float)


def given(columns: Columns, name: str) -> Mask:
    """The rows that have a cell in this column, which the table may lack."""
    return ~columns.blank(name) if name in columns else np.zeros(len(columns.table.rows), bool)


def check(columns: Columns, column: Column, values: Numbers, rows: Mask | bool = True) -> None:
    """Flag the cells of these rows that the column does not allow. NaN stands for an empty one."""
    name = column.name
    if column.kind == "amount":
        columns.flag(name, (values < 0) & rows, "is negative. Give 0 or more.")
        columns.flag(name, (values > _LARGEST_AMOUNT) & rows, f"is above {_LARGEST_AMOUNT:g}. Use a larger unit.")
    elif column.kind == "frequency":
        columns.flag(name, ~np.isin(values, FREQUENCIES) & ~np.isnan(values) & rows, "is not 1, 2, 4 or 12.")
    elif column.kind in _RANGES:
        _check_range(columns, name, values, rows, *_RANGES[column.kind])
    if column.kind == "whole years":
        complaint = "is not a whole number of years. Use 1 for yearly, or 0 for never."
        columns.flag(name, (values > np.floor(values)) & rows, complaint)
    if np.isfinite([column.lowest, column.highest]).any():
        _check_range(columns, name, values, rows, column.lowest, column.highest, "This guarantee allows no other.")


def _check_range(
    columns: Columns, name: str, values: Numbers, rows: Mask | bool, lowest: float, highest: float, remedy: str
) -> None:
    columns.flag(
        name, ((values < lowest) | (values > highest)) & rows, f"is outside {lowest:g} to {highest:g}. {remedy}"
    )

"""The columns of the policy file that only some guarantees use, read as their contracts declare them."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffprice.errors import InputError
from diffprice.guarantees.columns import STANDARD, Column, idle_value
from diffprice.guarantees.contracts import COLUMNS, Contract, declared, frequency_of, options_of
from diffprice.guarantees.riders import BUILT_IN
from diffprice.io.policies.cells import HIGHEST_RATE, Numbers, answer, basis, check, rate
from diffprice.io.tables import units
from diffprice.io.tables.columns import Columns, Mask

FURTHER_COLUMNS = tuple(
    dict.fromkeys(
        name
        for names in (["manager_fee", "duration", "expense", "expense_inflation"], *map(declared, BUILT_IN.values()))
        for name in names
        if name not in COLUMNS
    )
)
OPTIONS = {name for contract in BUILT_IN.values() for name in options_of(contract)}
_OTHER_NAMES = {"roll-up": "rollup", "roll up": "rollup", "return of premium": "premium"}
_TOGETHER = (  # A book's `extras` have all of such a group, or none.
    ("step_up_years", "high_water_mark"),
    ("withdrawals_per_year", "death_base", "withdrawal_rate", "withdrawal_start"),
)


class Guarantees:
    """Reads each column for the rows whose guarantee uses it."""

    def __init__(self, columns: Columns, contracts: dict[str, Contract]) -> None:
        self._columns, self.contracts = columns, contracts
        meanings = {name: code for code, name in enumerate(contracts)}
        meanings |= {other: meanings[name] for other, name in _OTHER_NAMES.items() if other not in meanings}
        self.codes = columns.choice("guarantee", meanings, f"Use one of {', '.join(contracts)}.").astype(np.int8)
        by_contract = ((contract, self.codes == code) for code, contract in enumerate(contracts.values()))
        self.rows = [(contract, rows) for contract, rows in by_contract if rows.any()]

    def where(self, test: Callable[[Contract], object]) -> Mask:
        """The rows whose contract passes the test."""
        return self._any(rows for contract, rows in self.rows if test(contract))

    def rollup_rate(self) -> Numbers:
        """0 where the guarantee ignores it."""
        columns, readers = self._columns, self._readers("rollup_rate")
        expects = self._any(rows for column, rows in readers.items() if column.expected and column.default == 0)
        if "rollup_rate" not in columns and expects.any():
            columns.warn("rollup_rate", f"missing, so the guarantee in {columns.rows(expects)} grows at 0.")
        return self._read("rollup_rate", {})

    def extras(self, numbers: Mapping[str, Any]) -> dict[str, Numbers]:
        """The further columns that this book needs, beside those `numbers`."""
        columns, extras = self._columns, {}
        if "manager_fee" in columns or self._readers("manager_fee"):
            extras["manager_fee"] = rate(columns, "manager_fee", 0, HIGHEST_RATE)
        if "duration" in columns:
            extras["duration"] = columns.number("duration", 0.0)
            check(columns, Column("duration", kind="years"), extras["duration"])
        if "expense" in columns:
            extras["expense"] = columns.number("expense", 0.0, np.ones(len(self.codes), bool))
            check(columns, Column("expense", kind="amount"), extras["expense"])
            extras["expense_inflation"] = columns.number("expense_inflation", 0.0, extras["expense"] == 0, unit=1)
            check(columns, Column("expense_inflation", kind="rate"), extras["expense_inflation"])
        elif "expense_inflation" in columns:
            columns.warn("expense_inflation", "not used, since there is no column expense.")
        for name in dict.fromkeys([*STANDARD, *(name for contract, _ in self.rows for name in declared(contract))]):
            if name not in (known := {**numbers, **extras}):
                if any(map(self._is_wanted, next((group for group in _TOGETHER if name in group), [name]))):
                    extras[name] = self._read(name, known)
            elif name in columns and name not in STANDARD:
                for column, rows in self._readers(name).items():
                    check(columns, column, known[name], rows)
        return extras

    def steps_a_year(self, extras: Mapping[str, Numbers]) -> NDArray[np.int8] | None:
        """None where all policies have one."""
        steps = np.ones(len(self.codes), np.int8)
        for contract, rows in self.rows:
            if (own := frequency_of(contract)) != 1:
                np.copyto(steps, extras[own] if isinstance(own, str) else own, "unsafe", rows)
        return steps if (steps > 1).any() else None

    def _readers(self, name: str) -> dict[Column, Mask]:
        """Each way in which the book's contracts declare a column, with its rows."""
        readers: dict[Column, Mask] = {}
        for contract, rows in self.rows:
            if column := declared(contract).get(name):
                readers[column] = readers[column] | rows if column in readers else rows
        return readers

    def _is_wanted(self, name: str) -> bool:
        used = [column for column in self._readers(name) if column.used]
        if name in self._columns:
            return name in STANDARD or bool(used)
        # An optional column is only made for the one that it comes with.
        used = [column for column in used if not column.optional or column.used in self._columns.table.frame.columns]
        # The closed form is faster without a `maturity_benefit` that is 1 throughout.
        return any(name != "maturity_benefit" or column.default != 1 for column in used)

    def _read(self, name: str, known: Mapping[str, Numbers]) -> Numbers:
        """A column with each row's default in its empty cells, and the idle value where it is not used."""
        readers = self._readers(name)
        usual = STANDARD.get(name) or next(iter(readers))
        users = {
            column: rows if column.used is True else rows & _is_set(column.used, known)
            for column, rows in readers.items()
            if column.used
        }
        cells, unused = self._cells(usual, users), ~self._any(users.values())
        values = np.full(len(cells), idle_value(usual))
        for column, rows in readers.items():
            if idle_value(column) != idle_value(usual):
                values[rows] = idle_value(column)
        for column, rows in users.items():
            if name in self._columns:
                check(self._columns, column, cells, rows)
                self._warn_of_empty(column, rows)
            default = known[column.default] if isinstance(column.default, str) else column.default or 0.0
            np.copyto(values, np.where(np.isnan(cells), default, cells), where=rows)
        if name in self._columns and unused.any():
            if name in STANDARD and usual.kind != "frequency":
                check(self._columns, usual, cells, unused)
            if name in OPTIONS and (others := unused & (cells != 0) & ~self._any(readers.values())).any():
                self._refuse_unused(name, others & self._would_matter(usual, cells, known))
            elif name not in OPTIONS:
                self._warn_unused(name, unused & self._would_matter(usual, cells, known))
        self._warn_of_guesses(name, users, cells, values)
        return values

    def _cells(self, usual: Column, users: dict[Column, Mask]) -> Numbers:
        """The cells as numbers. An empty one has the default that all contracts agree on, or else NaN."""
        columns, name = self._columns, usual.name
        needed = self._any(rows for column, rows in users.items() if column.default is None)
        if name not in columns and needed.any():
            raise InputError(
                f"{columns.table.name}, column {name}: missing, but needed in {columns.rows(needed)}. Add it."
            )
        if needed.any():
            columns.flag(name, needed & columns.blank(name), "is empty, but this guarantee needs it. Fill it in.")
        everyones = (declared(contract).get(name, usual) for contract in self.contracts.values())
        common, *others = {0.0 if column.default is None else column.default for column in (usual, *everyones)}
        default = np.nan if others or isinstance(common, str) else float(common)
        if usual.kind == "answer":
            cells = answer(columns, name, idle_value(usual) if np.isnan(default) else default)
            return np.where(columns.blank(name), default, cells) if name in columns else np.full_like(cells, default)
        if usual.kind == "basis":
            if name in columns:
                columns.fill(name, columns.blank(name), "base" if default == 1 else "account")
            return basis(columns, name)
        unit = None if name in units.KINDS or usual.kind not in ("number", "rate", "fraction") else 1
        return columns.number(name, default, np.ones(len(self.codes), bool), unit)

    def _would_matter(self, usual: Column, cells: Numbers, known: Mapping[str, Numbers]) -> Mask:
        """The cells whose author seems to expect an effect, even where the guarantee has no use for them."""
        if usual.name == "high_water_mark":
            return cells > known["guarantee_base"]
        if usual.name == "death_base":
            return (known["death_benefit"] > 0) & (cells > 0) & (cells != known["guarantee_base"])
        is_bare = any(usual.name in contract.columns for contract, _ in self.rows) and usual.name not in STANDARD
        if is_bare or usual.name in ("withdrawals_per_year", "withdrawal_start"):
            return np.zeros(len(cells), bool)
        return (cells != idle_value(usual)) & ~np.isnan(cells)

    def _warn_of_guesses(self, name: str, users: dict[Column, Mask], cells: Numbers, values: Numbers) -> None:
        """Where a default may not be what the file means."""
        columns, expected = self._columns, {column: rows for column, rows in users.items() if column.expected}
        if name == "step_up_years" and "duration" not in columns:
            rare = self._any(rows for column, rows in users.items() if column.kind == "whole years") & (values > 1)
            if rare.any():
                columns.warn("duration", f"missing, so the step-ups in {columns.rows(rare)} count from today.")
        if name == "death_base" and (by_base := [each for each in expected if each.default == "guarantee_base"]):
            unstated = columns.blank("death_benefit") if "death_benefit" in columns else True
            if (implied := self._any(expected[each] for each in by_base) & np.isnan(cells) & unstated).any():
                message = (
                    f"not given in {columns.rows(implied)}, so a death pays guarantee_base less later withdrawals."
                )
                columns.warn(name, f"{message} Give it, or give death_benefit as yes or no.")

    def _warn_of_empty(self, column: Column, rows: Mask) -> None:
        has_own_warning = column.kind == "answer" or (column.name, column.default) == ("death_base", "guarantee_base")
        if not column.expected or column.default is None or has_own_warning:
            return
        if (empty := rows & self._columns.blank(column.name)).any():
            self._columns.warn(column.name, f"empty in {self._columns.rows(empty)}, and taken as {column.default}.")

    def _warn_unused(self, name: str, rows: Mask) -> None:
        if (unused := rows & (self.codes >= 0)).any():
            kind = list(self.contracts)[self.codes[unused][0]]
            self._columns.warn(name, f"not used in {self._columns.rows(unused)}, where the guarantee is {kind}.")

    def _refuse_unused(self, name: str, rows: Mask) -> None:
        for code, kind in enumerate(self.contracts):
            complaint = f"is a term that the guarantee {kind} does not have. Leave it empty, or use another guarantee."
            self._columns.flag(name, rows & (self.codes == code), complaint)

    def _any(self, masks: Iterable[Mask]) -> Mask:
        return functools.reduce(np.logical_or, masks, np.zeros(len(self.codes), bool))


def _is_set(name: str, known: Mapping[str, Numbers]) -> Mask | bool:
    """Where a column that others are `used` with does not have its default."""
    idle = idle_value(STANDARD[name]) if name in STANDARD else 0.0
    return name in known and (known[name] != idle if idle else known[name] > 0)

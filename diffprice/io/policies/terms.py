"""The policy file's amounts and rates, and the columns that only some guarantees use."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffprice.errors import InputError
from diffprice.guarantees.contracts import BUILT_IN, Contract, traits
from diffprice.io.tables.columns import Columns, Mask
from diffprice.io.tables.grids import header_name

Numbers = NDArray[np.float64]

HIGHEST_RATE = 0.25
FURTHER_COLUMNS = (
    *("manager_fee", "duration", "high_water_mark", "step_up_years", "maturity_benefit", "income_rate"),
    *("withdrawal_rate", "withdrawal_start", "withdrawals_per_year", "death_base"),
)
_LARGEST_AMOUNT = 1e18
_ANSWERS = {
    **dict.fromkeys(["no", "n", "false", "f", "0", "nein", "non", "falsch"], 0),
    **dict.fromkeys(["yes", "y", "true", "t", "1", "ja", "j", "oui", "wahr"], 1),
}
_OTHER_NAMES = {"roll-up": "rollup", "roll up": "rollup", "return of premium": "premium"}
_FREQUENCIES = (1, 2, 4, 12)


def amount(columns: Columns, name: str, default: float | None = None, quiet: Mask | None = None) -> Numbers:
    """A column of sums of money, or of counts."""
    values = columns.number(name, default, quiet)
    columns.flag(name, values < 0, "is negative. Give 0 or more.")
    columns.flag(name, values > _LARGEST_AMOUNT, f"is above {_LARGEST_AMOUNT:g}. Use a larger unit.")
    return values


def rate(columns: Columns, name: str, lowest: float, highest: float, quiet: Mask | None = None) -> Numbers:
    """A column of decimals, by default 0."""
    values = columns.number(name, 0.0, quiet, unit=1)
    complaint = f"is outside {lowest:g} to {highest:g}. Rates are decimals: write 1.5% as 0.015."
    columns.flag(name, (values < lowest) | (values > highest), complaint)
    return values


def answer(columns: Columns, name: str) -> Numbers:
    """A column of yes and no, as 1 and 0, by default yes."""
    return columns.choice(name, _ANSWERS, "Use yes or no.", "yes").astype(float)


def all_contracts(own: Mapping[str, Contract]) -> dict[str, Contract]:
    """The library's contracts and the user's, once those are known to work."""
    if len(own) > 100:
        raise InputError("There are more than 100 contracts. Let a column tell similar ones apart.")
    for name, contract in own.items():
        if name in BUILT_IN or name != name.strip().lower() or not name:
            raise InputError(f"A contract cannot be called {name!r}. Give it a new name, in lower case.")
        for column in contract.columns:
            if column in ("account_value", "term", "sex") or column != header_name(column):
                raise InputError(f"The contract {name} cannot read the column {column!r}. Use its step, or lower case.")
        traits(contract)
    return BUILT_IN | dict(own)


class Guarantees:
    """Reads each column for the rows whose guarantee uses it."""

    def __init__(self, columns: Columns, contracts: dict[str, Contract]) -> None:
        self._columns, self._contracts = columns, contracts
        meanings = {name: code for code, name in enumerate(contracts)}
        meanings |= {other: meanings[name] for other, name in _OTHER_NAMES.items() if other not in meanings}
        self.codes = columns.choice("guarantee", meanings, f"Use one of {', '.join(contracts)}.").astype(np.int8)

    def of(self, *names: str) -> Mask:
        """The rows with one of these guarantees."""
        return np.array([*(name in names for name in self._contracts), False])[self.codes]

    def rollup_rate(self) -> Numbers:
        """0 for `premium` and `ratchet`."""
        columns, expects = self._columns, self.of("rollup", "max")
        if "rollup_rate" not in columns and expects.any():
            columns.warn("rollup_rate", f"missing, so the guarantee in {columns.rows(expects)} grows at 0.")
        values = rate(columns, "rollup_rate", -HIGHEST_RATE, HIGHEST_RATE, quiet=~expects)
        return self._only("rollup_rate", values, ~self.of("premium", "ratchet"), 0.0)

    def extras(self, numbers: Mapping[str, Any]) -> dict[str, Numbers]:
        """The further columns that this book needs. A user's contract gets them as a built-in one does."""
        columns, extras, base = self._columns, {}, numbers["guarantee_base"]
        ratchets, withdraws, converts = self.of("ratchet", "max"), self.of("gmwb", "glwb"), self.of("gmib")
        if "manager_fee" in columns or self._own("manager_fee").any():
            extras["manager_fee"] = rate(columns, "manager_fee", 0, HIGHEST_RATE)
        if "duration" in columns:
            extras["duration"] = self._years("duration", 0.0, None)
        if "maturity_benefit" in columns:
            applies = self.of("premium", "rollup", "ratchet", "max")
            extras["maturity_benefit"] = self._only(
                "maturity_benefit", answer(columns, "maturity_benefit"), applies, 1.0
            )
        may_step = ratchets | withdraws | converts
        if self._wanted(may_step, "step_up_years", "high_water_mark"):
            extras |= self._step_ups(ratchets, may_step, base)
        if self._wanted(withdraws, "withdrawal_rate", "withdrawal_start", "withdrawals_per_year", "death_base"):
            extras |= self._withdrawals(withdraws, base, numbers["death_benefit"] > 0)
        if self._wanted(converts, "income_rate"):
            extras["income_rate"] = self._needed_rate("income_rate", converts)
        for name in dict.fromkeys(name for contract in self._contracts.values() for name in contract.columns):
            if name not in (*numbers, *extras) and (rows := self._own(name)).any():
                extras[name] = self._needed(name, rows)
        return extras

    def _own(self, column: str) -> Mask:
        """The rows of the user's contracts that read this column."""
        names = [name for name, rule in self._contracts.items() if name not in BUILT_IN and column in rule.columns]
        return self.of(*names) if names else np.zeros(len(self.codes), bool)

    def _wanted(self, rows: Mask, *names: str) -> bool:
        return bool(rows.any()) or any(name in self._columns or self._own(name).any() for name in names)

    def _step_ups(self, ratchets: Mask, may_step: Mask, base: Numbers) -> dict[str, Numbers]:
        columns, everywhere = self._columns, np.ones(len(base), bool)
        every = self._years("step_up_years", np.nan, everywhere)
        complaint = "is not a whole number of years. Use 1 for yearly, or 0 for never."
        columns.flag("step_up_years", (every % 1 > 0) & ~self._own("step_up_years"), complaint)
        every = self._only("step_up_years", np.where(np.isnan(every), ratchets, every), may_step, 0.0)
        if "duration" not in columns and (rare := may_step & (every > 1)).any():
            columns.warn("duration", f"missing, so the step-ups in {columns.rows(rare)} count from today.")
        mark = amount(columns, "high_water_mark", np.nan, everywhere)
        marked = ratchets | (self.of("gmib") & (every > 0)) | self._own("high_water_mark")
        self._warn_unused("high_water_mark", ~marked & (mark > base))
        return {"step_up_years": every, "high_water_mark": np.where(marked, np.where(np.isnan(mark), base, mark), 0.0)}

    def _withdrawals(self, withdraws: Mask, base: Numbers, pays_on_death: Mask) -> dict[str, Numbers]:
        columns, several = self._columns, withdraws | self._own("withdrawals_per_year")
        frequency = columns.number("withdrawals_per_year", 1.0, ~several)
        columns.flag("withdrawals_per_year", several & ~np.isin(frequency, _FREQUENCIES), "is not 1, 2, 4 or 12.")
        on_death = amount(columns, "death_base", np.nan, np.ones(len(base), bool))
        differs = pays_on_death & (on_death > 0) & (on_death != base)
        self._warn_unused("death_base", differs & ~withdraws & ~self._own("death_base"))
        unstated = columns.blank("death_benefit") if "death_benefit" in columns else True
        if (implied := withdraws & np.isnan(on_death) & unstated).any():
            message = f"not given in {columns.rows(implied)}, so a death pays guarantee_base less later withdrawals."
            columns.warn("death_base", f"{message} Give it, or give death_benefit as yes or no.")
        return {
            "withdrawal_rate": self._needed_rate("withdrawal_rate", withdraws),
            "withdrawal_start": self._years("withdrawal_start", 0.0, ~withdraws),
            "withdrawals_per_year": np.where(several, frequency, 1.0),
            "death_base": np.where(np.isnan(on_death), base, on_death),
        }

    def _years(self, name: str, default: float, quiet: Mask | None) -> Numbers:
        values = self._columns.number(name, default, quiet)
        self._columns.flag(name, (values < 0) | (values > 120), "is outside 0 to 120. Give a number of years.")
        return values

    def _needed(self, name: str, rows: Mask) -> Numbers:
        columns = self._columns
        if name in columns:
            columns.flag(name, rows & columns.blank(name), "is empty, but this guarantee needs it. Fill it in.")
        elif rows.any():
            raise InputError(
                f"{columns.table.name}, column {name}: missing, but needed in {columns.rows(rows)}. Add it."
            )
        return columns.number(name, 0.0, np.ones(len(rows), bool), unit=1)

    def _needed_rate(self, name: str, rows: Mask) -> Numbers:
        own = self._own(name)
        values = self._needed(name, rows | own)
        self._columns.flag(name, ((values < 0) | (values > 1)) & ~own, "is outside 0 to 1. Write 5% as 0.05.")
        return self._only(name, values, rows, 0.0)

    def _only(self, name: str, values: Numbers, applies: Mask, otherwise: float) -> Numbers:
        applies = applies | self._own(name)
        self._warn_unused(name, ~applies & (values != otherwise))
        return np.where(applies, values, otherwise)

    def _warn_unused(self, name: str, rows: Mask) -> None:
        if (unused := rows & (self.codes >= 0)).any():
            kind = list(self._contracts)[self.codes[unused][0]]
            self._columns.warn(name, f"not used in {self._columns.rows(unused)}, where the guarantee is {kind}.")

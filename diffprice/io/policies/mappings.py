"""From a user's own columns, codes and units to those of the policy file."""

import ast
import dataclasses
import operator
import os
from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import polars as pl
from pydantic import BeforeValidator, Field, model_validator

from diffprice.errors import InputError
from diffprice.io.assumptions.sections import Section
from diffprice.io.assumptions.settings import check_against, read_toml
from diffprice.io.messages import quoted, warn
from diffprice.io.tables import units
from diffprice.io.tables.columns import Columns
from diffprice.io.tables.grids import Table, squashed
from diffprice.io.tables.sources import Layout
from diffprice.market.schedules import calendar_years

_FOLDER = Path(__file__).with_name("layouts")
BUNDLED = ("lifelib-savings", "lifelib-appliedlife", "gan-valdez")
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: np.divide,
    ast.USub: operator.neg,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "log": (1, np.log),
    "exp": (1, np.exp),
    "floor": (1, np.floor),
    "where": (3, np.where),
}
_SINCE: dict[str, Callable[[Any, Any], Any]] = {
    "days_since": lambda days, today: (today - days) / np.timedelta64(1, "D"),
    # A whole number of 366ths, so that an anniversary is exact.
    "years_since": lambda days, today: np.round(366 * (calendar_years(today) - calendar_years(days))) / 366,
}


class _Source(Section):
    column: str | None = None
    scale: float | None = None
    codes: dict[str, str | float | bool] | None = None
    formula: str | None = None
    constant: str | float | bool | date | None = None

    @model_validator(mode="after")
    def _one(self) -> Self:
        extras = (self.scale is not None) + (self.codes is not None)
        if [self.column, self.formula, self.constant].count(None) != 2 or extras > (self.column is not None):
            raise ValueError("give one of column, formula and constant. A column may have a scale or codes")
        return self

    @property
    def is_plain(self) -> bool:
        """Whether it only renames a column."""
        return self.column is not None and self.scale is None and self.codes is None


_Column = Annotated[_Source, BeforeValidator(lambda x: {"column": x} if isinstance(x, str) else x)]
_Value = Annotated[_Source, BeforeValidator(lambda x: {"formula": x} if isinstance(x, str) else x)]


class _Rule(Section):
    when: str | None = None
    column: str | None = None
    values: list[str] = Field(default_factory=list)
    unless: str | None = None
    because: str

    @model_validator(mode="after")
    def _one(self) -> Self:
        if bool(self.column) != bool(self.values) or (self.when and self.column):
            raise ValueError("give a formula as when, or a column with its values, or neither for all rows")
        return self


class _File(Section):
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    dates: str | None = None
    header_row: int | None = None


class _Mapping(Section):
    file: _File | None = None
    ignore: list[str] = Field(default_factory=list)
    aliases: dict[str, list[str]] = Field(default_factory=dict)
    defaults: dict[str, float] = Field(default_factory=dict)
    columns: dict[str, _Column] = Field(default_factory=dict)
    values: dict[str, _Value] = Field(default_factory=dict)
    refuse: list[_Rule] = Field(default_factory=list)
    warn: list[_Rule] = Field(default_factory=list)


class Mapping:
    """A mapping file, by its path or the name of a bundled one."""

    def __init__(self, source: str | os.PathLike[str]) -> None:
        self.name = os.fspath(source)
        self.path = _FOLDER / f"{self.name}.toml" if self.name in BUNDLED else Path(source)
        if not self.path.suffix and not os.path.exists(self.path):
            raise InputError(
                f"There is no mapping {quoted(self.name)}. Give a TOML file, or one of {', '.join(BUNDLED)}."
            )
        self._rules = check_against(_Mapping, read_toml(self.path)[1], self.path)
        self.targets = list(self._rules.columns)
        self.layout = Layout(**{key: str(value) for key, value in self._rules.file or () if value is not None})
        self._spellings = {squashed(name): name for name in reversed(list(self._sources()))}
        self.sources = list(self._spellings.values())[::-1]

    def _parts(self) -> list[Any]:
        return [*self._rules.columns.values(), *self._rules.refuse, *self._rules.warn, *self._rules.values.values()]

    def _nodes(self) -> Iterator[ast.AST]:
        """Those of all formulas."""
        formulas = (getattr(part, "formula", None) or getattr(part, "when", None) for part in self._parts())
        return (node for formula in filter(None, formulas) for node in ast.walk(self._parse(formula)))

    def _sources(self) -> Iterator[str]:
        yield from (part.column for part in self._parts() if part.column)
        nodes = list(self._nodes())
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        names = (node.id for node in nodes if isinstance(node, ast.Name) and node not in called)
        yield from (name for name in names if name not in self._rules.values)

    def _source(self, name: str) -> str:
        """One spelling for a column that the mapping writes in several."""
        return self._spellings.get(squashed(name), name)

    def _needed(self) -> list[str]:
        return [name for name in self.sources if name not in self._rules.defaults]

    def _unaliased(self, table: Table) -> Table:
        """With the mapping's own name for a column that goes by another."""
        headers, renamed = {squashed(header): header for header in table.frame.columns}, dict[str, str]()
        for name, others in self._rules.aliases.items():
            found = [headers[key] for key in map(squashed, [name, *others]) if key in headers]
            renamed |= dict.fromkeys(found[:1], name)
        return table.renamed(renamed)

    def suits(self, table: Table) -> bool:
        """Whether the table has every column that this needs."""
        return set(map(squashed, self._needed())) <= set(map(squashed, self._unaliased(table).frame.columns))

    def apply(self, table: Table, today: date) -> Table:
        """The table under our names. Columns that the mapping does not mention stay as they are."""
        key = self._rules.columns.get("policy_id")
        columns = Columns(self._unaliased(table), label=self._source(key.column) if key and key.column else None)
        columns.require(self._needed(), list(self._rules.defaults), quietly=True)
        values: dict[str, Any] = {}
        self._refuse([rule for rule in self._rules.refuse if rule.column], columns, values, today)
        for name, source in self._rules.values.items():
            column = self._column(source, columns, values, today)
            if source.is_plain or not column.dtype.is_numeric():
                raise InputError(f"{self.path}, key values.{name}: is no number. Give a formula, or codes for numbers.")
            values[name] = column.to_numpy()
        self._refuse([rule for rule in self._rules.refuse if not rule.column], columns, values, today)

        made, origins = {}, {}
        for name, source in self._rules.columns.items():
            made[name] = self._column(source, columns, values, today)
            origins[name] = source.column or source.formula or f"the constant {source.constant}"
        columns.finish()
        for rule in self._rules.warn:
            if (rows := self._rows(rule, columns, values, today)[0]).any():
                warn(
                    table.name,
                    f"{'all rows' if rows.all() else columns.rows(rows)}: {rule.because}",
                    about=rule.because,
                )
        taken = set(map(squashed, [*self.sources, *made, *self._rules.ignore]))
        others = [column for column in columns.table.frame if squashed(column.name) not in taken]
        frame = pl.DataFrame([*(column.alias(name) for name, column in made.items()), *others])
        layout = table.layout._replace(decimal=columns.decimal_mark, dates=columns.date_order)
        form = f"{table.form}, by the mapping {self.name}"
        stated = {name: own for name, own in columns.table.units.items() if squashed(name) not in taken}
        stated |= self._units(columns)
        return dataclasses.replace(
            table, frame=frame, labels={}, layout=layout, form=form, origins=origins, units=stated
        )

    def _refuse(self, rules: list[_Rule], columns: Columns, values: dict[str, Any], today: date) -> None:
        for rule in rules:
            rows, column = self._rows(rule, columns, values, today)
            columns.flag(column, rows, f"cannot be valued: {rule.because}")

    def _units(self, columns: Columns) -> dict[str, tuple[units.Stated, ...]]:
        """A column that is only renamed keeps its unit. A scale or a formula takes the numbers as they are written."""
        targets, stated = self._rules.columns, columns.table.units
        plain = {name: self._source(source.column or "") for name, source in targets.items() if source.is_plain}
        amounts = [name for name in targets if units.KINDS.get(name) == "amount"]
        if not all(name in plain for name in amounts):  # Amounts must stay in one unit.
            plain = {name: source for name, source in plain.items() if name not in amounts}
        constants = [node.value for node in self._nodes() if isinstance(node, ast.Constant)]
        scales = [getattr(part, "scale", None) for part in self._parts()]
        factors = np.array([1, *(x for x in constants + scales if isinstance(x, int | float))], float)
        for source in (source for source in self.sources if source not in plain.values()):
            for text in (text for text, place in stated.get(source, ()) if place == "own"):
                sizes = [x for size in units.sizes(text) for x in (size, 1 / size)]
                if sizes and not np.isclose(factors[:, None], [sizes], rtol=0.01, atol=0).any():
                    columns.warn(source, f"is in {quoted(text)}, but the mapping does not convert it. Give it a scale.")
        for name, source in plain.items():  # A last word, as in `age_last_month`, may be no unit.
            unit = "" if source in stated or squashed(source) == squashed(name) else units.at_the_end(source)[1]
            if units.divisor(unit, units.KINDS.get(name, "rate")) not in (None, 1):
                columns.warn(
                    source, f"seems to be in {quoted(unit)}, but is not converted. Give it a scale, if only 1."
                )
        return {name: stated[source] for name, source in plain.items() if source in stated}

    def _column(self, source: _Source, columns: Columns, values: dict[str, Any], today: date) -> pl.Series:
        size = len(columns.table.rows)
        if source.formula:
            numbers = np.broadcast_to(self._evaluate(source.formula, columns, values, today), size)
            return pl.Series(numbers.astype(float))
        if source.column is None:
            return pl.repeat(source.constant, size, eager=True)
        name = self._source(source.column)
        if source.scale is not None:
            numbers = columns.number(name, np.nan, np.ones(size, bool), as_written=True) * source.scale
            return pl.Series(numbers, nan_to_null=True)
        if source.codes is None:
            return columns.table.frame[name]
        codes = {code.strip().lower(): place for place, code in enumerate(source.codes)}
        remedy = f"The mapping has the codes {', '.join(list(source.codes)[:12])}."
        places = columns.choice(name, codes, remedy, "" if "" in codes else None)
        meanings = list(source.codes.values())
        typed = meanings if all(isinstance(meaning, float) for meaning in meanings) else list(map(str, meanings))
        return pl.Series(typed or [""]).gather(np.maximum(places, 0))

    def _rows(self, rule: _Rule, columns: Columns, values: dict[str, Any], today: date) -> tuple[np.ndarray, str]:
        """Those that a rule is about, and the column to name for them."""
        if rule.unless and squashed(rule.unless) in map(squashed, columns.table.frame.columns):
            return np.zeros(len(columns.table.rows), bool), rule.unless
        if rule.column:
            cells = columns.text(name := self._source(rule.column)).fill_null("").str.strip_chars().str.to_lowercase()
            return cells.is_in([value.lower() for value in rule.values]).to_numpy(), name
        holds = np.broadcast_to(self._evaluate(rule.when or "1", columns, values, today), len(columns.table.rows))
        return holds > 0, next(
            (n for n in self.sources if n in (rule.when or "") and n in columns), columns.table.frame.columns[0]
        )

    def _parse(self, formula: str) -> ast.expr:
        try:
            return ast.parse(" ".join(formula.split())[:5000], mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._bad_formula(formula) from None

    def _bad_formula(self, formula: str) -> InputError:
        return InputError(
            f"{self.path}: the formula {quoted(formula)} is not understood. Use columns, numbers, + - * /, "
            "comparisons, min(a, b), max(a, b), log(a), exp(a), floor(a), where(test, a, b), and years_since or "
            "days_since(a column of dates)."
        )

    def _evaluate(self, formula: str, columns: Columns, values: dict[str, Any], today: date) -> Any:
        def visit(node: ast.expr) -> Any:
            match node:
                case ast.Constant(int() | float() as number):
                    return np.float64(number)
                case ast.Name(name) if name in values:
                    return values[name]
                case ast.Name(name) if self._source(name) in columns:
                    return columns.number(self._source(name), unit=1, as_written=True)
                case ast.Name(name) if name in self._rules.defaults:
                    return np.float64(self._rules.defaults[name])
                case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                    return _OPERATORS[type(op)](visit(operand))
                case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
                    return 1.0 * _OPERATORS[type(op)](visit(left), visit(right))
                case ast.Call(ast.Name(since), [ast.Name(name)], []) if (
                    since in _SINCE and self._source(name) in columns
                ):
                    return _SINCE[since](columns.dates(self._source(name)), np.datetime64(today))
                case ast.Call(ast.Name(name), arguments, []) if _FUNCTIONS.get(name, (-1,))[0] == len(arguments):
                    return _FUNCTIONS[name][1](*map(visit, arguments))
            raise self._bad_formula(formula)

        try:
            with np.errstate(all="ignore"):
                return visit(self._parse(formula))
        except (RecursionError, OverflowError):
            raise self._bad_formula(formula) from None

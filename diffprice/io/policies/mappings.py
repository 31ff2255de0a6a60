"""From a user's own columns, codes and units to those of the policy file."""

import ast
import dataclasses
import operator
import os
from collections import abc
from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from diffprice.errors import InputError
from diffprice.io.messages import quoted, warn
from diffprice.io.policies.lookups import with_lookup
from diffprice.io.policies.mapping_rules import BUNDLED, Rule, Source, bundled_path, read_rules
from diffprice.io.policies.product_cells import ProductCells
from diffprice.io.tables import units
from diffprice.io.tables.columns import Columns, Mask
from diffprice.io.tables.grids import Table, squashed
from diffprice.market.schedules import calendar_years
from diffprice.models.products import Product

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


class _Rows(NamedTuple):
    """What a formula can read."""

    columns: Columns
    values: dict[str, Any]
    products: ProductCells
    today: date


class Mapping:
    """A mapping file, by its path or the name of a bundled one."""

    def __init__(self, source: str | os.PathLike[str]) -> None:
        self.name = os.fspath(source)
        self.path = bundled_path(self.name) if self.name in BUNDLED else Path(source)
        if not self.path.suffix and not os.path.exists(self.path):
            raise InputError(
                f"There is no mapping {quoted(self.name)}. Give a TOML file, or one of {', '.join(BUNDLED)}."
            )
        self._rules = read_rules(self.path)
        self._lookups = [(self.path.parent / lookup.table, lookup) for lookup in self._rules.lookup]
        self.files = [self.path, *(path for path, _ in self._lookups)]
        self.targets = list(self._rules.columns)
        self.layout = self._rules.file.layout
        self._spellings = {squashed(name): name for name in reversed(list(self._sources()))}
        self.sources = list(self._spellings.values())[::-1]

    def _parts(self) -> list[Any]:
        return [*self._rules.columns.values(), *self._rules.refuse, *self._rules.warn, *self._rules.values.values()]

    def _nodes(self) -> Iterator[ast.AST]:
        """Those of all formulas."""
        formulas = (getattr(part, key, None) for part in self._parts() for key in ("formula", "when"))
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

    @property
    def mentioned(self) -> list[str]:
        """The columns that it reads or ignores."""
        return [*self.sources, *self._rules.ignore]

    def apply(self, table: Table, today: date, products: abc.Mapping[str, Product], keep: abc.Sequence[str]) -> Table:
        """The table under our names. Columns to `keep`, and those that the mapping does not mention, stay as they are.

        The `products` come before the mapping's fallbacks and defaults.
        """
        for path, lookup in self._lookups:
            table = with_lookup(table, path, lookup)
        key = self._rules.columns.get("policy_id")
        columns = Columns(self._unaliased(table), label=self._source(key.column) if key and key.column else None)
        columns.require(self._needed(), list(self._rules.defaults), quietly=True)
        targets = {
            name: source
            for name, source in self._rules.columns.items()
            if not (source.fallback and _header(columns, name))
        }
        rows = _Rows(columns, {}, ProductCells({}, pl.repeat("", len(table.rows), eager=True)), today)
        if products and "product" in targets:
            rows = rows._replace(products=ProductCells(products, self._column(targets["product"], rows)))
        elif products and (own := _header(columns, "product")):
            rows = rows._replace(products=ProductCells(products, columns.text(own)))
        self._refuse([rule for rule in self._rules.refuse if rule.column], rows)
        for name, source in self._rules.values.items():
            column = self._column(source, rows)
            if source.is_plain or not column.dtype.is_numeric() or source.when or source.fallback:
                raise InputError(f"{self.path}, key values.{name}: is no number. Give a formula, or codes for numbers.")
            rows.values[name] = column.to_numpy()
        self._refuse([rule for rule in self._rules.refuse if not rule.column], rows)

        made, origins = {}, dict(columns.table.origins)
        for name, source in targets.items():
            made[name] = self._column(source, rows)
            applies = self._holds(source.when or "1", rows) & ~(rows.products.give(name) & source.fallback)
            if not applies.all():
                made[name] = pl.select(pl.when(pl.Series(applies)).then(made[name])).to_series()
                if not applies.any():
                    del made[name]
            origins[name] = source.column or source.formula or f"the constant {source.constant}"
        columns.finish()
        for rule in self._rules.warn:
            if (concerned := self._concerned(rule, rows)[0]).any():
                named = "all rows" if concerned.all() else columns.rows(concerned)
                warn(table.name, f"{named}: {rule.because}", about=rule.because)
        read = set(map(squashed, self.mentioned)) - set(map(squashed, keep))
        taken = read | set(map(squashed, targets))
        others = [column for column in columns.table.frame if squashed(column.name) not in taken]
        frame = pl.DataFrame([*(column.alias(name) for name, column in made.items()), *others])
        layout = table.layout._replace(decimal=columns.decimal_mark, dates=columns.date_order)
        form = f"{table.form}, by the mapping {self.name}"
        stated = {name: own for name, own in columns.table.units.items() if squashed(name) not in taken}
        stated |= self._units({name: targets[name] for name in made}, columns)
        return dataclasses.replace(
            table, frame=frame, labels={}, layout=layout, form=form, origins=origins, units=stated
        )

    def _refuse(self, rules: list[Rule], rows: _Rows) -> None:
        for rule in rules:
            concerned, column = self._concerned(rule, rows)
            rows.columns.flag(column, concerned, f"cannot be valued: {rule.because}")

    def _units(self, targets: dict[str, Source], columns: Columns) -> dict[str, tuple[units.Stated, ...]]:
        """A column that is only renamed keeps its unit. A scale or a formula takes the numbers as they are written."""
        stated = columns.table.units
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

    def _column(self, source: Source, rows: _Rows) -> pl.Series:
        columns, size = rows.columns, len(rows.columns.table.rows)
        if source.formula:
            numbers = np.broadcast_to(self._evaluate(source.formula, rows), size)
            return pl.Series(numbers.astype(float))
        if source.column is None:
            return pl.repeat(source.constant, size, eager=True)
        name = self._source(source.column)
        if name not in columns:
            return pl.Series(rows.products.number(name, self._rules.defaults[name]))
        if source.scale is not None:
            numbers = columns.number(name, np.nan, np.ones(size, bool), as_written=True) * source.scale
            return pl.Series(numbers, nan_to_null=True)
        if source.values is not None:
            return pl.Series(_is_among(columns, name, source.values).astype(float))
        if source.join is not None:
            headers = [name, *filter(None, (_header(columns, other) for other in source.join))]
            cells = pl.DataFrame([columns.text(each).str.strip_chars().replace("", None) for each in headers])
            return cells.select(pl.concat_str(pl.all(), separator="_", ignore_nulls=True)).to_series()
        if source.codes is None:
            return columns.table.frame[name]
        codes = {code.strip().lower(): place for place, code in enumerate(source.codes)}
        remedy = f"The mapping has the codes {', '.join(list(source.codes)[:12])}."
        places = columns.choice(name, codes, remedy, "" if "" in codes else None)
        meanings = list(source.codes.values())
        typed = meanings if all(isinstance(meaning, float) for meaning in meanings) else list(map(str, meanings))
        return pl.Series(typed or [""]).gather(np.maximum(places, 0))

    def _concerned(self, rule: Rule, rows: _Rows) -> tuple[Mask, str]:
        """The rows that a rule is about, and the column to name for them."""
        columns = rows.columns
        if rule.unless and _header(columns, rule.unless):
            return np.zeros(len(columns.table.rows), bool), rule.unless
        if rule.column:
            concerned = _is_among(columns, name := self._source(rule.column), rule.values)
        else:
            concerned = self._holds(rule.when or "1", rows)
            read = (name for name in self._read_by(rule.when or "1") if name in columns)
            name = next(read, columns.table.frame.columns[0])
        return concerned & ~rows.products.give(rule.unless) if rule.unless else concerned, name

    def _read_by(self, formula: str) -> list[str]:
        """The columns that a formula names, and then those that its values translate."""
        names = [node.id for node in ast.walk(self._parse(formula)) if isinstance(node, ast.Name)]
        behind = [self._rules.values[name].column or "" for name in names if name in self._rules.values]
        named = set(map(self._source, names))
        return [*(name for name in self.sources if name in named), *map(self._source, behind)]

    def _holds(self, formula: str, rows: _Rows) -> Mask:
        return np.broadcast_to(self._evaluate(formula, rows), len(rows.columns.table.rows)) > 0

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

    def _evaluate(self, formula: str, rows: _Rows) -> Any:
        columns, values = rows.columns, rows.values

        def visit(node: ast.expr) -> Any:
            match node:
                case ast.Constant(int() | float() as number):
                    return np.float64(number)
                case ast.Name(name) if name in values:
                    return values[name]
                case ast.Name(name) if self._source(name) in columns:
                    return columns.number(self._source(name), unit=1, as_written=True)
                case ast.Name(name) if name in self._rules.defaults:
                    return rows.products.number(name, self._rules.defaults[name])
                case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                    return _OPERATORS[type(op)](visit(operand))
                case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
                    return 1.0 * _OPERATORS[type(op)](visit(left), visit(right))
                case ast.Call(ast.Name(since), [ast.Name(name)], []) if (
                    since in _SINCE and self._source(name) in columns
                ):
                    return _SINCE[since](columns.dates(self._source(name)), np.datetime64(rows.today))
                case ast.Call(ast.Name(name), arguments, []) if _FUNCTIONS.get(name, (-1,))[0] == len(arguments):
                    return _FUNCTIONS[name][1](*map(visit, arguments))
            raise self._bad_formula(formula)

        try:
            with np.errstate(all="ignore"):
                return visit(self._parse(formula))
        except (RecursionError, OverflowError):
            raise self._bad_formula(formula) from None


def _header(columns: Columns, name: str) -> str | None:
    """The table's spelling of a column, if it has it."""
    return next((header for header in columns.table.frame.columns if squashed(header) == squashed(name)), None)


def _is_among(columns: Columns, name: str, values: list[str]) -> Mask:
    cells = columns.text(name).fill_null("").str.strip_chars().str.to_lowercase()
    return cells.is_in([value.lower() for value in values]).to_numpy()

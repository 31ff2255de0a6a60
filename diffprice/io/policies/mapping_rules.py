"""What a mapping file may say."""

from datetime import date
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from diffprice.io.assumptions.sections import Section
from diffprice.io.assumptions.settings import check_against, read_toml
from diffprice.io.tables.sources import Layout

Bundled = Literal["lifelib-savings", "lifelib-appliedlife", "gan-valdez"]
BUNDLED: tuple[str, ...] = get_args(Bundled)


class Source(Section):
    """Where a column or a value comes from."""

    column: str | None = None
    scale: float | None = None
    codes: dict[str, str | float | bool] | None = None
    values: list[str] | None = None
    join: list[str] | None = None
    formula: str | None = None
    constant: str | float | bool | date | None = None
    when: str | None = None
    fallback: bool = False

    @model_validator(mode="after")
    def _one(self) -> Self:
        if [self.column, self.formula, self.constant].count(None) != 2 or self._extras > (self.column is not None):
            raise ValueError(
                "give one of column, formula and constant. A column may have a scale or codes, or values, or a join"
            )
        return self

    @property
    def _extras(self) -> int:
        return sum(extra is not None for extra in (self.scale, self.codes, self.values, self.join))

    @property
    def is_plain(self) -> bool:
        """Whether it only renames a column."""
        return self.column is not None and not self._extras


_Column = Annotated[Source, BeforeValidator(lambda x: {"column": x} if isinstance(x, str) else x)]
_Value = Annotated[Source, BeforeValidator(lambda x: {"formula": x} if isinstance(x, str) else x)]


class Rule(Section):
    """The rows to refuse or to warn of."""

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

    @property
    def layout(self) -> Layout:
        """The settings that are given."""
        return Layout(**{key: str(value) for key, value in self if key in Layout._fields and value is not None})


class Lookup(_File):
    """A second table, which gives each policy the cells of the row with its keys."""

    table: str
    on: list[str] = Field(min_length=1)


class Rules(Section):
    """A whole mapping file."""

    extends: Bundled | None = None
    file: _File = Field(default_factory=_File)
    lookup: list[Lookup] = Field(default_factory=list)
    ignore: list[str] = Field(default_factory=list)
    aliases: dict[str, list[str]] = Field(default_factory=dict)
    defaults: dict[str, float] = Field(default_factory=dict)
    columns: dict[str, _Column] = Field(default_factory=dict)
    values: dict[str, _Value] = Field(default_factory=dict)
    refuse: list[Rule] = Field(default_factory=list)
    warn: list[Rule] = Field(default_factory=list)


def bundled_path(name: str) -> Path:
    """The file of a bundled mapping."""
    return Path(__file__).with_name("layouts") / f"{name}.toml"


def read_rules(path: Path) -> Rules:
    """A mapping file's entries, with those of the one that it extends, where it has none of that name."""
    own = check_against(Rules, read_toml(path)[1], path)
    if own.extends is None:
        return own
    base = read_rules(bundled_path(own.extends))
    tables = {key: getattr(base, key) | getattr(own, key) for key in ("aliases", "defaults", "columns", "values")}
    lists = {key: getattr(base, key) + getattr(own, key) for key in ("ignore", "refuse", "warn")}
    return own.model_copy(update=tables | lists)

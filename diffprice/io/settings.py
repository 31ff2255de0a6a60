"""The keys of the assumptions file, their ranges, and what to say when one is wrong."""

import tomllib
import typing
from collections.abc import Iterator
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, ValidationError, field_validator, model_validator

from diffprice.errors import InputError
from diffprice.io.curves import HIGHEST_RATE
from diffprice.io.messages import closest, quoted, refuse
from diffprice.io.tables import decode, read_bytes
from diffprice.market.conventions import CONVENTIONS

_Volatility = Annotated[float, Field(ge=0, le=2)]
_Multiplier = Annotated[float, Field(ge=0, le=20)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)


class CurveSettings(_Section):
    """`[curve]`."""

    quotes: str | None = None
    conventions: str | None = None
    discount_factors: str | None = None
    flat_rate: Annotated[float, Field(ge=-HIGHEST_RATE, le=HIGHEST_RATE)] | None = None
    interpolation: Literal["log-linear"] = "log-linear"

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = [key for key in ("quotes", "discount_factors", "flat_rate") if getattr(self, key) is not None]
        if len(sources) != 1:
            found = " and ".join(sources) or "no source"
            raise ValueError(f"has {found}. Give exactly one of quotes, discount_factors and flat_rate")
        if self.conventions not in CONVENTIONS and (self.quotes is not None or self.conventions is not None):
            found = "missing" if self.conventions is None else f"{quoted(self.conventions)} is unknown"
            raise ValueError(f"conventions {found}. Use {' or '.join(map(repr, CONVENTIONS))}")
        return self


class HullWhiteSettings(_Section):
    """`[hull_white]`."""

    mean_reversion: float = Field(ge=-0.2, le=10)
    volatility: float = Field(ge=0, le=0.2)


class StepSettings(_Section):
    """A term structure of volatility."""

    times: list[Annotated[float, Field(gt=0)]] = Field(min_length=1)
    values: list[_Volatility]

    @model_validator(mode="after")
    def _matched(self) -> Self:
        if len(self.times) != len(self.values) or any(first >= second for first, second in pairwise(self.times)):
            raise ValueError("give increasing times, and one of the values for each")
        return self


class EquitySettings(_Section):
    """`[equity]`."""

    volatility: Annotated[
        Annotated[_Volatility, Tag("<number>")] | Annotated[StepSettings, Tag("<steps>")],
        Discriminator(lambda value: "<steps>" if isinstance(value, dict | list) else "<number>"),
    ]
    rate_correlation: float = Field(ge=-1, le=1)


class GompertzSettings(_Section):
    """One sex's mortality, as parameters."""

    dispersion: float = Field(ge=2, le=100)
    modal_age: float = Field(ge=20, le=200)
    reversion: float = Field(ge=0, le=50)
    improvement: float = Field(ge=-0.2, le=1)
    volatility: _Volatility
    multiplier: _Multiplier = 1.0


class TableSettings(_Section):
    """One sex's mortality, as a life table."""

    table: str
    column: str | None = None
    multiplier: _Multiplier = 1.0


def _kind_of_law(section: Any) -> str:
    keys = section if isinstance(section, dict) else ()
    return "<table>" if any(closest(key, ("table", "column")) for key in keys) else "<gompertz>"


_Law = Annotated[
    Annotated[GompertzSettings, Tag("<gompertz>")] | Annotated[TableSettings, Tag("<table>")],
    Discriminator(_kind_of_law),
]


class MortalitySettings(_Section):
    """`[mortality.female]` and `[mortality.male]`."""

    female: _Law
    male: _Law


class PolicySettings(_Section):
    """`[policies]`."""

    rates: Literal["continuous", "annual"] = "continuous"


class Settings(_Section):
    """The whole file. Sections that only a valuation needs may be absent here."""

    valuation_date: date = Field(ge=date(1900, 1, 1), le=date(2200, 1, 1))
    curve: CurveSettings
    hull_white: HullWhiteSettings | None = None
    equity: EquitySettings | None = None
    mortality: (
        Annotated[
            Annotated[Literal["none"], Tag("<none>")] | Annotated[MortalitySettings, Tag("<laws>")],
            Discriminator(lambda value: "<laws>" if isinstance(value, dict) else "<none>"),
        ]
        | None
    ) = None
    policies: PolicySettings | None = None

    @field_validator("valuation_date", mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        try:
            return date.fromisoformat(value) if isinstance(value, str) else value
        except ValueError:
            return value


def read_settings(path: Path) -> Settings:
    """Parse and check an assumptions file, without opening the files that it names."""
    try:
        return Settings.model_validate(tomllib.loads(decode(path, read_bytes(path))))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}. Correct that line.") from None
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    refuse(str(path), [_describe(problem) for problem in problems])
    raise AssertionError("A validation error has at least one problem.")


def _describe(problem: Any) -> str:
    keys = [key for key in problem["loc"] if isinstance(key, str) and not key.startswith("<")]
    kind, found, limits = problem["type"], quoted(problem["input"]), problem.get("ctx", {})
    if kind == "extra_forbidden":
        complaint = f"unknown key. {_suggestion(problem['loc'])}"
    elif kind == "missing":
        complaint = "missing. Add it."
    elif kind == "value_error":
        complaint = f"{limits['error']}."
    elif kind == "model_type":
        shape = "a number, or { times = [...], values = [...] }" if keys[-1] == "volatility" else "a section"
        complaint = f"{found} is not understood. It must be {shape}."
    elif kind == "date_type":
        complaint = f"{found} is not a date. Write it like 2014-08-01."
    else:
        complaint = f"{found} is not allowed. {problem['msg'].replace('Input', 'It')}."
        if kind == "less_than_equal" and isinstance(limits["le"], int | float) and limits["le"] <= 2:
            complaint += " Use a decimal, such as 0.015 for 1.5%."
    name = ".".join(keys)
    return f"key {name if name.isprintable() else repr(name)}: {complaint}"


def _suggestion(location: tuple[str, ...]) -> str:
    *path, key = location
    if key in ("mortality", "valuation_date"):
        return "Move it above the first [section]."
    section: type[BaseModel] = Settings
    for step in path:
        if step == "<table>":
            section = TableSettings
        elif not step.startswith("<"):
            section = next(_sections_in(section.model_fields[step].annotation))
    if section is TableSettings and key in GompertzSettings.model_fields:
        return "Give either a table or the Gompertz parameters, not both."
    near = closest(key, section.model_fields)
    return f"Did you mean {near}?" if near else f"The keys here are {', '.join(section.model_fields)}."


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for part in typing.get_args(annotation):
        yield from _sections_in(part)

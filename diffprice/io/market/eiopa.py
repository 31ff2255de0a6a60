"""EIOPA's monthly workbooks of risk-free rates."""

import os
import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from diffprice.errors import InputError
from diffprice.io.messages import closest, quoted
from diffprice.io.tables.columns import Columns
from diffprice.io.tables.grids import from_rows, squashed
from diffprice.io.tables.sources import Layout, read_bytes
from diffprice.io.tables.understanding import note_file
from diffprice.io.tables.workbooks import Workbook
from diffprice.market.curves import DiscountCurve
from diffprice.market.smith_wilson import SmithWilson

_CODE = re.compile(r"([A-Z]{2,3})_(\d\d?)_(\d\d?)_(\d{4})_.*")
_SAME = ({"gb", "uk"}, {"czechia", "czechrepublic"}, {"turkey", "türkiye"}, {"eur", "euro"})


@dataclass(frozen=True)
class EiopaCurve:
    """One country's curve, and what EIOPA says about it.

    Attributes:
        reference_date: The day of the rates.
        curve: The published spot rates, for 1 to 150 years.
        ultimate_forward_rate: Annual, as a decimal.
        alpha: The speed of convergence.
        last_liquid_point: In years.
        convergence_point: In years.
        smith_wilson: The curve at any time, if the workbook of parameters was given.
    """

    reference_date: date
    curve: DiscountCurve
    ultimate_forward_rate: float
    alpha: float
    last_liquid_point: float
    convergence_point: float
    smith_wilson: SmithWilson | None


def read_eiopa(
    path: str | os.PathLike[str],
    country: str,
    *,
    volatility_adjustment: bool = False,
    parameters: str | os.PathLike[str] | None = None,
) -> EiopaCurve:
    """Read a `country`, by name or code, from the workbook `Term_Structures`. `parameters` is that of `Qb_SW`."""
    adjusted = "with_VA" if volatility_adjustment else "no_VA"
    rows = _sheet(Path(path), f"RFR_spot_{adjusted}")
    top = next((place for place, row in enumerate(rows[:20]) if any(map(_CODE.fullmatch, row))), 0)
    codes = {place: match for place, cell in enumerate(rows[top]) if (match := _CODE.fullmatch(cell))} if top else {}
    if not codes:
        raise InputError(f"{path}: has no curves with codes like EUR_31_12_2020. Give EIOPA's file as it is published.")
    names = {place: rows[top - 1][place] for place in codes}
    found = [place for place in codes if _spellings(country) & {squashed(names[place]), codes[place][1].lower()}]
    if not found:
        near = closest(country, (name.lower() for name in names.values()))
        hint = f"Did you mean {near.title()}?" if near else f"It has {', '.join(names.values())}."
        raise InputError(f"{path}: has no curve for {quoted(country)}. {hint}")

    place, code = found[0], codes[found[0]]
    pairs = [["", ""]] * top + [["label", "value"]] + [[row[min(codes) - 1], row[place]] for row in rows[top + 1 :]]
    columns = Columns(
        from_rows(str(path), pairs, ("label", "value"), Layout(decimal="point"), "workbook"), "label", True
    )
    labels = [squashed(label or "") for label in columns.text("label")]
    is_rate = np.array([label.isdigit() for label in labels])
    numbers = columns.number("value", np.nan, np.ones(len(labels), bool))
    columns.flag(
        "value", is_rate & ~(np.abs(numbers) < 2), f"is no rate for {names[place]}. Give the file as published."
    )
    columns.finish()
    facts, years = dict(zip(labels, numbers.tolist(), strict=True)), np.array(labels)[is_rate].astype(float)
    ufr, alpha, liquid, period = (facts.get(key, np.nan) for key in ("ufr", "alpha", "llp", "convergence"))
    if not np.isfinite([ufr, alpha, liquid, period]).all() or not np.array_equal(years, np.arange(1, 151)):
        raise InputError(f"{path}: lacks rates or parameters for {names[place]}. Give EIOPA's file as it is published.")

    try:
        day = date(int(code[4]), int(code[3]), int(code[2]))
    except ValueError:
        raise InputError(f"{path}: the code {code[0]} holds no date. Give EIOPA's file as it is published.") from None
    note_file(str(path), f"EIOPA's annual spot rates of {day} for {names[place]}, {adjusted.replace('_', ' ')}")
    curve = DiscountCurve(years, np.log1p(numbers[is_rate]))
    exact = SmithWilson(ufr / 100, alpha, *_weights(Path(parameters), adjusted, code[1])) if parameters else None
    if (
        exact
        and not np.abs(np.asarray(exact.discount_factor(years)) ** (-1 / years) - 1 - numbers[is_rate]).max() < 2e-5
    ):
        raise InputError(f"{parameters}: does not give the rates of {path}. Use the two files of one month.")
    return EiopaCurve(day, curve, ufr / 100, alpha, liquid, liquid + period, exact)


def _spellings(country: str) -> set[str]:
    return next((names for names in _SAME if squashed(country) in names), {squashed(country)})


def _sheet(path: Path, name: str) -> list[list[str]]:
    book = Workbook(path, read_bytes(path))
    matching = [sheet for sheet in book.sheets if squashed(sheet) == squashed(name)]
    return book.rows(matching[0] if matching else name) or [[]]


def _weights(path: Path, adjusted: str, code: str) -> tuple[np.ndarray, np.ndarray]:
    """A country's times stand to the left of its weights, which are under its code."""
    rows = _sheet(path, f"SW_Qb_{adjusted}")
    cells = (
        (top, place)
        for top, row in enumerate(rows[:20])
        for place, x in enumerate(row)
        if x.lower() in _spellings(code)
    )
    try:
        top, place = next(cells)
        times, weights = np.array([row[place - 1 : place + 1] for row in rows[top + 1 :] if row[place]], float).T
    except (StopIteration, ValueError):
        raise InputError(f"{path}: has no parameters for {code}. Give EIOPA's file as it is published.") from None
    return times, weights

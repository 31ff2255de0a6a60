"""Checks on what a product says, before any row takes a cell from it."""

import math
from collections.abc import Collection, Iterator, Mapping
from datetime import date
from itertools import pairwise
from numbers import Real
from typing import Any

from diffprice.io.messages import closest, quoted
from diffprice.models.products import Product

BANDED = "withdrawal_rate"
"""The one column that a product may give as a table, by age."""
SHARE = "share_"
_BANDS = "{ ages = [60, 65], rates = [0.04, 0.05] }"
_OF_LAPSE = ("rates", "surrender_charges", "moneyness", "factors", "stepped", "jump")
_OF_THE_ROW = {
    "policy_id": "each policy needs its own. Remove it.",
    "product": "a product cannot name another. Remove it.",
}


def folded(name: str) -> str:
    """What must agree for a cell to name a product."""
    return name.strip().lower()


def key_of(product: str, column: str = "") -> str:
    """How a message names a product's key."""
    name = f"products.{product}.{column}" if column else f"products.{product}"
    return f"key {name if name.isprintable() else repr(name)}"


def faults(products: Mapping[str, Product]) -> Iterator[str]:
    """What is wrong whatever the policies and their contracts."""
    if len(products) >= 2**15:
        yield f"key products: there are {len(products):,}. Join those that have the same terms."
    seen: dict[str, str] = {}
    for name, product in products.items():
        if not folded(name):
            yield "key products: one has no name. Give it one."
        elif seen.setdefault(folded(name), name) != name:
            yield f"{key_of(name)}: differs from {quoted(seen[folded(name)])} only in case or spaces. Rename one."
        for column, cell in (product.columns or {}).items():
            if complaint := _complaint(name, column, cell):
                yield f"{key_of(name, column)}: {complaint}"


def unknown_keys(name: str, product: Product, columns: Collection[str]) -> Iterator[str]:
    """Those that are none of the `columns` of the library and of the user's contracts."""
    for key in product.columns or {}:
        if not is_column(key, columns):
            remedy = f"Did you mean {near}?" if (near := closest(key, columns)) else "Use the policy file's names."
            own = "If a contract of your own reads it, give that with --contracts, or contracts= in Python."
            yield f"{key_of(name, key)}: is not a column of policies. {_place_of(name, key) or f'{remedy} {own}'}"


def is_column(key: str, columns: Collection[str]) -> bool:
    """Whether it is one of these, or a fund's share."""
    return key in columns or (key.startswith(SHARE) and key == key.lower())


def _place_of(product: str, key: str) -> str | None:
    """For a key that belongs in another section."""
    if key in _OF_LAPSE:
        return f"Move it under [products.{product}.lapse]."
    return "It holds for all products: move it under [policies]." if key == "steps_per_year" else None


def _complaint(product: str, column: str, cell: Any) -> str | None:
    if column in _OF_THE_ROW:
        return _OF_THE_ROW[column]
    if isinstance(cell, Real):
        return None if math.isfinite(cell) else f"{cell} is not a finite number. Correct it."
    if isinstance(cell, str | date):
        return None if str(cell).strip() not in ("", "NULL", r"\N") else "is empty. Fill it in, or remove it."
    if column == BANDED:
        return _band_complaint(cell)
    near = closest(column, ["lapse", BANDED]) if isinstance(cell, Mapping) else None
    remedy = _place_of(product, column) or (f"Did you mean {near}?" if near else "Give one number, word or date.")
    return f"cannot be {quoted(cell)}. Only lapse and {BANDED} are tables. {remedy}"


def _band_complaint(bands: Any) -> str | None:
    if not isinstance(bands, Mapping) or set(bands) != {"ages", "rates"} or not all(map(_are_numbers, bands.values())):
        return f"{quoted(bands)} is not understood. It must be a number, or bands like {_BANDS}."
    ages, rates = bands["ages"], bands["rates"]
    if not ages or len(ages) != len(rates) or any(low >= high for low, high in pairwise(ages)):
        return "give increasing ages, at which the bands begin, and one of the rates for each."
    if not all(0 <= age <= 120 for age in ages):
        return "has an age outside 0 to 120. Give the ages in years."
    return None if all(0 <= rate <= 1 for rate in rates) else "has a rate outside 0 to 1. Write 5% as 0.05."


def _are_numbers(cells: Any) -> bool:
    return isinstance(cells, list | tuple) and all(isinstance(x, Real) and not isinstance(x, bool) for x in cells)

"""Which product each row names, and which of its cells come from there."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from diffprice.guarantees.contracts import uses
from diffprice.guarantees.riders import BUILT_IN
from diffprice.io.messages import closest, quoted, refuse
from diffprice.io.policies.bands import banded_rates, first_ages
from diffprice.io.policies.filling import Filled
from diffprice.io.policies.holdings import share_columns
from diffprice.io.policies.product_keys import BANDED, SHARE, faults, folded, is_column, key_of, unknown_keys
from diffprice.io.tables.columns import Columns, Mask
from diffprice.io.tables.grids import Table
from diffprice.io.tables.understanding import note, note_products
from diffprice.models.funds import EQUITY
from diffprice.models.products import Product

_ONE_FOR_ALL = (("age", "birth_date"), ("term", "maturity_date"))
_ALTERNATIVES = (*_ONE_FOR_ALL, ("premium_term", "premium_end_date"), ("second_age", "second_birth_date"))


def with_products(
    table: Table, products: Mapping[str, Product], names: Sequence[str], today: date
) -> tuple[Columns, NDArray[np.int16] | None]:
    """The filled columns, and each row's product: 0 for none, or from 1 its place among the sorted names.

    `names` are those of all columns that can be read.
    """
    columns = Columns(table, label="policy_id")
    if not products:
        return columns, None
    check_products(products)
    given = {key for product in products.values() for key in product.columns or {} if is_column(key, names)}
    columns.require([], [*names, *share_columns(columns)], quietly=True)
    if "product" not in columns:
        if "guarantee" in given and "guarantee" not in columns and "account_value" in columns:
            near = closest("product", columns.table.frame.columns, 0.6)
            remedy = f"Rename {quoted(near)} if that is it." if near else "Add one, to say what each policy has."
            refuse(table.name, [f"column product or guarantee: missing. {remedy}"])
        return columns, None

    titles = ["", *sorted(products)]
    filled = Filled(columns, titles, _places(columns, titles))
    in_use = [titles[place] for place in np.flatnonzero(np.bincount(filled.product)) if place]
    refuse("The assumptions", [text for name in in_use for text in unknown_keys(name, products[name], names)])
    cells = [{}, *(dict(products[name].columns or {}) for name in titles[1:])]
    holdings = ["fund", *sorted({*share_columns(columns), *(key for key in given if key.startswith(SHARE))})]
    if given & set(holdings) and not any(name in columns for name in holdings):
        cells = [own if set(own) & set(holdings) else own | {"fund": EQUITY} for own in cells]
        given.add("fund")
    for name in sorted(given):
        group = next((group for group in (*_ALTERNATIVES, holdings) if name in group), [name])
        _give(filled, columns, name, group, [own.get(name) for own in cells])
    _refuse_two_forms(filled, columns, cells)
    filled.give("product", [None, *titles[1:]], filled.product > 0, is_noted=False)  # So that labels have one spelling.
    if bands := {place: own[BANDED] for place, own in enumerate(cells) if isinstance(own.get(BANDED), Mapping)}:
        _give_bands(filled, bands, today)
    return filled, filled.product


def check_products(products: Mapping[str, Product]) -> None:
    """Refuse products that no table could use."""
    if not isinstance(products, Mapping) or not all(isinstance(each, Product) for each in products.values()):
        raise TypeError("products must map names to Products, as assumptions.products does.")
    refuse("The assumptions", list(faults(products)))


def _places(columns: Columns, titles: list[str]) -> NDArray[np.int16]:
    """A row whose product is unknown would get a complaint for each cell that it lacks, so this refuses at once."""
    cells = columns.text("product").fill_null("")
    spellings = cells.head(1000).unique(maintain_order=True)
    if (codes := cells.cast(pl.Enum(spellings), strict=False)).has_nulls():
        codes = cells.cast(pl.Enum(spellings := cells.unique(maintain_order=True)))
    known = {"null": 0, r"\n": 0} | {folded(title): place for place, title in enumerate(titles)}
    # A spreadsheet or a column of floats turns the code 101 into 101.0.
    meanings = np.array([known.get(word, known.get(word.removesuffix(".0"), -1)) for word in map(folded, spellings)])
    written = codes.to_physical().to_numpy()
    places = meanings.astype(np.int16)[written]
    for code in np.flatnonzero(meanings < 0)[:10].tolist():
        near = closest(spellings[code].strip(), known)
        listed = ", ".join(map(quoted, titles[1:9])) + ", and more" * (len(titles) > 9)
        remedy = f"Did you mean {quoted(titles[known[near]])}?" if near else f"They have {listed}."
        columns.flag("product", written == code, f"is not a product of the assumptions. {remedy}")
    columns.flag("product", places < 0, "is not a product of the assumptions. Add it to them.")
    columns.finish()
    if not places.all():
        columns.warn("product", f"empty in {columns.rows(places == 0)}, where no product gives any term.")
    note(
        columns.table, "product", "text", ", ".join(titles[place] for place in np.unique(meanings).astype(int) if place)
    )
    return places


def _give(filled: Filled, file: Columns, name: str, group: Sequence[str], cells: list[Any]) -> None:
    """A row that says the same thing in another column of the `group` takes nothing."""
    texts = list(map(_as_text, cells))
    rows = np.array([text is not None for text in texts])[filled.product]
    for other in (other for other in group if other in file):
        rows &= file.blank(other)
    if len(group) == 1 or rows.any():
        filled.give(name, texts, rows)


def _as_text(cell: Any) -> str | None:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return None if cell is None or isinstance(cell, Mapping) else str(cell)


def _refuse_two_forms(filled: Filled, file: Columns, cells: list[dict[str, Any]]) -> None:
    """A book has either years or dates, in all of its rows."""
    for pair in _ONE_FOR_ALL:
        for name, other in (pair, pair[::-1]):
            if name not in file and name in filled and other in filled:
                product = next(title for title, own in zip(filled.names, cells, strict=True) if name in own)
                complaint = f"other policies of {file.table.name} have {other}. Give all of them the same column."
                refuse("The assumptions", [f"{key_of(product, name)}: {complaint}"])


def _give_bands(filled: Filled, bands: dict[int, Any], today: date) -> None:
    rows: Mask = np.isin(filled.product, list(bands)) & filled.blank(BANDED)
    if "guarantee" in filled and rows.any():
        others = [name for name, contract in BUILT_IN.items() if not uses(contract, BANDED)]
        kinds = filled.text("guarantee").fill_null("")
        rows &= ~kinds.is_in([kind for kind in kinds.unique() if folded(kind) in others]).to_numpy()
    if not rows.any():
        return
    ages, rates = first_ages(filled, rows, today), np.zeros(len(rows))
    for place, own in bands.items():
        if (its := rows & (filled.product == place)).any():
            rates[its] = banded_rates(filled, its, ages, own)
            ends = dict.fromkeys(f"{end:g}" for end in (rates[its].min(), rates[its].max()))
            note_products(filled.table, filled.names[place], BANDED, f"{' to '.join(ends)}, by age", int(its.sum()))
    filled.work_out(BANDED, rows, rates)

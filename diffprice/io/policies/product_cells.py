"""What each row's product says, for a mapping that must not overrule it."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from diffprice.errors import InputError
from diffprice.io.messages import quoted
from diffprice.io.policies.product_keys import folded
from diffprice.io.policies.products import check_products
from diffprice.io.tables.columns import Mask
from diffprice.models.products import Product


class ProductCells:
    """The products of a table's rows. A row that names none of them has no cells."""

    def __init__(self, products: Mapping[str, Product], names: pl.Series) -> None:
        check_products(products)
        names = names.cast(pl.String).fill_null("").str.strip_chars().str.to_lowercase()
        self._products, self._size = products, len(names)
        self._rows = {name: names.is_in([folded(name), f"{folded(name)}.0"]).to_numpy() for name in products}

    def give(self, column: str) -> Mask:
        """The rows whose product has that column, or for `lapse` its own tables."""
        given = np.zeros(self._size, bool)
        for name, product in self._products.items():
            if column in (product.columns or {}) or (column == "lapse" and product.lapse is not None):
                given |= self._rows[name]
        return given

    def number(self, column: str, default: float) -> NDArray[np.float64]:
        """Each row's cell, or else the default."""
        numbers = np.full(self._size, default, float)
        for name, product in self._products.items():
            cell = (product.columns or {}).get(column)
            if cell is None or not self._rows[name].any():
                continue
            if not isinstance(cell, int | float) or not np.isfinite(cell):
                raise InputError(
                    f"The product {quoted(name)} has {quoted(cell)} as {column}, which the mapping needs as a number. "
                    "Write it like 0.05."
                )
            numbers[self._rows[name]] = cell
        return numbers

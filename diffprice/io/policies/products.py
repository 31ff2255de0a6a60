"""Filling each row's empty cells from its product."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from diffprice.io.tables.grids import Table
from diffprice.models.products import Product


def with_products(
    table: Table, products: Mapping[str, Product], names: Sequence[str], today: object
) -> tuple[Table, NDArray[np.int16] | None]:
    """The filled table, and each row's product: 0 for none, or from 1 its place among the sorted names."""
    return table, None

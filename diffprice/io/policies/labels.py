"""The columns by which results can be grouped."""

from collections.abc import Sequence

from diffprice.io.tables.columns import Columns
from diffprice.portfolio.labels import Labels


def read_labels(columns: Columns, keep: Sequence[str]) -> tuple[Labels, ...]:
    """Those of `product` if there is one, and of the columns to `keep`."""
    return ()

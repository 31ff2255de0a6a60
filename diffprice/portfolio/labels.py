"""Columns of text that a book keeps, so that its results can be grouped."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Labels:
    """One column: its different cells, and each policy's place among them."""

    column: str
    names: tuple[str, ...]
    codes: NDArray[np.int32]

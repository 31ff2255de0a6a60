"""A book of policies."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from diffprice.portfolio.anniversaries import Anniversaries
from diffprice.portfolio.layout import Batch, lay_out

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, eq=False)
class Roster:
    """The part of a book that is not differentiated. It fixes the layout, which is worked out once and kept."""

    policy_id: "pl.Series"
    is_male: NDArray[np.bool_]
    anniversaries: Anniversaries
    dates_read_on: date | None  # The valuation date that turned dates into ages or terms, if the file had any.

    @functools.cached_property
    def batches(self) -> list[Batch]:
        """The layout."""
        return lay_out(self.is_male, self.anniversaries)

    def name(self, places: Sequence[int] | NDArray[np.integer]) -> str:
        """The first few of these policies, for a message."""
        names = ", ".join(repr(self.policy_id[int(place)]) for place in places[:5])
        return names if len(places) <= 5 else f"{names} and {len(places) - 5:,} more"


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Book:
    """Policies as columns, in the file's order. `read_policies` makes one.

    A book is a pytree whose leaves are the columns below. Shock one with `dataclasses.replace`, or differentiate by it.
    `death_benefit` is 1 or 0, and `rollup_rate` is 0 for `premium` policies. Ids, sexes and terms are fixed.
    """

    age: Array
    account_value: Array
    guarantee_base: Array
    rollup_rate: Array
    fee: Array
    lapse_rate: Array
    death_benefit: Array
    count: Array
    _roster: Roster = field(metadata={"static": True})

    @property
    def policy_id(self) -> NDArray[np.object_]:
        """The ids, as text."""
        return self._roster.policy_id.to_numpy()

    @property
    def sex(self) -> NDArray[np.str_]:
        """`F` or `M`."""
        return np.where(self._roster.is_male, "M", "F")

    @property
    def term(self) -> NDArray[np.float64]:
        """Years to maturity."""
        return self._roster.anniversaries.term.copy()

    def __len__(self) -> int:
        return len(self._roster.is_male)

    def __repr__(self) -> str:
        return f"<Book of {len(self):,} policies>"

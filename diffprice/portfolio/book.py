"""A book of policies."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from diffprice.guarantees.contracts import BUILT_IN, CLOSED_FORM, WITHDRAWAL, Contract
from diffprice.models.assumptions import Sex
from diffprice.models.funds import EQUITY
from diffprice.numerics.trees import is_traced, pytree
from diffprice.portfolio.anniversaries import Anniversaries
from diffprice.portfolio.closed_form.layout import Batch, lay_out

if TYPE_CHECKING:
    import polars as pl

_BY_POLICY = ("policy_id", "is_male", "guarantee", "steps_a_year", "shares", "age_lead")
SPREAD = -1
"""The fund of an account that is in several."""


@dataclass(frozen=True, eq=False)
class Roster:
    """The part of a book that is not differentiated. It fixes the layout, which is worked out once and kept."""

    policy_id: "pl.Series"
    is_male: NDArray[np.bool_]
    anniversaries: Anniversaries
    dates_read_on: date | None  # The valuation date that turned dates into ages or terms, if the file had any.
    contracts: dict[str, Contract]
    guarantee: NDArray[np.int8]  # Places in `contracts`.
    steps_a_year: NDArray[np.int8] | None = None  # None where all have one.
    funds: tuple[str, ...] = (EQUITY,)
    shares: NDArray[np.float64] | None = None  # [policy, fund], or None where the file names no fund.
    age_lead: NDArray[np.float64] | None = None  # How far each age, in days over 365, is ahead of the calendar's.
    memory: dict[str, Any] = field(default_factory=dict, init=False)  # What others have worked out from it.

    def has(self, *guarantees: str) -> NDArray[np.bool_]:
        """Which policies have one of these guarantees."""
        return np.array([name in guarantees for name in self.contracts])[self.guarantee]

    @functools.cached_property
    def fund(self) -> NDArray[np.intp]:
        """Each policy's place in `funds`, or `SPREAD`."""
        if self.shares is None:
            return np.broadcast_to(np.intp(0), self.is_male.shape)
        return np.where((self.shares > 0).sum(1) > 1, SPREAD, self.shares.argmax(1))

    @functools.cached_property
    def needs_paths(self) -> NDArray[np.bool_]:
        """Which policies have no closed form, whatever the assumptions."""
        return ~self.has(*CLOSED_FORM) | (self.fund == SPREAD)

    @functools.cached_property
    def has_twin(self) -> NDArray[np.bool_]:
        """Which policies the closed form values: in full, or as the control of a simulation."""
        return ~self.has(*(name for name, contract in BUILT_IN.items() if contract is WITHDRAWAL))

    @functools.cached_property
    def batches(self) -> list[Batch]:
        """The closed form's layout."""
        group = self.is_male.astype(np.int64)
        if self.shares is not None:
            group += 2 * np.maximum(self.fund, 0)
        return lay_out(group if self.has_twin.all() else np.where(self.has_twin, group, -1), self.anniversaries)

    @property
    def groups(self) -> list[tuple[Sex, str]]:
        """The sex and the fund of each group of `batches`."""
        sexes: tuple[Sex, Sex] = "F", "M"
        return [(sex, fund) for fund in self.funds for sex in sexes]

    def name(self, places: Sequence[int] | NDArray[np.integer]) -> str:
        """The first few of these policies, for a message."""
        names = ", ".join(repr(self.policy_id[int(place)]) for place in places[:5])
        return names if len(places) <= 5 else f"{names} and {len(places) - 5:,} more"


@pytree
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Book:
    """Policies as columns, in the file's order. `read_policies` makes one.

    A book is a pytree whose leaves are the columns below. Shock one with `dataclasses.replace`, or differentiate by it.
    `death_benefit` is 1 or 0, and `rollup_rate` is 0 where the guarantee ignores it. `extras` has the further columns
    that this book uses, such as `high_water_mark`. Ids, sexes, terms, guarantees and funds are fixed.
    """

    age: Array
    account_value: Array
    guarantee_base: Array
    rollup_rate: Array
    fee: Array
    lapse_rate: Array
    death_benefit: Array
    count: Array
    extras: dict[str, Array]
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
    def guarantee(self) -> NDArray[np.str_]:
        """The name of each guarantee."""
        return np.array(list(self._roster.contracts))[self._roster.guarantee]

    @property
    def term(self) -> NDArray[np.float64]:
        """Years to maturity."""
        return self._roster.anniversaries.term.copy()

    def select(self, which: ArrayLike) -> "Book":
        """The policies at these places, or where this mask is true."""
        roster, places = self._roster, np.arange(len(self))[np.asarray(which)].reshape(-1)
        arrays = {
            name: field[places] for name, field in vars(roster).items() if name in _BY_POLICY and field is not None
        }
        chosen = replace(roster, **arrays, anniversaries=roster.anniversaries.select(places))
        part = jax.tree.map(lambda column: (column if is_traced(column) else np.asarray(column))[places], self)
        return replace(jax.device_put(part), _roster=chosen)

    def __len__(self) -> int:
        return len(self._roster.is_male)

    def __repr__(self) -> str:
        return f"<Book of {len(self):,} policies>"


def columns_of(book: Book) -> dict[str, Array]:
    """Every column of numbers, by name."""
    return {name: column for name, column in vars(book).items() if name not in ("extras", "_roster")} | book.extras

"""A run's finished partitions, taken together in their own order, whichever finished first."""

import collections
from collections.abc import Sequence

import numpy as np

from diffprice.errors import InputError, warn_of_input
from diffprice.io.messages import not_finite
from diffprice.io.tables.partitions import Partition
from diffprice.io.tables.sources import setting_hint
from diffprice.portfolio.labels import MOST_GROUPS, too_many_groups
from diffprice.runs.groups import count_groups
from diffprice.runs.tasks import Piece, Sums


class Ledger:
    """Counts each partition once, adds up its sums, and passes on its warnings unless it is `quiet`.

    A sum that only some partitions have counts as 0 in the others. `by` are the columns of any groups.
    """

    def __init__(self, partitions: Sequence[Partition], quiet: bool = False, by: Sequence[str] = ()) -> None:
        self.policies, self.simulated, self.sums = 0, 0, Sums()
        self.done: set[int] = set()
        self._partitions, self._early, self._next = partitions, dict[int, Piece](), 0
        self._quiet, self._by, self._conventions = quiet, by, dict[str, str]()
        self._given: dict[str, list[str]] = {}  # The warnings that were passed on, by their kind.
        self._further = collections.Counter[str]()  # How many partitions had others of that kind.

    def enter(self, number: int, piece: Piece) -> None:
        """A partition waits until all before it are in, so the sums do not depend on timing."""
        assert number not in self.done
        self.done.add(number)
        self._early[number] = piece
        while self._next in self._early:
            self._add(self._early.pop(self._next), self._partitions[self._next])
            self._next += 1

    def close(self) -> None:
        """Say which warnings later partitions had too."""
        assert self._next == len(self._partitions)
        for kind, count in self._further.items():
            others = "1 more partition has" if count == 1 else f"{count:,} more partitions have"
            warn_of_input(f"{others} a warning like this one: {self._given[kind][0]}")

    def _add(self, piece: Piece, partition: Partition) -> None:
        for key, choice in piece.conventions.items():
            if self._conventions.setdefault(key, choice) != choice:
                raise InputError(
                    f"{partition.file}: some rows suggest {key}={choice}, and earlier ones {self._conventions[key]}. "
                    f"Write all cells in one way. {setting_hint(key)}"
                )
        self.policies, self.simulated = self.policies + piece.policies, self.simulated + piece.simulated
        with np.errstate(over="ignore", invalid="ignore"):
            self.sums |= {name: self.sums.get(name, 0.0) + own for name, own in piece.sums.items()}
        for name in (name for name in piece.sums if not np.isfinite(self.sums[name]).all()):
            raise not_finite(f"{partition.file}: the sum of {name}")
        if count_groups(self.sums) > MOST_GROUPS:
            raise too_many_groups(partition.file, self._by)
        for kind in () if self._quiet else dict.fromkeys(piece.warnings.values()):
            self._pass_on(kind, [message for message, its in piece.warnings.items() if its == kind])

    def _pass_on(self, kind: str, messages: list[str]) -> None:
        """A partition with more of one kind than were given so far has something new to say."""
        given = self._given.setdefault(kind, [])
        new = [message for message in messages if message not in given]
        if len(messages) > len(given):
            given += new
            for message in new:
                warn_of_input(message)
        elif new:
            self._further[kind] += 1

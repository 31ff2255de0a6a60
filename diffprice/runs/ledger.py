"""A run's finished partitions, taken together in their own order, whichever finished first."""

import collections
import re
from collections.abc import Sequence

from diffprice.errors import InputError, warn_of_input
from diffprice.io.tables.partitions import Partition
from diffprice.io.tables.sources import setting_hint
from diffprice.runs.tasks import Piece, Sums

# The lists of rows and of ids in a message.
_ROWS = re.compile(r"(?:(?:rows?|line) \d+(?:, \d+)*|(?<= of )'[^']*'(?:, '[^']*')*)(?: and [\d,]+ more)?")


class Ledger:
    """Counts each partition once, adds up its sums, and passes on its warnings."""

    def __init__(self, partitions: Sequence[Partition]) -> None:
        self.policies, self.simulated, self.sums = 0, 0, Sums()
        self.done: set[int] = set()
        self._partitions, self._early, self._next = partitions, dict[int, Piece](), 0
        self._conventions: dict[str, str] = {}
        self._kinds: dict[str, str] = {}  # The first warning of each kind.
        self._further = collections.Counter[str]()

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
            warn_of_input(f"{others} a warning like this one: {self._kinds[kind]}")

    def _add(self, piece: Piece, partition: Partition) -> None:
        for key, choice in piece.conventions.items():
            if self._conventions.setdefault(key, choice) != choice:
                raise InputError(
                    f"{partition.file}: some rows suggest {key}={choice}, and earlier ones {self._conventions[key]}. "
                    f"Write all cells in one way. {setting_hint(key)}"
                )
        self.policies, self.simulated = self.policies + piece.policies, self.simulated + piece.simulated
        self.sums = {name: self.sums.get(name, 0.0) + own for name, own in piece.sums.items()}
        earlier = dict(self._kinds)
        for message in dict.fromkeys(piece.warnings):
            kind = _ROWS.sub("", message.replace(str(partition.file), ""))
            if kind not in earlier:
                self._kinds.setdefault(kind, message)
                warn_of_input(message)
            elif message != earlier[kind]:
                self._further[kind] += 1

"""Finding an id that two partitions share, in a fixed amount of memory.

Each partition's sorted hashes go to a scratch file, which is then searched one range of hashes at a time. Equal hashes
only make a suspect. The ids themselves decide.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import IO

import numpy as np
import polars as pl

from diffprice.errors import InputError
from diffprice.io.messages import MOST_SHOWN, quoted
from diffprice.io.policies.reading import OWN_IDS
from diffprice.io.tables.partitions import Partition

_AT_ONCE = 2**22
_RANGE_BITS = 12
_MOST_SUSPECTS = 10**6


def hashes_of(ids: pl.Series) -> np.ndarray:
    """They differ between versions of polars, so they are never stored or sent."""
    return ids.str.strip_chars().hash().to_numpy()


def _sorted(hashes: np.ndarray) -> np.ndarray:
    return pl.Series(hashes).sort().to_numpy()  # On all cores.


class Repeats:
    """The hashes of a book's ids."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch, self._size = scratch, 0
        self._bounds: dict[int, np.ndarray] = {}  # By partition: where each range starts in the file.

    def add(self, number: int, ids: pl.Series) -> None:
        """Take note of a partition, in any order."""
        hashes = _sorted(hashes_of(ids))
        starts = np.searchsorted(hashes, np.arange(2**_RANGE_BITS, dtype=np.uint64) << np.uint64(64 - _RANGE_BITS))
        self._bounds[number] = self._size + np.append(starts, len(hashes))
        self._scratch.write(hashes.data)
        self._scratch.flush()
        self._size += len(hashes)

    def refuse(self, source: str, partitions: Sequence[Partition], read: Callable[[Partition], pl.DataFrame]) -> None:
        """Name the first several repeats, if there are any. `read` gives a partition's `policy_id` and `row`."""
        suspects, seen, repeats = self._suspects(), list[pl.DataFrame](), pl.DataFrame()
        for number, partition in enumerate(partitions):
            if len(repeats) >= MOST_SHOWN or not len(suspects):
                break
            if np.isin(self._read(*self._bounds[number][[0, -1]]), suspects).any():
                ids = read(partition)
                seen.append(ids.filter(np.isin(hashes_of(ids["policy_id"]), suspects)).with_columns(part=number))
                key = pl.col("policy_id").str.strip_chars()
                firsts = pl.col("row", "part").first().over(key).name.prefix("first_")
                repeats = pl.concat(seen).with_columns(firsts).filter(~key.is_first_distinct())
        problems = []
        for policy, row, part, first_row, first_part in repeats.head(MOST_SHOWN).iter_rows():
            file, other = partitions[part].file, partitions[first_part].file
            earlier = f"row {first_row}" + f" of {other}" * (other != file)
            problems.append(f"{file}, row {row}, column policy_id: {quoted(policy)} repeats {earlier}. {OWN_IDS}")
        if problems:
            title = [f"{source} has repeated ids, among them:"] if len(problems) > 1 else []
            raise InputError("\n  ".join([*title, *problems]))

    def _suspects(self) -> np.ndarray:
        """Hashes that occur twice. So many cannot all be chance, which allows a limit."""
        passes, suspects = min(-(-self._size // _AT_ONCE), 2**_RANGE_BITS), np.zeros(0, np.uint64)
        for low, high in itertools.pairwise(np.linspace(0, 2**_RANGE_BITS, passes + 1).astype(int)):
            hashes = _sorted(np.concatenate([self._read(at[low], at[high]) for at in self._bounds.values()]))
            suspects = np.append(suspects, hashes[1:][hashes[1:] == hashes[:-1]])[:_MOST_SUSPECTS]
        return suspects

    def _read(self, first: int, end: int) -> np.ndarray:
        self._scratch.seek(8 * first)
        return np.frombuffer(self._scratch.read(8 * (end - first)), np.uint64)

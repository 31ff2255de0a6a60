"""The folder beside an output file that holds a run's lock and its finished partitions.

`run.json` says which run they belong to. Partition n has its rows in `n.arrow`. `n.json` is written after that, with
the sums and a checksum of both, so a partition that was cut short or damaged counts as not done. With a tolerance,
`search.json` holds what the search has found, and the allocation that the partitions were valued with.
"""

import contextlib
import json
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from filelock import FileLock, Timeout

from diffprice.errors import InputError, warn_of_input
from diffprice.io.output import unwritable, whole_file
from diffprice.runs.tasks import Piece

FORMAT = 2
_OURS = re.compile(r"(?:run|search)\.json|\d+\.(?:json|arrow)|\.diffprice-\w+\.partial")
_PARTITIONS = re.compile(r"\d+\.(?:json|arrow)")


@contextlib.contextmanager
def checkpoints_for(out: Path) -> Iterator["Checkpoints"]:
    """Hold the lock on an output. The system lets go of it when the process ends, however that happens."""
    target = Path(os.path.realpath(out))
    folder = target.with_name(f"{target.name}.unfinished")
    lock = FileLock(folder / "lock")
    with unwritable(out):
        folder.mkdir(exist_ok=True)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise InputError(f"{out}: another run is writing it. Wait for that one, or choose another name.") from None
    checkpoints = Checkpoints(out, folder)
    try:
        yield checkpoints
    finally:
        with contextlib.suppress(OSError):
            if not checkpoints.count():
                checkpoints.clear()
            os.unlink(lock.lock_file)
        lock.release()
        with contextlib.suppress(OSError):
            folder.rmdir()


class Checkpoints:
    """The finished partitions of the run that writes `out`."""

    def __init__(self, out: Path, folder: Path) -> None:
        self._out, self.folder = out, folder

    def begin(self, identity: dict[str, Any], resume: bool) -> None:
        """Go on with the same run, or else start a new one. `identity` has a key for each thing that could differ."""
        identity = {"format": FORMAT, **identity}
        earlier = self._identity() if resume else None
        if earlier is not None and earlier.get("version") == identity["version"]:
            if differing := [key for key in identity | earlier if identity.get(key) != earlier.get(key)]:
                raise InputError(
                    f"{self._out}: cannot be resumed, because this run differs in "
                    f"{', '.join(_change(key, earlier.get(key), identity.get(key)) for key in differing)}. "
                    "Repeat the earlier run's command, or start again without --resume."
                )
            return
        if earlier is not None:
            self._warn_of_version(earlier, identity)
        elif resume:
            warn_of_input(f"{self._out}: there is no unfinished run to resume, so this one starts from the beginning.")
        elif self.count():
            warn_of_input(f"{self._out}: an unfinished run is discarded. --resume would have continued it.")
        self.clear()
        with whole_file(self.folder / "run.json") as file:
            file.write(json.dumps(identity, indent=2).encode())

    def begin_attempt(self, search: dict[str, Any]) -> None:
        """Drop the partitions of any earlier attempt, and only then store the search that names the new one."""
        self._remove(_PARTITIONS)
        with whole_file(self.folder / "search.json") as file:
            file.write(json.dumps({"checksum": zlib.crc32(json.dumps(search).encode()), "search": search}).encode())

    def kept_search(self) -> dict[str, Any] | None:
        """That of the last attempt, if it is here and whole."""
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads((self.folder / "search.json").read_bytes())
            if record["checksum"] == zlib.crc32(json.dumps(record["search"]).encode()):
                return dict(record["search"])
        return None

    def keep(self, number: int, piece: Piece, rows: pl.DataFrame) -> None:
        """Store a finished partition."""
        fields = piece._asdict() | {"sums": {name: sums.tolist() for name, sums in piece.sums.items()}}
        text, path = json.dumps(fields), self._path(number)
        with unwritable(self._out):
            try:
                with path.open("wb") as file:
                    rows.write_ipc(file)
                path.with_suffix(".json").write_text(json.dumps({"checksum": _checksum(path, text), "piece": fields}))
            except BaseException:
                for suffix in (".json", ".arrow"):
                    path.with_suffix(suffix).unlink(missing_ok=True)
                raise

    def kept(self, number: int) -> Piece | None:
        """That partition, if it is here and whole."""
        try:
            record = json.loads(self._path(number).with_suffix(".json").read_bytes())
            fields = record["piece"]
            if record["checksum"] != _checksum(self._path(number), json.dumps(fields)):
                return None
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return Piece(**fields | {"sums": {name: np.array(sums) for name, sums in fields["sums"].items()}})

    def rows(self, number: int) -> pl.LazyFrame:
        """Those of a kept partition."""
        return pl.scan_ipc(self._path(number), glob=False, hive_partitioning=False)

    def count(self) -> int:
        """How many partitions are here."""
        return sum(path.stem.isdigit() for path in self.folder.glob("*.json"))

    def clear(self) -> None:
        """Remove our files, and no others. `run.json` goes before the partitions, which then count for nothing."""
        self._remove(_OURS)

    def _remove(self, names: re.Pattern[str]) -> None:
        with unwritable(self._out):
            for name in sorted(filter(names.fullmatch, os.listdir(self.folder)), reverse=True):
                (self.folder / name).unlink()

    def _warn_of_version(self, earlier: dict[str, Any], identity: dict[str, Any]) -> None:
        """Nothing of another version's is kept, so no difference can do harm. Its digests cannot even be compared."""
        changes = [
            _change(key, earlier[key], now)
            for key, now in identity.items()
            if key not in ("format", "version") and earlier.get(key, now) != now and not _is_digest(earlier[key], now)
        ]
        warn_of_input(
            f"{self._out}: the unfinished run is from diffprice {earlier.get('version')}, and this is "
            f"{identity['version']}. Its partitions are valued again, so that the file has one version's numbers."
            + (f" This run also differs in {', '.join(changes)}." if changes else "")
        )

    def _path(self, number: int) -> Path:
        return self.folder / f"{number}.arrow"

    def _identity(self) -> dict[str, Any] | None:
        try:
            return dict(json.loads((self.folder / "run.json").read_bytes()))
        except FileNotFoundError:
            return None
        except (OSError, ValueError, TypeError):
            raise InputError(f"{self.folder / 'run.json'}: is damaged. Start again without --resume.") from None


def _is_digest(*entries: Any) -> bool:
    return any(isinstance(entry, str) and len(entry) == 64 for entry in entries)


def _change(key: str, earlier: Any, now: Any) -> str:
    return f"its {key}" if _is_digest(earlier, now) else f"its {key} ({now}, but {earlier} before)"


def _checksum(path: Path, text: str) -> int:
    checksum = zlib.crc32(text.encode())
    with path.open("rb") as file:
        while block := file.read(2**20):
            checksum = zlib.crc32(block, checksum)
    return checksum

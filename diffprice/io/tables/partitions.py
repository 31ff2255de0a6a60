"""Cutting a table that may not fit in memory into runs of rows, each of which can be read alone."""

import contextlib
import hashlib
import itertools
import os
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import polars as pl

from diffprice.errors import InputError
from diffprice.io.tables import archives, sources
from diffprice.io.tables.delimited import read_delimited
from diffprice.io.tables.folders import columns_in_path, is_parquet, parquet_files
from diffprice.io.tables.grids import HEAD, Excerpt, Table, make_table, squashed
from diffprice.io.tables.sources import Layout, file_of, is_plain_text, layout_of, refuse_sheet, unreadable

_BLOCK = 2**24
_SEALED = 2**16


@dataclass(frozen=True)
class Partition:
    """A file that is read whole. The subclasses are parts of files."""

    file: Path
    layout: Layout
    seal: str | None  # None for a pipe, which can be read only once.
    rows: int = 0  # Exact in Parquet, an upper bound in text, and otherwise unknown.

    @property
    def least_rows(self) -> int:
        """As many as there are for certain."""
        return self.rows if isinstance(self, ParquetRows) else 0

    def opening(self) -> "Partition | None":
        """A few rows from the start of the whole table, if this lies further on."""
        return None

    def check_seal(self) -> None:
        """Refuse a file that is no longer the one that was cut, or that another machine sees differently."""
        if self.seal is not None and _seal(self.file) != self.seal:
            raise changed_meanwhile(self.file)


@dataclass(frozen=True)
class ParquetRows(Partition):
    """Rows from `first`, counted from 0, with the columns that the file's path gives."""

    first: int = 0
    constants: dict[str, str | None] = field(default_factory=dict)
    leader: "ParquetRows | None" = field(default=None, repr=False, compare=False)

    def opening(self) -> Partition | None:
        """From the table's first partition."""
        return self.leader and replace(self.leader, rows=min(self.leader.rows, HEAD))

    def read(self, expected: Collection[str], layout: Layout) -> Table:
        """Only the row groups that hold these rows are read."""
        refuse_sheet(self.file, layout)
        with damaged_parquet(self.file):
            frame = _scan(self.file).slice(self.first, self.rows).collect()
        constants = [pl.repeat(x, len(frame), dtype=pl.String, eager=True).alias(n) for n, x in self.constants.items()]
        columns, numbers = [*frame, *constants], self.first + 1 + np.arange(len(frame))
        names, layout = [column.name for column in columns], layout._replace(separator=None)
        return make_table(str(self.file), names, columns, numbers, layout=layout, form="Parquet")


@dataclass(frozen=True)
class TextRows(Partition):
    """A range of unpacked bytes. It is read after the file's first rows, so that all find the same header."""

    head: int = 0
    span: tuple[int, int] = (0, 0)
    excerpt: Excerpt = field(default_factory=Excerpt)

    def opening(self) -> Partition | None:
        """The file's first rows."""
        return replace(self, head=0, span=(0, self.head), excerpt=Excerpt(is_last=False)) if self.head else None

    def read(self, expected: Collection[str], layout: Layout) -> Table:
        """The rows, numbered as in the whole file."""
        refuse_sheet(self.file, layout)
        content = archives.read_span(self.file, self.seal, self.head, self.span)
        return read_delimited(self.file, content, expected, layout, self.excerpt)


def partitions_of(source: str | os.PathLike[str], size: int) -> list[Partition]:
    """Partitions of about `size` rows, in order. None spans two files."""
    path, layout = file_of(source), layout_of(source)
    with unreadable(path):
        is_folder, is_file = path.is_dir(), path.is_file()
    if is_folder:
        return _cut_parquet({file: columns_in_path(file, path) for file in parquet_files(path)}, layout, size)
    if not is_file:
        return [Partition(path, layout, None)]
    if is_parquet(path):
        return _cut_parquet({path: {}}, layout, size)
    return _cut_text(path, layout, size) or [Partition(path, layout, _seal(path))]


def changed_meanwhile(path: Path) -> InputError:
    """The error for an input that did not stay as it was."""
    return InputError(f"{path}: changed during the run, or differs between machines. Run again once it is complete.")


@contextlib.contextmanager
def damaged_parquet(path: Path) -> Iterator[None]:
    """Turns polars' errors into ours."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise InputError(f"{path}: this is not a whole Parquet file. Export it again.") from None


def _scan(path: Path) -> pl.LazyFrame:
    return pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)


def _seal(path: Path) -> str:
    """A cheap mark of a file's content: its size and both its ends."""
    with unreadable(path), path.open("rb") as file:
        start, size = file.read(_SEALED), os.fstat(file.fileno()).st_size
        file.seek(max(size - _SEALED, 0))
        return f"{size} {hashlib.sha256(start + file.read()).hexdigest()}"


def _cut_parquet(files: dict[Path, dict[str, str | None]], layout: Layout, size: int) -> list[Partition]:
    partitions: list[ParquetRows] = []
    expected: dict[str, str] = {}
    for path, in_path in files.items():
        seal = _seal(path)
        with damaged_parquet(path):
            names, rows = _scan(path).collect_schema().names(), _scan(path).select(pl.len()).collect().item()
        constants = {name: cell for name, cell in in_path.items() if squashed(name) not in map(squashed, names)}
        # A column that only some files have would take its default in the others, without a word.
        own = {squashed(name): name for name in (*names, *constants)}
        expected = expected or own
        if differing := [name for key, name in (expected | own).items() if (key in own) != (key in expected)]:
            raise InputError(
                f"{path}, column {differing[0]}: is in only one of this file and {next(iter(files))}. Give all files "
                "in the folder the same columns."
            )
        count = max(-(-rows // size), 1)
        bounds = itertools.pairwise(rows * number // count for number in range(count + 1))
        partitions += [ParquetRows(path, layout, seal, end - first, first, constants) for first, end in bounds]
    leader, *others = [partition for partition in partitions if partition.rows] or partitions[:1]
    return [leader, *(replace(partition, leader=leader) for partition in others)]


def _cut_text(path: Path, layout: Layout, size: int) -> list[Partition]:
    """Cut after line ends outside quotation marks. A short file, or one in UTF-16, gives no partitions."""
    seal, ends, rows, position, quotes = _seal(path), dict[int, int](), 0, 0, 0
    for block in archives.blocks(path, _BLOCK):
        if not position and not is_plain_text(block):
            return []
        content = np.frombuffer(block, np.uint8)
        breaks = np.flatnonzero(content == ord("\n"))
        if quotes % 2 or b'"' in block:
            marks = np.flatnonzero(content == ord('"'))
            breaks, quotes = breaks[(quotes + np.searchsorted(marks, breaks)) % 2 == 0], quotes + len(marks)
        numbers = rows + 1 + np.arange(len(breaks))
        wanted = (numbers == HEAD) | ((numbers > HEAD) & (numbers % size == 0))
        ends |= zip(numbers[wanted].tolist(), (position + 1 + breaks[wanted]).tolist(), strict=True)
        rows, position = rows + len(breaks), position + len(block)
        if position - next(reversed(ends.values()), 0) > sources.LARGEST_FILE:
            return []
    # The last partition takes a short remainder too, so that a footer lies within it.
    cuts = [row for row in ends if HEAD < row <= rows - max(size // 4, HEAD)]
    if not cuts:
        return []
    ends |= {0: 0, rows + 1: position}
    return [
        TextRows(
            path,
            layout,
            seal,
            rows=last - first,
            head=ends[HEAD] if first else 0,
            span=(ends[first], ends[last]),
            excerpt=Excerpt(max(first - HEAD, 0), is_last=last > rows),
        )
        for first, last in itertools.pairwise([0, *cuts, rows + 1])
    ]

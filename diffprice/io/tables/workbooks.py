"""Sheets of Excel and OpenDocument workbooks, as rows of text."""

import io
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, time
from pathlib import Path
from typing import Any

from diffprice.errors import InputError
from diffprice.io.messages import quoted
from diffprice.io.tables.workbook_details import Place, details_of

LARGEST_UNPACKED = 2**30
MOST_CELLS = 50_000_000
SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Workbook:
    """An xlsx, xlsb, xls or ods file. Formulas give the values that were saved with them."""

    def __init__(self, path: Path, content: bytes) -> None:
        from python_calamine import CalamineWorkbook

        self._path = path
        if content.startswith(SIGNATURES[0]):
            self._guarded(_check_size, path, content)
        self._book = self._guarded(CalamineWorkbook.from_filelike, io.BytesIO(content))
        self.sheets: list[str] = self._book.sheet_names
        self._details = self._guarded(details_of, content)
        self.counts_from_1904: bool = self._details.counts_from_1904

    def rows(self, sheet: str) -> list[list[str]]:
        """All of a sheet, whose name may be in any case. A cell with an error holds its text, such as `#REF!`."""
        place = self._place(sheet)
        cells = self._guarded(lambda: self._book.get_sheet_by_name(self.sheets[place]).to_python(skip_empty_area=False))
        rows = [list(map(_text, row)) for row in cells]
        if errors := self._guarded(self._details.errors, place):
            height = max(len(rows), 1 + max(row for row, _ in errors))
            width = max(len(rows[0]) if rows else 0, 1 + max(column for _, column in errors))
            _check_span(self._path, height, width)
            rows = [row + [""] * (width - len(row)) for row in rows + [[]] * (height - len(rows))]
            for (row, column), shown in errors.items():
                rows[row][column] = shown
        return rows

    def percentages(self, sheet: str) -> set[Place] | None:
        """The cells that are formatted as percentages. None for xls and xlsb."""
        places: set[Place] | None = self._guarded(self._details.percentages, self._place(sheet))
        return places

    def _place(self, sheet: str) -> int:
        names = [name.strip().lower() for name in self.sheets]
        if sheet.strip().lower() not in names:
            raise InputError(f"{self._path}: has no sheet {quoted(sheet)}. Its sheets are {self.listed()}.")
        return self.sheets.index(sheet) if sheet in self.sheets else names.index(sheet.strip().lower())

    def listed(self) -> str:
        """The sheets, for a message."""
        return ", ".join(map(quoted, self.sheets[:12]))

    def _guarded(self, function: Any, *arguments: Any) -> Any:
        from python_calamine import CalamineError

        try:
            return function(*arguments)
        except (InputError, KeyboardInterrupt):
            raise
        except BaseException as error:
            damaged = CalamineError, zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError
            unparsed = SyntaxError, LookupError, struct.error
            if not isinstance(error, damaged + unparsed) and type(error).__name__ != "PanicException":
                raise
            raise InputError(
                f"{self._path}: is not a whole workbook, or has a password. Save it again as xlsx, or as CSV."
            ) from None


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e18:
            return str(int(cell))
        # An exponent shows that the point is a decimal one, whatever the cells of text around it use.
        return f"{cell!r}e0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", repr(cell)) else repr(cell)
    return str(cell.date() if isinstance(cell, datetime) and cell.time() == time() else cell)


def _check_size(path: Path, content: bytes) -> None:
    """Refuse what would fill the memory: a small archive of huge parts, or a sheet with a cell far from the others."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > LARGEST_UNPACKED:
            raise InputError(f"{path}: unpacks to more than {LARGEST_UNPACKED >> 30} GB. Save it as CSV or Parquet.")
        for part in archive.infolist():
            if not part.filename.lower().endswith((".xml", ".rels")):
                continue
            rows, columns = 1, 26
            for piece in _pieces(archive, part):
                if b"<!ENTITY" in piece:
                    raise InputError(f"{path}: declares XML entities, which no workbook needs. Save it again.")
                for letters in set(re.findall(rb' r="([A-Z]{2,7})\d', piece)):
                    columns = max(columns, sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1])))
                rows = max(
                    [rows, *map(int, re.findall(rb' r="[A-Z]*(\d{5,12})"', piece)), min(part.file_size, 9999) // 50]
                )
            _check_span(path, rows, columns)


def _check_span(path: Path, rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise InputError(f"{path}: a sheet spans more than {MOST_CELLS:,} cells. Clear those far from the table.")


def _pieces(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> Iterator[bytes]:
    with archive.open(part) as stream:
        before = b""
        while piece := stream.read(2**22):
            yield before + piece
            before = piece[-32:]

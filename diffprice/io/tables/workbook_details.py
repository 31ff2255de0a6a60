"""What calamine does not pass on: cells with errors, cells shown as percentages, and the first day of the calendar."""

import io
import itertools
import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from typing import Protocol
from xml.etree import ElementTree

from diffprice.io.tables.headers import NO_VALUE

Place = tuple[int, int]
"""A row and a column, from 0."""

_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}


class Details(Protocol):
    """Of one workbook. Its sheets are given by their places."""

    counts_from_1904: bool

    def errors(self, sheet: int) -> dict[Place, str]:
        """What the cells with no value show: an error, or a formula that was never calculated."""

    def percentages(self, sheet: int) -> set[Place] | None:
        """The cells that show 0.015 as 1.5%. None where the format does not tell."""


def details_of(content: bytes) -> Details:
    """For any of the four formats."""
    if not content.startswith(b"PK"):
        return _Xls(content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    if "content.xml" in parts:
        return _Ods(archive.read(parts["content.xml"]))
    return (_Xlsb if "xl/workbook.bin" in parts else _Xlsx)(archive, parts)


def _local(name: str) -> str:
    return name.rpartition("}")[2]


class _Package:
    """The zip archive of an xlsx or xlsb file."""

    def __init__(self, archive: zipfile.ZipFile, parts: dict[str, str]) -> None:
        self._archive, self._parts = archive, parts

    def _read(self, name: str) -> bytes:
        return self._archive.read(self._parts[name.lower()]) if name.lower() in self._parts else b""

    def _targets(self, workbook: str) -> dict[str, str]:
        links = ElementTree.fromstring(self._read(f"xl/_rels/{workbook}.rels"))
        return {x.attrib["Id"]: posixpath.normpath(posixpath.join("/xl", x.attrib["Target"]))[1:] for x in links}


class _Xlsx(_Package):
    _NO_VALUE = re.compile(rb"""t=["']e["']|f(?:>|(?: [^<>]*)?/>)\s*(?:<[\w:]*v ?(?:/>|></[\w:]*v>)\s*)?</[\w:]*c>""")

    def __init__(self, archive: zipfile.ZipFile, parts: dict[str, str]) -> None:
        super().__init__(archive, parts)
        book, targets = ElementTree.fromstring(self._read("xl/workbook.xml")), self._targets("workbook.xml")
        self.counts_from_1904 = any(x.get("date1904") in ("1", "true") for x in book.iterfind("{*}workbookPr"))
        sheets = book.iterfind("{*}sheets/{*}sheet")
        self._sheets = [targets[link] for x in sheets for key, link in x.attrib.items() if _local(key) == "id"]

    def errors(self, sheet: int) -> dict[Place, str]:
        found, xml = {}, self._read(self._sheets[sheet])
        for place, cell in self._cells(xml) if self._NO_VALUE.search(xml) else ():
            value, formula = cell.findtext("{*}v"), cell.findtext("{*}f")
            if cell.get("t") == "e":
                found[place] = value or "#VALUE!"
            elif formula is not None and not value and cell.get("t") not in ("str", "inlineStr"):
                found[place] = NO_VALUE
        return found

    def percentages(self, sheet: int) -> set[Place]:
        styles = ElementTree.fromstring(self._read("xl/styles.xml") or b"<none/>")
        formats = {"9": "0%", "10": "0.00%"}
        formats |= {x.get("numFmtId", ""): x.get("formatCode", "") for x in styles.iterfind("{*}numFmts/{*}numFmt")}
        codes = (formats.get(style.get("numFmtId", ""), "") for style in styles.iterfind("{*}cellXfs/{*}xf"))
        # A sign in quotation marks, or after a backslash, is only text.
        shown = {str(number) for number, code in enumerate(codes) if "%" in re.sub(r'"[^"]*"|[\\_*].', "", code)}
        cells = self._cells(self._read(self._sheets[sheet])) if shown else ()
        return {place for place, cell in cells if cell.get("s", "0") in shown and cell.get("t", "n") == "n"}

    @staticmethod
    def _cells(xml: bytes) -> Iterator[tuple[Place, ElementTree.Element]]:
        row = 0
        for _, element in ElementTree.iterparse(io.BytesIO(xml)):
            if _local(element.tag) == "row":
                row, column = int(element.get("r", row + 1)), 0
                for cell in element:
                    letters = cell.get("r", "").rstrip("0123456789")[::-1]
                    column = sum((ord(x) - 64) * 26**power for power, x in enumerate(letters)) or column + 1
                    yield (row - 1, column - 1), cell
                element.clear()


class _Xlsb(_Package):
    _ROW, _ERROR, _FORMULA_ERROR, _PROPERTIES, _SHEET = 0, 3, 11, 153, 156

    def __init__(self, archive: zipfile.ZipFile, parts: dict[str, str]) -> None:
        super().__init__(archive, parts)
        records, targets = list(self._records(self._read("xl/workbook.bin"))), self._targets("workbook.bin")
        self.counts_from_1904 = any(kind == self._PROPERTIES and data[0] & 1 for kind, data in records)
        links = (data[12 : 12 + 2 * data[8]].decode("utf-16-le") for kind, data in records if kind == self._SHEET)
        self._sheets = [targets[link] for link in links]

    def errors(self, sheet: int) -> dict[Place, str]:
        found, row = {}, 0
        for kind, data in self._records(self._read(self._sheets[sheet])):
            if kind == self._ROW:
                row = int.from_bytes(data[:4], "little")
            elif kind in (self._ERROR, self._FORMULA_ERROR):
                found[row, int.from_bytes(data[:4], "little")] = _ERRORS.get(data[8], "#VALUE!")
        return found

    def percentages(self, sheet: int) -> None:
        return None

    @staticmethod
    def _records(content: bytes) -> Iterator[tuple[int, bytes]]:
        stream = io.BytesIO(content)

        def number() -> int:
            """Seven bits to a byte, whose eighth says that more follow."""
            total = 0
            for shift in (0, 7, 14, 21):
                total |= ((byte := stream.read(1)[0]) & 127) << shift
                if byte < 128:
                    break
            return total

        while stream.tell() < len(content):
            yield number(), stream.read(number())


class _Xls:
    _FORMULA, _END, _DATE_MODE, _SHEET, _FLAG_OR_ERROR = 0x06, 0x0A, 0x22, 0x85, 0x205

    def __init__(self, content: bytes) -> None:
        self._stream = _workbook_stream(content)
        records = list(self._records(0))
        self.counts_from_1904 = any(kind == self._DATE_MODE and data[0] for kind, data in records)
        self._starts = [int.from_bytes(data[:4], "little") for kind, data in records if kind == self._SHEET]

    def errors(self, sheet: int) -> dict[Place, str]:
        found: dict[Place, str] = {}
        for kind, data in self._records(self._starts[sheet]):
            if kind == self._FLAG_OR_ERROR and data[7]:
                found[struct.unpack_from("<HH", data)] = _ERRORS.get(data[6], "#VALUE!")
            elif kind == self._FORMULA and data[6] == 2 and data[12:14] == b"\xff\xff":
                found[struct.unpack_from("<HH", data)] = _ERRORS.get(data[8], "#VALUE!")
        return found

    def percentages(self, sheet: int) -> None:
        return None

    def _records(self, start: int) -> Iterator[tuple[int, bytes]]:
        kind = None
        while kind != self._END and start + 4 <= len(self._stream):
            kind, size = struct.unpack_from("<HH", self._stream, start)
            yield kind, self._stream[start + 4 : start + 4 + size]
            start += 4 + size


def _workbook_stream(content: bytes) -> bytes:
    """The records of an xls file, from the chains of sectors of its compound file."""
    size = 1 << content[30]
    directory, _, least, small_table, _, more = struct.unpack_from("<6I", content, 48)

    def numbers(data: bytes) -> list[int]:
        return list(struct.unpack_from(f"<{len(data) // 4}I", data))

    def chain(first: int, table: list[int], data: bytes, step: int) -> bytes:
        pieces: dict[int, bytes] = {}
        while first < len(table) and first not in pieces:
            pieces[first], first = data[first * step : (first + 1) * step], table[first]
        return b"".join(pieces.values())

    body, places = content[size:], numbers(content[76:512])
    while more * size < len(body) and len(places) * size < len(body):
        *further, more = numbers(body[more * size : (more + 1) * size])
        places += further
    table = numbers(b"".join(body[place * size : (place + 1) * size] for place in dict.fromkeys(places)))
    listing = chain(directory, table, body, size)
    entries = [listing[start : start + 128] for start in range(0, len(listing), 128)]
    names = [entry[: max(entry[64] - 2, 0)].decode("utf-16-le", "replace").lower() for entry in entries]
    first, length = struct.unpack_from("<II", entries[names.index("workbook" if "workbook" in names else "book")], 116)
    if length >= least:
        return chain(first, table, body, size)
    small = chain(struct.unpack_from("<I", entries[0], 116)[0], table, body, size)
    return chain(first, numbers(chain(small_table, table, body, size)), small, 64)


class _Ods:
    def __init__(self, xml: bytes) -> None:
        self._xml = xml
        self.counts_from_1904 = b'date-value="1904-01-01"' in b"".join(re.findall(rb"<table:null-date[^>]*", xml))

    def errors(self, sheet: int) -> dict[Place, str]:
        return self._of_type("error", sheet)

    def percentages(self, sheet: int) -> set[Place]:
        return set(self._of_type("percentage", sheet))

    def _of_type(self, kind: str, sheet: int) -> dict[Place, str]:
        def repeats(element: ElementTree.Element, axis: str) -> int:
            return next((int(n) for key, n in element.attrib.items() if _local(key) == f"number-{axis}-repeated"), 1)

        found: dict[Place, str] = {}
        if f'value-type="{kind}"'.encode() not in self._xml:
            return found
        top, table = 0, ElementTree.fromstring(self._xml).findall(".//{*}spreadsheet/{*}table")[sheet]
        for row in table.iterfind(".//{*}table-row"):
            left, bottom = 0, top + repeats(row, "rows")
            for cell in row:
                right = left + repeats(cell, "columns")
                if any(_local(key) == "value-type" and value == kind for key, value in cell.attrib.items()):
                    places = itertools.product(range(top, bottom), range(left, right))
                    found |= dict.fromkeys(places, "".join(cell.itertext()).strip() or "#VALUE!")
                left = right
            top = bottom
        return found

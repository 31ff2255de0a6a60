"""The Society of Actuaries' tables: in XTbML, and as its site exports them to CSV."""

import csv
import io
import re
from pathlib import Path
from typing import Any, NamedTuple

from diffprice.errors import InputError
from diffprice.io.messages import quoted

LARGEST_XML = 50 * 2**20


class Part(NamedTuple):
    """One table of a file. Its cells are keyed by their place on each axis, and blank ones are left out."""

    description: str
    axes: tuple[str, ...]
    cells: dict[tuple[int, ...], float]


class Xtbml(NamedTuple):
    """A file, with its own words for what it holds."""

    name: str
    content_type: str
    parts: list[Part]


def read_soa_file(path: Path, content: bytes) -> Xtbml | None:
    """The tables of a file in either form, or None if it is in neither."""
    start = content[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    if start.startswith(b"<"):
        return _read_xtbml(path, content)
    if (export := re.match(rb'"?Table Name:"?([,;\t])', start)) and b"Row\\Column" in content:
        return _read_export(path, content, export[1].decode())
    return None


def _read_xtbml(path: Path, content: bytes) -> Xtbml:
    """Parse a file. No entity is expanded, and nothing outside it is read."""
    from defusedxml import DefusedXmlException, ElementTree

    if len(content) > LARGEST_XML:
        raise InputError(f"{path}: is larger than {LARGEST_XML >> 20} MB, which no table is. Check the file.")
    try:
        root = ElementTree.fromstring(content)
    except DefusedXmlException:
        raise InputError(f"{path}: declares XML entities, which are not expanded. Remove them.") from None
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path}: not valid XML ({error}). Download the table again.") from None
    if not root.tag.endswith("XTbML") or root.find("{*}Table") is None:
        raise InputError(f"{path}: is XML, but not an XTbML table. Give one of those, or a CSV file.")
    name, kind = (_text(root, f"ContentClassification/{key}") for key in ("TableName", "ContentType"))
    return Xtbml(name, kind, [_part(path, table) for table in root.findall("{*}Table")])


def _text(element: Any, keys: str) -> str:
    return " ".join((element.findtext("/".join(f"{{*}}{key}" for key in keys.split("/"))) or "").split())


def _part(path: Path, table: Any) -> Part:
    axes = [_text(axis, "AxisName") for axis in table.findall("{*}MetaData/{*}AxisDef")]
    part = _empty_part(path, _text(table, "MetaData/TableDescription"), axes, _text(table, "MetaData/ScalingFactor"))
    for outer in table.findall("{*}Values/{*}Axis"):
        for cell in outer.iterfind(".//{*}Y"):
            _add(path, part, [key for key in (outer.get("t"), cell.get("t", "")) if key is not None], cell.text or "")
    return part


def _read_export(path: Path, content: bytes, separator: str) -> Xtbml:
    """Each table has lines of `key:,value`, and then a grid whose corner is `Row\\Column`."""
    try:
        text = content.decode("utf-8-sig")
    except UnicodeError:
        text = content.decode("cp1252", "replace")
    try:
        lines = [[cell.strip() for cell in row] for row in csv.reader(io.StringIO(text, None), delimiter=separator)]
    except csv.Error as error:
        raise InputError(f"{path}: not valid CSV ({error}). Download the table again.") from None
    said: dict[str, list[str]] = {}
    parts: list[Part] = []
    across: list[str] = []
    for key, *cells in (line for line in lines if any(line)):
        if key == "Row\\Column":
            description, scaling = (" ".join(said.get(each, ())) for each in ("Table Description:", "Scaling Factor:"))
            parts.append(_empty_part(path, description, said.get("AxisName:", []), scaling))
            across = cells
        elif key.endswith(":") or key.startswith("Table #") or not across:
            said[key.rpartition("->")[2]], across = list(filter(None, cells)), []
        elif any(cells[len(across) :]):
            raise InputError(f"{path}: the row {quoted(key)} has more cells than headers. Download the table again.")
        else:
            for column, cell in zip(across, cells, strict=False):
                number = cell if separator == "," else cell.replace(",", ".")
                _add(path, parts[-1], [key, column][: max(len(parts[-1].axes), 1)], number)
    if not parts:
        raise InputError(f"{path}: has no line that starts with Row\\Column. Download the table again.")
    name, kind = (" ".join(said.get(key, ())) for key in ("Table Name:", "Content Type:"))
    return Xtbml(name, kind, parts)


def _empty_part(path: Path, description: str, axes: list[str], scaling: str) -> Part:
    if scaling not in ("", "0", "0.0"):
        raise InputError(f"{path}: has a ScalingFactor, whose meaning varies between publishers. Give plain rates.")
    return Part(description, tuple(re.sub("^duation$", "duration", axis.lower()) for axis in axes), {})


def _add(path: Path, part: Part, keys: list[str], cell: str) -> None:
    if not cell.strip():
        return
    try:
        place = tuple(map(int, keys))
        if place in part.cells or not all(0 <= key < 3000 for key in place):
            raise ValueError
        part.cells[place] = float(cell)
    except ValueError:
        raise InputError(
            f"{path}: the cell {quoted(cell)} at {quoted(', '.join(keys))} is not a number, or its place is repeated "
            "or not a whole number. Download the table again."
        ) from None

"""Tables in XTbML, the format of the Society of Actuaries."""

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


def is_xml(content: bytes) -> bool:
    """Whether a file starts like XML, in UTF-8 or UTF-16."""
    return content[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")


def read_xtbml(path: Path, content: bytes) -> Xtbml:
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
    if _text(table, "MetaData/ScalingFactor") not in ("", "0", "0.0"):
        raise InputError(f"{path}: has a ScalingFactor, whose meaning varies between publishers. Give plain rates.")
    axes = tuple(
        re.sub("^duation$", "duration", _text(axis, "AxisName").lower())
        for axis in table.findall("{*}MetaData/{*}AxisDef")
    )
    cells: dict[tuple[int, ...], float] = {}
    for outer in table.findall("{*}Values/{*}Axis"):
        for cell in outer.iterfind(".//{*}Y"):
            if cell.text and cell.text.strip():
                try:
                    place = tuple(int(key) for key in (outer.get("t"), cell.get("t", "")) if key is not None)
                    if place in cells or not all(0 <= key < 3000 for key in place):
                        raise ValueError
                    cells[place] = float(cell.text)
                except ValueError:
                    raise InputError(
                        f"{path}: the cell {quoted(cell.text)} at {quoted(cell.get('t'))} is not a number, or its "
                        "place is repeated or not a whole number. Download the table again."
                    ) from None
    return Part(_text(table, "MetaData/TableDescription"), axes, cells)

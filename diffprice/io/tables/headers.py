"""Finding a table's header: the row of names, the headings over it, and the lines of units under it."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from diffprice.io.tables import units
from diffprice.io.tables.sources import Layout
from diffprice.io.tables.units import Stated

Row = Sequence[str]

NUMBER = re.compile(r"\s*[(+−-]?[€$£]?\s*[.,]?\d")
NO_VALUE = "#UNCALCULATED!"
"""Stands for a formula that was saved without its value."""
ERROR = re.compile(r"^\s*(?:#[A-ZÜ][A-Z/0Ü]+[!?]|#N/?[AV]|Err:\d+)\s*$")
"""What a spreadsheet shows in place of a value."""
_RULE = re.compile(r"[\s|+:]*[-=]{2}[-=\s|+:]*")


class Header(NamedTuple):
    """The row that names the columns, the first row of data, and each column's cells in the rows around the first."""

    row: int
    end: int
    names: list[str]
    labels: list[tuple[str, ...]]
    matches: int
    units: list[tuple[Stated, ...]]


def squashed(header: str) -> str:
    """What is left of a header without its case, spaces and punctuation."""
    return "".join(filter(str.isalnum, header.lower().replace("%", "percent")))


def is_rule(cells: Row) -> bool:
    """Whether a row is a line of dashes."""
    return bool(_RULE.fullmatch(" ".join(cells)))


def find_header(head: Sequence[Row], expected: Collection[str], layout: Layout) -> Header | None:
    """The row with the most `expected` names, or else the first that is about as full as the data."""
    wanted = set(map(squashed, expected)) - {""}
    filled = [0 if is_rule(row) else sum(bool(cell.strip()) for cell in row) for row in head]
    matches = [_matches(row, wanted) for row in head]
    if not any(filled):
        return None
    if layout.header_row:
        row = int(layout.header_row) - 1
        if not 0 <= row < len(head) or not filled[row]:
            return None
    else:
        usual = np.median([count for count in filled if count > 1] or [1])
        full = [place for place, count in enumerate(filled) if 2 * (count + 1) > usual and count >= min(usual, 2)]
        row = max(full, key=lambda place: matches[place]) if full else int(np.argmax(filled))
        row = int(np.argmax(matches)) if max(matches) > max(matches[row], 1) else row

    def line(place: int) -> list[str]:
        return [cell.strip() for cell in head[place]] if 0 <= place < len(head) else []

    start, end, names = row, row + 1, line(row)
    repeats = len(set(filter(None, names))) < filled[row]
    start -= repeats and not any(line(row - 1)) and _is_heading(line(row - 2), names, repeats)
    while row - start < 3 and (_continues(line(start - 1)) or _is_heading(line(start - 1), names, repeats)):
        start -= 1
    while end - row < 4 and (
        is_rule(line(end)) or _holds_units(line(end)) or (_continues(line(end)) and 2 * filled[end] >= filled[row])
    ):
        end += 1
    width = max(len(line(place)) for place in range(row, end) if filled[place])
    own = [[*line(place)[: width * bool(filled[place])], *[""] * width][:width] for place in range(start, end)]
    lines = _spread(own, row - start)
    names = [_name(place, own, lines, row - start) for place in range(width)]
    labels = [tuple(filter(None, cells)) for cells in zip(*lines, strict=True)]
    return Header(row, end, names, labels, matches[row], _units(own, lines, row - start))


def _matches(row: Row, wanted: set[str]) -> int:
    """How many of these names a row has, with or without a unit."""
    keys, starts = {squashed(cell): cell.strip() for cell in row}, tuple(wanted)
    longer = (cell for key, cell in keys.items() if key not in wanted and key.startswith(starts))
    return len(wanted & {*keys, *(squashed(units.at_the_end(cell)[0]) for cell in longer)})


def _continues(cells: list[str]) -> bool:
    """Whether a row holds more of the header. Unlike data, it has no numbers and no name in its first cell."""
    is_data = any(NUMBER.match(cell) or ERROR.match(cell) for cell in cells)
    return (any(cells) and not re.match(r"[^(\[]", cells[0]) and not is_data) or _holds_units(cells)


def _holds_units(cells: list[str]) -> bool:
    numbers = (cell for cell in cells if NUMBER.match(cell) and cell != "1")
    return all(map(units.is_unit, numbers)) and units.is_line_of_units(cells)


def _is_heading(cells: list[str], names: list[str], repeats: bool) -> bool:
    """Whether a row names blocks of columns. A title has one cell, and a note has two that are side by side."""
    places = [place for place, cell in enumerate(cells[: len(names)]) if cell]
    if len(places) < 2 or is_rule(cells) or (any(map(NUMBER.match, cells)) and not repeats):
        return False
    return places[-1] - places[0] >= len(places) or (repeats and 2 * len(places) > len(names))


def _spread(own: list[list[str]], names_at: int) -> list[list[str]]:
    """A heading stands over its first column. It reaches to the next heading, or to a column with nothing under it."""
    lines = [list(cells) for cells in own]
    for level, cells in enumerate(lines):
        for place in range(1, len(cells)):
            below = [line for line in own[level + 1 :] if line[place]]
            if level >= names_at:  # A name spans only columns that a lower line tells apart.
                below = [line for line in below if line[place] != line[place - 1] and not units.is_unit(line[place])]
            if below and not any(line[place] for line in own[: level + 1]):
                cells[place] = cells[place - 1]
    return lines


def _name(place: int, own: list[list[str]], lines: list[list[str]], level: int) -> str:
    """A column that is blank in the row of names is under the name to its left, or has its own in a line above."""
    above = (cells[place] for cells in own[:level] if place and cells[place] and not units.is_unit(cells[place]))
    return lines[level][place] or next(above, "")


def _units(own: list[list[str]], lines: list[list[str]], level: int) -> list[tuple[Stated, ...]]:
    found: list[list[Stated]] = [[] for _ in own[0]]
    for number, (written, cells) in enumerate(zip(own, lines, strict=True)):
        among_units = units.is_line_of_units(written)
        for place, cell in enumerate(cells):
            text = units.in_brackets(cell)[1] if number == level else units.in_label(cell, among_units)
            if not text and number > level and (units.mentions_a_unit(cell) or re.fullmatch(r"\[\D+\]", cell)):
                text = cell
            if text and text == cell and not written[place]:
                found[place].append(Stated(text, "beside"))
            elif text:
                is_heading = number < level and (text != cell or sum(map(bool, written)) == 1)
                found[place].append(Stated(text, "heading" if is_heading else "own"))
    return list(map(tuple, found))

"""What follows a table's data: totals, notes, and the last words of a database's client."""

import re
from collections.abc import Callable

import numpy as np
import polars as pl

from diffprice.io.messages import quoted, warn
from diffprice.io.tables.headers import ERROR, NUMBER, Header

_TOTAL = re.compile(r"\s*(?:grand |sub)?(?:totals?|sum|summe|gesamt|insgesamt)\b", re.IGNORECASE)
_TRAILER = re.compile(r"trailer|trl|footer|eof|end", re.IGNORECASE)
_COUNT = re.compile(
    r"\(?(\d[\d,. ]*) (?:rows?|records?|zeilen?|lignes?|filas?|righe|riga|satz|sätze|datensätze)(?:\([sn]\))?"
    r"(?:\)|\.?$| (?:affected|selected|in set|returned|fetched|produced|retrieved|betroffen|ausgewählt|affect|afect|"
    r"sélection|seleccion|interessat)).*",
    re.IGNORECASE,
)
_REMARK = re.compile(
    r"(?:completion time|abschlusszeit|elapsed|abgelaufen|time|time taken|total execution time) ?:.*|SQL>.*|"
    r"mysql>.*|\w+=[#>]|spool off;?|\\\.|\x1a",
    re.IGNORECASE,
)


def drop_footer(
    name: str, body: pl.DataFrame, keep: np.ndarray, header: Header, number_of: Callable[[int], int], skipped: int
) -> None:
    """Clear `keep` for the last rows that are no data. One word alone may be a row that was cut short.

    `number_of` gives a row's number in the file, and `skipped` is how many of the file's rows are not in `body`.
    """
    dropped, named, stated = list[tuple[int, str]](), sum(map(bool, header.names)), None
    for place in map(int, np.flatnonzero(keep)[::-1]):
        cells = [cell.strip() for cell in body.row(place) if cell and cell.strip()] or [""]
        first, line, is_short = cells[0], " ".join(cells), len(cells) <= max(named // 3, 1)
        in_words = re.search(r"\w\W*\s+\W*\w|^\W|^_|:$", first) and not (NUMBER.match(first) or ERROR.match(first))
        if count := _COUNT.fullmatch(line):
            stated = int(re.sub(r"\D", "", count[1])[:18])
        elif not _REMARK.fullmatch(line):
            if not (
                (_TOTAL.match(first) and len(cells) < body.width)
                or ((in_words or _TRAILER.fullmatch(first)) and is_short)
                or (dropped and len(cells) == 1 and not first.isalnum())
            ):
                break
            dropped.append((number_of(place), first))
        keep[place] = False
    if dropped:
        rows = f"row {dropped[0][0]}" if len(dropped) == 1 else f"rows {dropped[-1][0]} to {dropped[0][0]}"
        warn(name, f"{rows}: left out as a footer, which starts with {quoted(dropped[-1][1])}.")
    if stated is not None and not keep.sum() <= stated <= keep.sum() + skipped:
        warn(name, f"its footer counts {stated:,} rows, but {keep.sum() + skipped:,} stand above it. Export it again.")

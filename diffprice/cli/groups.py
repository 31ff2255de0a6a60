"""Totals by group, for the JSON, the screen and the report."""

from collections.abc import Callable, Sequence
from typing import Any

import polars as pl

from diffprice.cli.screen import Rows, show_table
from diffprice.guarantees.results import RESULT_COLUMNS
from diffprice.portfolio.groups import POLICIES, error_name

Money = Callable[[float], str]
MOST_SHOWN = 40
_LONGEST_LABEL = 40
_GREEKS = {"delta": "Delta, 1%", "vega": "Vega, 1%", "rho": "Rho, 1 bp"}


def group_entries(groups: pl.DataFrame, by: Sequence[str], names: Sequence[str], with_errors: bool) -> list[Any]:
    """The JSON's `groups`, from the frame of `totals_by`. `names` are those of its totals."""
    return [
        {
            "group": dict(zip(by, row.values(), strict=False)),
            "policies": row[POLICIES],
            "totals": {name: row[name] for name in names},
        }
        | ({"standard_errors": {name: row[error_name(name)] for name in names}} if with_errors else {})
        for row in groups.iter_rows(named=True)
    ]


def shown_label(labels: Sequence[str | None]) -> str:
    """A group's name on one short line, with nothing that a terminal would obey."""

    def shown(label: str | None) -> str:
        text = "".join(char if char.isprintable() else repr(char)[1:-1] for char in label or "(empty)")
        half = _LONGEST_LABEL // 2
        return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}"

    return " / ".join(map(shown, labels))


def largest(sizes: Sequence[float]) -> tuple[list[int], list[int]]:
    """The places of the groups that get a row of their own, and of the others."""
    if len(sizes) <= MOST_SHOWN:
        return list(range(len(sizes))), []
    order = sorted(range(len(sizes)), key=lambda place: -abs(sizes[place]))
    return sorted(order[: MOST_SHOWN - 1]), order[MOST_SHOWN - 1 :]


def value_rows(report: dict[str, Any], money: Money) -> Rows:
    """The present values of a `result_report`, by group and for all."""
    return _rows(report, money, [each.name for each in RESULT_COLUMNS if not each.unit])


def greek_rows(report: dict[str, Any], money: Money) -> Rows:
    """Likewise, its greeks."""
    return _rows(report, money, list(_GREEKS))


def _rows(report: dict[str, Any], money: Money, names: Sequence[str]) -> Rows:
    groups = report["groups"]
    columns = [each for each in RESULT_COLUMNS if each.name in names and each.name in report["totals"]]
    erring = "net_liability" if "standard_errors" in report else None

    def row(label: str, entry: dict[str, Any]) -> list[str]:
        cells = [label, f"{entry['policies']:,}"]
        for each in columns:
            cells.append(money(each.shown(entry["totals"][each.name])))
            if each.name == erring:
                cells.append(f"± {money(entry['standard_errors'][erring])}" if "standard_errors" in entry else "")
        return cells

    header = ["", "Rows"]
    for each in columns:
        header += [_GREEKS.get(each.name, each.label), *[""] * (each.name == erring)]
    own, others = largest([group["totals"]["net_liability"] for group in groups])
    rows = [row(shown_label(list(groups[at]["group"].values())), groups[at]) for at in own]
    if others:
        totals = {each.name: sum(groups[at]["totals"][each.name] for at in others) for each in columns}
        rest = {"policies": sum(groups[at]["policies"] for at in others), "totals": totals}
        rows.append(row(f"{len(others):,} smaller groups", rest))
    return [header, *rows, row("All", report)]


def title_of(by: Sequence[str]) -> str:
    """That of a table by these columns."""
    return f"By {shown_label(by)}"


def show_groups(report: dict[str, Any], by: Sequence[str], money: Money) -> None:
    """Print a `result_report`'s groups."""
    show_table(title_of(by), value_rows(report, money))
    if "delta" in report["totals"]:
        show_table(f"{title_of(by)}: change in the net liability", greek_rows(report, money))

"""Which funds each policy's account is in."""

import re

import numpy as np
from numpy.typing import NDArray

from diffprice.errors import InputError
from diffprice.io.policies.cells import answer
from diffprice.io.tables.columns import Columns
from diffprice.io.tables.understanding import note
from diffprice.io.tables.units import in_brackets
from diffprice.models.funds import EQUITY

_PREFIX = "share_"
_NO_FUND = re.compile(
    r"share_(?:class|cls|kind|price|count|type|category|series|id|code|name|isin|currency|units)(?![a-z])"
)
_MOST_FUNDS = 64


def share_columns(columns: Columns) -> list[str]:
    """The columns that give a fund's share of the account. Others, like `share_class`, describe the fund's shares."""
    headers = columns.table.frame.columns
    return [header for header in headers if header.startswith(_PREFIX) and not _NO_FUND.match(header)]


def read_targets(columns: Columns, shares: NDArray[np.float64] | None) -> NDArray[np.float64] | None:
    """The shares of the accounts that return to them, and zeros for the others. One fund needs no rebalancing."""
    if "rebalance" not in columns:
        return None
    columns.fill("rebalance", columns.blank("rebalance"), "no")
    is_wanted = answer(columns, "rebalance", 0.0) > 0
    if shares is None or not (is_wanted := is_wanted & ((shares > 0).sum(1) > 1)).any():
        return None
    return shares * is_wanted[:, None]


def read_holdings(columns: Columns) -> tuple[tuple[str, ...], NDArray[np.float64] | None]:
    """The funds that some policy holds, and the shares [policy, fund]. They are None where the file names no fund."""
    headers, size = share_columns(columns), len(columns.table.rows)
    if not size or (not headers and "fund" not in columns):
        return (EQUITY,), None
    held: dict[str, NDArray[np.float64]] = {}
    for header in headers:
        fund = in_brackets(header)[0].removeprefix(_PREFIX)
        shares = columns.number(header, 0.0, np.ones(size, bool), unit=1)
        held[fund] = held.get(fund, 0.0) + shares
        columns.flag(header, (shares < 0) | (shares > 1), "is outside 0 to 1. Write 60% as 0.6.")
    total = sum(held.values(), np.zeros(size))

    if "fund" in columns:
        names = columns.text("fund").fill_null("").str.strip_chars().str.to_lowercase()
        names = names.scatter(np.flatnonzero(columns.blank("fund")), "")
        if names.n_unique() > _MOST_FUNDS:
            raise InputError(f"{columns.table.name}, column fund: names over {_MOST_FUNDS} funds. Group them by index.")
        note(columns.table, "fund", "text", ", ".join(names.unique().sort()))
        named = (names != "").to_numpy()
        columns.flag("fund", named & (total > 0), "stands beside shares. Give either one fund or the shares.")
        columns.flag("fund", ~named & (total == 0), f"is empty. Name a fund, such as {EQUITY}.")
        for name in names.filter(named).unique():
            held[name] = held.get(name, 0.0) + (names == name).to_numpy()
        total = np.where(total == 0, 1.0, total)
    if headers:
        complaint = "belongs to shares that do not add up to 1. Give each fund's share of the account, as a decimal."
        columns.flag(headers[0], np.abs(total - 1) > 0.005, complaint)
    funds = tuple(sorted(name for name, shares in held.items() if shares.any()))
    if not funds or not total.all():  # A cell has been flagged.
        return (EQUITY,), None
    return funds, np.stack([held[name] / total for name in funds], 1)

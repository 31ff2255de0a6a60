"""The tables and charts that the page has of its own."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from diffprice.cli.report import charts
from diffprice.cli.screen import Rows
from diffprice.models.assumptions import Assumptions
from diffprice.models.term_structure import levels_of
from diffprice.portfolio.book import Book
from diffprice.portfolio.cash_flows import CashFlows
from diffprice.risk.greeks import Greeks

Money = Callable[[float], str]
_TERMS, _RATIOS = (5, 10, 20, 30), (0.8, 1.0, 1.2, 1.5)
_RISKIEST = 10


def breakdowns(book: Book, risk: Greeks, money: Money) -> list[dict[str, Any]]:
    """The net liability by guarantee, by term and by moneyness."""
    guaranteed = np.where(book._roster.uses_base, np.asarray(book.guarantee_base), 0.0)
    guaranteed = np.maximum(guaranteed, np.asarray(book.extras.get("high_water_mark", 0.0)))
    ratio = guaranteed / np.maximum(np.asarray(book.account_value), 1e-100)

    def bands(edges: tuple[float, ...]) -> list[str]:
        return [
            f"≤ {edges[0]:g}",
            *(f"{a:g}–{b:g}" for a, b in pairwise(edges)),
            f"> {edges[-1]:g}",
        ]

    parts = []
    for title, labels, places in (
        ("By guarantee", list(book._roster.contracts), book._roster.guarantee),
        ("By years to run", bands(_TERMS), np.searchsorted(_TERMS, book.term)),
        ("By guarantee over account", bands(_RATIOS), np.searchsorted(_RATIOS, ratio)),
    ):
        counts, sums = (np.bincount(places, weights, len(labels)) for weights in (None, risk.net_liability))
        rows = [(label, count, total) for label, count, total in zip(labels, counts, sums, strict=True) if count]
        chart = charts.bars(title, [row[0] for row in rows], {"Net liability": [row[2] for row in rows]})
        table = [("", "Rows", "Net liability"), *((label, f"{count:,}", money(total)) for label, count, total in rows)]
        parts.append({"title": title, "chart": chart, "rows": table})
    return parts


def groupings(book: Book, by: tuple[str, ...]) -> list[tuple[str, ...]]:
    """The columns of each table of groups: the product if any policy has one, and then those that were asked for."""
    has_products = any(own.column.lower() == "product" and any(own.names) for own in book._roster.labels)
    by_default = has_products and [column.lower() for column in by] != ["product"]
    return [columns for columns in (("product",) * by_default, by) if columns]


def flow_rows(flows: CashFlows, money: Money) -> Rows:
    """The cash flows in bands of years."""
    amounts = {
        name: own for name in ("claims", "fees", "expenses", "premiums") if (own := vars(flows).get(name)) is not None
    }
    rows = [("Years", "Left in force", *map(str.capitalize, amounts))]
    for first, last in ((0, 1), (1, 5), (5, 10), (10, 20), (20, 30), (30, len(flows.year))):
        if first < (last := min(last, len(flows.year))):
            sums = (money(float(column[first:last].sum())) for column in amounts.values())
            rows.append((f"{first + 1}" + f"–{last}" * (last > first + 1), f"{flows.in_force[last - 1]:,.0f}", *sums))
    return rows


def riskiest(book: Book, risk: Greeks, money: Money) -> Rows:
    """The policies that lose most if funds, volatility and rates all move against them."""
    losses = 0.1 * np.abs(risk.delta) + 0.05 * np.abs(risk.vega) + 0.005 * np.abs(risk.rho)
    roster, accounts = book._roster, np.asarray(book.account_value) * np.asarray(book.count)
    rows: list[tuple[str, ...]] = [
        ("Policy", "Guarantee", "Term", "Accounts", "Net liability", "Delta, 1%", "Vega, 1%", "Rho, 1 bp", "Loss")
    ]
    for at in np.argsort(-losses, kind="stable")[:_RISKIEST].tolist():
        name, greeks = roster.policy_id[at], (risk.delta[at] / 100, risk.vega[at] / 100, risk.rho[at] / 1e4)
        amounts = (money(float(amount)) for amount in (accounts[at], risk.net_liability[at], *greeks, losses[at]))
        guarantee = list(roster.contracts)[roster.guarantee[at]]
        rows.append((name if len(name) <= 80 else name[:79] + "…", guarantee, f"{book.term[at]:.1f}", *amounts))
    return rows


def calibration(market: Assumptions) -> dict[str, Any] | None:
    """The Hull-White fit, if the assumptions name swaptions."""
    if market.calibration is None:
        return None
    from calibrators.risk import fit_of

    fit, quotes = fit_of(market), market.calibration.swaptions
    unit, scale = ("bp", 1e4) if quotes.volatility_type == "normal" else ("%", 100)
    used = np.asarray(quotes.weights) > 0
    labels, expiries = np.array(quotes.labels)[used], np.asarray(quotes.expiries)[used]
    quoted, model = (scale * np.asarray(volatilities)[used] for volatilities in (quotes.volatilities, fit.volatilities))
    misses, levels = (
        np.abs(model - quoted),
        levels_of(fit.parameters.volatility),
    )

    def size(miss: float) -> str:
        return f"{miss:.1f} {'bp' if unit == 'bp' else 'points'}" if np.isfinite(miss) else "beyond Black's range"

    rows = [
        ("Swaptions", f"{used.sum()}, {quotes.volatility_type}"),
        ("Errors minimised", market.calibration.errors),
        ("Mean reversion", f"{float(np.asarray(fit.parameters.mean_reversion)):z.5f}"),
        ("Volatility", " to ".join(dict.fromkeys(f"{1e4 * level:.1f} bp" for level in (levels.min(), levels.max())))),
        ("Median misfit", size(float(np.median(misses)))),
        (f"Largest, at {labels[misses.argmax()]}", size(misses.max())),
    ]
    return {"rows": rows, "chart": charts.misfit(labels.tolist(), expiries, quoted, model, unit)}

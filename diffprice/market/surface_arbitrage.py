"""Static arbitrage in a surface of implied volatilities."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from diffprice.market.forward_prices import Floats, time_value

Rule = Literal["spread", "butterfly", "calendar"]

_LEAST_GAIN = 1e-8


class SurfaceArbitrage(NamedTuple):
    """An option that sells for more than others cost which always pay as much.

    Attributes:
        rule: `spread`, `butterfly` or `calendar`.
        sell: The label of the dear quote.
        buy: Those of the one or two that cover it. Below the lowest strike, the fund itself is a further wing.
        gain: Today, as a share of the spot.
    """

    rule: Rule
    sell: str
    buy: tuple[str, ...]
    gain: float


class _Smile(NamedTuple):
    """One expiry in order of strike, as calls on a forward of 1. The first is the fund itself, a call at 0."""

    labels: list[str]
    ratios: Floats
    bids: Floats
    asks: Floats


def find_surface_arbitrage(
    labels: Sequence[str], times: Floats, ratios: Floats, bids: Floats, asks: Floats
) -> tuple[SurfaceArbitrage, ...]:
    """The best trade for each quote and rule, with the largest gains first.

    `ratios` are strikes over forwards, and options trade at the volatilities `bids` and `asks`.
    """
    smiles = []
    for time in np.unique(times):
        own = np.flatnonzero(times == time)
        own = own[np.argsort(ratios[own])]
        inner = np.maximum(1 - ratios[own], 0)
        calls = (np.r_[1, inner + time_value(ratios[own], side[own] * np.sqrt(time))] for side in (bids, asks))
        smiles.append(_Smile(["", *(labels[place] for place in own.tolist())], np.r_[0, ratios[own]], *calls))
    best: dict[tuple[Rule, str], SurfaceArbitrage] = {}
    for number, smile in enumerate(smiles):
        trades, hull = [*_spreads(smile)], _lower_hull(smile)
        trades += _covered("butterfly", smile, smile, hull)
        trades += (trade for earlier in smiles[:number] for trade in _covered("calendar", earlier, smile, hull))
        for trade in trades:
            if trade.gain > best.get(key := (trade.rule, trade.sell), trade._replace(gain=0)).gain:
                best[key] = trade
    return tuple(sorted(best.values(), key=lambda trade: -trade.gain))


def _spreads(smile: _Smile) -> Iterator[SurfaceArbitrage]:
    """A call must not cost more than one at a lower strike, nor a put more than one at a higher."""
    for order, shift in ((slice(1, None), 0 * smile.ratios), (slice(None, 0, -1), smile.ratios - 1)):
        bids, asks, labels = (smile.bids + shift)[order], (smile.asks + shift)[order], smile.labels[order]
        gains = bids - np.minimum.accumulate(asks)
        for place in np.flatnonzero(gains > _LEAST_GAIN):
            yield SurfaceArbitrage("spread", labels[place], (labels[np.argmin(asks[:place])],), float(gains[place]))


def _lower_hull(smile: _Smile) -> list[int]:
    """The calls that no mixture of two others undercuts."""
    ratios, asks, hull = smile.ratios.tolist(), smile.asks.tolist(), list[int]()

    def is_above(left: int, middle: int, right: int) -> bool:
        below, above = ratios[middle] - ratios[left], ratios[right] - ratios[middle]
        return bool(asks[middle] * (below + above) > asks[left] * above + asks[right] * below)

    for place in range(len(ratios)):
        while len(hull) > 1 and is_above(hull[-2], hull[-1], place):
            hull.pop()
        hull.append(place)
    return hull


def _covered(rule: Rule, sold: _Smile, bought: _Smile, hull: list[int]) -> Iterator[SurfaceArbitrage]:
    """The calls that sell above the cheapest mixture with the same mean strike, which expires then or later."""
    ratios = bought.ratios[hull]
    gains = sold.bids - np.interp(sold.ratios, ratios, bought.asks[hull])
    for place in np.flatnonzero(gains > _LEAST_GAIN):
        ratio = sold.ratios[place]
        wings = hull[np.searchsorted(ratios, ratio, "right") - 1 : np.searchsorted(ratios, ratio) + 1]
        labels = tuple(bought.labels[wing] for wing in wings if wing)
        yield SurfaceArbitrage(rule, sold.labels[place], labels, float(gains[place]))

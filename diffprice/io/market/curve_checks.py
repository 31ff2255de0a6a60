"""The checks that the rates of a curve get, whatever file they came from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffprice.errors import InputError
from diffprice.io.messages import warn
from diffprice.market.curves import DiscountCurve
from diffprice.market.quotes import CurveQuotes, bootstrap, first_unmet_quote

_LOWEST_RATE = -0.05
_KINK = 0.0025
_HUMP = 0.004  # How far a curve may bulge, for each factor of e between the maturities on either side.
_SLOPE = 0.01  # How far it may run at an end, likewise.


class Cell(NamedTuple):
    """Where a rate was read, in the words of a message: its `row`, its `column`, its `text`, and its own `name`."""

    row: str
    column: str
    text: str
    name: str


class Rates(NamedTuple):
    """What a reader found. There is a cell for each rate of the source, and `rounding` is how far it may be off."""

    source: CurveQuotes | DiscountCurve
    file: str
    cells: Sequence[Cell]
    rounding: NDArray[np.float64] | float = 0.0


def check_rates(found: Rates) -> None:
    """Refuse quotes that give no curve, and warn of rates that no market would have."""
    source = found.source
    if isinstance(source, CurveQuotes):
        times, rates = np.asarray(source.legs.times)[:, -1], np.asarray(source.rates)
        if label := first_unmet_quote(source, bootstrap(source)):
            cell = found.cells[source.labels.index(label)]
            raise InputError(
                f"{found.file}, {cell.row}, column {cell.column}: {cell.text} ({cell.name}) is met by no discount "
                "factor. Check it and the shorter quotes."
            )
    else:
        times, rates = np.asarray(source.times), np.asarray(source.zero_rates)

    def doubt(place: int, complaint: str) -> None:
        cell = found.cells[place]
        warn(found.file, f"column {cell.column}: {cell.name}, in {cell.row}, {complaint}")

    lowest = int(np.argmin(rates + found.rounding))
    if (rates + found.rounding)[lowest] < _LOWEST_RATE:
        doubt(lowest, f"means a rate of {rates[lowest]:.1%}. Check it, and its unit.")
    for place in _outliers(times, rates, np.broadcast_to(found.rounding, rates.shape))[:5].tolist():
        doubt(place, "is an outlier among its neighbours. Check it.")


def check_flat_rate(rate: float, file: str) -> None:
    """The one of those checks that a single rate can fail."""
    if rate < _LOWEST_RATE:
        warn(file, f"key curve.flat_rate: means a rate of {rate:.1%}. Write -0.5% as -0.005.")


def _outliers(
    times: NDArray[np.float64], rates: NDArray[np.float64], rounding: NDArray[np.float64]
) -> NDArray[np.intp]:
    """The rates well above both their neighbours or well below, and an end that has slipped by a decimal place."""
    if len(rates) < 3:
        return np.zeros(0, np.intp)
    steps, logs = np.diff(rates), np.log(times)
    sizes = np.abs(steps) - rounding[1:] - rounding[:-1]
    limits = np.maximum(_KINK, _HUMP * (logs[2:] - logs[:-2]))
    odd = np.pad((steps[:-1] * steps[1:] < 0) & (np.minimum(sizes[:-1], sizes[1:]) > limits), 1)
    for end, inner in ((0, [1, 2]), (-1, [-2, -3])):
        gaps = np.abs(rates[inner] - rates[end]) - rounding[end]
        several_times = gaps > 0.8 * np.maximum(np.abs(rates[inner]), abs(rates[end]))
        if several_times.all() and (gaps > _SLOPE * (1 + abs(logs[end] - logs[inner[0]]))).all():
            odd[end], odd[inner[0]] = True, False
    return np.flatnonzero(odd)

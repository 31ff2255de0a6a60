"""What each layout of option quotes is read into."""

from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffprice.market.curves import DiscountCurve
from diffprice.market.forward_prices import Floats


class Setting(NamedTuple):
    """What the caller knows about a file of quotes."""

    today: date
    curve: DiscountCurve
    spot: float | None
    unit: str | None
    dividend_yield: float | None

    def discount_factors(self, times: Floats) -> Floats:
        """The curve's, in NumPy."""
        pillars = np.r_[0, np.asarray(self.curve.times, float)]
        logs = -pillars * np.r_[0, np.asarray(self.curve.zero_rates, float)]
        beyond = np.maximum(times - pillars[-1], 0) * (logs[-1] - logs[-2]) / (pillars[-1] - pillars[-2])
        return np.asarray(np.exp(np.interp(times, pillars, logs) + beyond))


class DroppedQuote(NamedTuple):
    """A quote that cannot be used: its `row` in the file, its `label`, and the `reason`."""

    row: int
    label: str
    reason: str


class ImpliedForward(NamedTuple):
    """What put-call parity says about one expiry of a chain.

    Attributes:
        expiry: The date, as in the labels.
        time: The years until then.
        forward: In the strikes' currency.
        discount_factor: The one with which prices became volatilities.
        pairs: How many strikes' calls and puts these rest on.
        is_interest_implied: Whether they gave the discount factor too. If not, it is the curve's.
    """

    expiry: str
    time: float
    forward: float
    discount_factor: float
    pairs: int
    is_interest_implied: bool


class Quotes(NamedTuple):
    """Arrays by quote.

    Attributes:
        labels: Expiry by strike.
        times: The years to expiry.
        written: Strike over spot in the quotes' own market.
        moneyness: Strike over spot for a fund that reinvests, on the caller's curve.
        volatilities: Decimals.
        bids: The volatility at which an option can be sold.
        asks: That at which it can be bought.
        weights: For a fit.
    """

    labels: NDArray[np.str_]
    times: Floats
    written: Floats
    moneyness: Floats
    volatilities: Floats
    bids: Floats
    asks: Floats
    weights: Floats

    def at(self, places: NDArray[np.bool_] | NDArray[np.intp]) -> "Quotes":
        """Some of them."""
        return Quotes._make(column[places] for column in self)


class Found(NamedTuple):
    """All that a layout's reader found."""

    quotes: Quotes
    dropped: tuple[DroppedQuote, ...] = ()
    forwards: tuple[ImpliedForward, ...] = ()
    has_own_forwards: bool = False  # Whether the strikes' ratios to their forwards do not depend on the curve.

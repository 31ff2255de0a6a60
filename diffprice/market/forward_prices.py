"""Options' prices as shares of the forward, and the forward itself. In NumPy, so that a reader compiles nothing."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]

_HIGHEST_DEVIATION = 12.0
_LEAST_PAIRS_FOR_INTEREST = 4
_INTEREST_ERROR = 0.002  # The largest standard error of a discount factor that is used.
_MOST_PAIRS = 300


def time_value(ratios: Floats, deviations: Floats) -> Floats:
    """Black's price of the option that is out of the money, at these `ratios` of strike to forward."""
    from scipy.special import ndtr

    distance = np.abs(np.log(ratios)) / deviations
    near, far = np.minimum(ratios, 1), np.maximum(ratios, 1)
    return np.asarray(near * ndtr(deviations / 2 - distance) - far * ndtr(-deviations / 2 - distance))


def implied_deviation(ratios: Floats, values: Floats) -> Floats:
    """The inverse of `time_value`, by bisection. A value out of its range gives an end of the search."""
    low, high = np.zeros_like(values), np.full_like(values, _HIGHEST_DEVIATION)
    for _ in range(56):
        middle = (low + high) / 2
        is_above = time_value(ratios, middle) > values
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    return (low + high) / 2


class Parity(NamedTuple):
    """The line call - put = discount_factor * (forward - strike), and the number of `pairs` that it rests on."""

    forward: float
    discount_factor: float
    pairs: int
    is_interest_implied: bool


def implied_forward(strikes: Floats, differences: Floats, spreads: Floats, discount_factor: float) -> Parity | None:
    """Fit put-call parity to one expiry's mid prices, or give None if fewer than two pairs agree on a forward.

    Args:
        strikes: All different.
        differences: Call less put.
        spreads: The call's bid-ask spread plus the put's. A pair with a tight one counts more.
        discount_factor: Used where the pairs are too few or too noisy to give their own.
    """
    if len(strikes) < 2:
        return None
    nearest = np.argsort(np.abs(differences))[:_MOST_PAIRS]
    strikes, differences = strikes[nearest], differences[nearest]
    slack = np.maximum(spreads[nearest] / 2, 1e-5 * strikes[0])

    def agreeing(factor: float) -> NDArray[np.bool_]:
        """A stale pair lies further from the median line than its own spread and the usual one explain."""
        levels = differences + factor * strikes
        return np.asarray(np.abs(levels - np.median(levels)) <= slack + np.median(slack))

    def line(factor: float, used: NDArray[np.bool_], is_implied: bool) -> Parity | None:
        if used.sum() < max(2, len(used) / 2):
            return None
        forward = np.average((strikes + differences / factor)[used], weights=slack[used] ** -2)
        return Parity(float(forward), float(factor), int(used.sum()), is_implied) if forward > 0 else None

    first, second = np.triu_indices(len(strikes), 1)
    used = agreeing(np.median((differences[first] - differences[second]) / (strikes[second] - strikes[first])))
    if used.sum() >= _LEAST_PAIRS_FOR_INTEREST:
        (slope, _), covariance = np.polyfit(strikes[used], differences[used], 1, w=1 / slack[used], cov=True)
        if np.sqrt(covariance[0, 0]) < -slope * _INTEREST_ERROR:
            return line(-slope, used, True)
    return line(discount_factor, agreeing(discount_factor), False)

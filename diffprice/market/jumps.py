"""Moves of a price that are too large to be returns."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

JUMP_REMEDY = "Look for a split or a slipped decimal point."


def jumps(times: ArrayLike, prices: ArrayLike) -> NDArray[np.bool_]:
    """Which of the positive prices, at increasing times, follow a jump.

    That is a log return beyond 0.1 plus four of the series' own deviations, or beyond 0.5. The deviation comes from
    the median move, which a jump does not disturb, and grows over a gap in the times.
    """
    moves, spans = np.abs(np.diff(np.log(prices))), np.diff(np.asarray(times, float))
    if not len(moves):
        return np.zeros(np.shape(prices), bool)
    deviations = 1.4826 * np.median(moves) * np.sqrt(np.maximum(spans / np.median(spans), 1))
    return np.append(False, moves > np.minimum(0.1 + 4 * deviations, 0.5))

"""One hour's bids, and the price at which they clear."""

import numpy as np
from numpy.typing import NDArray

_ROUNDING = 1e-12  # Of the hour's volume.


class MeritOrder:
    """Bids whose volume changes hands evenly between a `low` and a `high` price. For a step the two are equal.

    As the price passes a bid, a seller starts to sell and a buyer stops buying. Both add to the excess supply, so one
    rising curve of the volume passed holds both sides.
    """

    def __init__(self, sells: NDArray[np.bool_], low: np.ndarray, high: np.ndarray, volumes: np.ndarray) -> None:
        self._sells, self._low, self._high, self._volumes = sells, low, high, volumes
        self.demand, self.supply = float(volumes[~sells].sum()), float(volumes[sells].sum())
        self.rounding = _ROUNDING * (self.demand + self.supply + 1)

        self._knots = np.unique(np.concatenate([low[volumes > 0], high[volumes > 0]]))
        self._passed = np.zeros(0)
        if len(self._knots):
            # Slopes that start and end cancel, and their rounding would build up in double precision.
            (jumps, bends), ramps = np.zeros((2, len(self._knots)), np.longdouble), (high > low) & (volumes > 0)
            steps, slopes = (high == low) & (volumes > 0), volumes[ramps] / (high - low)[ramps].astype(np.longdouble)
            np.add.at(jumps, np.searchsorted(self._knots, low[steps]), volumes[steps])
            np.add.at(bends, np.searchsorted(self._knots, low[ramps]), slopes)
            np.add.at(bends, np.searchsorted(self._knots, high[ramps]), -slopes)
            rises = np.append(0, np.maximum(bends.cumsum()[:-1], 0) * np.diff(self._knots))
            self._passed = np.column_stack([rises, jumps]).cumsum().astype(float)  # Just below and above each knot.

    def price(self, extra_supply: float) -> float | None:
        """The price with `extra_supply` sold at any price, or the middle of a range of them. None without bids."""
        if not len(self._knots):
            return None
        target, last = self.demand - extra_supply, len(self._passed) - 1
        first = int(np.searchsorted(self._passed, target - self.rounding))
        beyond = int(np.searchsorted(self._passed, target + self.rounding, "right"))
        below, above = (float(self._knots[min(max(place, 0), last) // 2]) for place in (beyond - 1, first))
        if first < beyond or below == above:
            return (below + above) / 2
        return float(np.interp(target, self._passed[first - 1 : first + 1], [below, above]))

    def fill(self, price: float, extra_supply: float) -> np.ndarray:
        """Each bid's accepted volume. Steps at the price trade as much as they can, and share it in proportion."""
        width, sells = self._high - self._low, self._sells
        passed = np.where(
            width > 0, np.clip((price - self._low) / np.where(width > 0, width, 1), 0, 1), price > self._low
        )
        tied = np.where((width == 0) & (self._low == price), self._volumes, 0.0)
        sure = np.where(tied > 0, 0.0, self._volumes * np.where(sells, passed, 1 - passed))
        shortage = sure[~sells].sum() - sure[sells].sum() - extra_supply
        offered, asked = tied[sells].sum(), tied[~sells].sum()
        sold = np.clip(shortage + asked, 0, offered)
        bought = np.clip(sold - shortage, 0, asked)
        return sure + tied * np.where(sells, sold / (offered or 1), bought / (asked or 1))

    def curves(self) -> tuple[tuple[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """The corners of supply and of demand, each as volumes and prices."""
        sellers, buyers = (
            MeritOrder(*(each[side] for each in (self._sells, self._low, self._high, self._volumes)))
            for side in (self._sells, ~self._sells)
        )
        return (sellers._passed, sellers._knots.repeat(2)), (self.demand - buyers._passed, buyers._knots.repeat(2))

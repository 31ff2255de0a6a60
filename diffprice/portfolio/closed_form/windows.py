"""Letting policies share a row of market data although their anniversaries differ.

A *window* is a short part of the year in which the market and the mortality are smooth, in this year and all later
ones. Its row holds them at a few *nodes*, and each policy reads the polynomial through those at its own date.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from diffprice.models.assumptions import Basis
from diffprice.models.term_structure import TermStructure
from diffprice.portfolio.anniversaries import TICKS_IN_YEAR, Anniversaries

NODES = np.cos(np.pi * (np.arange(6) + 0.5) / 6)
"""Chebyshev's, in a window from -1 to 1."""

_IN_A_YEAR = 64
# From today, and from a step of a volatility, a deviation may grow like a square root. So a window is at most a tenth
# as wide as it is far from there, which keeps the relative error near 1e-10.
_AFTER_A_STEP = np.geomspace(1 / TICKS_IN_YEAR, 10 / _IN_A_YEAR, 290)
# Fewer policies would not repay compiling a further program, and fewer cycles are faster without windows.
_MANY_POLICIES = 2**14
_MANY_CYCLES = 2000


class Kinks(NamedTuple):
    """The times at which a basis is not smooth."""

    pillars: tuple[float, ...]
    steps: tuple[float, ...]


class Windows(NamedTuple):
    """Those that hold a policy. Each runs from the first anniversary in it to the last, in the units of their keys."""

    of_policy: NDArray[np.int64]
    middle: NDArray[np.float64]
    half_width: NDArray[np.float64]

    def nodes(self, windows: NDArray[np.int64]) -> NDArray[np.float64]:
        """[window, node]: their keys."""
        return self.middle[windows, None] + self.half_width[windows, None] * NODES

    def positions(self, keys: NDArray[np.int64]) -> NDArray[np.float64]:
        """Where each policy lies in its window, from -1 to 1."""
        return (keys - self.middle[self.of_policy]) / np.maximum(self.half_width, 0.5)[self.of_policy]


def are_worthwhile(anniversaries: Anniversaries, size: int) -> bool:
    """Whether a book has that many different anniversaries. On whole days it never has."""
    if anniversaries.by_calendar or size < _MANY_POLICIES:
        return False
    sample = np.random.default_rng(0).choice(size, _MANY_POLICIES, replace=False)
    return len(np.unique(anniversaries.select(sample).cycles()[0])) > _MANY_CYCLES


def kinks_of(bases: list[Basis]) -> Kinks:
    """Those of bases that are not traced."""
    parts = jax.tree.leaves(bases, is_leaf=lambda part: isinstance(part, TermStructure))
    steps = [np.asarray(part.times)[:-1] for part in parts if isinstance(part, TermStructure)]
    return Kinks(tuple(np.asarray(bases[0].curve.times)), tuple(np.unique(np.concatenate([[0.0], *steps]))))


def find_windows(keys: NDArray[np.int64], kinks: Kinks) -> Windows:
    """The windows of the `YearlyAnniversaries` with these keys. One that ends at a kink includes it."""
    after_steps = np.add.outer(kinks.steps, _AFTER_A_STEP).ravel()
    ends = np.concatenate([np.arange(_IN_A_YEAR) / _IN_A_YEAR, kinks.pillars, kinks.steps, after_steps])
    slots = np.searchsorted(np.unique(np.rint(ends % 1 * TICKS_IN_YEAR).astype(np.int64)), keys)
    first, last = np.full(len(ends) + 1, TICKS_IN_YEAR), np.zeros(len(ends) + 1, np.int64)
    np.minimum.at(first, slots, keys)
    np.maximum.at(last, slots, keys)
    used = last > 0
    return Windows((np.cumsum(used) - 1)[slots], (first + last)[used] / 2, (last - first)[used] / 2)


def node_weights(positions: Array) -> Array:
    """From [tile, lane] to [tile, node, lane]: Lagrange's polynomials."""
    weights = []
    for node in NODES.tolist():
        weight = jnp.ones_like(positions)
        for other in NODES[node != NODES].tolist():
            weight = weight * (positions - other) * (1 / (node - other))
        weights.append(weight)
    return jnp.stack(weights, 1)

"""A few rows that stand for a book, and what shows the error of that."""

import dataclasses
from typing import NamedTuple

import numpy as np

from diffprice.numerics.sobol import REPLICATES
from diffprice.portfolio.book import Book
from diffprice.portfolio.simulation.slices import premiums_to_come

_STREAM = 2**60


class Sample(NamedTuple):
    """The rows, with counts that make any sum over them an unbiased estimate of the book's.

    Each contrast weighs the rows once more. The squares of those weighted sums add up to the estimate's variance.
    """

    book: Book
    contrasts: np.ndarray  # [contrast, row]


def draw_sample(book: Book, size: int, seed: int) -> Sample:
    """A systematic sample, with chances in proportion to size, along the order of guarantee, term and moneyness."""
    if len(book) <= size:
        return Sample(book, np.zeros((0, len(book))))
    random = np.random.default_rng([seed, _STREAM])
    account, base, count = (np.asarray(column) for column in (book.account_value, book.guarantee_base, book.count))
    chances = _chances(count * (account + base + premiums_to_come(book)), size)
    # Moneyness runs up and down in turn, so that neighbours are alike. Ties are shuffled, or a pattern in the file
    # could keep step with the sample.
    band = np.ceil(book.term / 5)
    keys = random.random(len(book)), np.arctan2(base, account) * (-1) ** band, band, book._roster.guarantee
    order, certain = np.lexsort(keys), np.flatnonzero(chances == 1)
    order = order[chances[order] < 1]
    marks = random.random() + np.arange(size - len(certain))
    drawn = order[np.searchsorted(np.cumsum(chances[order])[:-1], marks, "right")]
    places = np.concatenate([drawn, certain])
    contrasts = np.pad(_contrasts(chances[drawn], random), [(0, 0), (0, len(certain))])
    return Sample(dataclasses.replace(book.select(places), count=count[places] / chances[places]), contrasts)


def _chances(weights: np.ndarray, size: int) -> np.ndarray:
    """They add up to `size`. The largest rows are certain, and all others share what is left."""
    weights = np.maximum(weights, 1e-6 * weights.mean()) if weights.any() else np.ones(len(weights))
    certain = np.zeros(len(weights), bool)
    while True:
        chances = np.where(certain, 1.0, weights * (size - certain.sum()) / weights[~certain].sum())
        if (chances <= 1).all():
            return chances
        certain = chances >= 1


def _contrasts(chances: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The differences between neighbours in the sample, dealt out with random signs. A lone row is its own error."""
    size = len(chances)
    if size < 2:
        return np.eye(size)
    contrasts, pairs = np.zeros((REPLICATES, size)), np.arange(size - 1)
    left_out = 1 - (chances[:-1] + chances[1:]) / 2
    weights = random.choice([-1.0, 1.0], size - 1) * np.sqrt(left_out * size / (2 * (size - 1)))
    contrasts[pairs % REPLICATES, pairs], contrasts[pairs % REPLICATES, pairs + 1] = weights, -weights
    return contrasts

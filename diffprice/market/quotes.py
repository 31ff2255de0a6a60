"""Deposit, FRA and swap quotes, and the curve that reprices them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from diffprice.errors import InputError
from diffprice.market.conventions import CONVENTIONS
from diffprice.market.curves import DiscountCurve
from diffprice.market.day_counts import year_fraction
from diffprice.numerics.programs import Program
from diffprice.numerics.roots import find_root
from diffprice.numerics.trees import as_float64, is_traced

_HIGHEST_ZERO_RATE = 1.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CurveQuotes:
    """Par rates in order of maturity, with their instruments' dates as times. Make them with `from_rows`.

    On one curve, deposits, FRAs and swaps all say the same thing: rate · Σ accrual_j · P(t_j) = P(t_0) - P(t_last).

    Attributes:
        rates: One decimal rate for each quote.
        times: A row for each quote: the start, then the payment times, padded with the last.
        accruals: A row for each quote: the fixed leg's year fractions, padded with 0.
        labels: Names such as `swap 10Y`.
    """

    rates: ArrayLike
    times: ArrayLike
    accruals: ArrayLike
    labels: tuple[str, ...] = field(metadata={"static": True})

    @classmethod
    def from_rows(cls, rows: Iterable[tuple[str, str, float]], valuation_date: date, conventions: str) -> Self:
        """Quotes from rows of (instrument, tenor, rate), in any order.

        >>> quotes = CurveQuotes.from_rows([("swap", "2Y", 0.01), ("deposit", "6M", 0.003)], date(2014, 8, 1), "EUR-6M")
        >>> quotes.labels
        ('deposit 6M', 'swap 2Y')
        """
        if conventions not in CONVENTIONS:
            raise InputError(f"Unknown conventions {conventions!r}. Use {', '.join(CONVENTIONS)}.")
        market = CONVENTIONS[conventions]
        quotes = [(market.accruals(valuation_date, kind, tenor), f"{kind} {tenor}", rate) for kind, tenor, rate in rows]
        if not quotes:
            raise InputError("A curve needs at least one quote.")
        quotes.sort(key=lambda quote: quote[0].dates[-1])
        for (leg, label, _), (next_leg, next_label, _) in pairwise(quotes):
            if leg.dates[-1] == next_leg.dates[-1]:
                raise InputError(f"{label} and {next_label} both end on {leg.dates[-1]}. Keep one of them.")

        legs, labels, rates = zip(*quotes, strict=True)
        times = np.empty((len(legs), max(len(leg.dates) for leg in legs)))
        accruals = np.zeros_like(times[:, 1:])
        for row, (dates, fractions) in enumerate(legs):
            times[row] = year_fraction(valuation_date, dates[-1])
            times[row, : len(dates)] = [year_fraction(valuation_date, day) for day in dates]
            accruals[row, : len(fractions)] = fractions
        return cls(np.array(rates, float), times, accruals, labels)


def bootstrap(quotes: CurveQuotes) -> DiscountCurve:
    """The curve that reprices every quote, with a pillar at each maturity. Derivatives by the quotes are implicit.

    If no zero rate between -100% and 100% reprices a quote, that pillar and the later ones are NaN.
    `read_assumptions` and the valuation functions refuse such quotes by name.

    >>> curve = bootstrap(CurveQuotes.from_rows([("deposit", "1D", 0.036)], date(2014, 8, 4), "EUR-6M"))
    >>> round(1 / float(curve.discount_factor(1 / 365)), 10)
    1.0001
    """
    return _bootstrap(*as_float64((quotes.rates, quotes.times, quotes.accruals)))


def _solve(rates: Array, times: Array, accruals: Array) -> DiscountCurve:
    pillars = times[:, -1]
    bound = jnp.array(_HIGHEST_ZERO_RATE, float)

    def add_pillar(zero_rates: Array, index: Array) -> tuple[Array, None]:
        def floating_less_fixed(zero_rate: Array) -> Array:
            factors = DiscountCurve(pillars, zero_rates.at[index].set(zero_rate)).discount_factor(times[index])
            return factors[0] - factors[-1] - rates[index] * jnp.sum(accruals[index] * factors[1:])

        root = find_root(floating_less_fixed, -bound, bound, jnp.clip(rates[index], -bound, bound))
        return zero_rates.at[index].set(jnp.where(root.found, root.value, jnp.nan)), None

    zero_rates, _ = lax.scan(add_pillar, jnp.zeros_like(rates), jnp.arange(len(rates)))
    return DiscountCurve(pillars, jnp.where(jnp.cumsum(jnp.isnan(zero_rates)) > 0, jnp.nan, zero_rates))


def gradient_by_quotes(quotes: CurveQuotes, by_curve: DiscountCurve) -> CurveQuotes:
    """Carry a gradient by the bootstrapped curve back to the quotes."""
    rates, times, accruals = _pull_back(as_float64((quotes.rates, quotes.times, quotes.accruals)), by_curve)
    return CurveQuotes(rates, times, accruals, quotes.labels)


def _transpose(quotes: tuple[Array, Array, Array], by_curve: DiscountCurve) -> tuple[Array, Array, Array]:
    return jax.vjp(_solve, *quotes)[1](by_curve)


def first_unmet_quote(quotes: CurveQuotes, curve: DiscountCurve) -> str | None:
    """The label of the quote at which a bootstrap failed, if it did and that can be known."""
    if is_traced(curve) or not (failed := np.isnan(np.asarray(curve.zero_rates))).any():
        return None
    return quotes.labels[int(failed.argmax())]


_bootstrap = Program("bootstrap", _solve)
_pull_back = Program("bootstrap transposed", _transpose)

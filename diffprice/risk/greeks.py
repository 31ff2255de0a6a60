"""A book's values with every sensitivity."""

import dataclasses
from dataclasses import dataclass

import jax
import numpy as np
from jax import Array

from diffprice.errors import InputError
from diffprice.guarantees.results import Valuation
from diffprice.market.quotes import CurveQuotes, gradient_by_quotes
from diffprice.models.assumptions import Assumptions, Basis, MortalityBySex
from diffprice.numerics.trees import add, is_traced
from diffprice.portfolio.book import Book
from diffprice.portfolio.checks import checked_bases, require_finite
from diffprice.portfolio.execution import Progress, run
from diffprice.risk.backward import greeks_batch


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Greeks(Valuation):
    """A `Valuation` with the plain derivatives of the net liability L, not scaled to 1% or to a basis point.

    Attributes:
        delta: A · dL/dA for each policy, where A is its account.
        gamma: A² · d²L/dA².
        vega: dL by the fund's volatility, or by a parallel shift of its term structure.
        rho: dL by a parallel shift of the continuous zero rates.
        sensitivities: The derivative of the book's total L by each number of the assumptions, in that number's place.
            The models' parameters are held fixed, so `calibration` is None. `calibrators.greeks` fills it.
    """

    delta: Array
    gamma: Array
    vega: Array
    rho: Array
    sensitivities: Assumptions


def greeks(book: Book, assumptions: Assumptions, *, progress: Progress | None = None) -> Greeks:
    """Value each policy with its delta, gamma, vega and rho, and find the book's sensitivity to every assumption.

    `progress` is as for `value`.

    >>> import diffprice as dp
    >>> assumptions = dp.example_assumptions()
    >>> book = dp.read_policies(dp.example_policies(1000), assumptions.valuation_date)
    >>> by_quote = dp.greeks(book, assumptions).sensitivities.curve
    >>> by_quote.labels[17], bool(by_quote.rates[17] < 0)
    ('swap 10Y', True)
    """
    bases = checked_bases(book, assumptions)
    (valuation, by_policy), by_sex = run(greeks_batch, book, bases, progress)
    require_finite(book, (valuation, by_policy))
    nothing = jax.tree.map(lambda leaf: np.zeros(np.shape(leaf)), bases)
    sensitivities = _by_assumptions(assumptions, by_sex.get("F", nothing["F"]), by_sex.get("M", nothing["M"]))
    if not is_traced(sensitivities) and not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(sensitivities)):
        raise InputError("The book's sensitivities are not finite. Look for an extreme number in the assumptions.")
    return jax.device_put(Greeks(**vars(valuation), **by_policy._asdict(), sensitivities=sensitivities))


def _by_assumptions(assumptions: Assumptions, female: Basis, male: Basis) -> Assumptions:
    curve = add(female.curve, male.curve)
    return dataclasses.replace(
        assumptions,
        curve=gradient_by_quotes(assumptions.curve, curve) if isinstance(assumptions.curve, CurveQuotes) else curve,
        hull_white=add(female.hull_white, male.hull_white),
        equity=add(female.equity, male.equity),
        mortality=MortalityBySex(female.mortality, male.mortality),
        calibration=None,
    )

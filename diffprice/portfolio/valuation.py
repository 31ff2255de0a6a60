"""Values and fair fees of a whole book."""

import jax
from jax import Array

from diffprice.guarantees import closed_form
from diffprice.guarantees.closed_form import Anniversary, Terms
from diffprice.guarantees.results import FairFee, Valuation
from diffprice.models.assumptions import Assumptions, Basis
from diffprice.numerics.loops import Loop
from diffprice.portfolio.book import Book
from diffprice.portfolio.checks import checked_bases, require_finite
from diffprice.portfolio.chunks import map_chunks
from diffprice.portfolio.execution import Progress, run
from diffprice.portfolio.layout import Plan


def value(book: Book, assumptions: Assumptions, *, progress: Progress | None = None) -> Valuation:
    """Value each policy. This works under `jit`, `grad`, `vmap` and `hessian`, in both arguments.

    `progress` is called with the share of the work that is done, except under those transformations.

    >>> import diffprice as dp
    >>> assumptions = dp.example_assumptions()
    >>> book = dp.read_policies(dp.example_policies(1000), assumptions.valuation_date)
    >>> dp.value(book, assumptions).net_liability.shape
    (1000,)
    """
    result = run(_value_batch, book, checked_bases(book, assumptions), progress).by_policy
    require_finite(book, result)
    return jax.device_put(result)


def fair_fee(book: Book, assumptions: Assumptions) -> FairFee:
    """The fee at which each policy's net liability is 0, with implicit derivatives. The book's own fees are ignored."""
    result = run(_fair_fee_batch, book, checked_bases(book, assumptions)).by_policy
    return jax.device_put(result)


def _value_batch(basis: Basis, terms: Terms, plan: Plan, loop: Loop) -> tuple[Valuation, None]:
    def chunk(terms: Terms, years: Array, dates: Anniversary) -> Valuation:
        return closed_form.valuation(terms, closed_form.project(basis, terms, years, dates, loop))

    return map_chunks(chunk, terms, plan, closed_form.tabulate(basis, plan.times)), None


def _fair_fee_batch(basis: Basis, terms: Terms, plan: Plan, loop: Loop) -> tuple[FairFee, None]:
    def chunk(terms: Terms, years: Array, dates: Anniversary) -> FairFee:
        return closed_form.solve_fair_fee(basis, terms, years, dates, loop)

    return map_chunks(chunk, terms, plan, closed_form.tabulate(basis, plan.times)), None

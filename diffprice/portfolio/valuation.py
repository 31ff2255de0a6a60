"""Values of a whole book."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from diffprice.guarantees import closed_form
from diffprice.guarantees.closed_form import Anniversary, Terms
from diffprice.guarantees.results import BookValuation, Valuation
from diffprice.models.assumptions import Assumptions, Basis
from diffprice.numerics import sobol
from diffprice.numerics.loops import Loop
from diffprice.numerics.precision import Precision
from diffprice.numerics.trees import as_float64, is_traced
from diffprice.portfolio.analysis import VALUES
from diffprice.portfolio.book import Book
from diffprice.portfolio.checks import checked, require_finite
from diffprice.portfolio.chunks import Kernel, map_chunks
from diffprice.portfolio.execution import Outcome, Progress, aligned_zeros, run
from diffprice.portfolio.layout import Plan
from diffprice.portfolio.simulation import PATHS, Estimates, Method, Sampling, simulate


def value(
    book: Book,
    assumptions: Assumptions,
    *,
    paths: int = PATHS,
    seed: int = 0,
    method: Method = "auto",
    precision: Precision = "float64",
    progress: Progress | None = None,
) -> BookValuation:
    """Value each policy, in closed form where there is one and otherwise by simulation.

    This works under `jit`, `grad` and `vmap`, in the book and the assumptions. `hessian` needs the closed form.

    Args:
        book: From `read_policies`.
        assumptions: From `read_assumptions`.
        paths: For each simulated policy. It is rounded up to a multiple of 16, and a power of 2 is best.
        seed: Fixes each policy's result, whatever the rest of the book.
        method: `simulation` simulates every policy, with no closed form as a control. That serves as a check.
        precision: `float32` suits a GPU. It applies to each policy's own arithmetic. Sums and results stay float64.
        progress: Is called with the share of the work that is done, except under a transformation.

    >>> import diffprice as dp
    >>> assumptions = dp.example_assumptions()
    >>> book = dp.read_policies(dp.example_policies(1000), assumptions.valuation_date)
    >>> dp.value(book, assumptions).net_liability.shape
    (1000,)
    """
    sampling, assumptions = Sampling(paths, seed, method, precision), checked(book, assumptions)
    exact = run_closed_form(_value_batch, book, assumptions, sampling, progress).by_policy
    estimates = simulate(VALUES, book, assumptions, sampling, progress)
    return jax.device_put(BookValuation(**combine(book, assumptions, sampling, vars(exact), estimates)))


def liabilities(book: Book, assumptions: Assumptions, sampling: Sampling) -> tuple[np.ndarray, np.ndarray]:
    """Each policy's net liability, and how far each replicate is from it, with a row for each simulated policy."""
    assumptions = checked(book, assumptions)
    total = run_closed_form(_value_batch, book, assumptions, sampling, None).by_policy.net_liability
    noise = np.zeros((0, sobol.REPLICATES))
    if estimates := simulate(VALUES, book, assumptions, sampling, keep=True):
        total = total + estimates.liability.mean(1)
        noise = estimates.liability[sampling.simulated(book, assumptions)]
    require_finite(book, total)
    return total, noise - noise.mean(1, keepdims=True)


def run_closed_form(
    kernel: Kernel, book: Book, assumptions: Assumptions, sampling: Sampling, progress: Progress | None
) -> Outcome:
    """The closed form's part. Beside a simulation it is too quick to report."""
    quiet = progress is not None and sampling.simulated(book, assumptions).any()
    skip = sampling.method == "simulation"
    return run(kernel, book, assumptions, None if quiet else progress, skip, sampling.precision)


def combine(
    book: Book, assumptions: Assumptions, sampling: Sampling, exact: Mapping[str, Any], estimates: Estimates | None
) -> dict[str, Any]:
    """The closed form's figures plus the simulation's, in that order, with the other fields of `BookValuation`."""
    if estimates is None:
        figures, replicates = dict(exact), {}
        errors, totals = dict.fromkeys(exact, aligned_zeros(len(book))), dict.fromkeys(exact, np.zeros(()))
    else:
        figures = {name: column + mean for (name, column), mean in zip(exact.items(), estimates.means, strict=True)}
        no_twin = np.where(book._roster.has_twin & (sampling.method == "auto"), 0.0, 1.0)
        figures["value"] += no_twin * as_float64(book.count) * as_float64(book.account_value)
        errors = dict(zip(exact, estimates.errors, strict=True))
        sums = jax.lax.stop_gradient(estimates.totals) if is_traced(estimates) else estimates.totals
        totals, replicates = (dict(zip(exact, rows, strict=True)) for rows in (sobol.standard_error(sums), sums))
    require_finite(book, figures if estimates is None else (figures, errors))
    simulated = sampling.simulated(book, assumptions)
    return figures | {
        "simulated": simulated,
        "standard_errors": errors,
        "total_standard_errors": totals,
        "_total_replicates": replicates,
    }


def _value_batch(basis: Basis, terms: Terms, plan: Plan, loop: Loop) -> tuple[Valuation, None]:
    def chunk(terms: Terms, years: Array, dates: Anniversary) -> Valuation:
        return closed_form.valuation(terms, closed_form.project(basis, terms, years, dates, loop))

    return map_chunks(chunk, terms, plan, closed_form.tabulate(basis, plan.times)), None

"""Fair fees of a whole book."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffprice.guarantees import closed_form
from diffprice.guarantees.closed_form import HIGHEST_FAIR_FEE, Anniversary, Terms
from diffprice.guarantees.results import BookValuation, FairFee
from diffprice.models.assumptions import Assumptions, Basis
from diffprice.numerics.loops import Loop
from diffprice.numerics.roots import find_root
from diffprice.numerics.trees import is_traced
from diffprice.portfolio.book import Book
from diffprice.portfolio.checks import checked
from diffprice.portfolio.chunks import map_chunks
from diffprice.portfolio.execution import run
from diffprice.portfolio.layout import Plan
from diffprice.portfolio.simulation import PATHS, Sampling
from diffprice.portfolio.valuation import value

_BUMP = 1e-4
_TOLERANCE = 1e-10
_MOST_STEPS = 100


def fair_fee(book: Book, assumptions: Assumptions, *, paths: int = PATHS, seed: int = 0) -> FairFee:
    """The fee at which each policy's net liability is 0, with implicit derivatives. The book's own fees are ignored.

    `paths` and `seed` are as for `value`. A simulated policy's search keeps to the same paths. The fee is 0 where
    surrender charges alone pay for the guarantee.
    """
    if not Sampling(paths, seed).simulated(book, assumptions).any():
        return jax.device_put(run(_fair_fee_batch, book, checked(book, assumptions)).by_policy)

    def at(fee: Any) -> BookValuation:
        return value(
            dataclasses.replace(book, fee=fee, count=jax.device_put(np.ones(len(book)))),
            assumptions,
            paths=paths,
            seed=seed,
        )

    arrays, zero = jnp if is_traced(book, assumptions) else np, np.zeros(len(book))
    free = arrays.asarray(at(zero).net_liability) <= 0
    if arrays is np:
        fee, found = _regula_falsi(lambda fee: -np.asarray(at(fee).net_liability), zero, zero + HIGHEST_FAIR_FEE)
    else:
        fee, found = find_root(lambda fee: -at(fee).net_liability, *jnp.array([zero, zero + HIGHEST_FAIR_FEE, zero]))
    fee = arrays.where(free | ~found, 0.0, fee)
    there, beyond = at(fee), at(fee + _BUMP)
    slope = jnp.abs(beyond.net_liability - there.net_liability) / _BUMP
    error = jax.lax.stop_gradient(jnp.where(found & (slope > 0), there.standard_error / slope, 0.0))
    return FairFee(jnp.where(free | found, fee, jnp.inf), jnp.asarray(free | found), error)


def _regula_falsi(function: Callable[[np.ndarray], np.ndarray], old: np.ndarray, new: np.ndarray) -> tuple[Any, Any]:
    """Roots of a rising function, element by element, by the Illinois rule. It needs no trace, so all cores work."""
    at_old, at_new = function(old), function(new)
    bracketed = (at_old < 0) & (at_new >= 0)
    done = ~bracketed | (at_new == 0)
    for step in range(_MOST_STEPS):
        if done.all():
            break
        secant = new - at_new * (new - old) / np.where(done, 1.0, at_new - at_old)
        trial = np.where(done, new, secant if step else 0.02)
        at_trial = function(trial)
        crossed = (at_trial < 0) != (at_new < 0)
        done |= (np.abs(trial - new) < _TOLERANCE) | (at_trial == 0)
        old, at_old, new, at_new = np.where(crossed, new, old), np.where(crossed, at_new, at_old / 2), trial, at_trial
    return new, bracketed & done


def _fair_fee_batch(basis: Basis, terms: Terms, plan: Plan, loop: Loop) -> tuple[FairFee, None]:
    def chunk(terms: Terms, years: Array, dates: Anniversary) -> FairFee:
        return closed_form.solve_fair_fee(basis, terms, years, dates, loop)

    return map_chunks(chunk, terms, plan, closed_form.tabulate(basis, plan.times)), None

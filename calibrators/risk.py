"""A book's risk, carried back through the Hull-White calibration to the quotes."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from calibrators.hull_white import HullWhiteFit, Problem, fit_hull_white, pose, solve
from diffprice.errors import InputError
from diffprice.market.sources import gradient_by_source
from diffprice.models.assumptions import Assumptions
from diffprice.models.hull_white import HullWhite
from diffprice.models.term_structure import TermStructure
from diffprice.numerics.programs import Program
from diffprice.numerics.trees import add, as_float64, is_traced
from diffprice.portfolio.book import Book
from diffprice.risk.greeks import Greeks
from diffprice.risk.greeks import greeks as greeks_at_fixed_parameters


def refit(assumptions: Assumptions) -> Assumptions:
    """The assumptions with `hull_white` fitted to their `calibration`, or as they are if they have none.

    The old parameters only say where the volatility steps, and at what a fixed mean reversion stays. A failed fit
    raises, or gives NaN parameters under a JAX transformation.
    """
    if assumptions.calibration is None:
        return assumptions
    fit = fit_of(assumptions)
    model = fit.parameters
    if is_traced(fit.status):
        model = jax.tree.map(lambda leaf: leaf * jnp.where(fit.converged, 1.0, jnp.nan), model)
    return dataclasses.replace(assumptions, hull_white=model)


def fit_of(assumptions: Assumptions) -> HullWhiteFit:
    """The fit that the assumptions' `calibration` describes."""
    return fit_hull_white(**_arguments(assumptions))


def greeks(book: Book, assumptions: Assumptions, **options: Any) -> Greeks:
    """`diffprice.greeks`, with its options, on the `refit` assumptions and with sensitivities that include the refit.

    `sensitivities.calibration.swaptions.volatilities` has one for each swaption, and those in `sensitivities.curve`
    let the Hull-White parameters follow the curve. Each policy's `rho`, and `sensitivities.hull_white`, hold the
    other parameters fixed.
    """
    result = greeks_at_fixed_parameters(book, refit(assumptions), **options)
    if assumptions.calibration is None:
        return result
    total, *replicates = (through_fit(assumptions, direct) for direct in (result.sensitivities, *result._replicates))
    return dataclasses.replace(result, sensitivities=total, _replicates=tuple(replicates))


def through_fit(assumptions: Assumptions, direct: Assumptions) -> Assumptions:
    """From sensitivities at fixed Hull-White parameters to those that let the fit follow its quotes."""
    assert assumptions.calibration is not None
    by_problem = _pull_back(pose(**_arguments(assumptions)), as_float64(direct.hull_white))
    if not is_traced(by_problem) and not all(jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(by_problem)):
        raise InputError("The fit has no finite derivative by the quotes. Fit fewer parameters.")
    by_curve = gradient_by_source(assumptions.curve, by_problem.curve)
    by_swaptions = dataclasses.replace(by_problem.swaptions, labels=assumptions.calibration.swaptions.labels)
    by_calibration = dataclasses.replace(assumptions.calibration, swaptions=by_swaptions)
    return dataclasses.replace(direct, curve=add(direct.curve, by_curve), calibration=by_calibration)


def _arguments(assumptions: Assumptions) -> dict[str, Any]:
    calibration, model = assumptions.calibration, assumptions.hull_white
    assert calibration is not None
    return {
        "curve": assumptions.curve,
        "swaptions": calibration.swaptions,
        "errors": calibration.errors,
        "mean_reversion": model.mean_reversion if calibration.fix_mean_reversion else None,
        "step_times": model.volatility.times if isinstance(model.volatility, TermStructure) else None,
        "trust_quotes": calibration.trust_quotes,
    }


def _transpose(problem: Problem, by_parameters: HullWhite) -> Problem:
    return jax.vjp(lambda problem: solve(problem)[0].parameters, problem)[1](by_parameters)[0]


_pull_back = Program("Hull-White fit transposed", _transpose)

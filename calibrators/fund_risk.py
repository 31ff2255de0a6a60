"""The fit of one fund of the assumptions to its options, and the way back for derivatives."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array

from calibrators import equity, heston
from calibrators.results import or_nan, require_derivative
from diffprice.errors import InputError
from diffprice.market.sources import gradient_by_source
from diffprice.market.surfaces import OptionSurface
from diffprice.models.assumptions import Assumptions, all_funds, with_fund
from diffprice.models.black_scholes import Equity
from diffprice.models.heston import RANGES, Heston, HestonFund
from diffprice.models.hull_white import HullWhite
from diffprice.models.term_structure import TermStructure
from diffprice.numerics.programs import Program
from diffprice.numerics.trees import add, as_float64, is_traced


def fitted_fund(assumptions: Assumptions, name: str) -> Equity:
    """With the Heston factor that fits its options, or if it has none, with the steps of volatility that do."""
    fund, surface = _fund(assumptions, name), assumptions.fund_calibrations[name].surface
    if isinstance(fund, HestonFund):
        return dataclasses.replace(fund, heston=or_nan(smile_fit_of(assumptions, name)))
    if not is_traced(surface) and (np.any(np.diff(surface.times) <= 0) or not np.all(surface.weights)):
        raise InputError(
            f"The fund {name} has no smile, so it is fitted to one option for each expiry, in order, and with no "
            "weight of 0. To fit several strikes, make it a HestonFund."
        )
    fit = equity.fit_implied_volatilities(
        surface.times, surface.volatilities, assumptions.hull_white, fund.rate_correlation
    )
    return dataclasses.replace(fund, volatility=or_nan(fit).volatility)


def smile_fit_of(assumptions: Assumptions, name: str) -> heston.HestonFit:
    """The fit that the calibration of a `HestonFund` describes, on the assumptions' Hull-White parameters."""
    return heston.fit_heston(**_arguments(assumptions, name))


def through_fund(assumptions: Assumptions, name: str, direct: Assumptions) -> Assumptions:
    """From sensitivities at the fund's fitted parameters to those that let them follow all that the fit takes."""
    fund, calibration = _fund(assumptions, name), assumptions.fund_calibrations[name]
    by_fund: Any = all_funds(direct)[name]
    if isinstance(fund, HestonFund):
        problem = heston.pose(**_arguments(assumptions, name))
        by_problem = require_derivative(_smile_pull_back(problem, as_float64(by_fund.heston)))
        by, totals = by_problem.options, dict(zip(RANGES, by_problem.fixed, strict=True))
        by_hull_white, by_surface, by_correlation = by.hull_white, by.surface, by.fund.rate_correlation
        by_factor = dataclasses.replace(by_fund.heston, **{key: totals[key] for key in calibration.fixed})
        by_fund = dataclasses.replace(by_fund, volatility=add(by_fund.volatility, by.fund.volatility), heston=by_factor)
        direct = dataclasses.replace(direct, curve=add(direct.curve, gradient_by_source(assumptions.curve, by.curve)))
    else:
        quotes = equity.series_of(calibration.surface.times, calibration.surface.volatilities)
        given = as_float64((assumptions.hull_white, fund.rate_correlation, by_fund.volatility))
        by_times, by_quotes, by_hull_white, by_correlation = require_derivative(_steps_pull_back(*quotes, *given))
        by_surface = OptionSurface(by_times, 0 * by_times, by_quotes, 0 * by_times, ())

    by_fund = dataclasses.replace(by_fund, rate_correlation=by_fund.rate_correlation + by_correlation)
    by_factors = None if calibration.surface.discount_factors is None else by_surface.discount_factors
    by_surface = dataclasses.replace(by_surface, labels=calibration.surface.labels, discount_factors=by_factors)
    return dataclasses.replace(
        with_fund(direct, name, by_fund),
        hull_white=add(direct.hull_white, by_hull_white),
        fund_calibrations=direct.fund_calibrations | {name: dataclasses.replace(calibration, surface=by_surface)},
    )


def _fund(assumptions: Assumptions, name: str) -> Equity:
    funds = all_funds(assumptions)
    if name not in funds:
        raise InputError(f"fund_calibrations names the fund {name!r}. The funds are {', '.join(funds)}.")
    return funds[name]


def _arguments(assumptions: Assumptions, name: str) -> dict[str, Any]:
    fund, calibration = _fund(assumptions, name), assumptions.fund_calibrations[name]
    assert isinstance(fund, HestonFund)
    return {
        "curve": assumptions.curve,
        "hull_white": assumptions.hull_white,
        "fund": fund,
        "surface": calibration.surface,
        "fixed": {key: getattr(fund.heston, key, None) for key in calibration.fixed},
    }


def _smile_transposed(problem: heston.Problem, by_factor: Heston) -> heston.Problem:
    return jax.vjp(lambda problem: heston.solve(problem)[0].parameters, problem)[1](by_factor)[0]


def _steps_transposed(
    times: Array, quoted: Array, hull_white: HullWhite, correlation: Array, by_steps: TermStructure
) -> tuple[Array, Array, HullWhite, Array]:
    def steps(*given: Any) -> Any:
        return equity.solve_implied(*given).parameters.volatility

    return jax.vjp(steps, times, quoted, hull_white, correlation)[1](by_steps)


_smile_pull_back = Program("Heston fit transposed", _smile_transposed)
_steps_pull_back = Program("equity term structure transposed", _steps_transposed)

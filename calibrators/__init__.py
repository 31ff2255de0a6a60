"""Fits of diffprice's models to quotes and data, on optax.

Each fit is a pure function that works under `jit` and `vmap`, and its optimum is differentiable by its data. Called
plainly, a fit that fails raises. Under a transformation it cannot, so read the `status` of the result.
"""

from calibrators.core import least_squares
from calibrators.equity import fit_equity_history, fit_implied_volatilities
from calibrators.heston import HestonFit, fit_heston
from calibrators.hull_white import HullWhiteFit, fit_hull_white
from calibrators.mortality import Improvement, fit_gompertz, fit_gompertz_to_table, fit_improvement
from calibrators.quotes import QuotesFit, best_quotes, best_safe_quotes
from calibrators.results import Fit, Status
from calibrators.risk import greeks, refit

__all__ = [
    "Fit",
    "HestonFit",
    "HullWhiteFit",
    "Improvement",
    "QuotesFit",
    "Status",
    "best_quotes",
    "best_safe_quotes",
    "fit_equity_history",
    "fit_gompertz",
    "fit_gompertz_to_table",
    "fit_heston",
    "fit_hull_white",
    "fit_implied_volatilities",
    "fit_improvement",
    "greeks",
    "least_squares",
    "refit",
]

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import curve_fit

import diffprice as dp
from calibrators import Status, least_squares
from tests.helpers import slope

TIMES = np.linspace(0, 4, 12)
HEIGHTS = 2 * np.exp(-0.7 * TIMES) + np.random.default_rng(0).normal(0, 0.3, 12)
WEIGHTS = np.linspace(1, 3, 12)


@jax.jit
def decay(heights=HEIGHTS, start=(1.0, 1.0), weights=WEIGHTS, lower=-50.0, upper=50.0):
    def residuals(p):
        return p["size"] * jnp.exp(-p["rate"] * TIMES) - heights

    bounds = {"lower": {"size": -jnp.inf, "rate": lower}, "upper": {"size": jnp.inf, "rate": upper}}
    return least_squares(residuals, {"size": start[0], "rate": start[1]}, weights=weights, **bounds)


@pytest.mark.parametrize("start", [(1.0, 1.0), (0.0, 0.0), (-300.0, -2.0), (1e3, 9.0)])
def test_optimum_and_standard_errors_match_scipy_from_any_start(start):
    def model(time, rate, size):
        return size * np.exp(-rate * time)

    expected, covariance = curve_fit(model, TIMES, HEIGHTS, sigma=WEIGHTS**-0.5, xtol=1e-14, ftol=1e-14)
    fit = decay(start=start)
    assert fit.converged
    np.testing.assert_allclose(jax.tree.leaves(fit.parameters), expected, rtol=1e-6)
    np.testing.assert_allclose(jax.tree.leaves(fit.standard_errors), np.diag(covariance) ** 0.5, rtol=1e-5)
    np.testing.assert_allclose(fit.residuals, model(TIMES, *expected) - HEIGHTS, atol=1e-6)


def test_the_optimum_has_first_and_second_derivatives_despite_large_residuals():
    rate = jax.jit(
        lambda step: decay(HEIGHTS + step * np.cos(TIMES), weights=WEIGHTS + step * TIMES).parameters["rate"]
    )
    first = jax.jit(jax.grad(rate))
    assert first(0.0) == pytest.approx(slope(rate, 0.0, 3e-3), rel=1e-7)
    assert jax.jit(jax.jacfwd(first))(0.0) == pytest.approx(slope(first, 0.0, 3e-3), rel=1e-6)


def test_a_bound_holds_its_parameter_and_passes_on_its_derivative():
    fit = decay(lower=1.5, upper=2.0)
    shape = np.exp(-1.5 * TIMES)
    assert fit.parameters == pytest.approx({"rate": 1.5, "size": (WEIGHTS * shape) @ HEIGHTS / (WEIGHTS @ shape**2)})
    assert (fit.at_bound, fit.standard_errors["rate"]) == ({"rate": True, "size": False}, np.inf)
    assert decay(lower=1.5, upper=1.5).standard_errors["rate"] == 0

    def size(lower):
        return decay(lower=lower, upper=2.0).parameters["size"]

    assert jax.jit(jax.grad(size))(1.5) == pytest.approx(slope(size, 1.5, 1e-2), rel=1e-7)


def test_each_fit_of_a_batch_has_its_own_status():
    heights = np.array([HEIGHTS, HEIGHTS * np.nan, HEIGHTS, np.where(TIMES > 3, np.nan, HEIGHTS)])
    weights = np.array([WEIGHTS, WEIGHTS, TIMES == 4, TIMES <= 3], float)
    fits = jax.vmap(lambda heights, weights: decay(heights, weights=weights))(heights, weights)
    assert fits.status.tolist() == [Status.CONVERGED, Status.BAD_DATA, Status.UNIDENTIFIED, Status.CONVERGED]
    assert fits.parameters["rate"][0] == pytest.approx(float(decay().parameters["rate"]), rel=1e-9)


def test_a_plain_call_raises_unless_told_not_to():
    with pytest.raises(dp.FitError, match="do not tell the parameters apart"):
        least_squares(lambda pair: pair.sum() - TIMES, np.zeros(2))
    assert least_squares(lambda x: jnp.abs(x - 0.3) + 1, 2.0, check=False).status == Status.NOT_CONVERGED

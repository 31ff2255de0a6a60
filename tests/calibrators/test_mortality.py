import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import diffprice as dp
from calibrators import Status, fit_gompertz, fit_gompertz_to_table, fit_improvement
from tests.helpers import slope

AGES = np.arange(40, 91)
RATES = np.exp((AGES + 0.5 - 86) / 10) / 10


def test_a_small_population_with_empty_cells_matches_the_poisson_likelihood():
    exposures = np.where(AGES % 7, 150.0, 0.0)
    deaths = np.random.default_rng(0).poisson(RATES * exposures).astype(float)
    assert (deaths[exposures > 0] == 0).any()

    def loss(pair):
        rates = np.exp((AGES + 0.5 - pair[1]) / pair[0]) / pair[0]
        return np.sum(exposures * rates - deaths * np.log(rates))

    law = fit_gompertz(AGES, deaths, exposures).parameters
    expected = minimize(loss, [9, 80], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-13}).x
    np.testing.assert_allclose([law.dispersion, law.modal_age], expected, rtol=1e-7)

    def modal_age(extra):
        return fit_gompertz(AGES, deaths + extra * np.where(AGES < 60, 1.0, 0.0), exposures).parameters.modal_age

    forward = (4 * modal_age(1e-4) - modal_age(2e-4) - 3 * modal_age(0.0)) / 2e-4
    assert jax.jit(jax.grad(modal_age))(0.0) == pytest.approx(float(forward), rel=1e-4)


def test_standard_errors_cover_the_truth_as_often_as_they_claim():
    deaths = np.random.default_rng(1).poisson(RATES * 1e4, (1000, 51)).astype(float)
    fits = jax.vmap(lambda deaths: fit_gompertz(AGES, deaths, np.full(51, 1e4)))(deaths)
    assert fits.converged.all()
    for name, truth in {"dispersion": 10, "modal_age": 86}.items():
        covered = np.abs(getattr(fits.parameters, name) - truth) < 1.96 * getattr(fits.standard_errors, name)
        assert 0.92 < np.mean(covered) < 0.97


def test_a_table_gives_back_the_law_that_made_it():
    table = 1 - np.exp(np.exp((AGES - 88.09) / 7.8) * -np.expm1(1 / 7.8))
    law = fit_gompertz_to_table(AGES, np.where(AGES == 90, 1, table)).parameters
    np.testing.assert_allclose([law.dispersion, law.modal_age], [7.8, 88.09], rtol=1e-10)


def test_the_improvement_process_is_recovered_from_fine_euler_paths():
    random, index, path = np.random.default_rng(2), np.ones(200), []
    for step in range(150 * 100):
        path += [index] if step % 100 == 0 else []
        index = index + 0.4 * (np.exp(-0.005 * step / 100) - index) / 100 + 0.02 * random.normal(0, 0.1, 200)
    exposures = np.full((150, 51), 1e5)
    fits = jax.vmap(lambda xi: fit_improvement(xi[:, None] * (RATES * 1e5)[None], exposures))(np.array(path).T)
    assert fits.converged.all()
    for estimates, errors, truth in zip(fits.parameters, fits.standard_errors, (0.4, 0.005, 0.02), strict=True):
        assert abs(np.mean(estimates) - truth) < 0.5 * np.std(estimates)
        assert np.mean(errors) == pytest.approx(float(np.std(estimates)), rel=0.25)


def test_the_modal_age_has_the_derivative_of_a_refit():
    def modal_age(scale):
        return fit_gompertz_to_table(AGES, scale * (RATES + 1e-3)).parameters.modal_age

    assert jax.jit(jax.grad(modal_age))(1.0) == pytest.approx(slope(modal_age, 1.0, 1e-3), rel=1e-6)


@pytest.mark.parametrize(
    ("deaths", "exposures", "error", "complaint"),
    [
        (RATES * 1e4, np.where(AGES < 42, 1e4, 0), dp.InputError, "Too few ages.* zero exposures"),
        (RATES * 0, AGES * 0, dp.InputError, "Too few ages"),
        (RATES[::-1] * 1e4, np.full(51, 1e4), dp.FitError, "do not rise with age"),
        (RATES * 0, np.full(51, 1e4), dp.FitError, "do not rise with age"),
        (-RATES, np.full(51, 1e4), dp.InputError, "negative or missing"),
        (RATES[:5], np.full(51, 1e4), dp.InputError, "shapes"),
    ],
)
def test_data_with_no_law_are_refused(deaths, exposures, error, complaint):
    with pytest.raises(error, match=complaint):
        fit_gompertz(AGES, deaths, exposures)


def test_rates_that_first_fall_are_warned_of_and_two_ages_are_no_fit():
    with pytest.warns(dp.InputWarning, match="factor of 2 .* from 40"):
        fit_gompertz(AGES, 1e5 * (RATES + 0.01 * np.exp(40.0 - AGES)), np.full(51, 1e5))
    assert fit_gompertz(AGES, RATES * 1e4, np.where(AGES < 42, 1e4, 0), check=False).status == Status.UNIDENTIFIED

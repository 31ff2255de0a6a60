import jax
import mpmath
import numpy as np
import pytest

from diffprice.numerics import pairs

POINTS = np.outer([1e-9, 0.0029, 0.0031, 0.4, 3.0, 90.0], np.exp(1j * np.linspace(-3.14, 3.14, 13))).ravel()


@pytest.mark.parametrize(
    ("ours", "exact"),
    [
        (pairs.sqrt, mpmath.sqrt),
        (pairs.expm1_ratio, lambda z: mpmath.expm1(z) / z),
        (pairs.log1p_ratio, lambda z: mpmath.log(1 + z) / z),
    ],
)
def test_values_and_slopes_hold_all_round_the_plane(ours, exact):
    along = pairs.Pair(np.ones(len(POINTS)), np.zeros(len(POINTS)))
    found = jax.jit(lambda z: jax.jvp(ours, (z,), (along,)))(pairs.Pair(POINTS.real, POINTS.imag))
    with mpmath.workdps(40):
        expected = [[complex(mpmath.diff(exact, mpmath.mpc(z), order)) for z in POINTS] for order in (0, 1)]
    for pair, numbers, tolerance in zip(found, expected, (2e-13, 2e-10), strict=True):
        np.testing.assert_allclose(np.asarray(pair.real) + 1j * np.asarray(pair.imag), numbers, rtol=tolerance)

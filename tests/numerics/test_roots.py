import jax
import jax.numpy as jnp
import numpy as np
import pytest

from diffprice.numerics.roots import find_root, lowest_root


def cube_root(target):
    zero = jnp.zeros_like(target)
    return find_root(lambda x: x**3 - target, zero, zero + 10, zero)


def test_each_element_has_its_own_root_and_status():
    root = cube_root(jnp.array([8.0, 0.0, 1e-6, 2000.0, -1.0, jnp.nan]))
    np.testing.assert_array_equal(root.found, [True, True, True, False, False, False])
    np.testing.assert_allclose(root.value[:3], [2, 0, 0.01], rtol=1e-14)


def test_derivatives_are_those_of_the_exact_root():
    assert jax.grad(lambda y: cube_root(y).value)(8.0) == pytest.approx(1 / 12, rel=1e-13)
    assert jax.hessian(lambda y: cube_root(y).value)(8.0) == pytest.approx(-1 / 144, rel=1e-13)


def test_bisection_takes_over_where_newton_diverges():
    root = find_root(lambda x: jnp.arctan(x - 1), jnp.array(-50.0), jnp.array(50.0), jnp.array(30.0))
    assert root.found
    assert root.value == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("traced", [False, True])
def test_the_lowest_root_is_found_however_the_function_goes_on(traced):
    cases = [
        (lambda x: (x - 0.05) * (x - 0.3), 0.05),
        (lambda x: (x - 0.6) ** 2 - 1e-8, 0.5999),  # A dip that no grid would see.
        (lambda x: (x - 0.6) ** 2 + 1e-8, None),
        (lambda x: (0.02 - x) * (0.05 - x) * (0.7 - x), 0.02),
        (lambda x: (x + 0.1) * (0.4 - x) * (0.9 - x), 0.4),  # It rises first.
        (lambda x: 0.5 - x - (x > 0.2).astype(float), 0.2),
        (lambda x: 1e-5 - x, 1e-5),
        (lambda x: x - 0.1, 0.0),
        (lambda x: 0.98 - x, 0.98),
        (lambda x: 1 - x, None),
        (lambda x: 1 + 0 * x, None),
        (lambda x: np.nan * x, None),
    ]

    def function(points):
        return (jnp if traced else np).stack([case(x) for (case, _), x in zip(cases, points, strict=True)])

    root = lowest_root(function, len(cases), 0.99, 0.01, traced)
    found = [float(x) if exists else None for x, exists in zip(*root, strict=True)]
    assert found == pytest.approx([expected for _, expected in cases], abs=1e-9)

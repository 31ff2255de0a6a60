import jax
import jax.numpy as jnp
import numpy as np
import pytest

from diffprice.numerics.roots import find_root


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

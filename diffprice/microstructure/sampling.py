"""Ruin probabilities by importance sampling."""

import functools
import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from diffprice.errors import InputError, InputWarning
from diffprice.microstructure.ruin import ROUNDING, RiskProcess, checked_capital, checked_process, exponent, tilt
from diffprice.numerics.derivatives import without_derivative
from diffprice.numerics.trees import is_traced

_BLOCK = 128  # Orders that a path draws at once.


class RuinEstimate(NamedTuple):
    """An estimate that is unbiased if no path was cut short.

    Attributes:
        probability: Of ruin. A path that was cut short counts as never ruined.
        standard_error: Of that.
        unfinished: The number of paths that were cut short.
        upper: The estimate if each of them adds the most that it can.
    """

    probability: Array
    standard_error: Array
    unfinished: Array
    upper: Array


def simulate_ruin(
    process: RiskProcess, capital: ArrayLike, *, paths: int = 10_000, seed: int = 0, most_orders: int = 1_000_000
) -> RuinEstimate:
    """The mean of exp(-γ·X) at ruin, over paths of the tilted process. Its relative error does not grow with capital.

    A path is cut short after about `most_orders`, with a warning. The estimate has no derivatives.
    """
    if np.ndim(capital) or not isinstance(paths, int | np.integer) or paths < 2 or most_orders < 1:
        raise InputError("Give one capital, a whole number of paths from 2, and most_orders from 1.")
    message = "A simulated ruin probability has no derivative. Differentiate ruin_bounds instead."
    numbers = without_derivative((checked_process(process), checked_capital(capital)), message)
    estimate = _estimate(*numbers, jax.random.key(seed), most_orders, paths)
    if not is_traced(estimate) and estimate.unfinished:
        warnings.warn(
            f"{estimate.unfinished} of {paths} paths were cut short, so the estimate lies between "
            f"{estimate.probability:.6g} and {estimate.upper:.6g}. Raise most_orders, or use ruin_bounds.",
            InputWarning,
            stacklevel=2,
        )
    return estimate


def draw_orders(process: RiskProcess, key: Array, count: int) -> Array:
    """The next jumps of X."""
    which, loss, gain = jax.random.split(key, 3)
    is_loss = jax.random.bernoulli(which, 1 / (1 + jnp.divide(process.gain_rate, process.loss_rate)), (count,))
    return jnp.where(is_loss, process.losses._sample(loss, count), -process.gains._sample(gain, count))


@functools.partial(jax.jit, static_argnums=4)
def _estimate(process: RiskProcess, capital: Array, key: Array, most_orders: Array, paths: int) -> RuinEstimate:
    rate, barrier = exponent(process), capital * (1 - ROUNDING)
    changed = tilt(process, rate)

    def final_level(own: Array) -> Array:
        def advance(state: tuple[Array, Array]) -> tuple[Array, Array]:
            levels = state[1] + jnp.cumsum(draw_orders(changed, jax.random.fold_in(own, state[0]), _BLOCK))
            return state[0] + 1, levels[jnp.argmax((levels >= barrier).at[-1].set(True))]

        # Where ruin is certain, a path starts at its end.
        start = jnp.array(0), jnp.where(rate > 0, 0.0, capital)
        return lax.while_loop(lambda state: (state[1] < barrier) & (state[0] * _BLOCK < most_orders), advance, start)[1]

    levels, most = lax.map(final_level, jax.random.split(key, paths)), jnp.exp(-rate * capital)
    cut = levels < barrier
    weights = jnp.where(cut, 0.0, jnp.exp(-rate * (levels - capital)))
    mean = most * weights.sum() / paths
    error = most * weights.std(ddof=1) / paths**0.5
    return RuinEstimate(mean, error, cut.sum(), mean + most * cut.mean(dtype=float))

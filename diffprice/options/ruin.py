"""The gambler's ruin."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from diffprice.numerics.checks import require
from diffprice.numerics.exponentials import convolve_exponentials, integrate_exponential


class Ruin(NamedTuple):
    """The chance of losing everything, and the expected number of rounds until the game ends either way."""

    probability: Array
    duration: Array


def gamblers_ruin(capital: ArrayLike, target: ArrayLike, win: ArrayLike) -> Ruin:
    """A game of stakes of 1, each won with the chance `win`, until the capital is 0 or reaches the target.

    The target may be infinite, and then so is the duration of a game that is fair or better. The results and their
    derivatives by `win` stay accurate around a fair game.

    >>> [round(float(number), 9) for number in gamblers_ruin(3, 10, 0.5)]
    [0.7, 21.0]
    """
    capital, target, win = jnp.broadcast_arrays(*(jnp.asarray(number, float) for number in (capital, target, win)))
    whole = (capital == jnp.round(capital)) & (target == jnp.round(target)) & jnp.isfinite(capital)
    valid = require(
        whole & (capital >= 0) & (capital <= target) & (target > 0), "Use whole numbers 0 ≤ capital ≤ target."
    )
    valid *= require((win >= 0) & (win <= 1), "The chance of a win must be from 0 to 1.")
    results = _ruin(capital.ravel(), target.ravel(), win.ravel())
    return Ruin(*(result.reshape(win.shape) * valid for result in results))


@jax.jit
@jax.vmap
def _ruin(capital: Array, target: Array, win: Array) -> tuple[Array, Array]:
    # Seen from the side that is favoured, the log odds are at most 0 and nothing overflows.
    favoured, endless = win >= 0.5, jnp.isinf(target)
    weaker = jnp.where(favoured, 1 - win, win) + 1e-300
    odds, total = jnp.log(weaker) - jnp.log1p(-weaker), jnp.where(endless, capital + 1, target)
    own = jnp.where(favoured, capital, total - capital)
    whole = integrate_exponential(odds, total)
    falls = jnp.exp(odds * own) * integrate_exponential(odds, total - own) / whole
    probability = jnp.where(favoured, falls, integrate_exponential(odds, own) / whole)
    part, full = convolve_exponentials((0.0, 0.0, odds), jnp.stack([own, total]))
    nearly_fair = (own * full - total * part) / whole * (1 + jnp.exp(odds)) / integrate_exponential(odds, 1.0)
    is_near = odds * total > -1
    by_drift = (total * (1 - falls) - own) / jnp.where(is_near, 1.0, 1 - 2 * weaker)
    duration = jnp.where(is_near, nearly_fair, by_drift)

    until_ruin = jnp.where(favoured & (capital > 0), jnp.inf, capital / jnp.where(favoured, 1.0, 1 - 2 * win))
    ever = jnp.where(favoured, jnp.exp(odds * capital), 1.0)
    return jnp.where(endless, ever, probability), jnp.where(endless, until_ruin, duration)

"""The market's move from one date to the next, and the discounted expectation over it.

Under the measure of the bond that matures on the later date, the log account and the short rate are jointly Gaussian.
Values are Fourier series in the first and Hermite series in the second, and each term has an exact expectation. The
rate's nodes are Gauss-Hermite points about today's forward rate, as wide as its law on each date.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffprice.behaviour.grid import Grid
from diffprice.market.curves import DiscountCurve
from diffprice.models import hull_white
from diffprice.models.black_scholes import Equity
from diffprice.models.hybrid import hybrid_variance
from diffprice.models.term_structure import integrate, product_steps

_REACH = 8.0  # Of the first date's accounts, in standard deviations.
_NO_VARIANCE = 1e-20


class Move(NamedTuple):
    """The step that ends on a date. The rate is counted in its standard deviations on that date, as seen from today."""

    log_bond: Array  # From each node of the rate.
    rate_mean: Array  # Likewise.
    rate_variance: Array
    variance: Array  # That of the log account.
    covariance: Array


def rate_nodes(count: int) -> np.ndarray:
    """In standard deviations. The middle one is the forward rate."""
    return np.polynomial.hermite_e.hermegauss(count)[0]


def tabulate_moves(curve: DiscountCurve, model: hull_white.HullWhite, fund: Equity, times: Array, nodes: int) -> Move:
    """The step to each of the times from the one before."""
    starts = jnp.append(0.0, times[:-1])
    so_far = hull_white.rate_variance(model, times) + _NO_VARIANCE
    before = jnp.append(0.0, so_far[:-1])[:, None]
    above, duration = jnp.sqrt(before) * rate_nodes(nodes)[None], hull_white.duration(model, times - starts)[:, None]
    forward = jnp.diff(curve.log_discount_factor(times), prepend=0.0)[:, None]
    both = product_steps(fund.volatility, model.volatility)
    cross = integrate(*both, lambda left: hull_white.duration(model, left), times, starts) * fund.rate_correlation
    decay = jnp.exp(-(times - starts) * model.mean_reversion)
    return Move(
        log_bond=hull_white.log_bond_price(forward, duration, above, before),
        rate_mean=(above + duration * before) * (decay / jnp.sqrt(so_far))[:, None],
        rate_variance=hull_white.rate_variance(model, times, starts) / so_far,
        variance=hybrid_variance(model, fund, times, starts),
        covariance=(hull_white.rate_covariance(model, times, starts) + cross) / jnp.sqrt(so_far),
    )


def expect(move: Move, log_kept: Array, values: Array, later: Grid, grid: Grid) -> Array:
    """From values [level, account, rate] on the `later` grid, to what they are worth a step earlier on `grid`.

    The series needs a periodic function. So a multiple of the account is taken out, which leaves both ends flat, and
    then a multiple of its logarithm, which makes them meet. A flat stretch between them keeps each from the other.
    """
    nodes, terms = len(grid.accounts) - 1, _hermite_terms(values)
    size = nodes + nodes // 4
    empty, rest = terms[..., :1], terms[..., 1:]
    slope = (rest[..., -1:] - rest[..., -9:-8]) / (later.accounts[-1] - later.accounts[-9])
    rest -= slope * later.accounts[None, None, 1:]
    rest = jnp.pad(rest, ((0, 0), (0, 0), (0, size - nodes)), "edge")
    places = jnp.arange(float(size))[None, None]
    tilt = (rest[..., -1:] - rest[..., :1]) / size
    spectrum = jnp.fft.rfft(rest - tilt * places)

    drift = (log_kept - move.log_bond - move.variance / 2 + jnp.log(grid.accounts[1] / later.accounts[1]))[:, None]
    mean, spare = move.rate_mean[:, None], 1 - move.rate_variance

    def mixed(terms: Array, by_term: list[Array]) -> Array:
        return sum(terms[:, order, None] * each[None] for order, each in enumerate(by_term))  # type: ignore[return-value]

    count, frequency = len(mean), jnp.arange(size // 2 + 1.0)[None] * (2 * np.pi / size / grid.spacing)
    damping = jnp.exp(-(frequency**2) * move.variance / 2)
    waves = lax.complex(damping * jnp.cos(frequency * drift), damping * jnp.sin(frequency * drift))
    shifted = lax.complex(*jnp.broadcast_arrays(mean, frequency * move.covariance))
    total = jnp.fft.irfft(waves[None] * mixed(spectrum, _hermite(shifted, spare.astype(complex), count)), size)[
        ..., :nodes
    ]

    plain, by_mean = jax.jvp(lambda mean: _hermite(mean, spare, count), (mean,), (jnp.ones_like(mean),))
    total += mixed(tilt, plain) * (places[..., :nodes] + drift[None] / grid.spacing)
    total += mixed(tilt, by_mean) * (move.covariance / grid.spacing)
    growth = jnp.exp(drift + move.variance / 2) * later.accounts[None, 1:]
    total += mixed(slope, _hermite(mean + move.covariance, spare, count)) * growth[None]
    return jnp.concatenate([mixed(empty, plain), total], -1).swapaxes(1, 2) * jnp.exp(move.log_bond)[None, None]


def first_accounts(move: Move, log_kept: Array, account: Array, size: int) -> Array:
    """The accounts of the first date. They cover its law, however near that date is, and have no derivatives."""
    return account * jnp.exp(_first_returns(move, log_kept, size))


def expect_today(move: Move, log_kept: Array, values: Array, log_shift: Array) -> Array:
    """Today's worth of values [account, rate] at the `first_accounts`, if today's is moved by `log_shift`."""
    returns, deviation = _first_returns(move, log_kept, len(values)), jnp.sqrt(move.variance)
    shock = (returns - (log_shift + log_kept - move.log_bond[0] - move.variance / 2)) / deviation
    density, loading = jnp.exp(-(shock**2) / 2), move.covariance / deviation
    by_term = _hermite(move.rate_mean[0] + loading * shock, 1 - move.rate_variance + loading**2, values.shape[-1])
    given = (_hermite_terms(values[None])[0] * jnp.stack(by_term)).sum(0)
    return jnp.exp(move.log_bond[0]) * (density @ given) / density.sum()


def _first_returns(move: Move, log_kept: Array, size: int) -> Array:
    shocks = jnp.sqrt(move.variance) * jnp.linspace(-_REACH, _REACH, size)
    return lax.stop_gradient(log_kept - move.log_bond[0] - move.variance / 2 + shocks)


def _hermite_terms(values: Array) -> Array:
    """From [level, account, rate] to the coefficients [level, order, account]."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(values.shape[-1])
    matrix = jnp.stack(_hermite(jnp.asarray(nodes), 1.0, len(nodes))) * (weights / weights.sum())[None]
    return jnp.einsum("nr,lar->lna", matrix, values)


def _hermite(mean: Array, spare: Array | float, count: int) -> list[Array]:
    """The expectations of the orthonormal polynomials, for a Gaussian with this mean and a variance of 1 - `spare`."""
    terms = [jnp.ones_like(mean), mean]
    for order in range(1, count - 1):
        terms.append((mean * terms[-1] - order**0.5 * spare * terms[-2]) * (order + 1) ** -0.5)
    return terms[:count]

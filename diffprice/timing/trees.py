"""One price on a recombining tree, seen only on the dates of payment."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax


class Tree(NamedTuple):
    """D + 1 dates with J nodes each, and K kinds of exit.

    Attributes:
        kernels: (D, B). The chance of moving up by 0, 1, ... nodes from each date to the next.
        payoffs: (K, D + 1, J). The discounted payoff of each kind of exit.
        final: (J,). That of those who are left after the last date's exits.
        exits: (K, D + 1). The chance of each kind at each date.
    """

    kernels: Array
    payoffs: Array
    final: Array
    exits: Array


def combined(steps: Array) -> Array:
    """The kernel of each date, from the kernels (D, n, b) of its n steps."""
    width = (steps.shape[2] - 1) * steps.shape[1] + 1

    def add(kernels: Array, step: Array) -> tuple[Array, None]:
        return jnp.stack([jnp.roll(kernels, up, 1) * step[:, up, None] for up in range(step.shape[1])]).sum(0), None

    return lax.scan(add, jnp.zeros((len(steps), width)).at[:, 0].set(1.0), steps.swapaxes(0, 1))[0]


def ahead(mass: Array, kernel: Array) -> Array:
    """Where the mass at one date's nodes is at the next."""
    return jnp.convolve(mass, kernel)[: len(mass)]


def expected(values: Array, kernel: Array) -> Array:
    """The mean of the next date's values, at each node of this one."""
    return jnp.correlate(jnp.pad(values, (0, len(kernel) - 1)), kernel)


def padded(kernels: Array) -> Array:
    """The kernels, and one more that stays in place, so that the last date is like the others."""
    return jnp.vstack([kernels, jnp.zeros(kernels.shape[1]).at[0].set(1.0)])


def start(tree: Tree) -> Array:
    """All the mass at the first node."""
    return jnp.zeros_like(tree.final).at[0].set(1.0)


def chances(tree: Tree) -> Array:
    """(D + 1, J). The chance of each node."""
    return lax.scan(lambda mass, kernel: (ahead(mass, kernel), mass), start(tree), padded(tree.kernels))[1]


def independent_value(tree: Tree) -> Array:
    """The value if exits ignore the price."""
    nodes = chances(tree)
    return jnp.einsum("kd,kdj,dj->", tree.exits, tree.payoffs, nodes) + (1 - tree.exits.sum()) * (
        nodes[-1] @ tree.final
    )


def unconstrained_value(tree: Tree, offers: Array) -> Array:
    """The value to one who may take `offers[date]` at any date, or else the final payoff."""

    def back(later: Array, date: tuple[Array, Array]) -> tuple[Array, None]:
        waiting = expected(later, date[1])
        return jnp.where(date[0] > waiting, date[0], waiting), None

    return lax.scan(back, tree.final, (offers, padded(tree.kernels)), reverse=True)[0][0]

"""The worst exits with a given law on a tree, by a linear programme.

The unknowns are the shares of each node's paths that leave there by each kind of exit, and that go on. Shares keep the
programme well scaled where the nodes' own chances are tiny. The dual prices of the law turn the problem into one of
optimal stopping, whose value bounds the optimum from above, and so proves the solver's answer.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffprice.numerics.checks import require
from diffprice.numerics.derivatives import with_one_derivative
from diffprice.numerics.host import on_host
from diffprice.timing import trees
from diffprice.timing.trees import Tree

_UNLIKELY = 1e-13  # Nodes with a smaller chance stay out of the programme, and nobody leaves there.
_SCALE = 1e4  # The solver drops coefficients below 1e-9.
_GAP = 1e-7  # Of the largest mean payoff.


class Worst(NamedTuple):
    """The value, the chance (K, D + 1, J) of each exit for one who is still there, and the dual prices (K, D + 1)."""

    value: Array
    rule: Array
    prices: Array


def worst_exits(tree: Tree) -> Worst:
    """The optimum. Its value has first derivatives by everything in the tree."""
    nodes = jax.jit(trees.chances)(tree)
    rule, prices = on_host(_solve, (tree.payoffs, tree.exits), tree, nodes)
    value, gap = _lagrangian(tree, nodes, rule, prices)
    valid = require(gap <= _GAP, "The linear programme reached no proven optimum. Use fewer dates or steps.")
    return Worst(with_one_derivative(value * valid, "The worst timing has first derivatives only."), rule, prices)


@jax.jit
def _lagrangian(tree: Tree, nodes: Array, rule: Array, prices: Array) -> tuple[Array, Array]:
    """The rule's value, corrected for how far it misses the law, and its relative distance from the dual bound."""
    net = tree.payoffs - prices[..., None]

    def advance(mass: Array, date: tuple[Array, ...]) -> tuple[Array, Any]:
        leaving = date[0] * mass[None]
        return trees.ahead(mass - leaving.sum(0), date[2]), ((leaving * date[1]).sum(), leaving.sum(1))

    dates = rule.swapaxes(0, 1), net.swapaxes(0, 1), trees.padded(tree.kernels)
    left, (gains, law) = lax.scan(advance, trees.start(tree), dates)
    value = gains.sum() + left @ tree.final
    size = jnp.maximum((jnp.abs(tree.payoffs) * nodes[None]).sum(-1).max(), nodes[-1] @ jnp.abs(tree.final)) + 1e-300
    gap = jnp.maximum(
        (trees.unconstrained_value(tree, net.max(0)) - value) / size, jnp.abs(law.T - tree.exits).max() / 10
    )
    return value + (prices * tree.exits).sum(), gap


def _solve(tree: Tree, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy import sparse
    from scipy.optimize import linprog

    kernels, payoffs, final, exits = map(np.asarray, tree)
    rule, failed = np.zeros(payoffs.shape), np.full(exits.shape, np.nan)
    if not all(np.isfinite(part).all() for part in tree):
        return rule, failed
    kinds, dates, _ = payoffs.shape
    when, where = np.nonzero(nodes > _UNLIKELY)
    count, chance, place = len(when), nodes[when, where], np.full(nodes.shape, -1)
    place[when, where] = np.arange(count)

    # Of the paths through a node, the share that comes from each node of the date before.
    origins, ups = np.nonzero((when < dates - 1)[:, None] & np.ones(kernels.shape[1], bool))
    targets = place[when[origins] + 1, where[origins] + ups]
    shares = chance[origins] * kernels[when[origins], ups] / chance[targets]
    inflow = sparse.csr_array((shares[targets >= 0], (targets[targets >= 0], origins[targets >= 0])), (count, count))

    same, by_date = sparse.eye_array(count), sparse.csr_array((chance * _SCALE, (when, np.arange(count))))
    laws = [[by_date if kind == other else None for other in range(kinds + 1)] for kind in range(kinds)]
    matrix = sparse.block_array([[*[same] * kinds, same - inflow], *laws])
    gains = np.vstack([payoffs[:, when, where], np.where(when == dates - 1, final[where], 0.0)]) * chance
    size = max(np.bincount(when, np.abs(row)).max() for row in gains) or 1.0
    # A law that leaves nobody for the end would be infeasible by the mass of the nodes that are left out.
    wanted = exits * min(1.0, (1 - 1e-7) / max(exits.sum(), 0.5))
    # An exit with no chance has many dual prices. A trace of it selects the derivative from the right.
    wanted = np.where(exits == 0, 1e-10, wanted)
    found = linprog(
        -gains.ravel() * _SCALE / size,
        A_eq=matrix,
        b_eq=np.concatenate([when == 0, wanted.ravel() * _SCALE]),
        method="highs-ipm",
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    )
    if not found.success:
        return rule, failed
    flows = np.maximum(found.x.reshape(kinds + 1, count), 0.0)
    rule[:, when, where] = flows[:-1] / np.maximum(flows.sum(0), 1e-300)
    return rule, -found.eqlin.marginals[count:].reshape(kinds, dates) * size

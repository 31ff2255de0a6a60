"""Running an analysis over a book's jobs, inside the caller's `jit`, `grad` or `vmap`."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffprice.guarantees.results import GroupReplicates
from diffprice.models.assumptions import Assumptions
from diffprice.numerics import sobol
from diffprice.numerics.derivatives import with_one_derivative, without_derivative
from diffprice.numerics.loops import fast_loop, map_rows, reversible_loop
from diffprice.numerics.trees import add
from diffprice.portfolio.labels import group_codes
from diffprice.portfolio.simulation.analysis import Analysis, Block, Figures, Setup, draw
from diffprice.portfolio.simulation.cases import Case
from diffprice.portfolio.simulation.estimates import Estimates, with_values
from diffprice.portfolio.simulation.jobs import Job, Kind, Part
from diffprice.portfolio.simulation.sampling import Sampling
from diffprice.portfolio.simulation.tiles import Sweep, Task


def simulate_traced(analysis: Analysis, case: Case, jobs: list[Job], sampling: Sampling) -> Estimates:
    """Parts that share a program share a loop, and each makes its own paths."""
    groups: dict[tuple[Kind, int], list[tuple[Job, Part]]] = {}
    for job in jobs:
        for part in job.parts:
            groups.setdefault((part.kind, len(job.times)), []).append((job, part))

    loop = reversible_loop if analysis.differentiable else fast_loop
    setups, factors, blocks = (
        case.setup(jobs, loop),
        case.model.factors(case.assumptions),
        -(-sampling.paths // sobol.BLOCK),
    )
    places, figures, shared = [], [], []
    for (kind, length), members in groups.items():
        chosen, steps, filled = _in_tiles([part for _, part in members], kind.shape.units)
        numbers = case.numbers(kind.variant, chosen, filled * (sobol.REPLICATES / sampling.paths))
        assumptions, numbers = _guard(analysis, kind, case.assumptions, numbers)
        tiles = filled[:, :, 0].sum(1, dtype=np.int32)
        tasks = Task(numbers, steps, 0 * steps, tiles, np.full_like(tiles, kind.fund))  # type: ignore[arg-type]
        rows = [
            (job.times, job.months, sobol.scrambles(sampling.seed, job.stream, length, factors)) for job, _ in members
        ]
        draws = [
            (sobol.block_points(block, length, factors), sobol.in_use(block, sampling.paths)) for block in range(blocks)
        ]
        dated, drawn = (jax.tree.map(lambda *parts: np.stack(parts), *each) for each in (rows, draws))
        by_unit, total = _run_group(
            analysis, setups[kind.variant.jumps], case.sweep(kind, loop), assumptions, tasks, dated, drawn
        )
        places.append(chosen[filled])
        figures.append(with_values({name: own[np.nonzero(filled)] for name, own in by_unit.items()}))
        shared.append(total)

    by_policy, simulated = jax.tree.map(lambda *parts: jnp.concatenate(parts), *figures), np.concatenate(places)
    own = Estimates.of(by_policy, functools.reduce(add, shared))
    means, errors = jax.tree.map(jnp.zeros(len(case.book)).at[simulated].set, (own.means, own.errors))
    if labels := case.book._roster.labels:
        codes = group_codes(labels)
        sums = jax.tree.map(jnp.zeros((codes.max() + 1, sobol.REPLICATES)).at[codes[simulated]].add, by_policy)
        own = own._replace(by_group=GroupReplicates(jnp.asarray(codes), jax.lax.stop_gradient(sums)))
    return own._replace(means=means, errors=errors)


def _in_tiles(parts: list[Part], width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places, the steps and which units are in use, each [part, tile, unit]."""
    units = np.arange(-(-max(len(part.places) for part in parts) // width) * width).reshape(-1, width)
    rows = [
        (part.places.take(units, mode="clip"), part.steps.take(units, mode="clip"), units < len(part.places))
        for part in parts
    ]
    places, steps, filled = map(np.stack, zip(*rows, strict=True))
    return places, steps.astype(np.int32), filled


def _guard(analysis: Analysis, kind: Kind, assumptions: Assumptions, numbers: Any) -> tuple[Assumptions, Any]:
    """Refuse the derivatives that would come out wrong."""
    message = "A second derivative of a simulated policy would miss its kinks. Use greeks for gamma, or bump the input."
    guard = with_one_derivative if analysis.differentiable else without_derivative
    assumptions, numbers = guard((assumptions, numbers), message)
    if kind.variant.jumps:
        message = "These flows can jump, so a derivative by a policy's column would be wrong. Use greeks, or bump it."
        numbers = without_derivative(numbers, message)
    return assumptions, numbers


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _run_group(
    analysis: Analysis, setup: Setup, sweep: Sweep, assumptions: Assumptions, tasks: Task, dated: Any, drawn: Any
) -> tuple[Figures, Any]:
    def total(tree: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf.sum(0), tree)

    def run_part(row: tuple[Task, tuple[Array, Array, Array]]) -> tuple[Figures, Any]:
        task, (times, months, words) = row
        tables, steps = analysis.tabulate(setup, assumptions, times, months), task.steps[0, 0]

        def run_block(own: tuple[Array, Array]) -> tuple[Figures, Any]:
            block = Block(draw(own[0], words, steps), own[1], steps)
            scenario = analysis.generate(setup, tables, block)
            blank = analysis.blank(setup, tables, scenario) if analysis.blank else (None, None)
            figures, sums, by_paths = analysis.sweep(sweep, tables, scenario, task, *blank)
            if analysis.after_block:
                sums = analysis.after_block(setup, tables, scenario, block, sums, by_paths)
            return figures, sums

        figures, sums = total(map_rows(run_block, drawn))
        return figures, analysis.after_job and analysis.after_job(setup, assumptions, times, months, sums)

    figures, shared = map_rows(run_part, (tasks, dated))
    return figures, total(shared)

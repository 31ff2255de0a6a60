"""The stages of one job's simulation. Values, greeks and cash flows each fill them in their own way."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffprice.guarantees.contracts import BUILT_IN, traits
from diffprice.guarantees.projection import PathFlows, project
from diffprice.guarantees.schedule import Policies, Product, Schedule, for_sex, make_schedule
from diffprice.models.assumptions import Assumptions, MortalityBySex, Sex
from diffprice.models.paths import Paths, by_replicate, evolve, reorder, tabulate_steps
from diffprice.numerics import sobol
from diffprice.numerics.loops import Loop, put, take
from diffprice.numerics.precision import cast
from diffprice.numerics.programs import Program
from diffprice.numerics.trees import add, as_numpy

MARKET = "market"


class Analysis(NamedTuple):
    """Functions that are compiled one by one, each with its leading arguments fixed.

    `sweep` gives a task's figures [policy, figure, replicate], a result for `after_task`, and one for `after_block`.
    Those two turn their sums into results for the whole book, with the replicates on the first axis.
    """

    prepare: Callable[..., Any]  # (simulates_fees, uses_annuity, assumptions, policies, times, anniversary)
    generate: Callable[..., Any]  # (jumps, assumptions, times, shocks, weights)
    sweep: Callable[..., Any]  # (product, loop, what was prepared, what was generated, fund)
    after_task: Callable[..., Any] | None = None  # (the arguments of `prepare`, sum)
    after_block: Callable[..., Any] | None = None  # (the arguments of `generate`, sum)


class Assignment(NamedTuple):
    """A task, ready to run."""

    product: Product
    sex: Sex
    policies: Policies
    fund: Any


class Dates(NamedTuple):
    """A job's dates, and the scrambles of its stream."""

    times: Any
    anniversary: Any
    words: Any


def run_job(
    analysis: Analysis,
    assumptions: Assumptions,
    tasks: Sequence[Assignment],
    dates: Dates,
    loop: Loop,
    over_blocks: Callable[[Callable[[sobol.Draws], Any]], Any],
) -> tuple[list[Array], list[tuple[str, Any]]]:
    """Each task's figures, and the job's results for the book, by sex or as `MARKET`."""
    product = tasks[0].product
    flags = product.simulates_fees, traits(product.contract).uses_annuity
    inputs = [(for_sex(assumptions, task.sex), task.policies, dates.times, dates.anniversary) for task in tasks]
    prepared = [compiled(analysis.prepare, *flags)(*arguments) for arguments in inputs]
    market = dataclasses.replace(assumptions, mortality=MortalityBySex(), lapse=None, policy_rates="continuous")

    def block(draws: sobol.Draws) -> Any:
        arguments = market, dates.times, compiled(normal_shocks)(draws.points, dates.words), draws.weights
        scenario = compiled(analysis.generate, product.jumps)(*arguments)
        results, total = [], None
        for task, schedule in zip(tasks, prepared, strict=True):
            *own, by_paths = as_numpy(compiled(analysis.sweep, task.product, loop)(schedule, scenario, task.fund))
            results.append(own)
            total = by_paths if total is None else add(total, by_paths)
        after = analysis.after_block and as_numpy(compiled(analysis.after_block, product.jumps)(*arguments, total))
        return results, after

    results, by_market = over_blocks(block)
    shared: list[tuple[str, Any]] = [(MARKET, by_market)]
    if analysis.after_task:
        for task, arguments, (_, total) in zip(tasks, inputs, results, strict=True):
            shared.append((task.sex, as_numpy(compiled(analysis.after_task, *flags)(*arguments, total))))
    return [figures for figures, _ in results], shared


@functools.cache
def compiled(function: Callable[..., Any], *fixed: Any) -> Program:
    """The program of a function with its leading arguments fixed."""

    def label(value: Any) -> str:
        if isinstance(value, Product):
            return f"{label(value.contract.step)} {value[1:]}"
        return f"{value.__module__}.{getattr(value, '__qualname__', '')}" if callable(value) else repr(value)

    # A name says nothing about the code of a user's contract, so its programs are never stored.
    own = any(isinstance(value, Product) and value.contract not in BUILT_IN.values() for value in fixed)
    name = None if own else " ".join(map(label, (function, *fixed)))
    return Program(name, lambda *arguments: function(*fixed, *arguments))


def normal_shocks(points: Array, words: Array) -> Array:
    """One block of shocks, as `evolve` takes them."""
    return reorder(sobol.shocks(points, words))


def weighted(paths: Paths, weights: Array) -> Paths:
    """The paths with their weights in the deflator, so that a sum over a replicate's paths is a mean."""
    return paths._replace(deflator=paths.deflator * weights[None])


def generate(jumps: bool, assumptions: Assumptions, times: Array, shocks: Array, weights: Array) -> Paths:
    """One block of weighted paths."""
    table = by_replicate(tabulate_steps(assumptions, times), sobol.REPLICATES)
    return weighted(evolve(table, shocks, jumps), weights)


def own_fund(product: Product, funds: Array, fund: Array, axis: int = 1) -> Array:
    """The funds that a task can hold."""
    return funds if product.spread else jax.lax.dynamic_index_in_dim(funds, fund, axis)


def replicate_sums(lanes: Array) -> Array:
    """From paths, on the last axis, to replicates, in float64."""
    lanes = cast(lanes)
    if lanes.ndim > 1:
        return lanes.reshape(*lanes.shape[:-1], -1, sobol.REPLICATES).sum(-2)
    return jnp.ones(len(lanes) // sobol.REPLICATES) @ lanes.reshape(-1, sobol.REPLICATES)  # XLA vectorises this sum.


def value_figures(flows: PathFlows) -> list[Array]:
    """The fields of `Valuation` by replicate. `value` lacks the account."""
    cost = replicate_sums(flows.guarantee_cost)
    income, manager = (jnp.zeros_like(cost) if fees is None else replicate_sums(fees) for fees in flows[1:])
    return [cost - income - manager, cost, income, cost - income]


def for_each_policy(
    loop: Loop, width: int, schedule: Schedule, body: Callable[[Array, Any], tuple[Any, Any]], results: Any, sums: Any
) -> tuple[Any, Any]:
    """Apply `body(place, sums)` to the filled places of a task. It gives that row of the `results`, and the new sums.

    `width` places run side by side, each with sums of its own. An empty one among them has no steps, so it adds 0.
    """
    steps = schedule.policies.steps
    filled, width = jnp.sum(steps > 0, dtype=jnp.int32), min(width, len(steps))

    def group(number: Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        if width == 1:
            rows, sums = body(number, carry[1])
        else:
            rows, sums = jax.vmap(body)(number * width + jnp.arange(width, dtype=number.dtype), carry[1])
        return put(carry[0], number * width, rows), sums

    if width == 1:
        return loop(group, (results, sums), filled, len(steps))
    apart = jax.tree.map(lambda leaf: jnp.zeros((width, *leaf.shape), leaf.dtype), sums)
    results, apart = loop(group, (results, apart), -(-filled // width), len(steps) // width)
    return results, add(sums, jax.tree.map(lambda leaf: leaf.sum(0), apart))


def _sweep(product: Product, loop: Loop, schedule: Schedule, paths: Paths, fund: Array) -> tuple[Array, None, None]:
    schedule, paths = cast((schedule, paths._replace(funds=own_fund(product, paths.funds, fund))), product.precision)

    def one(place: Array, _: None) -> tuple[Array, None]:
        return jnp.stack(value_figures(project(product, take(schedule, place), paths, loop))), None

    blank = jnp.zeros((len(schedule.policies.steps), 4, sobol.REPLICATES))
    return *for_each_policy(loop, product.width, schedule, one, blank, None), None


VALUES = Analysis(make_schedule, generate, _sweep)

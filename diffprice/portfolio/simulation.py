"""Running an analysis over a book's jobs: on all cores, or inside the caller's `jit`, `grad` or `vmap`."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from diffprice.errors import InputError
from diffprice.guarantees.contracts import COLUMNS, Contract
from diffprice.guarantees.schedule import ENGINE_COLUMNS, Policies, Product
from diffprice.models.assumptions import Assumptions, all_funds
from diffprice.numerics import sobol
from diffprice.numerics.derivatives import with_one_derivative, without_derivative
from diffprice.numerics.devices import cores, on_accelerator
from diffprice.numerics.loops import fast_loop, map_rows, reversible_loop
from diffprice.numerics.precision import Precision
from diffprice.numerics.programs import placed_on
from diffprice.numerics.trees import add, as_numpy, is_traced, sum_by_key
from diffprice.portfolio.analysis import Analysis, Assignment, Dates, run_job
from diffprice.portfolio.book import SPREAD, Book
from diffprice.portfolio.execution import Progress
from diffprice.portfolio.jobs import Job, jobs_of
from diffprice.portfolio.twins import simulated_columns, twins

Method = Literal["auto", "simulation"]
PATHS = 4096
_WIDEST = 128


@dataclass(frozen=True)
class Sampling:
    """How a book is simulated, and in what precision each policy is valued."""

    paths: int = PATHS
    seed: int = 0
    method: Method = "auto"
    precision: Precision = "float64"

    def __post_init__(self) -> None:
        if self.method not in ("auto", "simulation"):
            raise InputError(f"method is {self.method!r}. Use 'auto' or 'simulation'.")
        if self.precision not in ("float64", "float32"):
            raise InputError(f"precision is {self.precision!r}. Use 'float64' or 'float32'.")
        object.__setattr__(self, "paths", sobol.whole_paths(self.paths, self.seed))

    def simulates_all(self, assumptions: Assumptions) -> bool:
        """Whether even a `premium` or `rollup` policy in one fund is simulated."""
        return self.method == "simulation" or bool(assumptions.lapse and assumptions.lapse.moneyness)

    def simulated(self, book: Book, assumptions: Assumptions) -> NDArray[np.bool_]:
        """Which policies are."""
        return book._roster.needs_paths | self.simulates_all(assumptions)


class Estimates(NamedTuple):
    """What a simulation adds to the closed form."""

    means: Any  # [figure, policy]
    errors: Any  # [figure, policy]
    totals: Any  # [figure, replicate]
    shared: dict[str, Any]
    liability: Any = None  # [policy, replicate], if it was asked for


def simulate(
    analysis: Analysis,
    book: Book,
    assumptions: Assumptions,
    sampling: Sampling,
    progress: Progress | None = None,
    keep: bool = False,
) -> Estimates | None:
    """The estimates on `stripped` assumptions, or None if no policy needs them."""
    jobs = jobs_of(book._roster, sampling.simulates_all(assumptions))
    if not jobs:
        return None
    assumptions = jax.device_put(assumptions)  # Inside the caller's `jit`, this traces even constants.
    source = Source(book, assumptions, sampling)
    if is_traced(book, assumptions):
        return _traced(analysis, source, jobs)
    return _on_cores(analysis, source, jobs, progress, keep)


class Source:
    """Makes the inputs of jobs."""

    def __init__(self, book: Book, assumptions: Assumptions, sampling: Sampling) -> None:
        self.assumptions, self.sampling, self.size = assumptions, sampling, len(book)
        self._roster, self._columns, terms = book._roster, simulated_columns(book), twins(book)
        self._twin = terms.guarantee_base, terms.rollup_rate, self._columns["maturity_benefit"]
        names = list(all_funds(assumptions))
        self._places, self.factors = np.array([names.index(name) for name in self._roster.funds]), len(names) + 2

    def product(self, job: Job, fund: int) -> Product:
        """That of a job's tasks in one fund."""
        lapse, first = self.assumptions.lapse, job.tasks[0].policies[0]
        controlled = self.sampling.method == "auto" and bool(self._roster.has_twin[first])
        dynamic = (lapse.moneyness, lapse.stepped) if lapse and lapse.moneyness else ((), False)
        # A GPU needs more lanes than one policy's paths. Longer schedules take more memory, so fewer run abreast.
        width = max(_WIDEST * sobol.STAGE // len(job.times), 1) if on_accelerator() else 1
        return Product(job.contract, *dynamic, fund == SPREAD, controlled, self.sampling.precision, width)

    def policies(self, contract: Contract, places: np.ndarray, steps: np.ndarray) -> Policies:
        """The policies at these places in the book."""
        columns = {name: self._columns[name][places] for name in (*ENGINE_COLUMNS, *COLUMNS, *contract.columns)}
        shares: Any = np.zeros((*places.shape, self.factors - 2))
        shares[..., self._places] = 1.0 if self._roster.shares is None else self._roster.shares[places]
        twin: Any = tuple(column[places] for column in self._twin)
        return Policies(columns, twin, jnp.asarray(steps) if is_traced(columns) else steps, shares)  # type: ignore[arg-type]

    def fund(self, fund: int) -> np.int32:
        """From a fund's place in the book to its place in the assumptions."""
        return np.int32(self._places[max(fund, 0)])

    def dates(self, job: Job) -> Dates:
        """A job's."""
        words = sobol.scrambles(self.sampling.seed, job.stream, len(job.times), self.factors)
        return Dates(job.times, job.anniversary, words)

    def draws(self, job: Job) -> list[sobol.Draws]:
        """A job's blocks."""
        return sobol.draws(self.sampling.paths, len(job.times), self.factors)


def _on_cores(analysis: Analysis, source: Source, jobs: list[Job], progress: Progress | None, keep: bool) -> Estimates:
    """Jobs differ in shape, so they cannot be shards of one array. Each goes whole to a device, in turn."""
    devices, assumptions = jax.local_devices(), source.assumptions
    if len(devices) > 1:
        assumptions = as_numpy(assumptions)  # So that they belong to no device.

    def run(number: int, job: Job) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
        tasks = [
            Assignment(source.product(job, fund), sex, source.policies(job.contract, places, steps), source.fund(fund))
            for sex, fund, places, steps in job.tasks
        ]

        def over_blocks(block: Callable[[sobol.Draws], Any]) -> Any:
            return functools.reduce(add, map(block, source.draws(job)))

        with placed_on(devices[number % len(devices)]):
            figures, shared = run_job(analysis, assumptions, tasks, source.dates(job), fast_loop, over_blocks)
        filled = np.concatenate([task.steps for task in job.tasks]) > 0
        places = np.concatenate([task.policies for task in job.tasks])[filled]
        return places, np.concatenate(figures)[filled], sum_by_key(shared)

    pool, estimates = ThreadPoolExecutor(max(cores(), len(devices))), None
    try:
        # The sums follow the order of the jobs, whichever core finished first.
        for done, (places, figures, shared) in enumerate(pool.map(run, range(len(jobs)), jobs), 1):
            if estimates is None:
                means, errors = np.zeros((2, figures.shape[1], source.size))
                estimates = Estimates(means, errors, 0.0, {}, np.zeros((source.size * keep, sobol.REPLICATES)))
            if keep:
                estimates.liability[places] = figures[:, 3]
            estimates.means[:, places], estimates.errors[:, places] = (
                figures.mean(-1).T,
                sobol.standard_error(figures).T,
            )
            shared = sum_by_key([*estimates.shared.items(), *shared.items()])
            estimates = estimates._replace(totals=estimates.totals + figures.sum(0), shared=shared)
            if progress:
                progress(done / len(jobs))
    finally:
        pool.shutdown(cancel_futures=True)
    assert estimates is not None
    return estimates


def _traced(analysis: Analysis, source: Source, jobs: list[Job]) -> Estimates:
    """Tasks that share a program share a loop, and each makes its own paths."""
    groups: dict[Any, list[tuple[Job, Any]]] = {}
    for job in jobs:
        for task in job.tasks:
            groups.setdefault((source.product(job, task.fund), task.sex, (len(job.times), len(task.steps))), []).append(
                (job, task)
            )

    places, figures, shared = [], [], []
    for (product, sex, _), members in groups.items():
        rows = [(task.policies, task.steps, source.fund(task.fund), source.dates(job)) for job, task in members]
        chosen, steps, funds, dates = jax.tree.map(lambda *parts: np.stack(parts), *rows)
        draws = jax.tree.map(lambda *parts: np.stack(parts), *source.draws(members[0][0]))
        inputs = _guard(analysis, product, source.assumptions, source.policies(product.contract, chosen, steps))
        by_task, sums = _run_group(analysis, product, sex, *inputs, funds, dates, draws)
        places.append(chosen[steps > 0])
        figures.append(by_task[np.nonzero(steps)])
        shared += sums.items()

    everyone, order = jnp.concatenate(figures), np.concatenate(places)
    blank = jnp.zeros((everyone.shape[1], source.size))
    errors = sobol.standard_error(jax.lax.stop_gradient(everyone))
    means, errors = (blank.at[:, order].set(part.T) for part in (everyone.mean(-1), errors))
    return Estimates(means, errors, everyone.sum(0), sum_by_key(shared))


def _is_reversible(analysis: Analysis) -> bool:
    """Whether it may be differentiated. One that pulls back through its schedule holds derivatives already."""
    return analysis.after_task is None


def _guard(
    analysis: Analysis, product: Product, assumptions: Assumptions, policies: Policies
) -> tuple[Assumptions, Policies]:
    """Refuse the derivatives that would come out wrong."""
    message = "A second derivative of a simulated policy would miss its kinks. Use greeks for gamma, or bump the input."
    guard = with_one_derivative if _is_reversible(analysis) else without_derivative
    assumptions, columns, twin = guard((assumptions, policies.columns, policies.twin), message)
    if product.jumps:
        message = "These flows can jump, so a derivative by a policy's column would be wrong. Use greeks, or bump it."
        columns = without_derivative(columns, message)
    return assumptions, policies._replace(columns=columns, twin=twin)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _run_group(
    analysis: Analysis,
    product: Product,
    sex: Any,
    assumptions: Assumptions,
    policies: Policies,
    funds: Any,
    dates: Dates,
    draws: Any,
) -> tuple[jax.Array, dict[str, Any]]:
    def total(tree: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf.sum(0), tree)

    def run(row: tuple[Policies, Any, Dates]) -> Any:
        task, loop = Assignment(product, sex, *row[:2]), reversible_loop if _is_reversible(analysis) else fast_loop
        figures, shared = run_job(
            analysis, assumptions, [task], row[2], loop, lambda block: total(map_rows(block, draws))
        )
        return figures[0], dict(shared)

    figures, shared = map_rows(run, (policies, funds, dates))
    return figures, total(shared)

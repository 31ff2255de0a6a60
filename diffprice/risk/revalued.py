"""One book's net liability in several states of the world, on the same draws."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from diffprice.errors import holding_warnings
from diffprice.models.assumptions import Assumptions
from diffprice.numerics.sobol import REPLICATES
from diffprice.portfolio.book import Book
from diffprice.portfolio.checks import checked, require_finite
from diffprice.portfolio.figures import exact_values
from diffprice.portfolio.progress import Progress
from diffprice.portfolio.simulation.analysis import VALUES
from diffprice.portfolio.simulation.cases import Case
from diffprice.portfolio.simulation.execution import Outcome, over_jobs
from diffprice.portfolio.simulation.jobs import jobs_of
from diffprice.portfolio.simulation.sampling import Sampling


@dataclasses.dataclass(frozen=True)
class World:
    """The book's policies in one state. Each one's liability there is `share` of its own, less its `release`."""

    book: Book
    assumptions: Assumptions
    share: float = 1.0
    release: np.ndarray | float = 0.0
    adverse_only: bool = False  # Whether only the policies whose liability rises count.


class _Exact(NamedTuple):
    """The closed form's part of a change."""

    total: float
    simulated: np.ndarray | None  # By policy, where that of the simulated ones is not in the total yet.


def changes_in(worlds: Sequence[World], sampling: Sampling, progress: Progress | None) -> np.ndarray:
    """A row for the net liability in the first world, then one for its change in each other one.

    A row holds the figure, and then how far each replicate is from it.
    """
    book, simulated = worlds[0].book, sampling.simulated(worlds[0].book, worlds[0].assumptions)
    with holding_warnings():  # The caller has checked the first, and the others would repeat its warnings.
        bare = [checked(world.book, world.assumptions) for world in worlds]
    today, exact = np.zeros(len(book)), list[_Exact]()
    for done, (world, assumptions) in enumerate(zip(worlds, bare, strict=True), 1):
        now = world.share * np.asarray(exact_values(world.book, assumptions, sampling).net_liability) - world.release
        require_finite(book, now)
        change, today = now - today, now if done == 1 else today
        counts = (change > 0) & ~simulated if world.adverse_only else True
        exact.append(_Exact(float(np.sum(change, where=counts)), change if world.adverse_only else None))
        if progress and not simulated.any():
            progress(done / len(worlds))

    def summarise(outcomes: list[Outcome]) -> np.ndarray:
        places, before, rows = outcomes[0].places, np.zeros(()), list[np.ndarray]()
        for world, own, outcome in zip(worlds, exact, outcomes, strict=True):
            now = outcome.figures["net_liability"]
            if not np.isfinite(now).all():
                require_finite(book.select(places), now.sum(1))
            change, before = world.share * now - before, before if rows else now
            if own.simulated is not None:
                change = _rises(change + own.simulated[places, None], sampling)
            rows.append(change.sum(0))
        return np.array(rows)

    added, cases = np.zeros((len(worlds), REPLICATES)), list[Case]()
    if jobs := jobs_of(book, bare[0], sampling):
        for world, assumptions in zip(worlds, bare, strict=True):
            cases.append(Case(world.book, assumptions, next((own for own in cases if own.book is world.book), None)))
        added = sum(over_jobs(VALUES, cases, jobs, sampling, summarise, progress), added)
    return np.c_[[own.total for own in exact] + added.mean(1), added - added.mean(1, keepdims=True)]


def _rises(changes: np.ndarray, sampling: Sampling) -> np.ndarray:
    """By policy and replicate, the changes of those whose liability rises.

    On the few paths of an allocation, noise would pass for a rise in many policies, and bias the sum upwards. The
    jackknife takes that out.
    """
    mean = changes.mean(1, keepdims=True)
    if sampling.allocation is None:
        return changes * (mean > 0)
    return REPLICATES * np.maximum(mean, 0.0) - np.maximum(REPLICATES * mean - changes, 0.0)

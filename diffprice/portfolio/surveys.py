"""What the search for an allocation needs to know about a book. Each figure adds up over the parts of a book."""

import dataclasses
from typing import NamedTuple

import numpy as np

from diffprice.models.assumptions import Assumptions
from diffprice.numerics.sobol import REPLICATES
from diffprice.portfolio.book import Book
from diffprice.portfolio.checks import checked, require_finite
from diffprice.portfolio.figures import exact_values
from diffprice.portfolio.simulation.analysis import VALUES
from diffprice.portfolio.simulation.cases import Case
from diffprice.portfolio.simulation.execution import Outcome, over_jobs
from diffprice.portfolio.simulation.jobs import jobs_of
from diffprice.portfolio.simulation.sampling import Sampling
from diffprice.portfolio.simulation.slices import GRADES, grades_of, lots_of, pinned, sizes_of

Survey = dict[str, np.ndarray]
_DAYS = 367
_RUN = 32  # Runs of this many days show most of how their errors cancel, and are still many enough to measure it.


class Pilot(NamedTuple):
    """A trial on paths of its own. Below the grade `certain`, a policy takes part with a chance that falls with it."""

    sampling: Sampling
    certain: int
    largest: int  # Larger policies count as of this grade.


def survey(book: Book, assumptions: Assumptions, sampling: Sampling, pilot: Pilot | None) -> Survey:
    """The `census`, or else a pilot's findings."""
    bare = checked(book, assumptions)
    return census(book, bare, sampling) if pilot is None else _run(book, bare, pilot)


def census(book: Book, assumptions: Assumptions, sampling: Sampling) -> Survey:
    """The simulated `policies` and their `steps` by grade, and the policies `by day` of their anniversary."""
    roster, simulated = book._roster, sampling.simulated(book, assumptions)
    (keys, years), grades = roster.anniversaries.cycles(), grades_of(sizes_of(book))[simulated] - GRADES[0]
    steps = years * roster.dates_a_year(assumptions.steps_per_year)
    return {
        "policies": np.bincount(grades, minlength=len(GRADES)).astype(float),
        "steps": np.bincount(grades, steps[simulated], len(GRADES)).astype(float),
        "by day": np.bincount(roster.anniversaries.day_of_year(keys[simulated]), minlength=_DAYS).astype(float),
    }


def chances_of(grades: np.ndarray, certain: int) -> np.ndarray:
    """Those of taking part in a pilot."""
    return 2 ** (np.minimum(grades - certain, 0) / 4)


def _run(book: Book, assumptions: Assumptions, pilot: Pilot) -> Survey:
    """The book's `cost`, its policies' own `variances` by grade, and its `noise` by run of days and replicate.

    The noise is that of the weighted sample, and `diagonal` is its variance if no two policies shared a path.
    """
    sampling, grades = pilot.sampling, grades_of(sizes_of(book))
    assert sampling.allocation is not None
    chances = chances_of(grades, pilot.certain)
    chosen = np.flatnonzero((lots_of(book._roster) >> np.uint64(32)) < chances * 2**32)
    grades, chances, sample = grades[chosen], chances[chosen], book.select(chosen)
    sample = pinned(sample, 2 ** ((np.minimum(grades, pilot.largest) - 0.5) / 4))
    sample = dataclasses.replace(sample, count=np.asarray(sample.count) / chances)

    costs = np.array(exact_values(sample, assumptions, sampling).guarantee_cost)
    variances, noise = np.zeros(len(sample)), np.zeros((_DAYS // _RUN + 1, REPLICATES))
    if jobs := jobs_of(sample, assumptions, sampling):
        outcomes: list[Outcome] = list(
            over_jobs(VALUES, [Case(sample, assumptions)], jobs, sampling, lambda own: own[0])
        )
        for job, (places, figures, _) in zip(jobs, outcomes, strict=True):
            costs[places] += figures["guarantee_cost"].mean(1)
            variances[places] = figures["net_liability"].var(1, ddof=1) / REPLICATES
            noise[sampling.allocation.rank(job.stream) // _RUN] += figures["net_liability"].sum(0)
    require_finite(sample, (costs, variances))
    by_grade = np.bincount(grades - GRADES[0], variances * chances, len(GRADES)).astype(float)
    return {"cost": costs.sum(), "variances": by_grade, "diagonal": variances.sum(), "noise": noise}

"""The order in which policies are simulated.

A *task* holds a few policies of one sex and fund. A *job* holds tasks with one contract on the same dates, which
share their paths. Each day of the year has its own stream of paths, so their errors offset in a book's total.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffprice.guarantees.contracts import Contract
from diffprice.models.assumptions import Sex
from diffprice.numerics.sobol import STAGE
from diffprice.portfolio.anniversaries import steps_past
from diffprice.portfolio.book import Roster

_TASK_SIZES = (8, 64, 256)  # Each call of a program has a fixed cost, and so has each empty place in it.
_JOB_SIZE = 1024


class Task(NamedTuple):
    """Empty places repeat the first policy, with no steps."""

    sex: Sex
    fund: int
    policies: NDArray[np.intp]
    steps: NDArray[np.int32]


class Job(NamedTuple):
    """The dates run on past the longest policy, to a length that many jobs share."""

    contract: Contract
    stream: int
    times: NDArray[np.float64]
    anniversary: NDArray[np.float64]
    tasks: list[Task]


def jobs_of(roster: Roster, everything: bool) -> list[Job]:
    """The jobs for the policies that have no closed form, or for all."""
    if everything not in roster.jobs:
        roster.jobs[everything] = _plan(roster, np.flatnonzero(roster.needs_paths | everything))
    return roster.jobs[everything]


def _plan(roster: Roster, chosen: NDArray[np.intp]) -> list[Job]:
    if not len(chosen):
        return []
    contracts = list(roster.contracts.values())
    rule = np.array([contracts.index(contract) for contract in contracts])[roster.guarantee]
    frequency = np.ones(len(rule), int) if roster.steps_a_year is None else roster.steps_a_year.astype(int)
    keys, years = roster.anniversaries.cycles()
    group = 2 * roster.fund + roster.is_male
    chosen = chosen[np.lexsort([column[chosen] for column in (group, keys, frequency, rule)])]

    jobs = []
    for alike in _runs(chosen, rule, frequency):
        contract, per_year, length = contracts[rule[alike[0]]], int(frequency[alike[0]]), STAGE
        while length < years[alike].max() * per_year:
            length *= 2
        usual = len(alike) / len(_runs(alike, keys, group))
        size = next((size for size in _TASK_SIZES if usual <= size), _TASK_SIZES[-1])
        for cycle in _runs(alike, keys):
            times = roster.anniversaries.times(keys[cycle[:1]], int(years[cycle].max()), per_year)[0]
            past = int(steps_past(times, per_year))
            stream = int(roster.anniversaries.day_of_year(keys[cycle[0]]))
            tasks = [
                _task(roster, part, years[part] * per_year - past, size)
                for run in _runs(cycle, group)
                for part in np.split(run, range(size, len(run), size))
            ]
            # The spare steps are short, so that extreme assumptions cannot overflow in years that nobody reaches.
            times = np.append(times[past:], times[-1] + 1e-3 * np.arange(1, length + 1))[:length]
            anniversary = ((np.arange(length) + past + 1) % per_year == 0).astype(float)
            for first in range(0, len(tasks), _JOB_SIZE // size):
                jobs.append(Job(contract, stream, times, anniversary, tasks[first : first + _JOB_SIZE // size]))
    return jobs


def _runs(places: NDArray[np.intp], *columns: np.ndarray) -> list[NDArray[np.intp]]:
    """The places, cut wherever one of the columns changes."""
    changes = np.any([np.diff(column[places]) != 0 for column in columns], axis=0)
    return np.split(places, np.flatnonzero(changes) + 1)


def _task(roster: Roster, policies: NDArray[np.intp], steps: np.ndarray, size: int) -> Task:
    places, counts = np.full(size, policies[0]), np.zeros(size, np.int32)
    places[: len(policies)], counts[: len(policies)] = policies, steps
    return Task("M" if roster.is_male[policies[0]] else "F", int(roster.fund[policies[0]]), places, counts)

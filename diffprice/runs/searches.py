"""The search for an allocation of paths, over a book in partitions.

Its findings are kept beside the partitions. A resumed run replays the search from them, and so comes to the same
allocation without valuing anything twice.
"""

import dataclasses
import functools
from typing import Any

import numpy as np
import polars as pl

from diffprice.models.assumptions import Assumptions
from diffprice.portfolio.book import Book
from diffprice.portfolio.progress import Progress
from diffprice.portfolio.simulation.sampling import Sampling
from diffprice.portfolio.surveys import Pilot, Survey, survey
from diffprice.portfolio.tolerance import Accuracy, search
from diffprice.runs.passes import Collected, Passes
from diffprice.runs.tasks import Sums, Task
from diffprice.runs.totals import accuracy_of


def to_tolerance(task: Task, passes: Passes) -> Collected:
    """The task's results under the first allocation that meets its tolerance."""
    own = _Search(task, passes)
    collected = search(task.sampling, own.look, own.attempt)[1]
    assert collected is not None  # Only attempts that missed are replayed.
    return collected


class _Search:
    def __init__(self, task: Task, passes: Passes) -> None:
        self._task, self._passes, self._checkpoints = task, passes, passes.checkpoints
        kept = self._checkpoints.kept_search() if self._checkpoints else None
        # The kept partitions are those of the `allocation`.
        self._findings: dict[str, Any] = kept or {"surveys": {}, "misses": {}, "allocation": None}

    def look(self, pilot: Pilot | None) -> Survey:
        surveys, key = self._findings["surveys"], repr(pilot)
        if key not in surveys:
            task = dataclasses.replace(self._task, evaluation=functools.partial(_survey, pilot), with_results=False)
            surveys[key] = {name: np.asarray(sums).tolist() for name, sums in self._passes.sums(task).items()}
        return {name: np.array(sums) for name, sums in surveys[key].items()}

    def attempt(self, sampling: Sampling) -> tuple[Collected | None, Accuracy]:
        misses, key = self._findings["misses"], repr(sampling.allocation)
        if key in misses:
            return None, Accuracy(**misses[key])
        if self._checkpoints and self._findings["allocation"] != key:
            self._findings["allocation"] = key
            self._checkpoints.begin_attempt(self._findings)
        collected = self._passes.results(dataclasses.replace(self._task, sampling=sampling))
        accuracy = accuracy_of(collected.ledger.sums)
        misses[key] = accuracy._asdict()  # It is stored only if another attempt follows.
        return collected, accuracy


def _survey(
    pilot: Pilot | None, book: Book, assumptions: Assumptions, sampling: Sampling, progress: Progress | None
) -> tuple[Sums, pl.DataFrame | None]:
    return survey(book, assumptions, sampling, pilot), None

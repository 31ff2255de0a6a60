"""From a tolerance to an allocation of paths.

The variance of a book's total has two parts. Each policy's own falls with its slices. The rest comes from the paths
that policies share, and falls with the blocks of each stream. A pilot measures both on paths of its own, so that the
choice cannot lean towards any outcome. The cheapest allocation that should meet the tolerance, with room to spare, is
then run.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from diffprice.errors import InputError, holding_warnings
from diffprice.guarantees.results import BookValuation
from diffprice.models.assumptions import Assumptions
from diffprice.numerics import sobol
from diffprice.numerics.trees import is_traced
from diffprice.portfolio.book import Book
from diffprice.portfolio.checks import checked
from diffprice.portfolio.figures import value_with
from diffprice.portfolio.progress import Progress
from diffprice.portfolio.simulation.sampling import Allocation, Sampling
from diffprice.portfolio.simulation.slices import GRADES, MOST_SLICES, SLICES_IN_BLOCK, lengths_of
from diffprice.portfolio.surveys import Pilot, Survey, chances_of, survey

Result = TypeVar("Result")
Valuation = TypeVar("Valuation", bound=BookValuation)

_AIM = 0.7  # Of the tolerance. An error from 16 replicates is above its true value over 0.7 once in a hundred times.
_PILOT_STEPS = 1e6  # Of a slice each.
_BLOCK_STEP = 120  # What one step of a block's paths costs, in steps of a slice.
_RATE_UP, _RATE_DOWN = 1.1, 1.5  # Variance goes as paths to minus this power, cautiously on either side of a pilot's.
_FARTHEST = 64  # How many times a pilot's slices may be extrapolated to.
_PILOT_SEEDS = 2**64  # Far from those that anybody types.
_GRADES = np.array(GRADES)
_BLOCKS = 1 << np.arange((MOST_SLICES // SLICES_IN_BLOCK).bit_length())


class Accuracy(NamedTuple):
    """What a run reached."""

    guarantee_cost: float
    standard_error: float  # That of the net liability.


def to_tolerance(
    function: Callable[[Book, Assumptions, Sampling, Progress | None], Valuation],
    book: Book,
    assumptions: Assumptions,
    sampling: Sampling,
    progress: Progress | None = None,
) -> Valuation:
    """The function's result, on an allocation that meets the sampling's tolerance if it has one."""
    return (
        _in_memory(function, book, assumptions, sampling, progress)[1]
        if sampling.is_open
        else function(book, assumptions, sampling, progress)
    )


def settled(book: Book, assumptions: Assumptions, sampling: Sampling) -> Sampling:
    """The sampling with the allocation that `value` would use, if it has a tolerance."""
    if not sampling.is_open:
        return sampling
    with holding_warnings():  # The caller's own checks give them.
        return _in_memory(value_with, book, assumptions, sampling, None)[0]


def _in_memory(
    function: Callable[..., Valuation],
    book: Book,
    assumptions: Assumptions,
    sampling: Sampling,
    progress: Progress | None,
) -> tuple[Sampling, Valuation]:
    bare = dataclasses.replace(checked(book, assumptions), valuation_date=assumptions.valuation_date)
    if is_traced(book, bare) and sampling.simulated(book, bare).any():
        raise InputError("A tolerance needs plain numbers to choose the paths. Under jit, grad or vmap, give paths.")

    def attempt(own: Sampling) -> tuple[Valuation, Accuracy]:
        result = function(book, assumptions, own, progress)
        error = float(result.total_standard_errors["net_liability"])
        return result, Accuracy(float(np.asarray(result.guarantee_cost).sum()), error)

    with holding_warnings():  # `checked` has given them.
        if is_traced(book, bare):
            return (plain := dataclasses.replace(sampling, tolerance=None)), function(
                book, assumptions, plain, progress
            )
        return search(sampling, functools.partial(survey, book, bare, sampling), attempt)


def search(
    sampling: Sampling, look: Callable[[Pilot | None], Survey], attempt: Callable[[Sampling], tuple[Result, Accuracy]]
) -> tuple[Sampling, Result]:
    """The first attempt that meets the tolerance, which is nearly always the first of all.

    `look` gives the whole book's `survey`, however the book is stored.
    """
    tolerance = sampling.tolerance
    assert tolerance is not None
    census = look(None)
    if not census["policies"].any():
        sampling = dataclasses.replace(sampling, allocation=Allocation(GRADES[-1], 1))
        return sampling, attempt(sampling)[0]

    pilot = _first_pilot(census, sampling)
    while True:
        forecast = _Forecast(census, pilot, look(pilot))
        variance = (_AIM * tolerance * forecast.cost) ** 2
        allocation = forecast.cheapest(variance, tolerance)
        assert pilot.sampling.allocation is not None
        if forecast.work(allocation) <= _FARTHEST * max(forecast.work(pilot.sampling.allocation), _PILOT_STEPS):
            break
        pilot = _larger(pilot)

    while True:
        sampling = dataclasses.replace(sampling, allocation=allocation)
        result, (cost, error) = attempt(sampling)
        if error <= tolerance * abs(cost) or error <= forecast.rounding:
            return sampling, result
        allocation = forecast.beyond(allocation, (_AIM * tolerance * cost / error) ** 2, tolerance)


def _first_pilot(census: Survey, sampling: Sampling) -> Pilot:
    """The most that `_PILOT_STEPS` pay for, with at most a block for each policy."""
    present = _GRADES[census["steps"] > 0]
    grades, steps = range(present[0] - 16, present[-1] + 1), census["steps"]
    certain = next((own for own in grades if steps @ chances_of(_GRADES, own) <= _PILOT_STEPS), grades[-1])

    def work(grade: int) -> float:
        return steps @ (chances_of(_GRADES, certain) * np.minimum(lengths_of(_GRADES, grade), SLICES_IN_BLOCK))

    grade = next((own for own in grades if work(own) <= 2 * _PILOT_STEPS), grades[-1])
    days = sum(1 << day for day in np.flatnonzero(census["by day"]).tolist())
    trial = dataclasses.replace(sampling, seed=sampling.seed + _PILOT_SEEDS, allocation=Allocation(grade, 1, days))
    return Pilot(trial, certain, grade + 4 * (SLICES_IN_BLOCK.bit_length() - 1))


def _larger(pilot: Pilot) -> Pilot:
    """With 16 times the paths."""
    assert pilot.sampling.allocation is not None
    grade, blocks, days = pilot.sampling.allocation
    allocation = Allocation(grade - 16, min(16 * blocks, int(_BLOCKS[-1])), days)
    return Pilot(dataclasses.replace(pilot.sampling, allocation=allocation), pilot.certain - 16, pilot.largest)


class _Forecast:
    """The variance and the work of any allocation, from a pilot's findings."""

    def __init__(self, census: Survey, pilot: Pilot, found: Survey) -> None:
        assert pilot.sampling.allocation is not None
        present, self._days = census["policies"] > 0, np.count_nonzero(census["by day"])
        self._grades, self._policies, self._steps = (
            _GRADES[present],
            census["policies"][present],
            census["steps"][present],
        )
        self._own, (grade, self._blocks, self._day_bits) = found["variances"][present], pilot.sampling.allocation
        self._lengths = lengths_of(np.minimum(self._grades, pilot.largest), grade)
        self._shared = max(np.sum(sobol.standard_error(found["noise"]) ** 2) - found["diagonal"], 0.0)
        self.cost = abs(float(found["cost"]))
        self.rounding = 1e-13 * self._policies @ 2 ** (self._grades / 4)  # An error this small is no sampling error.

    def variance(self, allocation: Allocation) -> float:
        """That of the book's net liability."""
        own = self._own @ _shrunk(lengths_of(self._grades, allocation.grade) / self._lengths)
        return own + self._shared * _shrunk(allocation.blocks / self._blocks)

    def work(self, allocation: Allocation) -> float:
        """In steps of a slice. A block is drawn if a policy needs it, and about twice as far as the average one."""
        lengths = lengths_of(self._grades, allocation.grade)
        needed = np.ceil(lengths / SLICES_IN_BLOCK)
        blocks = max(min(float(allocation.blocks * self._days), float(self._policies @ needed)), float(needed.max()))
        return self._steps @ lengths + blocks * _BLOCK_STEP * 2 * self._steps.sum() / self._policies.sum()

    def cheapest(self, variance: float, tolerance: float, least: Allocation | None = None) -> Allocation:
        """Of those with at most this variance, and with more paths than the `least`."""
        finest = int(self._grades[0]) - 4 * (MOST_SLICES.bit_length() - 1)
        grades = range(least.grade - 4 if least else int(self._grades[-1]), finest - 1, -1)
        own = np.array([self.variance(Allocation(grade, self._blocks)) - self._shared for grade in grades])
        found = [
            Allocation(grades[int(np.argmax(suffices))], blocks, self._day_bits)
            for blocks in _BLOCKS[min(2 * least.blocks if least else 1, _BLOCKS[-1]) <= _BLOCKS].tolist()
            if (
                suffices := own + self._shared * _shrunk(blocks / self._blocks) <= max(variance, self.rounding**2)
            ).any()
        ]
        if found:
            return min(found, key=self.work)
        best = self.variance(Allocation(finest, int(_BLOCKS[-1]))) ** 0.5 / _AIM
        limit = (
            f"Give one above about {2 * best / self.cost:.0e}"
            if self.cost
            else "No guarantee paid anything in a trial, so give paths"
        )
        raise InputError(
            f"A tolerance of {tolerance:g} cannot be met, even with {sobol.MOST_PATHS:,} paths a policy. {limit}."
        )

    def beyond(self, missed: Allocation, share: float, tolerance: float) -> Allocation:
        """One with that share of the variance of an allocation that missed the tolerance."""
        return self.cheapest(share * self.variance(missed), tolerance, missed)


def _shrunk(ratio: np.ndarray | float) -> np.ndarray:
    """The factor on a variance, from that on its paths."""
    return np.power(ratio, np.where(np.greater(ratio, 1), -_RATE_UP, -_RATE_DOWN))

"""The simulation beside Numba ones: the speed of a step, and the time to an error."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import click
import numpy as np
import polars as pl

import diffprice as dp
from experiments.benchmark import numba_glwb, numba_paths, numba_ratchet
from experiments.benchmark.numba_paths import BLOCK, Cycle, Total
from experiments.benchmark.timing import medians, seconds, show_times

_PATHS, _FEW_PATHS = 4096, 1024
_NAMES = {"ratchet": "ratchets", "glwb": "GLWB with yearly step-ups"}


class _Contender:
    """A valuation by seed. It keeps its totals, each from a seed of its own."""

    def __init__(self, value: Callable[[int], Total]) -> None:
        self._value, self.totals = value, list[Total]()

    def time(self) -> float:
        """That of one more run."""
        return seconds(lambda: self.totals.append(self._value(len(self.totals))))

    @property
    def error(self) -> float:
        """That of one run's net liability, over the guarantee cost."""
        return float(np.sqrt(np.mean([(own.standard_error / own.guarantee_cost) ** 2 for own in self.totals])))

    def gap_to(self, rival: "_Contender") -> float:
        """How many standard errors the mean net liabilities are apart. Too many end the benchmark."""
        ours, theirs = (np.mean([total.net_liability for total in own.totals]) for own in (self, rival))
        error = np.hypot(*(own.error / len(own.totals) ** 0.5 for own in (self, rival))) * self.totals[0].guarantee_cost
        if not (gap := abs(ours - theirs) / error) < 4:
            raise click.ClickException(f"The net liability differs from Numba's by {gap:.1f} standard errors.")
        return gap


def compare_steps(guarantee: str, size: int, rounds: int) -> None:
    """Check that the totals agree on the same number of paths, then print the steps a second."""
    book, assumptions, cycles = _prepared(guarantee, size)
    rival = _Contender(functools.partial(numba_paths.total, cycles, _PATHS))
    ours = _Contender(lambda seed: _total(dp.value(book, assumptions, paths=_PATHS, seed=seed)))
    dp.value(book, assumptions, paths=_FEW_PATHS)  # Compiles.
    times = medians({"Numba": rival.time, "dp.value": ours.time}, rounds)

    click.echo(f"\n{size:,} {_NAMES[guarantee]} on {_PATHS:,} paths. A step is one policy on one path for one year.")
    click.echo(f"The net liabilities agree within {ours.gap_to(rival):.1f} standard errors.")
    click.echo(f"{'':12}{'Median':>11}{'Billion steps a second':>25}{'Numba = 1':>12}{'Error, of the cost':>21}")
    steps = sum(cycle.policies.years.sum() for cycle in cycles) * _PATHS
    for (name, time), own in zip(times.items(), (rival, ours), strict=True):
        click.echo(f"  {name:10}{time:9.2f} s{steps / time / 1e9:25.2f}{times['Numba'] / time:12.2f}{own.error:21.1e}")
    shared = numba_paths.total(cycles, BLOCK, 0, shared=True)
    error = shared.standard_error / shared.guarantee_cost * (BLOCK / _PATHS) ** 0.5
    click.echo(f"  On one set of paths for all anniversaries, Numba's error would be {error:.1e}.")


def compare_errors(guarantee: str, size: int, rounds: int, tolerances: Sequence[float]) -> None:
    """Check that the totals agree, then print the times to the same standard error of the net liability."""
    book, assumptions, cycles = _prepared(guarantee, size)
    # Numba's work is the same for each block, so more blocks are no faster by the path.
    rival = _Contender(functools.partial(numba_paths.total, cycles, BLOCK))

    def value(tolerance: float, seed: int) -> Total:
        return _total(dp.value(book, assumptions, tolerance=tolerance, seed=seed))

    ours = {f"{tolerance:.1e}": _Contender(functools.partial(value, tolerance)) for tolerance in tolerances}
    first = next(iter(ours.values())).time()
    times = medians({name: own.time for name, own in ({"Numba": rival} | ours).items()}, rounds)

    click.echo(f"\n{size:,} {_NAMES[guarantee]}, to a standard error of the net liability, as a share of the cost.")
    click.echo(f"Numba, on fresh numbers for each anniversary, reaches {rival.error:.1e} in {times['Numba']:.2f} s.")
    click.echo(
        f"That is one block of {BLOCK} paths, and each further one costs as much. Its time is scaled as 1/error²."
    )
    click.echo(f"Our times include the pilot. The first run, which compiles, took {first:.1f} s.")
    click.echo(
        f"{'Tolerance':>11}{'Error':>10}{'Median':>11}{'Numba, scaled':>16}{'Speed':>8}"
        f"{'Speed, to the tolerance':>26}{'Gap, in errors':>17}"
    )
    for name, own in ours.items():
        same, asked = (times["Numba"] * (rival.error / error) ** 2 for error in (own.error, float(name)))
        click.echo(
            f"{name:>11}{own.error:10.1e}{times[name]:9.2f} s{same:14.1f} s{same / times[name]:8.1f}"
            f"{asked / times[name]:26.1f}{own.gap_to(rival):17.1f}"
        )


def time_greeks(size: int, rounds: int) -> None:
    """What all greeks add to the time of the values."""
    assumptions = dp.example_assumptions()
    book = dp.read_policies(_policies("glwb", size), assumptions.valuation_date)
    timers = {
        f"dp.{call.__name__}": functools.partial(seconds, functools.partial(call, book, assumptions, paths=_FEW_PATHS))
        for call in (dp.value, dp.greeks)
    }
    first = {name: timer() for name, timer in timers.items()}
    show_times(f"{size:,} GLWB on {_FEW_PATHS:,} paths", "value", first, medians(timers, rounds))


def _policies(guarantee: str, size: int) -> pl.DataFrame:
    if guarantee == "ratchet":
        return dp.example_policies(size, guarantees=("ratchet", "max"))
    return dp.example_policies(size, guarantees=("glwb",)).with_columns(step_up_years=1)


def _prepared(guarantee: str, size: int) -> tuple[dp.Book, dp.Assumptions, list[Cycle]]:
    """With Numba compiled."""
    assumptions, policies = dp.example_assumptions(), _policies(guarantee, size)
    prepare = numba_ratchet.prepare if guarantee == "ratchet" else numba_glwb.prepare
    cycles = prepare(policies, dataclasses.replace(assumptions, curve=assumptions.discount_curve()))
    numba_paths.total(cycles[:1], BLOCK, 0)
    return dp.read_policies(policies, assumptions.valuation_date), assumptions, cycles


def _total(result: dp.BookValuation) -> Total:
    cost, net = (np.asarray(column).sum() for column in (result.guarantee_cost, result.net_liability))
    return Total(cost, net, float(result.total_standard_errors["net_liability"]))

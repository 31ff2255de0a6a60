"""What lifelib's two libraries have in common: from their results to ours."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import tomlkit

import diffprice as dp
from experiments.reconcile.bridge import Bridge, Estimate, Numbers, paired
from experiments.reconcile.lifelib_model import Figures, Point, Rules, antithetic_growth, project

_SWITCHES = {
    "Discounting": "has_own_discounting",
    "Insurance": "charges_for_insurance",
    "Timing": "settles_early",
    "Lapse": "has_lapse_formula",
}


class Run(NamedTuple):
    """A run of lifelib.

    Attributes:
        title: Which one.
        products: That of each model point.
        points: Their terms, as its cells have them.
        growth: Its scenarios, by model point, month and path.
        figures: Its results for all policies of a model point, by model point and path.
        counts: The numbers of those policies.
    """

    title: str
    products: list[str]
    points: list[Point]
    growth: Numbers
    figures: Figures
    counts: Numbers


def library(name: str) -> Path:
    """The folder of one of lifelib's libraries."""
    import lifelib

    return Path(lifelib.__file__).parent / "libraries" / name


def by_month(cell: Callable[[int], Any], months: int, points: int) -> Numbers:
    """One of lifelib's cells, by model point, month and path."""
    return np.stack([np.asarray(cell(month), float).reshape(points, -1) for month in range(months)], 1)


def figures_of(space: Any, discount: Numbers, points: int, kinds: Sequence[str]) -> Figures:
    """The present values of lifelib's own cash flows, with the claims of these kinds."""

    def cost(month: int) -> Any:
        return sum(space.claims_over_av(month, kind) for kind in kinds)

    def income(month: int) -> Any:
        load = space.premiums(month) - space.prem_to_av(month)
        return space.maint_fee(month) + space.surr_charge(month) + load * (month > 0)

    return Figures(*(discount @ by_month(flow, len(discount), points) for flow in (cost, income)))


def select_table(rate: Callable[[int, int], float], issue_ages: range, last_age: int) -> dp.SelectTable:
    """From the probability of death by attained age and whole years since issue."""
    ages = range(issue_ages.start, last_age + 1)
    rows = [[rate(age, max(age - issued, 0)) for age in ages] for issued in (*issue_ages, -last_age)]
    return dp.SelectTable(np.array(rows), ages.start, ages.start, (*issue_ages, ages.start))


def value(source: Any, mapping: dict[str, Any], assumptions: dp.Assumptions, paths: int) -> dp.BookValuation:
    """Our values, by a mapping file with these entries."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "mapping.toml")).write_text(tomlkit.dumps(mapping), "utf-8")
        book = dp.read_policies(source, assumptions.valuation_date, mapping=path, products=assumptions.products)
    return dp.value(book, assumptions, paths=paths)


def bridges(
    run: Run, changes: Sequence[str], ours: dp.BookValuation, later: dict[str, dp.BookValuation], paths: int
) -> Iterator[Bridge]:
    """One for each figure, through these of the `_SWITCHES`."""

    def on_new_paths(rules: Rules) -> Estimate:
        growths = (antithetic_growth(point, paths, seed) for seed, point in enumerate(run.points))
        samples = [project(point, growth, rules) for point, growth in zip(run.points, growths, strict=True)]
        return Estimate.of(paired(np.array(samples) * run.counts[:, None, None]))

    rules = Rules()
    rebuilt = np.array([project(point, growth, rules) for point, growth in zip(run.points, run.growth, strict=True)])
    rebuilt *= run.counts[:, None, None]
    if not np.allclose(rebuilt.swapaxes(0, 1), run.figures, rtol=1e-9, atol=1e-6):
        raise click.ClickException(f"{run.title}: the rebuilt model does not give lifelib's results on its own paths.")
    steps = {"Rebuilt": Estimate.of(rebuilt), "Paths": on_new_paths(rules)}
    for name in changes:
        rules = replace(rules, **{_SWITCHES[name]: False})
        steps[name] = on_new_paths(rules)
    for place, name in enumerate(Figures._fields):
        mean = np.asarray(getattr(ours, name))
        yield Bridge(
            f"{run.title}: {name.replace('_', ' ')}",
            run.products,
            Estimate.of(run.figures[place]),
            {step: estimate.mean[:, place] for step, estimate in steps.items()},
            steps[changes[-1]].error[:, place],
            Estimate(mean, np.asarray(ours.standard_errors[name]) if ours.standard_errors else np.zeros_like(mean)),
            mean,
            {step: np.asarray(getattr(result, name)) for step, result in later.items()},
        )

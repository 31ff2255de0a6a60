"""A book as it is expected to be on a later day, and what it pays until then."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any, NamedTuple

import jax
import numpy as np

from diffprice.errors import holding_warnings
from diffprice.guarantees.closed_form import continuous_growth, continuous_rates
from diffprice.guarantees.contracts import (
    BASE_FEE,
    DEFERRAL_END,
    GROWTH_END,
    Contract,
    carried_by,
    first_state,
    rule_names,
)
from diffprice.guarantees.dates import whole_days
from diffprice.guarantees.history import History, Period, live_through, resumed, state_by_column
from diffprice.guarantees.schedule import BETWEEN_DATES
from diffprice.guarantees.variants import Policies, Variant
from diffprice.market.day_counts import DAYS_IN_YEAR
from diffprice.models.assumptions import Assumptions, all_funds
from diffprice.numerics.trees import as_numpy
from diffprice.portfolio.anniversaries import calendar_years_between, steps_past
from diffprice.portfolio.book import Book, columns_of
from diffprice.portfolio.checks import checked
from diffprice.portfolio.simulation.analysis import compiled
from diffprice.portfolio.simulation.cases import Case
from diffprice.portfolio.simulation.kinds import kinds_of
from diffprice.portfolio.simulation.sampling import Sampling
from diffprice.portfolio.twins import simulated_columns
from diffprice.risk.moves import with_returns

_STILL, _MOVED = 0, 1  # The two paths: the funds stand still, or have their returns.
_STEPS_AT_ONCE = 2**14


class Roll(NamedTuple):
    """The policies that have not matured, with one more change in each book than in the one before."""

    aged: Book  # Older, less fees, and rolled up.
    without_exits: Book  # After the step-ups, the withdrawals and the premiums.
    still: Book  # After the expected deaths and surrenders.
    moved: Book  # With the funds' returns on the way.
    has_events: bool  # Whether a rule has had a date in between that can change its state.
    claims: float
    fees: float
    expenses: float
    paid_if_still: float  # The claims and the expenses less the fees, had the funds stood still.


class _Course(NamedTuple):
    """A `History` of each policy, with its states as columns: [policy, path]."""

    columns: dict[str, np.ndarray]
    claims: np.ndarray
    fees: np.ndarray
    expenses: np.ndarray
    dates: np.ndarray  # [policy]: how many it has had.
    last_date: np.ndarray  # [policy]: the time that its rule's state is for.
    shares: np.ndarray | None  # [policy, path, fund], which only rebalancing changes here.


def roll_forward(book: Book, assumptions: Assumptions, day: date, returns: Mapping[str, float]) -> Roll:
    """The book on a day that is not before the valuation date. Each fund's return accrues evenly."""
    days = (day - assumptions.valuation_date).days
    if not days or not len(book):
        book = dataclasses.replace(book, _roster=dataclasses.replace(book._roster, dates_read_on=day))
        return Roll(book, book, book, with_returns(book, returns), False, 0.0, 0.0, 0.0, 0.0)

    book, years = as_numpy(book), days / DAYS_IN_YEAR
    growth = np.array([[0.0, np.log1p(returns.get(name, 0.0)) / years] for name in all_funds(assumptions)])
    with holding_warnings():
        course = _follow(book, checked(book, assumptions), days, growth)
    staying = np.flatnonzero(book._roster.anniversaries.after(days).term > 0)
    aged = _aged(book, assumptions, day, course, staying)

    def on_path(path: int, roster: Any) -> dict[str, Any]:
        columns = columns_of(aged) | {name: column[staying, path] for name, column in course.columns.items()}
        if course.shares is not None:
            shares = np.where(roster.is_rebalanced[:, None], course.shares[staying, path], roster.shares)
            roster = dataclasses.replace(roster, shares=shares)
        fields = {name: columns.pop(name) for name in vars(aged) if name in columns}
        return fields | {"extras": columns, "_roster": roster}

    def rolled_up(fields: dict[str, Any], since: np.ndarray) -> Book:
        base = fields["guarantee_base"] * _roll_up(book, assumptions, since, years)[staying]
        if (capped := aged._roster.takes("base_cap")).any():
            base = np.where(capped, np.minimum(base, fields["extras"]["base_cap"]), base)
        return jax.device_put(Book(**fields | {"guarantee_base": base}))

    # A base that the state carries is as on the last date. Any other is that of the first day.
    since = course.last_date * book._roster.where(lambda contract: "guarantee_base" in carried_by(contract))
    still = on_path(_STILL, aged._roster)
    return Roll(
        aged=rolled_up(vars(aged), np.zeros(len(book))),
        without_exits=rolled_up(still | {"count": aged.count}, since),
        still=rolled_up(still, since),
        moved=rolled_up(on_path(_MOVED, with_returns(aged, returns)._roster), since),
        has_events=bool((course.dates * book._roster.where(_has_events))[staying].any()),
        claims=float(course.claims[:, _MOVED].sum()),
        fees=float(course.fees[:, _MOVED].sum()),
        expenses=float(course.expenses[:, _MOVED].sum()),
        paid_if_still=float((course.claims + course.expenses - course.fees)[:, _STILL].sum()),
    )


def _roll_up(book: Book, assumptions: Assumptions, since: np.ndarray, until: float) -> np.ndarray:
    """The factor on each `guarantee_base`. A rule that keeps its clock keeps its first base."""
    roster, end = book._roster, np.full(len(book), until)
    rate = np.asarray(continuous_rates(assumptions.policy_rates, book.rollup_rate, book.fee, None)[0])
    for name, contract in roster.in_use.items():
        if contract.deferral:
            end = np.where(roster.has(name), np.minimum(columns_of(book)[contract.deferral], until), end)
    if (ending := roster.takes("growth_end_age")).any():
        end = np.where(ending, np.minimum(simulated_columns(book)[GROWTH_END], end), end)
    return np.exp(rate * np.maximum(end - since, 0.0) * roster.where(_restarts))


def _has_events(contract: Contract) -> bool:
    """Whether a date can change more than the clock does."""
    return not _restarts(contract) or bool(carried_by(contract))


def _restarts(contract: Contract) -> bool:
    """Whether it goes on as a new policy, with its clock at 0."""
    return contract.carried is not None


def _aged(book: Book, assumptions: Assumptions, day: date, course: _Course, staying: np.ndarray) -> Book:
    """The policies at the places `staying`, with the time and the fees gone by and nothing else."""
    roster, today, extras = book._roster, assumptions.valuation_date, dict[str, Any](book.extras)
    known, days = simulated_columns(book), (day - today).days
    years, by_calendar = days / DAYS_IN_YEAR, calendar_years_between(today, np.array([day], "datetime64[D]"))[0]
    if DEFERRAL_END in known:
        extras[DEFERRAL_END] = np.maximum(known[DEFERRAL_END] - years * roster.where(_restarts), 0.0)
    if GROWTH_END in known:
        extras[GROWTH_END] = known[GROWTH_END] - years * roster.where(_restarts)
    if "duration" in extras:
        extras["exact duration"] = known["exact duration"] + by_calendar
    if "premium end" in extras:
        extras["premium end"] = known["premium end"] - years
    if "expense" in extras:
        inflation = np.asarray(continuous_growth(assumptions.policy_rates, known["expense_inflation"]))
        extras["expense"] = known["expense"] * np.exp(inflation * years)
    if roster.has_two_lives is not None:
        extras["second_age"] = known["second_age"] + years
        extras["second age lead"] = known["second age lead"] + years - by_calendar

    rules = dict(roster.rules)
    for name, contract in roster.in_use.items():
        if _restarts(contract) and contract.deferral:
            left = np.maximum(extras[contract.deferral] - years, 0.0)
            extras[contract.deferral] = np.where(roster.has(name), left, extras[contract.deferral])
        elif not _restarts(contract):
            columns = {column: known[column] for column in rule_names(contract)}
            state = as_numpy(jax.vmap(functools.partial(first_state, contract))(columns))
            extras |= state_by_column(contract, name, state)
            extras |= {"time elapsed": np.full(len(book), years), "since last date": years - course.last_date}
            rules[name] = resumed(contract, name)

    _, fee, manager_fee = continuous_rates(
        assumptions.policy_rates, book.rollup_rate, known["fee"], known["manager_fee"]
    )
    account = book.account_value * np.exp(-(np.asarray(fee) + np.asarray(manager_fee)) * years)
    if BASE_FEE in known:
        guaranteed = np.maximum(known["guarantee_base"], known.get("high_water_mark", 0.0))
        account = np.maximum(account - known[BASE_FEE] * years * guaranteed, 0.0)
    later = dataclasses.replace(book, age=book.age + years, account_value=account, extras=extras).select(staying)
    later, dates = as_numpy(later), later._roster.anniversaries
    passed = dates.cycles()[1] - dates.after(days).cycles()[1]
    roster = dataclasses.replace(
        later._roster,
        anniversaries=dates.after(days),
        dates_read_on=day,
        rules=rules,
        age_lead=known["age lead"][staying] + years - by_calendar,
    )
    extras = later.extras | {"policy year": known["policy year"][staying] + passed}
    return dataclasses.replace(later, extras=extras, _roster=roster)


def _follow(book: Book, assumptions: Assumptions, days: int, growth: np.ndarray) -> _Course:
    roster, case, everyone = book._roster, Case(book, assumptions), np.arange(len(book))
    shares = None if roster.targets is None else np.stack([np.asarray(roster.shares)] * 2, 1)
    (claims, fees, expenses), (dates, last_date) = np.zeros((3, len(book), 2)), np.zeros((2, len(book)))
    course = _Course({}, claims, fees, expenses, dates, last_date, shares)
    kinds, held = (
        kinds_of(book, assumptions, Sampling(), everyone),
        list(map(list(all_funds(assumptions)).index, roster.funds)),
    )
    for places, period, steps in _periods(book, assumptions, kinds.of_policy, days):
        name, contract = list(roster.rules.items())[roster.rule[places[0]]]
        variant = kinds.variants[kinds.of_policy[places[0]]]
        variant = variant._replace(spread=True, controlled=False, has_manager=False, finer=True)
        policies = variant.policies(case.numbers(variant, places), steps)
        history: History = as_numpy(compiled(_live_through, variant)(assumptions, policies, period, growth))

        changed = {"account_value": history.account, "count": history.in_force}
        changed |= state_by_column(contract, name, history.rule) | history.lives
        share = changed.pop("male share")
        for column, numbers in (changed | ({} if roster.is_unisex is None else {"male_share": share})).items():
            if column not in course.columns:
                usual = np.ones(len(book)) if column in history.lives else np.zeros(len(book))
                course.columns[column] = np.stack([columns_of(book).get(column, usual)] * 2, 1)
            course.columns[column][places] = numbers
        course.claims[places], course.fees[places], course.expenses[places] = (
            history.claims,
            history.fees,
            history.expenses,
        )
        if shares is not None and history.shares:
            shares[places] = np.stack(history.shares, -1)[..., held]
        is_own = period.months % (12 / policies.columns["own steps"][:, None]) == 0
        course.dates[places] = (period.months != BETWEEN_DATES).sum(1)
        course.last_date[places] = period.times[:, -1] if contract.any_date else (period.times * is_own).max(1)
    return course


def _periods(
    book: Book, assumptions: Assumptions, kinds: np.ndarray, days: int
) -> Iterator[tuple[np.ndarray, Period, np.ndarray]]:
    """Policies of one kind, rule and frequency: their places, their `Period`, and their steps to maturity.

    All such groups have one shape, which the last fills up with repeats.
    """
    roster, dates = book._roster, book._roster.anniversaries
    frequency, (keys, years) = roster.dates_a_year(assumptions.steps_per_year), dates.cycles()
    groups = (kinds * len(roster.rules) + roster.rule) * 13 + frequency
    for group in np.unique(groups):
        alike = np.flatnonzero(groups == group)
        per_year = int(frequency[alike[0]])
        width = per_year * (days // DAYS_IN_YEAR + 1) + 1
        size = max(_STEPS_AT_ONCE // width, 1) if len(book) > 256 else 256
        for first in range(0, len(alike), size):
            places = np.resize(alike[first : first + size], size)
            times = dates.times(keys[places], days // DAYS_IN_YEAR + 4, per_year)
            past = steps_past(times, per_year)
            numbers = past[:, None] + np.arange(width)
            times, steps = np.take_along_axis(times, numbers, 1), years[places] * per_year - past
            months, end = (numbers + 1) % per_year * (12 / per_year), days / DAYS_IN_YEAR
            passed = np.where(months == 0, np.round(times - end, 9) <= 0, whole_days(times) <= days)
            period = Period(np.minimum(times, end), np.where(passed, months, BETWEEN_DATES))
            yield places, period, np.where(steps <= passed.sum(1), steps, width + 1).astype(np.int32)


def _live_through(
    variant: Variant, assumptions: Assumptions, policies: Policies, period: Period, growth: Any
) -> History:
    return jax.vmap(functools.partial(live_through, variant, assumptions), (0, 0, None))(policies, period, growth)

from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813

import diffprice as dp

RANDOM = np.random.default_rng(0)
DAYS = [date(1998, 1, 1) + timedelta(int(days)) for days in RANDOM.integers(0, 36500, 400)]
MONTH_ENDS = [date(2015 + month // 12, month % 12 + 1, 1) - timedelta(1) for month in range(24)]


def theirs(day):
    return ql.Date(day.day, day.month, day.year)


def test_target_has_quantlibs_holidays():
    for offset in range(365 * 40):
        day = date(1998, 1, 1) + timedelta(offset)
        assert dp.TARGET.is_business_day(day) == ql.TARGET().isBusinessDay(theirs(day)), day


def test_rolls_and_steps_match_quantlib():
    for day in DAYS + MONTH_ENDS:
        assert theirs(dp.TARGET.adjust(day)) == ql.TARGET().adjust(theirs(day), ql.ModifiedFollowing)
        for steps in (-3, 0, 2):
            assert theirs(dp.TARGET.advance(day, steps)) == ql.TARGET().advance(theirs(day), steps, ql.Days)


@pytest.mark.parametrize(
    ("name", "counter"),
    [
        ("ACT/365F", ql.Actual365Fixed()),
        ("ACT/360", ql.Actual360()),
        ("30/360", ql.Thirty360(ql.Thirty360.BondBasis)),
        ("30E/360", ql.Thirty360(ql.Thirty360.European)),
    ],
)
def test_day_counts_match_quantlib(name, counter):
    for start in DAYS[:10] + MONTH_ENDS:
        for end in DAYS[10:20] + MONTH_ENDS:
            assert dp.year_fraction(start, end, name) == counter.yearFraction(theirs(start), theirs(end))


def test_schedules_match_quantlib():
    for start in DAYS[:50] + MONTH_ENDS:
        end, rule = theirs(start) + ql.Period(63, ql.Months), ql.ModifiedFollowing
        expected = ql.Schedule(
            theirs(start), end, ql.Period("6M"), ql.TARGET(), rule, rule, ql.DateGeneration.Backward, False
        )
        assert [theirs(day) for day in dp.schedule(start, end.to_date(), 6, dp.TARGET)] == list(expected)


def test_bad_arguments_are_named():
    with pytest.raises(dp.InputError, match="ACT/ACT"):
        dp.year_fraction(DAYS[0], DAYS[1], "ACT/ACT")
    with pytest.raises(dp.InputError, match="end after its start"):
        dp.schedule(DAYS[0], DAYS[0], 6, dp.TARGET)

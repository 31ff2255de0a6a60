"""What a contract declares, and when two books share a trace."""

import dataclasses
from datetime import date

import jax
import numpy as np
import polars as pl
import pytest

import diffprice as dp
from diffprice.guarantees.riders import BUILT_IN
from diffprice.io.policies.declarations import check_contract
from diffprice.portfolio.twins import simulated_columns
from tests.helpers import compilations, rows_like

TODAY = date(2014, 8, 1)
CAP = dp.Column("cap", 0.04, kind="rate", lowest=0)
IDLE = dp.Contract(lambda _: (), lambda *_: ((), dp.Payments()))
TERMS = {
    "ratchet": {"rollup_rate": 0.0, "high_water_mark": 120.0},
    "glwb": {"withdrawal_rate": 0.05, "withdrawal_start": 1.5, "withdrawals_per_year": 2, "age": 100.0},
}


def read(*changes, **contracts):
    return dp.read_policies(pl.DataFrame(rows_like(*changes)), TODAY, contracts=contracts)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_contract_passes_the_checks_on_a_users(name):
    check_contract(name, BUILT_IN[name])


@pytest.mark.parametrize("name", TERMS)
def test_a_copy_under_another_name_has_the_same_figures_from_the_same_programs(name, market):
    ours, copy = (read(TERMS[name] | {"guarantee": each}, copy=BUILT_IN[name]) for each in (name, "copy"))
    np.testing.assert_equal(*map(simulated_columns, (ours, copy)))
    expected = dp.value(ours, market, paths=16)
    with compilations() as names:
        result = dp.value(copy, market, paths=16)
    assert not names
    assert result.net_liability[0] == expected.net_liability[0] != 0


def test_a_column_has_its_default_and_its_range():
    own = dataclasses.replace(IDLE, columns=(CAP, dp.Column("floor", "account_value")))
    book = read({"guarantee": "own", "cap": 0.1}, {"guarantee": "own", "cap": None}, own=own)
    assert (book.extras["cap"].tolist(), book.extras["floor"].tolist()) == ([0.1, 0.04], [100, 100])
    with pytest.raises(dp.InputError, match=r"column cap: .* is outside 0 to inf"):
        read({"guarantee": "own", "cap": -0.1}, own=own)


def test_the_closed_form_is_no_control_for_several_dates_a_year():
    book = read({"guarantee": "own"}, {}, own=dataclasses.replace(IDLE, steps_per_year=4))
    assert (book._roster.steps_a_year.tolist(), book._roster.has_twin.tolist()) == ([4, 1], [False, True])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"twin": "exact", "carried": ()}, "twin is not exact"),
        ({"steps_per_year": 3}, "3 steps a year"),
        ({"deferral": "cap", "columns": (CAP,)}, "has the deferral"),
        ({"carried": ("cap",), "columns": (CAP,)}, "does not start from"),
        ({"columns": (dp.Column("cap", "roof"),)}, "depend on 'roof'"),
        ({"columns": (dp.Column("fee", 0.01),)}, "cannot change how fee"),
    ],
)
def test_terms_that_contradict_the_rule_are_refused(terms, message):
    with pytest.raises(dp.InputError, match=message):
        read({}, own=dataclasses.replace(IDLE, **terms))


def test_books_share_a_trace_only_if_their_fixed_parts_agree():
    traces = []

    @jax.jit
    def summed(book):
        traces.append(book)
        return book, book.account_value + book.term

    summed(read({}))
    assert summed(read({"account_value": 7.0, "age": 30.0, "fee": 0.0}))[1][0] == 7 + 12.4
    assert len(traces) == 1
    for count, change in enumerate([{"term": 3.0}, {"sex": "F"}, {"policy_id": "Q0"}, {"fund": "bonds"}], 2):
        book = read(change)
        returned, total = summed(book)
        assert (len(traces), returned.policy_id[0], total[0]) == (count, book.policy_id[0], 100 + book.term[0])

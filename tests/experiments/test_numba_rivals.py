import dataclasses

import numpy as np
import polars as pl
import pytest

import diffprice as dp
from experiments.benchmark import numba_glwb, numba_paths, numba_ratchet
from tests.helpers import book_of, rows_like

RATCHETS = {"guarantee": "max"}, {"guarantee": "ratchet", "rollup_rate": 0.0, "death_benefit": "no", "term": 6.4}
GLWB = {"guarantee": "glwb", "rollup_rate": 0.0, "withdrawal_rate": 0.07, "age": 78.5}
GLWBS = GLWB | {"step_up_years": 1}, GLWB | {"step_up_years": 0, "death_benefit": "no", "sex": "F", "term": 0.2}


@pytest.mark.parametrize(("rival", "changes"), [(numba_ratchet, RATCHETS), (numba_glwb, GLWBS)])
def test_a_rival_values_the_same_contract(market, rival, changes):
    rows = rows_like(*changes)
    cycles = rival.prepare(pl.DataFrame(rows), dataclasses.replace(market, curve=market.discount_curve()))
    theirs, ours = numba_paths.total(cycles, 2**17, 0), dp.value(book_of(rows, market), market, paths=2**14)
    error = np.hypot(theirs.standard_error, ours.total_standard_errors["net_liability"])
    assert error < 0.003 * theirs.guarantee_cost
    assert abs(theirs.net_liability - ours.net_liability.sum()) < 4 * error
    assert abs(theirs.guarantee_cost - ours.guarantee_cost.sum()) < 4 * error

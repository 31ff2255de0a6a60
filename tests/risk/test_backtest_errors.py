"""A backtest's standard errors, against what other seeds give."""

import numpy as np
import pytest

import diffprice as dp
from diffprice.risk.samples import draw_sample
from tests.helpers import book_of, rows_like


def over_seeds(book, market, seeds, **options):
    """The estimates and their errors, by name: the net liability, and each statistic of the full hedge."""
    runs = [dp.backtest(book, market, seed=seed, **options) for seed in range(seeds)]
    rows = [
        run.statistics(0.9)["delta_rho"]
        | {"net_liability": run.net_liability, "net_liability_standard_error": run.net_liability_standard_error}
        for run in runs
    ]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def assert_honest(figures, name, truth=None):
    """The errors are as large as the misses, within what so few seeds can tell."""
    misses = figures[name] - (figures[name].mean() if truth is None else truth)
    assert 0.6 < np.sqrt(np.mean(figures[f"{name}_standard_error"] ** 2) / np.mean(misses**2)) < 1.8, name


@pytest.mark.slow
def test_the_errors_cover_the_inner_paths(market):
    gmwb = {"guarantee": "gmwb", "withdrawal_rate": 0.14, "term": 6.02, "rollup_rate": 0.0, "death_benefit": "no"}
    book = book_of(rows_like(gmwb), market)
    figures = over_seeds(book, market, 24, years=0.03, rebalancings=2, equity_premium=0.0, paths=64)
    assert_honest(figures, "mean", 0.0)
    assert_honest(figures, "net_liability", float(dp.value(book, market, paths=2**14).net_liability[0]))
    assert np.mean(np.abs(figures["mean"]) < 2.131 * figures["mean_standard_error"]) > 0.85


@pytest.mark.slow
def test_the_errors_cover_the_sample(book, market):
    figures = over_seeds(book, market, 24, rebalancings=4, futures_cost=0.001, sample=32)
    assert_honest(figures, "net_liability", float(dp.value(book, market).net_liability.sum()))
    for name in ("mean", "standard_deviation", "value_at_risk", "expected_shortfall", "costs"):
        assert_honest(figures, name)


@pytest.mark.parametrize("size", [1, 2, 39])
def test_a_sample_has_no_bias_where_the_file_has_a_pattern_and_one_row_is_huge(market, size):
    rows = rows_like(*({"fee": 0.01 * (place % 2), "count": 1.0 if place else 500.0} for place in range(40)))
    book = book_of(rows, market)
    samples = [draw_sample(book, size, seed) for seed in range(300)]
    assert {len(set(sample.book.policy_id)) for sample in samples} == {size}
    if size > 1:
        assert all(sample.book.count[-1] == 500 and not sample.contrasts[:, -1].any() for sample in samples)
    fees = np.array([np.asarray(sample.book.count) @ np.asarray(sample.book.fee) for sample in samples])
    assert abs(fees.mean() - 0.2) < 4 * fees.std() / np.sqrt(len(fees))

"""Simulated greeks as a user gets them: in a process of their own, with the compiler's optimisation on."""

import json
import subprocess
import sys

import polars as pl
import pytest

from tests.helpers import rows_like
from tests.simulation.reference import ONE_STEP_UP, exact_greeks


@pytest.mark.slow
def test_simulated_greeks_match_quadrature(folder, market, monkeypatch):
    rows = rows_like(ONE_STEP_UP | {"term": 5.5}, ONE_STEP_UP | {"term": 8.5, "account_value": 130.0})
    pl.DataFrame(rows).write_csv(folder / "book.csv")
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    monkeypatch.setenv("DIFFPRICE_CACHE", "")
    files = [folder / "book.csv", "--assumptions", folder / "assumptions.toml", "--out", folder / "out.csv"]
    command = [sys.executable, "-m", "diffprice", "value", *files, "--paths", "262144", "--json"]
    report = json.loads(subprocess.check_output(command))

    exact = [exact_greeks(row, market) for row in rows]
    for ours, expected in zip(pl.read_csv(folder / "out.csv").to_dicts(), exact, strict=True):
        assert ours["method"] == "simulation"
        for name in ("net_liability", "delta", "gamma", "vega", "rho"):
            error = ours["standard_error" if name == "net_liability" else f"{name}_standard_error"]
            assert abs(ours[name] - expected[name]) < 4.5 * error < 0.02 * abs(expected[name]), name
    by_rates = sum(each["rate_volatility"] for each in exact)
    assert report["sensitivities"]["hull_white"]["volatility"] == pytest.approx(by_rates, rel=0.01)

import json
import re

import numpy as np
import polars as pl
import pytest

import diffprice as dp
from experiments import REFERENCE
from tests.helpers import RESULTS, edit

VALUE = "value book.csv --assumptions assumptions.toml"
EXPECTED = pl.read_csv(REFERENCE / "book_expected.csv")


@pytest.mark.parametrize(("name", "read"), [("results.csv", pl.read_csv), ("results.parquet", pl.read_parquet)])
def test_value_writes_the_reference_results(run, name, read):
    report = json.loads(run(f"{VALUE} --out {name} --json").stdout)
    results = read(name)
    assert results.columns == ["policy_id", *RESULTS]
    assert results["policy_id"].equals(EXPECTED["policy_id"])
    np.testing.assert_allclose(results[:, 1:], EXPECTED[:, 1:], rtol=1e-6)
    assert report["policies"] == 40
    assert report["totals"] == pytest.approx({name: EXPECTED[name].sum() for name in RESULTS}, rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "file", "number", "step", "unit"),
    [
        (("hull_white", "volatility"), "assumptions.toml", "0.007467899", 1e-6, 1),
        (("equity", "rate_correlation"), "assumptions.toml", "0.1842", 1e-4, 1),
        (("mortality", "male", "modal_age"), "assumptions.toml", "83.89", 1e-3, 1),
        (("curve", "swap 10Y"), "curve_quotes.csv", None, 1e-4, 0.01),
    ],
)
def test_named_sensitivities_match_an_edit_of_the_file(run, folder, keys, file, number, step, unit):
    text, ours = (folder / file).read_text(), json.loads(run(f"{VALUE} --json").stdout)["sensitivities"]
    number = number or re.search(r"swap,10Y,(\S+)", text)[1]
    assert text.count(number) == 1

    def liability(shift):
        (folder / file).write_text(text.replace(number, str(float(number) + shift)))
        return json.loads(run(f"{VALUE} --no-greeks --json").stdout)["totals"]["net_liability"]

    for key in keys:
        ours = ours[key]
    assert ours == pytest.approx((liability(step) - liability(-step)) / (2 * step * unit), rel=1e-6)


def test_the_summary_scales_and_labels_the_greeks(run):
    screen = run(VALUE).stdout
    for label, total in [
        ("Delta, per 1%", EXPECTED["delta"].sum() / 100),
        ("Rho, per 1 bp", EXPECTED["rho"].sum() / 1e4),
    ]:
        shown = re.search(rf"{label}.* (\S+)\n", screen)[1]
        assert float(shown.replace(",", "")) == pytest.approx(total, abs=0.5)


def test_an_empty_book_gives_an_empty_result(run, folder):
    pl.read_csv("book.csv").clear().write_csv("book.csv")
    assert run(f"{VALUE} --out results.csv").stdout.startswith("0 policies")
    assert (folder / "results.csv").read_text() == ",".join(["policy_id", *RESULTS]) + "\n"


def test_bad_input_exits_with_2_and_writes_nothing(run, folder):
    edit(folder / "book.csv", ",M,", ",Q,")
    result = run(f"{VALUE} --out results.csv --json", status=2)
    assert result.stdout == ""
    assert "column sex: 'Q' is not understood" in result.stderr
    assert not (folder / "results.csv").exists()


@pytest.mark.parametrize(
    ("out", "complaint"),
    [
        ("book.csv", "is an input"),
        ("curve_quotes.csv", "is an input"),
        ("a.txt", "format"),
        ("no/a.csv", "does not exist"),
    ],
)
def test_a_bad_destination_is_refused(run, out, complaint):
    assert complaint in run(f"{VALUE} --out {out}", status=2).stderr


def test_warnings_stay_out_of_the_json(run, folder):
    edit(folder / "book.csv", "lapse_rate", "lapse")
    result = run(f"{VALUE} --json")
    assert json.loads(result.stdout)["policies"] == 40
    assert result.stderr.startswith("Warning: book.csv, column lapse")


def test_curve_needs_only_the_curve_and_writes_quantlibs_factors(run, folder):
    path = folder / "assumptions.toml"
    path.write_text(path.read_text().partition("[hull_white]")[0])
    assert "swap 60Y" in run("curve --assumptions assumptions.toml --out curve.csv").stdout
    time, factor, zero, forward = pl.read_csv("curve.csv").to_numpy().T
    np.testing.assert_allclose(factor, pl.read_csv(REFERENCE / "quantlib_discount_factors.csv")[:, 1], atol=1e-10)
    np.testing.assert_allclose(
        [zero * time, np.cumsum(forward * np.diff(time, prepend=0))], [-np.log(factor)] * 2, atol=1e-14
    )


def test_the_demo_leaves_files_that_value_reads_and_keeps_edits(run, folder, monkeypatch):
    monkeypatch.setattr("diffprice.cli.demo._BOOKS", {"policies.csv": lambda: dp.example_policies(500)})
    first = json.loads(run("demo --out demo --json").stdout)
    assert first == json.loads(run("value demo/policies.csv --assumptions demo/assumptions.toml --json").stdout)
    assert len(pl.read_csv("demo/results.csv")) == first["policies"] == 500
    assert "Riskiest policies" in (folder / "demo" / "report.html").read_text()
    edit(folder / "demo" / "assumptions.toml", "0.2104", "0.3")
    assert json.loads(run("demo --out demo --json").stdout)["totals"]["value"] > first["totals"]["value"]

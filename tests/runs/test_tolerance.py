"""A tolerance gives the same paths however the book is stored, and whether or not its run is interrupted."""

import json
import warnings

import numpy as np
import polars as pl
import pytest

import diffprice as dp
from diffprice.portfolio import tolerance
from diffprice.runs import tasks
from diffprice.runs.tasks import Task
from tests.helpers import close

TOLERANCE = 1e-3
INPUTS = "book.parquet --assumptions assumptions.toml"
VALUE = f"value {INPUTS} --no-greeks --tolerance {TOLERANCE} --partition-size 40 --json --out out.csv"


@pytest.fixture
def path(folder, mixed):
    mixed.write_parquet(folder / "book.parquet")
    return folder / "book.parquet"


@pytest.fixture(scope="module")
def whole(mixed, market):
    return dp.value(dp.read_policies(mixed, market.valuation_date), market, tolerance=TOLERANCE)


@pytest.fixture
def worked_on(monkeypatch):
    """The allocation, or None in a survey, and the first row of each partition that this process works on."""
    seen, run = [], Task.run

    def counted(task, partition, progress):
        seen.append((task.sampling.allocation, partition.first))
        return run(task, partition, progress)

    monkeypatch.setattr(Task, "run", counted)
    return seen


@pytest.fixture
def rash(monkeypatch):
    """The search's first attempt has too few paths."""
    cheapest = tolerance._Forecast.cheapest

    def hopeful(forecast, variance, asked, least=None):
        return cheapest(forecast, variance * (1 if least else 400), asked, least)

    monkeypatch.setattr(tolerance._Forecast, "cheapest", hopeful)


@pytest.mark.parametrize("size", [30, 50, 1000])
def test_results_are_those_of_the_book_in_memory(path, market, whole, size):
    out = path.with_name("out.parquet")
    ours = dp.value_files(path, market, out=out, greeks=False, tolerance=TOLERANCE, partition_size=size)
    rows = pl.read_parquet(out)
    assert rows["paths"].to_list() == whole.paths.tolist()
    assert rows["paths"].n_unique() > 2
    np.testing.assert_allclose(rows["net_liability"], whole.net_liability, rtol=1e-11, atol=1e-8)
    assert ours.paths == close(rows.filter(method="simulation")["paths"].mean())
    assert ours.standard_errors["net_liability"] == close(whole.total_standard_errors["net_liability"], rel=1e-8)
    assert 0 < ours.standard_errors["net_liability"] <= TOLERANCE * ours.totals["guarantee_cost"]


def test_stresses_are_those_of_the_book_in_memory(path, mixed, market):
    shocks, options = dp.read_shocks(), {"grid": False, "tolerance": 0.01}
    ours = dp.stress_files(path, market, shocks, partition_size=40, **options)
    expected = dp.stress(dp.read_policies(mixed, market.valuation_date), market, shocks, **options)
    assert ours.scenarios == pytest.approx(expected.scenarios, rel=1e-10)
    assert ours.standard_errors["capital"] == pytest.approx(expected.standard_errors["capital"], rel=1e-6)


def test_one_partition_is_read_once_and_valued_once(path, market, worked_on, monkeypatch):
    reads, read = [], tasks.read_book
    monkeypatch.setattr(tasks, "read_book", lambda *arguments: reads.append(1) or read(*arguments))
    dp.value_files(path, market, greeks=False, tolerance=TOLERANCE)
    assert len(reads) == sum(allocation is not None for allocation, _ in worked_on) == 1


@pytest.mark.parametrize("size", [40, 1000])
def test_warnings_come_as_often_as_without_a_tolerance(path, mixed, market, rash, size):
    mixed.with_columns(colour=pl.lit("red"), lapse=0.01, fees=0.01).drop("fee").write_parquet(path)
    given = []
    for options in ({"paths": 256}, {"tolerance": TOLERANCE}):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            dp.value_files(path, market, greeks=False, partition_size=size, **options)
        given.append([str(each.message) for each in caught])
    assert given[0] == given[1] != []


@pytest.mark.parametrize("damaged", [False, True])
def test_a_miss_is_not_written_and_resume_repeats_nothing(run, folder, path, rash, worked_on, monkeypatch, damaged):
    printed, written = run(VALUE).stdout, (folder / "out.csv").read_bytes()
    missed, *_, last = dict.fromkeys(allocation for allocation, _ in worked_on if allocation)
    totals = json.loads(printed)["totals"]
    assert totals["standard_error"] <= TOLERANCE * totals["guarantee_cost"]
    assert pl.read_csv(written)["net_liability"].sum() == close(totals["net_liability"])
    (folder / "out.csv").unlink()

    def stopped(task, partition, progress, run=Task.run):
        if (task.sampling.allocation, partition.first) == (last, 80):
            raise dp.InputError("Stopped.")
        return run(task, partition, progress)

    with monkeypatch.context() as patch:
        patch.setattr(Task, "run", stopped)
        assert "2 of 3 partitions are kept" in run(VALUE, 2).stderr
    assert not (folder / "out.csv").exists()
    assert "its tolerance (0.002, but 0.001 before)" in run(f"{VALUE} --resume --tolerance 0.002", 2).stderr
    if damaged:
        (folder / "out.csv.unfinished" / "search.json").write_text("{")
    worked_on.clear()
    assert (run(f"{VALUE} --resume").stdout, (folder / "out.csv").read_bytes()) == (printed, written)
    assert (missed, 0) in worked_on if damaged else worked_on == [(last, 80)]
    assert not (folder / "out.csv.unfinished").exists()


def test_the_command_says_what_it_reached(run, path, whole):
    report, paths = json.loads(run(VALUE).stdout), np.asarray(whole.paths)[np.asarray(whole.simulated)].mean()
    assert (report["tolerance"], report["paths"]) == (TOLERANCE, close(paths))
    reached = whole.total_standard_errors["net_liability"] / whole.guarantee_cost.sum()
    printed = run(VALUE.replace("--json", "")).stdout
    assert f"on {paths:,.0f} paths on average" in printed
    assert f"standard error is {reached:.2g} of the guarantee cost, for a tolerance of 0.001" in printed


@pytest.mark.parametrize("command", ["value", "stress --no-grid", "cashflows"])
def test_a_closed_form_book_needs_no_paths(run, command):
    line = f"{command} book.csv --assumptions assumptions.toml"
    assert run(f"{line} --tolerance 1e-9").stdout == run(line).stdout


@pytest.mark.parametrize("command", ["value", "stress", "hedge", "explain --to no", "report --out a.html", "cashflows"])
@pytest.mark.parametrize(
    ("options", "complaint"),
    [("0.001 --paths 4096", "either --paths or --tolerance"), ("5", "below 1"), ("0", "above 0"), ("nan", "finite")],
)
def test_bad_options_are_refused_before_any_file_is_read(run, command, options, complaint):
    assert complaint in run(f"{command} missing.csv --assumptions missing.toml --tolerance {options}", 2).stderr


def test_a_tolerance_out_of_reach_values_and_writes_nothing(run, folder, path, worked_on):
    assert "cannot be met" in run(f"{VALUE} --tolerance 1e-11", 2).stderr
    assert {allocation for allocation, _ in worked_on} == {None}
    assert not list(folder.glob("out*"))

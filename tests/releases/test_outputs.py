"""What any release printed is still printed, and what it wrote still opens."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest
from click.testing import CliRunner
from polars.testing import assert_frame_equal

import diffprice as dp
from diffprice.cli.main import commands
from tests.releases import outputs

HERE = Path(__file__).parent
RELEASES = {path.parent.name: json.loads(path.read_text()) for path in sorted(HERE.glob("*/outputs.json"))}


@pytest.fixture
def files(release, tmp_path, monkeypatch):
    """The current folder, with a copy of the release's files."""
    monkeypatch.setenv("DIFFPRICE_CACHE", "")
    monkeypatch.chdir(shutil.copytree(HERE / release / "files", tmp_path / "files"))
    return Path()


@pytest.mark.parametrize(("release", "line"), [(release, line) for release in RELEASES for line in RELEASES[release]])
def test_every_key_and_column_is_still_there(release, line, files):
    then, now = RELEASES[release][line], outputs.outputs_of(line)
    assert set(then["json"]) - set(now["json"]) == set()
    assert [name for name in now["file"] if name in then["file"]] == then["file"]


def test_a_release_would_pin_every_command():
    assert {line.split()[0] for line in outputs.LINES} == set(commands.commands)


@pytest.mark.parametrize("release", RELEASES)
def test_stored_files_open(files):
    for name in ("assumptions", "hull_white", "mortality", "population", "equity"):
        assert str(dp.read_assumptions(f"{name}.toml").valuation_date) == "2014-08-01"
    assert dp.read_shocks("solvency_2015.toml").scenarios["equity"].equity == pytest.approx(-0.39)
    book = dp.read_policies("export.csv", dp.example_assumptions().valuation_date, mapping="mapping.toml")
    assert book.fee.tolist() == pytest.approx([0.012])


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize(("name", "read"), [("results.csv", pl.read_csv), ("values.parquet", pl.read_parquet)])
def test_stored_results_are_reproduced(files, name, read):
    then = read(name)
    outputs.outputs_of(f"value policies.csv {outputs.MARKET} --out {name}")
    assert_frame_equal(read(name).select(then.columns), then, rel_tol=1e-9, abs_tol=1e-12)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("command", ["value", "stress"])
def test_an_unfinished_run_is_finished_with_this_versions_numbers(release, files, command):
    line = f"{command} policies.parquet {outputs.MARKET} --partition-size 3 --json --out"
    resumed, fresh = (CliRunner().invoke(commands, f"{line} {end}") for end in (f"{command}.csv --resume", "fresh.csv"))
    assert (resumed.exit_code, resumed.stdout) == (0, fresh.stdout)
    assert f"is from diffprice {release}" in resumed.stderr
    assert Path(f"{command}.csv").read_bytes() == Path("fresh.csv").read_bytes()
    assert not Path(f"{command}.csv.unfinished").exists()

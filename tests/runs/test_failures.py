"""No failure leaves a partial file under the final name, loses a policy or counts one twice."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time

import polars as pl
import pytest

import diffprice as dp
from diffprice.runs.tasks import Task
from tests.helpers import FLAT, edit

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and limits on files")

VALUE = "value book.parquet --assumptions flat.toml --no-greeks --partition-size 50 --json --out out.csv"
# The command, but its fifth and sixth partitions wait for a file to appear. It compiles as the tests do.
HELD_UP = """
import pathlib, time, jax
from diffprice.cli.main import main
from diffprice.runs.tasks import Task
jax.config.update("jax_disable_most_optimizations", True)
def held_up(task, partition, progress, run=Task.run):
    while partition.first >= 200 and not pathlib.Path("go").exists():
        time.sleep(0.01)
    return run(task, partition, progress)
Task.run = held_up
main()
"""


@pytest.fixture
def expected(run, folder, policies):
    """What an undisturbed run prints and writes. `out.csv` then holds an earlier result."""
    policies.write_parquet(folder / "book.parquet")
    (folder / "flat.toml").write_text(FLAT)
    outcome = run(VALUE).stdout, (folder / "out.csv").read_bytes()
    (folder / "out.csv").write_text("earlier")
    return outcome


@pytest.fixture
def valued(monkeypatch):
    """The first rows of the partitions that this process values."""
    firsts, run = [], Task.run

    def counted(task, partition, progress):
        firsts.append(partition.first)
        return run(task, partition, progress)

    monkeypatch.setattr(Task, "run", counted)
    return firsts


@pytest.fixture
def resume(run, folder, expected, valued):
    """Checks that nothing was written, resumes, and gives the partitions that were valued again."""

    def resume():
        assert (folder / "out.csv").read_text() == "earlier"
        valued.clear()
        assert (run(VALUE + " --resume").stdout, (folder / "out.csv").read_bytes()) == expected
        assert not [path for path in folder.iterdir() if path.suffix in (".unfinished", ".partial")]
        return sorted(valued)

    return resume


@pytest.fixture
def under_way(folder, expected, shared_cache):
    """The command in a process of its own, once it has kept four of its six partitions."""
    command, environment = [sys.executable, "-c", HELD_UP, *VALUE.split()], {**os.environ, **shared_cache}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as ours:
        kept = [folder / "out.csv.unfinished" / f"{number}.json" for number in range(4)]
        try:
            while not all(path.exists() and path.read_text().endswith("}}") for path in kept):
                assert ours.poll() is None, ours.stderr.read()
                time.sleep(0.02)
            yield ours
        finally:
            ours.kill()


@pytest.fixture
def unfinished(run, expected, monkeypatch):
    """A run that stopped in its last partition."""
    real = Task.run

    def failing(task, partition, progress):
        if partition.first == 250:
            raise dp.InputError("stopped")
        return real(task, partition, progress)

    with monkeypatch.context() as patch:
        patch.setattr(Task, "run", failing)
        assert "5 of 6 partitions are kept" in run(VALUE, 2).stderr


def test_a_killed_run_is_resumed(under_way, resume):
    under_way.kill()
    under_way.wait()
    assert resume() == [200, 250]


def test_ctrl_c_keeps_the_finished_partitions(under_way, resume):
    under_way.send_signal(signal.SIGINT)
    printed, said = under_way.communicate()
    assert (under_way.returncode, printed) == (1, "")
    assert "4 of 6 partitions are kept" in said
    assert "Traceback" not in said
    assert resume() == [200, 250]


def test_a_second_run_on_one_output_is_refused_and_harms_nothing(under_way, run, folder, expected):
    (folder / "link.csv").symlink_to("out.csv")
    for line in (VALUE, VALUE + " --resume", VALUE.replace("out.csv", "link.csv")):
        assert "another run is writing it" in run(line, 2).stderr
    (folder / "go").touch()
    assert (under_way.communicate()[0], (folder / "out.csv").read_bytes()) == expected


@contextlib.contextmanager
def files_of_at_most(size):
    """To a writer, the system's limit looks like a disk that fills up."""
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize(("size", "again"), [(2000, 6), (10_000, 0)], ids=["in a partition", "in the output"])
def test_a_full_disk(run, resume, size, again):
    with files_of_at_most(size):
        assert "out.csv: cannot be written" in run(VALUE, 2).stderr
    assert len(resume()) == again


def test_a_bad_row_in_the_last_partition(run, folder, policies, expected):
    policies.with_columns(policies["age"].clone().scatter(299, -1)).write_parquet(folder / "book.parquet")
    refusal = run(VALUE, 2)
    assert "book.parquet, row 300 ('P0000300'), column age" in refusal.stderr
    assert (refusal.stdout, (folder / "out.csv").read_text()) == ("", "earlier")
    policies.write_parquet(folder / "book.parquet")
    assert "differs in its policies" in run(VALUE + " --resume", 2).stderr
    again = run(VALUE)
    assert "an unfinished run is discarded" in again.stderr
    assert (again.stdout, (folder / "out.csv").read_bytes()) == expected


def test_only_the_same_run_is_resumed(run, folder, unfinished, resume):
    def refusal(line=VALUE, more=""):
        return run(f"{line} --resume {more}", 2).stderr

    assert "its seed (1, but 0 before)" in refusal(more="--seed 1")
    assert "its precision (float32, but float64 before)" in refusal(more="--precision float32")
    assert "its partition size (60, but 50 before)" in refusal(more="--partition-size 60")
    assert "its greeks" in refusal(VALUE.replace("--no-greeks", ""))
    assert "its command (stress, but value before)" in refusal(
        VALUE.replace("value", "stress").replace("greeks", "grid")
    )
    assert "needs --out" in refusal(VALUE.replace("--out out.csv", ""))
    edit(folder / "flat.toml", "0.02", "0.020001")
    assert "its assumptions" in refusal()
    edit(folder / "flat.toml", "0.020001", "0.020")
    os.utime(folder / "book.parquet", (0, 0))
    assert resume() == [250]


def test_another_version_values_every_partition_again(folder, unfinished, resume, monkeypatch):
    monkeypatch.setattr(dp, "__version__", "9.9")
    assert resume() == [0, 50, 100, 150, 200, 250]


def test_another_versions_settings_are_no_ground_for_refusal(run, folder, expected, unfinished):
    path = folder / "out.csv.unfinished" / "run.json"
    earlier = json.loads(path.read_text()) | {"version": "9.9", "format": 99, "assumptions": "0" * 64, "seed": 7}
    del earlier["paths"]
    path.write_text(json.dumps(earlier | {"novelty": 1}))
    result = run(VALUE + " --resume")
    assert "from diffprice 9.9" in result.stderr
    assert result.stderr.endswith("This run also differs in its seed (0, but 7 before).\n")
    assert (result.stdout, (folder / "out.csv").read_bytes()) == expected


def test_an_error_of_the_system_in_a_partition_is_a_message(run, expected, monkeypatch):
    def failing(task, partition, progress):
        raise OSError(24, "Too many open files")

    monkeypatch.setattr(Task, "run", failing)
    assert "Too many open files" in run(VALUE, 2).stderr


def test_a_damaged_partition_is_valued_again(folder, unfinished, resume):
    kept = folder / "out.csv.unfinished"
    (kept / "1.arrow").write_bytes((kept / "0.arrow").read_bytes())
    edit(kept / "2.json", '"policies": 50', '"policies": 51')
    (kept / "4.json").write_text((kept / "4.json").read_text()[:-9])
    assert resume() == [50, 100, 200, 250]


def test_an_input_that_changes_meanwhile_is_refused(run, folder, policies, expected, monkeypatch):
    real = Task.run

    def overwriting(task, partition, progress):
        result = real(task, partition, progress)
        if partition.first == 250:
            policies.with_columns(pl.col("count") + 1).write_parquet(folder / "new.parquet")
            (folder / "new.parquet").replace(folder / "book.parquet")
        return result

    monkeypatch.setattr(Task, "run", overwriting)
    assert "book.parquet: changed during the run" in run(VALUE, 2).stderr
    assert (folder / "out.csv").read_text() == "earlier"

"""What shows only in a process of its own."""

import contextlib
import os
import subprocess
import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import diffprice as dp
from tests.helpers import FLAT

VALUE = [sys.executable, "-m", "diffprice", "value", "book.csv", "--assumptions", "flat.toml", "--no-greeks", "--json"]


@pytest.fixture
def value(folder):
    (folder / "flat.toml").write_text(FLAT)
    environment = {**os.environ, "DIFFPRICE_CACHE": str(folder / "cache"), "TERM": "xterm"}

    def value(**options):
        return subprocess.run(VALUE, cwd=folder, env=environment, stdout=subprocess.PIPE, check=True, **options).stdout

    return value


def test_help_loads_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", "-m", "diffprice", "value", "--help"]
    result = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert "--assumptions" in result.stdout
    loaded = {line.split()[-1] for line in result.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"jax", "numpy", "polars", "pydantic"}


@pytest.mark.parametrize("imports", ["diffprice, jax", "jax, diffprice"])
def test_importing_switches_on_float64(imports, monkeypatch):
    monkeypatch.delenv("JAX_ENABLE_X64", raising=False)
    code = f"import {imports}; print(jax.numpy.zeros(1).dtype)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "float64"


@pytest.mark.parametrize(("guarantees", "option"), [(("premium", "rollup"), ""), (("ratchet",), "--no-greeks")])
def test_the_default_compiler_agrees_with_the_cheap_one(run, folder, monkeypatch, guarantees, option):
    dp.example_policies(20, guarantees=guarantees).write_parquet(folder / "book.parquet")
    line = f"value book.parquet --assumptions assumptions.toml --paths 256 {option} --out"
    run(f"{line} cheap.parquet")
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    subprocess.run([sys.executable, "-m", "diffprice", *line.split(), "default.parquet"], check=True)
    default, cheap = (pl.read_parquet(folder / f"{name}.parquet") for name in ("default", "cheap"))
    assert_frame_equal(default, cheap, rel_tol=1e-10, abs_tol=1e-14)


def test_a_name_that_the_output_cannot_encode_is_escaped(folder):
    (folder / "flat.toml").write_text(FLAT)
    line = [sys.executable, "-m", "diffprice", "curve", "--assumptions", "flat.toml", "--out", "Łódź.csv"]
    printed = subprocess.check_output(line, cwd=folder, env={**os.environ, "PYTHONIOENCODING": "cp1252"})
    assert printed.decode("cp1252").strip().endswith(r"Wrote \u0141ód\u017a.csv")
    assert (folder / "Łódź.csv").exists()


def test_programs_are_kept_and_a_damaged_one_is_replaced(value, folder):
    first = value()
    (program,) = (folder / "cache" / "programs").iterdir()
    inode = program.stat().st_ino
    assert value() == first
    assert program.stat().st_ino == inode
    program.write_bytes(program.read_bytes()[:-100])
    assert value() == first
    assert program.stat().st_ino != inode


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal and file modes")
def test_a_terminal_shows_progress_and_a_shared_cache_is_not_used(value, folder):
    programs = folder / "cache" / "programs"
    programs.mkdir(parents=True)
    programs.chmod(0o777)
    screen, terminal = os.openpty()
    with subprocess.Popen(["cat"], stdin=screen, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as reader:
        with contextlib.closing(os.fdopen(terminal)), contextlib.closing(os.fdopen(screen)):
            assert value(stderr=terminal).startswith(b"{")
        assert b"Valuing" in reader.stdout.read()
    assert not list(programs.iterdir())

"""`diffprice demo`."""

import shlex
import tempfile
from pathlib import Path

import click

from diffprice import example
from diffprice.cli.value import run_value
from diffprice.errors import InputError
from diffprice.io.output import whole_file, write_table

_POLICIES = 100_000


def run_demo(folder: Path | None, as_json: bool) -> None:
    """Write the example's files, and value them as `diffprice value` would."""
    if folder is None:
        with tempfile.TemporaryDirectory() as scratch:
            run_value(*_write_inputs(Path(scratch)), out=None, with_greeks=True, as_json=as_json)
        hint = "To keep the input files and edit them, run: diffprice demo --out demo"
    else:
        policies, assumptions = _write_inputs(folder)
        run_value(policies, assumptions, folder / "results.csv", with_greeks=True, as_json=as_json)
        command = ["diffprice", "value", policies, "--assumptions", assumptions, "--out", folder / "results.csv"]
        hint = f"Edit the input files, then run:\n  {shlex.join(click.format_filename(str(word)) for word in command)}"
    if not as_json:
        click.echo(f"\n{hint}")


def _write_inputs(folder: Path) -> tuple[Path, Path]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder ({error.strerror}). Choose another.") from None
    policies = folder / "policies.csv"
    kept = [name for name in (*example.FILES, policies.name) if (folder / name).exists()]
    if kept:
        click.echo(f"Keeping the files already in {click.format_filename(folder)}: {', '.join(kept)}", err=True)
    for name in example.FILES:
        if name not in kept:
            with whole_file(folder / name) as file:
                file.write((example.FOLDER / name).read_bytes())
    if policies.name not in kept:
        write_table(example.example_policies(_POLICIES), policies)
    return policies, folder / "assumptions.toml"

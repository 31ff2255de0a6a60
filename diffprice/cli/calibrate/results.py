"""What the calibration commands share: their output file, and how they end."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from diffprice.cli.screen import require_finite, show_json
from diffprice.errors import FitError
from diffprice.io.output import check_destination
from diffprice.models.term_structure import TermStructure


def base_file(assumptions: Path | None, out: Path | None, *data: Path | None) -> Path | None:
    """Check the destination, and choose the file whose settings are kept. That may be the destination itself."""
    if out:
        check_destination(out, [path for path in data if path], (".toml",))
    return assumptions or (out if out and out.exists() else None)


@contextlib.contextmanager
def failure_as_json(as_json: bool) -> Iterator[None]:
    """A failed fit still prints its one object."""
    try:
        yield
    except FitError as error:
        if as_json:
            show_json({"converged": False, "message": str(error)})
        raise


def plain(parameter: Any) -> Any:
    """A number or a term structure for JSON, where infinity is null."""
    if isinstance(parameter, TermStructure):
        return {name: np.asarray(column).tolist() for name, column in vars(parameter).items()}
    return float(parameter) if math.isfinite(parameter) else None


def stored(parameter: Any) -> Any:
    """A number or a term structure for `write_assumptions`."""
    entry = tuple(plain(parameter).items()) if isinstance(parameter, TermStructure) else float(parameter)
    require_finite(entry, "of the fit")
    return entry


def with_error(value: float, error: float | None, form: str) -> str:
    """An estimate and its standard error, if it has one."""
    return f"{value:z{form}}" + (f" ± {error:{form}}" if error and math.isfinite(error) else "")


def show_kept(out: Path | None) -> None:
    """The summary's last line."""
    click.echo(f"\nWrote {click.format_filename(out)}" if out else "\nTo keep the fit, add --out FILE.toml")

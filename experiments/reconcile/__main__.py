"""Print the steps from each model's figures to ours, and exit with 1 if they leave too much unexplained."""

import itertools
import sys
import warnings
from pathlib import Path

import click
import numpy as np

import diffprice as dp
from experiments.reconcile import appliedlife, gan_valdez, savings

_LIFELIB = {"appliedlife": appliedlife.bridges, "savings": savings.bridges}


@click.command()
@click.argument("libraries", nargs=-1, type=click.Choice(list(_LIFELIB)))
@click.option(
    "--gan-valdez",
    "folder",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The folder of Gan and Valdez's files. Then only the LIBRARIES that are named run too.",
)
@click.option("--paths", type=click.IntRange(1024), default=16_384, show_default=True, help="For diffprice.")
def main(libraries: tuple[str, ...], folder: Path | None, paths: int) -> None:
    """Reconcile our values with those of lifelib's LIBRARIES, by default both. It needs the `benchmark` extra."""
    sources = [_LIFELIB[name](paths) for name in libraries or (() if folder else _LIFELIB)]
    sources += [gan_valdez.bridges(folder, paths)] if folder else []
    mismatches = 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dp.InputWarning)  # They name the differences that are measured here.
        for bridge in itertools.chain(*sources):
            click.echo(f"\n{bridge.title}\n\n{bridge.table()}\n")
            click.echo(f"{bridge.agrees.sum()} of {len(bridge.agrees)} agree.")
            for place in np.flatnonzero(~bridge.agrees).tolist():
                rest = f"{bridge.rest.mean[place]:,.2f} ± {bridge.rest.error[place]:,.2f}"
                click.echo(f"MISMATCH: policy {place + 1}, {bridge.products[place]}, leaves {rest}.")
                mismatches += 1
    sys.exit(1 if mismatches else 0)


if __name__ == "__main__":
    main()

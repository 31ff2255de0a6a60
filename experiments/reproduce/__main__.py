"""Print each published value beside ours, and exit with 1 on a mismatch."""

import sys
from pathlib import Path

import click

from experiments.reproduce import calibration, guarantees, koller, life, microstructure, simulation, stopping

SOURCES = (
    guarantees.quantlib_curve,
    guarantees.quantlib_hybrid,
    guarantees.lifelib_example,
    guarantees.reference_book,
    koller.koller_curve,
    koller.koller_prices,
    calibration.quantlib_swaptions,
    calibration.quantlib_fits,
    calibration.koller_fit,
    simulation.ratchet_book,
    simulation.withdrawal_fees,
    life.standard_table,
    life.knobloch_examples,
    stopping.longstaff_schwartz,
    stopping.spacsenko_examples,
    stopping.given_law,
    microstructure.market_maker_ruin,
)


@click.command()
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), default="figures", help="Folder for figures.")
def main(out: Path) -> None:
    """Print each published value beside ours, and draw Koller's price surfaces."""
    summary, mismatches = [], 0
    for source in SOURCES:
        comparisons = list(source())
        click.echo(f"\n{source.__doc__}\n  {'':48}{'Published':>20}{'Ours':>20}{'Difference':>12}{'Allowed':>10}")
        for row in comparisons:
            numbers = f"{row.published:20.12g}{row.ours:20.12g}{row.ours - row.published:12.1e}{row.tolerance:10.0e}"
            click.echo(f"  {row.case:48}{numbers}{'' if row.agrees else '  MISMATCH'}")
        agreeing = sum(row.agrees for row in comparisons)
        mismatches += len(comparisons) - agreeing
        summary.append(f"{agreeing:5} of {len(comparisons):3} agree: {source.__doc__}")

    figure = out / "koller_price_surfaces.png"
    koller.draw_price_surfaces(figure)
    click.echo("\n".join(["", *summary, f"\nDrew {figure}"]))
    sys.exit(1 if mismatches else 0)


if __name__ == "__main__":
    main()

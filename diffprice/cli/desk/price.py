"""`diffprice price`."""

from pathlib import Path
from typing import Any

import click

from diffprice.cli.inputs import load_assumptions
from diffprice.cli.screen import progress_bar, show_json, show_table, show_written
from diffprice.errors import InputError
from diffprice.guarantees.closed_form import HIGHEST_FAIR_FEE
from diffprice.io.output import write_table
from diffprice.io.policies.new_business import price
from diffprice.io.policies.terms import FURTHER_COLUMNS
from diffprice.portfolio.simulation.notices import VALUE_STEP, Notice

_STEP_SECONDS = 20 * VALUE_STEP  # The search for a fee takes about that many valuations.
_SETTABLE = ("lapse_rate", "death_benefit", "guarantee_base", "fund", *FURTHER_COLUMNS)


def run_price(
    assumptions: Path, sex: str | None, cells: tuple[str, ...], out: Path | None, as_json: bool, **options: Any
) -> None:
    """Price a grid of new policies, and report it."""
    columns: dict[str, Any] = {name: cell for name, _, cell in (word.partition("=") for word in cells)}
    if odd := [
        name for name, cell in columns.items() if not cell or not (name in _SETTABLE or name.startswith("share_"))
    ]:
        raise InputError(f"--set cannot take {odd[0]!r}. Give COLUMN=VALUE, with share_NAME or {', '.join(_SETTABLE)}.")
    with progress_bar() as show:
        show("Pricing", None)
        market = load_assumptions(assumptions, out)
        with Notice(_STEP_SECONDS, "Fewer --paths are faster.").covering():
            table = price(market, sexes=[sex] if sex else ["F", "M"], **options, **columns)
    if out:
        write_table(table, out)
    if as_json:
        show_json({"valuation_date": str(market.valuation_date), "prices": table.to_dicts()})
        return

    click.echo(f"New {options['guarantee']} policies of {options['premium']:,g} on {market.valuation_date}. ", nl=False)
    click.echo(f"Each cell has the fair fee a year, and the value at a fee of {options['fee']:.2%}.")
    for (who, rate), part in table.group_by("sex", "rollup_rate", maintain_order=True):
        rows = [
            (
                f"{age:g}",
                *(
                    f"{'none' if fee is None else f'{fee:.3%}'} {worth:9,.2f}"
                    for fee, worth in own["fair_fee", "value"].rows()
                ),
            )
            for (age,), own in part.group_by("age", maintain_order=True)
        ]
        header = ("Age", *(f"{term:g} years" for term in part["term"].unique(maintain_order=True)))
        show_table(f"{'Women' if who == 'F' else 'Men'}, with a roll-up of {rate:.2%}", [header, *rows])
    if not table["fee_exists"].all():
        click.echo(
            f"\nnone: no fee can pay for this guarantee. At each fee up to {HIGHEST_FAIR_FEE:.0%} a year,"
            " its claims are worth more than the fees."
        )
    if "fair_fee_standard_error" in table.columns:
        fee, worth = table["fair_fee_standard_error", "value_standard_error"].max().row(0)
        click.echo(
            f"\nThese are simulated. The standard errors are up to {fee:.3%} for a fee, and {worth:,.2f} for a value."
        )
    show_written(out)

"""`diffprice price`."""

import inspect
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from diffprice.cli.inputs import load_assumptions
from diffprice.cli.options import own_contracts
from diffprice.cli.screen import progress_bar, show_json, show_table, show_written
from diffprice.errors import InputError
from diffprice.guarantees.closed_form import HIGHEST_FAIR_FEE
from diffprice.io.output import write_table
from diffprice.io.policies.new_business import price, product_named
from diffprice.io.policies.product_keys import is_column
from diffprice.io.policies.reading import readable_columns
from diffprice.models.assumptions import Assumptions
from diffprice.portfolio.simulation.notices import VALUE_STEP, Notice

_STEP_SECONDS = 20 * VALUE_STEP  # The search for a fee takes about that many valuations.
_UNSETTABLE = (
    "policy_id",
    "sex",
    "age",
    "birth_date",
    "term",
    "maturity_date",
    "account_value",
    "rollup_rate",
    "fee",
    "count",
)
_WHO = {"F": "Women", "M": "Men", "U": "Unisex"}


def run_price(
    assumptions: Path, sex: str | None, cells: tuple[str, ...], out: Path | None, as_json: bool, **options: Any
) -> None:
    """Price a grid of new policies, and report it."""
    columns, contracts = _columns(cells), own_contracts()
    source = click.get_current_context().get_parameter_source
    typed = {name: option for name, option in options.items() if source(name) != ParameterSource.DEFAULT}
    typed |= {"sexes": [sex]} if sex else {}
    with progress_bar() as show:
        show("Pricing", None)
        market = load_assumptions(assumptions, out)
        with Notice(_STEP_SECONDS, "Fewer --paths are faster.").covering():
            table = price(market, contracts=contracts, **typed, **columns)
    if out:
        write_table(table, out)
    if as_json:
        show_json({"valuation_date": str(market.valuation_date), "prices": table.to_dicts()})
        return

    click.echo(_heading(market, options, typed))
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
        show_table(f"{_WHO[str(who)]}, with a roll-up of {rate:.2%}", [header, *rows])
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


def _columns(cells: tuple[str, ...]) -> dict[str, Any]:
    columns = {name: cell for name, _, cell in (word.partition("=") for word in cells)}
    taken = {*_UNSETTABLE, *inspect.signature(price).parameters}
    settable = [name for name in readable_columns(own_contracts()) if name not in taken]
    if odd := [name for name, cell in columns.items() if not cell or not is_column(name, settable)]:
        raise InputError(f"--set cannot take {odd[0]!r}. Give COLUMN=VALUE, with share_NAME or {', '.join(settable)}.")
    return columns


def _heading(market: Assumptions, options: dict[str, Any], typed: dict[str, Any]) -> str:
    product = options["product"] and product_named(market, options["product"])
    kind = " ".join(filter(None, [product, typed.get("guarantee")])) or options["guarantee"]
    has_own_fee = product and "fee" not in typed and "fee" in (market.products[product].columns or {})
    fee = "the product's fee" if has_own_fee else f"a fee of {options['fee']:.2%}"
    return (
        f"New {kind} policies of {options['premium']:,g} on {market.valuation_date}. "
        f"Each cell has the fair fee a year, and the value at {fee}."
    )

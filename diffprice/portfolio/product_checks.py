"""Checks on a book's products, lapse tables and optional terms, once it meets its assumptions."""

import dataclasses
from functools import partial
from operator import is_

import numpy as np

from diffprice.errors import InputError, warn_of_input
from diffprice.guarantees.columns import idle_value
from diffprice.guarantees.contracts import declared, options_of, traits
from diffprice.models.assumptions import Assumptions
from diffprice.models.lapse import Lapse
from diffprice.numerics.trees import is_traced
from diffprice.portfolio.book import Book
from diffprice.portfolio.lapses import where_lapse

_READ_AGAIN = "read the policies again, with products=assumptions.products."


def with_products_of(book: Book, assumptions: Assumptions, bare: Assumptions) -> Assumptions:
    """The `bare` assumptions with the products that the book was read with, which must not have changed since."""
    roster = book._roster
    if roster.product is None:
        return dataclasses.replace(bare, products={}) if bare.products else bare
    if not assumptions.products and all(cells is None for _, cells in roster.products):
        return bare  # The column is only a label.
    for name, cells in roster.products:
        if name not in assumptions.products:
            raise InputError(f"The assumptions lack the policies' product {name!r}. Add it, or {_READ_AGAIN}")
        if assumptions.products[name].columns not in (None, cells or {}):
            raise InputError(f"The policies were not read with these terms of the product {name!r}, so {_READ_AGAIN}")
    return dataclasses.replace(bare, products={name: bare.products[name] for name, _ in roster.products})


def check_lapses(book: Book, assumptions: Assumptions) -> None:
    """The general tables, and each product's."""
    tables = {"lapse": assumptions.lapse} | {
        f"products.{name}.lapse": own.lapse for name, own in assumptions.products.items()
    }
    for key, lapse in tables.items():
        if lapse:
            _check_shapes(key, lapse)
            _warn_of_use(book, key, lapse, where_lapse(book._roster, assumptions, partial(is_, lapse)))
    for name, contract in book._roster.in_use.items() if assumptions.steps_per_year > 1 else ():
        if not contract.any_date and traits(contract).decides_lapses:
            raise InputError(
                f"The contract {name} sets a year's lapse rate, but steps_per_year is {assumptions.steps_per_year}. "
                "Use 1, or let the rule scale step.lapse_rate and give the contract any_date=True."
            )


def _check_shapes(key: str, lapse: Lapse) -> None:
    knots, place = np.array(lapse.moneyness, float), "" if key == "lapse" else f" See {key}."
    if np.shape(() if lapse.factors is None else lapse.factors) != knots.shape or np.any(np.diff(knots) <= 0):
        raise InputError(f"Dynamic lapse needs increasing moneyness, and one of the factors for each.{place}")
    if any(
        np.ndim(table) != 1 or not np.size(table)
        for table in (lapse.rates, lapse.surrender_charges)
        if table is not None
    ):
        raise InputError(
            f"The lapse rates and the surrender charges are lists, with an entry for each policy year.{place}"
        )
    if lapse.jump is None:
        return
    charges = lapse.surrender_charges
    if (
        np.ndim(lapse.jump)
        or charges is None
        or (not is_traced(charges) and (np.ravel(charges)[-1] or not np.any(charges)))
    ):
        raise InputError(f"The jump in lapses is one number, and needs surrender charges that end with a 0.{place}")


def _warn_of_use(book: Book, key: str, lapse: Lapse, users: np.ndarray) -> None:
    tables = [table for table in (lapse.rates, lapse.surrender_charges) if table is not None]
    if users.any() and "duration" not in book.extras and any(np.size(table) > 1 for table in tables):
        message = f"The policies have no column duration, so the tables in [{key}] start from policy year 1 for all."
        warn_of_input(message, stacklevel=5, about=key)
    if lapse.rates is not None and not is_traced(book.lapse_rate) and np.any(np.asarray(book.lapse_rate), where=users):
        warn_of_input(f"The rates in [{key}] are added to the policies' own lapse_rate.", stacklevel=5, about=key)


def check_options(book: Book) -> None:
    """Refuse a number that was put into a column which the policy's rule does not read."""
    roster = book._roster
    for code, contract in enumerate(roster.contracts.values()):
        for name in (*options_of(contract), "step_up_years"):
            column, cells = declared(contract).get(name), book.extras.get(name)
            if column is None or cells is None or is_traced(cells):
                continue
            lacking = (roster.guarantee == code) & roster.where(lambda rule, name=name: name not in declared(rule))  # type: ignore[misc]
            if lacking.any() and len(changed := np.flatnonzero(lacking & (np.asarray(cells) != idle_value(column)))):
                raise InputError(
                    f"The policies {roster.name(changed)} were read without {name}, so a change to it would have no "
                    "effect. Change the file or the frame, and read it again."
                )

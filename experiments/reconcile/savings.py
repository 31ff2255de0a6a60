"""lifelib's `CashValue_ME`: a model point of each of its products A to D."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np

import diffprice as dp
from experiments.reconcile import lifelib_books
from experiments.reconcile.bridge import Bridge
from experiments.reconcile.lifelib_books import Run, by_month, figures_of, library, select_table, value
from experiments.reconcile.lifelib_model import Point

_RATE, _VOLATILITY = 0.02, 0.03  # They are inside a formula, so no cell has them.


def bridges(paths: int) -> Iterator[Bridge]:
    """The model as lifelib ships it, with its ten scenarios."""
    import modelx

    folder = library("savings") / "CashValue_ME"
    model = modelx.read_model(folder)
    assumptions = _assumptions(model.Projection)
    run = _run(model.Projection)
    model.close()
    mapping = {
        "extends": "lifelib-savings",
        "lookup": [{"table": str(folder / "product_spec_table.xlsx"), "on": ["spec_id"]}],
    }
    ours = value(folder / "model_point_samples.xlsx", mapping, assumptions, paths)
    yield from lifelib_books.bridges(run, ["Discounting", "Insurance", "Timing"], ours, {}, 2 * paths)


def _assumptions(space: Any) -> dp.Assumptions:
    rates, issue_ages = space.mort_table, range(space.age_at_entry().min(), space.age_at_entry().max() + 1)
    table = select_table(lambda age, year: rates.loc[age].iloc[min(year, 5)], issue_ages, rates.index[-1])
    lapse_rates = np.array([space.lapse_rate(12 * year).iloc[0] for year in range(10)])
    products = {}
    for plan in space.product_spec_table.itertuples():
        charges = space.surr_charge_table[plan.surr_charge_id].to_numpy() if plan.has_surr_charge else None
        products[plan.Index] = dp.Product(
            columns={"fee": 12 * space.maint_fee_rate(), "maturity_benefit": "no"},
            lapse=dp.Lapse(rates=lapse_rates, surrender_charges=charges),
        )
    return dp.Assumptions(
        valuation_date=date(2021, 12, 31),
        curve=dp.DiscountCurve.flat(_RATE),
        hull_white=dp.HullWhite(0.0, 0.0),
        equity=dp.Equity(_VOLATILITY),
        mortality=dp.MortalityBySex(table, table),
        products=products,
        steps_per_year=12,
    )


def _run(space: Any) -> Run:
    """lifelib takes one scenario at a time. With a copy of each model point for each, one run has them all."""
    plans, returns = list(space.model_point().itertuples()), space.inv_return_table().unstack().to_numpy()
    space.model_point_table = space.model_point_table.iloc[np.arange(len(plans)).repeat(len(returns))].reset_index()
    space.all_returns = np.tile(returns, (len(plans), 1))
    space.inv_return_mth.formula = "lambda t: all_returns[:, t]"
    months, discount = int(space.max_proj_len()), space.disc_factors()
    cells = (space.premium_pp, space.mort_rate, space.lapse_rate, space.surr_charge_rate)
    tables = np.stack([by_month(cell, months, len(plans))[..., 0] for cell in cells], 1)
    points = [
        Point(
            account=plan.av_pp_init,
            sum_assured=plan.sum_assured,
            pays_at_maturity=False,
            fee=12 * space.maint_fee_rate(),
            load=plan.load_prem_rate,
            insurance=(space.coi_rate(0) / space.mort_rate_mth(0)).iloc[0],
            volatility=_VOLATILITY,
            premiums=premiums[:left],
            death_rates=death_rates[:left],
            lapse_rates=lapse_rates[:left],
            charges=charges[:left],
            discount=discount[: left + 1],
            fund_discount=np.exp(-_RATE * np.arange(left + 1) / 12),
        )
        for plan, (premiums, death_rates, lapse_rates, charges), left in zip(
            plans, tables, space.proj_len().iloc[:: len(returns)] - 1, strict=True
        )
    ]
    return Run(
        "CashValue_ME",
        [plan.spec_id for plan in plans],
        points,
        1 + by_month(space.inv_return_mth, months, len(plans)),
        figures_of(space, discount, len(plans), ["DEATH"]),
        np.array([plan.policy_count for plan in plans], float),
    )

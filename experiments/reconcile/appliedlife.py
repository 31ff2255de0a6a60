"""lifelib's `appliedlife`: the GMXB model points in force at the end of 2023, and the new business of January 2024."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import polars as pl

import diffprice as dp
from experiments.reconcile import lifelib_books
from experiments.reconcile.bridge import Bridge, Numbers
from experiments.reconcile.lifelib_books import Run, by_month, figures_of, library, select_table, value
from experiments.reconcile.lifelib_model import Point

_RUNS = {"in force": 2, "new business": 1}


def bridges(paths: int) -> Iterator[Bridge]:
    """Each run as lifelib ships it, with its 100 scenarios."""
    import modelx

    folder = library("appliedlife")
    lookup = {"table": str(folder / "model_parameters.xlsx"), "sheet": "GMXB", "on": ["product_id", "plan_id"]}
    mapping = {"extends": "lifelib-appliedlife", "lookup": [lookup]}
    model = modelx.read_model(folder / "IntegratedLife")
    for name, number in _RUNS.items():
        space = model.Run[number].GMXB
        assumptions = _assumptions(space)
        run = _run(f"appliedlife, {name}", space, assumptions)
        file = folder / "model_point_data" / f"model_point_{space.fixed_params()['mp_file_id']}_GMXB.csv"
        # lifelib moves each entry to the start of its month, and starts on the day after the valuation date.
        moved = pl.read_csv(file).with_columns(pl.col("entry_date").str.to_date("%Y/%m/%d").dt.month_start())
        tomorrow = replace(assumptions, valuation_date=assumptions.valuation_date + timedelta(1))
        ours, later = value(moved, mapping, tomorrow, paths), {"Entry day": value(file, mapping, assumptions, paths)}
        yield from lifelib_books.bridges(run, ["Discounting", "Timing", "Lapse"], ours, later, 8 * paths)
    model.close()


def _plans(space: Any) -> list[Any]:
    """Each model point, with its row of the parameter workbook and its parameters of dynamic lapse."""
    dynamic = space.asmp_data(space.asmp_id()).dyn_lapse_params()
    return list(space.model_point_table_ext().join(dynamic, on="dyn_lapse_param_id").itertuples())


def _factor(plan: Any, ratio: Numbers) -> Numbers:
    """On the lapse rate, by the sum assured over the account."""
    if plan.formula_id == "DL001":
        return np.clip(1 - plan.M * (ratio - plan.D), plan.L, plan.U)
    return np.clip(plan.Y / ratio**plan.Power, plan.FactorFloor, plan.FactorCap)


def _lapse(space: Any, plan: Any) -> dp.Lapse:
    """A floor on the rate becomes one on the factor, which is exact only where the rate is the same in all years."""
    rates = space.asmp_data(space.asmp_id()).lapse_tables()[plan.lapse_id].to_numpy()
    charges = space.base_data.surr_charge_tables()[plan.surr_charge_id].to_numpy() if plan.has_surr_charge else None
    floor = plan.dyn_lapse_floor / rates.max()
    if plan.formula_id == "DL001":
        ratios = plan.D + (1 - np.array([plan.U, plan.L])) / plan.M
    else:
        ratios = (plan.Y / np.geomspace(plan.FactorCap, max(plan.FactorFloor, floor), 9)) ** (1 / plan.Power)
    return dp.Lapse(rates=rates, surrender_charges=charges, moneyness=ratios.tolist(), factors=_factor(plan, ratios))


def _assumptions(space: Any) -> dp.Assumptions:
    plans, settings = _plans(space), space.fixed_params()
    scenarios = space.scen_data(space.date_id(), settings["sens_int_rate"])
    spots = scenarios.spot_rates()[settings["currency"]].to_numpy()
    years, names = np.arange(1, len(spots) + 1), sorted({plan.fund_index for plan in plans})
    others = ["equity", *(name.lower() for name in names)]
    funds = {
        name.lower(): dp.Fund(scenarios.index_vols()[name], correlations=dict.fromkeys(others[: place + 1], 0.0))
        for place, name in enumerate(names)
    }
    scalars = space.asmp_data(space.asmp_id()).mort_scalar_tables()[plans[0].mort_scalar_id].to_numpy()
    issue_ages = range(min(plan.age_at_entry for plan in plans), max(plan.age_at_entry for plan in plans) + 1)

    def table(name: str) -> dp.SelectTable:
        rates, period = space.mort_data.merged_table(name), space.mort_data.select_duration_len()[name]
        last_age = max(plan.age_at_entry + plan.policy_term for plan in plans) + 1
        return select_table(
            lambda age, year: rates[age, min(year, period)] * scalars[min(year, len(scalars) - 1)], issue_ages, last_age
        )

    return dp.Assumptions(
        valuation_date=settings["base_date"].date(),
        curve=dp.DiscountCurve.from_discount_factors(years, (1 + spots) ** -years),
        hull_white=dp.HullWhite(0.0, 0.0),
        equity=dp.Equity(0.2),  # No model point holds it.
        funds=funds,
        mortality=dp.MortalityBySex(table(plans[0].mort_table_female), table(plans[0].mort_table_male)),
        products={_product(plan): dp.Product(lapse=_lapse(space, plan)) for plan in plans},
        steps_per_year=12,
    )


def _product(plan: Any) -> str:
    return f"{plan.product_id}_{plan.plan_id}"


def _run(title: str, space: Any, assumptions: dp.Assumptions) -> Run:
    plans, months = _plans(space), int(space.max_proj_len())
    cells = (space.premium_pp, space.mort_rate, space.base_lapse_rate, space.surr_charge_rate)
    tables = np.stack([by_month(cell, months, len(plans))[..., 0] for cell in cells], 1)
    discount = np.array([space.disc_factors(month) for month in range(months)])
    fund_discount = np.asarray(assumptions.discount_curve().discount_factor(np.arange(months) / 12))

    def point(plan: Any, table: Numbers, left: int) -> Point:
        lapse, (premiums, death_rates, lapse_rates, charges) = _lapse(space, plan), table[:, :left]
        return Point(
            account=plan.av_pp_init,
            sum_assured=plan.sum_assured,
            pays_at_maturity=plan.has_gmab,
            fee=plan.maint_fee_rate,
            load=plan.load_prem_rate,
            insurance=0.0,
            volatility=float(np.asarray(assumptions.funds[plan.fund_index.lower()].volatility)),
            premiums=premiums,
            death_rates=death_rates,
            lapse_rates=lapse_rates,
            charges=charges,
            discount=discount[: left + 1],
            fund_discount=fund_discount[: left + 1],
            lapse_formula=lambda rate, ratio: np.maximum(plan.dyn_lapse_floor, rate * _factor(plan, ratio)),
            lapse_table=lambda rate, ratio: rate * np.interp(ratio, lapse.moneyness, np.asarray(lapse.factors)),
        )

    return Run(
        title,
        [f"{_product(plan)}, {plan.Index}" for plan in plans],
        list(map(point, plans, tables, space.proj_len().reshape(len(plans), -1)[:, 0] - 1)),
        1 + by_month(space.inv_return_mth, months, len(plans)),
        figures_of(space, discount, len(plans), ["DEATH", "MATURITY"]),
        np.array([plan.policy_count for plan in plans], float),
    )

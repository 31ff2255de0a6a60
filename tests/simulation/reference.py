"""The simulated guarantees in plain NumPy, straight from the manual, on the paths of `dp.scenarios`."""

import numpy as np

import diffprice as dp


def flows_by_path(row, assumptions, world):
    """The cost and the fee income on each path. `world` is quarterly, and the term is in whole quarters."""
    get, kind = lambda name, default: default if row.get(name) is None else row[name], row["guarantee"]
    withdraws, per_year, lapse = kind in ("gmwb", "glwb"), get("withdrawals_per_year", 1), assumptions.lapse
    term = row["term"] + (np.floor(120 - row["age"] - row["term"]) if kind == "glwb" else 0)
    times = np.arange(term, 0, -1 / per_year)[::-1]
    alive = np.asarray(dp.survival(assumptions.mortality.male, row["age"], np.arange(401) / 4))
    mix = sum(get(f"share_{name}", 0) * np.asarray(levels) for name, levels in world.funds.items())
    account, base, on_death = row["account_value"], row["guarantee_base"], row["guarantee_base"]
    every = get("step_up_years", int(kind in ("ratchet", "max")))
    mark = base if every and not withdraws else 0
    before, level, discount, staying, cost, income = 0, 1, 1, row["count"], 0, 0
    for time in times:
        place, span, charges = round(4 * time) - 1, time - before, row["fee"] + row["manager_fee"]
        living, dying = alive[place + 1], alive[round(4 * before)] - alive[place + 1]
        income += discount * staying * (living + dying) * account * -np.expm1(-charges * span) * row["fee"] / charges
        account = account * mix[:, place] / level * np.exp(-charges * span)
        level, discount = mix[:, place], np.asarray(world.deflator)[:, place]
        year, anniversary = int(np.ceil(row["duration"] + time)), (term - time) % 1 == 0
        steps_up = anniversary and every and year % every == 0
        rate = (row["lapse_rate"] + lapse.rates[min(year, len(lapse.rates)) - 1]) * (anniversary and time < term)
        if withdraws:
            start = get("withdrawal_start", 0)
            base = guaranteed = base * np.exp(row["rollup_rate"] * (min(time, start) - min(before, start)))
            due = base * row["withdrawal_rate"] / per_year * (time > start)
            death, survival = np.maximum(on_death - account, 0), np.maximum(due - account, 0)
            account, on_death = np.maximum(account - due, 0), np.maximum(on_death - due, 0)
            rate = rate * np.minimum(account / (base * row["withdrawal_rate"]), 1)
            base = np.maximum(base, account) if steps_up else base
        else:
            mark = np.maximum(mark, account) if steps_up else mark
            guaranteed = np.maximum(mark, base * np.exp(row["rollup_rate"] * time) * (kind != "ratchet"))
            factor = annuity(row, assumptions, world, alive) if kind == "gmib" and time == term else 1
            death = np.maximum(guaranteed - account, 0)
            survival = np.maximum(guaranteed * factor - account, 0) * (time == term)
        cost += discount * staying * (dying * death * (row["death_benefit"] == "yes") + living * survival)
        rate = rate * np.interp(guaranteed / np.maximum(account, 1e-30), lapse.moneyness, lapse.factors)
        charge = lapse.surrender_charges[min(year, len(lapse.surrender_charges)) - 1]
        income += discount * staying * living * rate * charge * account
        before, staying = time, staying * (1 - rate)
    return np.broadcast_arrays(cost, income)


def annuity(row, assumptions, world, alive):
    term, years = row["term"], np.arange(np.floor(120 - row["age"] - row["term"]) + 1)
    rate, curve = np.asarray(world.short_rate)[:, round(4 * term) - 1], assumptions.discount_curve()
    a, sigma = vars(assumptions.hull_white).values()
    duration = -np.expm1(-a * years) / a
    convexity = sigma**2 * -np.expm1(-2 * a * term) / (4 * a) * duration**2
    forwards = np.asarray(curve.discount_factor(term + years)) / float(curve.discount_factor(term))
    bonds = forwards * np.exp(-np.outer(rate - float(curve.forward_rate(term)), duration) - convexity)
    return row["income_rate"] * bonds @ alive[np.rint(4 * (term + years)).astype(int)] / alive[round(4 * term)]

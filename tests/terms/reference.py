"""The further terms in plain NumPy, from the manual, on the quarterly paths of `dp.scenarios`."""

import numpy as np

import diffprice as dp
from tests.simulation.reference import annuity_bonds

QUARTERS = np.arange(481) / 4


def survival(assumptions, sex, age, share):
    female, male = (np.asarray(dp.survival(law, age, QUARTERS)) for law in vars(assumptions.mortality).values())
    return {"F": female, "M": male, "U": share * male + (1 - share) * female}[sex]


def yearly_lapse(lapse, year):
    """The rate and the surrender charge."""
    rate, charge = (table[min(year, len(table)) - 1] for table in (lapse.rates, lapse.surrender_charges))
    return rate + (lapse.jump or 0) * (year == np.count_nonzero(lapse.surrender_charges) + 1), charge


def income_top_up(row, assumptions, world, lives, guaranteed, account):
    """Over the three ways in which two lives can reach maturity."""
    youngest = min(row["age"], row["second_age"])
    places = np.rint(4 * (row["term"] + np.arange(np.floor(120 - youngest - row["term"]) + 1))).astype(int)
    bonds = annuity_bonds(assumptions, world, row["term"], len(places))
    (first, second), (one, other) = (own[places[0]] for own in lives), (own[places] / own[places[0]] for own in lives)
    ways = (first * (1 - second), one), (second * (1 - first), other), (first * second, 1 - (1 - one) * (1 - other))
    top_ups = (
        chance * np.maximum(row["income_rate"] * guaranteed * (bonds @ paid) - account, 0) for chance, paid in ways
    )
    return sum(top_ups) / (1 - (1 - first) * (1 - second))


def flows_by_path(row, assumptions, world):
    """Present values by name, for `steps_per_year` = 4 and a term in whole quarters."""
    get, kind = lambda name, default=0: default if row.get(name) is None else row[name], row["guarantee"]
    lapse = assumptions.products[row["product"]].lapse or assumptions.lapse
    lives = [
        survival(assumptions, row[f"{own}sex"], row[f"{own}age"], get("male_share"))
        for own in ("", "second_")
        if get(f"{own}sex")
    ]
    alive, youngest = 1 - np.prod([1 - own for own in lives], 0), min(row["age"], get("second_age", 200))
    term = row["term"] + get("renewal_years") * get("renewals")
    term += np.floor(120 - youngest - term) if kind == "glwb" else 0
    renewals = row["term"] + get("renewal_years") * np.arange(get("renewals"))
    withdraws, start, cap = kind in ("gmwb", "glwb"), get("withdrawal_start", 200), get("base_cap", np.inf)
    growth_end, every = get("growth_end_age", 200) - youngest, get("step_up_years", int(kind == "max"))
    on_base = get("fee_basis") == "base"

    shares = np.array([get(f"share_{name}") for name in world.funds])[:, None]
    levels, deflator = np.stack(list(world.funds.values())), np.asarray(world.deflator)
    held, level, discount, staying = shares * row["account_value"], 1, 1, row["count"]
    base = on_death = bonus_base = row["guarantee_base"]
    mark, balance = base if every and not withdraws else 0, get("withdrawal_balance", np.inf)
    flows = dict.fromkeys(("guarantee_cost", "fee_income", "expenses", "premiums"), np.zeros(len(deflator)))

    def add(name, amount):
        flows[name] = flows[name] + discount * staying * amount

    for quarter in range(1, round(4 * term) + 1):
        time, living, started = quarter / 4, alive[quarter], alive[quarter - 1]
        kept = 1 if on_base else np.exp(-row["fee"] / 4)
        add("fee_income", started * held.sum(0) * (1 - kept))
        held = held * levels[..., quarter - 1] / level * kept
        level, discount, account = levels[..., quarter - 1], deflator[:, quarter - 1], held.sum(0)
        add("expenses", started * get("expense") / 4 * np.exp(get("expense_inflation") * time))
        year, is_anniversary = int(np.ceil(row["duration"] + time)), (term - time) % 1 == 0
        grows = is_anniversary and time <= growth_end
        steps_up = grows and every and year % every == 0

        base = np.minimum(
            base * np.exp(row["rollup_rate"] * np.clip(min(start, growth_end) - (time - 0.25), 0, 0.25)), cap
        )
        fee = np.minimum(row["fee"] / 4 * np.maximum(base, mark), account) * on_base
        add("fee_income", started * fee)
        account, fading, ends = account - fee, 1, False
        if withdraws:
            guaranteed, death = base, np.maximum(on_death - account, 0)
            yearly, per_year = base * row["withdrawal_rate"] * get("utilisation", 1), get("withdrawals_per_year", 1)
            due = np.minimum(yearly / per_year * (time > start and (term - time) * per_year % 1 == 0), balance)
            paid = np.maximum(due - account, 0)
            account, on_death, balance = np.maximum(account - due, 0), np.maximum(on_death - due, 0), balance - due
            fading, ends = np.minimum(account / yearly, 1), balance < 1e-9
            if time == term and get("withdrawal_balance"):
                paid = paid + np.maximum(balance - account, 0)
            base = base + get("bonus_rate") * bonus_base * (grows and time <= start)
            if steps_up:
                base, balance = np.maximum(base, account), np.maximum(balance, account)
        else:
            mark = np.minimum(np.maximum(mark, account), cap) if steps_up else mark
            guaranteed = np.maximum(mark, base)
            death = np.maximum(guaranteed - account, 0)
            paid = death * (time == term or time in renewals)
            if kind == "gmib" and time == term:
                paid = income_top_up(row, assumptions, world, lives, guaranteed, account)
            if time in renewals:
                account = base = np.maximum(guaranteed, account)
                mark = base * bool(every)
        add("guarantee_cost", (started - living) * death * (row["death_benefit"] == "yes") + living * paid)

        rate, charge = yearly_lapse(lapse, year)
        rate = rate + row["lapse_rate"]
        if lapse.moneyness:
            rate = rate * np.interp(guaranteed / np.maximum(account, 1e-30), lapse.moneyness, lapse.factors)
        leaving = (1 - (1 - rate) ** 0.25) * fading * (time < term) * (1 - ends)
        add("fee_income", living * leaving * charge * account)
        staying = staying * (1 - leaving) * (1 - ends)

        per_year = get("premiums_per_year", 1)
        premium = (
            get("regular_premium")
            / per_year
            * ((term - time) * per_year % 1 == 0 and time < min(term, get("premium_term", 200)))
        )
        add("premiums", living * premium)
        add("fee_income", living * premium * get("premium_load"))
        account, added = account + premium * (1 - get("premium_load")), premium * get("premium_guarantee", 1)
        base, mark = np.minimum(base + added, cap), np.minimum(mark + added * bool(every and not withdraws), cap)
        on_death, bonus_base, balance = on_death + added, bonus_base + added, balance + added
        mix = shares if get("rebalance") == "yes" else shares * level / (shares * level).sum(0)
        held = mix * account
    return flows

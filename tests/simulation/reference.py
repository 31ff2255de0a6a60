"""The simulated guarantees in plain NumPy, from the manual: on the paths of `dp.scenarios`, or by quadrature."""

import numpy as np
from scipy.special import ndtr

import diffprice as dp
from tests import oracle
from tests.helpers import slope

NODES, WEIGHTS = np.polynomial.legendre.leggauss(64)
ONE_STEP_UP = {"guarantee": "max", "step_up_years": 5, "duration": 0.5}
"""With a term of 5.5 to 8.5 years, such a policy steps up once, in 4.5 years."""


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


def annuity_bonds(assumptions, world, term, count):
    """By path, the prices at `term` of bonds for 0, 1 and more years."""
    years = np.arange(count, dtype=float)
    rate, curve = np.asarray(world.short_rate)[:, round(4 * term) - 1], assumptions.discount_curve()
    a, sigma = vars(assumptions.hull_white).values()
    duration = -np.expm1(-a * years) / a
    convexity = sigma**2 * -np.expm1(-2 * a * term) / (4 * a) * duration**2
    forwards = np.asarray(curve.discount_factor(term + years)) / float(curve.discount_factor(term))
    return forwards * np.exp(-np.outer(rate - float(curve.forward_rate(term)), duration) - convexity)


def annuity(row, assumptions, world, alive):
    term, years = row["term"], np.arange(np.floor(120 - row["age"] - row["term"]) + 1)
    bonds = annuity_bonds(assumptions, world, term, len(years))
    return row["income_rate"] * bonds @ alive[np.rint(4 * (term + years)).astype(int)] / alive[round(4 * term)]


def integrate(function, *edges):
    """Gauss-Legendre between each pair of edges."""
    halves = np.diff(edges)[:, None] / 2
    return np.sum(function(np.array(edges[:-1])[:, None] + halves * (NODES + 1)) * halves * WEIGHTS)


def exact_greeks(row, assumptions):
    """The net liability of a `ONE_STEP_UP` policy, its greeks, and its slope by the volatility of rates."""
    law, curve = vars(assumptions.mortality.male), assumptions.discount_curve()
    times = np.arange(0.5, row["term"] + 0.5)
    alive = np.array([float(oracle.survival(law, row["age"], time)) for time in (0, *times)])
    logs = {time: float(oracle.log_discount(curve, time)) for time in times}
    staying = row["count"] * (1 - row["lapse_rate"]) ** np.arange(len(times))
    claims = staying * (alive[:-1] - alive[1:] * (times < row["term"]))
    fees = staying @ (alive[:-1] * -np.diff(np.exp(-row["fee"] * np.append(0, times))))

    def liability(scale=0.0, volatility=0.0, shift=0.0, rates=0.0):
        account, fund, model = row["account_value"] * (1 + scale), assumptions.equity, assumptions.hull_white
        market = fund.volatility + volatility, fund.rate_correlation, model.mean_reversion, model.volatility + rates
        bonds = {time: np.exp(log - shift * time) for time, log in logs.items()}
        forwards = {time: account * np.exp(-row["fee"] * time) / bond for time, bond in bonds.items()}
        floors = row["guarantee_base"] * np.exp(row["rollup_rate"] * times)
        top_ups = [bonds[t] * top_up(market, forwards, floor, 4.5, t) for t, floor in zip(times, floors, strict=True)]
        return claims @ top_ups - fees * account

    def by(name, step=1e-3):
        return slope(lambda x: liability(**{name: x}), 0.0, step)

    gamma = (liability(1e-3) - 2 * liability() + liability(-1e-3)) / 1e-6
    greeks = {"delta": by("scale"), "gamma": gamma, "vega": by("volatility"), "rho": by("shift", 1e-4)}
    return {"net_liability": liability(), **greeks, "rate_volatility": by("rates", 1e-4)}


def top_up(market, forwards, floor, step_up, time):
    """The mean of max(floor, A(step_up)) - A(time), where positive, with the bond for `time` as the numeraire."""
    volatility, correlation, reversion, rates = market

    def covariance(first, second):
        """Of the log forward accounts for two dates, up to the earlier."""

        def density(u):
            one, other = (-rates * np.expm1(-reversion * (date - u)) / reversion for date in (first, second))
            return volatility**2 + correlation * volatility * (one + other) + one * other

        return integrate(density, 0, min(first, second))

    def put(forward, strike, variance):
        d = (np.log(strike / forward) + variance / 2) / np.sqrt(variance)
        return strike * ndtr(d) - forward * ndtr(d - np.sqrt(variance))

    if time <= step_up:
        return put(forwards[time], floor, covariance(time, time))
    early, shared = covariance(step_up, step_up), covariance(step_up, time)
    deviation, mean = np.sqrt(early), np.log(forwards[step_up]) + early / 2 - shared
    loading = shared / deviation

    def given(z):
        forward = forwards[time] * np.exp(loading * z - loading**2 / 2)
        strike = np.maximum(floor, np.exp(mean + deviation * z))
        return put(forward, strike, covariance(time, time) - loading**2) * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)

    return integrate(given, -9, (np.log(floor) - mean) / deviation, 9)

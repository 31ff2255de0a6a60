"""The contract in 120-digit arithmetic, from the formulas as Koller prints them. It shares no code with diffprice.

Those formulas divide by zero where two rates coincide. A nudge of 1e-25 avoids that, and the digits absorb it.
"""

import math

import mpmath
import numpy as np

import diffprice as dp

mp = mpmath.mp.clone()
mp.dps = 120
NUDGE = mp.mpf(10) ** -25
STEP = mp.mpf(10) ** -12


def survival(law, age, t):
    if law is None:
        return mp.mpf(1)
    if isinstance(law, dict) and "death_probabilities" in law:
        alive, rates = mp.mpf(1), law["death_probabilities"]
        for year in range(math.floor(age), math.ceil(age + t)):
            q = min(law["multiplier"] * float(rates[min(year - law["first_age"], len(rates) - 1)]), 1)
            alive *= (1 - q) ** max(min(age + t, year + 1) - max(age, year), 0)
        return alive
    b, k, gamma = law["dispersion"], law["reversion"] + NUDGE, law["improvement"] + 3 * NUDGE
    force = law["multiplier"] * mp.exp((age - law["modal_age"]) / b) / b
    c1, c2, c3, c4, c5 = k * force, 1 / b - gamma, k - 1 / b, law["volatility"] * force, 1 / b
    c = (
        c1 / (c2 * c3) * (1 - mp.exp(c2 * t))
        - c1 / (c3 * (c2 + c3)) * (mp.exp(-c3 * t) - mp.exp(c2 * t))
        - c4**2 / (4 * c3**2 * c5) * (1 - mp.exp(2 * c5 * t))
        + c4**2 / (c3**2 * (2 * c5 + c3)) * (mp.exp(-c3 * t) - mp.exp(2 * c5 * t))
        - c4**2 / (4 * c3**2 * (c3 + c5)) * (mp.exp(-2 * c3 * t) - mp.exp(2 * c5 * t))
    )
    return mp.exp(min(c - (1 - mp.exp(-c3 * t)) / c3 * force, 10))


def variance(inputs, t):
    a, rates, fund = inputs["mean_reversion"] + NUDGE, inputs["rate_volatility"], inputs["volatility"]
    b1, b2 = (1 - mp.exp(-a * t)) / a, (1 - mp.exp(-2 * a * t)) / (2 * a)
    return (rates / a) ** 2 * (t - 2 * b1 + b2) + 2 * fund * rates * inputs["correlation"] / a * (t - b1) + fund**2 * t


def put(account, strike, variance):
    if account == 0 or strike == 0 or variance == 0:
        return max(strike - account, 0)
    d = (mp.log(account / strike) + variance / 2) / mp.sqrt(variance)
    return strike * mp.ncdf(max(min(mp.sqrt(variance) - d, 99), -99)) - account * mp.ncdf(max(min(-d, 99), -99))


def log_discount(curve, t):
    times = [0, *map(mp.mpf, np.asarray(curve.times).tolist())]
    logs = [0, *(-time * rate for time, rate in zip(times[1:], np.asarray(curve.zero_rates).tolist(), strict=True))]
    end = next((place for place, time in enumerate(times) if time >= t), len(times) - 1)
    return logs[end] + (logs[end] - logs[end - 1]) / (times[end] - times[end - 1]) * (t - times[end])


def flows(policy, curve, inputs, times):
    """The guarantee's cost and the fee income. Fees are counted year by year, as they are taken."""
    account, alive, staying, last, cost, fees = policy["account_value"] * inputs["scale"], 1, policy["count"], 0, 0, 0
    law = {key[4:]: number for key, number in inputs.items() if key.startswith("law_")} or None
    for t in times:
        survivors = min(alive, survival(law, mp.mpf(policy["age"]), t))
        fund = account * mp.exp(-policy["fee"] * t)
        strike = policy["guarantee_base"] * mp.exp(
            (policy["rollup_rate"] - inputs["shift"]) * t + log_discount(curve, t)
        )
        claims = (alive - survivors) * (policy["death_benefit"] == "yes") + survivors * (t == times[-1])
        cost += staying * claims * put(fund, strike, variance(inputs, t))
        fees += staying * alive * (account * mp.exp(-policy["fee"] * last) - fund)
        alive, staying, last = survivors, staying * (1 - mp.mpf(policy["lapse_rate"])), t
    return cost, fees


def results(policy, assumptions, by=(), times=None):
    """A policy's results and greeks, and the derivative of its net liability by each input named in `by`."""
    curve = assumptions.discount_curve()
    law = assumptions.mortality.male if policy["sex"] == "M" else assumptions.mortality.female
    inputs = {
        "scale": 1.0,
        "shift": 0.0,
        "mean_reversion": assumptions.hull_white.mean_reversion,
        "rate_volatility": assumptions.hull_white.volatility,
        "volatility": assumptions.equity.volatility,
        "correlation": assumptions.equity.rate_correlation,
        **{f"law_{key}": number for key, number in (vars(law) if law else {}).items()},
    }
    inputs = {key: mp.mpf(x) if isinstance(x, float) else x for key, x in inputs.items()}
    years = math.ceil(policy["term"])
    times = [mp.mpf(t) for t in times] if times else [mp.mpf(policy["term"]) - back for back in reversed(range(years))]
    cost, fees = flows(policy, curve, inputs, times)

    def bumped(name, step):
        cost, fees = flows(policy, curve, {**inputs, name: inputs[name] + step}, times)
        return cost - fees

    def slope(name):
        return (bumped(name, STEP) - bumped(name, -STEP)) / (2 * STEP)

    up, down = bumped("scale", STEP), bumped("scale", -STEP)
    exact = {
        "value": policy["count"] * policy["account_value"] + cost - fees,
        "guarantee_cost": cost,
        "fee_income": fees,
        "net_liability": cost - fees,
        "delta": (up - down) / (2 * STEP),
        "gamma": (up - 2 * (cost - fees) + down) / STEP**2,
        "vega": slope("volatility"),
        "rho": slope("shift"),
        **{name: slope(name) for name in by},
    }
    return {name: float(number) for name, number in exact.items()}


def assert_matches(greeks, rows, assumptions, times=None):
    """Every result of every policy is within 1e-10 of its size."""
    assert isinstance(greeks, dp.Greeks)
    for place, row in enumerate(rows):
        size = row["count"] * max(row["account_value"], row["guarantee_base"], 1)
        for name, exact in results(row, assumptions, times=times and times[place]).items():
            ours = np.asarray(getattr(greeks, name))[place]
            assert abs(ours - exact) <= 1e-10 * max(size, abs(exact)), (row, name, ours, exact)

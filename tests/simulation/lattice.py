"""Delta and gamma under dynamic lapse and known rates, by backward induction on a fine grid. From the manual.

Each contract here scales with its guaranteed amount, so the log of the account over that amount is the only state.
"""

import numpy as np
from scipy.signal import fftconvolve

import diffprice as dp

SPACING = 1e-4
LOGS = np.arange(-10, 4, SPACING)
ACCOUNTS = np.exp(LOGS) * (LOGS > -8.5)  # The lowest stand for an empty one.


def delta_and_gamma(row, assumptions):
    """Those of a man's `premium` or `ratchet` policy, or of his `glwb` with yearly step-ups and no death benefit."""
    kind, volatility, account = row["guarantee"], assumptions.equity.volatility, ACCOUNTS
    term = row["term"] + (np.floor(120 - row["age"] - row["term"]) if kind == "glwb" else 0)
    times = np.append(0, np.arange(term, 0, -1)[::-1])
    alive = np.asarray(dp.survival(assumptions.mortality.male, row["age"], np.pad(times, (0, 48 - len(times)))))
    bonds = np.asarray(assumptions.discount_curve().discount_factor(np.pad(times, (0, 48 - len(times)))))

    later = np.zeros_like(LOGS)
    for k in range(len(times) - 1, 0, -1):
        span, left, rate = times[k] - times[k - 1], np.exp(LOGS), row["lapse_rate"]
        if kind == "glwb":
            due, guaranteed = row["withdrawal_rate"], 1.0
            left = np.maximum(account - due, 1e-30)
            paid, rate = alive[k] * np.maximum(due - account, 0), rate * np.minimum(left / due, 1)
        else:
            guaranteed = np.maximum(account, 1) if kind == "ratchet" else 1.0
            paid = (alive[k - 1] - alive[k] * (times[k] < term)) * np.maximum(1 - account, 0)
        base = 1.0 if kind == "premium" else np.maximum(left, 1)
        staying = 1 - rate * factor(assumptions.lapse, guaranteed / left)
        now = bonds[k] * (paid - alive[k - 1] * account * np.expm1(row["fee"] * span))
        now += staying * base * np.interp(np.log(left / base), LOGS, later)
        deviation = volatility * span**0.5
        drift = np.log(bonds[k - 1] / bonds[k]) - row["fee"] * span - deviation**2 / 2
        reach = int(7 * deviation / SPACING)
        weights = density((np.arange(reach, -reach - 1, -1) * SPACING - drift) / deviation) * SPACING / deviation
        later = fftconvolve(np.pad(now, reach, "edge"), weights, "valid")

    z = (LOGS - np.log(row["account_value"] / row["guarantee_base"]) - drift) / deviation
    weighted = row["count"] * row["guarantee_base"] * now * density(z) * SPACING / deviation
    delta = weighted @ z / deviation
    return delta, weighted @ (z**2 - 1) / deviation**2 - delta


def density(z):
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def factor(lapse, ratio):
    if lapse is None:
        return 1.0
    if lapse.stepped:
        return lapse.factors[np.maximum(np.searchsorted(lapse.moneyness, ratio, "right") - 1, 0)]
    return np.interp(ratio, lapse.moneyness, lapse.factors)

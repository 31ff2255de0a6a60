"""Optimal surrender on a binomial lattice, and optimal withdrawals by search, under a flat rate. From the manual.

Both count what the policyholder receives, where the library counts what the insurer pays and earns.
"""

import numpy as np
from scipy.special import ndtr
from scipy.stats import binom

STEPS = 800  # In a year.


def surrender_lattice(row, rate, volatility, deaths, charges):
    """The value of a new `rollup`, `ratchet` or `max` policy, and by year the lowest account that is surrendered.

    The state is the high-water mark and the account, on the same nodes. `deaths` are chances by year.
    """
    move, term = volatility / STEPS**0.5, row["term"]
    reach = int(5.5 * (term * STEPS) ** 0.5 / 2)
    nodes = np.arange(-reach, reach + 1)
    accounts = row["account_value"] * np.exp(2 * move * nodes)
    up = (np.exp((rate - row["fee"]) / STEPS) - np.exp(-move)) / (2 * np.sinh(move))
    year = np.exp(-rate) * binom.pmf(nodes[:, None] - nodes[None] + STEPS // 2, STEPS, up)  # [to, from]

    steps_up = row["guarantee"] != "rollup"
    marks = np.maximum.outer(np.arange(reach, len(nodes)), np.arange(len(nodes))) if steps_up else np.zeros((1, 1), int)
    values, lowest = None, {}
    for time in range(term, 0, -1):
        base = 0.0 if row["guarantee"] == "ratchet" else row["guarantee_base"] * np.exp(row["rollup_rate"] * time)
        benefit = np.maximum(np.maximum(accounts[marks] * steps_up, base), accounts[None])
        if values is None:
            values = benefit @ year
            continue
        staying = np.take_along_axis(values, marks - reach, 0) if steps_up else values
        leaving = accounts * (1 - charges[min(time, len(charges)) - 1])
        lowest[time] = accounts[np.argmax(leaving > staying[0])]
        values = (deaths[time - 1] * benefit + (1 - deaths[time - 1]) * np.maximum(staying, leaving)) @ year
    return values[0, reach], lowest


def withdrawal_search(row, rate, volatility, deaths, penalty):
    """The value of a new yearly `gmwb` with a death benefit, by trying every withdrawal in steps of 2.5.

    Accounts are evenly spaced, so that a withdrawal moves from node to node. The policy ends with its balance,
    unless the holder leaves a cent of that.
    """
    accounts, balances = np.arange(0, 800, 0.5), np.arange(0, row["withdrawal_balance"] + 1, 2.5)
    allowance = row["withdrawal_rate"] * row["guarantee_base"]
    forward, strikes = accounts[1:] * np.exp(rate - row["fee"]), accounts[1:-1, None]
    upper = np.log(forward / strikes) / volatility + volatility / 2
    calls = np.pad(forward * ndtr(upper) - strikes * ndtr(upper - volatility), ((0, 0), (1, 0)))

    def earlier(values):
        """A broken line is a bond, the account and a call at each corner."""
        slopes = np.diff(values) / 0.5
        return np.exp(-rate) * (values[:, :1] + slopes[:, :1] * np.append(0, forward) + np.diff(slopes) @ calls)

    staying, places = np.tile(accounts, (len(balances), 1)), np.arange(len(accounts))
    on_death = np.maximum(accounts, (row["death_base"] - balances[-1] + balances)[:, None])
    for time in range(row["term"], 0, -1):
        staying[0], best = np.maximum(staying[0], accounts), np.zeros_like(staying)
        for steps, amount in enumerate(balances):
            paid = amount - penalty * max(amount - allowance, 0)
            after = staying[: len(balances) - steps, np.maximum(places - 5 * steps, 0)]
            best[steps:] = np.maximum(best[steps:], paid + after)
        staying = earlier(deaths[time - 1] * on_death + (1 - deaths[time - 1]) * best)
    return np.interp(row["account_value"], accounts, staying[-1])

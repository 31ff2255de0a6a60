"""Optimal surrender on a Cox-Ross-Rubinstein lattice, under a flat rate. From the manual.

It counts what the policyholder receives, where the library counts what the insurer pays and earns.
"""

import numpy as np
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

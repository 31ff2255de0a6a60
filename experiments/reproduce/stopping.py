"""Early exercise, and stopping with a given law."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

import diffprice as dp
from diffprice import life, options, timing
from diffprice.example import FOLDER
from experiments.reproduce.comparison import Comparison


def longstaff_schwartz() -> Iterator[Comparison]:
    """Longstaff and Schwartz's Table 1, with 50 dates a year, and QuantLib's American values."""

    @jax.jit
    def put(spot: float, volatility: float, years: float, dates: np.ndarray) -> jax.Array:
        lattice = options.Lattice.lognormal(spot, volatility, years, 5000, dp.DiscountCurve.flat(0.06))
        return options.lattice_price(lattice, lambda _, price: jnp.maximum(40 - price, 0.0), dates)

    rows = {(36.0, 0.2, 1.0): (4.478, 4.4867), (40.0, 0.2, 2.0): (2.885, 2.8899), (44.0, 0.4, 1.0): (3.948, 3.9528)}
    for terms, (bermudan, american) in rows.items():
        case, steps = "spot {:g}, volatility {:g}, years {:g}".format(*terms), np.arange(1, 5001) / 5000 * terms[2]
        yield Comparison(f"Bermudan, {case}", bermudan, float(put(*terms, np.floor(steps * 50 + 1e-9) / 50)), 1e-3)
        yield Comparison(f"American, {case}", american, float(put(*terms, steps)), 5e-4)


def spacsenko_examples() -> Iterator[Comparison]:
    """Spacsenko's Examples 1 and 2, by the thesis' definitions. Its printed V(ν) index the ages differently."""
    man = life.Life(dp.read_life_table(FOLDER / "avoe_2005r.csv", "male"), 20)
    unconstrained = {0.0: (1.293754, 1.438268, 1.527282, 1.563635), 1.0: (1.306397, 1.442522, 1.529380, 1.565197)}
    adapted = {0.0: (1.007228, 1.033130, 1.228835, 1.486743), 1.0: (1.090256, 1.113843, 1.285003, 1.488133)}
    for column, years in enumerate((10, 30, 60, 80)):
        exits = timing.exit_law(man, years)
        for floor in adapted:
            ours, case = timing.greedy_timing(timing.Lognormal(1.0, 0.21, floor), exits), f"G = {floor:g}, T = {years}"
            yield Comparison(f"V, {case}", unconstrained[floor][column], float(ours.unconstrained), 5e-7)
            yield Comparison(f"V(ν), {case}", adapted[floor][column], float(ours.adapted), 5e-7)
    for floor, published in {0.5: 1.0000188, 1.0: 1.0836242}.items():
        ours = timing.greedy_timing(timing.Lognormal(1.0, 0.21, floor), exits)
        yield Comparison(f"Independent, G = {floor:g}", published, float(ours.independent), 5e-8)


def given_law() -> Iterator[Comparison]:
    """max(S, 1) on ten binomial steps, paid with the chance 0.05 at each of the first nine."""
    lattice = options.Lattice.lognormal(1.0, 0.21, 10.0, 10, dp.DiscountCurve.flat(0.0))
    ours = timing.worst_timing(lattice, lambda _, price: jnp.maximum(price, 1.0), np.array([0, *[0.05] * 9, 0.55]))
    for name, published in {"independent": 1.2204451, "adapted": 1.2422959, "unconstrained": 1.2537329}.items():
        yield Comparison(name.capitalize(), published, float(getattr(ours, name)), 5e-8)

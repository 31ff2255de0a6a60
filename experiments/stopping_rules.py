"""How far the three rules of Spacsenko's Example 3 fall short of the worst adapted value."""

import click
import jax.numpy as jnp

import diffprice as dp
from diffprice import life, options, timing
from diffprice.example import FOLDER

_STEPS_A_YEAR = 12


@click.command()
def main() -> None:
    """Print the values of max(S, 1) for a man, and the share of the worst addition that each rule misses."""
    table = dp.read_life_table(FOLDER / "avoe_2005r.csv", "male")
    click.echo("Age  Years  Dates a year  Independent  Worst adapted  Unconstrained  Missed by ΔA     ΔB     ΔC")
    for age, years, per_year in ((20, 30, 1), (70, 30, 1), (85, 15, 1), (85, 15, 12)):
        lattice = options.Lattice.lognormal(1.0, 0.21, years, years * _STEPS_A_YEAR, dp.DiscountCurve.flat(0.0))
        exits = timing.exit_law(life.Life(table, age), years, per_year)
        problem = lattice, lambda _, price: jnp.maximum(price, 1.0), exits
        low, worst, high = map(float, timing.worst_timing(*problem)[:3])
        missed = "".join(f"{(worst - float(value)) / (worst - low):z7.2%}" for value in timing.rule_values(*problem))
        click.echo(f"{age:3}{years:7}{per_year:14}{low:13.6f}{worst:15.6f}{high:15.6f}       {missed}")


if __name__ == "__main__":
    main()

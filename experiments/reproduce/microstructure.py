"""Halim and Stute's ruin probabilities and quotes."""

from collections.abc import Iterator

from diffprice import microstructure as ms
from experiments.reproduce.comparison import Comparison

_EXPONENTS = (
    (10, 2, 0.39106887, 0.2857143),
    (7, 4, 0.19053501, 0.1818182),
    (8, 3, 0.26768123, 0.2307692),
    (10, 4, 0.10136628, 0.1),
    (10, 5, 0.04038010, 0.04081633),
    (11, 5, 0.01930481, 0.01941748),
    (11.5, 5, 0.00945025, 0.009478673),
    (11.8, 5, 0.00373375, 0.003738318),
)
_EXPONENTIAL = (
    (10, 15, 5, 4, 9.8e-06, 5e-8),
    (10, 12, 5, 4, 5.68e-04, 5e-7),
    (10, 15, 5, 6, 0.0072, 5e-5),
    (12, 11, 6.5, 5, 0.0169, 5e-5),
    (9, 10, 7, 7, 0.0497, 5e-5),
    (9, 11, 7, 8, 0.1305, 5e-5),
    (10, 15, 5, 7, 0.1938, 5e-5),
    (10, 15, 4.9, 7, 0.3169575, 5e-8),  # 34/35 · exp(-1.12), which the table cuts to 0.3169.
    (10.5, 15, 5, 7, 0.6173, 5e-5),
)


def market_maker_ruin() -> Iterator[Comparison]:
    """Halim and Stute's Tables 3.1 and 3.3, and Example 3.28. The exponents and 3.28 are exact, not as printed."""
    for rate, size, exact, approximate in _EXPONENTS:
        process, case = ms.RiskProcess(rate, ms.Constant(size), 15, ms.Constant(4)), f"α = {rate}, y = {size}"
        yield Comparison(f"Exponent, {case}", exact, float(ms.lundberg_exponent(process)), 5e-9)
        yield Comparison(f"Its approximation, {case}", approximate, float(ms.approximate_exponent(process)), 5e-8)
    for losses, gains, mu, nu, published, digit in _EXPONENTIAL:
        ours = ms.ruin_probability(ms.RiskProcess(losses, ms.Exponential(1 / mu), gains, ms.Exponential(1 / nu)), 8)
        yield Comparison(f"Ruin, α = {losses}, β = {gains}, μ = {mu}, ν = {nu}", published, float(ours), digit)
    estimate = ms.simulate_ruin(ms.RiskProcess(11, ms.Constant(5), 15, ms.Constant(4)), 10, paths=40_000)
    yield Comparison("Example 3.28", 0.8042592, float(estimate.probability), 3 * float(estimate.standard_error))

"""Life contingencies, and cash flows on Markov chains."""

from diffprice.life.chains import MarkovContract, MarkovValuation, markov_value
from diffprice.life.contracts import JointLife, LastSurvivor, Life, LifeContract
from diffprice.life.transitions import (
    competing_decrements,
    from_intensities,
    independent_chains,
    life_transitions,
    markov_contract,
)
from diffprice.life.values import LifeSensitivities, premium, present_value, reserve, sensitivities

__all__ = [
    "JointLife",
    "LastSurvivor",
    "Life",
    "LifeContract",
    "LifeSensitivities",
    "MarkovContract",
    "MarkovValuation",
    "competing_decrements",
    "from_intensities",
    "independent_chains",
    "life_transitions",
    "markov_contract",
    "markov_value",
    "premium",
    "present_value",
    "reserve",
    "sensitivities",
]

"""The contracts that come with the library, by their names in the policy file."""

from diffprice.guarantees.riders import benefits, income, withdrawals

BUILT_IN = {
    "premium": benefits.PREMIUM,
    "rollup": benefits.ROLLUP,
    "ratchet": benefits.RATCHET,
    "max": benefits.MAX,
    "gmib": income.GMIB,
    "gmwb": withdrawals.GMWB,
    "glwb": withdrawals.GLWB,
}
CLOSED_FORM = tuple(name for name, contract in BUILT_IN.items() if contract.twin == "exact")

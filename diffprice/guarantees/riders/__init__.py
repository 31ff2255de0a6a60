"""The contracts that come with the library, by their names in the policy file."""

from dataclasses import replace

from diffprice.guarantees.columns import Column
from diffprice.guarantees.riders.bases import (
    BALANCE,
    BASE,
    BONUS,
    CAP,
    MARK,
    ON_DEATH,
    PREMIUMS,
    ROLL_UP,
    STEP_UP_BASE,
    STEP_UP_MARK,
)
from diffprice.guarantees.riders.benefits import DEATH, INCOME, MATURITY, RENEWAL, REST_OF_BALANCE, WITHDRAWAL
from diffprice.guarantees.riders.charges import FEE_ON_BASE
from diffprice.guarantees.riders.rider import Rider

_OPENING, _CLOSING = (ROLL_UP, CAP, FEE_ON_BASE), (PREMIUMS, CAP)
_AMOUNT = Rider("amount", (*_OPENING, STEP_UP_MARK, CAP, DEATH, MATURITY, RENEWAL, *_CLOSING))
_INCOME = Rider("income", (*_OPENING, STEP_UP_MARK, CAP, DEATH, INCOME, *_CLOSING))
_WITHDRAWALS = Rider("withdrawals", (*_OPENING, DEATH, WITHDRAWAL, REST_OF_BALANCE, BONUS, STEP_UP_BASE, *_CLOSING))

_FIXED, _STEPPING = (Column(MARK, used=False), Column("step_up_years", used=False)), Column("step_up_years", 1)
_LEVEL, _GROWING = Column("rollup_rate", used=False), Column("rollup_rate", expected=True)
_GMWB = _WITHDRAWALS.contract(
    steps_per_year="withdrawals_per_year",
    deferral="withdrawal_start",
    twin=None,
    carried=(BASE, ON_DEATH, BALANCE, "bonus_base"),
)
_FOR_LIFE = tuple(column for column in _GMWB.columns if column not in REST_OF_BALANCE.columns)

BUILT_IN = {
    "premium": _AMOUNT.contract(*_FIXED, _LEVEL, twin="exact", carried=(BASE,)),
    "rollup": _AMOUNT.contract(*_FIXED, _GROWING, twin="exact", carried=(BASE,)),
    "ratchet": _AMOUNT.contract(_STEPPING, _LEVEL, Column(BASE, used=False), twin="put", carried=(MARK,)),
    "max": _AMOUNT.contract(_STEPPING, _GROWING, twin="put", carried=(BASE, MARK)),
    "gmib": _INCOME.contract(Column(MARK, used="step_up_years"), twin="put", carried=(BASE, MARK)),
    "gmwb": _GMWB,
    "glwb": replace(_GMWB, columns=_FOR_LIFE, lifelong=True, carried=(BASE, ON_DEATH, "bonus_base")),
}

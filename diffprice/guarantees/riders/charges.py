"""The parts that charge for the guarantee. A fee on the account needs none, since the library takes it."""

from diffprice.guarantees.columns import Column
from diffprice.guarantees.contracts import BASE_FEE
from diffprice.guarantees.riders.bases import guaranteed
from diffprice.guarantees.riders.rider import Ledger, Part
from diffprice.numerics.elementary import larger


def _fee_on_base(ledger: Ledger) -> None:
    left = larger(ledger.account - ledger.policy[BASE_FEE] * ledger.step.span * guaranteed(ledger), 0.0)
    ledger.pay(fee=ledger.account - left)
    ledger.account = left


FEE_ON_BASE = Part(_fee_on_base, (Column("fee_basis", optional=True),), needs="fee_basis")

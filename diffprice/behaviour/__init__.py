"""The policyholder who acts best: values, fair fees and exercise boundaries by backward induction."""

from diffprice.behaviour.boundaries import Region, boundary
from diffprice.behaviour.valuation import InductionValuation, fair_fee, uncovered, value

__all__ = ["InductionValuation", "Region", "boundary", "fair_fee", "uncovered", "value"]

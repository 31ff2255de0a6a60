"""The guarantee of an annuity at maturity."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from diffprice.guarantees.columns import Column
from diffprice.guarantees.contracts import Contract, Payments, Step
from diffprice.guarantees.riders.benefits import benefit, high_water_mark
from diffprice.numerics.elementary import larger


def _income(policy: Mapping[str, Array], mark: Array, step: Step) -> tuple[Array, Payments]:
    mark, payments = benefit({**policy, "maturity_benefit": jnp.zeros_like(mark)}, mark, step)
    assert payments.guaranteed is not None
    worth = policy["income_rate"] * step.annuity * payments.guaranteed
    return mark, payments._replace(survival=step.matures * larger(worth - step.account, 0.0))


GMIB = Contract(
    high_water_mark,
    _income,
    (Column("high_water_mark", used="step_up_years"), Column("step_up_years"), Column("income_rate")),
    twin="put",
    carried=("high_water_mark",),
)

"""A market model that the library does not know, registered as one of its own would be."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

import diffprice as dp
from diffprice.models import markets
from diffprice.models.hybrid_market import HybridMarket
from diffprice.numerics.trees import pytree
from tests import oracle
from tests.helpers import book_of, rows_like


@pytree
@dataclasses.dataclass(frozen=True)
class Leaky(dp.Equity):
    """A fund that loses a share of its worth at a steady rate."""

    leak: float = 0.0


@dataclasses.dataclass(frozen=True)
class LeakyMarket(HybridMarket):
    def suits(self, funds):
        return any(isinstance(fund, Leaky) for fund in funds)

    def put_table(self, basis, times):
        return super().put_table(basis, times), -basis.equity.leak * times

    def put(self, table, asset, strike, log_moneyness):
        return super().put(table[0], asset * jnp.exp(table[1]), strike, log_moneyness + table[1])

    def step_table(self, assumptions, times):
        table, lost = super().step_table(assumptions, times), assumptions.equity.leak * jnp.diff(times, prepend=0.0)
        return table._replace(log_growth=table.log_growth - lost[:, None])


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_a_registered_model_gives_its_own_values(market, monkeypatch, method):
    monkeypatch.setattr(markets, "MODELS", [LeakyMarket(), *markets.MODELS])
    leaky = dataclasses.replace(market, equity=Leaky(**vars(market.equity), leak=0.03))
    rows = rows_like({"fee": 0.0}, {"fee": 0.0, "term": 3.0, "sex": "F"})
    result = dp.value(book_of(rows, leaky), leaky, method=method)
    # To the guarantee, the leak is a fee.
    expected = np.array([oracle.results(row | {"fee": 0.03}, market)["guarantee_cost"] for row in rows])
    errors = np.asarray(result.standard_errors["guarantee_cost"])
    assert result.simulated.tolist() == [method == "simulation"] * 2
    assert (np.abs(np.asarray(result.guarantee_cost) - expected) < 4.5 * errors + 1e-9).all()
    assert (errors < 0.005 * expected).all()

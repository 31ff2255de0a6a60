import jax
import numpy as np
import pytest

import diffprice as dp
from tests import oracle
from tests.helpers import POLICY, changed, single, slope


@pytest.mark.parametrize("changes", [{}, {"sex": "F", "term": 30.0, "death_benefit": "no"}, {"term": 1 / 365}])
def test_one_policy_matches_the_exact_formula(market, changes):
    row = {**POLICY, **changes}
    exact = oracle.results(row, market)
    ours = dp.value_policy(single(row), market)
    for name in ("value", "guarantee_cost", "fee_income", "net_liability"):
        assert getattr(ours, name) == pytest.approx(exact[name], abs=1e-11)


def test_one_policy_can_be_differentiated_by_each_of_its_numbers(market):
    policy = single(POLICY, death_benefit=1.0, manager_fee=0.005)
    gradient = jax.grad(lambda policy: dp.value_policy(policy, market).value)(policy)
    for name in set(vars(policy)) - {"sex", "fund", "duration"}:
        at = getattr(policy, name)
        difference = slope(lambda x, name=name: dp.value_policy(changed(policy, name, x), market).value, at, 1e-4 * at)
        assert getattr(gradient, name) == pytest.approx(difference, rel=1e-7), name


def test_vmap_over_terms_never_cuts_a_policy_short(market):
    values = jax.vmap(lambda term: dp.value_policy(single(POLICY, term=term), market).value)(
        np.array([3.0, 70.5, 151, 0])
    )
    np.testing.assert_allclose(values[:2], [dp.value_policy(single(POLICY, term=t), market).value for t in (3, 70.5)])
    assert np.isnan(values[2:]).all()


def test_annual_rates_are_effective_rates(market):
    annual = dp.value_policy(single(POLICY), changed(market, "policy_rates", "annual"))
    continuous = dp.value_policy(single(POLICY, rollup_rate=np.log(1.01), fee=-np.log(1 - 0.012)), market)
    assert annual.net_liability == pytest.approx(float(continuous.net_liability), rel=1e-13)


def test_the_fair_fee_balances_the_exact_formula(market):
    fair = dp.policy_fair_fee(single(POLICY), market)
    assert fair.exists
    assert oracle.results({**POLICY, "fee": float(fair.fee)}, market)["net_liability"] == pytest.approx(0, abs=1e-11)


def test_the_fair_fee_has_an_implicit_derivative(market):
    def fee(volatility):
        return dp.policy_fair_fee(single(POLICY), changed(market, "equity.volatility", volatility)).fee

    assert jax.grad(fee)(0.2) == pytest.approx(slope(fee, 0.2, 1e-3), rel=1e-8)


def test_fair_fees_at_the_limits(market):
    free, hopeless = (dp.policy_fair_fee(single(POLICY, guarantee_base=base), market) for base in (0.0, 300.0))
    assert (free.exists, free.fee) == (True, 0)
    assert (hopeless.exists, hopeless.fee) == (False, np.inf)


@pytest.mark.parametrize(
    ("changes", "message"), [({"term": 0.0}, "term"), ({"sex": "X"}, "sex"), ({"age": np.ones(2)}, "vmap")]
)
def test_a_bad_policy_is_refused(market, changes, message):
    with pytest.raises(dp.InputError, match=message):
        dp.value_policy(single(POLICY, **changes), market)

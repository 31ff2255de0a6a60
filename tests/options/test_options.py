import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql  # noqa: N813

import diffprice as dp
from diffprice import options
from diffprice.options import Lattice, Position, Quote
from tests.helpers import close, slope

CURVE = dp.DiscountCurve.flat(0.06)
STRIKES = np.array([20.0, 38.0, 40.0, 70.0])


def put(time, price):
    return jnp.maximum(40 - price, 0.0)


@pytest.mark.parametrize("kind", ["call", "put", "digital_call", "digital_put"])
def test_prices_and_greeks_match_quantlib(kind):
    def price(spot, strike):
        return options.black_scholes(Position(kind, 2.0, strike), spot, CURVE, 0.3, 0.01)

    ours = jax.jit(jax.vmap(lambda k: [f(38.0, k) for f in (price, jax.grad(price), jax.hessian(price))]))(STRIKES)
    side = ql.Option.Call if "call" in kind else ql.Option.Put
    for strike, own in zip(STRIKES, np.array(ours).T, strict=True):
        payoff = ql.CashOrNothingPayoff(side, strike, 1) if "_" in kind else ql.PlainVanillaPayoff(side, strike)
        theirs = ql.BlackCalculator(payoff, 38 * np.exp(0.1), 0.3 * 2**0.5, np.exp(-0.12))
        np.testing.assert_allclose(own, [theirs.value(), theirs.delta(38), theirs.gamma(38)], rtol=1e-10)


def test_implied_volatility_inverts_the_price():
    option = Position("put", 2.0, STRIKES, -3.0)
    prices = options.black_scholes(option, 38.0, CURVE, 0.3, 0.01)
    np.testing.assert_allclose(options.implied_volatility(option, prices, 38.0, CURVE, 0.01), 0.3, rtol=1e-11)
    with pytest.raises(dp.InputError, match="No volatility"):
        options.implied_volatility(option, prices * 100, 38.0, CURVE)


def test_the_diagram_of_a_butterfly_shows_its_payoff_and_profit():
    legs = [Position("call", 1.0, strike, size) for strike, size in ((30, 1), (40, -2), (50, 1))]
    payoff, profit = options.draw_strategy(legs, 38.0, CURVE, 0.2).axes[0].lines[:2]
    tent = np.maximum(10 - np.abs(payoff.get_xdata() - 40), 0)
    np.testing.assert_allclose(payoff.get_ydata(), tent, atol=1e-12)
    cost = float(options.black_scholes(legs, 38.0, CURVE, 0.2))
    np.testing.assert_allclose(profit.get_ydata(), tent - cost * np.exp(0.06), atol=1e-12)


def test_fair_quotes_have_no_arbitrage_and_every_named_trade_is_one():
    fair = [
        Quote(kind, 1.0, strike, float(price))
        for kind in ("call", "put")
        for strike, price in zip(
            STRIKES, options.black_scholes(Position(kind, 1, STRIKES), 38, CURVE, 0.3), strict=True
        )
    ]
    assert options.find_arbitrage(fair, 38.0, CURVE) == []
    random, rules, ends = np.random.default_rng(0), set(), np.array([0, *STRIKES, 1e4])
    for _ in range(5):
        quotes = [q._replace(price=(bid := q.price + random.normal(0, 4)), ask=bid + 0.1) for q in fair]
        sides = {(q.kind, q.strike): (q.price, q.ask) for q in quotes}
        sides |= {("share", None): (38, 38), ("bond", None): (np.exp(-0.06),) * 2}
        for trade in options.find_arbitrage(quotes, 38.0, CURVE):
            cost = sum(leg.quantity * sides[leg.kind, leg.strike][leg.quantity > 0] for leg in trade.legs)
            assert trade.gain == close(-cost)
            assert options.payoff(trade.legs, ends).min() > -1e-9
            rules.add(trade.rule)
    assert rules == {"parity", "bound", "spread", "convexity"}


def test_the_greeks_of_an_american_put_converge_to_finite_differences_on_a_fine_grid():
    today = ql.Settings.instance().evaluationDate
    rate, none = (ql.YieldTermStructureHandle(ql.FlatForward(today, x, ql.Actual365Fixed())) for x in (0.06, 0))

    def rival(volatility):
        surface = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.TARGET(), volatility, ql.Actual365Fixed())
        )
        process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(38)), none, rate, surface)
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 40), ql.AmericanExercise(today, today + 365))
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 2000, 1000))
        return option

    def price(spot, volatility, steps):
        return options.lattice_price(Lattice.lognormal(spot, volatility, 1.0, steps, CURVE), put, "american")

    def errors(steps):
        (delta, _), (gamma, _) = jax.jvp(lambda s: (jax.jacfwd(price)(s, 0.2, steps), 0.0), (38.0,), (1.0,))
        return jnp.stack([delta / fine.delta(), gamma / fine.gamma(), jax.grad(price, 1)(38.0, 0.2, steps) / vega]) - 1

    fine, vega = rival(0.2), (rival(0.201).NPV() - rival(0.199).NPV()) / 0.002
    coarse, close = (np.abs(jax.jit(errors, static_argnums=0)(steps)) for steps in (20, 1000))
    assert (close < [5e-4, 2e-3, 1e-2]).all()
    assert (close[:2] < coarse[:2] / 5).all()
    with pytest.raises(dp.InputError, match="only by the spot"):
        jax.jit(jax.hessian(price, 1), static_argnums=2)(38.0, 0.2, 5)


def test_an_option_to_exchange_two_assets_tends_to_margrabe():
    def ours(spots, steps=200):
        lattice = Lattice.lognormal(spots, np.array([0.2, 0.3]), 1.0, steps, CURVE, correlation=0.4)
        return options.lattice_price(lattice, lambda _, s: jnp.maximum(s[..., 0] - s[..., 1], 0.0))

    def exact(spots):
        return dp.black_put(spots[1], spots[0], (0.04 + 0.09 - 2 * 0.4 * 0.06) ** 0.5)

    spots = np.array([100.0, 95.0])
    own, theirs = (jax.jit(lambda s, f=f: (f(s), jax.jacfwd(jax.jacfwd(f))(s)))(spots) for f in (ours, exact))
    # Three branches are skewed, which leaves an error in 1/√N. Extrapolation removes it.
    assert 2 * own[0] - jax.jit(ours, static_argnums=1)(spots, 50) == close(theirs[0], rel=1e-3)
    np.testing.assert_allclose(own[1], theirs[1], rtol=3e-2)


@pytest.mark.parametrize("spot", [np.array(38.0), np.array([38.0, 41.0])])
def test_the_hedge_finances_itself_on_every_path_under_rates_that_follow_the_price(spot):
    def lowest(prices):
        return prices.min(-1) if spot.ndim else prices

    def rate(time, prices):
        return 0.02 * jnp.log(lowest(prices) / 38)

    @jax.jit
    def solve():
        lattice = Lattice.lognormal(spot, 0.3, 2.0, 4, CURVE, dividend_yield=0.01, short_rate=rate)
        envelope = options.snell_envelope(lattice, lambda time, prices: put(time, lowest(prices)))
        return envelope, jax.vmap(envelope.follow)(paths)

    paths = np.array(list(itertools.product(range(spot.size + 1), repeat=4)))
    envelope, followed = jax.tree.map(np.asarray, solve())
    assert followed.compensator.max() > 0.1
    assert np.diff(followed.compensator).min() > -1e-12
    for moves, prices, martingale, lost, payoffs in zip(
        paths, followed.prices, followed.martingale, followed.compensator, followed.payoffs, strict=True
    ):
        wealth, bank, nodes = envelope.value, 1.0, []
        for step in range(4):
            nodes.append((step, *[np.sum(moves[:step] == move + 1) for move in range(spot.size)]))
            shares, growth = envelope.shares[nodes[-1]], np.exp((0.06 + 0.02 * np.log(prices[step].min() / 38)) / 2)
            wealth = (wealth - np.sum(shares * prices[step])) * growth + np.sum(shares * prices[step + 1]) * np.exp(
                0.005
            )
            bank *= growth
            assert wealth / bank == close(martingale[step + 1], abs=1e-11)
        # The hedge covers exercise at any time, and exactly that at the first optimal one.
        first = next((node[0] for node in nodes if envelope.exercised[node]), 4)
        assert (martingale >= payoffs - 1e-11).all()
        assert (martingale[first], lost[first]) == close((payoffs[first], 0), abs=1e-11)


@pytest.mark.parametrize(
    ("lattice", "exercise", "complaint"),
    [
        (Lattice(38.0, [0.99, 1.01], 2.0, 2, CURVE), "european", "an arbitrage"),
        (Lattice(38.0, [0.8, 1.2], 2.0, 2, CURVE), [0.5], "fall on a step"),
        (Lattice(38.0, [1.1, 1.1], 2.0, 2, CURVE), "european", "must differ"),
    ],
)
def test_a_bad_lattice_is_refused(lattice, exercise, complaint):
    with pytest.raises(dp.InputError, match=complaint):
        options.lattice_price(lattice, put, exercise)


def tree(moves, steps=2):
    paths = np.array(list(itertools.product(moves, repeat=steps)))
    share = 100 * np.pad(paths, ((0, 0), (1, 0)), constant_values=1).cumprod(1)
    return np.stack([np.broadcast_to(1.05 ** np.arange(steps + 1), share.shape), share], -1)


def test_a_finite_market_has_a_measure_or_an_arbitrage():
    market = options.finite_market(tree([0.9, 1.3]))
    assert (bool(market.arbitrage_free), bool(market.complete)) == (True, True)
    np.testing.assert_allclose(market.measure, np.outer([0.625, 0.375], [0.625, 0.375]).ravel())
    prices = tree([0.9, 1.3])
    prices[2, 2, 1] = 130 * 1.05  # After a rise, the share does no worse than the bank.
    market = jax.jit(options.finite_market)(prices)
    held = np.asarray(market.arbitrage)
    before, after = (held * prices[:, :-1]).sum(-1), (held * prices[:, 1:]).sum(-1)
    assert not market.arbitrage_free
    np.testing.assert_allclose(before, np.pad(after[:, :-1], ((0, 0), (1, 0))), atol=1e-12)
    assert after[:, -1].min() > -1e-12
    assert after[:, -1].max() > 0.5
    with pytest.raises(dp.InputError, match="has an arbitrage"):
        options.price_bounds(prices, np.ones(4))


def test_a_convex_claim_is_bounded_by_the_widest_and_the_narrowest_binomial_market():
    prices = tree([0.8, 1.0, 1.3])

    def bounds(scale):
        scaled = jnp.asarray(prices).at[:, 1:, 1].multiply(scale)
        return jnp.stack(options.price_bounds(scaled, jnp.maximum(scaled[:, -1, 1] - 102, 0.0)))

    widest = (0.25 * 67 + 0.5 * 2) / 1.05**2
    narrowest = (67 / 36 + 10 / 36 * 28) / 1.05**2
    np.testing.assert_allclose(bounds(1.0), [narrowest, widest])
    np.testing.assert_allclose(jax.jit(jax.jacfwd(bounds))(1.0), slope(bounds, 1.0, 1e-4), rtol=1e-7)
    assert not options.finite_market(prices).complete


def test_the_gamblers_ruin_solves_its_linear_system_on_both_sides_of_a_fair_game():
    wins, capital = np.array([0, 0.1, 0.5 - 1e-12, 0.5, 0.501, 0.9, 1]), np.arange(1, 30)

    def exact(win):
        system = np.eye(29) - win * np.eye(29, k=1) - (1 - win) * np.eye(29, k=-1)
        return np.linalg.solve(system, np.column_stack([(capital == 1) * (1 - win), np.ones(29)])).T

    ours = options.gamblers_ruin(capital, 30, wins[:, None])
    np.testing.assert_allclose(np.stack(ours, 1), [exact(win) for win in wins], rtol=1e-11, atol=1e-200)
    derivatives = jax.jit(jax.jacfwd(lambda win: options.gamblers_ruin(7, 30, win)))(0.5)
    np.testing.assert_allclose(derivatives, slope(exact, 0.5, 1e-5)[:, 6], rtol=1e-7)
    endless = options.gamblers_ruin(capital, np.inf, wins[:, None])
    np.testing.assert_allclose(np.array(endless)[:, [1, 5], 1], [[1, 1 / 81], [2.5, np.inf]])

"""Which policies the induction covers, and the state that each needs. Whatever is not listed here is refused."""

import math
from typing import NamedTuple

import numpy as np

from diffprice.behaviour.choices import Options
from diffprice.guarantees.contracts import declared, options_of
from diffprice.guarantees.riders import BUILT_IN
from diffprice.guarantees.riders.bases import BALANCE, BASE, MARK, ON_DEATH
from diffprice.models.assumptions import Assumptions, all_funds
from diffprice.models.black_scholes import Equity
from diffprice.models.hybrid_market import HybridMarket
from diffprice.models.markets import model_for
from diffprice.models.term_structure import levels_of
from diffprice.portfolio.book import SPREAD, Book, columns_of

_GUARANTEES = ("premium", "rollup", "ratchet", "max", "gmib", "gmwb", "glwb")
_COLUMNS = {
    *("maturity_benefit", "manager_fee", "duration", "policy year", "exact duration", "expense", "expense_inflation"),
    *(MARK, "step_up_years", "growth_end_age", "base_cap", "fee_basis", "income_rate", "renewal_years", "renewals"),
    *("withdrawal_rate", "withdrawal_start", "withdrawals_per_year", "deferral end", ON_DEATH, BALANCE, "utilisation"),
    *("bonus_rate", "bonus_base", "regular_premium", "premium_load", "premium_guarantee", "premium end"),
}
_AMOUNTS = ("regular_premium", "expense", "bonus_rate")
_OF_LIVES = {"male_share", "second_age", "second age lead", "second male share", "first alive", "second alive"}
"""Columns that matter only to policies which are refused for their lives."""

_ACCOUNTS_IN_A_DEVIATION, _USUAL_RANGE, _MOST_ACCOUNTS = 2, 18.0, 16_384
_RATE_NODES = {0.0: 1, 0.6: 9, 1.0: 13, 1.5: 21}  # By the largest standard deviation of a log bond price.
_ANNUITY_YEARS = 30.0
_STEP_UP_LEVELS = 16
_MOST_VALUES = 10**8  # Over all dates. The greeks keep them, in 8 bytes each.


class _UncoveredError(Exception):
    """Its message completes a sentence about a policy."""


class State(NamedTuple):
    """See `Form`, and the sizes of the grid."""

    stepping: str | None
    shrinking: str | None
    has_amounts: bool  # Whether it has premiums, expenses or a bonus, which no step-up raises.
    withdraws_freely: bool
    levels: int  # With free withdrawals, about so many.
    accounts: int
    rates: int


def fund_of(book: Book, assumptions: Assumptions, place: int) -> Equity:
    """That of a policy in one fund."""
    return all_funds(assumptions)[book._roster.funds[book._roster.fund[place]]]


def states_of(book: Book, assumptions: Assumptions, options: Options) -> tuple[dict[int, State], dict[int, str]]:
    """By place in a book of NumPy's arrays: the state of each policy that is covered, and why each other is not."""
    roster, states, reasons = book._roster, {}, {}
    theirs = {name for key, each in roster.contracts.items() if key not in BUILT_IN for name in declared(each)}
    if unknown := [name for name in book.extras if name not in _COLUMNS | _OF_LIVES | theirs]:
        return {}, dict.fromkeys(range(len(book)), f"is in a book with the column {unknown[0]}")
    columns = columns_of(book) | {"term": book.term, "dates a year": roster.dates_a_year(assumptions.steps_per_year)}
    rules = [options_of(contract) for contract in roster.rules.values()]
    for place, guarantee in enumerate(book.guarantee.tolist()):
        own = {name: float(column[place]) for name, column in columns.items()}
        terms = [*rules[roster.rule[place]], *["expense"] * bool(own.get("expense"))]
        try:
            _check_policy(book, assumptions, guarantee, place)
            states[place] = _state(guarantee, own, terms, fund_of(book, assumptions, place), assumptions, options)
        except _UncoveredError as reason:
            reasons[place] = str(reason)
    return states, reasons


def _check_policy(book: Book, assumptions: Assumptions, guarantee: str, place: int) -> None:
    roster = book._roster
    if guarantee not in _GUARANTEES:
        raise _UncoveredError(f"has the contract {guarantee}, whose state is not known")
    if roster.has_two_lives is not None and roster.has_two_lives[place]:
        raise _UncoveredError("has a second life")
    if roster.is_unisex is not None and roster.is_unisex[place]:
        raise _UncoveredError("has the sex U, while a holder who chooses knows their own: give a row for each sex")
    if roster.fund[place] == SPREAD or roster.is_rebalanced[place]:
        raise _UncoveredError("is in several funds")
    if type(model_for(fund_of(book, assumptions, place))) is not HybridMarket:
        raise _UncoveredError("is in a fund that does not follow Black-Scholes")


def _state(
    guarantee: str, own: dict[str, float], terms: list[str], fund: Equity, assumptions: Assumptions, options: Options
) -> State:
    """`own` has the policy's numbers, and `terms` the optional ones that it uses."""
    (stepping, shrinking), has_amounts = _step_ups(guarantee, own, terms), any(name in terms for name in _AMOUNTS)
    has_levels = bool(shrinking or (stepping and has_amounts) or (stepping == MARK and own["rollup_rate"]))
    levels = 1 + _STEP_UP_LEVELS * options.refinement * has_levels

    if options.choice == "withdrawals" and guarantee != "gmwb":
        raise _UncoveredError(f"is a {guarantee}, and only a gmwb has withdrawals to choose")
    if is_free := options.withdraws_freely and guarantee == "gmwb":
        present = ["step_up_years"] * bool(stepping) + terms
        _refuse("optimal withdrawals", present, "step_up_years", "bonus_rate", "regular_premium")
        yearly = own[BASE] * own["withdrawal_rate"]
        years = own[BALANCE] / yearly if BALANCE in terms and yearly else own["term"]
        levels = math.ceil(years * own["withdrawals_per_year"]) * (1 + (BALANCE in terms or options.refinement > 1))

    accounts = _accounts(fund, own["dates a year"], 512 if levels > 1 else 1024) * options.refinement
    rates = _rate_nodes(assumptions, own["term"] + _ANNUITY_YEARS * (guarantee == "gmib"))
    rates += 4 * (options.refinement - 1) * (rates > 1)
    if levels * accounts * rates * math.ceil(own["term"] * own["dates a year"]) > _MOST_VALUES:
        raise _UncoveredError(
            f"needs over {_MOST_VALUES / 1e6:.0f} million values on its grid: use fewer dates a year, less refinement, "
            "or a hull_white volatility of 0"
        )
    return State(stepping, shrinking, has_amounts, is_free, levels, accounts, rates)


def _step_ups(guarantee: str, own: dict[str, float], terms: list[str]) -> tuple[str | None, str | None]:
    """The balance that steps up, and any beside it that withdrawals reduce."""
    steps_up = guarantee not in ("premium", "rollup") and own.get("step_up_years", 0.0) > 0
    if not steps_up and "renewal_years" not in terms:
        return None, None
    withdraws, cause = guarantee in ("gmwb", "glwb"), "step_up_years" if steps_up else "renewal_years"
    _refuse(cause, terms, "base_cap", BALANCE)
    if guarantee == "max" or (guarantee == "ratchet" and not steps_up):
        _refuse(f"the guarantee {guarantee}", terms, "renewal_years")
    stepping = MARK if steps_up and not withdraws else BASE
    if not own[stepping] and not (guarantee in ("max", "gmib") and own[BASE] and own["rollup_rate"] >= 0):
        raise _UncoveredError(f"has {cause} with a {stepping} of 0")
    if withdraws and own["death_benefit"] and (own[ON_DEATH] or "regular_premium" in terms):
        _refuse("step_up_years, a death benefit", terms, *_AMOUNTS)
        return stepping, ON_DEATH
    return stepping, None


def _refuse(beside: str, terms: list[str], *names: str) -> None:
    if found := [name for name in names if name in terms]:
        raise _UncoveredError(f"has {beside} and {found[0]}, which together need too large a state")


def _accounts(fund: Equity, per_year: float, least: int) -> int:
    deviation = float(np.abs(levels_of(fund.volatility)).min()) / per_year**0.5
    if (least_deviation := _ACCOUNTS_IN_A_DEVIATION * _USUAL_RANGE / _MOST_ACCOUNTS) > deviation:
        raise _UncoveredError(f"is in a fund whose volatility is below {least_deviation * per_year**0.5:.2%}")
    return max(least, 2 ** math.ceil(math.log2(_MOST_ACCOUNTS * least_deviation / deviation)))


def _rate_nodes(assumptions: Assumptions, years: float) -> int:
    """Values are much like exponentials of the rate. The steeper those are, the more terms their series need."""
    model, times = assumptions.hull_white, np.linspace(0.0, years, 33)
    reversion = float(np.asarray(model.mean_reversion))
    reversion = reversion if abs(reversion) > 1e-9 else 1e-9
    variances, durations = (-np.expm1(-reversion * span) / reversion for span in (2 * times, years - times))
    widest = np.abs(levels_of(model.volatility)).max() * (np.sqrt(variances / 2) * durations).max()
    for limit, nodes in _RATE_NODES.items():
        if widest <= limit:
            return nodes
    raise _UncoveredError("runs too long for rates this volatile: check hull_white's volatility and mean_reversion")

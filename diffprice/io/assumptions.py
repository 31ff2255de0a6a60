"""From the assumptions file to models."""

import os
from pathlib import Path

import numpy as np

from diffprice.io.curves import read_discount_factors, read_quotes
from diffprice.io.life_tables import read_life_table
from diffprice.io.messages import refuse
from diffprice.io.settings import (
    GompertzSettings,
    MortalitySettings,
    Settings,
    StepSettings,
    TableSettings,
    read_settings,
)
from diffprice.market.curves import DiscountCurve
from diffprice.market.quotes import CurveQuotes
from diffprice.models.assumptions import Assumptions, MortalityBySex
from diffprice.models.black_scholes import Equity
from diffprice.models.hull_white import HullWhite
from diffprice.models.mortality import Gompertz, Mortality
from diffprice.models.term_structure import TermStructure

_NEEDED = {
    "hull_white": "Add a [hull_white] section with mean_reversion and volatility.",
    "equity": "Add an [equity] section with volatility and rate_correlation.",
    "mortality": 'Add [mortality.female] and [mortality.male], or put mortality = "none" above the first section.',
}


def read_assumptions(path: str | os.PathLike[str]) -> Assumptions:
    """Read and check a TOML file of assumptions, and the files that it names relative to itself.

    Raises:
        InputError: With the file, the key or cell, and the remedy.
    """
    return build_assumptions(read_settings(Path(path)), Path(path))


def build_assumptions(settings: Settings, path: Path) -> Assumptions:
    """The models that the settings from `path` describe."""
    missing = [key for key in _NEEDED if getattr(settings, key) is None]
    refuse(str(path), [f"key {key}: missing. {_NEEDED[key]}" for key in missing])
    assert settings.hull_white is not None
    assert settings.equity is not None

    steps = settings.equity.volatility
    volatility = (
        TermStructure(np.array(steps.times), np.array(steps.values)) if isinstance(steps, StepSettings) else steps
    )
    laws = {sex: _law(law, sex, path) for sex, law in _laws(settings).items()}
    return Assumptions(
        valuation_date=settings.valuation_date,
        curve=build_curve(settings, path),
        hull_white=HullWhite(**settings.hull_white.model_dump()),
        equity=Equity(volatility, settings.equity.rate_correlation),
        mortality=MortalityBySex(**laws),
        policy_rates=settings.policies.rates if settings.policies else "continuous",
    )


def build_curve(settings: Settings, path: Path) -> CurveQuotes | DiscountCurve:
    """The curve alone."""
    curve = settings.curve
    if curve.flat_rate is not None:
        return DiscountCurve.flat(curve.flat_rate)
    if curve.discount_factors is not None:
        return read_discount_factors(path.parent / curve.discount_factors, settings.valuation_date)
    assert curve.quotes is not None
    assert curve.conventions is not None
    return read_quotes(path.parent / curve.quotes, settings.valuation_date, curve.conventions)


def input_files(settings: Settings, path: Path) -> list[Path]:
    """The assumptions file and every file that it names."""
    tables = [law.table for law in _laws(settings).values() if isinstance(law, TableSettings)]
    return [
        path,
        *(path.parent / name for name in (settings.curve.quotes, settings.curve.discount_factors, *tables) if name),
    ]


def _laws(settings: Settings) -> dict[str, GompertzSettings | TableSettings]:
    return dict(settings.mortality) if isinstance(settings.mortality, MortalitySettings) else {}


def _law(law: GompertzSettings | TableSettings, sex: str, path: Path) -> Mortality:
    if isinstance(law, TableSettings):
        return read_life_table(path.parent / law.table, sex, law.column, law.multiplier)
    return Gompertz(**law.model_dump())

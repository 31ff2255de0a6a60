"""`diffprice calibrate mortality`."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import click
import jax.numpy as jnp
import numpy as np

from calibrators import Fit, fit_gompertz, fit_gompertz_to_table, fit_improvement
from calibrators.mortality import FEWEST_YEARS, Improvement, yearly_force
from diffprice.cli.calibrate.results import base_file, failure_as_json, plain, show_kept, with_error
from diffprice.cli.screen import progress_bar, show_json, show_table
from diffprice.errors import FitError, InputError
from diffprice.io.assumptions.editing import write_assumptions
from diffprice.io.assumptions.settings import lookup, read_toml
from diffprice.io.messages import warn
from diffprice.io.mortality.demography import SEXES, Experience, Span, read_deaths_and_exposures, read_table_rates
from diffprice.io.mortality.schema import TableSettings
from diffprice.models.mortality import Gompertz, cohort

_FORMS = {"dispersion": ".4f", "modal_age": ".4f", "reversion": ".4f", "improvement": ".5f", "volatility": ".5f"}


class _Law(NamedTuple):
    """One sex's fit. The rates are by age, and an observed one is infinite where there is none."""

    parameters: dict[str, float]
    standard_errors: dict[str, float | None]
    observed: np.ndarray
    fitted: np.ndarray


def run_mortality(
    deaths: Path | None,
    exposures: Path | None,
    table: Path | None,
    column: str | None,
    part: int | None,
    per: float | None,
    sex: str | None,
    years: Span | None,
    ages: Span | None,
    assumptions: Path | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Fit each sex, report, and write."""
    base = base_file(assumptions, out, deaths, exposures, table)
    before = read_toml(base)[1] if base else {}
    if table:
        year, chosen, probabilities = read_table_rates(table, column, sex, years, ages, part, per or 1.0)
        source, span = table.name + (f", column {column}" if column else ""), [year] if year else []
        fits = {each: functools.partial(_from_table, chosen, q) for each, q in probabilities.items()}
    else:
        assert deaths
        assert exposures
        data = read_deaths_and_exposures(deaths, exposures, years=years, ages=ages)
        source, span, chosen = f"{deaths.name} and {exposures.name}", data.years[data.years > 0].tolist(), data.ages
        fits = {each: functools.partial(_from_deaths, data, each) for each in ([sex] if sex else SEXES)}
        if len(data.years) < FEWEST_YEARS:
            warn(str(deaths), f"the improvement is not fitted, because that takes at least {FEWEST_YEARS} years.")

    laws = {}
    with failure_as_json(as_json), progress_bar() as show:
        show("Fitting", None)
        for each, fit in fits.items():
            try:
                laws[each] = fit()
            except (InputError, FitError) as error:
                raise type(error)(f"{source}, {each}: {error}") from None

    period = "" if not span else f", year {span[0]}" if len(span) == 1 else f", years {span[0]} to {span[-1]}"
    record = f"{source}, ages {chosen[0]} to {chosen[-1]}{period}"
    kept = {each: {key: lookup(before, ("mortality", each, key)) or 0.0 for key in _FORMS} for each in laws}
    sections = {each: kept[each] | law.parameters for each, law in laws.items()}
    if out:
        for each in laws:
            if (multiplier := lookup(before, ("mortality", each, "multiplier"))) not in (None, 1):
                warn(str(out), f"key mortality.{each}.multiplier: {multiplier} is kept, and scales the fitted law.")
        extra = {key: None for key in TableSettings.model_fields if key != "multiplier"} | {"fitted_to": record}
        write_assumptions(base, out, {"mortality": {each: section | extra for each, section in sections.items()}})
    if as_json:
        rates = {
            each: {"observed": [plain(rate) for rate in law.observed], "fitted": law.fitted.tolist()}
            for each, law in laws.items()
        }
        errors = {each: law.standard_errors for each, law in laws.items()}
        details = {"standard_errors": errors, "years": span, "ages": chosen.tolist(), "rates": rates}
        show_json(dict.fromkeys(SEXES) | sections | {"converged": True} | details)
        return
    click.echo(f"Gompertz's law, fitted to {record}")
    _show(laws, sections, chosen, "Death probabilities" if table else "Death rates in the last year")
    show_kept(out)


def _from_table(ages: np.ndarray, probabilities: np.ndarray) -> _Law:
    fit = fit_gompertz_to_table(ages, probabilities)
    fitted = -np.expm1(-np.asarray(yearly_force(fit.parameters, ages)))
    return _Law(*_estimates(fit), np.where(probabilities > 0, probabilities, np.inf), fitted)


def _from_deaths(data: Experience, sex: str) -> _Law:
    deaths, exposures = data.deaths[sex], data.exposures[sex]
    fit = fit_gompertz(data.ages, deaths[-1], exposures[-1])
    parameters, errors = _estimates(fit)
    if len(deaths) >= FEWEST_YEARS:
        trend, trend_errors = _estimates(fit_improvement(deaths, exposures))
        parameters, errors = parameters | trend, errors | trend_errors
    observed = np.divide(deaths[-1], exposures[-1], out=np.full(len(data.ages), np.inf), where=exposures[-1] > 0)
    return _Law(parameters, errors, observed, np.asarray(cohort(fit.parameters, jnp.asarray(data.ages + 0.5))))


def _estimates(fit: Fit[Any]) -> tuple[dict[str, float], dict[str, float | None]]:
    names = ("dispersion", "modal_age") if isinstance(fit.parameters, Gompertz) else Improvement._fields
    errors = {name: plain(getattr(fit.standard_errors, name)) for name in names} if fit.standard_errors else {}
    return {name: float(getattr(fit.parameters, name)) for name in names}, errors


def _show(laws: dict[str, _Law], sections: dict[str, dict[str, float]], ages: np.ndarray, title: str) -> None:
    def estimate(sex: str, key: str) -> str:
        if key not in laws[sex].parameters:
            return f"{sections[sex][key]}, not fitted"
        return with_error(sections[sex][key], laws[sex].standard_errors.get(key), _FORMS[key])

    show_table("Parameters", [("", *laws), *((key, *(estimate(sex, key) for sex in laws)) for key in _FORMS)])

    def rates(law: _Law, place: int) -> tuple[str, str, str]:
        observed, fitted = law.observed[place], law.fitted[place]
        known = np.isfinite(observed)
        return f"{observed:.5f}" if known else "", f"{fitted:.5f}", f"{observed / fitted:.0%}" if known else ""

    header = ("Age", *(word for sex in laws for word in (f"{sex.capitalize()}, observed", "fitted", "ratio")))
    shown = np.unique([*range(0, len(ages), 5 if len(ages) > 20 else 1), len(ages) - 1])
    rows = [(str(ages[place]), *(cell for law in laws.values() for cell in rates(law, place))) for place in shown]
    show_table(title, [header, *rows])

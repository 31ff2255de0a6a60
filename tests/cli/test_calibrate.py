import json
import tomllib

import numpy as np
import pytest

import diffprice as dp
from tests.helpers import REAL, edit, real

VOLS = "swaption_black_vols_percent.csv"
FIT = f"calibrate hull-white --assumptions assumptions.toml --vols {VOLS} --type black"


def report(run, line):
    return json.loads(run(f"{line} --json").stdout)


def test_the_fit_is_written_elsewhere_with_the_comments_and_drives_the_valuation(run, folder):
    (folder / "out").mkdir()
    before = edit(folder / "assumptions.toml", "0.038098541", "50.0  # a poor start").read_text()
    assert "Largest, 6Mx1Y" in run(f"{FIT} --out out/fit.toml").stdout
    after = (folder / "out" / "fit.toml").read_text()
    assert after.endswith(before[before.index("\n[equity]") :])
    assert "# a poor start" in after
    dp.read_assumptions(folder / "out" / "fit.toml")  # With no warning.
    assert tomllib.loads(after)["hull_white"]["mean_reversion"] == pytest.approx(0.036045, abs=5e-7)

    value = "value book.csv --assumptions out/fit.toml"
    first = run(f"{value} --json")
    assert first.stderr == ""
    assert "By swaption volatility, per 1% point" in run(value).stdout
    edit(folder / VOLS, "10Y,22.8", "10Y,22.9")
    second = run(f"{value} --no-greeks --json")
    (first, risk), (second, _) = (
        (json.loads(each.stdout)["totals"], json.loads(each.stdout)) for each in (first, second)
    )
    expected = (second["net_liability"] - first["net_liability"]) / 0.001
    assert risk["sensitivities"]["swaptions"]["10Yx1Y"] == pytest.approx(expected, rel=1e-3)
    edit(folder / "out" / "fit.toml", "volatility = 0.0072", "volatility = 0.0092")
    shown = run(f"{value} --no-greeks").stderr
    assert "are not the fit to the swaptions" in shown
    assert "calibrators.refit" not in shown
    with pytest.warns(dp.InputWarning, match=r"calibrators\.refit"):
        dp.read_assumptions(folder / "out" / "fit.toml")


def test_every_choice_is_recorded_and_a_later_fit_replaces_them(run, folder):
    (folder / "weights.csv").write_text("expiry,5Y,10Y\n1Y,1,0\n5Y,2,1\n10Y,1,3\n")
    edit(folder / VOLS, "1Y,81.3,61.4,54.9,48.9,43.8,", "1Y,81.3,61.4,54.9,48.9,,")
    choices = "--expiries 1y,5y,10y --tenors 5Y,10Y --weights weights.csv --mean-reversion 0.02 --steps 5Y"
    fit = report(run, f"{FIT} {choices} --out assumptions.toml")
    assert list(fit["volatilities"]) == ["5Yx5Y", "5Yx10Y", "10Yx5Y", "10Yx10Y"]
    stored = dp.read_assumptions("assumptions.toml")
    assert (stored.hull_white.mean_reversion, stored.calibration.fix_mean_reversion) == (0.02, True)
    assert stored.hull_white.volatility.values.tolist() == fit["volatility"]["values"]
    assert stored.calibration.swaptions.weights.tolist() == [0, 2, 1, 1, 3]
    assert run("value book.csv --assumptions assumptions.toml --no-greeks").stderr == ""

    edit(folder / VOLS, "48.9,,", "48.9,43.8,")
    run(f"{FIT} --out assumptions.toml")
    assert set(tomllib.loads((folder / "assumptions.toml").read_text())["hull_white"]["calibration"]) == {
        "vols",
        "type",
        "unit",
        "errors",
    }


@pytest.mark.parametrize(
    ("options", "change", "status", "complaint"),
    [
        ("--unit decimal", None, 2, "read as decimals"),
        ("--shift 0.02", None, 2, "does not apply"),
        ("--expiries 6Y,7Y", None, 2, "do not include 6Y"),
        ("--steps 6Y", None, 2, "list of the expiries"),
        ("", ("\n1M,", "\n0M,"), 2, "row 2, column expiry: '0M' is an expiry of zero"),
        ("", ("68.8", "high"), 2, "row 2 ('1M'), column 1y: 'high' is not a number"),
        ("", ("expiry,1Y,2Y", "expiry,1Y,12M"), 2, "same tenor"),
        ("", (",11.8", ",1180"), 1, "No parameters can reach the price of 30Yx30Y"),
    ],
)
def test_a_bad_fit_names_its_cause_and_writes_nothing(run, folder, options, change, status, complaint):
    if change:
        edit(folder / VOLS, *change)
    result = run(f"{FIT} {options} --out fit.toml --json", status)
    assert complaint in result.stderr
    assert not (folder / "fit.toml").exists()
    assert result.stdout == "" if status == 2 else json.loads(result.stdout)["converged"] is False


def write_population(folder, title="Deaths", scale=1e5):
    """Files in the layout of the Human Mortality Database, of people who follow a known law."""
    index = np.exp(-0.02 * np.arange(20) + np.sin(np.arange(20)) / 100)
    rates = np.outer(index / index[-1], np.exp((np.arange(111) + 0.5 - 86) / 10) / 10)
    for name, heading, cells in (("d.txt", title, rates * scale), ("e.txt", "Exposure to risk", rates * 0 + 1e5)):
        lines = [
            f"Nowhere, {heading} (period 1x1), \tLast modified: 1 Jan 2020;  v6",
            "",
            "  Year  Age  Female  Male  Total",
        ]
        for (year, age), cell in np.ndenumerate(cells):
            lines.append(
                f"  {2000 + year}   {age}{'+' * (age == 110)}   {cell:.12f}   {'.' if age == 50 else cell}   1"
            )
        (folder / name).write_text("\r\n".join(lines))


@pytest.mark.parametrize(("title", "scale"), [("Deaths", 1e5), ("Death rates", 1)])
def test_mortality_replaces_none_and_keeps_the_rest(run, folder, title, scale):
    write_population(folder, title, scale)
    path = folder / "assumptions.toml"
    path.write_text('mortality = "none"\n' + path.read_text().partition("[mortality.female]")[0])
    result = run("calibrate mortality --deaths d.txt --exposures e.txt --out assumptions.toml")
    assert "column male: 20 cells have zero exposures or a missing value, first at age 50" in result.stderr
    assert "Female, observed" in result.stdout
    stored = dp.read_assumptions(path)
    for law in vars(stored.mortality).values():
        assert (law.dispersion, law.modal_age) == pytest.approx((10, 86))
        assert law.improvement == pytest.approx(0.02, abs=0.002)
    assert stored.equity.volatility == 0.2104


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--deaths e.txt --exposures d.txt", "swapped"),
        ("--deaths d.txt --exposures e.txt --years 1990:2019", "has the years 2000 to 2019"),
        ("--deaths d.txt --exposures e.txt --ages 60:61", "Too few ages"),
        ("--deaths d.txt", "Give --deaths with --exposures"),
        ("--table avoe_2005r.csv --column age", "is outside 0 to 1"),
    ],
)
def test_bad_mortality_data_are_refused(run, folder, options, complaint):
    write_population(folder)
    assert complaint in run(f"calibrate mortality {options}", 2).stderr


def test_a_table_keeps_the_improvement_and_a_new_file_says_what_it_lacks(run, folder):
    fit = report(run, "calibrate mortality --table avoe_2005r.csv --assumptions assumptions.toml --out fit.toml")
    assert vars(dp.read_assumptions("fit.toml").mortality.male) == fit["male"] | {"multiplier": 1, "reversion": 0.4301}
    assert fit["female"]["modal_age"] > fit["male"]["modal_age"]
    assert (
        "still needs valuation_date, curve" in run("calibrate mortality --table avoe_2005r.csv --out new.toml").stderr
    )


def test_equity_takes_the_first_common_day_of_each_month_then_implied_volatilities(run, folder):
    days = np.arange("2010-01-01", "2014-01-01", dtype="datetime64[D]").tolist()
    prices, rates = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, (2, len(days))).cumsum(1))
    rows = [f"{day:%d.%m.%Y}; {str(price).replace('.', ',')}; 1;" for day, price in zip(days, prices, strict=True)]
    (folder / "p.txt").write_text("\n".join(["Indices", "Date; Wide; Narrow", "; IDX; OTHER", *rows[::-1]]))
    rows = [f"{day:%m/%d/%Y},{'null' if day.day == 1 else rate}" for day, rate in zip(days, rates, strict=True)]
    (folder / "r.csv").write_text("\n".join(["DATE,SHORT", *rows]))
    (folder / "iv.csv").write_text("expiry,volatility_percent\n1Y,17\n10y,22\n")
    assert "Choose one with --column" in run("calibrate equity --prices p.txt", 2).stderr

    fit = report(run, "calibrate equity --prices p.txt --column idx --rates r.csv --out assumptions.toml")
    moves = np.array([np.log(prices), rates])[:, [day.day == 2 for day in days]]
    expected = np.diff(moves[0]).std(ddof=1) * 12**0.5, np.corrcoef(np.diff(moves))[0, 1]
    assert (fit["volatility"], fit["rate_correlation"]) == pytest.approx(expected)

    run("calibrate equity --implied iv.csv --out assumptions.toml")
    stored = dp.read_assumptions("assumptions.toml")
    times = stored.equity.volatility.times
    assert stored.equity.rate_correlation == fit["rate_correlation"]
    np.testing.assert_allclose(dp.hybrid_variance(stored.hull_white, stored.equity, times) / times, [0.17**2, 0.22**2])
    assert "idx in p.txt" in (folder / "assumptions.toml").read_text()


@real
def test_published_market_data_give_the_reference_fits(run, folder):
    quotes = (REAL / "eur-2016" / "curve_quotes.csv").as_posix()
    (folder / "a.toml").write_text(
        f'valuation_date = 2016-02-05\n[curve]\nquotes = "{quotes}"\nconventions = "EUR-6M"\n'
    )
    fit = report(
        run,
        f"calibrate hull-white --assumptions a.toml --vols {REAL}/eur-2016/swaption_normal_vols_bp.csv --type normal",
    )
    ours = fit["mean_reversion"], fit["volatility"], fit["squared_error"]
    assert ours == pytest.approx((0.022228, 0.0093398, 0.00339666), rel=1e-5)

    files = f"--prices {REAL}/history/stoxx_es_1986-2015.txt --column SX5E --rates {REAL}/history/euro_benchmark.csv"
    fit = report(run, f"calibrate equity {files} --from 2000-01-01 --to 2014-08-31")
    assert (fit["volatility"], fit["rate_correlation"]) == pytest.approx((0.20377, 0.21288), abs=5e-6)


@real
def test_the_uk_data_give_the_reference_fit(run):
    files = f"--deaths {REAL}/mortality/uk_Deaths_1x1.txt --exposures {REAL}/mortality/uk_Exposures_1x1.txt"
    fit = report(run, f"calibrate mortality {files} --years 1970:2019")
    assert list(fit["female"].values()) == pytest.approx(
        [9.291205, 89.377086, 0.425288, 0.0149724, 0.0194635], rel=3e-6
    )
    assert list(fit["male"].values()) == pytest.approx([9.986405, 86.265378, 0.174431, 0.0209402, 0.0152172], rel=3e-6)

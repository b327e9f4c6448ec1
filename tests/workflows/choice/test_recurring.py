import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

import bmem
from bmem.methods.parsing import parse_model
from tests.oracles import ar1

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
DAYS, MONTHS = (
    pd.date_range("2017-01-01", "2021-12-31"),
    pd.date_range("2008", periods=192, freq="MS"),
)
WEEKS, QUARTER_HOURS = (
    pd.date_range("2018-01-07", periods=313, freq="W"),
    pd.date_range("2024-05-06", None, 980, "15min"),
)
EASTERS = pd.to_datetime([easter(year) for year in range(2008, 2025)])


def noisy(index, effect=0.0, seed=0):
    return pd.Series(ar1(len(index), 0.5, seed) + np.asarray(effect, float), index)


def found(y):
    calendars = [part for part in bmem.choose_model(y).parts if isinstance(part, bmem.Calendar)]
    return [rule for calendar in calendars for rule in calendar.rules]


def in_easter_month(index):
    return index.to_period("M").isin(EASTERS.to_period("M"))


@pytest.mark.parametrize(
    "index, happens, steps, rule",
    [
        (WEEKS, lambda t: (t.month == 12) & (t.day >= 19) & (t.day <= 25), 4, "25 December"),
        (DAYS[:400], lambda t: t.day == 1, 20, "1st of the month"),
        (QUARTER_HOURS[:500], lambda t: t.strftime("%H:%M") == "02:00", 20, "day at 02:00"),
        (pd.date_range("2008", periods=196, freq="MS"), in_easter_month, 4, "Easter"),
    ],
    ids=["christmas_weekly", "first_of_month", "nightly_job", "easter_monthly"],
)
def test_what_recurs_is_forecast_and_is_no_outlier(index, happens, steps, rule):
    truth = 100 + 30 * happens(index)
    y = pd.Series(truth + np.random.default_rng(1).normal(0, 2, len(index)), index)[:-steps]
    model = bmem.choose_model(y)
    assert f"Calendar(rules=[{rule!r}])" in repr(model) == repr(parse_model(repr(model)))
    result = bmem.sample(y, model, draws=100, tune=100, chains=1, seed=0)
    assert result.outliers().empty and happens(index[-steps:]).any()
    np.testing.assert_allclose(result.forecast(steps)["forecast"], truth[-steps:], atol=3)


@pytest.mark.parametrize(
    "index, times, rule",
    [
        (DAYS, (DAYS.month == 3) & (DAYS.day == 17), "17 March"),
        (DAYS, (DAYS.month == 5) & (DAYS.day > 24) & (DAYS.day_of_week == 0), "last Monday of May"),
        (DAYS, DAYS.isin(EASTERS + pd.Timedelta(days=39)), "39 days after Easter"),
        (
            DAYS,
            DAYS.isin(pd.date_range("2017", "2022", freq="WOM-2TUE")),
            "2nd Tuesday of the month",
        ),
        (
            DAYS,
            DAYS.isin(pd.date_range("2017", "2022", freq="BME")),
            "last day of the month or the previous weekday",
        ),
        (
            days := pd.bdate_range("2020", "2022"),
            days.is_month_start,
            "1st of the month or the next weekday",
        ),
        (QUARTER_HOURS, QUARTER_HOURS.minute == 45, "hour at :45"),
        (
            hours := pd.date_range("2024-03-01", periods=1400, freq="h", tz="Europe/Berlin"),
            hours.strftime("%w %H") == "1 09",
            "Monday at 09:00",
        ),
    ],
)
def test_each_family_is_found_among_gaps_and_other_outliers(index, times, rule):
    y, rng = noisy(index, 9 * times), np.random.default_rng(0)
    y += rng.normal(0, 10, len(y)) * (rng.random(len(y)) < 0.01)
    assert found(y.mask((rng.random(len(y)) < 0.03) & ~times)) == [rule]


@pytest.mark.parametrize("varies", [0, 40])
def test_a_payment_on_an_otherwise_idle_account_is_one_rule(varies):
    y = pd.Series((DAYS.day == 1) * np.random.default_rng(0).normal(500, varies, len(DAYS)), DAYS)
    assert "Calendar(rules=['1st of the month'])" in repr(bmem.choose_model(y))


def test_an_event_that_fails_is_the_outlier():
    index = DAYS[:500]
    y = noisy(index, 15 * ((index.day == 15) & (index != "2017-08-15")))
    result = bmem.sample(
        y,
        bmem.ARIMA(1, 0, 0) + bmem.Calendar(rules=found(y)),
        draws=100,
        tune=100,
        chains=1,
        seed=0,
    )
    ((time, size),) = result.outliers()[["time", "size"]].to_numpy()
    assert time == pd.Timestamp("2017-08-15") and size == pytest.approx(-15, abs=3)


@pytest.mark.parametrize("weekend, rule", [(-10, "25 December on a weekday"), (10, "25 December")])
def test_a_date_not_yet_seen_on_a_weekend(weekend, rule):
    index = DAYS[:1400]
    y = noisy(index, weekend * (index.day_of_week > 4) - 12 * (index.strftime("%m-%d") == "12-25"))
    assert found(y) == [rule]


@pytest.mark.parametrize(
    "index", [MONTHS[:96], WEEKS, DAYS[:730], QUARTER_HOURS], ids=lambda index: index.freqstr
)
def test_scattered_outliers_seldom_make_a_rule(index):
    rng, count = np.random.default_rng(0), 0
    for seed in range(6):
        sizes = -8 if seed % 2 else rng.normal(0, 10, len(index))
        count += bool(found(noisy(index, sizes * (rng.random(len(index)) < 0.03), seed)))
    assert count == 0


def test_a_noisy_hour_is_no_event():
    index = pd.date_range("2024", periods=24 * 60, freq="h")
    assert not found(
        noisy(index, np.random.default_rng(0).normal(0, 8, len(index)) * (index.hour == 12))
    )


def test_trading_days_are_found_but_one_outlier_at_an_early_easter_is_not_easter():
    working = np.busday_count(MONTHS.to_numpy("M8[D]"), MONTHS.shift().to_numpy("M8[D]"))
    assert found(noisy(MONTHS, working)) == ["trading days", "leap year"]
    # Of these years, only 2016 has Easter in March.
    index = MONTHS[72:]
    assert not found(noisy(index, 10 * (index == "2016-03-01")))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(100),
        pd.date_range("1900", periods=100, freq="YS"),
        pd.date_range("2020", periods=100, freq="7min"),
        pd.date_range("2020", periods=100, freq="100ms"),
        pd.date_range("2020", periods=100, freq="3D"),
        pd.period_range("0001-01", periods=100, freq="M"),
        pd.timedelta_range("0h", periods=100, freq="h"),
    ],
)
def test_other_times_pass_through(index):
    assert not found(noisy(index))


def test_a_country_leaves_only_the_rules_that_it_lacks():
    y = noisy(DAYS, 9 * (DAYS.day == 20) - 9 * (DAYS.strftime("%m-%d") == "12-25"))
    quick = {"draws": 50, "tune": 100, "chains": 1, "seed": 0}
    assert set(found(y)) == {"25 December", "20th of the month"}
    model = bmem.sample(y, bmem.Calendar("US"), **quick).model
    assert "Calendar(rules=['20th of the month']) + Calendar('US')" in repr(model)
    # Where two terms name one day, they share its effect.
    both = bmem.sample(y, bmem.choose_model(y) + bmem.Calendar("US"), **quick)
    usual = both.forecast(365)["forecast"]
    assert usual["2022-12-25"] - usual.median() == pytest.approx(-9, abs=2.5)

import calendar
import datetime as dt
import warnings

import holidays
import numpy as np
import pandas as pd
import pytest
from dateutil import rrule
from pandas.tseries.holiday import GoodFriday, USFederalHolidayCalendar, USThanksgivingDay

import bmem
from bmem import Calendar
from bmem.components.calendar import countries
from bmem.data import as_observations
from bmem.methods.parsing import parse_model

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
DAYS = pd.date_range("2019-01-01", "2024-12-31")
FLAT = bmem.Level(sigma=0) + bmem.Noise(sigma=1)


def columns(component, index, fitted=None):
    data = as_observations(pd.Series(1.0, index))
    fitted = fitted or len(index)
    main, minor = component.bind(data.head(fitted)).columns(data, fitted)
    return pd.DataFrame(main | minor, index)


def days_of(column):
    return list(column.index[column != 0])


def repeated(frequency, **rule):
    return list(rrule.rrule(frequency, DAYS[0], until=DAYS[-1], **rule))


@pytest.mark.parametrize(
    "rule, expected",
    [
        ("25 December", repeated(rrule.YEARLY, bymonth=12, bymonthday=25)),
        (
            "25 December on a weekday",
            repeated(rrule.YEARLY, bymonth=12, bymonthday=25, byweekday=range(5)),
        ),
        ("last Monday of May", repeated(rrule.YEARLY, bymonth=5, byweekday=rrule.MO(-1))),
        (
            "day after 4th Thursday of November",
            USThanksgivingDay.dates(DAYS[0], DAYS[-1]) + pd.Timedelta(days=1),
        ),
        ("2 days before Easter", GoodFriday.dates(DAYS[0], DAYS[-1])),
        ("2nd Tuesday of the month", repeated(rrule.MONTHLY, byweekday=rrule.TU(2))),
        ("last Friday of the month", repeated(rrule.MONTHLY, byweekday=rrule.FR(-1))),
        ("31st of the month", repeated(rrule.MONTHLY, bymonthday=31)),
        ("1st of the month or the next weekday", pd.date_range(DAYS[0], DAYS[-1], freq="BMS")),
        (
            "last day of the month or the previous weekday",
            pd.date_range(DAYS[0], DAYS[-1], freq="BME"),
        ),
        (
            "4 July or the nearest weekday",
            [
                day
                for day in USFederalHolidayCalendar().holidays(DAYS[0], DAYS[-1])
                if day.month == 7
            ],
        ),
    ],
)
def test_rules_name_the_days_that_other_libraries_do(rule, expected):
    assert days_of(columns(Calendar(rules={"it": rule.upper()}), DAYS)["it"]) == list(expected)


def test_times_of_day_follow_the_wall_clock():
    index = pd.date_range("2024-03-25", "2024-04-09", freq="15min", tz="Europe/Berlin")
    found = columns(Calendar(rules=["day at 4:10", "every Monday at 09:00", "hour at :30"]), index)
    assert days_of(found["every day at 04:10"]) == list(
        index[(index.hour == 4) & (index.minute == 0)]
    )
    assert days_of(found["every Monday at 09:00"]) == list(
        index[index.strftime("%w %H:%M") == "1 09:00"]
    )
    assert days_of(found["every hour at :30"]) == list(index[index.minute == 30])


@pytest.mark.parametrize(
    "index, label, expected",
    [
        (pd.date_range("2023-11-05", periods=12, freq="W"), "start", "2023-12-24"),
        (pd.date_range("2023-11-05", periods=12, freq="W"), "end", "2023-12-31"),
        (pd.period_range("2023-11-05", periods=12, freq="W"), "end", "2023-12-25/2023-12-31"),
    ],
)
def test_a_week_holds_the_days_that_its_label_says(index, label, expected):
    found = columns(Calendar("US", label=label), index)
    (week,) = days_of(found["Christmas Day"])
    assert str(week).startswith(expected)
    assert (
        found["week before Christmas Day"].tolist()
        == found["Christmas Day"].shift(-1, fill_value=0).tolist()
    )


@pytest.mark.parametrize(
    "index, months",
    [
        *((pd.date_range("2023", periods=24, freq=freq), 1) for freq in ("MS", "ME")),
        *((pd.date_range("2023", periods=8, freq=freq), 3) for freq in ("QS", "QE")),
        (pd.period_range("2023", periods=8, freq="Q"), 3),
        (pd.Index(np.round(2023 + np.arange(24) / 12, 3)), 1),
    ],
)
def test_months_and_quarters_get_trading_days_leap_years_and_easter(index, months):
    found = columns(Calendar(), index)
    grids = [
        np.array(calendar.Calendar().monthdayscalendar(2023 + k // 12, k % 12 + 1))
        for k in range(24)
    ]
    counts = np.array([(grid > 0).sum(axis=0) for grid in grids]).reshape(-1, months, 7).sum(axis=1)
    np.testing.assert_array_equal(found.filter(like="extra"), counts[:, :6] - counts[:, 6:])
    assert np.flatnonzero(found["leap year"]).tolist() == [13 // months]
    # Easter fell on 9 April 2023 and on 31 March 2024.
    for name in ("every Easter", "week before Easter"):
        assert np.flatnonzero(found[name] == 1).tolist() == [3 // months, 14 // months]


def test_a_monthly_series_gets_only_the_holidays_that_move():
    found = columns(Calendar("KR"), pd.period_range("2020-01", "2023-12", freq="M"))
    assert list(map(str, days_of(found["Korean New Year"]))) == [
        "2020-01",
        "2021-02",
        "2022-02",
        "2023-01",
    ]
    assert "Christmas Day" not in found


def test_a_country_has_its_observed_days_its_neighbours_and_its_regions():
    found = columns(Calendar("us"), DAYS)
    off = found.loc[:, ~found.columns.str.startswith("day ")].sum(axis=1)
    assert days_of(off[DAYS.day_of_week < 5]) == list(
        USFederalHolidayCalendar().holidays(DAYS[0], DAYS[-1])
    )
    assert days_of(found["Christmas Day (observed)"]) == list(
        pd.to_datetime(["2021-12-24", "2022-12-26"])
    )
    assert days_of(found["Christmas Day on a weekend"]) == list(
        pd.to_datetime(["2021-12-25", "2022-12-25"])
    )
    assert days_of(found["day after Labor Day"].shift(-1, fill_value=0)) == days_of(
        found["Labor Day"]
    )
    assert "Epiphany" in set(columns(Calendar("DE", region="BY"), DAYS)) - set(
        columns(Calendar("DE"), DAYS)
    )


def test_terms_stay_as_the_series_grows_and_an_unseen_variant_acts_like_its_holiday():
    early = columns(Calendar("US"), DAYS[:731])
    grown = columns(Calendar("US"), DAYS, fitted=731)
    pd.testing.assert_frame_equal(grown[:731], early)
    assert grown.loc["2022-12-25":"2022-12-27", "Christmas Day"].tolist() == [1, 1, 0]


@pytest.mark.parametrize("weekend, on_sunday", [(-20, 0), (20, 1)])
def test_an_unseen_weekend_holiday_adds_nothing_where_weekends_are_like_it(weekend, on_sunday):
    y = as_observations(sales(DAYS) + weekend * (DAYS.day_of_week > 4))
    main, _ = Calendar("US").bind(y.head(731)).columns(y, 731)
    assert main["Christmas Day"][DAYS.get_loc("2022-12-25") :][:2].tolist() == [on_sunday, 1]


def test_many_holidays_share_the_days_around_them():
    found = columns(Calendar("IN", around=5), DAYS)
    assert found.shape[1] < 60 and "5 days before a holiday" in found


def sales(index):
    noise = np.random.default_rng(0).standard_normal(len(index))
    return pd.Series(50 + noise - 20 * (index.strftime("%m-%d") == "12-25"), index)


def test_the_effects_are_those_of_ridge_regression():
    y = sales(DAYS[:1000])
    sale = ["2019-06-14", dt.date(2020, 6, 12), "2021-10-01"]
    result = bmem.fit(y, FLAT + Calendar(rules="25 December", dates={"sale": sale}, sigma=2))
    days = DAYS[:1100]
    X = np.column_stack(
        [np.ones(1100), days.strftime("%m-%d") == "12-25", days.isin(pd.to_datetime(sale))]
    )
    beta = np.linalg.solve(X[:1000].T @ X[:1000] + np.diag([0, 0.25, 0.25]), X[:1000].T @ y)
    np.testing.assert_allclose(
        result.effects().loc[["every 25 December", "sale"], "size"], beta[1:], atol=1e-3
    )
    np.testing.assert_allclose(result.forecast(100)["forecast"], X[1000:] @ beta, rtol=1e-6)


def test_a_saved_result_needs_no_holidays_package(tmp_path, monkeypatch):
    y = sales(pd.date_range("2017-01-01", "2019-12-20"))
    result = bmem.fit(y, FLAT + Calendar("US", around=0, sigma=20))
    result.save(tmp_path / "result.nc")
    monkeypatch.delattr(holidays, "country_holidays")
    loaded = bmem.load(tmp_path / "result.nc")
    assert repr(loaded.model).endswith("Calendar('US', around=0, sigma=20)")
    pd.testing.assert_frame_equal(loaded.forecast(400), result.forecast(400))
    assert loaded.update([50.0, 50.0]).forecast(3)["forecast"].tolist() == pytest.approx(
        [50, 50, 30], abs=1.5
    )
    assert (
        bmem.backtest(loaded, 30, origins=2, start="2018-12-01", progressbar=False)["mae"].max() < 4
    )


def test_a_fitted_calendar_serves_a_series_of_other_years():
    bound = Calendar("US").bind(as_observations(sales(DAYS)))
    assert columns(bound, pd.date_range("1990", "1992"))["Christmas Day"].sum() == 2


def test_it_prints_as_a_call_that_parses():
    text = (
        "Calendar('US', region='CA', rules={'pay': '25th of the month'}, "
        "dates={'sale': ['2020-06-12']}, around=2)"
    )
    assert (
        repr(parse_model(text))
        == repr(parse_model(text).bind(as_observations(sales(DAYS))))
        == text
    )
    assert repr(parse_model("calendar(us)")) == "Calendar('US')"


@pytest.mark.parametrize(
    "arguments, index, message",
    [
        ({"country": "US"}, pd.RangeIndex(50), "needs dates"),
        ({"country": "US"}, pd.date_range("1990", periods=30, freq="YS"), "yearly. Resample"),
        ({}, DAYS, "Give it a country"),
        ({"country": "XX"}, DAYS, "ISO code"),
        ({"country": "US", "region": "ZZ"}, DAYS, "Choose from AK"),
        ({"region": "CA"}, DAYS, "needs its country"),
        ({"country": "US"}, pd.date_range("1700", periods=30), "known from"),
        ({}, pd.period_range("0001-01", periods=30, freq="M"), "from 1583 on"),
        ({"rules": ["30 February"]}, DAYS, "can't be read"),
        ({"rules": ["day at 02:00"]}, DAYS, "steps are too long"),
        ({"rules": ["trading days"]}, DAYS, "monthly and quarterly"),
        ({"dates": ["2020-01-01"]}, DAYS, "must name"),
        *(
            ({"dates": {"a": bad}}, DAYS, "whole days")
            for bad in ([], [3], "1/2/2020", "2020-01-01 10:00", [None])
        ),
        ({"country": "US", "dates": {"Labor Day": "2020-01-05"}}, DAYS, "another name"),
    ],
)
def test_errors_say_what_to_do(arguments, index, message):
    with pytest.raises(bmem.InputError, match=message):
        columns(Calendar(**arguments), index)


def test_forecasts_stop_where_the_holidays_do():
    last = countries.country_calendar("US", None).end_year
    result = bmem.fit(
        sales(pd.date_range(f"{last}-01-01", periods=360)), FLAT + Calendar("US", sigma=5)
    )
    with pytest.raises(bmem.InputError, match="known only up to"):
        result.forecast(10)


@pytest.mark.parametrize(
    "known, end, name, later",
    [
        (Calendar("AU", region="NSW"), "2022", "Queen's Birthday", ["2023-06-12", "2024-06-10"]),
        (Calendar("AU", region="NSW"), "2023", "King's Birthday", ["2022-06-13", "2024-06-10"]),
        (Calendar("JP"), "2019", "Physical Education Day", ["2020-07-24", "2024-10-14"]),
    ],
)
def test_a_renamed_holiday_is_one_term(known, end, name, later):
    found = columns(known, DAYS, int((DAYS.year <= int(end)).sum()))[name]
    assert found.sum() == 6 and found[later].all()


def test_a_new_holiday_does_not_take_the_place_of_another():
    # Croatia dropped 8 October after 2019, and has kept 18 November since.
    assert days_of(columns(Calendar("HR"), DAYS)["Independence Day"]) == [
        pd.Timestamp("2019-10-08")
    ]


def test_a_table_that_ends_gives_a_warning():
    def fitted(country, year):
        days = pd.date_range(f"{year}-01-01", f"{year}-12-20")
        y = pd.Series(np.random.default_rng(0).normal(size=len(days)), days)
        return bmem.fit(y, FLAT + Calendar(country, around=0, sigma=1))

    india = fitted("IN", 2035)
    with pytest.warns(bmem.TrustWarning, match="no dates for .*Diwali after 2035"):
        india.forecast(30)
    denmark = fitted("DK", 2024).update([0.0] * 20)  # its Great Prayer Day was last kept in 2023
    with warnings.catch_warnings(action="error", category=bmem.TrustWarning):
        india.forecast(5)
        denmark.forecast(400)

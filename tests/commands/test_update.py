import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bmem
from bmem.cli import main
from bmem.commands import update as command
from tests.oracles import ar1

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
AR1 = bmem.ARIMA(1, 0, 0)
Y = pd.Series(
    50 + ar1(140, 0.5).clip(-1.8, 1.8),
    pd.date_range("2024-01-01", periods=140, name="day"),
    name="sales",
)


@pytest.fixture
def saved(tmp_path):
    return tmp_path / "result.nc"


@pytest.fixture
def update(saved, tmp_path, capsys):
    def run(rows, *flags, code=0, index=True):
        file = tmp_path / "new.csv"
        rows.to_csv(file, index=index)
        assert main(["update", str(saved), str(file), "--json", "--exit-code", *flags]) == code
        out, err = capsys.readouterr()
        return (json.loads(out) if out else {}) | {"stderr": err}

    return run


def test_an_event_is_signalled_once_and_a_refit_comes_when_due(saved, update):
    y = Y + 12 * (np.arange(140) == 90) + 12 * (np.arange(140) >= 102)
    old = bmem.sample(y[:100], AR1, draws=150, tune=100, chains=2, cores=1, seed=1)
    old.save(saved, pointwise=False)
    assert update(y[100:102])["new"] == []
    found = update(y[102:103], code=3)
    assert [row["time"] for row in found["new"]] == ["2024-04-12"] and not found["refitted"]
    before = saved.read_bytes()
    assert update(y[:103])["added"] == 0 and saved.read_bytes() == before
    found = update(y, "--seed", "1", "--cores", "1")
    assert found["refitted"]
    assert found["added"] == 37
    assert [row["kind"] for row in found["revised"]] == ["shift"]
    result = bmem.load(saved)
    np.testing.assert_allclose(result.y, y)
    assert not result.refit_due and result.idata["log_prior"].sizes == {"chain": 2, "draw": 150}


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2000-01", periods=140, freq="M"),
        pd.period_range("2000", periods=140, freq="Q"),
        pd.date_range("2000-01", periods=140, freq="ME"),
        pd.date_range("2024-01-05", periods=140, freq="B"),
        pd.date_range("2024-03-27", periods=140, freq="h", tz="Europe/Berlin"),
        pd.RangeIndex(1850, 1990, name="year"),
    ],
    ids=lambda index: str(index[0]),
)
def test_files_of_one_row_or_a_few_continue_any_index(saved, update, index):
    y = Y.set_axis(index)
    bmem.fit(y.iloc[:100], AR1).save(saved)
    for rows in (y.iloc[100:102], y.iloc[102:103], y.iloc[101:106]):
        update(rows)
    pd.testing.assert_series_equal(
        bmem.load(saved).y, y.iloc[:106], check_freq=False, check_index_type=False
    )


@pytest.mark.parametrize(
    "labels", [Y.index[:100], [f"batch {n}" for n in range(100)]], ids=["dates", "words"]
)
def test_rows_without_times(saved, update, labels):
    bmem.fit(Y[:100].set_axis(labels), AR1).save(saved)
    assert [update(rows, index=False)["added"] for rows in (Y[100:104], Y[:106])] == [4, 2]
    np.testing.assert_allclose(bmem.load(saved).y, Y[:106])


def test_labels_that_repeat_are_refused(saved, update):
    bmem.fit(Y[:100].set_axis(["early", "late"] * 50), AR1).save(saved)
    assert "labels repeat" in update(Y[100:104], index=False, code=1)["stderr"]


def test_logarithms_and_regressors_through_a_refit(saved, update):
    table = pd.DataFrame({"sales": Y, "price": np.cos(np.arange(140))})
    model = AR1 + bmem.Regression(table["price"][:100])
    bmem.fit(np.log(Y[:100]).rename("log sales"), model).save(saved)
    assert "Add --log" in update(table[100:], "--column", "sales", code=1)["stderr"]
    assert not update(table[100:130], "--log", "--no-refit")["refitted"]
    assert update(table, "--log")["refitted"]
    assert bmem.load(saved).loglik == pytest.approx(
        bmem.fit(np.log(Y), AR1 + bmem.Regression(table["price"])).loglik
    )


def test_a_refit_that_fails_and_revised_rows_lose_nothing(saved, update):
    bmem.fit(Y[:100], bmem.Log(AR1)).save(saved)
    found = update(Y.where(~np.isin(np.arange(140), [5, 120]), 0.0), code=3)
    assert "refit failed" in found["stderr"] and "first at 2024-01-06" in found["stderr"]
    assert bmem.load(saved).y.iloc[[5, 120]].tolist() == [Y.iloc[5], 0]


def test_the_result_is_left_alone_after_bad_rows_or_another_writer(saved, update, monkeypatch):
    bmem.fit(Y[:100], AR1).save(saved)
    before = saved.read_bytes()
    yearly = pd.Series([1.0, 2, 3], pd.Index([1990, 1991, 1992], name="year"))
    assert "don't continue" in update(yearly, code=1)["stderr"]
    assert saved.read_bytes() == before
    read = command.read_new_rows

    def read_after_another_writer(*given):
        bmem.fit(Y[:90], AR1).save(saved)
        return read(*given)

    monkeypatch.setattr(command, "read_new_rows", read_after_another_writer)
    assert "Another program" in update(Y[100:103], code=1)["stderr"]
    assert len(bmem.load(saved).y) == 90 and not list(saved.parent.glob("*partial*"))


def test_a_second_spike_beside_a_first_is_new_but_a_redated_one_is_not():
    def table(*times):
        return pd.DataFrame({"time": times, "kind": "additive", "end": None})

    new, revised = command.compare_events(
        table(80, 99), table(10, 81, 99, 100), pd.RangeIndex(101), 100
    )
    assert list(new["time"]) == [100] and list(revised["time"]) == [81]


def test_log_is_refused_for_a_result_made_without_it(saved, update):
    bmem.fit(Y[:100], bmem.Log(AR1)).save(saved)
    before = saved.read_bytes()
    assert "Drop --log" in update(Y[100:103], "--log", code=1)["stderr"]
    assert saved.read_bytes() == before


def test_skipped_times_are_announced_and_late_rows_fill_them(saved, update):
    y = Y + 12 * (np.arange(140) == 101)
    old = bmem.sample(y[:100], AR1, draws=150, tune=100, chains=2, cores=1, seed=1)
    old.save(saved, pointwise=False)
    assert "skip 38 time(s) after 2024-04-09" in update(y[138:139])["stderr"]
    assert "not taken" in update(y[100:103], "--no-refit")["stderr"]
    found = update(y[100:103], "--seed", "1", "--cores", "1", code=3)
    assert found["added"] == 3
    assert found["refitted"]
    assert [row["time"] for row in found["new"]] == ["2024-04-11"]
    np.testing.assert_allclose(bmem.load(saved).y.dropna(), y.iloc[[*range(103), 138]])
    assert update(y[100:103])["added"] == 0


def test_a_header_alone_adds_nothing_but_another_lone_line_is_an_error(saved, update):
    bmem.fit(Y[:100], AR1).save(saved)
    assert update(Y[:0])["added"] == 0
    outage = Y[:0].rename("The presales service is down")
    assert "no numeric values" in update(outage, index=False, code=1)["stderr"]


def test_an_update_forecasts_and_rewrites_the_report(saved, update, tmp_path):
    table = pd.DataFrame({"sales": Y.where(np.arange(140) < 104), "price": np.cos(np.arange(140))})
    old = bmem.fit(Y[:100], AR1 + bmem.Regression(table["price"][:100]))
    old.save(saved)
    found = update(table[100:107], "--steps", "3", "--prob", "0.8", "--out", str(tmp_path))
    expected = old.update(Y[100:104], table[["price"]]).forecast(3, table[["price"]], 0.8)
    for given in (pd.DataFrame(found["forecast"]), pd.read_csv(tmp_path / "forecast.csv")):
        np.testing.assert_allclose(given[expected.columns], expected, rtol=1e-5)
    assert len(pd.read_csv(tmp_path / "series.csv")) == len(bmem.load(saved).y) == 104
    assert "forecast" in (tmp_path / "report.html").read_text()
    # Without times, the new rows' regressors must not be taken for those of the future.
    old.save(saved)
    assert "future values" in update(table[100:103], "--steps", "3", index=False, code=1)["stderr"]
    assert update(table[100:104], index=False)["added"] == 4
    pd.testing.assert_frame_equal(bmem.load(saved).forecast(3, table[["price"]], 0.8), expected)


def test_a_forecast_left_by_an_earlier_run_is_named_and_kept(saved, update, tmp_path):
    bmem.fit(Y[:100], AR1).save(saved)
    found = update(Y[100:102], "--steps", "3", "--out", str(tmp_path))
    assert "did not write" not in found["stderr"]
    before = (tmp_path / "forecast.csv").read_bytes()
    found = update(Y[102:104], "--out", str(tmp_path))
    assert "did not write forecast.csv, forecast.png in" in found["stderr"]
    assert (tmp_path / "forecast.csv").read_bytes() == before


def test_a_saved_result_in_place_of_a_table_points_to_update(saved, capsys):
    bmem.fit(Y, AR1).save(saved)
    assert main(["forecast", str(saved)]) == 1 and "bmem update" in capsys.readouterr().err


@pytest.fixture
def typed(saved, tmp_path, capsys):
    def run(text, *flags, code=0):
        before = saved.read_bytes()
        (tmp_path / "typed.csv").write_text(text)
        assert main(["update", str(saved), str(tmp_path / "typed.csv"), *flags]) == code
        assert code == 0 or saved.read_bytes() == before
        return capsys.readouterr().err

    return run


def test_a_blank_column_is_never_replaced_by_another(saved, typed):
    bmem.fit(Y[:100], AR1).save(saved)
    typed("day,sales,stock\n2024-04-10,,950\n")
    typed("day,sales\n2024-04-10,\n")
    assert "no column 'sales'" in typed("day,takings,stock\n2024-04-10,,950\n", code=1)
    assert "no numeric values" in typed("day,sales\n2024-04-10,closed\n", code=1)
    typed("day,sales,stock\n2024-04-10,51,950\n2024-04-11,,940\n2024-04-12,52,930\n")
    typed("day,takings\n2024-04-13,49\n")
    typed("sales,stock\n1,950\n2,940\n", "--no-refit")
    np.testing.assert_array_equal(bmem.load(saved).y[100:], [51, np.nan, 52, 49, 1, 2])


@pytest.mark.parametrize("name, header", [("north: sales", "sales,stock"), ("north", "value,code")])
def test_nor_in_a_long_file(saved, typed, name, header):
    bmem.fit(Y[:100].rename(name), AR1).save(saved)
    header = f"day,shop,{header}\n"
    typed(header + "2024-04-10,north,,950\n2024-04-10,south,,800\n", "--by", "shop")
    assert "'north'" in typed(header + "2024-04-10,south,7,800\n", "--by", "shop", code=1)
    typed(header + "2024-04-10,north,51,950\n2024-04-10,south,7,800\n", "--by", "shop")
    assert bmem.load(saved).y[100:].tolist() == [51]


@pytest.mark.parametrize("name", ["t", None])
def test_times_that_count_from_zero_are_times(saved, update, name):
    y = Y.set_axis(pd.RangeIndex(140, name=name))
    bmem.fit(y[:100], AR1).save(saved)
    assert "first at 5," in update(y[:103].mask(y.index[:103] == 5, 1.0))["stderr"]
    assert [update(y[103:104])["added"] for _ in range(2)] == [1, 0]
    assert update(y[102:104].rename_axis("step"))["added"] == 0
    assert "--time none" in update(y[104:107].set_axis(y.index[:3]), code=1)["stderr"]
    np.testing.assert_allclose(bmem.load(saved).y, y[:104])


def test_a_series_without_times_is_never_appended_to_itself(saved, update, typed):
    bmem.fit(Y[:100], AR1).save(saved)
    revised = Y[:103].mask(np.arange(103) == 5, 1.0)
    assert "Add a time column" in update(revised, index=False, code=1)["stderr"]
    assert update(Y[:98], index=False)["added"] == 0
    typed("sales\nNA\n51\nNA\n")
    typed(",sales\n0,52\n1,49\n")
    np.testing.assert_array_equal(bmem.load(saved).y[100:], [np.nan, 51, np.nan, 52, 49])


def test_a_late_value_comes_with_its_regressors(saved, update):
    table = pd.DataFrame({"sales": Y, "price": np.cos(np.arange(140))})[:100]
    early = table.drop(table.index[50])
    bmem.fit(early["sales"], AR1 + bmem.Regression(early["price"])).save(saved)
    blank = table[50:51].assign(price=np.nan)
    assert "none of the regressor 'price'" in update(blank, code=1)["stderr"]
    assert "not taken" in update(table[40:41].assign(price=9.0))["stderr"]
    update(table[50:51])
    expected = bmem.fit(table["sales"], AR1 + bmem.Regression(table["price"]))
    assert bmem.load(saved).loglik == pytest.approx(expected.loglik)


@pytest.mark.parametrize("zone", ["+02:00", None])
def test_days_keep_their_dates_when_the_offset_changes(saved, typed, zone):
    bmem.fit(Y[:100].tz_localize(zone), AR1).save(saved)
    typed("day,sales\n2024-04-10T00:00+02:00,51\n")
    typed("day,sales\n2024-04-11T00:00+01:00,52\n")
    assert bmem.load(saved).y[100:].tolist() == [51, 52]


def test_times_off_the_grid_are_moved_as_by_detect_or_refused(saved, update, typed):
    wobble = pd.to_timedelta(np.random.default_rng(0).integers(0, 50, 140), "min")
    y = Y.set_axis(Y.index + wobble)
    with pytest.warns(bmem.DataWarning, match="slightly irregular"):
        bmem.fit(y[:100], AR1).save(saved)
    assert update(y[:110])["added"] == 10
    assert "not one of the times" in typed("day,sales\n2024-04-20T12:00,51\n", code=1)


def test_a_second_update_waits_for_the_first(saved, update, tmp_path, monkeypatch):
    bmem.fit(Y[:100], AR1).save(saved)
    Y[101:103].to_csv(tmp_path / "second.csv")
    (tmp_path / "link.nc").symlink_to(saved)
    read = command.read_new_rows
    others = []

    def meanwhile(*given):
        files = [tmp_path / "link.nc", tmp_path / "second.csv"]
        words = [sys.executable, "-m", "bmem", "update", *files]
        others.append(subprocess.Popen(words, stderr=subprocess.PIPE, text=True))
        assert "Waiting for another update" in others[0].stderr.readline()
        return read(*given)

    monkeypatch.setattr(command, "read_new_rows", meanwhile)
    update(Y[100:101])
    others[0].communicate()
    assert others[0].returncode == 0
    np.testing.assert_allclose(bmem.load(saved).y, Y[:103])


GRIDS = {
    "days": pd.date_range("2024-01-01", periods=70, name="day"),
    "business days": pd.date_range("2024-01-01", periods=70, freq="B", name="date"),
    "months": pd.period_range("2015-01", periods=70, freq="M", name="month"),
    "offset": pd.date_range("2024-01-01", periods=70, freq="h", tz="+02:00", name="time"),
    "clock change": pd.date_range("2024-10-25", periods=70, freq="h", tz="Europe/Berlin"),
    "counter": pd.RangeIndex(70, name="t"),
    "years": pd.RangeIndex(1950, 2020, name="year"),
}


def cut_into_files(table, rng):
    """Files that overlap, repeat, skip rows and leave cells blank, until every value is sent."""
    waiting = np.arange(len(table)) >= 40
    waiting[[7, 20]] = True
    for end in (41, *np.sort(rng.integers(42, len(table), 3)), len(table), len(table)):
        start = rng.choice([0, end - 1, end - 12])
        sent = (rng.random(len(table)) < 0.7) & (np.arange(len(table)) >= start)
        sent[end - 1] = True
        rows = table[:end][sent[:end]].copy()
        rows.loc[rng.random(len(rows)) < 0.3, "sales"] = np.nan
        waiting &= ~table.index.isin(rows["sales"].dropna().index)
        rows["stock"] = rng.integers(900, 999, len(rows))
        rows = rows[rng.permutation(rows.columns)].iloc[:: rng.choice([1, -1])]
        yield from [rows] * rng.integers(1, 3)
    yield table[waiting]


@pytest.mark.parametrize("seed, index", list(enumerate(GRIDS.values())), ids=GRIDS)
def test_however_a_series_is_cut_into_files_it_is_stored_whole(saved, typed, seed, index):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"sales": Y.to_numpy()[:70], "price": rng.normal(size=70)}, index)
    first = table[:40].copy()
    first.iloc[[7, 20]] = np.nan
    bmem.fit(first["sales"], AR1 + bmem.Regression(first["price"])).save(saved)
    for rows in cut_into_files(table, rng):
        assert "not taken" not in typed(rows.to_csv())
    result = bmem.load(saved)
    assert list(result.y.index) == list(index)
    stored = np.column_stack([result.y, result.model.parts[1].X.loc[index]])
    np.testing.assert_allclose(stored, table, rtol=1e-14)

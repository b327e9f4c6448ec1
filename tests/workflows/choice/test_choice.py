import dataclasses
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmem
from bmem.methods.parsing import parse_method, parse_model
from bmem.workflows.choice import priors
from tests.oracles import ar1, effect

AIR = bmem.datasets.load("air_passengers")
QUICK = {"draws": 50, "tune": 50, "chains": 1, "seed": 1}


def test_regressors_with_flat_priors_leave_candidates_to_judge():
    x = np.random.default_rng(1).normal(size=80)
    plan = bmem.choose(ar1(80, 0.0).cumsum() + 3 * x, x)
    assert np.isfinite(plan.candidates["log_evidence"]).sum() > 3


@pytest.mark.parametrize("y", [AIR, AIR.to_numpy()], ids=["dated", "bare"])
def test_the_airline_model_is_found(y):
    assert repr(bmem.choose_model(y)).startswith("Log(ARIMA(0, 1, 1, seasonal=(0, 1, 1, 12))")


def test_logs_are_taken_only_where_they_help():
    assert not isinstance(bmem.choose_model(np.arange(100) + 10 + ar1(100)), bmem.Log | bmem.BoxCox)


@pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
@pytest.mark.parametrize(
    "y",
    [AIR, 62 - 2.0 * np.arange(30) + ar1(30, 0.0, seed=3), ar1(60)],
    ids=["logged", "floored", "plain"],
)
def test_a_plan_that_is_typed_back_in_gives_the_same_result(y):
    plan = bmem.choose(y)
    automatic = bmem.sample(y, **QUICK)
    typed = bmem.sample(y, parse_model(repr(plan.model)), parse_method(repr(plan.method)), **QUICK)
    for other in (typed, bmem.sample(y, bmem.choose_model(y), **QUICK)):
        assert other.idata.posterior.equals(automatic.idata.posterior)
        pd.testing.assert_frame_equal(other.forecast(8), automatic.forecast(8))


def test_the_candidates_are_ranked_by_evidence_and_prior():
    plan = bmem.choose(AIR)
    table = plan.candidates
    scores = (table["log_evidence"] + table["log_prior"]).to_numpy()
    assert repr(table["model"][0]) == repr(plan.model) and (np.diff(scores) <= 0).all()
    np.testing.assert_allclose(table["weight"] / table["weight"][0], np.exp(scores - scores[0]))
    assert (
        table["weight"].sum() == pytest.approx(1)
        and not table["model"].map(repr).duplicated().any()
    )
    with pytest.raises(dataclasses.FrozenInstanceError):
        plan.model = bmem.Noise()


@pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
def test_the_choice_owes_nothing_to_chance():
    # Counts have latent values, which the judge fills in with random numbers of its own.
    counts = np.random.default_rng(0).poisson(2, 80)
    first = bmem.choose(counts).candidates
    bmem.sample(AIR, bmem.Level() + bmem.Noise(), draws=10, tune=0, chains=1, cores=1, seed=5)
    pd.testing.assert_frame_equal(bmem.choose(counts).candidates.astype(str), first.astype(str))


def test_the_manual_prints_every_prior():
    page = (Path(__file__).parents[3] / "docs" / "models.md").read_text(encoding="utf-8")
    section = page.partition("These are all the numbers")[2].partition("\n## ")[0]
    printed = {
        name: float(value.replace("−", "-").replace(",", ""))
        for name, value in re.findall(r"^\| `?([\w ]+)`? \| ([−\d.,]+) \|", section, re.MULTILINE)
    }
    numbers = {
        name: value
        for name, value in vars(priors).items()
        if name.isupper() and name != "LOG_PRIOR"
    }
    assert printed == priors.LOG_PRIOR | numbers
    assert len(printed) <= 25


def test_thirty_months_show_their_season():
    months = np.arange(42)
    truth = 200 * (1 + 0.27 * np.sin(months * np.pi / 6 + 1))
    y = pd.Series(truth + 10 * ar1(42, 0.0, seed=2), pd.period_range("2021", periods=42, freq="M"))
    assert bmem.choose_model(y[:30]).periods == (12,)
    assert np.abs(bmem.forecast(y[:30], 12, seed=1)["forecast"] - y[30:]).mean() < 18


@pytest.mark.parametrize("seed", range(4))
def test_outliers_and_a_shift_do_not_mislead(seed):
    y = ar1(200, 0.6, seed)
    on_clean = bmem.choose_model(y)
    y[[20, 50, 51, 120, 170]] += [30, -20, 25, 40, -15]
    assert repr(bmem.choose_model(y + 15 * effect("shift", 90, 200))) == repr(on_clean)


def test_daily_data_get_a_weekly_and_a_yearly_season():
    days = np.arange(1100)
    y = ar1(1100, 0.5) + 3 * (days % 7 > 4) + 5 * np.sin(2 * np.pi * days / 365.25)
    assert set(
        bmem.choose_model(pd.Series(y, pd.date_range("2020-01-01", periods=1100))).periods
    ) == {7, 365.25}


@pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
def test_sample_says_what_it_chose_in_a_form_that_parses(capsys):
    result = bmem.sample(ar1(150, 0.6), draws=50, chains=1)
    assert (
        repr(parse_model(capsys.readouterr().err.split('"')[1]))
        == repr(result.model)
        == "ARIMA(1, 0, 0)"
    )


@pytest.mark.parametrize(
    "text, expected",
    [
        ("arima(0,1,1)(0,1,1,12)", "ARIMA(0, 1, 1, seasonal=(0, 1, 1, 12))"),
        ("ARIMA(0,1,1)(0,1,1)[4]", "ARIMA(0, 1, 1, seasonal=(0, 1, 1, 4))"),
        ("arima(1,0,2, ma=[0, none], ar=-0.5)", "ARIMA(1, 0, 2, ar=-0.5, ma=[0, None])"),
        (
            "trend(smooth=true)+seasonal(365.25, 3) + noise",
            "Trend(smooth=True) + Seasonal(365.25, harmonics=3) + Noise()",
        ),
    ],
)
def test_model_strings(text, expected):
    assert repr(parse_model(text)) == repr(parse_model(expected)) == expected


def test_method_strings():
    assert repr(parse_method("laplace")) == "GrossErrors(slab='laplace')"
    assert parse_method("grosserrors(kinds=(additive, slope))").kinds == ("additive", "slope")
    assert (
        repr(parse_method("GrossErrors.tuned('normal', 0.9)")) == "GrossErrors.tuned('normal', 0.9)"
    )


@pytest.mark.parametrize(
    "text",
    [
        "",
        "arima(1,",
        "sarima(1,0,0)",
        "level * 2",
        "level(3)",
        "arima(p=len('a'))",
        "print('a')",
        "+" * 1900 + "1",
    ],
)
def test_other_strings_are_refused_and_never_run(text, capsys):
    with pytest.raises(bmem.InputError):
        parse_model(text)
    assert capsys.readouterr().out == ""


@pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
def test_the_recovery_from_a_collapse_is_neither_a_trend_nor_noise():
    months = np.arange(130)
    y = 500 + 3 * months + 40 * np.sin(months * np.pi / 6) + 6 * ar1(130, 0.0, seed=3)
    fallen = pd.Series(
        y - 600 * (months >= 70) * 0.88 ** np.abs(months - 70),
        pd.period_range("2010", periods=130, freq="M"),
    )
    result = bmem.sample(fallen, draws=200, tune=200, chains=1, seed=1)
    table = result.outliers()
    assert table["time"][table["impact"].idxmin()] == fallen.index[70]
    assert "Volatility" not in repr(result.model)
    model = bmem.Trend(drift=True) + bmem.Noise() + bmem.Seasonal(12, sigma=0)
    result = bmem.sample(fallen, model, draws=300, tune=300, chains=2, seed=1)
    assert list(result.outliers()["kind"]) == ["episode"]
    np.testing.assert_allclose(result.clean(), y, atol=30)


@pytest.mark.parametrize("seed", range(6))
def test_white_noise_gets_no_terms_that_cancel(seed):
    y = ar1(300, 0.0, seed + 50)
    assert not {"ar", "ma"} <= set(bmem.fit(y, bmem.choose_model(y)).params)


def test_a_rugged_day_of_half_hours_gets_a_whole_pattern():
    day = np.repeat([0, 9, 14, 10, 16, 3], 8) + 2 * ar1(48, 0.0, seed=1)
    y = pd.Series(
        np.tile(day, 12) + ar1(576, 0.0) - 20,
        pd.date_range("2024-01-01", periods=576, freq="30min"),
    )
    assert repr(bmem.choose_model(y)).endswith("Seasonal(48, sigma=0, shrink=True)")

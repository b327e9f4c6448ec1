import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bmem
from bmem.cli import main
from bmem.results import common_events as common

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
QUICK = {"draws": 50, "tune": 100, "chains": 1, "seed": 1, "cores": 1, "progressbar": False}


def evidence_of(errors):
    """As if no series had found an outlier in its errors."""
    table = pd.DataFrame(errors).rename_axis(index="time", columns="series").stack()
    table = table.rename("error").reset_index()
    return table.assign(kind="additive", probability=0.01, bayes_factor=1.0)


@given(st.lists(st.floats(0.01, 100), min_size=2, max_size=5))
def test_the_evidence_and_the_hits_equal_enumeration(factors):
    factors = np.array(factors)
    hits = np.array(list(itertools.product([0, 1], repeat=factors.size)))
    priors = stats.bernoulli.pmf(hits, common._RATES[:, None, None]).prod(axis=2)
    joint = priors * (factors**hits).prod(axis=1)
    logs = common.log_likelihoods(factors[None])
    np.testing.assert_allclose(np.exp(logs[0]), joint.sum(axis=1))
    expected = joint.sum(axis=0) @ hits / joint.sum()
    np.testing.assert_allclose(common.hit_probabilities(factors[None], logs), expected)


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
def test_correlated_noise_counts_for_fewer_series_and_gives_no_flood(correlation):
    rng = np.random.default_rng(1)
    errors = np.sqrt(correlation) * stats.zscore(rng.normal(size=(400, 1)))
    errors = errors + np.sqrt(1 - correlation) * rng.normal(size=(400, 40))
    assert common.design_effect(errors) == pytest.approx(1 + 39 * correlation**2, rel=0.15)
    assert common.common_events(evidence_of(errors), 0.5)[0].empty


@pytest.fixture(scope="module")
def panel():
    """Half of the series fall by 3 sds in one month, and one has a large outlier of its own."""
    errors = np.random.default_rng(2).normal(size=(50, 24))
    errors[30, :12] -= 3
    errors[10, 20] += 15
    table = pd.DataFrame(errors, pd.period_range("2020-01", periods=50, freq="M"))
    return {f"store {name}": y.iloc[name % 5 :] for name, y in table.items()}


def test_a_small_shock_is_found_in_many_series_and_again_from_a_checkpoint(
    panel, tmp_path, monkeypatch
):
    model = bmem.ARIMA(0, 0, 0)
    batch = bmem.sample_many(panel, model, checkpoint=tmp_path / "done", **QUICK)
    (event,) = batch.common_events().itertuples()
    assert (str(event.time), event.kind) == ("2022-07", "additive")
    assert 0.35 < event.share < 0.75
    members = batch.common_events(by_series=True)
    assert members["series"].tolist() == list(panel)
    assert members["alone"][:12].mean() + 0.3 < members["probability"][:12].mean()
    assert members["probability"][12:].mean() < 0.5
    assert "July 2022" in batch.plot_common_events().axes[0].get_title(loc="left")

    monkeypatch.setattr("bmem.workflows.many.analysis.sample_problem", None)
    resumed = bmem.sample_many(panel, model, checkpoint=tmp_path / "done", **QUICK)
    pd.testing.assert_frame_equal(resumed.common_events(0.01), batch.common_events(0.01))


def test_the_command_lists_and_draws_them(panel, tmp_path, capsys):
    pd.DataFrame(panel).iloc[:, :8].to_csv(tmp_path / "stores.csv", index_label="month")
    flags = ["--model", "arima(0,0,0)", "--draws", "50", "--tune", "100", "--chains", "1"]
    out = ["--seed", "1", "--many", "--out", str(tmp_path)]
    assert main(["detect", str(tmp_path / "stores.csv"), *flags, *out]) == 0
    assert (
        "One event is common to many of the series. The one at 2022-07" in capsys.readouterr().out
    )
    assert "<h2>Common events</h2>" in (tmp_path / "report.html").read_text()
    assert len(pd.read_csv(tmp_path / "common_events_by_series.csv")) == 8


def test_what_has_no_common_events_says_why(panel):
    first, second, *_ = panel.values()
    fitted = bmem.fit_many({"a": first, "b": second}, bmem.ARIMA(0, 0, 0))
    with pytest.raises(bmem.InputError, match="Use bmem.sample_many"):
        fitted.common_events()
    unlike = bmem.sample_many({"a": first, "b": second.to_numpy()}, bmem.ARIMA(0, 0, 0), **QUICK)
    with pytest.raises(bmem.InputError, match="different sorts of time"):
        unlike.common_events()
    with pytest.raises(bmem.InputError, match="threshold must be a probability"):
        unlike.common_events(2)

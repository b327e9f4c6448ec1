import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bmem
from bmem.results.impact import effect_table

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")


def market(seed=0):
    """Sales follow the first two of five regions, and are 5 higher in the last 10 of 50 years."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(100 + 3 * rng.normal(size=(50, 5)).cumsum(axis=0), range(1971, 2021))
    y = 0.6 * X[0] + 0.4 * X[1] + rng.normal(0, 0.5, 50) + 5 * (X.index > 2010)
    return y.rename("sales"), X.add_prefix("region ")


@pytest.fixture(scope="module")
def found():
    y, X = market()
    y[2008] += 30
    y[2015] = np.nan
    X.loc[2020] = np.nan
    before = y.copy(), X.copy()
    found = bmem.impact(y, 2011, X, end=2019, seed=1, progressbar=False)
    assert y.equals(before[0]) and X.equals(before[1])
    return found


def test_a_planted_effect_is_found_despite_an_error_just_before_it(found):
    average, total = found.summary().itertuples()
    assert 3 < average.lower < 5 < average.upper < 7
    assert average.probability > 0.99
    assert found.result.outliers()["time"].tolist() == [2008]
    # Eight of the nine years have a value.
    assert total.effect == pytest.approx(8 * average.effect)
    assert total.observed == pytest.approx(market()[0].loc[2011:2019].drop(2015).sum())
    assert total.percent == pytest.approx(100 * (total.observed / total.predicted - 1))
    assert found.effect.index[found.effect["effect"].isna()].tolist() == [2015]
    assert not any("placebo" in message for message in found.warnings)
    assert found.placebos["end"].max() == 2010


def test_the_plot_and_the_notebook_show_it(found):
    total = found.plot().axes[2].lines[0].get_ydata()
    np.testing.assert_allclose(total, found.effect["total"])
    assert "untouched" in found._repr_html_()


def test_totals_allow_for_errors_that_persist():
    walks = pd.DataFrame(np.random.default_rng(1).normal(size=(6, 20000)).cumsum(axis=0))
    table = effect_table(np.ones(6), walks)
    steps = np.arange(1, 7)
    sds = np.sqrt(np.cumsum(steps**2))
    np.testing.assert_allclose(table["total_upper"], stats.norm.ppf(0.975, steps, sds), rtol=0.03)


def test_placebos_warn_of_a_series_that_keeps_surprising():
    rng = np.random.default_rng(1)
    y = rng.normal(size=62) + np.repeat([0] * 6 + [20, -20, 40, 0, 60, -30, 0], 5)[:62]
    y = np.r_[y, y[-3:]]
    with pytest.warns(bmem.TrustWarning, match="placebo starts before the event show an effect"):
        bmem.impact(y, 60, seed=1, progressbar=False)


Y, X = market()


@pytest.mark.parametrize(
    "arguments, message",
    [
        ((Y, 2030), "outside the data: the data run from 1971 to 2020"),
        ((Y, 1950), "outside the data"),
        ((Y, "soon"), "not a time of this series"),
        ((Y, 1975), "4 value.s. before 1975, and a prediction needs at least 10"),
        ((Y, 2011, None, 2005), "before the start"),
        ((Y.where(Y.index < 2011), 2011), "no value from 2011 on"),
        ((X, 2011), "must be one series"),
        ((Y, 2011, X.loc[:2015]), "controls can't be used.*no row for 2016"),
        ((Y, 2011, X.mask(X == X.at[1990, "region 2"])), "'region 2' is missing at 1990"),
        ((Y, 2011, X.join(Y)), "'sales' is the series itself"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(bmem.InputError, match=message):
        bmem.impact(*arguments)

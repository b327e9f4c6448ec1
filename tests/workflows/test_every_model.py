"""Every public component, under every wrapper, through every question that a result answers."""

import numpy as np
import pandas as pd
import pytest

import bmem
from bmem.components.transforms import Transformed

pytestmark = [
    pytest.mark.filterwarnings("ignore::bmem.TrustWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
DAYS = pd.date_range("2023-12-10", periods=46)
FITTED = 40
SPIKE = 30
GAP = 8
BASE = bmem.Level() + bmem.Noise()
X = pd.DataFrame({"x": np.cos(np.arange(46.0))}, DAYS)
MODELS = {
    "ARIMA": bmem.ARIMA(1, 0, 1),
    "Calendar": BASE + bmem.Calendar("US"),
    "Cycle": BASE + bmem.Cycle(9),
    "Event": BASE + bmem.Event(DAYS[12]) + bmem.Event(DAYS[20], "shift"),
    "HeavyTails": BASE + bmem.HeavyTails(),
    "Level": bmem.Level(),
    "Noise": bmem.Noise(),
    "Regression": BASE + bmem.Regression(X, varying=True),
    "Seasonal": BASE + bmem.Seasonal(7) + bmem.Seasonal(2, sigma=0, shrink=True, days="Sat Sun"),
    "StateSpace": bmem.StateSpace([[1.0]], [[1.0]], [0.01], [0.3]),
    "Trend": bmem.Trend(damped=True) + bmem.Noise(),
    "Volatility": BASE + bmem.Volatility(),
}
WRAPPERS = {
    "plain": lambda model: model,
    "BoxCox": lambda model: bmem.BoxCox(model, 0.5),
    "Censored": lambda model: bmem.Censored(model, 0, 300),
    "Counts": bmem.Counts,
    "Log": bmem.Log,
    "Log, shifted": lambda model: bmem.Log(model, shift=1),
    "Logit": lambda model: bmem.Logit(model, 0, 300),
}


def series(wrapper):
    y = pd.Series(np.random.default_rng(0).poisson(3, len(DAYS)), DAYS, float)
    y.iloc[[GAP, SPIKE, 17, FITTED + 1]] = np.nan, 300, 0, 0
    return y + 1 if wrapper == "Log" else y


def test_every_public_component_and_wrapper_is_listed():
    public = {name: getattr(bmem, name) for name in bmem.__all__ if name != "Component"}
    classes = {
        name: cls
        for name, cls in public.items()
        if isinstance(cls, type) and issubclass(cls, bmem.Component)
    }
    wrappers = {name for name, cls in classes.items() if issubclass(cls, Transformed)}
    assert wrappers == set(WRAPPERS) - {"plain", "Log, shifted"}
    assert set(classes) - wrappers == set(MODELS)


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("component", MODELS)
def test_it_answers_every_question(component, wrapper, tmp_path, monkeypatch):
    # With so few draws most points would be refitted. One is enough to take that path.
    monkeypatch.setattr("bmem.workflows.refining._MOST_POINTS", 1)
    monkeypatch.setattr("bmem.workflows.refining._DRAWS", 15)
    monkeypatch.setattr("bmem.workflows.refining._TUNE", 100)
    y = series(wrapper)
    model = WRAPPERS[wrapper](MODELS[component])
    result = bmem.sample(y[:FITTED], model, draws=60, tune=100, chains=1, seed=1, progressbar=False)
    assert np.isfinite(result.outliers(0.1)[["probability", "size"]]).all(axis=None)

    parts = result.components()
    assert np.isfinite(parts).all(axis=None)
    assert (
        parts.filter(like="_lower").to_numpy() <= parts.filter(like="_upper").to_numpy() + 1e-9
    ).all()
    # Slopes, coefficients and the states of a StateSpace follow the terms of the sum.
    last = "noise_upper" if "noise" in parts else "episode_upper"
    np.testing.assert_allclose(
        parts.loc[:, :last].iloc[:, ::3].sum(axis=1)[y.notna()], y[:FITTED].dropna(), atol=1e-4
    )

    forecast = result.forecast(3)
    assert (np.diff(forecast[["lower", "forecast", "upper"]]) >= 0).all()
    assert np.isfinite(forecast).all(axis=None)
    assert np.isfinite(bmem.loo(result).elpd)

    result.save(tmp_path / "result.nc")
    loaded = bmem.load(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(loaded.forecast(3), forecast)
    updated = loaded.update(y[FITTED:-3])
    np.testing.assert_array_equal(updated.y, y[:-3])
    assert np.isfinite(updated.forecast(3)).all(axis=None)

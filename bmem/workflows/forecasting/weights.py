"""How much each member of a mixture counts.

On short series, scores of past predictions are too noisy to beat equal weights. But a mixture's
tails are those of its vaguest member, so each weight is divided by the width of the member's
interval, much as Bates and Granger (1969) advise. A long series also shows how well each member
forecast it, and that counts too.
"""

import numpy as np
from scipy import special

from bmem.components.regression import Regression
from bmem.io.timeindex.index import season_candidates
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.kalman.simulate import forecast_moments
from bmem.results.fitted import Fitted
from bmem.results.prediction.mixtures import Mixture
from bmem.results.prediction.pooling import member

# A series is cut into at most this many stretches of one horizon each. The first few only teach the
# members.
_STRETCHES = 40
_UNSCORED = 8
_DRAWS = 4


def _horizon(fitted: Fitted) -> int:
    """One that doesn't depend on what the user asks for, so that a short forecast is the start of a
    long one.
    """
    index = fitted.problem.data.index
    return int(
        max(6, 1.5 * min(season_candidates(index), default=0), min(len(index) // _STRETCHES, 100))
    )


def _width(fitted: Fitted, steps: int) -> float:
    """Of the 95% interval, on average, in the data's units.

    Regressors stay at their last values.
    """
    last = fitted.problem.data.index[-1]
    rows = [part.X.loc[last] for part in fitted.problem.model.parts if isinstance(part, Regression)]  # type: ignore[union-attr]
    forecast = member(
        fitted, 1.0, steps, np.tile(np.hstack(rows), (steps, 1)) if rows else None, False
    )
    return float(
        np.mean(forecast.quantile(0.975, rounded=False) - forecast.quantile(0.025, rounded=False))
    )


def _log_score(fitted: Fitted, steps: int) -> float:
    """Of the forecasts of each late stretch from its start, per step.

    The outliers in it are taken as known.
    """
    layout = fitted.layout
    total = 0.0
    origins = range(len(layout.y) - steps, _UNSCORED * steps - 1, -steps)[: _STRETCHES - _UNSCORED]
    for draw in fitted.draws(_DRAWS) if origins else ():
        system = draw.system(layout)
        for origin in origins:
            span = slice(origin, origin + steps)
            if np.isfinite(log_likelihood(system, draw.y[:origin], draw.w[:origin])):
                mean, variance = forecast_moments(
                    system, origin, system.state, system.cov, draw.w[span]
                )
                scores = (
                    Mixture(mean[None], variance[None]).log_density(draw.y[span])
                    + layout.log_slopes[span]
                )
                total += np.nansum(scores) / (steps * _DRAWS)
    return total


def mixture_weights(fits: list[Fitted]) -> np.ndarray:
    if len(fits) == 1:
        return np.ones(1)
    steps = _horizon(fits[0])
    return special.softmax(
        [_log_score(fitted, steps) - np.log(_width(fitted, steps) + 1e-300) for fitted in fits]
    )

"""The range in which each point was expected, were it no outlier."""

import numpy as np
import pandas as pd

from bmem.results.fitted import Fitted
from bmem.results.prediction.mixtures import Mixture
from bmem.results.prediction.smoothing import clean_mixture
from bmem.system.kinds import KINDS

# The range is only drawn, so a Monte Carlo error of a tenth of the draws' sd will do.
_DRAWS = 100


def _likelier_account(inside: np.ndarray) -> np.ndarray:
    """Draws for each time, in turn from those that agree with most on its being in an episode."""
    agree = inside == (inside.mean(axis=0) >= 0.5)
    turns = np.arange(len(inside))[:, None, None] % agree.sum(axis=0)
    return np.take_along_axis(np.argsort(~agree, axis=0, kind="stable"), turns, axis=0)


def expected_range(fitted: Fitted, prob: float = 0.95) -> pd.DataFrame:
    """`lower` and `upper` of each value given all the others, in the data's units.

    The range follows lasting changes, but no outlier that passes. It bridges gaps and episodes.
    """
    layout = fitted.layout.with_additive
    clean = clean_mixture(fitted, True, _DRAWS)
    means = clean.means + np.nan_to_num(layout.y)
    variances = clean.variances
    kinds = [KINDS[shock_type.shock.kind] for shock_type in layout.shock_types]
    fading = [k for k, kind in enumerate(kinds) if not kind.lasting and kind.name != "additive"]
    rng = fitted.rng()
    in_episode = np.zeros(means.shape, bool)
    draws = fitted.draws(len(means), layout)
    for mean, variance, inside, draw in zip(means, variances, in_episode, draws, strict=True):
        system, w = fitted.gaussian(draw, layout)
        # What fades is taken out of the series, or later points would lead us to expect its start.
        y = np.where(np.isnan(draw.y), np.nan, mean) if w[:, fading].any() else draw.y
        if draw.episodes.size:
            y = np.where(draw.effect == 0, y, np.nan)
        y, w = fitted.bridged(layout, y, w)
        w[:, fading] = 0.0
        error, spread = fitted.problem.method.deletion_errors(system, y, w)
        if layout.latent.df:
            # A far point has a large factor of its own, which was not to be expected.
            logs = layout.latent.draw(system.tail_df[0], rng)
            unseen = layout.system(draw.system_values, logs)
            spread = fitted.problem.method.deletion_errors(unseen, y, w)[1]
        judged = np.isfinite(error)
        if draw.episodes.size:
            # A point in an episode is judged as a gap would be.
            inside[:] = draw.effect != 0
            probes = np.ascontiguousarray(system.Z)
            signal, doubt = fitted.problem.method.smooth(system, y, w, probes)
            mean[inside] = (signal + system.d)[inside]
            variance[inside] = (doubt + system.H[:, 0] * system.volatility[:, None])[inside]
        mean[judged] = (y - error)[judged]
        variance[judged] = np.maximum(spread[judged], 0.0)
    kept = _likelier_account(in_episode)
    means = np.take_along_axis(means, kept, axis=0)
    variances = np.take_along_axis(variances, kept, axis=0)
    lower, upper = map(layout.units.restore, Mixture(means, variances).band(prob))
    return layout.data.table({"lower": lower, "upper": upper})

"""Events that many series share, from what each series says alone.

A common event at time t hits each series with probability ρ. If B[t, i] is the Bayes factor for a
hit in series i, the event's own is the mean over ρ of

    ∏ (1 - ρ + ρ B[t, i]).

Hits are either large, like the series' own outliers, or small. For large ones B is the posterior
probability of an outlier over its prior rate. For small ones it comes from the rank of the
prediction error, and the product is tempered by how alike the series' errors are at other times.
"""

from numbers import Real

import numpy as np
import pandas as pd
from scipy import ndimage, special

from bmem.errors import InputError
from bmem.kernels.episodes.prior import FIRST
from bmem.results.fitted import Fitted
from bmem.results.outliers.rivals import REACH

# The prior expects so many common events, whatever the length of the series.
_EXPECTED_EVENTS = 0.5
# Equally likely values of ρ. Their squares put half the weight on shares under a quarter.
_RATES = ((np.arange(20) + 0.5) / 20) ** 2
# A small hit adds so many sds to a prediction error, up or down. Were it allowed to be smaller, no
# data could tell which series were spared.
_SIZES = (2.0, 3.0, 4.0)
# Only the errors' ranks are used, and those settle with few draws.
_DRAWS = 10


def evidence_table(fitted: Fitted) -> pd.DataFrame:
    """All that `common_events` needs of one series: a row for each observed time."""
    layout = fitted.layout
    errors = []
    for draw in fitted.draws(_DRAWS):
        error = fitted.prediction_errors(draw).error
        # An event must not explain away its own first step.
        firsts = draw.episodes[:, FIRST].astype(int)
        error[firsts] += draw.effect[firsts]
        clean = fitted.prediction_errors(draw._replace(w=np.zeros_like(draw.w)))
        errors.append((error / np.sqrt(clean.variance))[:, 0])
    by_kind = fitted.trace.probability.mean(axis=0)
    probability = np.minimum(by_kind.sum(axis=1), 1.0)
    rate = layout.system(fitted.trace.flat_values.mean(axis=0)).rate.sum()
    columns = {
        "time": layout.data.index,
        "kind": np.array(layout.shock_names)[by_kind.argmax(axis=1)],
        "probability": probability,
        "bayes_factor": probability / rate if rate else 1.0,
        "error": np.mean(errors, axis=0),
    }
    return pd.DataFrame(columns)[layout.data.observed[:, 0]].reset_index(drop=True)


def _side_by_side(evidence: pd.DataFrame) -> pd.DataFrame:
    """A row for each time of any series, and a column for each measure and series."""
    if evidence.empty or evidence["series"].nunique() < 2:
        raise InputError(
            "Common events need the outliers' probabilities in two or more series. Use "
            "bmem.sample_many with GrossErrors, which is its default, and see `errors`."
        )
    try:
        times = pd.Index(evidence["time"].unique()).sort_values()
    except TypeError:
        raise InputError(
            "The series have different sorts of time, so none is common to them. Give all of them "
            "dates, in one time zone, or give all of them numbers."
        ) from None
    wide = evidence.pivot(index="time", columns="series").reindex(times)
    return wide.reindex(columns=evidence["series"].unique(), level="series")


def _normal_scores(errors: pd.DataFrame) -> np.ndarray:
    """The errors' signs, with the sizes that normal errors of the same ranks would have."""
    beyond = (errors.abs().rank(ascending=False) - 0.5) / errors.count()
    return (np.sign(errors) * -special.ndtri(beyond / 2)).to_numpy(float)


def _small_hits(scores: np.ndarray) -> np.ndarray:
    """Their Bayes factors, which average 1 in each series; 1 where there is no score."""
    factors = pd.DataFrame(sum(np.cosh(size * scores) * np.exp(-(size**2) / 2) for size in _SIZES))
    return (factors / factors.mean()).fillna(1.0).to_numpy()


def design_effect(scores: np.ndarray) -> float:
    """How many of these series say as much about a time as one independent series would.

    Squared errors correlate as the square of the errors' correlation r, so this is the mean over i
    of the sum of r[i, j]² over j, less what chance adds to it.
    """
    scores = np.nan_to_num(scores)
    scores = scores[:, scores.any(axis=0)]
    unit = scores / np.linalg.norm(scores, axis=0)
    # Both products have the same sum of squares, and the smaller one fits in memory.
    products = unit.T @ unit if unit.shape[1] < len(unit) else unit @ unit.T
    chance = np.sum(np.sum(unit**2, axis=1) ** 2) - np.sum(unit**4)
    return max((np.sum(products**2) - chance) / max(unit.shape[1], 1), 1.0)


def log_likelihoods(factors: np.ndarray) -> np.ndarray:
    """(times, rates), against no common event, from Bayes factors that are (times, series)."""
    return np.column_stack([np.log1p(rate * (factors - 1)).sum(axis=1) for rate in _RATES])


def hit_probabilities(factors: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """For each series, given an event. `factors` is (sizes, series), and `logs` (sizes, rates)."""
    hit = _RATES[:, None] * factors[:, None, :]
    given_rate = hit / (hit + 1 - _RATES[:, None])
    return np.tensordot(special.softmax(logs), given_rate)


def _peaks(log_odds: np.ndarray, threshold: float) -> list[tuple[int, float]]:
    """Each event's time and probability. A shock echoes, so the times near it are its rivals."""
    left = log_odds.copy()
    found = []
    for time in np.argsort(-log_odds):
        if left[time] > -np.inf:
            rivals = slice(max(time - REACH, 0), time + REACH + 1)
            found.append((int(time), float(special.expit(special.logsumexp(left[rivals])))))
            left[rivals] = -np.inf
    return sorted((time, chance) for time, chance in found if chance >= threshold)


def common_events(evidence: pd.DataFrame, threshold: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The two tables of `Batch.common_events`, from the `evidence_table` of every series."""
    if not isinstance(threshold, Real) or not 0 <= threshold <= 1:
        raise InputError(f"threshold must be a probability between 0 and 1, not {threshold!r}.")
    wide = _side_by_side(evidence)
    scores = _normal_scores(wide["error"])
    large = wide["bayes_factor"].fillna(1.0).to_numpy()
    small = _small_hits(scores)
    tempered = log_likelihoods(small) / design_effect(scores)
    logs = np.stack([log_likelihoods(large), tempered], axis=1)
    prior = _EXPECTED_EVENTS / len(wide) / logs[0].size
    log_odds = special.logsumexp(logs, axis=(1, 2)) + np.log(prior)
    own = wide["probability"].fillna(0.0).to_numpy()
    nearby = ndimage.convolve1d(own, np.ones(2 * REACH + 1), axis=0, mode="constant").clip(max=1)
    events = []
    members = []
    for t, probability in _peaks(log_odds, threshold):
        time = wide.index[t]
        kinds = wide["kind"].iloc[t]
        seen = kinds.notna().to_numpy()
        hit = hit_probabilities(np.array([large[t], small[t]]), logs[t])[seen]
        kind = pd.Series(hit).groupby(kinds[seen].to_numpy()).sum().idxmax()
        # A series that the event spared may still have had one of its own.
        alone = nearby[t, seen]
        struck = hit + (1 - hit) * alone
        events.append((time, kind, round(struck.sum()), struck.mean(), probability))
        overall = probability * struck + (1 - probability) * alone
        for name, *chances in zip(kinds.index[seen], overall, alone, strict=True):
            members.append((name, time, kind, *chances))
    return (
        pd.DataFrame(events, columns=["time", "kind", "series", "share", "probability"]),
        pd.DataFrame(members, columns=["series", "time", "kind", "probability", "alone"]),
    )

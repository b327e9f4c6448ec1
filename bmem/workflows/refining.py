"""Leave-one-out scores where importance sampling fails, by a refit without each such point."""

from dataclasses import replace

import numpy as np
from arviz_stats.utils import ELPDData
from scipy import optimize, special

from bmem.errors import InputError
from bmem.inference.sampling import sample_chains
from bmem.kernels.episodes.prior import FIRST, LENGTH
from bmem.results.draws import ShockDraws
from bmem.results.fitted import Fitted

# Each point costs a new posterior, so only the worst get one, from short chains.
_MOST_POINTS = 10
_DRAWS = 250
_TUNE = 300
_CHAINS = 2
# With an overlap of so many draws, a bridge's error is about 2 / sqrt(overlap). From the first of
# these it beats the importance sampling that failed, and from the second it is trusted.
_USEFUL = 2.0
_TRUSTED = 40.0


def _by_an_edge(shocks: ShockDraws, time: int, count: int) -> np.ndarray:
    """(count, 1): for each draw, whether an episode begins or ends at this time, or just after."""
    firsts = shocks.episodes[:, FIRST]
    edges = np.column_stack([firsts, firsts + shocks.episodes[:, LENGTH]])
    owners = np.repeat(shocks.draws, shocks.episode_counts)
    near = np.isin(edges - time, (0, 1)).any(axis=1)
    stored = shocks.draws[np.searchsorted(shocks.draws, np.arange(count), "right") - 1]
    return np.isin(stored, owners[near])[:, None]


def _densities_without(fitted: Fitted, time: int, series: int) -> np.ndarray:
    """A point's log density given all others, at draws from the posterior that has not seen it."""
    problem = fitted.problem
    layout = fitted.layout
    point = np.zeros(fitted.layout.y.shape, bool)
    point[time, series] = True
    # `continued` keeps the units, and so the priors.
    data = replace(problem.data, values=np.where(point, np.nan, problem.data.values))
    gapped = problem.continued(data, problem.model)
    trace = sample_chains(
        gapped, _DRAWS, _TUNE, _CHAINS, cores=None, seed=fitted.seed + time, progressbar=False
    ).trace
    latent = np.tile(layout.y[layout.latent.cells, 0], (len(trace.shocks.draws), 1))
    latent[:, np.isin(layout.latent.cells, gapped.layout.latent.cells)] = trace.shocks.values
    shocks = trace.shocks._replace(values=latent)
    trace = trace._replace(probability=fitted.trace.probability, shocks=shocks)
    whole = replace(fitted, trace=trace)
    rng = fitted.rng()
    draws = whole.every_draw(layout.with_additive)
    found = np.array([whole.left_out(draw, rng, False)[0][point] for draw, _ in draws])
    # Pooling needs the density to be smooth in the parameters, and by an episode's edge it is not.
    edged = _by_an_edge(trace.shocks, time, len(found)) & ~np.isnan(found)
    smooth = ~(edged | np.isnan(found))
    if smooth.any():
        pooled = whole.pooled(np.where(smooth, found, np.median(found[smooth])), point)
        found = np.where(edged, found, pooled)
    return found[:, 0] + layout.log_slopes[point]


def bridged_density(seen: np.ndarray, unseen: np.ndarray) -> tuple[float, float]:
    """A point's log predictive density, and the overlap of the draws with and without that point.

    Both arguments hold its log density at each draw. The answer is the ratio of the two posteriors'
    normalising constants, so bridge sampling gives it (Meng and Wong 1996). The mean over `unseen`
    alone would miss the tail on which a far point's density rests.
    """
    both = np.r_[seen, unseen]
    if not np.isfinite(both).all():
        return np.nan, 0.0
    middle = optimize.brentq(
        lambda c: special.expit(both - c).sum() - seen.size, both.min() - 30, both.max() + 30
    )
    shares = special.expit(both - middle)
    return middle + np.log(seen.size / unseen.size), shares @ (1 - shares)


def _mean_density(unseen: np.ndarray) -> tuple[float, float]:
    """The plain mean and its effective number of draws, where no density links the posteriors."""
    log_mean = special.logsumexp(unseen) - np.log(unseen.size)
    return log_mean, 1 / np.sum(special.softmax(unseen) ** 2)


def refine(score: ELPDData, fitted: Fitted, log_likelihood: np.ndarray, points: np.ndarray) -> None:
    """Mend the worst points of ArviZ's `score`. Trusted ones get a Pareto k of 0, as in `reloo`.

    `log_likelihood` is (chains, draws, points), for the cells of the (n, p) mask `points`.
    """
    k = score.pareto_k.values
    pointwise = score.elpd_i.values
    cells = np.argwhere(points)
    worst = np.flatnonzero(k > score.good_k)
    for i in worst[np.argsort(-k[worst])][:_MOST_POINTS]:
        try:
            unseen = _densities_without(fitted, *map(int, cells[i]))
        except InputError:  # a loaded result may lack its priors
            continue
        seen = log_likelihood[..., i].ravel()
        normalised = fitted.problem.method.normalised
        density, overlap = bridged_density(seen, unseen) if normalised else _mean_density(unseen)
        if overlap >= _USEFUL:
            score.p += float(pointwise[i] - density)
            pointwise[i] = density
            if overlap >= _TRUSTED:
                k[i] = 0.0
    score.elpd = float(pointwise.sum())
    score.se = float(np.sqrt(pointwise.size * pointwise.var()))
    score.warning = bool((k > score.good_k).any())

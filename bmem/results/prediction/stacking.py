"""Components that add up on a transform's scale, restated in the data's units.

They are stacked, and each is what it adds to those below it: g(below + own) - g(below), where g
undoes the transform.
"""

import math

import numpy as np
from scipy import special

from bmem.components.parameter import fraction
from bmem.results.prediction.mixtures import Mixture
from bmem.system.kinds import KINDS
from bmem.system.layout import Layout

# So many put 25 beyond each end of a 95% band.
_SAMPLES = 1000
# Bands are found for this many times at once, to bound the memory.
_TIMES = 1000
_GOLDEN = (np.sqrt(5) - 1) / 2


def below_the_noise(names: list[str]) -> list[str]:
    """The order of the stack: the level, the model's other parts, lasting changes, fading ones.

    The noise comes next and additive outliers last, so that an outlier changes no other component.
    """
    levels = [name for start in ("level", "arima") for name in names if name.startswith(start)]
    ranks = {kind.column: 1 if kind.lasting else 2 for kind in KINDS.values()}
    first_the_level = dict.fromkeys([*levels[:1], *names])
    stacked = [name for name in first_the_level if name != "additive"]
    return sorted(stacked, key=lambda name: ranks.get(name, 0))


def _samples(
    below: Mixture, own: Mixture, variance_of_sum: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Joint values of `below` and of the sum.

    Every time gets the same lattice of scores, so bands are smooth.
    """
    draws = len(own.means)
    per_draw = math.ceil(_SAMPLES / draws)
    places = np.arange(draws * per_draw).reshape(-1, draws, 1, 1) + 0.5
    first = special.ndtri(places / places.size)
    second = special.ndtri(places * _GOLDEN % 1)
    own_sd = np.sqrt(own.variances)
    below_sd = np.sqrt(below.variances)
    covariance = (variance_of_sum - below.variances - own.variances) / 2
    correlation = np.clip(covariance / (own_sd * below_sd + 1e-300), -1.0, 1.0)
    lower = below.means + below_sd * (correlation * first + np.sqrt(1 - correlation**2) * second)
    return lower, lower + own.means + own_sd * first


def _band(
    layout: Layout,
    below: Mixture,
    own: Mixture,
    variance_of_sum: np.ndarray,
    rounded: np.ndarray,
    prob: float,
) -> np.ndarray:
    """(2, n, p).

    `rounded`, (2, n, p), says where `below`, and where the sum, stands for a record.
    """
    tail = (1 - fraction("prob", prob)) / 2
    band = np.empty(rounded.shape)
    for start in range(0, len(layout.y), _TIMES):
        span = np.s_[:, start : start + _TIMES]
        lower, added = (Mixture(part.means[span], part.variances[span]) for part in (below, own))
        samples = _samples(lower, added, variance_of_sum[span])
        before, after = (
            np.where(whole, layout.transform.inverse(z), layout.transform.inverse(z, rounded=False))
            for z, whole in zip(samples, rounded[span], strict=True)
        )
        with np.errstate(invalid="ignore"):  # a negative power sends far values to infinity
            effects = np.where(after == before, 0.0, after - before)
        band[span] = np.quantile(effects, [tail, 1 - tail], axis=(0, 1), method="inverted_cdf")
    return band


def restated(
    layout: Layout, stack: list[Mixture], variances: list[np.ndarray], prob: float
) -> list[list[np.ndarray]]:
    """Each component's mean and limits, (n, p).

    `variances` are those of the running sums of the stack. All arrays are (draws, n, p) on the
    model's scale. The last two components are the noise and the additive outliers.
    """
    transform = layout.transform
    nothing = np.zeros(variances[0].shape)
    below = Mixture(nothing, nothing)
    reached = np.zeros(layout.y.shape)
    noise = len(stack) - 2
    found = []
    for i, (own, variance) in enumerate(zip(stack, variances, strict=True)):
        total = Mixture(below.means + own.means, variance)
        if layout.latent.cells.size:
            # A value behind a bound may lie at any depth, and one such draw would drag a mean of z.
            mean = transform.inverse(total.means, rounded=False).mean(axis=0)
        else:
            mean = transform.inverse(total.means.mean(axis=0), rounded=False)
        if i == 0:
            band = [transform.inverse(limit, rounded=False) for limit in own.band(prob)]
        else:
            observed = layout.data.observed
            rounded = np.array([observed & (i > noise), observed & (i >= noise)])
            band = list(_band(layout, below, own, variance, rounded, prob))
        found.append([mean - reached, *band])
        below = total
        reached = mean
    # A latent value is not quite its record, and the noise takes up the difference.
    found[noise][0] += np.nan_to_num(layout.recorded.values - reached)
    return found

"""Summaries of a quantity that is normal given each draw."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bmem.components.parameter import fraction
from bmem.kernels.quantiles import mixture_quantile

# A 95% normal interval reaches this many sds each way.
Z95 = 1.959963984540054


class Mixture(NamedTuple):
    """Means and variances; the first axis runs over equally likely draws."""

    means: np.ndarray
    variances: np.ndarray

    def quantile(self, level: float) -> np.ndarray:
        draws = len(self.means)
        means = np.ascontiguousarray(self.means.reshape(draws, -1).T)
        sds = np.ascontiguousarray(np.sqrt(self.variances).reshape(draws, -1).T)
        found = mixture_quantile(means, sds, level, special.ndtri(level))
        return found.reshape(self.means.shape[1:])

    def band(self, prob: float) -> tuple[np.ndarray, np.ndarray]:
        tail = (1 - fraction("prob", prob)) / 2
        lower = self.quantile(tail)
        # Where one point holds nearly all the mass, the two ends could cross by their tolerance.
        return lower, np.maximum(self.quantile(1 - tail), lower)

    def median_and_band(self, prob: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.quantile(0.5), *self.band(prob)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        terms = -0.5 * (np.log(2 * np.pi * self.variances) + (x - self.means) ** 2 / self.variances)
        return special.logsumexp(terms, axis=0) - np.log(len(terms))

    def log_mass(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        sds = np.sqrt(self.variances)
        low = (lower - self.means) / sds
        high = (upper - self.means) / sds
        # By symmetry, in the tail where probabilities keep their digits.
        from_above = special.ndtr(-low) - special.ndtr(-high)
        from_below = special.ndtr(high) - special.ndtr(low)
        masses = np.where(low > 0, from_above, from_below)
        return np.log(np.maximum(masses.mean(axis=0), 1e-300))

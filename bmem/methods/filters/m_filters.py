"""Cipra's (1997) M-filter under the Huber and trimmed likelihoods of Crevits and Croux."""

from dataclasses import KW_ONLY, dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bmem.kernels.filters import rules
from bmem.kernels.filters.gaussian import trimmed_objective
from bmem.kernels.filters.settings import (
    BEND,
    CONSISTENCY,
    LOG_MASS,
    LOSS_BEND,
    LOSS_CONSISTENCY,
    LOSS_CUTOFF,
    RULE,
    THRESHOLD,
    TRIM,
)
from bmem.methods.filters.base import Settings, number, table_of
from bmem.methods.filters.rule_filters import ThresholdFilter, huber_mass
from bmem.system.layout import Layout


@cache
def huber_constants(dimension: int, coverage: float) -> tuple[float, float]:
    """The bend k of the loss, and c_H, which gives the loss the Gaussian one's expectation."""
    if coverage == 1:
        return np.inf, 1.0
    square = special.chdtri(dimension, 1 - coverage)
    mean_length = np.sqrt(2) * special.poch(dimension / 2, 0.5)
    # The expectation of twice the loss, in its parts within and beyond the bend.
    bend = np.sqrt(square)
    within = dimension * special.chdtr(dimension + 2, square)
    linear = 2 * bend * mean_length * special.chdtrc(dimension + 1, square)
    beyond = linear - square * (1 - coverage)
    return float(bend), float(dimension / (within + beyond))


@cache
def trimmed_constant(dimension: int, trim: float) -> float:
    """c_T: the mean squared distance, over its mean with the trimmed ones counted as zero."""
    if not trim:
        return 1.0
    return float(1 / special.chdtr(dimension + 2, special.chdtri(dimension, trim)))


class _Loss(NamedTuple):
    bend: float
    consistency: float
    cutoff: float  # a squared distance that is equally rare in each dimension


class _MFilter(ThresholdFilter):
    normalised = False
    _multivariate = True

    def _loss(self, dimension: int) -> _Loss:
        raise NotImplementedError

    def _own_settings(self) -> Settings:
        loss = self._loss(1)
        return {
            RULE: rules.CIPRA,
            THRESHOLD: self.threshold,
            LOG_MASS: np.log(huber_mass(self.threshold)),
            BEND: loss.bend,
            CONSISTENCY: loss.consistency,
        }

    def _table(self, layout: Layout) -> np.ndarray:
        losses = [self._loss(seen + 1) for seen in range(layout.y.shape[1])]
        return table_of(
            {
                LOSS_BEND: [loss.bend for loss in losses],
                LOSS_CONSISTENCY: [loss.consistency for loss in losses],
                LOSS_CUTOFF: [loss.cutoff for loss in losses],
            }
        )


@dataclass(eq=False, repr=False)
class Huber(_MFilter):
    """Cipra's M-filter, with Huber's loss in place of the likelihood's squares (Crevits and Croux).

    The objective is no normalised likelihood. For comparisons the filter is scored by Huber's
    density.

    Args:
        threshold: A prediction error beyond this many sds of the noise inflates the noise's
            variance. In a model without observation noise, the prediction's sd stands in for the
            noise's.
        coverage: The share of normal errors on which the loss is quadratic. With 1, and an infinite
            threshold, this is the Kalman filter.

    References:
        Crevits and Croux, *Robust estimation of linear state space models*.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> fitted = bmem.fit(y, bmem.Level() + bmem.Noise(), bmem.Huber())
        >>> print(fitted.outlier_weight.idxmin())  # the year that counts least
        1913
    """

    threshold: float = 2.0
    _: KW_ONLY
    coverage: float = 0.95
    gradient_jumps = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.coverage = number("coverage", self.coverage, 0.0, 1.0, "(]")

    def _loss(self, dimension: int) -> _Loss:
        bend, consistency = huber_constants(dimension, self.coverage)
        return _Loss(bend, consistency, cutoff=1.0)


@dataclass(eq=False, repr=False)
class Trimmed(_MFilter):
    """Cipra's M-filter, with a likelihood that drops the worst-predicted times (Crevits and Croux).

    The objective is no normalised likelihood. For comparisons the filter is scored by Huber's
    density.

    Args:
        trim: The share of times left out. With 0, and an infinite threshold, this is the Kalman
            filter.
        threshold: As for `Huber`.

    References:
        Crevits and Croux, *Robust estimation of linear state space models*.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> fitted = bmem.fit(y, bmem.Level() + bmem.Noise(), bmem.Trimmed())
        >>> print(fitted.outlier_weight.idxmin())  # the year that counts least
        1913
    """

    trim: float = 0.1
    _: KW_ONLY
    threshold: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.trim = number("trim", self.trim, 0.0, 0.5)

    def kernels(self) -> tuple[Any, Any]:
        return trimmed_objective, None

    def _loss(self, dimension: int) -> _Loss:
        cutoff = special.chdtri(dimension, self.trim or 0.5)
        return _Loss(bend=np.inf, consistency=trimmed_constant(dimension, self.trim), cutoff=cutoff)

    def _own_settings(self) -> Settings:
        return super()._own_settings() | {TRIM: self.trim}

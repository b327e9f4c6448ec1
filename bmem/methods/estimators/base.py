"""Approximate maximum likelihood, whose filter also serves the estimators with no likelihood."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bmem.errors import InputError
from bmem.kernels.filters import rules
from bmem.kernels.filters.settings import CONSISTENCY, LOG_MASS, RULE, THRESHOLD
from bmem.methods.filters.base import Settings
from bmem.methods.filters.rule_filters import ThresholdFilter, huber_mass, normal_mass


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")


class _ClippingFilter(ThresholdFilter):
    """The Kalman filter, but a far error's variance grows until it counts as on the threshold."""

    def _own_settings(self) -> Settings:
        # With this factor on Huber's loss, the estimate of scale is consistent for normal errors.
        factor = 1 / normal_mass(self.threshold)
        log_mass = np.log(huber_mass(self.threshold * np.sqrt(factor)) / np.sqrt(factor))
        return {
            RULE: rules.CLIPPED,
            THRESHOLD: self.threshold,
            LOG_MASS: log_mass,
            CONSISTENCY: factor,
        }


@dataclass(eq=False, repr=False)
class ApproximateML(_ClippingFilter):
    """Approximate maximum likelihood: Huber's loss on a robust filter's prediction errors.

    The loss is scaled to make sds consistent for normal data, and normalised, so the method can be
    sampled. It grows linearly, so very large outliers still inflate the sds.

    Args:
        threshold: In prediction sds. Beyond it the loss is linear, and a point moves the state no
            further. With `inf` this is the Kalman filter.

    References:
        Tan (1990), *Robust estimation for structural time series models*, section 4.7.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> fitted = bmem.fit(y, bmem.Level() + bmem.Noise(), bmem.ApproximateML())
        >>> print(fitted.outlier_weight.idxmin())  # the year that counts least
        1913
    """

    threshold: float = 2.5
    gradient_jumps = True


@dataclass(eq=False, repr=False)
class Estimator(_ClippingFilter):
    """A method that solves equations of its own in `estimate`.

    The filter runs only at their solution.
    """

    threshold: float = field(default=2.5, kw_only=True)
    normalised = False

    def check_sampling(self) -> None:
        raise InputError(
            f"{type(self).__name__} is defined by estimating equations, so it has no likelihood "
            "and no posterior. Use it with bmem.fit, or sample under bmem.GrossErrors() or "
            "bmem.ApproximateML()."
        )

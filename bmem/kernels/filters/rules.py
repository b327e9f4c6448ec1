"""Update rules: all that tells the filters with one Gaussian term apart.

A rule sees the prediction error e, its variance F were the point no outlier, and the part h of F
that outliers inflate. It returns (step, reduction, spread, rest), which mean

    a += P z step,    P -= P z z' P reduction,    objective += rest - log(2 pi spread) / 2.

All of these are scalars. The rules are those of Tan (1990, sections 2.6 and 4.7), and Cipra's as in
Crevits and Croux. They also accept complex arguments, which is how their derivatives are taken
without loss of precision.
"""

from typing import Any

import numpy as np

from bmem.kernels.filters.settings import (
    ANGLE,
    BEND,
    CONSISTENCY,
    FACTOR,
    INFORMATION,
    LOG_MASS,
    RATE,
    THRESHOLD,
)
from bmem.kernels.jit import inner, step
from bmem.kernels.kalman.steps import LOG_2PI

GAUSSIAN, CIPRA, REJECTION, HUBER_PSI, P_VALUE_PSI, CLIPPED, MIXTURE, WEST, SWITCH = range(9)


@step
def _size(x: Any) -> Any:
    """abs(x), in a form that carries a complex step."""
    return x if x.real >= 0.0 else -x


@step
def huber_loss(square: Any, bend: float) -> Any:
    """Huber's rho, of a distance given by its square."""
    if square.real <= bend * bend:
        return 0.5 * square
    return bend * np.sqrt(square) - 0.5 * bend * bend


@inner
def contamination(settings: np.ndarray, e: Any, narrow: Any, h: Any) -> tuple[Any, Any, Any]:
    """For e from a contaminated normal: P(outlier), an outlier's variance, and `rest`."""
    rate = settings[RATE]
    wide = narrow + (settings[FACTOR] - 1.0) * h
    outlying = rate * np.sqrt(narrow / wide)
    both = outlying + (1.0 - rate) * np.exp(-0.5 * e * e * (1.0 / narrow - 1.0 / wide))
    return outlying / both, wide, np.log(both) - 0.5 * e * e / wide


@step
def _mixture_score(e: Any, narrow: Any, wide: Any, probability: Any) -> tuple[Any, Any]:
    """Minus the first and second derivatives of a contaminated normal's log density."""
    gap = 1.0 / narrow - 1.0 / wide
    precision = 1.0 / narrow - probability * gap
    return e * precision, precision - probability * (1.0 - probability) * (e * gap) * (e * gap)


@inner
def _contaminated_update(
    rule: int, settings: np.ndarray, e: Any, F: Any, h: Any
) -> tuple[Any, Any, Any, Any]:
    probability, wide, rest = contamination(settings, e, F, h)
    if rule == MIXTURE:
        score, curvature = _mixture_score(e, F, wide, probability)
        return score, curvature, F, rest
    if rule == SWITCH:
        rejected = (e * e).real >= settings[THRESHOLD] ** 2 * F.real
        precision = 1.0 / (wide if rejected else F)
        return e * precision, precision, F, rest
    # West's rule takes the score of the noise alone, not of the prediction error.
    probability, wide, _ = contamination(settings, e, h, h)
    score, curvature = _mixture_score(e, h, wide, probability)
    if curvature.real < 0.0:
        curvature *= 0.0
    signal = F - h
    shrink = 1.0 / (1.0 + signal * curvature)
    # Where the curvature is cut to zero, West's step can carry the signal far past the observation.
    overshoots = abs((signal * score * shrink).real) > abs(e.real)
    move = e / signal if overshoots else score * shrink
    return move, curvature * shrink, F, rest


@inner
def _psi_update(rule: int, settings: np.ndarray, e: Any, F: Any) -> tuple[Any, Any, Any, Any]:
    bound = settings[THRESHOLD]
    sd = np.sqrt(F)
    log_mass = settings[LOG_MASS]
    u = e / sd
    inside = abs(u.real) <= bound
    if rule == REJECTION:
        if inside:
            return e / F, 1.0 / F, F, -0.5 * u * u - log_mass
        rest = 2.0 * np.log(bound / _size(u)) - 0.5 * bound * bound - log_mass
        return 0.0 * F, 0.0 * F, F, rest  # zeros of F's type, which may be complex
    if rule == CLIPPED:
        precision = 1.0 / F if inside else bound / (_size(u) * F)
        rest = -settings[CONSISTENCY] * huber_loss(u * u, bound) - log_mass
        return e * precision, precision, F, rest
    clipped = u if inside else 0.0 * u + np.copysign(bound, u.real)
    if rule == HUBER_PSI:
        psi = clipped
        centre = -0.5 * clipped * clipped
    else:
        angle = clipped * (settings[ANGLE] / bound)
        psi = (2.0 * settings[ANGLE] / bound) * np.sin(angle) / np.cos(angle)
        centre = 2.0 * np.log(np.cos(angle))
    rest = centre - psi * (u - clipped) - log_mass
    return psi / sd, settings[INFORMATION] / F, F, rest


@step
def update(rule: int, settings: np.ndarray, e: Any, F: Any, h: Any) -> tuple[Any, Any, Any, Any]:
    if rule == CIPRA:
        bound = settings[THRESHOLD]
        if (e * e).real > bound * bound * h.real:
            F += _size(e) * np.sqrt(h) / bound - h
        precision = 1.0 / F
        rest = -settings[CONSISTENCY] * huber_loss(e * e * precision, settings[BEND])
        return e * precision, precision, F, rest
    if rule == GAUSSIAN:
        return e / F, 1.0 / F, F, -0.5 * e * e / F
    if rule >= MIXTURE:
        return _contaminated_update(rule, settings, e, F, h)
    return _psi_update(rule, settings, e, F)


@step
def huber_log_density(settings: np.ndarray, square: float, log_variance: float) -> float:
    """Huber's least favourable density, by which the M-filters are scored."""
    loss = huber_loss(square, settings[THRESHOLD])
    return -loss - settings[LOG_MASS] - 0.5 * (LOG_2PI + log_variance)

"""Meinhold and Singpurwalla's (1989) filter: a scalar state as a mixture of Student-t terms.

A term has a location a and a squared scale P, in place of a mean and a covariance. They are
predicted as a = T a and P = T² P + Q. With e = y - d - z a, the signal's error x has the posterior

    p(x | e) proportional to t(x; STATE_DF, z² P) t(e - x; NOISE_DF, H),

which has one mode or two; each becomes a term, and the heaviest TERMS are kept. The one-step
density is that of a sum of two t variables, which is a mixture of t variables over a
beta-distributed ratio; the method's table holds that mixture. y is (n, 1).
"""

import math

import numpy as np

from bmem.kernels.filters.branches import merge
from bmem.kernels.filters.common import (
    ERROR,
    LOG_DENSITY,
    SHARE,
    VARIANCE,
    Workspace,
    conclude,
    diffuse_threshold,
    new_workspace,
    no_trace,
    screened,
    table_place,
)
from bmem.kernels.filters.settings import (
    LOG_PEAK,
    MIXTURE_COLUMNS,
    MIXTURE_LOG_WEIGHT,
    MIXTURE_NOISE_FACTOR,
    MIXTURE_STATE_FACTOR,
    NOISE_DF,
    STATE_DF,
    TERMS,
)
from bmem.kernels.jit import inner, kernel, step
from bmem.kernels.kalman.start import complete
from bmem.kernels.kalman.steps import LOG_2PI
from bmem.kernels.linalg.matrices import assign, at
from bmem.kernels.system import System

# The rows of a term, which is (3, 1).
_SQUARE, _LOCATION, _WEIGHT = range(3)

# Terms whose locations differ by less than this many scales are one.
_SAME = 0.3
# Two climbs found the same mode if their squared distance is below this many squared scales.
_SAME_MODE = 1e-4
_MOST_STEPS = 200


@step
def _log_kernel(square: float, df: float) -> float:
    return -0.5 * (df + 1.0) * math.log1p(square / df)


@inner
def _log_predictive(system: System, e: float, signal: float, noise: float) -> float:
    settings = system.settings
    df = settings[NOISE_DF] + settings[STATE_DF]
    top = -np.inf
    total = 0.0
    for place in range(table_place(system, 0), settings.size, MIXTURE_COLUMNS):
        scale = (
            settings[place + MIXTURE_STATE_FACTOR] * signal
            + settings[place + MIXTURE_NOISE_FACTOR] * noise
        )
        term = settings[place + MIXTURE_LOG_WEIGHT] + _log_kernel(e * e / scale, df)
        if term > top:
            total *= math.exp(top - term)
            top = term
        total += math.exp(term - top) / math.sqrt(scale)
    return top + math.log(total)


@inner
def _mode(
    settings: np.ndarray, x: float, e: float, signal: float, noise: float
) -> tuple[float, float, float]:
    """Climb from x to a mode of the signal's error.

    Returns it, and the log kernel and curvature there.
    """
    n = settings[STATE_DF]
    m = settings[NOISE_DF]
    prior = 0.0
    datum = 0.0
    for _ in range(_MOST_STEPS):
        prior = (n + 1.0) / (n * signal + x * x)
        datum = (m + 1.0) / (m * noise + (e - x) ** 2)
        last = x
        x = e * datum / (prior + datum)
        if (x - last) ** 2 * (prior + datum) < 1e-16:
            break
    flattening = (prior * x) ** 2 / (n + 1.0) + (datum * (e - x)) ** 2 / (m + 1.0)
    curvature = prior + datum - 2.0 * flattening
    height = _log_kernel(x * x / signal, n) + _log_kernel((e - x) ** 2 / noise, m)
    return x, height, curvature


@inner
def _split(
    system: System, z: float, e: float, noise: float, term: np.ndarray, pair: np.ndarray
) -> float:
    """Write the one or two terms that approximate a term's posterior.

    Returns the log predictive density.
    """
    settings = system.settings
    signal = z * z * term[_SQUARE, 0]
    assign(pair[0], term)
    assign(pair[1], term)
    pair[1, _WEIGHT, 0] = 0.0
    if signal + noise >= diffuse_threshold(system):
        pair[0, _SQUARE, 0] = term[_SQUARE, 0] * noise / (signal + noise)
        pair[0, _LOCATION, 0] = term[_LOCATION, 0] + e / z
        return -0.5 * (LOG_2PI + math.log(signal + noise))
    log_density = _log_predictive(system, e, signal, noise)
    if not signal > 0.0:
        return log_density
    near, near_height, near_curvature = _mode(settings, 0.0 * e, e, signal, noise)
    far, far_height, far_curvature = _mode(settings, e, e, signal, noise)
    pair[0, _LOCATION, 0] += near / z
    one_mode = (far - near) ** 2 < _SAME_MODE * min(signal, noise)
    if one_mode or not min(near_curvature, far_curvature) > 0.0:
        # The scale that gives the term the posterior's height at its mode.
        log_ratio = log_density - near_height - settings[LOG_PEAK]
        pair[0, _SQUARE, 0] *= noise * math.exp(2.0 * log_ratio)
        return log_density
    peak = 1.0 + 1.0 / settings[STATE_DF]
    widest = signal + noise + e * e
    near_scale = min(peak / near_curvature, widest)
    far_scale = min(peak / far_curvature, widest)
    odds = math.exp(min(far_height - near_height, 300.0)) * math.sqrt(far_scale / near_scale)
    pair[0, _SQUARE, 0] = near_scale / (z * z)
    pair[0, _WEIGHT, 0] = term[_WEIGHT, 0] / (1.0 + odds)
    pair[1, _SQUARE, 0] = far_scale / (z * z)
    pair[1, _WEIGHT, 0] = term[_WEIGHT, 0] * odds / (1.0 + odds)
    pair[1, _LOCATION, 0] += far / z
    return log_density


@inner
def _keep_heaviest(candidates: np.ndarray, terms: np.ndarray) -> None:
    """Fill the terms in order of weight, each with the candidates that coincide with it."""
    total = 0.0
    for k in range(terms.shape[0]):
        best = 0
        for c in range(candidates.shape[0]):
            if candidates[c, _WEIGHT, 0] > candidates[best, _WEIGHT, 0]:
                best = c
        assign(terms[k], candidates[best])
        candidates[best, _WEIGHT, 0] = 0.0
        if terms[k, _WEIGHT, 0] > 0.0:
            for c in range(candidates.shape[0]):
                gap = candidates[c, _LOCATION, 0] - terms[k, _LOCATION, 0]
                narrower = min(terms[k, _SQUARE, 0], candidates[c, _SQUARE, 0])
                if candidates[c, _WEIGHT, 0] > 0.0 and gap**2 < _SAME**2 * narrower:
                    merge(terms[k], candidates[c])
                    candidates[c, _WEIGHT, 0] = 0.0
        total += terms[k, _WEIGHT, 0]
    for k in range(terms.shape[0]):
        terms[k, _WEIGHT, 0] /= total


@kernel
def student_workspace(system: System) -> Workspace:
    terms = int(system.settings[TERMS])
    return new_workspace(system, terms, 2 * terms, system.a0.size, terms)


@kernel
def student_filter(
    system: System, y: np.ndarray, first: int, last: int, workspace: Workspace, trace: np.ndarray
) -> float:
    terms = workspace.terms
    candidates = workspace.matrices
    log_densities = workspace.vectors[0]
    total = 0.0
    for t in range(first, last):
        if t:
            T = at(system.T, t - 1)[0, 0]
            Q = at(system.Q, t - 1)[0, 0]
            for k in range(terms.shape[0]):
                terms[k, _SQUARE, 0] = T * T * terms[k, _SQUARE, 0] + Q
                terms[k, _LOCATION, 0] *= T
        if np.isnan(y[t, 0]):
            continue
        z = at(system.Z, t)[0, 0]
        noise = at(system.H, t)[0, 0]
        datum = y[t, 0] - at(system.d, t)[0]
        top = -np.inf
        density = 0.0
        mean = terms[0, _LOCATION, 0]
        for k in range(terms.shape[0]):
            candidates[2 * k, _WEIGHT, 0] = candidates[2 * k + 1, _WEIGHT, 0] = 0.0
            log_densities[k] = -np.inf
            if terms[k, _WEIGHT, 0] > 0.0:
                error = datum - z * terms[k, _LOCATION, 0]
                log_densities[k] = _split(system, z, error, noise, terms[k], candidates[2 * k :])
                top = max(top, log_densities[k])
        for c in range(candidates.shape[0]):
            candidates[c, _WEIGHT, 0] *= math.exp(log_densities[c >> 1] - top)
            density += candidates[c, _WEIGHT, 0]
        log_density = top + math.log(density)
        total += log_density
        e = datum - z * mean
        signal = z * z * terms[0, _SQUARE, 0]
        _keep_heaviest(candidates, terms)
        if trace.size:
            point = trace[t, 0]
            point[ERROR] = e
            point[VARIANCE] = signal + noise
            point[LOG_DENSITY] = log_density
            moved = z * (terms[0, _LOCATION, 0] - mean)
            point[SHARE] = moved * (signal + noise) / (signal * e) if signal * e else 1.0
    return total


@kernel
def student_likelihood(system: System, y: np.ndarray, w: np.ndarray) -> float:
    if not complete(system):
        return -np.inf
    workspace = student_workspace(system)
    kept = screened(system, y)
    total = student_filter(system, kept, np.int64(0), y.shape[0], workspace, no_trace())
    return conclude(system, workspace.terms, total)

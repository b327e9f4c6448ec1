"""Meinhold and Singpurwalla's (1989) filter: a scalar state as a mixture of Student-t terms.

A term's "covariance" is its squared scale. The sum of two t variables is a mixture of t variables
over a beta-distributed ratio; the method's table holds that mixture.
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

# Terms whose locations differ by less than this many scales are one.
_SAME = 0.3


@step
def _log_kernel(square: float, df: float) -> float:
    return -0.5 * (df + 1.0) * math.log1p(square / df)


@inner
def _log_predictive(system: System, e: float, signal: float, noise: float) -> float:
    settings = system.settings
    top = -np.inf
    total = 0.0
    for place in range(table_place(system, 0), settings.size, MIXTURE_COLUMNS):
        scale = (
            settings[place + MIXTURE_STATE_FACTOR] * signal
            + settings[place + MIXTURE_NOISE_FACTOR] * noise
        )
        term = settings[place + MIXTURE_LOG_WEIGHT] + _log_kernel(
            e * e / scale, settings[NOISE_DF] + settings[STATE_DF]
        )
        if term > top:
            top, total = term, total * math.exp(top - term)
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
    for _ in range(200):
        prior = (n + 1.0) / (n * signal + x * x)
        datum = (m + 1.0) / (m * noise + (e - x) ** 2)
        x, last = e * datum / (prior + datum), x
        if (x - last) ** 2 * (prior + datum) < 1e-16:
            break
    curvature = (
        prior + datum - 2.0 * ((prior * x) ** 2 / (n + 1.0) + (datum * (e - x)) ** 2 / (m + 1.0))
    )
    return x, _log_kernel(x * x / signal, n) + _log_kernel((e - x) ** 2 / noise, m), curvature


@inner
def _split(
    system: System, z: float, e: float, noise: float, term: np.ndarray, pair: np.ndarray
) -> float:
    """Write the one or two terms that approximate a term's posterior.

    Returns the log predictive density.
    """
    settings = system.settings
    signal = z * z * term[0, 0]
    assign(pair[0], term)
    assign(pair[1], term)
    pair[1, 2, 0] = 0.0
    if signal + noise >= diffuse_threshold(system):
        pair[0, 0, 0] = term[0, 0] * noise / (signal + noise)
        pair[0, 1, 0] = term[1, 0] + e / z
        return -0.5 * (LOG_2PI + math.log(signal + noise))
    log_density = _log_predictive(system, e, signal, noise)
    if not signal > 0.0:
        return log_density
    near, near_height, near_curvature = _mode(settings, 0.0 * e, e, signal, noise)
    far, far_height, far_curvature = _mode(settings, e, e, signal, noise)
    pair[0, 1, 0] += near / z
    if (far - near) ** 2 < 1e-4 * min(signal, noise) or not min(
        near_curvature, far_curvature
    ) > 0.0:
        # The scale that gives the term the posterior's height at its mode.
        pair[0, 0, 0] *= noise * math.exp(2.0 * (log_density - near_height - settings[LOG_PEAK]))
        return log_density
    peak = 1.0 + 1.0 / settings[STATE_DF]
    widest = signal + noise + e * e
    near_scale = min(peak / near_curvature, widest)
    far_scale = min(peak / far_curvature, widest)
    odds = math.exp(min(far_height - near_height, 300.0)) * math.sqrt(far_scale / near_scale)
    pair[0, 0, 0] = near_scale / (z * z)
    pair[0, 2, 0] = term[2, 0] / (1.0 + odds)
    pair[1, 0, 0] = far_scale / (z * z)
    pair[1, 2, 0] = term[2, 0] * odds / (1.0 + odds)
    pair[1, 1, 0] += far / z
    return log_density


@inner
def _keep_heaviest(candidates: np.ndarray, terms: np.ndarray) -> None:
    """Fill the terms in order of weight, each with the candidates that coincide with it."""
    total = 0.0
    for k in range(terms.shape[0]):
        best = 0
        for c in range(candidates.shape[0]):
            if candidates[c, 2, 0] > candidates[best, 2, 0]:
                best = c
        assign(terms[k], candidates[best])
        candidates[best, 2, 0] = 0.0
        for c in range(candidates.shape[0] if terms[k, 2, 0] > 0.0 else 0):
            close = (candidates[c, 1, 0] - terms[k, 1, 0]) ** 2 < _SAME**2 * min(
                terms[k, 0, 0], candidates[c, 0, 0]
            )
            if candidates[c, 2, 0] > 0.0 and close:
                merge(terms[k], candidates[c])
                candidates[c, 2, 0] = 0.0
        total += terms[k, 2, 0]
    for k in range(terms.shape[0]):
        terms[k, 2, 0] /= total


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
        for k in range(terms.shape[0] if t else 0):
            T = at(system.T, t - 1)[0, 0]
            terms[k, 0, 0], terms[k, 1, 0] = (
                T * T * terms[k, 0, 0] + at(system.Q, t - 1)[0, 0],
                T * terms[k, 1, 0],
            )
        if np.isnan(y[t, 0]):
            continue
        z = at(system.Z, t)[0, 0]
        noise = at(system.H, t)[0, 0]
        datum = y[t, 0] - at(system.d, t)[0]
        top = -np.inf
        density = 0.0
        mean = terms[0, 1, 0]
        for k in range(terms.shape[0]):
            candidates[2 * k, 2, 0] = candidates[2 * k + 1, 2, 0] = 0.0
            log_densities[k] = -np.inf
            if terms[k, 2, 0] > 0.0:
                log_densities[k] = _split(
                    system, z, datum - z * terms[k, 1, 0], noise, terms[k], candidates[2 * k :]
                )
                top = max(top, log_densities[k])
        for c in range(candidates.shape[0]):
            candidates[c, 2, 0] *= math.exp(log_densities[c >> 1] - top)
            density += candidates[c, 2, 0]
        total += top + math.log(density)
        e = datum - z * mean
        signal = z * z * terms[0, 0, 0]
        _keep_heaviest(candidates, terms)
        if trace.size:
            point = trace[t, 0]
            point[ERROR] = e
            point[VARIANCE] = signal + noise
            point[LOG_DENSITY] = top + math.log(density)
            point[SHARE] = (
                z * (terms[0, 1, 0] - mean) * (signal + noise) / (signal * e) if signal * e else 1.0
            )
    return total


@kernel
def student_likelihood(system: System, y: np.ndarray, w: np.ndarray) -> float:
    if not complete(system):
        return -np.inf
    workspace = student_workspace(system)
    total = student_filter(
        system, screened(system, y), np.int64(0), y.shape[0], workspace, no_trace()
    )
    return conclude(system, workspace.terms, total)

"""Forward passes that keep what a backward pass needs.

The filter of `steps` runs in two parts. `covariance_pass` keeps each observation's gain and 1 / F,
and `mean_pass` its error v. No P or a is kept whole: a caller names the combinations b' x[t] that
it needs, the probes, and gets b' P and b' a as they are after time t's observations.

With δ the diffuse part of x[0], the error is v[0] + v[1:]' δ. `resolve_start` integrates δ out by
least squares on the sum of v v' / F (de Jong 1991).
"""

from typing import NamedTuple

import numpy as np

from bmem.kernels.jit import inner, routine
from bmem.kernels.kalman.likelihood import integrate_diffuse
from bmem.kernels.kalman.steps import (
    LOG_2PI,
    add_state_shocks,
    condition_columns,
    condition_covariance,
    noise_variance,
    predict_covariance,
)
from bmem.kernels.linalg.matrices import add_outer, at, move_columns, weigh_rows
from bmem.kernels.system import System


class Gains(NamedTuple):
    """What the covariance recursion gives. It depends on the gaps, but not on the data."""

    gain: np.ndarray  # (n, p, m), zero in gaps
    precision: np.ndarray  # (n, p) inverse prediction variance, zero in gaps
    probed: np.ndarray  # (n, J, m) each probe times the filtered covariance


class Means(NamedTuple):
    """What the mean recursion gives, for each of c columns."""

    errors: np.ndarray  # (n, p, c) prediction errors
    probed: np.ndarray  # (n, J, c) each probe times the filtered mean


@inner
def _run_covariance(
    system: System,
    y: np.ndarray,
    w: np.ndarray,
    probes: np.ndarray,
    P: np.ndarray,
    work: np.ndarray,
    out: Gains,
) -> None:
    for t in range(y.shape[0]):
        if t:
            predict_covariance(system, t - 1, P, work)
        add_state_shocks(system, w[t], t, P)
        for j in range(y.shape[1]):
            if not np.isnan(y[t, j]):
                noise = noise_variance(system, w[t], t, j)
                variance = condition_covariance(at(system.Z, t)[j], noise, P, out.gain[t, j])
                out.precision[t, j] = 1.0 / variance
        for i in range(probes.shape[1]):
            weigh_rows(at(probes, t)[i], P, out.probed[t, i])


@routine
def covariance_pass(
    system: System, y: np.ndarray, w: np.ndarray, probes: np.ndarray, P: np.ndarray
) -> Gains:
    """Run the covariance from P, in place.

    `probes` is (n or 1, J, m): combinations of the state to follow.
    """
    n, p = y.shape
    m = P.shape[0]
    out = Gains(np.zeros((n, p, m)), np.zeros((n, p)), np.empty((n, probes.shape[1], m)))
    _run_covariance(system, y, w, probes, P, np.empty((m, m)), out)
    return out


@inner
def _run_means(
    system: System,
    y: np.ndarray,
    gain: np.ndarray,
    probes: np.ndarray,
    X: np.ndarray,
    work: np.ndarray,
    out: Means,
) -> None:
    for t in range(y.shape[0]):
        if t:
            move_columns(at(system.T, t - 1), system.rows, system.cols, False, X, work)
        for j in range(y.shape[1]):
            if not np.isnan(y[t, j]):
                datum = y[t, j] - at(system.d, t)[j]
                condition_columns(at(system.Z, t)[j], datum, gain[t, j], X, out.errors[t, j])
        for i in range(probes.shape[1]):
            weigh_rows(at(probes, t)[i], X, out.probed[t, i])


@routine
def mean_pass(
    system: System, y: np.ndarray, gains: Gains, probes: np.ndarray, start: np.ndarray
) -> Means:
    """Run mean columns from `start`, which is (m, c)."""
    n, p = y.shape
    c = start.shape[1]
    out = Means(np.zeros((n, p, c)), np.empty((n, probes.shape[1], c)))
    _run_means(system, y, gains.gain, probes, start.copy(), np.empty_like(start), out)
    return out


@routine
def resolve_start(y: np.ndarray, gains: Gains, means: Means, start: np.ndarray) -> float:
    """Apply `integrate_diffuse` to the columns `start`, in place. Returns the log-likelihood."""
    moments = np.zeros((start.shape[1], start.shape[1]))
    total = 0.0
    for t in range(y.shape[0]):
        for j in range(y.shape[1]):
            if not np.isnan(y[t, j]):
                add_outer(moments, gains.precision[t, j], means.errors[t, j], means.errors[t, j])
                total += 0.5 * (np.log(gains.precision[t, j]) - LOG_2PI)
    return total + integrate_diffuse(moments, start, np.inf)


@routine
def resolved_means(
    system: System, y: np.ndarray, gains: Gains, probes: np.ndarray, start: np.ndarray
) -> tuple[Means, float]:
    """The mean pass with the unknown start integrated out, and the log-likelihood.

    The first column then starts at the estimate of x[0], and the others at a square root of its
    variance.
    """
    means = mean_pass(system, y, gains, probes, start)
    resolved = start.copy()
    total = resolve_start(y, gains, means, resolved)
    if start.shape[1] > 1:
        means = mean_pass(system, y, gains, probes, resolved)
    return means, total

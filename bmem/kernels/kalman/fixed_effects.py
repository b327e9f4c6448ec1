"""Constant coefficients, kept out of the state: y = design beta + the rest of the system.

In the state, k coefficients would cost (m + k)² in every pass. Given beta the passes cost m², and
beta is drawn once a round by generalised least squares, with a filter whitening the design (de Jong
1991).
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from bmem.kernels.jit import address_of, call_at, inner, kernel, routine, step
from bmem.kernels.kalman.forward import Gains, covariance_pass
from bmem.kernels.kalman.steps import LOG_2PI, start_covariance
from bmem.kernels.linalg.matrices import (
    add_outer,
    assign,
    at,
    cholesky,
    move_columns,
    solve_lower,
    solve_upper,
    weigh_rows,
)
from bmem.kernels.linalg.vectors import add_scaled, dot, set_scaled
from bmem.kernels.system import System, example_arguments


class FixedEffects(NamedTuple):
    """Coefficient j is N(0, variances[j] + factors[j] * system_values[sources[j]]); an infinite
    variance is flat.
    """

    design: np.ndarray  # (n, k) for one series
    variances: np.ndarray
    sources: np.ndarray
    factors: np.ndarray
    beta: np.ndarray  # the current coefficients, whose effect has been taken off the series


def no_effects() -> FixedEffects:
    return FixedEffects(
        np.zeros((0, 0)), np.zeros(0), np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
    )


@step
def effect_variance(effects: FixedEffects, system_values: np.ndarray, j: int) -> float:
    learned = effects.factors[j] * system_values[effects.sources[j]] if effects.factors[j] else 0.0
    return max(effects.variances[j] + learned, 1e-12)


@inner
def effects_log_prior(effects: FixedEffects, system_values: np.ndarray) -> float:
    """The part that depends on the parameters."""
    total = 0.0
    for j in range(effects.beta.size):
        if effects.factors[j]:
            variance = effect_variance(effects, system_values, j)
            total -= 0.5 * (math.log(variance) + effects.beta[j] ** 2 / variance)
    return total


@inner
def _run_columns(
    system: System,
    y: np.ndarray,
    gains: Gains,
    columns: np.ndarray,
    work: np.ndarray,
    rows: np.ndarray,
) -> None:
    for t in range(y.shape[0]):
        if t:
            move_columns(at(system.T, t - 1), system.rows, system.cols, False, columns, work)
        errors = rows[t]
        if not np.isnan(y[t, 0]):
            weigh_rows(at(system.Z, t)[0], columns, work[0])
            add_scaled(errors, -1.0, work[0])
            errors[-1] += y[t, 0] - at(system.d, t)[0]
            add_outer(columns, 1.0, gains.gain[t, 0], errors)
        set_scaled(errors, math.sqrt(gains.precision[t, 0]), errors)
        # The errors of a rare regressor die away, and would turn into slow denormal numbers.
        for i in range(columns.size if t % 32 == 0 else 0):
            columns.flat[i] *= abs(columns.flat[i]) > 1e-30


@kernel
def whiten(system: System, y: np.ndarray, w: np.ndarray, rows: np.ndarray) -> float:
    """Turn a design into its standardised prediction errors, in place.

    Its last columns start as zeros, and get the errors of each diffuse state's effect, and then of
    y. Returns the log-likelihood before the diffuse states are integrated out.
    """
    m = system.a0.size
    last = rows.shape[1] - 1
    columns = np.zeros((m, last + 1))
    for i in range(m):
        columns[i, last] = system.a0[i]
    for c in range(system.diffuse.size):
        columns[system.diffuse[c], last - system.diffuse.size + c] = -1.0
    gains = covariance_pass(system, y, w, np.zeros((1, 0, m)), start_covariance(system))
    _run_columns(system, y, gains, columns, np.empty_like(columns), rows)
    total = 0.0
    for t in range(len(y)):
        if not np.isnan(y[t, 0]):
            total += 0.5 * (math.log(gains.precision[t, 0]) - LOG_2PI - rows[t, last] ** 2)
    return total


@routine
def whitened_moments(
    whitening: int, system: System, y: np.ndarray, w: np.ndarray, design: np.ndarray
) -> np.ndarray:
    """Cross-products of the columns of `whiten`.

    Unused ones fill each row up to a multiple of four numbers.
    """
    rows = np.zeros((len(y), (design.shape[1] + system.diffuse.size) // 4 * 4 + 4))
    for t in range(len(y)):
        assign(rows[t], design[t])
    call_at(whitening, (system, y, w, rows))
    return np.dot(rows.T, rows)


@kernel
def update_effects(
    whitening: int,
    system: System,
    y: np.ndarray,
    w: np.ndarray,
    bounds: np.ndarray,
    effects: FixedEffects,
    system_values: np.ndarray,
    spread: float,
) -> float:
    """Draw beta anew for a completed system, and take the change off y and off its latent values'
    bounds.

    `whitening` is the address of a kernel like `whiten`. With `spread` 0, not 1, beta moves to its
    mean. Returns 0.
    """
    k = effects.beta.size
    moments = whitened_moments(whitening, system, y, w, effects.design)
    size = len(moments) - 1
    change = np.empty(size)
    for j in range(size):
        precision = (
            1.0 / effect_variance(effects, system_values, j)
            if j < k
            else 1.0 * (j < size - system.diffuse.size)
        )
        moments[j, j] += precision
        change[j] = moments[size, j] - (precision * effects.beta[j] if j < k else 0.0)
    if np.isnan(cholesky(moments, size)):
        return 0.0
    solve_lower(moments, change)
    for j in range(size):
        change[j] += spread * np.random.standard_normal()
    solve_upper(moments, change)
    add_scaled(effects.beta, 1.0, change[:k])
    for t in range(len(y)):
        shift = dot(effects.design[t], change)
        y[t, 0] -= shift
        for side in range(2 if bounds.size else 0):
            bounds[t, side] -= shift
    return 0.0


@cache
def effects_address() -> int:
    _, system, y, w = example_arguments()
    return address_of(update_effects, 0, system, y, w, y, no_effects(), np.zeros(0), 1.0)

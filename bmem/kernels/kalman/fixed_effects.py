"""Constant coefficients, kept out of the state.

    y = X β + u,    β ~ N(0, V),    u ~ the rest of the system, with covariance Σ

X is (n, k) and V is diagonal. In the state, β would cost (m + k)² in every pass. Given β the passes
cost m², and β is drawn once a round by generalised least squares:

    A = X' Σ⁻¹ X + V⁻¹,    β | y ~ N(A⁻¹ X' Σ⁻¹ y, A⁻¹).

The products are those of the columns' standardised prediction errors, which one filter gives for
all columns (de Jong 1991). The diffuse states join β as further columns, with flat priors. Where
coefficients are selected, `inclusion` first draws which of them are not zero.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from bmem.kernels.jit import address_of, call_at, inner, kernel, routine, step
from bmem.kernels.kalman.forward import Gains, covariance_pass
from bmem.kernels.kalman.inclusion import draw_included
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

# The errors of a rare regressor die away, and would turn into slow denormal numbers. So those below
# this size are set to zero, once in so many times.
_NEGLIGIBLE = 1e-30
_FLUSH_EVERY = 32
# It keeps a prior's precision finite.
_LEAST_VARIANCE = 1e-12


class FixedEffects(NamedTuple):
    """Coefficient j has the prior variance `variances[j] + factors[j] * system_values[sources[j]]`.

    An infinite variance is a flat prior.
    """

    design: np.ndarray  # (n, k) for one series
    variances: np.ndarray
    sources: np.ndarray
    factors: np.ndarray
    beta: np.ndarray  # the current coefficients, whose effect has been taken off the series
    log_odds: np.ndarray  # the prior's, that a coefficient is not zero; infinite unless selected


def no_effects() -> FixedEffects:
    none = np.zeros(0)
    return FixedEffects(np.zeros((0, 0)), none, np.zeros(0, np.int64), none, none, none)


@step
def effect_variance(effects: FixedEffects, system_values: np.ndarray, j: int) -> float:
    variance = effects.variances[j]
    if effects.factors[j]:
        variance += effects.factors[j] * system_values[effects.sources[j]]
    return max(variance, _LEAST_VARIANCE)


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
        if t % _FLUSH_EVERY == 0:
            for i in range(columns.size):
                if abs(columns.flat[i]) <= _NEGLIGIBLE:
                    columns.flat[i] = 0.0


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
    width = (design.shape[1] + system.diffuse.size) // 4 * 4 + 4
    rows = np.zeros((len(y), width))
    for t in range(len(y)):
        assign(rows[t], design[t])
    call_at(whitening, (system, y, w, rows))
    return np.dot(rows.T, rows)


@routine
def _select(moments: np.ndarray, effects: FixedEffects, variances: np.ndarray) -> np.ndarray:
    """Draw which columns are included, and return that for each.

    `moments` are the normal equations for the change in beta. They become those for the included
    columns' change, given that the others move to zero.
    """
    size = len(moments) - 1
    included = np.ones(size, np.bool_)
    for j in range(effects.beta.size):
        if effects.log_odds[j] < np.inf:
            included[j] = effects.beta[j] != 0.0
            add_scaled(moments[size], effects.beta[j], moments[j])
    for j in range(size):
        moments[j, size] = moments[size, j]
    draw_included(moments, variances, effects.log_odds, included)
    for j in range(effects.beta.size):
        if included[j] and effects.log_odds[j] < np.inf:
            add_scaled(moments[size], -effects.beta[j], moments[j])
    for j in range(size):
        if not included[j]:
            for i in range(size):
                moments[i, j] = moments[j, i] = 0.0
            moments[j, j] = 1.0
    return included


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
    """Draw beta anew for a completed system, and take the change off y and off `bounds`.

    `whitening` is the address of a kernel like `whiten`. With `spread` 0, not 1, beta moves to its
    mean. Returns 0.
    """
    k = effects.beta.size
    moments = whitened_moments(whitening, system, y, w, effects.design)
    size = len(moments) - 1
    variances = np.empty(k)
    selects = False
    for j in range(k):
        variances[j] = effect_variance(effects, system_values, j)
        precision = 1.0 / variances[j]
        moments[j, j] += precision
        moments[size, j] -= precision * effects.beta[j]
        selects = selects or effects.log_odds[j] < np.inf
    # The unused columns must not make the equations singular.
    for j in range(k, size - system.diffuse.size):
        moments[j, j] += 1.0
    included = _select(moments, effects, variances) if selects else np.ones(size, np.bool_)
    if np.isnan(cholesky(moments, size)):
        return 0.0
    change = moments[size, :size]
    solve_lower(moments, change)
    for j in range(size):
        change[j] += spread * np.random.standard_normal()
    solve_upper(moments, change)
    for j in range(k):
        if not included[j]:
            change[j] = -effects.beta[j]
        effects.beta[j] += change[j]
    for t in range(len(y)):
        shift = dot(effects.design[t], change)
        y[t, 0] -= shift
        if bounds.size:
            bounds[t, 0] -= shift
            bounds[t, 1] -= shift
    return 0.0


@cache
def effects_address() -> int:
    _, system, y, w = example_arguments()
    return address_of(update_effects, 0, system, y, w, y, no_effects(), np.zeros(0), 1.0)

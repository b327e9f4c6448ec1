"""Constant coefficients, kept out of the state.

    y = X β + u,    β ~ N(0, V),    u ~ the rest of the system, with covariance Σ

X is (n, k) and V is diagonal. In the state, β would cost (m + k)² in every pass. Given β the passes
cost m², and β is drawn once a round by generalised least squares:

    A = X' Σ⁻¹ X + V⁻¹,    β | y ~ N(A⁻¹ X' Σ⁻¹ y, A⁻¹).

`whitening` gives the products. Where coefficients are selected, `inclusion` first draws which of
them are not zero.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from bmem.kernels.jit import address_of, call_at, inner, kernel, routine, step
from bmem.kernels.kalman.inclusion import draw_included
from bmem.kernels.linalg.matrices import cholesky, solve_lower, solve_upper
from bmem.kernels.linalg.vectors import add_scaled, dot
from bmem.kernels.system import System, example_arguments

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
def shift_effects(
    effects: FixedEffects, sign: float, change: np.ndarray, y: np.ndarray, bounds: np.ndarray
) -> None:
    """Add a change to β, and take its effect off y and off its latent values' bounds."""
    add_scaled(effects.beta, sign, change)
    for t in range(len(y)):
        effect = sign * dot(change, effects.design[t])
        y[t, 0] -= effect
        if bounds.size:
            bounds[t, 0] -= effect
            bounds[t, 1] -= effect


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
    moments = np.empty((k + 1, k + 1))
    if not np.isfinite(call_at(whitening, (system, y, w, effects.design, moments))):
        return 0.0
    variances = np.empty(k)
    selects = False
    for j in range(k):
        variances[j] = effect_variance(effects, system_values, j)
        precision = 1.0 / variances[j]
        moments[j, j] += precision
        moments[k, j] -= precision * effects.beta[j]
        selects = selects or effects.log_odds[j] < np.inf
    included = _select(moments, effects, variances) if selects else np.ones(k, np.bool_)
    if np.isnan(cholesky(moments, k)):
        return 0.0
    change = moments[k, :k]
    solve_lower(moments, change)
    for j in range(k):
        change[j] += spread * np.random.standard_normal()
    solve_upper(moments, change)
    for j in range(k):
        if not included[j]:
            change[j] = -effects.beta[j]
    shift_effects(effects, 1.0, change, y, bounds)
    return 0.0


@cache
def effects_address() -> int:
    _, system, y, w = example_arguments()
    return address_of(update_effects, 0, system, y, w, y, no_effects(), np.zeros(0), 1.0)

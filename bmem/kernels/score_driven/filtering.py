"""The score-driven Student-t filter (Harvey and Luati 2014), for one series.

    y[t]     = Z[t] x[t] + d + v[t],     v[t] ~ sqrt(H) t(nu)
    x[t + 1] = T x[t] + k u[t],          u[t] = v[t] / (1 + v[t]² / (nu H)), and 0 in a gap

x[0] is `a0` and nu is `settings[NU]`. The states have no disturbances, so the diagonal of `Q` holds
the gain k. y is (n, 1), and x and k are (m,). The log-likelihood is the sum of the log t densities
of the errors v.
"""

import math

import numpy as np

from bmem.kernels.jit import inner, kernel, step
from bmem.kernels.kalman.steps import LOG_2PI
from bmem.kernels.linalg.matrices import assign, at, move_vector
from bmem.kernels.linalg.vectors import dot
from bmem.kernels.system import Packed, System, filled

# The place of this filter's only setting.
NU = 0
# A running product is moved into its logarithm at this size, long before it overflows.
LARGEST_PRODUCT = 1e100


@inner
def _t_constant(nu: float) -> tuple[float, float]:
    """The log of the t density at zero over the normal's, and its derivative.

    Log-gammas cancel as nu grows, so a recurrence raises nu to where a series in 1 / nu holds.
    """
    value = 0.0
    slope = 0.0
    while nu < 40.0:
        value += 0.5 * math.log1p(2.0 / nu) - math.log1p(1.0 / nu)
        slope += 1.0 / (nu * (nu + 1.0) * (nu + 2.0))
        nu += 2.0
    r = 1.0 / (nu * nu)
    value += (-1 / 4 + r * (1 / 24 + r * (-1 / 20 + r * 17 / 112))) / nu
    slope += r * (1 / 4 + r * (-1 / 8 + r * (1 / 4 - r * 17 / 16)))
    return value, slope


@step
def _drive(system: System, u: float, x: np.ndarray, work: np.ndarray) -> None:
    """x = T x + k u."""
    move_vector(system.T[0], system.rows, system.cols, False, x, work)
    for i in range(x.size):
        x[i] += system.Q[0, i, i] * u


@inner
def _forward(
    system: System, y: np.ndarray, states: np.ndarray, work: np.ndarray
) -> tuple[float, float, int]:
    """The log-likelihood, the sum of log(1 + v² / (nu H)) in it, and the number of points.

    `states` gets each x[t] if it has room, and `system.state` the one after the last.
    """
    nu = system.settings[NU]
    H = system.H[0, 0, 0]
    x = system.state
    if not (nu > 1e-8 and H > 0.0):
        return -np.inf, 0.0, 0
    assign(x, system.a0)
    # One logarithm serves many points. Their product is kept less one, which stays exact at a large
    # nu.
    precision = 1.0 / (nu * H)
    logs = 0.0
    excess = 0.0
    seen = 0
    for t in range(y.shape[0]):
        if states.shape[0]:
            assign(states[t], x)
        u = 0.0
        if not np.isnan(y[t, 0]):
            v = y[t, 0] - system.d[0, 0] - dot(at(system.Z, t)[0], x)
            ratio = v * v * precision
            u = v / (1.0 + ratio)
            excess += ratio + excess * ratio
            seen += 1
            if excess > LARGEST_PRODUCT:
                logs += math.log(excess)
                excess = 0.0
        _drive(system, u, x, work)
    logs += math.log1p(excess)
    total = seen * (_t_constant(nu)[0] - 0.5 * (LOG_2PI + math.log(H))) - 0.5 * (nu + 1.0) * logs
    if not np.isfinite(total):
        total = -np.inf
    return total, logs, seen


@kernel
def score_likelihood(system: System, y: np.ndarray, w: np.ndarray) -> float:
    """log p(y | system), or -inf.

    It leaves in `system.state` the state of the time after the last.
    """
    return _forward(system, y, np.empty((0, 0)), np.empty(system.a0.size))[0]


@kernel
def predicted_states(system: System, y: np.ndarray) -> np.ndarray:
    """(n, m): each x[t], which the points before it determine."""
    states = np.full((y.shape[0], system.a0.size), np.nan)
    _forward(system, y, states, np.empty(system.a0.size))
    return states


@inner
def _backward(
    system: System, y: np.ndarray, states: np.ndarray, adjoint: System, space: np.ndarray
) -> float:
    """Add to `adjoint` the gradient in Z, d, T, k and a0, and return that in log(nu H).

    `space` is (2, m) zeros.
    """
    nu = system.settings[NU]
    grad = space[0]
    work = space[1]
    precision = 1.0 / (nu * system.H[0, 0, 0])
    by_width = 0.0
    # `grad` is the derivative of the later points' log-likelihood with respect to x[t + 1].
    for t in range(y.shape[0] - 1, -1, -1):
        x = states[t]
        z = at(system.Z, t)[0]
        by_v = 0.0
        for e in range(system.free_T.shape[0]):
            i = system.free_T[e, 0]
            j = system.free_T[e, 1]
            adjoint.T[0, i, j] += grad[i] * x[j]
        if not np.isnan(y[t, 0]):
            v = y[t, 0] - system.d[0, 0] - dot(z, x)
            ratio = v * v * precision
            weight = 1.0 / (1.0 + ratio)
            by_u = 0.0
            for i in range(x.size):
                by_u += grad[i] * system.Q[0, i, i]
                adjoint.Q[0, i, i] += grad[i] * v * weight
            by_v = weight * (by_u * (1.0 - ratio) * weight - (nu + 1.0) * v * precision)
            by_width += ratio * weight * (0.5 * (nu + 1.0) + by_u * v * weight)
            adjoint.d[0, 0] -= by_v
            if system.free_Z:
                for i in range(x.size):
                    at(adjoint.Z, t)[0, i] -= by_v * x[i]
        move_vector(system.T[0], system.rows, system.cols, True, grad, work)
        for i in range(x.size):
            grad[i] -= by_v * z[i]
    for i in range(grad.size):
        adjoint.a0[i] += grad[i]
    return by_width


@kernel
def score_gradient(system: System, y: np.ndarray, w: np.ndarray, adjoint: System) -> float:
    """The log-likelihood. Its gradient is added to `adjoint`."""
    states = np.empty((y.shape[0], system.a0.size))
    space = np.zeros((3, system.a0.size))
    total, logs, seen = _forward(system, y, states, space[2])
    if np.isfinite(total):
        nu = system.settings[NU]
        by_width = _backward(system, y, states, adjoint, space)
        adjoint.H[0, 0, 0] += (by_width - 0.5 * seen) / system.H[0, 0, 0]
        adjoint.settings[NU] += by_width / nu + seen * _t_constant(nu)[1] - 0.5 * logs
    return total


@kernel
def add_locations(system: System, first: int, state: np.ndarray, paths: np.ndarray) -> None:
    """Turn errors v, (paths, steps), into series that start from x[first] = `state`."""
    precision = 1.0 / (system.settings[NU] * system.H[0, 0, 0])
    x = np.empty(state.size)
    work = np.empty(state.size)
    for path in range(paths.shape[0]):
        assign(x, state)
        for s in range(paths.shape[1]):
            v = paths[path, s]
            paths[path, s] += system.d[0, 0] + dot(at(system.Z, first + s)[0], x)
            _drive(system, v / (1.0 + v * v * precision), x, work)


@kernel
def score_simulate(
    packed: Packed, system_values: np.ndarray, w: np.ndarray, noise: np.ndarray, out: np.ndarray
) -> float:
    """Like `simulate.simulate`. Two normals make one t variate, by the polar method."""
    system = filled(packed, system_values)
    nu = system.settings[NU]
    path = out.reshape((1, -1))
    for t in range(path.size):
        radius = noise[t, 0] ** 2 + noise[t, 1] ** 2
        growth = math.expm1(min(radius / nu, 300.0))
        path[0, t] = noise[t, 0] * math.sqrt(system.H[0, 0, 0] * nu * growth / radius)
    add_locations(system, 0, system.a0, path)
    return 0.0

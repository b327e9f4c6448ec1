"""Kitagawa's (1987) filter: the density of a scalar signal s = z x + d, held on an even mesh.

The noise is that of `branches`, and the matrices don't change. With a mass at each node s_i,

    predict:  mass_k = sum_i mass_i moves[i, k]
    update:   mass_k *= (1 - rate) N(y; s_k, H) + rate N(y; s_k, factor H)

with the rate and the factor of additive outliers. The updated masses sum to the point's one-step
density, and are divided by it. Row i of the (nodes, nodes) `moves` is the contaminated normal about
d + T (s_i - d), whose usual variance is z² Q. y is (n, 1).
"""

import math

import numpy as np

from bmem.kernels.filters.branches import additive_rate, innovation_rate
from bmem.kernels.filters.common import screened, table_place
from bmem.kernels.filters.settings import (
    ADDITIVE_FACTOR,
    INNOVATION_FACTOR,
    MESH_LOW,
    MESH_NODES,
    MESH_SPACING,
    SCREENED_DENSITY,
)
from bmem.kernels.jit import inner, kernel
from bmem.kernels.kalman.start import complete
from bmem.kernels.kalman.steps import LOG_2PI
from bmem.kernels.linalg.matrices import assign
from bmem.kernels.linalg.vectors import add_scaled, clear
from bmem.kernels.system import System

# A normal density with an sd below this many spacings is not resolved by the mesh.
RESOLVED = 0.7
# Beyond this many sds a normal density underflows.
_REACH = 38.0
# Smaller masses count as zero: their products would be denormal, and slow.
_NEGLIGIBLE = 1e-150


@inner
def _spread(
    mean: float, variance: float, weight: float, low: float, spacing: float, masses: np.ndarray
) -> None:
    """Add a normal distribution to the masses of the nodes."""
    place = (mean - low) / spacing
    width = math.sqrt(variance) / spacing
    if width >= RESOLVED:
        first = max(place - _REACH * width, 0.0)
        last = min(place + _REACH * width + 1.0, masses.size)
        for i in range(int(first), int(last)):
            masses[i] += weight * math.exp(-0.5 * (LOG_2PI + ((i - place) / width) ** 2)) / width
    elif 0.5 < place < masses.size - 1.5:
        # Three nodes keep the mean, and the variance as far as they can.
        nearest = int(place + 0.5)
        offset = place - nearest
        moment = max(width * width + offset * offset, abs(offset))
        masses[nearest - 1] += 0.5 * weight * (moment - offset)
        masses[nearest] += weight * (1.0 - moment)
        masses[nearest + 1] += 0.5 * weight * (moment + offset)


@kernel
def mesh(system: System) -> np.ndarray:
    row = system.settings[table_place(system, 0) :]
    nodes = np.empty(int(row[MESH_NODES]))
    for i in range(nodes.size):
        nodes[i] = row[MESH_LOW] + i * row[MESH_SPACING]
    return nodes


@kernel
def transitions(system: System, nodes: np.ndarray, usual: float, outlying: float) -> np.ndarray:
    """[from, to], with these weights on the usual and the outlying disturbance."""
    z = system.Z[0, 0, 0]
    d = system.d[0, 0]
    T = system.T[0, 0, 0]
    spacing = nodes[1] - nodes[0]
    variance = z * z * system.Q[0, 0, 0]
    wide = variance * system.settings[INNOVATION_FACTOR]
    moves = np.zeros((nodes.size, nodes.size))
    for i in range(nodes.size):
        mean = d + T * (nodes[i] - d)
        _spread(mean, variance, usual, nodes[0], spacing, moves[i])
        if outlying:
            _spread(mean, wide, outlying, nodes[0], spacing, moves[i])
        for k in range(nodes.size):
            if moves[i, k] <= _NEGLIGIBLE:
                moves[i, k] = 0.0
    return moves


@inner
def _condition(system: System, datum: float, nodes: np.ndarray, masses: np.ndarray) -> float:
    """Multiply the masses by the datum's density and normalise them.

    Returns the log of the normaliser.
    """
    rate = additive_rate(system.settings)
    narrow = system.H[0, 0, 0]
    wide = narrow * system.settings[ADDITIVE_FACTOR] if rate else narrow
    least = np.inf
    total = 0.0
    for i in range(nodes.size):
        if masses[i] > 0.0:
            least = min(least, (datum - nodes[i]) ** 2 / max(wide, narrow))
    usual = (1.0 - rate) / math.sqrt(narrow)
    outlying = rate / math.sqrt(wide)
    for i in range(nodes.size):
        if masses[i] > 0.0:
            square = (datum - nodes[i]) ** 2
            density = usual * math.exp(0.5 * (least - square / narrow))
            masses[i] *= density + outlying * math.exp(0.5 * (least - square / wide))
            total += masses[i]
    for i in range(nodes.size):
        masses[i] /= total
    return math.log(total) - 0.5 * (LOG_2PI + least)


@kernel
def grid_filter(
    system: System, y: np.ndarray, predicted: np.ndarray, log_density: np.ndarray
) -> float:
    """The log-likelihood of a completed system. The arrays are filled if they have room."""
    z = system.Z[0, 0, 0]
    d = system.d[0, 0]
    nodes = mesh(system)
    rate = innovation_rate(system.settings)
    spacing = nodes[1] - nodes[0]
    # Narrower noise would let the likelihood peak wherever a point meets a node.
    if not system.H[0, 0, 0] >= (RESOLVED * spacing) ** 2:
        return -np.inf
    moves = transitions(system, nodes, 1.0 - rate, rate)
    masses = np.zeros(nodes.size)
    moved = np.empty(nodes.size)
    if system.diffuse.size:
        masses.fill(spacing / abs(z) * math.exp(-0.5 * LOG_2PI))
    else:
        _spread(d + z * system.a0[0], z * z * system.P0[0, 0], 1.0, nodes[0], spacing, masses)
    total = 0.0
    for t in range(y.shape[0]):
        if t:
            clear(moved)
            for i in range(nodes.size):
                if masses[i] > _NEGLIGIBLE:
                    add_scaled(moved, masses[i], moves[i])
            assign(masses, moved)
        share = 0.0
        if predicted.size:
            assign(predicted[t], masses)
        if not np.isnan(y[t, 0]):
            share = _condition(system, y[t, 0], nodes, masses)
        total += share
        if predicted.size:
            log_density[t] = share
    mass = 0.0
    mean = 0.0
    variance = 0.0
    for i in range(nodes.size):
        mass += masses[i]
        mean += masses[i] * nodes[i]
    for i in range(nodes.size):
        variance += masses[i] * (nodes[i] - mean / mass) ** 2
    system.state[0] = (mean / mass - d) / z
    system.cov[0, 0] = variance / mass / (z * z)
    return total + system.settings[SCREENED_DENSITY] if np.isfinite(total) else -np.inf


@kernel
def grid_likelihood(system: System, y: np.ndarray, w: np.ndarray) -> float:
    if not complete(system):
        return -np.inf
    return grid_filter(system, screened(system, y), np.empty((0, 0)), np.empty(0))

"""The sweep of `shocks.sweep`, with the same moves, from a window on the inverse of a band.

Let g[i] be shock i's effect on u: a row of `form.shocks`, (K, lags), that begins at its time. With
the precision W of `inverse`,

    S[i, j] = g[i]' W g[j],    q[i] = g[i]' W u.

Adding δ to the shock's variance takes δ / (1 + δ S[i, i]) W g[i] g[i]' W from W. See
docs/methods/derivations.md.
"""

import math

import numpy as np

from bmem.kernels.banded.factor import Factor, factorise, filtered_series
from bmem.kernels.banded.form import Form, moving_average_form
from bmem.kernels.banded.inverse import Inverse, admit, along_row, begin_inverse, downdate, weigh
from bmem.kernels.jit import inner, kernel, step
from bmem.kernels.linalg.matrices import assign
from bmem.kernels.linalg.vectors import add_span
from bmem.kernels.shocks.birth_death import cavity, update_shock
from bmem.kernels.shocks.intervals import LEAST_PRECISION, draw_truncated
from bmem.kernels.shocks.patterns import count_active, update_patterns
from bmem.kernels.shocks.sweep import Shocks
from bmem.kernels.shocks.window import Window, new_window
from bmem.kernels.system import System, volatility_at

# A band loses too many digits to a shock of more prediction variances than this, so none is drawn.
# For shocks of up to `LARGEST_SHOCK` sds, that cuts off under 1% of the variance's posterior, where
# the data can't tell its values apart.
LARGEST_VARIANCE = 1e7
LARGEST_SHOCK = 300.0


@step
def _cell(
    inverse: Inverse, effect: np.ndarray, lags: np.ndarray, count: int, t: int
) -> tuple[float, float]:
    """`weigh`, without its row, for an effect that is zero but at the first `count` of `lags`."""
    S = 0.0
    q = 0.0
    mask = np.uint64(inverse.mask)
    start = np.uint64(t)
    for a in range(np.uint64(count)):
        i = (start + lags[a]) & mask
        value = effect[lags[a]]
        cross = 0.5 * value * inverse.precision[i, i]
        for b in range(a):
            cross += effect[lags[b]] * inverse.precision[i, (start + lags[b]) & mask]
        S += 2.0 * value * cross
        q += value * inverse.score[i]
    return S, q


@inner
def _change(inverse: Inverse, effect: np.ndarray, t: int, variance: float) -> None:
    """Add to the variance of an effect that begins at time t."""
    S, q = weigh(inverse, effect, t)
    downdate(inverse, variance / (1.0 + variance * S), q)


@inner
def _move_patterns(
    system: System,
    form: Form,
    inverse: Inverse,
    start: int,
    w: np.ndarray,
    allowed: np.ndarray,
    window: Window,
    old: np.ndarray,
) -> None:
    """The pattern moves of one window of cells."""
    kinds = system.slab.size
    for t in range(w.size // kinds):
        for k in range(kinds):
            i = t * kinds + k
            old[i] = w[i]
            window.slab[i] = system.slab[k] * volatility_at(system, start + t)
            _, q = weigh(inverse, form.shocks[k], start + t)
            window.q[i] = q
            for earlier in range(t + 1):
                others = kinds if earlier < t else k + 1
                for other in range(others):
                    j = earlier * kinds + other
                    cross = along_row(inverse, form.shocks[other], start + earlier)
                    window.S[i, j] = cross
                    window.S[j, i] = cross
    update_patterns(window, system.family, w, allowed, system.additive)
    for i in range(w.size):
        if w[i] > old[i] and w[i] * system.scale[i % kinds] ** 2 > LARGEST_VARIANCE:
            assign(w, old[: w.size])
    # Variances rise before others fall, which keeps S and q small throughout.
    for sign in (1.0, -1.0):
        for i in range(w.size):
            if sign * (w[i] - old[i]) > 0.0:
                change = (w[i] - old[i]) * window.slab[i]
                _change(inverse, form.shocks[i % kinds], start + i // kinds, change)


@step
def _update_value(
    form: Form, inverse: Inverse, t: int, value: float, lower: float, upper: float
) -> float:
    """As `window.update_value`, for the latent value of time t."""
    S, q = weigh(inverse, form.a, t)
    if not S > LEAST_PRECISION:
        return value
    drawn = draw_truncated(value - q / S, 1.0 / math.sqrt(S), lower, upper)
    add_span(inverse.score, 0, drawn - value, inverse.row, 0, inverse.mask + 1)
    return drawn


@inner
def _run_forward(
    system: System,
    y: np.ndarray,
    shocks: Shocks,
    flat: tuple[np.ndarray, np.ndarray],
    width: int,
    form: Form,
    factor: Factor,
    inverse: Inverse,
    window: Window,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    n, kinds = shocks.w.shape
    size = form.a.size
    flat_w, flat_allowed = flat
    lags, counts, old = scratch
    start = 0
    stop = 1 + int(width * np.random.random())
    while start < n:
        stop = min(stop, n)
        for t in range(max(start, 1), stop):
            admit(inverse, factor, t + size - 1, size)
        for t in range(start, min(stop, len(shocks.bounds))):
            lower = shocks.bounds[t, 0]
            upper = shocks.bounds[t, 1]
            if not np.isnan(lower):
                y[t, 0] = _update_value(form, inverse, t, y[t, 0], lower, upper)
        w = flat_w[start * kinds : stop * kinds]
        if width > 1 and count_active(w):
            allowed = flat_allowed[start * kinds : stop * kinds]
            _move_patterns(system, form, inverse, start, w, allowed, window, old)
        for t in range(start, stop):
            for k in range(kinds):
                slab = system.slab[k] * volatility_at(system, t)
                now = shocks.w[t, k]
                S, q = _cell(inverse, form.shocks[k], lags[k], counts[k], t)
                precision, score = cavity(S, q, now * slab)
                shocks.precision[t, k] = precision
                shocks.score[t, k] = score
                if not shocks.allowed[t, k]:
                    continue
                value = update_shock(system.family, window.odds[k], slab, precision, score, now)
                if value == now:
                    continue
                if value < now or value * system.scale[k] ** 2 < LARGEST_VARIANCE:
                    shocks.w[t, k] = value
                    _change(inverse, form.shocks[k], t, (value - now) * slab)
        start = stop
        stop += width


@kernel
def banded_sweep(system: System, y: np.ndarray, shocks: Shocks, width: int) -> float:
    """As `sweep`."""
    form = moving_average_form(system)
    kinds = system.slab.size
    factor = factorise(system, form, y, shocks.w, filtered_series(system, form, y))
    # For each kind, the lags at which its effect is not zero, and their number.
    lags = np.empty(form.shocks.shape, np.uint64)
    counts = np.zeros(kinds, np.int64)
    for k in range(kinds):
        for lag in range(form.a.size):
            if form.shocks[k, lag] != 0.0:
                lags[k, counts[k]] = lag
                counts[k] += 1
    inverse, _ = begin_inverse(system, form, factor, width)
    window = new_window(width * kinds, 0, system.rate)
    flat = (shocks.w.reshape(-1), shocks.allowed.reshape(-1))
    scratch = (lags, counts, np.empty(width * kinds))
    _run_forward(system, y, shocks, flat, width, form, factor, inverse, window, scratch)
    return 0.0

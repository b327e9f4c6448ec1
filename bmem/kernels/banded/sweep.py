"""The sweep of `shocks.sweep`, with the same moves, in which S and q come from a window on the
inverse of a band.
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
from bmem.kernels.shocks.intervals import draw_truncated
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
        S = S + 2.0 * value * cross
        q = q + value * inverse.score[i]
    return S, q


@inner
def _change(inverse: Inverse, effect: np.ndarray, t: int, variance: float) -> None:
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
            window.q[i] = weigh(inverse, form.shocks[k], start + t)[1]
            for earlier in range(t + 1):
                for other in range(kinds if earlier < t else k + 1):
                    j = earlier * kinds + other
                    window.S[i, j] = window.S[j, i] = along_row(
                        inverse, form.shocks[other], start + earlier
                    )
    update_patterns(window, system.family, w, allowed, system.additive)
    for i in range(w.size):
        if w[i] > old[i] and w[i] * system.scale[i % kinds] ** 2 > LARGEST_VARIANCE:
            assign(w, old[: w.size])
    # Variances rise before others fall, which keeps S and q small throughout.
    for sign in (1.0, -1.0):
        for i in range(w.size):
            if sign * (w[i] - old[i]) > 0.0:
                _change(
                    inverse,
                    form.shocks[i % kinds],
                    start + i // kinds,
                    (w[i] - old[i]) * window.slab[i],
                )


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
    lags, counts, old = scratch
    start = 0
    stop = 1 + int(width * np.random.random())
    while start < n:
        stop = min(stop, n)
        for t in range(max(start, 1), stop):
            admit(inverse, factor, t + size - 1, size)
        for t in range(start, min(stop, len(shocks.bounds))):
            if not np.isnan(shocks.bounds[t, 0]):
                S, q = weigh(inverse, form.a, t)
                if S > 1e-14:
                    drawn = draw_truncated(
                        y[t, 0] - q / S,
                        1.0 / math.sqrt(S),
                        shocks.bounds[t, 0],
                        shocks.bounds[t, 1],
                    )
                    add_span(inverse.score, 0, drawn - y[t, 0], inverse.row, 0, inverse.mask + 1)
                    y[t, 0] = drawn
        w = flat[0][start * kinds : stop * kinds]
        if width > 1 and count_active(w):
            _move_patterns(
                system, form, inverse, start, w, flat[1][start * kinds : stop * kinds], window, old
            )
        for t in range(start, stop):
            for k in range(kinds):
                slab = system.slab[k] * volatility_at(system, t)
                now = shocks.w[t, k]
                S, q = _cell(inverse, form.shocks[k], lags[k], counts[k], t)
                precision, score = cavity(S, q, now * slab)
                shocks.precision[t, k] = precision
                shocks.score[t, k] = score
                if shocks.allowed[t, k]:
                    value = update_shock(system.family, window.odds[k], slab, precision, score, now)
                    if value < now or (
                        value > now and value * system.scale[k] ** 2 < LARGEST_VARIANCE
                    ):
                        shocks.w[t, k] = value
                        _change(inverse, form.shocks[k], t, (value - now) * slab)
        start = stop
        stop = stop + width


@kernel
def banded_sweep(system: System, y: np.ndarray, shocks: Shocks, width: int) -> float:
    """As `sweep`."""
    form = moving_average_form(system)
    kinds = system.slab.size
    factor = factorise(system, form, y, shocks.w, filtered_series(system, form, y))
    lags = np.empty(form.shocks.shape, np.uint64)
    counts = np.zeros(kinds, np.int64)
    for k in range(kinds):
        for lag in range(form.a.size):
            lags[k, counts[k]] = lag
            counts[k] += form.shocks[k, lag] != 0.0
    inverse = begin_inverse(system, form, factor, width)[0]
    window = new_window(width * kinds, 0, system.rate)
    flat = (shocks.w.reshape(-1), shocks.allowed.reshape(-1))
    scratch = (lags, counts, np.empty(width * kinds))
    _run_forward(system, y, shocks, flat, width, form, factor, inverse, window, scratch)
    return 0.0

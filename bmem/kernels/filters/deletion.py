"""A point's density given all the others, for any filter, by integrating over the point.

    p(y[t] = v | rest) is proportional to the product over s >= t of p(y[s] | y[:s]), at y[t] = v.

The filter is restarted from its memory at t with each v, and stopped once its densities are those
it had before. Adaptive Simpson quadrature runs over x, where v = centre + width sinh(x) reaches far
tails in few steps. y is (n, p), and each of its cells is left out in turn.
"""

import math

import numpy as np

from bmem.kernels.filters.common import FIELDS, LOG_DENSITY, Workspace
from bmem.kernels.jit import call_at, inner, kernel, step
from bmem.kernels.linalg.matrices import assign
from bmem.kernels.system import System

_FORGOTTEN = 3e-3  # the change in log density, over one stretch, at which the restart ends
_TOLERANCE = 1e-2  # for a panel's two Simpson sums to differ, as a share of the whole
# Splitting stops here, so that a rough integrand has a bounded cost.
_MOST_PANELS = 80
_CORE = 1.3  # the width in x of the first panels at the centre
# A panel is its two ends in x, then the integrand at five even nodes: first its logs, then its
# values.
_LOGS = 2
_VALUES = 7
_WIDTH = 12


@step
def _change(
    recursion: int,
    system: System,
    y: np.ndarray,
    t: int,
    workspace: Workspace,
    traces: np.ndarray,
    top: float,
) -> float:
    """How the sum of the log densities from t on differs from that in traces[0].

    The further a change lies below `top`, the less it counts, and the less exactly it is found.
    traces[1] is scratch.
    """
    n, p = y.shape
    # A state can hide a change from the observations for up to m steps.
    stretch = max(system.a0.size, 2)
    change = 0.0
    first = t
    while first < n:
        last = min(max(first + stretch, t + 1 + stretch, first + (first - t) // 3), n)
        recent = 0.0
        seen = 0
        if not np.isfinite(call_at(recursion, (system, y, first, last, workspace, traces[1]))):
            return -np.inf
        for s in range(first, last):
            for j in range(p):
                if not np.isnan(y[s, j]):
                    difference = traces[1, s, j, LOG_DENSITY] - traces[0, s, j, LOG_DENSITY]
                    change += difference
                    if s >= last - stretch:
                        recent += abs(difference)
                        seen += 1
        settled = seen == stretch * p and recent < 0.5
        if settled and recent * math.exp(min(change - top, 0.0)) < _FORGOTTEN:
            break
        first = last
    return change


@inner
def _worst_panel(panels: np.ndarray) -> tuple[int, float]:
    """The panel to halve next, or -1; and the integral."""
    worst = -1
    largest = 0.0
    total = 0.0
    for i in range(panels.shape[0]):
        f = panels[i, _VALUES:]
        width = panels[i, 1] - panels[i, 0]
        fine = width * (f[0] + 4.0 * f[1] + 2.0 * f[2] + 4.0 * f[3] + f[4]) / 12.0
        coarse = width * (f[0] + 4.0 * f[2] + f[4]) / 6.0
        error = abs(fine - coarse)
        total += fine
        if error > largest:
            worst = i
            largest = error
    if largest > _TOLERANCE * total:
        return worst, total
    return -1, total


@inner
def _draw(panels: np.ndarray, uniform: float) -> float:
    """An x from the density that is linear between the nodes."""
    total = 0.0
    # The first turn finds the total, and the second stops at the goal.
    for turn in range(2):
        goal = uniform * total
        total = 0.0
        for i in range(panels.shape[0]):
            gap = 0.25 * (panels[i, 1] - panels[i, 0])
            for k in range(4):
                left = panels[i, _VALUES + k]
                right = panels[i, _VALUES + k + 1]
                mass = 0.5 * gap * (left + right)
                if turn and mass > 0.0 and total + mass >= goal:
                    rest = (goal - total) / gap
                    root = math.sqrt(max(left * left + 2.0 * (right - left) * rest, 0.0))
                    return panels[i, 0] + gap * (k + 2.0 * rest / (left + root + 1e-300))
                total += mass
    return panels[-1, 1]


@inner
def _first_panels(edge: float, observed: float, predicted: float, panels: np.ndarray) -> int:
    """Panels that end at the likely places of narrow peaks. Returns their number."""
    count = 0
    low = -edge
    while low < edge:
        high = edge
        for cut in (-2 * _CORE, -_CORE, 0.0, _CORE, 2 * _CORE, -5.5, 5.5, -9.0, 9.0):
            if low < cut < high - 0.5:
                high = cut
        for cut in (observed, predicted):
            if abs(cut) > _CORE and low < cut < high:
                high = cut
        panels[count, 0] = low
        panels[count, 1] = high
        for k in range(5):
            panels[count, _LOGS + k] = np.nan
        count += 1
        low = high
    return count


@inner
def _halve(panel: np.ndarray, new: np.ndarray) -> None:
    """Move a panel's upper half to `new`. The nodes that are yet to be evaluated get NaN."""
    new[0] = 0.5 * (panel[0] + panel[1])
    new[1] = panel[1]
    panel[1] = new[0]
    for at in (_LOGS, _VALUES):
        new[at] = panel[at + 2]
        new[at + 2] = panel[at + 3]
        new[at + 4] = panel[at + 4]
        panel[at + 4] = panel[at + 2]
        panel[at + 2] = panel[at + 1]
        panel[at + 1] = panel[at + 3] = new[at + 1] = new[at + 3] = np.nan


@inner
def _exponentiate(panels: np.ndarray, top: float, afresh: bool) -> None:
    """Fill in the values as exp(log - top): those that are missing, or all if `afresh`."""
    for i in range(panels.shape[0]):
        for k in range(5):
            if afresh or np.isnan(panels[i, _VALUES + k]):
                panels[i, _VALUES + k] = math.exp(panels[i, _LOGS + k] - top)


@kernel
def deletion_densities(
    recursion: int,
    system: System,
    y: np.ndarray,
    workspace: Workspace,
    guides: np.ndarray,
    uniform: np.ndarray,
) -> np.ndarray:
    """(2, n, p): log p(y[t, j] | all other y), and a draw from that density, made from `uniform`.

    `guides` is (4, n, p): the rough centre, width and reach of that density, and the one-step
    prediction. Points whose centre is NaN are skipped.
    """
    n, p = y.shape
    memory = workspace.terms.copy()
    y = y.copy()
    traces = np.zeros((2, n, p, FIELDS))
    found = np.full((2, n, p), np.nan)
    panels = np.empty((_MOST_PANELS, _WIDTH))
    call_at(recursion, (system, y, np.int64(0), n, workspace, traces[0]))
    for t in range(n):
        for j in range(p):
            datum = y[t, j]
            centre = guides[0, t, j]
            width = guides[1, t, j]
            if np.isnan(datum + centre + width):
                continue
            edge = math.asinh(guides[2, t, j] / width)
            observed = math.asinh((datum - centre) / width)
            predicted = math.asinh((guides[3, t, j] - centre) / width)
            count = _first_panels(edge, observed, predicted, panels)
            top = -np.inf
            while True:
                last_top = top
                for i in range(count):
                    for k in range(5):
                        if not np.isnan(panels[i, _LOGS + k]):
                            continue
                        if k == 0:
                            value = panels[i - 1, _LOGS + 4] if i else -np.inf
                        else:
                            x = panels[i, 0] + 0.25 * k * (panels[i, 1] - panels[i, 0])
                            grown = math.exp(x)
                            y[t, j] = centre + 0.5 * width * (grown - 1.0 / grown)
                            assign(workspace.terms, memory)
                            log_cosh = math.log(0.5 * (grown + 1.0 / grown))
                            peak = max(top, 0.0) - log_cosh
                            change = _change(recursion, system, y, t, workspace, traces, peak)
                            value = log_cosh + change
                        panels[i, _LOGS + k] = -np.inf if np.isnan(value) else value
                        panels[i, _VALUES + k] = np.nan
                        top = max(top, panels[i, _LOGS + k])
                _exponentiate(panels[:count], top, top != last_top)
                worst, total = _worst_panel(panels[:count])
                if worst < 0 or count == _MOST_PANELS:
                    break
                _halve(panels[worst], panels[count])
                count += 1
            y[t, j] = datum
            found[0, t, j] = -top - math.log(total * width)
            found[1, t, j] = centre + width * math.sinh(_draw(panels[:count], uniform[t, j]))
        assign(workspace.terms, memory)
        call_at(recursion, (system, y, t, t + 1, workspace, traces[1]))
        assign(memory, workspace.terms)
    return found

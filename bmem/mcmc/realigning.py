"""A step of tuning that frees a change of season from the wrong year.

Such a change a period too early or too late, with a spike to make up for it, fits as well as the
right one. The sweep's moves reach only a few steps, so it would leave that state very slowly.
"""

import numpy as np

from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.shocks.sweep import Shocks
from bmem.kernels.system import System


def _moved(shocks: Shocks, kind: int, time: int, to: int) -> np.ndarray:
    """w with that change at another time, and without the shocks that made up for it."""
    w = shocks.w.copy()
    earlier = min(time, to)
    w[earlier, shocks.allowed[earlier]] = 0.0
    w[time, kind] = 0.0
    w[to, kind] = shocks.w[time, kind]
    return w


def realign(system: System, y: np.ndarray, shocks: Shocks, kind: int, period: int) -> None:
    """Move each shock of this kind by whole periods, while that makes the shocks likelier."""
    log_odds = np.log(system.rate / (1 - system.rate))

    def score(w: np.ndarray) -> float:
        return log_likelihood(system, y, w) + np.count_nonzero(w, axis=0) @ log_odds

    while True:
        times = np.flatnonzero(shocks.w[:, kind]).tolist()
        moves = [(time, time + step) for time in times for step in (-period, period)]
        trials = [
            _moved(shocks, kind, time, to)
            for time, to in moves
            if 0 <= to < len(y) and shocks.allowed[to, kind]
        ]
        best = max([shocks.w, *trials], key=score)
        if best is shocks.w:
            return
        shocks.w[:] = best

"""The cost of each robust filter's likelihood and leave-one-out pass: python -m benchmarks.filter_speed"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import bmem
from bmem.kernels.algebra import assign
from bmem.kernels.jit import kernel
from bmem.kernels.kalman import general_phase
from bmem.kernels.system import System
from bmem.methods.problem import pose

FACTORS = {"additive_factor": 100.0, "innovation_factor": 10.0}
MODELS = {
    "local level": bmem.Level(sigma=0.5) + bmem.Noise(sigma=1.0),
    "trend and season, 13 states": (
        bmem.Trend(sigma_level=0.5, sigma_slope=0.05) + bmem.Seasonal(12, sigma=0.1) + bmem.Noise(sigma=1.0)
    ),
}


@kernel
def plain_kalman(system: System, y: np.ndarray, w: np.ndarray) -> float:
    assign(system.state, system.a0)
    assign(system.cov, system.P0)
    return general_phase(system, y, w, 0, np.zeros((system.a0.size + 3, system.a0.size)))


def best_time(call: Callable[[], object], repeats: int = 15) -> float:
    call()
    times = []
    for _ in range(repeats):
        start = time.thread_time()
        call()
        times.append(time.thread_time() - start)
    return min(times)


def likelihoods(rng: np.random.Generator, n: int = 5000) -> None:
    y = np.cumsum(rng.normal(0, 0.5, n)) + rng.normal(size=n) * np.where(rng.random(n) < 0.05, 10, 1)
    print("| model | filter | ns a point | times the Kalman filter |\n|---|---|---|---|")
    for name, model in MODELS.items():
        layout, w = pose(y, model, bmem.Kalman()).layout, np.zeros((n, 0))
        # Noise with a time axis keeps the Kalman filter from its steady-state shortcut.
        system = layout.system(np.zeros(0))
        base = best_time(partial(plain_kalman, system._replace(H=np.repeat(system.H, 2, axis=0)), layout.y, w))
        print(f"| {name} | Kalman, no shortcut | {1e9 * base / n:.0f} | 1 |")
        for method in (bmem.Huber(), bmem.AGSF(**FACTORS), bmem.GaussianSum(**FACTORS)):
            layout = pose(y, model, method).layout
            cost = best_time(partial(method.kernels()[0], layout.system(np.zeros(0)), layout.y, w))
            print(f"| {name} | {type(method).__name__} | {1e9 * cost / n:.0f} | {cost / base:.1f} |")


def deletions(rng: np.random.Generator, n: int = 200) -> None:
    y = np.zeros(n)
    for t in range(1, n):
        y[t] = 0.7 * y[t - 1] + rng.normal()
    y += rng.normal(0, 10, n) * (rng.random(n) < 0.05)
    print(f"\n| leave-one-out, AR(1), n = {n} | ms a draw |\n|---|---|")
    for method in (bmem.Huber(), bmem.GuttmanPena(), bmem.AGSF(**FACTORS), bmem.GaussianSum(**FACTORS)):
        layout = pose(y, bmem.ARIMA(1, 0, 0, ar=0.7, sigma=1.0, mean=0.0), method).layout
        cost = best_time(partial(method.leave_one_out, layout, np.zeros(0), rng), 5)
        print(f"| {type(method).__name__} | {1e3 * cost:.1f} |")


if __name__ == "__main__":
    likelihoods(np.random.default_rng(0))
    deletions(np.random.default_rng(0))

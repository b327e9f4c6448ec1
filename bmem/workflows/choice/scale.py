"""On which scale a series is Gaussian: as it is, after a transform, or as the latent value behind counts."""

import numpy as np
from scipy import optimize, special

from bmem.components.base import Component
from bmem.components.transforms import BoxCox, Counts, Log
from bmem.data import Observations
from bmem.scaling import measure, running_median
from bmem.system.checks import scales_of
from bmem.system.transform import Transform

# What each power must gain in log-likelihood over the others. Plain scales are easier to read, so they go first.
_POSITIVE = {1.0: 0.0, 0.0: 1.0, 0.5: 3.0}
_WITH_ZEROS = {1.0: 0.0, 0.5: 3.0, 0.1: 3.0}
_COUNTS = {0.5: 0.0, 0.25: 0.5, 1.0: 2.0, 0.0: 2.0}
_LARGE_COUNTS = {1.0: 0.0, 0.5: 1.0, 0.25: 1.5, 0.0: 1.5}
# Zeros are a floor when they make up this share of the series; fewer may be faults.
_FLOOR_SHARE = 0.04
# Whole numbers are counts if a tenth of them are this small.
_SMALL_COUNT = 20
_OUTLIER_RATE = 0.03


def rests_on_zero(values: np.ndarray) -> bool:
    present = values[~np.isnan(values)]
    # One or two runs of zeros are outages, unless they fill much of the series.
    recurring = np.sum(np.diff(present == 0, prepend=False) & (present == 0)) > 2 or np.mean(present == 0) > 0.2
    return bool(present.min() == 0 and recurring and np.sum(present == 0) >= max(_FLOOR_SHARE * present.size, 4))


def _are_counts(values: np.ndarray, periods: list[float]) -> bool:
    """Whole numbers that are small, or that vary as Poisson counts of their size would."""
    present = values[~np.isnan(values)]
    if present.min() < 0 or (present != np.rint(present)).any():
        return False
    ratio = measure(2 * np.sqrt(values), periods).step / np.sqrt(2)
    # About three standard errors of a robust sd.
    poisson = abs(ratio - 1) < np.clip(4 / np.sqrt(present.size), 0.1, 0.3)
    return bool(
        np.quantile(present, 0.1) <= _SMALL_COUNT
        or poisson
        and np.ptp(running_median(present, 25)) < 0.5 * np.median(present)
    )


def candidates(values: np.ndarray, periods: list[float], latent: bool) -> dict[Transform, float]:
    """The scales that the values allow, each with its handicap, the likeliest first."""
    if np.nanmin(values) < 0:
        return {Transform(): 0.0}
    if latent and _are_counts(values, periods):
        large = values[values > 0].size and np.quantile(values[values > 0], 0.1) > _SMALL_COUNT
        return {Transform(p, counts=True): handicap for p, handicap in (_LARGE_COUNTS if large else _COUNTS).items()}
    powers, floor = _POSITIVE if np.nanmin(values) > 0 else _WITH_ZEROS, rests_on_zero(values)
    return {Transform(power) if power != 1 or floor else Transform(): handicap for power, handicap in powers.items()}


def on_scale(model: Component, transform: Transform) -> Component:
    if transform.power is None:
        return model
    if transform.counts:
        counts = Counts(model, transform.power)
        counts.automatic = True
        return counts
    return BoxCox(model, transform.power) if transform.power else Log(model)


def working_values(data: Observations, transform: Transform, periods: list[float]) -> np.ndarray:
    """The series on a scale, as a Gaussian search can take it: with noise in place of ties, which it would chase."""
    values, scales = transform.forward(data.values)[:, 0], scales_of(data, transform, tuple(periods))
    noise = np.random.default_rng(0).standard_normal(values.size)
    if transform.power and not transform.counts and rests_on_zero(data.values):
        values = np.where(data.values[:, 0] == 0, values + scales.step / np.sqrt(2) * (noise - 1), values)
    return values + scales.floor * noise


def evidence(values: np.ndarray, transform: Transform, z: np.ndarray, error: np.ndarray, sd: np.ndarray) -> float:
    """The log-likelihood of the recorded values, from one-step errors of their working values z.

    An outlier gets the same flat density on every scale, so that it speaks for none.
    """
    level = running_median(values, 5)
    flat = _OUTLIER_RATE / (np.nanmax(level) - np.nanmin(level) + 10 * measure(values).step + transform.counts)
    # Zeros speak for a scale only as small counts among others. Otherwise they are a floor, or a closed day.
    scored = ~np.isnan(error) & ((values != 0) | (transform.counts and np.sum(values == 1) >= 3))
    values, error, sd, predicted = values[scored], error[scored], sd[scored], (z - error)[scored]
    slopes = np.exp(transform.log_slope(values))
    limits = transform.intervals(values, np.inf).T - predicted if transform.counts else np.zeros(0)

    def loss(theta: np.ndarray) -> float:
        centre, spread = theta[0] * sd, np.exp(theta[1]) * sd
        if transform.counts:
            density = np.diff(special.ndtr((limits - centre) / spread), axis=0)[0]
        else:
            density = slopes * np.exp(-0.5 * ((error - centre) / spread) ** 2) / (np.sqrt(2 * np.pi) * spread)
        return -float(np.log((1 - _OUTLIER_RATE) * density + flat).sum())

    options = {"initial_simplex": [[0, 0], [0.2, 0], [0, -0.4]], "xatol": 0.01, "fatol": 0.02}
    return -optimize.minimize(loss, np.zeros(2), method="Nelder-Mead", options=options).fun

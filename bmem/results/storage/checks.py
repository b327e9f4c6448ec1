"""What stored values must be like.

Kernels check no bounds, and a file of version 1 has no checksum.
"""

from typing import Any

import numpy as np
import pandas as pd

from bmem.components.base import Component
from bmem.data import Observations
from bmem.kernels.episodes.prior import (
    COLUMNS,
    FIRST,
    FORM,
    LATEST_PEAK,
    LENGTH,
    LONGEST,
    PEAK,
    ROUGH,
    STUCK,
)
from bmem.methods.base import Method
from bmem.results.draws import ShockDraws, Trace
from bmem.scaling import Scales
from bmem.system.layout import Layout

# Probabilities are averages, which may round to just over 1.
_ROUNDING = 1e-6
# A stored log volatility beyond this, either way, is refused.
_LARGEST_LOG_VOLATILITY = 100


class DamageError(Exception):
    """Says what is wrong with a file, in a clause."""


def require(condition: Any, otherwise: str) -> None:
    if not condition:
        raise DamageError(otherwise)


def is_array(value: Any, shape: tuple[int | None, ...], whole: bool = False) -> bool:
    """Whether it holds the kernels' floats, or whole numbers, in this shape.

    None stands for any length.
    """
    return (
        isinstance(value, np.ndarray)
        and value.dtype in ((np.int32, np.int64) if whole else (np.float64,))
        and value.ndim == len(shape)
        and all(wanted in (None, found) for wanted, found in zip(shape, value.shape, strict=True))
    )


def _check_array(
    name: str,
    value: Any,
    shape: tuple[int | None, ...],
    low: float = -np.inf,
    high: float = np.inf,
    whole: bool = False,
) -> None:
    require(is_array(value, shape, whole), f"the array {name!r} has the wrong shape or type")
    possible = np.isfinite(value) & (low <= value) & (value <= high)
    require(possible.all(), f"the array {name!r} has impossible values")


def _is_count(value: Any) -> bool:
    return type(value) is int and value >= 0


def are_texts(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(part, str) for part in value)


def _is_shape(value: Any) -> bool:
    return isinstance(value, tuple) and all(map(_is_count, value))


def _valid_data(data: Observations) -> bool:
    return bool(
        isinstance(data.index, pd.Index)
        and are_texts(data.names)
        and 0 < len(set(data.names)) == len(data.names)
        and is_array(data.values, (len(data.index), len(data.names)))
        and data.observed.any(axis=0).all()
        and not np.isinf(data.values).any()
    )


def _valid_scales(scales: Scales) -> bool:
    finite = all(type(scale) in (int, float) and np.isfinite(scale) for scale in scales)
    return finite and min(scales.spread, scales.step, scales.drift, scales.floor) >= 0


def check_contents(saved: dict[str, Any]) -> None:
    """All that is needed to lay the model out, and all that is not an array."""
    data = Observations(**saved["data"])
    scales = Scales(**saved["scales"])
    valid = {
        "model": isinstance(saved["model"], Component),
        "method": isinstance(saved["method"], Method),
        "data": _valid_data(data),
        "scales": _valid_scales(scales),
        "fitted": _is_count(saved["fitted"]) and 0 < saved["fitted"] <= len(data.index),
        "integrate_mean": isinstance(saved["integrate_mean"], bool),
        "extras": all(map(_is_shape, saved["extras"].values())),
        "seed": _is_count(saved["seed"]),
        "tune": _is_count(saved.get("tune", 0)),
        "problems": are_texts(saved["problems"]),
        "refit_reason": isinstance(saved["refit_reason"], str | None),
    }
    for name, good in valid.items():
        require(good, f"the entry {name!r} is not valid")


def _check_shocks(shocks: ShockDraws, draws: int, cells: int) -> None:
    _check_array("draws", shocks.draws, (None,), 0, draws - 1, whole=True)
    _check_array("cells", shocks.cells, (None,), 0, cells - 1, whole=True)
    count = shocks.cells.size
    _check_array("bounds", shocks.bounds, (shocks.draws.size + 1,), 0, count, whole=True)
    _check_array("w", shocks.w, (count,), 0)
    _check_array("sizes", shocks.sizes, (count,))
    lengths = np.diff(shocks.bounds)
    disorder = "the shocks are out of order"
    require(shocks.draws[:1].tolist() == [0] and (np.diff(shocks.draws) > 0).all(), disorder)
    require((lengths >= 0).all() and lengths.sum() == count, disorder)
    owners = np.repeat(np.arange(lengths.size), lengths)
    require((np.diff(owners * cells + shocks.cells) > 0).all(), disorder)


def _check_episodes(shocks: ShockDraws, layout: Layout) -> None:
    n = len(layout.y)
    most = 0 if layout.episode_kind is None else n
    _check_array("episode_counts", shocks.episode_counts, shocks.draws.shape, 0, most, whole=True)
    _check_array("episodes", shocks.episodes, (int(shocks.episode_counts.sum()), len(COLUMNS)))
    limits = {
        FIRST: (0, n - 1),
        LENGTH: (1, LONGEST),
        FORM: (0, STUCK),
        PEAK: (0, LATEST_PEAK),
        ROUGH: (0, np.inf),
    }
    for column, (low, high) in limits.items():
        _check_array("episodes", shocks.episodes[:, column], (None,), low, high)


def check_trace(
    trace: Trace, errors: Any, layout: Layout, extras: dict[str, tuple[int, ...]]
) -> None:
    """Check the draws, or an estimate and its standard errors, against their model."""
    _check_array("log_density", trace.log_density, (None, None) if errors is None else (1, 1))
    chains, draws = trace.log_density.shape
    n, kinds = layout.allowed.shape
    held = layout.held_states.size
    width = layout.system_values.size + sum(int(np.prod(shape)) for shape in extras.values())
    _check_array("entries", trace.system_values, (chains, draws, width))
    _check_array("states", trace.states, (chains, draws, held))
    _check_array("counts", trace.counts, (chains, draws, kinds), 0, n)
    _check_array("probability", trace.probability, (chains, n, kinds), 0, 1 + _ROUNDING)
    _check_shocks(trace.shocks, chains * draws, n * kinds)
    _check_episodes(trace.shocks, layout)
    kept = len(trace.shocks.draws)
    _check_array("values", trace.shocks.values, (kept, layout.latent.cells.size))
    logs = np.asarray(trace.shocks.log_volatility, float)
    limit = _LARGEST_LOG_VOLATILITY
    _check_array("log_volatility", logs, (kept, layout.latent.volatilities), -limit, limit)
    if errors is not None:
        valid = is_array(errors, (width + held,)) and not (errors < 0).any()
        require(valid, "the standard errors are not valid")

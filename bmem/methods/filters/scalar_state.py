"""Filters for a scalar state that is far from normal (Tan 1990, sections 2.2 and 2.4)."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy import special

from bmem.components.parameter import whole_number
from bmem.errors import InputError
from bmem.kernels.filters import common
from bmem.kernels.filters.grid import RESOLVED, grid_filter, grid_likelihood, mesh, transitions
from bmem.kernels.filters.settings import (
    ADDITIVE_FACTOR,
    ADDITIVE_RATE,
    INNOVATION_FACTOR,
    INNOVATION_RATE,
    LOG_PEAK,
    MESH_LOW,
    MESH_NODES,
    MESH_SPACING,
    MIXTURE_LOG_WEIGHT,
    MIXTURE_NOISE_FACTOR,
    MIXTURE_STATE_FACTOR,
    NOISE_DF,
    STATE_DF,
    TERMS,
)
from bmem.kernels.filters.student import student_filter, student_likelihood, student_workspace
from bmem.kernels.system import System
from bmem.methods.base import FilterRun, Optimum, Searchable
from bmem.methods.filters.base import (
    START_CUTOFF,
    RobustFilter,
    Settings,
    has_noise,
    number,
    table_of,
)
from bmem.methods.filters.gaussian_sums import Contaminated, bounded_terms
from bmem.scaling import running_median
from bmem.system.assembly import stack
from bmem.system.layout import Layout

# In the series' robust steps: the default spacing of the mesh, how far it follows a stray point,
# and its margin.
_SPACING = 0.15
_STRAY = 20.0
_MARGIN = 8.0
_MOST_NODES = 4000
_MOST_DEFAULT_NODES = 1000
# An estimate of the noise's sd within this factor of the least that the mesh resolves is suspect.
_CLEARANCE = 1.2
# On each side of the centre, in the quadrature over the beta ratio.
_RATIO_NODES = 16
_COARSE = "The mesh is too coarse for the noise. Raise Kitagawa's nodes, or use bmem.GaussianSum()."


def _check_scalar(method: RobustFilter, layout: Layout) -> None:
    has_state = any(block.size for block in layout.model_blocks)
    if layout.diffuse.size > 1 or not has_noise(layout) or not has_state:
        raise InputError(
            f"{type(method).__name__} needs one state and observation noise, as in Level() + "
            f"Noise() or ARIMA(1, 0, 0) + Noise(), not {layout.model!r}. Use bmem.AGSF() or "
            "bmem.GaussianSum()."
        )


@dataclass(eq=False, repr=False, kw_only=True)
class Kitagawa(Contaminated):
    """Kitagawa's (1987) filter: the density of a scalar state on a mesh, under the noise of `AGSF`.

    It converges to the exact filter as the mesh is refined, at a cost that grows with the square of
    `nodes`.

    Args:
        nodes: Of the mesh, which spans the series. By default up to 1000, as its range needs.
        additive_rate: As for `AGSF`, like the next three.
        innovation_rate: The probability of an innovation outlier.
        additive_factor: An additive outlier's variance over that of the noise.
        innovation_factor: An outlying disturbance's variance over the usual one.

    References:
        Tan (1990), *Robust estimation for structural time series models*, chapter 2.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> method = bmem.Kitagawa(additive_factor=25, innovation_factor=25)
        >>> fitted = bmem.fit(y, bmem.Level() + bmem.Noise(), method)
        >>> print(fitted.outlier_weight.idxmin())  # the year that counts least
        1913
    """

    nodes: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.nodes is not None and whole_number("nodes", self.nodes, 10) > _MOST_NODES:
            raise InputError(
                f"nodes must be at most {_MOST_NODES}, not {self.nodes}. Use bmem.GaussianSum()."
            )

    def kernels(self) -> tuple[Any, Any]:
        return grid_likelihood, None

    def _table(self, layout: Layout) -> np.ndarray:
        _check_scalar(self, layout)
        if any(len(stack(layout.blocks, name)) > 1 for name in "ZdHTQ"):
            raise InputError(
                "Kitagawa needs matrices that don't change with time. Use bmem.GaussianSum()."
            )
        y = layout.y[:, 0]
        local = running_median(y, 5)
        near = np.clip(y, local - _STRAY, local + _STRAY)
        low = np.nanmin(near) - _MARGIN
        high = np.nanmax(near) + _MARGIN
        count = self.nodes or min(int((high - low) / _SPACING), _MOST_DEFAULT_NODES)
        spacing = (high - low) / (count - 1)
        known_noise = stack(layout.blocks, "H").item()
        all_known = not layout.system_values.size
        if all_known and np.sqrt(known_noise) / layout.units.scale < RESOLVED * spacing:
            raise InputError(_COARSE)
        return table_of({MESH_LOW: low, MESH_SPACING: spacing, MESH_NODES: count})

    def _last_terms(self, system: System) -> np.ndarray:
        return np.array([[system.cov[0], system.state, [1.0]]])

    def estimate(self, objective: Searchable) -> Optimum | None:
        optimum = super().estimate(objective)
        if optimum is None:
            raise InputError(_COARSE)
        system = objective.layout.system(objective.system_values(optimum.theta))
        spacing = np.diff(mesh(system))[0]
        if np.sqrt(system.H.item()) > _CLEARANCE * RESOLVED * spacing:
            return optimum
        return optimum._replace(problems=(_COARSE,))

    def _run_screened(self, system: System, y: np.ndarray) -> FilterRun:
        smoother = _GridSmoother(system, y)
        mass = smoother.predicted.sum(axis=1)
        mean = smoother.predicted @ smoother.nodes / mass
        squares = (smoother.nodes - mean[:, None]) ** 2
        spread = np.sum(smoother.predicted * squares, axis=1) / mass
        error = y - mean[:, None]
        variance = (spread + system.H.item())[:, None]
        log_density = smoother.log_density[:, None]
        return self._explained(system, error, variance, log_density, smoother.probabilities())

    def leave_one_out(
        self, layout: Layout, system_values: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        system = layout.system(system_values)
        y = common.screened(system, layout.y)
        smoother = _GridSmoother(system, y)
        settings = system.settings
        others = _normalised(smoother.predicted * smoother.later)
        log_density = special.logsumexp(smoother.log_noise, b=others, axis=1)[:, None]
        passed = np.cumsum(others, axis=1) < rng.random((len(y), 1))
        chosen = passed.sum(axis=1).clip(max=smoother.nodes.size - 1)
        outlying = rng.random(len(y)) < settings[ADDITIVE_RATE]
        factor = np.where(outlying, settings[ADDITIVE_FACTOR], 1)
        drawn = rng.normal(smoother.nodes[chosen], np.sqrt(factor * system.H.item()))[:, None]
        return np.where(np.isnan(y), np.nan, log_density), np.where(np.isnan(y), np.nan, drawn)


def _normalised(masses: np.ndarray) -> np.ndarray:
    return masses / np.maximum(masses.sum(axis=-1, keepdims=True), 1e-300)


class _GridSmoother:
    """The grid filter forwards and backwards. Arrays are (n, nodes)."""

    def __init__(self, system: System, y: np.ndarray) -> None:
        self.nodes = mesh(system)
        settings = system.settings
        self.predicted = np.empty((len(y), self.nodes.size))
        self.log_density = np.empty(len(y))
        grid_filter(system, y, self.predicted, self.log_density)
        additive = 0.0 if np.isclose(settings[ADDITIVE_FACTOR], 1.0) else settings[ADDITIVE_RATE]
        innovation = settings[INNOVATION_RATE]
        if np.isclose(settings[INNOVATION_FACTOR], 1.0):
            innovation = 0.0
        variances = system.H.item() * np.array([1.0, settings[ADDITIVE_FACTOR]])[:, None, None]
        with np.errstate(divide="ignore"):
            priors = np.log([1 - additive, additive])[:, None, None]
        deviances = np.log(2 * np.pi * variances) + (y - self.nodes) ** 2 / variances
        parts = priors - np.nan_to_num(deviances) / 2
        self.log_noise = np.logaddexp(*parts)
        self._outlying = np.exp(parts[1] - self.log_noise)
        self._noise = np.exp(self.log_noise - self.log_noise.max(axis=1, keepdims=True))
        self._moves = transitions(system, self.nodes, 1 - innovation, innovation)
        self._jumps = transitions(system, self.nodes, 0.0, innovation)
        # The density of the later points at each node, up to a factor.
        self.later = np.ones(self.predicted.shape)
        for t in range(len(y) - 1, 0, -1):
            self.later[t - 1] = _normalised(self._moves @ (self._noise[t] * self.later[t]))

    def probabilities(self) -> np.ndarray:
        """(2, n): the probabilities of additive and of innovation outliers, given all the data."""
        filtered = _normalised(self.predicted * self._noise)
        onward = self._noise * self.later
        additive = np.sum(_normalised(filtered * self.later) * self._outlying, axis=1)
        jumped = np.sum(filtered[:-1] @ self._jumps * onward[1:], axis=1)
        moved = np.sum(filtered[:-1] @ self._moves * onward[1:], axis=1)
        return np.array([additive, np.r_[0.0, jumped / np.maximum(moved, 1e-300)]])


def _log_peak(df: float) -> float:
    """The log density at zero of a standard t."""
    return float(-special.betaln(df / 2, 0.5) - np.log(df) / 2)


@dataclass(eq=False, repr=False)
class MeinholdSingpurwalla(RobustFilter):
    """Meinhold and Singpurwalla's (1989) filter, for Student-t noise.

    The state is a scalar, and a mixture of t terms. The model's sigmas are the scales of the t
    distributions, not their sds. As both degrees of freedom grow, this becomes the Kalman filter.

    Args:
        df: The noise's degrees of freedom.
        state_df: Those of the state and its disturbance.
        terms: The most terms to keep. A term splits in two where a point leaves its posterior
            bimodal.

    References:
        Tan (1990), *Robust estimation for structural time series models*, chapter 2.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> fitted = bmem.fit(y, bmem.Level() + bmem.Noise(), bmem.MeinholdSingpurwalla())
        >>> print(fitted.outlier_weight.idxmin())  # the year that counts least
        1899
    """

    df: float = 4.0
    _: KW_ONLY
    state_df: float = 8.0
    terms: int = 4

    def __post_init__(self) -> None:
        self.df = number("df", self.df, 1.0, 1e9)
        self.state_df = number("state_df", self.state_df, 1.0, 1e9)
        self.terms = bounded_terms(self.terms)

    def kernels(self) -> tuple[Any, Any]:
        return student_likelihood, None

    def _recursion(self) -> tuple[Any, Any]:
        return student_workspace, student_filter

    def _own_settings(self) -> Settings:
        return {
            NOISE_DF: self.df,
            STATE_DF: self.state_df,
            TERMS: float(self.terms),
            LOG_PEAK: _log_peak(self.df),
        }

    def _start_cutoff(self) -> float:
        return max(float(special.stdtrit(self.df, 0.99)), np.sqrt(self.df), START_CUTOFF)

    def _table(self, layout: Layout) -> np.ndarray:
        """The predictive density as a mixture, by the trapezoid rule in the beta ratio's logit."""
        _check_scalar(self, layout)
        n = self.state_df
        m = self.df
        spacing = min(np.sqrt(2 / n + 2 / m), 1.0)
        logits = np.log(n / m) + spacing * np.arange(-_RATIO_NODES, _RATIO_NODES + 1)
        log_beta = (n * special.log_expit(logits) + m * special.log_expit(-logits)) / 2
        log_weights = special.log_softmax(log_beta)
        return table_of(
            {
                MIXTURE_LOG_WEIGHT: log_weights + _log_peak(n + m),
                MIXTURE_STATE_FACTOR: n / special.expit(logits) / (n + m),
                MIXTURE_NOISE_FACTOR: m / special.expit(-logits) / (n + m),
            }
        )

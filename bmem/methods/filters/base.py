"""What the robust filters share: their settings, their run, and their leave-one-out densities."""

from functools import cache
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from bmem.components.base import Component
from bmem.components.parameter import Parameter
from bmem.data import Observations
from bmem.errors import InputError
from bmem.kernels.filters import common
from bmem.kernels.filters.deletion import deletion_densities
from bmem.kernels.filters.settings import NOISY, OWN, SCREENED, SCREENED_DENSITY, START, TABLE
from bmem.kernels.jit import address_of
from bmem.kernels.kalman.smoother import deletion_errors, prediction_errors
from bmem.kernels.system import System, example_arguments
from bmem.methods.base import Filter, FilterRun
from bmem.methods.filters.start import robust_start
from bmem.system.assembly import stack
from bmem.system.layout import Layout
from bmem.system.outlier_model import OutlierModel

# A first point is screened out if it lies this many robust sds from what its neighbours predict.
START_CUTOFF = 4.0
# The extra noise variance under which the Kalman filter ignores a point.
_IGNORED = 1e9

# By their places, which `kernels.filters.settings` names.
type Settings = dict[int, float | Parameter]


def table_of(columns: dict[int, Any]) -> np.ndarray:
    """Rows, one after another, from columns by their places."""
    return np.column_stack([columns[place] for place in range(len(columns))]).ravel()


def number(name: str, value: Any, low: float, high: float = np.inf, ends: str = "[]") -> float:
    """Check a constant; `ends` says which ends of its range are allowed, as in "(]"."""
    if isinstance(value, Real) and not isinstance(value, bool):
        x = float(value)
        above = x >= low if ends[0] == "[" else x > low
        below = x <= high if ends[1] == "]" else x < high
        if above and below:
            return x
    raise InputError(
        f"{name} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value!r}."
    )


def has_noise(layout: Layout) -> bool:
    """Whether every series has observation noise."""
    noisy = np.diagonal(stack(layout.blocks, "H"), axis1=1, axis2=2).all(axis=0)
    for block in layout.blocks:
        for link in block.links:
            if link.matrix == "H":
                noisy[link.cells[1]] = True
    return bool(noisy.all())


def predictions(trace: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The one-step errors, their variances and their log densities."""
    return trace[..., common.ERROR], trace[..., common.VARIANCE], trace[..., common.LOG_DENSITY]


def _as_parameter(place: int, value: float | Parameter) -> Parameter:
    if isinstance(value, Parameter):
        return value
    return Parameter(f"setting_{place}", np.array(value), (), reported=False)


@cache
def _recursion_address(recursion: Any) -> int:
    _, system, y, _ = example_arguments()
    cube = np.zeros((1, 1, 1))
    return address_of(recursion, system, y, 0, 0, common.Workspace(cube, cube, y), cube)


class RobustFilter(Filter):
    """A filter whose kernels follow `kernels.filters.common`."""

    _multivariate: ClassVar[bool] = False

    def _own_settings(self) -> Settings:
        raise NotImplementedError

    def _recursion(self) -> tuple[Any, Any]:
        """The kernels that make the filter's workspace and that run its recursion."""
        raise NotImplementedError

    def _table(self, layout: Layout) -> np.ndarray:
        """Further constants. Raises `InputError` if the laid-out model doesn't suit the filter."""
        return np.zeros(0)

    def _start_cutoff(self) -> float:
        """Infinite where the filter takes every point at face value."""
        return START_CUTOFF

    def _reach(self, system: System) -> float:
        """How many sds from its centre the predictive density has no more mass to speak of."""
        return 300.0

    def prepare(self, model: Component, data: Observations) -> Component:
        if data.multivariate and not self._multivariate:
            raise InputError(
                f"{type(self).__name__} filters one series, but the data have {len(data.names)}. "
                "Use bmem.Huber(), bmem.Trimmed() or bmem.GrossErrors()."
            )
        return model

    def outlier_model(self, model: Component) -> OutlierModel:
        own = dict.fromkeys(range(OWN), 0.0) | self._own_settings()
        settings = tuple(_as_parameter(place, value) for place, value in own.items())
        return OutlierModel(
            settings=settings, constants=self._constants, full_noise=self._multivariate, robust=True
        )

    def _constants(self, layout: Layout) -> np.ndarray:
        if layout.extra_additive or layout.separate:
            # Only the Gaussian kernels see these variants.
            return np.zeros(0)
        table = self._table(layout)
        start = robust_start(layout, self._start_cutoff())
        # A screened point counts as a draw from a normal whose sd is its own size.
        density = -0.5 * np.sum(np.log(2 * np.pi * start.sizes**2) + 1)
        found = {
            NOISY: has_noise(layout),
            SCREENED: start.cells.size,
            SCREENED_DENSITY: density,
            TABLE: START + start.mean.size + start.cells.size,
        }
        return np.r_[[found[place] for place in range(OWN, START)], start.mean, start.cells, table]

    def _trace(self, system: System, y: np.ndarray, width: int = common.FIELDS) -> np.ndarray:
        make_workspace, recursion = self._recursion()
        trace = np.full((*y.shape, width), np.nan)
        recursion(system, y, 0, len(y), make_workspace(system), trace)
        return trace

    def _run_screened(self, system: System, y: np.ndarray) -> FilterRun:
        """`run`, for a screened series."""
        return self._weighted(self._trace(system, y))

    def _weighted(self, trace: np.ndarray, face_value: float = 1.0) -> FilterRun:
        """Weigh each point by its step, as a share of `face_value` times the Kalman filter's."""
        error, variance, log_density = predictions(trace)
        weight = np.clip(trace[..., common.SHARE] / face_value, 0.0, 1.0)
        weight[weight > 1 - 1e-9] = 1.0
        extra = variance * (1 / np.maximum(weight, 1 / _IGNORED) - 1)
        return FilterRun(error, variance, log_density, extra, weight=weight)

    def run(self, system: System, y: np.ndarray) -> FilterRun:
        kept = common.screened(system, y)
        run = self._run_screened(system, kept)
        dropped = np.isnan(kept) & ~np.isnan(y)
        unknown = np.isnan(kept)
        if system.diffuse.size:
            error, _ = prediction_errors(_uncorrelated(system), kept, np.zeros((len(y), 0)))
            unknown = np.isnan(error)
        for part in (run.error, run.variance, run.log_density):
            part[unknown] = np.nan
        run.extra_noise[dropped] = _IGNORED
        if run.weight is not None:
            run.weight[dropped] = 0.0
        for kind, probability in (run.probability or {}).items():
            probability[dropped] = 1.0 if kind == "additive" else 0.0
            probability[np.isnan(y)] = np.nan
        return run

    def _deletion_guides(
        self, layout: Layout, system_values: np.ndarray, system: System, kept: np.ndarray
    ) -> np.ndarray:
        """Roughly where each point lies given the others; see `kernels.filters.deletion`."""
        run = self._run_screened(system, kept)
        gaussian = layout.with_additive.system(system_values)
        gaussian.slab[:] = 1.0
        extra_noise = np.minimum(np.nan_to_num(run.extra_noise), _IGNORED)
        error, variance = deletion_errors(gaussian, kept, extra_noise)
        # Rounding spoils the variance of a point that was all but ignored.
        sd = np.sqrt(np.where(variance > 1e-12 * run.extra_noise, variance, run.variance))
        reach = np.maximum(self._reach(system) * sd, 3 * np.abs(error))
        return np.array([kept - error, 1.5 * sd, reach, kept - run.error])

    def leave_one_out(
        self, layout: Layout, system_values: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        system = layout.system(system_values)
        make_workspace, recursion = self._recursion()
        kept = common.screened(system, layout.y)
        guides = self._deletion_guides(layout, system_values, system, kept)
        uniform = rng.random(kept.shape)
        log_density, drawn = deletion_densities(
            _recursion_address(recursion), system, kept, make_workspace(system), guides, uniform
        )
        return log_density, drawn


def _uncorrelated(system: System) -> System:
    """A stand-in with unit noise, whose filter learns of the diffuse states at the same points."""
    return system._replace(H=np.eye(system.H.shape[1])[None])

"""What inference and results ask of a method. Arrays are in the kernels' units; y is (n, p)."""

from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from bmem.components.base import Component, Described
from bmem.data import Observations
from bmem.errors import InputError
from bmem.kernels.kalman.gradient import log_likelihood_gradient
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.kalman.simulate import forecast_moments, simulate, simulate_from
from bmem.kernels.kalman.smoother import deletion_errors, smooth
from bmem.kernels.system import System
from bmem.system.layout import Layout
from bmem.system.outlier_model import OutlierModel


class Objective(Protocol):
    """A method's objective on one series, as a function of the unconstrained parameters."""

    layout: Layout
    start: np.ndarray

    def value(self, theta: np.ndarray) -> float: ...

    def value_and_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]: ...

    def system_values(self, theta: np.ndarray) -> np.ndarray: ...


class Optimum(NamedTuple):
    theta: np.ndarray
    covariance: np.ndarray  # of theta; NaN where it is unknown
    problems: tuple[str, ...] = ()  # why it should not be trusted, in the user's terms


class Searchable(Objective, Protocol):
    def maximise(self, start: np.ndarray, free: np.ndarray) -> Optimum | None:
        """Maximise over the `free` elements of theta.

        The others stay at `start`, with no variance.
        """


class FilterRun(NamedTuple):
    """What a filter says of each point.

    Arrays are (n, p), with NaN in gaps and at a diffuse start.
    """

    error: np.ndarray  # of the one-step prediction
    variance: np.ndarray  # of that error, were the point no outlier
    log_density: np.ndarray  # one-step and normalised; rows add up to the joint
    # The extra noise variance under which the Kalman filter would treat each point as this one did,
    # and (n,) factors on Q[t - 1] likewise. Components and the clean series are smoothed with
    # these.
    extra_noise: np.ndarray
    state_noise_factor: np.ndarray | None = None
    weight: np.ndarray | None = None  # 1 for a point taken at face value, 0 for one ignored
    # By kind, only where the filter's model gives one.
    probability: dict[str, np.ndarray] | None = None
    residual: np.ndarray | None = None  # standardized, where it is not error / sqrt(variance)

    @property
    def standardized(self) -> np.ndarray:
        return self.error / np.sqrt(self.variance) if self.residual is None else self.residual


class Method(Described):
    """A way to treat outliers.

    Subclasses are dataclasses, which is how they are printed and saved.
    """

    # Whether the objective is the logarithm of a density that integrates to one.
    normalised: ClassVar[bool] = True
    # Whether the model stays Gaussian given the shocks, so that `Counts` and `Volatility` can be
    # sampled with it.
    samples_latent: ClassVar[bool] = False
    # Whether the gradient jumps, so that curvature must be measured over wide steps.
    gradient_jumps: ClassVar[bool] = False

    def prepare(self, model: Component, data: Observations) -> Component:
        """The components to lay out.

        Raises `InputError`, naming a method that fits, if the pair can't work.
        """
        return model

    def outlier_model(self, model: Component) -> OutlierModel:
        return OutlierModel()

    def without_episodes(self) -> "Method":
        """The same method for a path that can't sample episodes."""
        return self

    def kernels(self) -> tuple[Any, Any]:
        """The likelihood (system, y, w) and its gradient (system, y, w, adjoint).

        The first also leaves the last filtered state in `system.state` and `system.cov`. The second
        is None where the likelihood jumps.
        """
        return log_likelihood, log_likelihood_gradient

    def simulator(self) -> Any:
        """The kernel from which PyMC draws whole series; see `kernels.kalman.simulate.simulate`."""
        return simulate

    def check_sampling(self) -> None:
        """Raises `InputError` if the method defines no posterior."""

    @property
    def has_posterior(self) -> bool:
        try:
            self.check_sampling()
        except InputError:
            return False
        return True

    def estimate(self, objective: Searchable) -> Optimum | None:
        """The method's own point estimate, or None to maximise its likelihood."""
        return None

    def review(
        self, layout: Layout, system_values: np.ndarray, errors: np.ndarray
    ) -> tuple[np.ndarray, tuple[str, ...]]:
        """The standard errors to report for a point estimate, and further reasons to doubt it."""
        return errors, ()

    def smooth(
        self, system: System, y: np.ndarray, w: np.ndarray, probes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """See `kernels.kalman.smoother.smooth`; `system` is that of the separated layout."""
        return smooth(system, y, w, probes)

    def deletion_errors(
        self, system: System, y: np.ndarray, w: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What each point is judged by; see `kernels.kalman.smoother.deletion_errors`."""
        return deletion_errors(system, y, w)

    def forecast_terms(
        self,
        system: System,
        first: int,
        w: np.ndarray,
        rng: np.random.Generator,
        count: int,
        outliers: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The forecast from `system.state` as a mixture of normals: its means and variances.

        Both are (terms, steps, p). w is (steps, K), the future shocks. A forecast that is not
        normal returns `count` terms.
        """
        mean, variance = forecast_moments(system, first, system.state, system.cov, w)
        return mean[None], variance[None]

    def forecast_path(
        self, system: System, first: int, w: np.ndarray, rng: np.random.Generator, outliers: bool
    ) -> np.ndarray:
        """One simulated future, (steps, p)."""
        noise = rng.standard_normal((len(w) + 1, sum(system.Z.shape[1:]) + w.shape[1]))
        return simulate_from(system, first, system.state, system.cov, w, noise)


class Filter(Method):
    """A method whose likelihood is one pass over the data, with no latent shocks to sample."""

    # Whether ordinary points get low weights too, so that a weight alone marks no outlier.
    weighs_every_point: ClassVar[bool] = False
    # Whether `leave_one_out` integrates numerically, which costs as much as hundreds of
    # likelihoods.
    integrates: ClassVar[bool] = True

    def run(self, system: System, y: np.ndarray) -> FilterRun:
        """Filter the series with a completed system."""
        raise NotImplementedError

    def leave_one_out(
        self, layout: Layout, system_values: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """log p(y[t, j] | all other y) and a draw from it, each (n, p); NaN where undefined."""
        raise NotImplementedError

"""`fit`: a classical point estimate."""

from typing import Any

import numpy as np

from bmem.components.arima import ARIMA
from bmem.components.base import Component
from bmem.components.statespace import StateSpace
from bmem.components.structural import Cycle
from bmem.data import as_observations
from bmem.errors import InputError
from bmem.inference.compiled import compiled_model
from bmem.inference.graph import prior_data
from bmem.inference.optimise import judge, maximise, maximise_part
from bmem.kernels.surface import evaluate_graph, evaluate_surface
from bmem.kernels.system import likelihood_address
from bmem.methods.base import Method, Optimum
from bmem.methods.kalman import Kalman
from bmem.methods.problem import Problem, pose
from bmem.results.estimate import Estimate
from bmem.threads import one_blas_thread


class GraphSurface:
    """A method's objective through the compiled graph; see `methods.base.Surface`."""

    def __init__(self, problem: Problem) -> None:
        self.layout, self._kernels = problem.layout, problem.method.kernels()
        self._problem = problem
        self.compiled = compiled_model(problem.layout)
        self.start = self.compiled.start
        self._graph = self.compiled.function.address, prior_data(problem.layout)

    def _evaluate(self, theta: np.ndarray, gradient: np.ndarray) -> float:
        wanted = gradient.size > 0
        kernel = likelihood_address(self._kernels[wanted], wanted)
        packed, y, theta = self.layout.packed, self.layout.y, np.ascontiguousarray(theta)
        return evaluate_surface(*self._graph, self.compiled.size, kernel, packed, y, theta, gradient)

    def value(self, theta: np.ndarray) -> float:
        return self._evaluate(theta, np.zeros(0))

    def value_and_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.zeros(theta.size)
        return self._evaluate(theta, gradient), gradient

    def entries(self, theta: np.ndarray) -> np.ndarray:
        return evaluate_graph(*self._graph, np.ascontiguousarray(theta), self.compiled.size)[1:]

    def maximise(self, start: np.ndarray, free: np.ndarray) -> Optimum | None:
        smooth, rugged = self._kernels[1] is not None, _rugged_model(self._problem)
        return maximise_part(self, start, free, smooth, rugged)


def _rugged_model(problem: Problem) -> bool:
    """Whether even the Gaussian likelihood is known to have several maxima at times."""
    arimas = [part for part in problem.model.parts if isinstance(part, ARIMA)]
    mixed = any(part.p and part.q or len(problem.model.parts) > 1 for part in arimas)
    others = any(isinstance(part, Cycle | StateSpace) for part in problem.model.parts)
    return mixed or others


def _rugged(problem: Problem) -> bool:
    return _rugged_model(problem) or not isinstance(problem.method, Kalman)


def _standard_errors(surface: GraphSurface, optimum: Optimum) -> np.ndarray:
    """Of the entries, by the delta method; NaN for those that depend on a parameter without one."""
    steps = 1e-4 * np.eye(optimum.theta.size)
    slopes = np.array([surface.entries(optimum.theta + s) - surface.entries(optimum.theta - s) for s in steps]) / 2e-4
    known = ~np.isnan(np.diag(optimum.covariance))
    variances = np.einsum("ie,ij,je->e", slopes[known], optimum.covariance[np.ix_(known, known)], slopes[known])
    lost = (slopes[~known] != 0).any(axis=0) | ((variances == 0) & ~known.all())
    return np.where(lost, np.nan, np.sqrt(variances))


def fit_problem(problem: Problem) -> Estimate:
    """`fit`, without its warnings."""
    if problem.layout.slots:
        raise InputError(
            "GrossErrors has no point estimate, because its outliers are integrated out by sampling. Use "
            "bmem.sample, or bmem.fit with Kalman(), Huber() or AGSF()."
        )
    if not problem.layout.entries.size:
        return Estimate._at(problem, np.zeros(0), np.zeros(0), {})
    surface = GraphSurface(problem)
    with one_blas_thread():
        optimum = problem.method.estimate(surface) or maximise(
            surface, problem.method.kernels()[1] is not None, _rugged(problem)
        )
    if optimum is None:
        raise InputError(
            "The model gives these data no probability at its starting values. Check that it has some noise, and "
            "that fixed values suit the data's unit."
        )
    if problem.method.kinked:
        optimum = judge(surface, optimum.theta, smooth=False)
    entries, errors = surface.entries(optimum.theta), _standard_errors(surface, optimum)
    errors, doubts = problem.method.review(problem.layout, entries, errors)
    return Estimate._at(problem, entries, errors, surface.compiled.extras, optimum.problems + doubts)


def fit(y: Any, model: Component | None = None, method: Method | None = None) -> Estimate:
    """Estimate a model's parameters by a classical method, with standard errors.

    Priors play no part, except that a parameter stays where its prior allows it.

    Args:
        y: The series, as for `sample`.
        model: A sum of components. By default `choose_model(y)`.
        method: A classical filter or estimator. By default `Kalman()`, which is not robust.

    Warns:
        TrustWarning: If the fit failed or ended on a boundary.
    """
    data = as_observations(y)
    if model is None:
        from bmem.inference.choice import announce_model

        model = announce_model(data)
    return fit_problem(pose(data, model, Kalman() if method is None else method))._announced()

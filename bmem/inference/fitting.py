"""A classical point estimate."""

import numpy as np

from bmem.components.arima import ARIMA
from bmem.components.statespace import StateSpace
from bmem.components.structural import Cycle
from bmem.errors import InputError
from bmem.inference.optimise import judge, maximise, maximise_part
from bmem.kernels.objective import evaluate_graph, evaluate_objective
from bmem.kernels.system import likelihood_address
from bmem.methods.base import Optimum
from bmem.methods.kalman import Kalman
from bmem.methods.problem import Problem
from bmem.pymc.compiled import compiled_model
from bmem.pymc.graph import prior_data
from bmem.results.estimate import Estimate, estimate_at
from bmem.threads import one_blas_thread

# Of the differences for the delta method.
_STEP = 1e-4


class GraphObjective:
    """A method's objective through the compiled graph; see `methods.base.Objective`."""

    def __init__(self, problem: Problem) -> None:
        self.layout = problem.layout
        self._likelihood, self._gradient = problem.method.kernels()
        self.smooth = self._gradient is not None
        self._problem = problem
        self.compiled = compiled_model(problem.layout)
        self.start = self.compiled.start
        self._graph = self.compiled.function.address
        self._data = self.compiled.function.with_data(prior_data(problem.layout))

    def _evaluate(self, kernel: int, theta: np.ndarray, gradient: np.ndarray) -> float:
        return evaluate_objective(
            self._graph,
            self._data,
            self.compiled.size,
            kernel,
            self.layout.packed,
            self.layout.y,
            np.ascontiguousarray(theta),
            gradient,
        )

    def value(self, theta: np.ndarray) -> float:
        return self._evaluate(likelihood_address(self._likelihood, False), theta, np.zeros(0))

    def value_and_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.zeros(theta.size)
        return self._evaluate(likelihood_address(self._gradient, True), theta, gradient), gradient

    def system_values(self, theta: np.ndarray) -> np.ndarray:
        theta = np.ascontiguousarray(theta)
        return evaluate_graph(self._graph, self._data, theta, self.compiled.size)[1:]

    def maximise(self, start: np.ndarray, free: np.ndarray) -> Optimum | None:
        multimodal = _multimodal_model(self._problem)
        return maximise_part(self, start, free, self.smooth, multimodal)


def _multimodal_model(problem: Problem) -> bool:
    """Whether even the Gaussian likelihood is known to have several maxima at times."""
    arimas = [part for part in problem.model.parts if isinstance(part, ARIMA)]
    mixed = any((part.p and part.q) or len(problem.model.parts) > 1 for part in arimas)
    others = any(isinstance(part, Cycle | StateSpace) for part in problem.model.parts)
    return mixed or others


def _multimodal(problem: Problem) -> bool:
    return _multimodal_model(problem) or not isinstance(problem.method, Kalman)


def _standard_errors(objective: GraphObjective, optimum: Optimum) -> np.ndarray:
    """Of the system values, by the delta method; NaN where a parameter in them has none."""
    steps = _STEP * np.eye(optimum.theta.size)
    above = np.array([objective.system_values(point) for point in optimum.theta + steps])
    below = np.array([objective.system_values(point) for point in optimum.theta - steps])
    derivatives = (above - below) / (2 * _STEP)
    known = ~np.isnan(np.diag(optimum.covariance))
    covariance = optimum.covariance[np.ix_(known, known)]
    variances = np.einsum("ie,ij,je->e", derivatives[known], covariance, derivatives[known])
    lost = (derivatives[~known] != 0).any(axis=0) | ((variances == 0) & ~known.all())
    return np.where(lost, np.nan, np.sqrt(variances))


def fit_problem(problem: Problem) -> Estimate:
    """`fit`, without its warnings."""
    return fit_from(problem, None)[0]


def fit_from(problem: Problem, start: np.ndarray | None) -> tuple[Estimate, np.ndarray]:
    """An estimate, and its unconstrained parameters: a `start` for a search on similar data."""
    if problem.layout.shock_types:
        raise InputError(
            "GrossErrors has no point estimate, because its outliers are integrated out by "
            "sampling. Use bmem.sample, or bmem.fit with Kalman(), Huber() or AGSF()."
        )
    if not problem.layout.system_values.size:
        return estimate_at(problem, np.zeros(0), np.zeros(0), {}), np.zeros(0)
    objective = GraphObjective(problem)
    if start is not None:
        objective.start = start
    with one_blas_thread():
        optimum = problem.method.estimate(objective)
        if not optimum:
            optimum = maximise(objective, objective.smooth, _multimodal(problem))
    if optimum is None:
        raise InputError(
            "The model gives these data no probability at its starting values. Check that it has "
            "some noise, and that fixed values suit the data's unit."
        )
    if problem.method.gradient_jumps:
        optimum = judge(objective, optimum.theta, smooth=False)
    system_values = objective.system_values(optimum.theta)
    errors = _standard_errors(objective, optimum)
    errors, doubts = problem.method.review(problem.layout, system_values, errors)
    estimate = estimate_at(
        problem, system_values, errors, objective.compiled.extras, optimum.problems + doubts
    )
    return estimate, optimum.theta

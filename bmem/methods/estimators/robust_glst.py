"""Robust regression with errors that follow a structural model."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from bmem.components.base import Component, Context, Sum
from bmem.components.block import Block
from bmem.components.parameter import parameter
from bmem.components.regression import Regression
from bmem.data import Observations
from bmem.errors import InputError
from bmem.kernels.filters.settings import REGRESSORS
from bmem.kernels.system import System
from bmem.methods.base import FilterRun, Objective, Optimum
from bmem.methods.estimators.base import Estimator
from bmem.methods.estimators.m_scale import MScale
from bmem.methods.estimators.scale_equations import ScaleEquations, variance_positions
from bmem.methods.estimators.trimmed_regression import Whitened, whiten
from bmem.methods.filters.base import number
from bmem.system.identification import check_identified
from bmem.system.layout import Layout
from bmem.system.outlier_model import OutlierModel

# This prior puts theta in proportion to the parameter; like every prior, it plays no other part in
# a fit.
_LINEAR = ("drift",)
_PRELIMINARY = "beta_preliminary"
_UNSETTLED = "The coefficients and the sds did not settle. Try a larger bound, or bmem.Huber()."
_UNINFORMED = (
    "Trimming dropped nearly all the points that tell of a coefficient, as happens with a pulse "
    "or a step, so its estimate is unreliable. Use bmem.Huber() or bmem.sample."
)
# In Gaussian standard errors: coefficients this near to earlier ones have returned to them, and
# they have settled if they strayed no further than the second in between.
_RETURNED = 0.02
_SETTLED = 1.0
# The least share of the information on a coefficient that trimming may leave without a warning.
_LEAST_INFORMATION = 0.1


@dataclass(eq=False, repr=False)
class _ExplicitRegression(Regression):
    """A regression whose coefficients are parameters, which the filter does not integrate out.

    A second set of states, which nothing observes, starts at the last step's preliminary
    coefficients less the final ones. From these a result, saved or not, can tell which points were
    dropped.
    """

    diffuse: bool = False

    def block(self, context: Context) -> Block:
        plain = super().block(context)
        count = plain.size
        held = plain.state_parameters[0]
        block = Block.empty(plain.name, 2 * count)
        block.matrices["Z"] = np.concatenate([plain["Z"], np.zeros(plain["Z"].shape)], axis=2)
        block["T"][0, :count, :count] = np.eye(count)
        block.diffuse[:count] = self.diffuse
        block.units = np.tile(plain.units, 2)
        block.state_names = 2 * (plain.state_names or [])
        beta = parameter("beta", None, _LINEAR, labels=held.labels, dim=held.dim)
        block.link("a0", (held.states,), beta, held.states)
        preliminary = replace(beta, name=_PRELIMINARY, reported=False)
        block.link("a0", (count + held.states,), preliminary, held.states)
        return block


def _with_unknown_coefficients(layout: Layout) -> Layout:
    regression, *others = layout.model.parts
    assert isinstance(regression, _ExplicitRegression)
    return replace(layout, model=Sum((replace(regression, diffuse=True), *others)))


class _Alternation:
    """The rounds of the procedure.

    Theta is the coefficients, the preliminary ones, then the sds.
    """

    def __init__(self, objective: Objective, count: int, screen: bool) -> None:
        self._objective = objective
        self._count = count
        self._screen = screen
        self.theta = objective.start.copy()
        # What a unit of theta adds to each coefficient's state; `Whitened` counts in those states.
        self.units = (self._system(self.theta + 1).a0 - self._system(self.theta).a0)[:count]

    def _system(self, theta: np.ndarray) -> System:
        return self._objective.layout.system(self._objective.system_values(theta))

    def whitened(self, differenced: bool = False) -> Whitened:
        system = self._system(self.theta)
        if differenced and system.Q.any():
            # Without noise a level's filter only differences, which needs no estimate of the
            # variances.
            system.H[:] = 0.0
        screen = self._screen and not differenced
        return whiten(system, self._objective.layout.y, self._count, screen)

    def move(self, step: np.ndarray) -> None:
        self.theta[: self._count] += step / self.units

    def settle(self, equations: ScaleEquations | None, trim: float) -> bool:
        """Alternate until the coefficients return to an earlier value.

        False unless they stay close to it.
        """
        visited: list[np.ndarray] = []
        for _ in range(30 + 10 * self._count):
            if equations:
                self.theta = equations.solve(self.theta)
            data = self.whitened()
            self.move(data.least_squares(data.near(trim)))
            visited.append(self.theta[: self._count] * self.units)
            distances = np.linalg.norm((visited - visited[-1]) @ data.design.T, axis=1)
            returns = np.flatnonzero(distances[:-1] < _RETURNED)
            if returns.size:
                return bool(distances[returns[-1] :].max() < _SETTLED)
        return bool(distances[-10:].max() < _SETTLED)


def _regression_of(model: Component) -> Regression:
    found = [part for part in model.parts if isinstance(part, Regression)]
    if len(found) != 1:
        raise InputError(
            f"RobustGLST needs one Regression that holds all the regressors, and {model!r} has "
            f"{len(found)}. For a model without regressors use bmem.MScale()."
        )
    if found[0].varying or found[0].beta is not None:
        raise InputError(
            "RobustGLST estimates constant coefficients, with no prior. For varying or given "
            "ones use bmem.Huber()."
        )
    return found[0]


@dataclass(eq=False, repr=False)
class RobustGLST(Estimator):
    """Tan's (1990) robust GLS transformation, for a `Regression` plus other components.

    From a regression median, it alternates `MScale` for the standard deviations with trimmed least
    squares on the whitened data. A last step also drops the most influential points. Dropped points
    have weight 0 in `outliers()` and `outlier_weight`. It has no likelihood, so it works with `fit`
    alone.

    Args:
        trim: The share of points to drop, from 0 to below 0.375. The last step drops two thirds of
            it by their residuals and two thirds by Cook's distance, and the two sets overlap.
        bound: As for `MScale`, with Huber's function.
        reject: As for `MScale`. The regression treats only points beyond 10 sds as missing, and
            with `None` none, which is Tan's own procedure.
        threshold: As for `MScale`.

    References:
        Tan (1990), *Robust estimation for structural time series models*, chapter 5.

    Examples:
        >>> table = bmem.datasets.load("us_change")
        >>> model = bmem.Level() + bmem.Noise() + bmem.Regression(table[["Income"]])
        >>> bmem.fit(table["Consumption"], model, bmem.RobustGLST()).params["beta"].round(1)
        array([0.2])
    """

    trim: float = 0.1
    _: KW_ONLY
    bound: float | None = None
    reject: float | None = 3.0

    def __post_init__(self) -> None:
        super().__post_init__()
        # At the upper end, the last step could drop half the points.
        self.trim = number("trim", self.trim, 0.0, 0.375, "[)")
        self._scale()

    def _scale(self) -> MScale:
        return MScale(bound=self.bound, reject=self.reject)

    def prepare(self, model: Component, data: Observations) -> Component:
        # With the regression first, its coefficients lead both the state and theta.
        regression = _regression_of(super().prepare(model, data))
        others = [part for part in model.parts if part is not regression]
        return Sum((_ExplicitRegression(regression.X), *others))

    def outlier_model(self, model: Component) -> OutlierModel:
        outlier_model = super().outlier_model(model)
        settings = list(outlier_model.settings)
        count = _regression_of(model).table.shape[1]
        settings[REGRESSORS] = replace(settings[REGRESSORS], given=np.array(float(count)))
        return replace(outlier_model, settings=tuple(settings))

    def _constants(self, layout: Layout) -> np.ndarray:
        # The first points are screened before the coefficients are known.
        return super()._constants(_with_unknown_coefficients(layout))

    def estimate(self, objective: Objective) -> Optimum:
        layout = objective.layout
        count = layout.blocks[0].size // 2
        check_identified(_with_unknown_coefficients(layout).blocks, layout.data.observed)
        sds = variance_positions(objective, "RobustGLST", ("beta", _PRELIMINARY))
        equations = self._scale()._equations(objective, sds) if sds.size else None
        rounds = _Alternation(objective, count, self.reject is not None)
        rounds.move(rounds.whitened(differenced=True).median())
        problems = [] if rounds.settle(equations, self.trim) else [_UNSETTLED]

        data = rounds.whitened()
        kept = data.finally_kept(self.trim)
        step = data.least_squares(kept)
        rounds.move(step)
        rounds.theta[count : 2 * count] = -step / rounds.units
        covariance = np.zeros((objective.start.size,) * 2)
        units = np.outer(rounds.units, rounds.units)
        covariance[:count, :count] = data.covariance(kept, self.trim) / units
        if equations:
            scale = equations.optimum()
            covariance[np.ix_(sds, sds)] = scale.covariance
            problems += scale.problems
        if data.least_information(kept) < _LEAST_INFORMATION:
            problems.append(_UNINFORMED)
        return Optimum(rounds.theta, covariance, tuple(problems))

    def run(self, system: System, y: np.ndarray) -> FilterRun:
        run = super().run(system, y)
        count = int(system.settings[REGRESSORS])
        preliminary = system.a0.copy()
        preliminary[:count] += system.a0[count : 2 * count]
        data = whiten(system._replace(a0=preliminary), y, count, self.reject is not None)
        dropped = ~data.used & ~np.isnan(y)
        dropped[data.times, 0] = ~data.finally_kept(self.trim)
        assert run.weight is not None
        return run._replace(
            weight=np.where(dropped, 0.0, run.weight),
            extra_noise=np.where(dropped, np.inf, run.extra_noise),
        )

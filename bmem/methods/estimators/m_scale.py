"""M-estimation of a model's standard deviations."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from bmem.errors import InputError
from bmem.kernels.filters.scale_scores import Psi
from bmem.methods.base import Objective, Optimum
from bmem.methods.estimators.base import Estimator, one_of
from bmem.methods.estimators.scale_equations import (
    HUBER_BOUND,
    MEDIAN_BOUND,
    ScaleEquations,
    calibrated,
    variance_positions,
)
from bmem.methods.filters.base import number

_BOUNDS = {"huber": HUBER_BOUND, "median": MEDIAN_BOUND, "redescending": 15.0}


@dataclass(eq=False, repr=False)
class MScale(Estimator):
    """Tan's (1990) M-estimator of standard deviations: the Gaussian scores, bounded and recentred.

    It suits any model of one series whose only free parameters are standard deviations. It has no
    likelihood, so it works with `fit` alone.

    Args:
        psi: How a point's pair of scores is bounded: `"huber"` shortens it to `bound`, `"median"`
            keeps only its direction, and `"redescending"` takes it back to zero at `bound`.
        bound: A larger one is more efficient on clean data, and less robust. By default Tan's 0.5
            for `"huber"`, and 15 for `"redescending"`, where Tan's 5 often leaves no root near the
            truth.
        reject: Treat points as missing that lie this many sds from what the others predict, so that
            they can't spoil the predictions after them. `None` keeps every point, as Tan does.
        threshold: Of the `ApproximateML` filter that gives forecasts and weights. The estimate does
            not use it.

    References:
        Tan (1990), *Robust estimation for structural time series models*, chapter 4.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> fitted = bmem.fit(y, bmem.Level() + bmem.Noise(), bmem.MScale())
        >>> print(fitted.outlier_weight.idxmin())  # the year that counts least
        1916
    """

    psi: str = "huber"
    _: KW_ONLY
    bound: float | None = None
    reject: float | None = 3.0

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("psi", self.psi, tuple(_BOUNDS))
        if self.bound is not None:
            if self.psi == "median":
                raise InputError(
                    "The median has no bound. Drop bound, or use psi='huber' with a small one."
                )
            self.bound = number("bound", self.bound, 0.0, ends="(]")
        if self.reject is not None:
            # Any closer, and so many ordinary points would go that the calibration would no longer
            # hold.
            self.reject = number("reject", self.reject, 2.5)

    def _calibrated(self) -> Psi:
        # Outside this range the estimate no longer changes.
        bound = float(np.clip(self.bound or _BOUNDS[self.psi], MEDIAN_BOUND, 1e12))
        return calibrated(bound, self.psi == "redescending")

    def calibration(self, ratio: float) -> tuple[float, float]:
        """Tan's shifts (c₁, c₂) for a local level's steady state.

        Args:
            ratio: `sigma_level / sigma_noise`.

        Returns:
            The two constants that give the bounded scores a mean of zero on normal data.

        Examples:
            >>> np.round(bmem.MScale().calibration(0.1), 2)
            array([1.23, 0.66])
        """
        q = number("ratio", ratio, 0.0, ends="()") ** 2
        variance = (q + np.sqrt(q * q + 4 * q)) / 2
        spreads, first, second = self._calibrated().shifts
        spread = 1 / np.sqrt(variance * (variance + 2))
        return float(np.interp(spread, spreads, first)), float(np.interp(spread, spreads, second))

    def _equations(self, objective: Objective, positions: np.ndarray) -> ScaleEquations:
        return ScaleEquations(objective, positions, self._calibrated(), self.reject)

    def estimate(self, objective: Objective) -> Optimum:
        equations = self._equations(objective, variance_positions(objective, "MScale"))
        equations.solve(objective.start)
        return equations.optimum()

"""Tan's (1990) estimating equations for a model's variances, and their calibration."""

from functools import lru_cache

import numpy as np
from scipy import optimize, special

from bmem.errors import InputError
from bmem.kernels.filters.scale_scores import Psi, expected_pair, variance_scores
from bmem.kernels.system import System
from bmem.methods.base import Objective, Optimum
from bmem.methods.estimators.roots import Box, Root, around, find_root, sandwich
from bmem.methods.estimators.screening import standardised_errors, without_gross_errors
from bmem.system.layout import Layout

# Tan's (1990) choice.
HUBER_BOUND = 0.5
# The median is the limit of small bounds. Its own equations jump, and often have no exact root.
MEDIAN_BOUND = 0.02
_SPREADS = np.r_[0.0, np.geomspace(0.02, 300.0, 50)]
_SD_PRIORS = (("sd",), ("coefficient_sd",))
_MEDIAN_SIZE = float(special.ndtri(0.75))
# An sd this many natural logarithms below the prediction errors' counts as zero.
_RANGE = 9.0
_MOST_SCREENINGS = 4
# Until the sds are estimated, points are judged against ones that are this much larger, in
# logarithms.
_LENIENCE = 0.7
# The sds have collapsed if the median error is this many times the size that they imply.
_COLLAPSE_RATIO = 1.5
_COLLAPSED = (
    "The redescending equations settled on sds that reject much of the series. Use psi='huber'."
)


def _normal_rule(nodes: np.ndarray) -> np.ndarray:
    weights = np.gradient(nodes) * np.exp(-(nodes**2) / 2)
    return np.array([nodes, weights / weights.sum()])


@lru_cache(maxsize=32)
def calibrated(bound: float, redescending: bool) -> Psi:
    """The function with the shifts, found by quadrature, that make it Fisher consistent."""
    # A wide spread makes the integrand steep near g = 0, so the nodes are densest there.
    u_rule = _normal_rule(np.arange(0.005, 7.5, 0.01))
    g_rule = _normal_rule(0.05 * np.sinh(np.linspace(-5.6, 5.6, 48)))
    # Start from the median of the pair, or for a wide bound from its mean.
    shift = np.array([2.0, 1.0]) * (1 - _MEDIAN_SIZE**2) if bound < 10 else np.zeros(2)
    shifts = []
    for spread in _SPREADS:
        arguments = (spread, bound, redescending, u_rule, g_rule)
        found = optimize.root(
            expected_pair, shift, arguments, options={"xtol": 1e-7, "factor": 1.0, "eps": 1e-10}
        )
        if np.abs(found.fun).max() > 1e-5:
            raise InputError(
                f"No shift makes the estimator consistent with bound={bound:g}. Use a larger bound."
            )
        shift = found.x
        shifts.append(shift)
    table = np.vstack([_SPREADS, np.transpose(shifts)])
    return Psi(bound, redescending, np.ascontiguousarray(table))


def variance_positions(
    objective: Objective, method: str, others: tuple[str, ...] = ()
) -> np.ndarray:
    """Where the sds lie in theta.

    Refuses a model that has free parameters besides them and `others`.
    """
    layout = objective.layout
    free = [p for p in layout.parameters if not p.fixed]
    foreign = [p.name for p in free if p.prior[:1] not in _SD_PRIORS and p.name not in others]
    if foreign:
        raise InputError(
            f"{method} has equations for standard deviations, but not for {', '.join(foreign)}. "
            "Fix those at numbers, or use bmem.Huber(), or for a stationary ARMA model bmem.GM()."
        )
    if any(p.symbolic for p in free):
        raise InputError(
            f"{method} uses no priors. Leave each parameter at None or fix it, or use bmem.Huber()."
        )
    return np.flatnonzero([p.name not in others for p in free for _ in range(p.free.sum())])


def _noise_partner(layout: Layout) -> int | None:
    """Where the noise's variance and one other are all that is not zero, the other's place."""
    sds = [p for p in layout.parameters if p.prior[:1] in _SD_PRIORS]
    names = [p.name for p in sds for _ in range(p.free.sum())]
    anchored = any(np.nan_to_num(p.given).any() for p in sds)
    if len(names) != 2 or "sigma_noise" not in names or anchored:
        return None
    return 1 - names.index("sigma_noise")


class ScaleEquations:
    """One equation for each sd, in theta[positions]: the sds' logarithms plus constants.

    Each is that variance's Gaussian score with its two parts bounded. Noise and one other variance
    share one pair of bounded functions, as in Tan. In any other model each variance has a pair,
    whose first parts are pooled.
    """

    def __init__(
        self, objective: Objective, positions: np.ndarray, psi: Psi, reject: float | None
    ) -> None:
        self._objective = objective
        self._positions = positions
        self._psi = psi
        self._reject = reject
        self._partner = _noise_partner(objective.layout)
        size = objective.start.size
        self._raises = np.vstack([np.zeros(size), np.eye(size)[positions]])
        self._y = objective.layout.y
        self._rest = objective.start
        self._root: Root | None = None

    def _theta(self, sds: np.ndarray) -> np.ndarray:
        theta = self._rest.copy()
        theta[self._positions] = sds
        return theta

    def terms(self, sds: np.ndarray, psi: Psi | None = None) -> np.ndarray:
        thetas = self._theta(sds) + self._raises
        system_values = np.array([self._objective.system_values(theta) for theta in thetas])
        size, direction, slope = variance_scores(
            self._objective.layout.packed, system_values, self._y, psi or self._psi
        )
        if self._partner is None:
            shares = slope * (size.mean(axis=0) + direction)
        else:
            # A common factor on both variances leaves the predictions alone, so their derivatives
            # are opposite.
            shares = slope * size[self._partner]
            turn = slope[self._partner] * direction[self._partner]
            shares[self._partner] += turn
            shares[1 - self._partner] -= turn
        return shares / (slope.sum(axis=1, keepdims=True) + 1e-300)

    def _system(self, sds: np.ndarray) -> System:
        return self._objective.layout.system(self._objective.system_values(self._theta(sds)))

    def _excess(self, sds: np.ndarray) -> float:
        """The logarithm of the median prediction error's size, over that which these sds imply."""
        scores = standardised_errors(self._system(sds), self._y)
        size = np.median(np.abs(scores[~np.isnan(scores)])) / _MEDIAN_SIZE
        return float(np.log(size)) if size > 0 else 0.0

    def _screen(self, sds: np.ndarray) -> bool:
        """Turn the points that are gross errors under these sds into gaps.

        Returns whether that changed any.
        """
        if self._reject is None:
            return False
        before = np.isnan(self._y)
        self._y = without_gross_errors(self._system(sds), self._objective.layout.y, self._reject)
        return bool((np.isnan(self._y) != before).any())

    def _solve(self, psi: Psi, start: np.ndarray, box: Box) -> Root:
        centre = (box.low + box.high) / 2
        return find_root(lambda sds: self.terms(sds, psi), [start, *around(centre)], box)

    def solve(self, theta: np.ndarray) -> np.ndarray:
        """Theta with the sds at a root.

        The search begins at the last root, or else at a rescaled theta.
        """
        self._rest = theta
        sds = theta[self._positions]
        # Huber's equations seldom have rival roots, so they find the gross errors and start the
        # other functions.
        ordinary = not self._psi.redescending and self._psi.bound >= HUBER_BOUND
        pilot = self._psi if ordinary else calibrated(HUBER_BOUND, False)
        if self._root is None:
            # Gross errors inflate their neighbours' prediction errors too, so the first scale may
            # be far too large.
            for _ in range(_MOST_SCREENINGS):
                sds = sds + self._excess(sds)
                if not self._screen(sds + _LENIENCE):
                    break
            self._box = Box(sds - _RANGE, sds + _RANGE)
        root = self._solve(pilot, sds, self._box)
        for _ in range(_MOST_SCREENINGS):
            if not (root.solved and self._screen(root.theta)):
                break
            root = self._solve(pilot, root.theta, self._box)
        self._root = root if ordinary else self._solve(self._psi, root.theta, self._box)
        return self._theta(self._root.theta)

    def optimum(self) -> Optimum:
        """The last root, with the covariance of its sds alone."""
        assert self._root is not None
        optimum = sandwich(self.terms, self._root)
        if optimum.problems or not self._psi.redescending:
            return optimum
        if self._excess(optimum.theta) > np.log(_COLLAPSE_RATIO):
            return optimum._replace(problems=(_COLLAPSED,))
        return optimum

"""The filters that keep the Kalman recursion and change its update (Tan 1990, section 2.6)."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import optimize, special

from bmem.errors import InputError
from bmem.kernels.filters import common, rules
from bmem.kernels.filters.gaussian import (
    gaussian_filter,
    gaussian_gradient,
    gaussian_objective,
    gaussian_workspace,
)
from bmem.kernels.filters.settings import (
    ANGLE,
    FACTOR,
    INFORMATION,
    LOG_MASS,
    RATE,
    RULE,
    THRESHOLD,
)
from bmem.kernels.system import System
from bmem.methods.base import FilterRun
from bmem.methods.filters.base import START_CUTOFF, RobustFilter, Settings, number

_ROOT_2PI = np.sqrt(2 * np.pi)


def normal_mass(bound: float) -> float:
    """P(|u| <= bound) for a standard normal."""
    return float(special.erf(bound / np.sqrt(2)))


def huber_mass(bound: float) -> float:
    """The integral of exp(-rho), over that of the normal kernel."""
    return normal_mass(bound) + 2 * np.exp(-(bound**2) / 2) / (bound * _ROOT_2PI)


class RuleFilter(RobustFilter):
    """A filter with one Gaussian term; see `kernels.filters.rules`."""

    _smooth: ClassVar[bool] = True

    def kernels(self) -> tuple[Any, Any]:
        return gaussian_objective, gaussian_gradient if self._smooth else None

    def _recursion(self) -> tuple[Any, Any]:
        return gaussian_workspace, gaussian_filter


class ThresholdFilter(RuleFilter):
    threshold: float

    def __post_init__(self) -> None:
        self.threshold = number("threshold", self.threshold, 0.0, ends="(]")

    def _start_cutoff(self) -> float:
        return max(self.threshold, START_CUTOFF)

    def _reach(self, system: System) -> float:
        """Far enough for tails that fall as exp(-threshold |u|)."""
        return 25 + 25 / self.threshold


@dataclass(eq=False, repr=False)
class MissingValue(ThresholdFilter):
    """Hard rejection: a point far from its prediction is treated as missing (Martin et al. 1983).

    The predictive density is normal up to the threshold, and falls as the inverse square beyond it,
    so a rejected point still has a cost. After a level shift the filter rejects points until its
    variance has grown.

    Args:
        threshold: In prediction sds. With `inf` this is the Kalman filter.

    References:
        Tan (1990), *Robust estimation for structural time series models*, section 2.6.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> fitted = bmem.fit(y, bmem.Level() + bmem.Noise(), bmem.MissingValue(threshold=2.5))
        >>> print(fitted.outlier_weight.idxmin())  # the year that counts least
        1913
    """

    threshold: float = 3.0
    _smooth = False

    def _own_settings(self) -> Settings:
        bound = self.threshold
        tails = 2 * bound * np.exp(-(bound**2) / 2) / _ROOT_2PI if bound < 40 else 0.0
        return {
            RULE: rules.REJECTION,
            THRESHOLD: bound,
            LOG_MASS: np.log(normal_mass(bound) + tails),
        }

    def _reach(self, system: System) -> float:
        return 3000.0


@dataclass(eq=False, repr=False)
class Minimax(ThresholdFilter):
    """The minimax filter of Masreliez and Martin (1977), under its least favourable density.

    Args:
        threshold: The prediction error, in sds, beyond which a point has no more influence.
        psi: `"huber"` is linear up to the threshold, and with `inf` gives the Kalman filter.
            `"p-value"` is a tangent, for the densities with a normal's mass beyond the threshold;
            it has no such limit.

    References:
        Tan (1990), *Robust estimation for structural time series models*, section 2.6.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> fitted = bmem.fit(y, bmem.Level() + bmem.Noise(), bmem.Minimax())
        >>> print(fitted.outlier_weight.idxmin())  # the year that counts least
        1913
    """

    threshold: float = 2.0
    _: KW_ONLY
    psi: str = "huber"
    gradient_jumps = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.psi not in ("huber", "p-value"):
            raise InputError(f"psi must be 'huber' or 'p-value', not {self.psi!r}.")
        if self.psi == "p-value":
            number("With psi='p-value', threshold", self.threshold, 0.1, 6.0)

    def _angle(self) -> tuple[float, float]:
        """The density is cos²(angle u / threshold) in the middle.

        Returns the angle and that kernel's integral.
        """

        def masses(angle: float) -> np.ndarray:
            middle = 1 + np.sin(2 * angle) / (2 * angle)
            tails = np.cos(angle) ** 2 / (angle * np.tan(angle))
            return self.threshold * np.array([middle, middle + tails])

        inside = normal_mass(self.threshold)
        angle = optimize.brentq(lambda angle: np.divide(*masses(angle)) - inside, 1e-3, np.pi / 2)
        return angle, masses(angle)[1]

    def _own_settings(self) -> Settings:
        bound = self.threshold
        if self.psi == "huber":
            return {
                RULE: rules.HUBER_PSI,
                THRESHOLD: bound,
                LOG_MASS: np.log(huber_mass(bound)),
                INFORMATION: normal_mass(bound) / huber_mass(bound),
            }
        angle, mass = self._angle()
        return {
            RULE: rules.P_VALUE_PSI,
            THRESHOLD: bound,
            LOG_MASS: np.log(mass / _ROOT_2PI),
            INFORMATION: 4 * angle**2 / (bound * mass),
            ANGLE: angle,
        }

    def _run_screened(self, system: System, y: np.ndarray) -> FilterRun:
        slope_at_zero = 1.0
        if self.psi == "p-value":
            slope_at_zero = 2 * (system.settings[ANGLE] / self.threshold) ** 2
        return self._weighted(self._trace(system, y), min(slope_at_zero, 1.0))


@dataclass(eq=False, repr=False, kw_only=True)
class _ContaminatedNoise(RuleFilter):
    rate: float = 0.05
    factor: float = 100.0
    _rule: ClassVar[int] = rules.MIXTURE

    def __post_init__(self) -> None:
        self.rate = number("rate", self.rate, 0.0, 0.5)
        self.factor = number("factor", self.factor, 1.0, ends="[)")

    @property
    def _gaussian(self) -> bool:
        return self.rate == 0 or self.factor == 1

    def _own_settings(self) -> Settings:
        if self._gaussian:
            # The two normals coincide, which keeps a far point's density from underflowing.
            return {RULE: self._rule, RATE: 0.5, FACTOR: 1.0}
        return {RULE: self._rule, RATE: self.rate, FACTOR: self.factor}

    def _start_cutoff(self) -> float:
        return np.inf if self._gaussian else START_CUTOFF

    def _reach(self, system: System) -> float:
        return 8 * np.sqrt(self.factor)

    def _run_screened(self, system: System, y: np.ndarray) -> FilterRun:
        trace = self._trace(system, y)
        run = self._weighted(trace)
        if self._rule != rules.MIXTURE:
            return run
        probability = trace[..., common.PROBABILITY]
        if self._gaussian:
            probability = 0.0 * probability  # NaN stays in the gaps
        return run._replace(
            extra_noise=run.extra_noise * (probability >= 0.5),
            probability={"additive": probability},
        )


class Masreliez(_ContaminatedNoise):
    """Masreliez's (1975) filter: the gain function is the score of the predictive density.

    The noise is a contaminated normal, under which the filter coincides with `GuttmanPena`.

    Args:
        rate: The probability of an additive outlier. With 0 this is the Kalman filter.
        factor: An outlier's variance over that of the noise.

    References:
        Tan (1990), *Robust estimation for structural time series models*, section 2.6.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> fitted = bmem.fit(y, bmem.Level() + bmem.Noise(), bmem.Masreliez())
        >>> print(fitted.outlier_weight.idxmin())  # the year that counts least
        1913
    """


class GuttmanPena(_ContaminatedNoise):
    """Guttman and Peña's (1985) filter: update with and without an outlier, then match moments.

    Args:
        rate: The probability of an additive outlier. With 0 this is the Kalman filter.
        factor: An outlier's variance over that of the noise.

    References:
        Tan (1990), *Robust estimation for structural time series models*, section 2.6.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> fitted = bmem.fit(y, bmem.Level() + bmem.Noise(), bmem.GuttmanPena())
        >>> print(fitted.outlier_weight.idxmin())  # the year that counts least
        1913
    """


class West(_ContaminatedNoise):
    """West's (1981) filter: the update uses the score and curvature of the noise's own density.

    That presumes a state known much better than the noise. A negative curvature is cut to zero, and
    no step carries the signal past the observation.

    Args:
        rate: The probability of an additive outlier. With 0 this is the Kalman filter.
        factor: An outlier's variance over that of the noise.

    References:
        Tan (1990), *Robust estimation for structural time series models*, section 2.6.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> fitted = bmem.fit(y, bmem.Level() + bmem.Noise(), bmem.West())
        >>> print(fitted.outlier_weight.idxmin())  # the year that counts least
        1913
    """

    _rule = rules.WEST
    gradient_jumps = True


@dataclass(eq=False, repr=False, kw_only=True)
class ErshovLiptser(_ContaminatedNoise):
    """Ershov and Liptser's (1978) filter: a test decides which of two noise variances a point gets.

    Args:
        rate: The probability of an additive outlier, in the likelihood. With 0 this is the Kalman
            filter.
        factor: An outlier's variance over that of the noise.
        alpha: The probability that the test takes an ordinary point for an outlier.

    References:
        Tan (1990), *Robust estimation for structural time series models*, section 2.6.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> fitted = bmem.fit(y, bmem.Level() + bmem.Noise(), bmem.ErshovLiptser())
        >>> print(fitted.outlier_weight.idxmin())  # the year that counts least
        1913
    """

    alpha: float = 0.005
    _rule = rules.SWITCH
    _smooth = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.alpha = number("alpha", self.alpha, 0.0, 1.0, "()")

    def _own_settings(self) -> Settings:
        return super()._own_settings() | {THRESHOLD: -special.ndtri(self.alpha / 2)}

"""The score-driven Student-t filter."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bmem.aliases import Prior
from bmem.components.arima import ARIMA
from bmem.components.base import Component
from bmem.components.parameter import parameter, whole_number
from bmem.components.regression import Regression
from bmem.components.structural import Level, Noise, Trend
from bmem.data import Observations
from bmem.errors import InputError
from bmem.kernels.score_driven.filtering import (
    NU,
    add_locations,
    predicted_states,
    score_gradient,
    score_likelihood,
    score_simulate,
)
from bmem.kernels.system import System
from bmem.methods.base import Filter, FilterRun
from bmem.methods.score_driven import asymptotics, deletion
from bmem.methods.score_driven.counterpart import Counterpart, error_source
from bmem.system.layout import Layout
from bmem.system.outlier_model import OutlierModel

# Errors beyond this many sds are split into an outlier and noise; nearer points are clean as they
# stand.
_FAR = 3.0
_NOT_INVERTIBLE = (
    "The fitted filter never forgets its past (b >= 1), so the estimate may be a chance peak and "
    "its standard errors don't hold. Fix a larger nu or a smaller kappa, or use GrossErrors()."
)


@dataclass(eq=False, repr=False)
class ScoreT(Filter):
    """Student-t errors whose score drives the states (Harvey and Luati 2014).

    The model's disturbances give way to one error v, of scale `sigma`. Each state moves by a gain
    times `u = v / (1 + v² / (nu sigma²))`, which falls back to zero for far points. The gains are
    reported as `kappa` (of an ARIMA beside `Noise`), `kappa_level`, `kappa_slope`, `kappa_seasonal`
    and `kappa_cycle`, and the estimated starting states as `start_level` and so on. An ARIMA
    without `Noise` keeps its own impulse response.

    Args:
        nu: The degrees of freedom: None to estimate them, a number, or a PyMC variable.
        kappa: The gains, in the same forms, or a dict of those by component, as in
            `{"level": 0.5}`.
        se: `"hessian"`, or `"analytic"` for the paper's asymptotic standard errors, which cover
            first-order models.

    References:
        Harvey and Luati (2014), *Filtering with heavy tails*, Journal of the American Statistical
        Association.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> list(bmem.fit(y, bmem.Level() + bmem.Noise(), bmem.ScoreT(nu=5)).params)
        ['start_level', 'kappa_level', 'sigma', 'nu']
    """

    nu: Prior = None
    _: KW_ONLY
    kappa: Prior | Mapping[str, Prior] = None
    se: str = "hessian"

    weighs_every_point: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._nu = parameter("nu", self.nu, ("lognormal", 1.8, 1.0))
        if self._nu.fixed and not 1e-3 <= self._nu.given <= 1e15:
            raise InputError(f"nu must be between 0.001 and 1e15, such as 5, not {self.nu!r}.")
        if isinstance(self.kappa, Mapping):
            self.kappa = dict(self.kappa)
        gains = self.kappa.values() if isinstance(self.kappa, dict) else [self.kappa]
        for given in gains:
            parameter("kappa", given, ())
        if self.se not in ("hessian", "analytic"):
            raise InputError(f"se must be 'hessian' or 'analytic', not {self.se!r}.")

    def prepare(self, model: Component, data: Observations) -> Component:
        prepared = Counterpart(model, self._nu, self.kappa)
        if self.se == "analytic" and not _is_first_order(model):
            raise InputError(
                "Analytic standard errors cover ARIMA(1, 0, 0) + Noise(), Level() and "
                f"Trend(drift=True), with regressors, but not {model!r}. Use se='hessian'."
            )
        return prepared

    def outlier_model(self, model: Component) -> OutlierModel:
        return OutlierModel(settings=(self._nu,), robust=True)

    def kernels(self) -> tuple[Any, Any]:
        return score_likelihood, score_gradient

    def simulator(self) -> Any:
        return score_simulate

    def review(
        self, layout: Layout, system_values: np.ndarray, errors: np.ndarray
    ) -> tuple[np.ndarray, tuple[str, ...]]:
        system = layout.system(system_values)
        stable = asymptotics.is_invertible(
            system.T[0], system.Z[0, 0], _gain(system), system.settings[NU], len(layout.y)
        )
        if stable:
            if self.se == "analytic":
                errors = _analytic_errors(layout, system, errors)
            return errors, ()
        if self.se == "analytic":
            errors = np.full(errors.shape, np.nan)
        return errors, (_NOT_INVERTIBLE,)

    @staticmethod
    def asymptotic_se(
        n: int, *, ar: float, kappa: float, nu: float, sigma: float = 1.0
    ) -> dict[str, float]:
        """The standard errors of `ARIMA(1, 0, 0) + Noise()` on n points, at these parameters.

        Args:
            n: The length of the series.
            ar: The autoregressive coefficient, between -1 and 1.
            kappa: The gain.
            nu: The degrees of freedom.
            sigma: The scale of the errors.

        Returns:
            The asymptotic standard error of each parameter, by name.

        References:
            Harvey and Luati (2014), *Filtering with heavy tails*, Journal of the American
            Statistical Association.

        Examples:
            >>> round(bmem.ScoreT.asymptotic_se(500, ar=0.8, kappa=0.5, nu=6)["ar"], 3)
            0.05
        """
        finite = all(isinstance(x, Real) and np.isfinite(x) for x in (ar, kappa, nu, sigma))
        if not (finite and abs(ar) < 1 and kappa != 0 and nu > 0 and sigma > 0):
            raise InputError(
                "Give numbers with -1 < ar < 1, a kappa other than 0, and a positive nu and sigma."
            )
        b = asymptotics.contraction(ar, kappa, nu)[1]
        if b >= 1:
            raise InputError(
                f"The theory needs b < 1, but these parameters give b = {b:.3g}. "
                "Use a smaller kappa."
            )
        per_point = asymptotics.information(ar, kappa, sigma, nu, np.array([[1.0 - ar]]))
        errors = asymptotics.standard_errors(per_point, np.ones(5, bool), whole_number("n", n, 1))
        return dict(zip(("kappa", "ar", "mean", "sigma", "nu"), errors.tolist(), strict=True))

    def run(self, system: System, y: np.ndarray) -> FilterRun:
        nu = system.settings[NU]
        H = system.H[0, 0, 0]
        error = _filter(system, y)[1]
        z = error / np.sqrt(H)
        weight = 1 / (1 + error**2 / (nu * H))
        variance = np.where(np.isnan(y), np.nan, _clean_variance(system))
        return FilterRun(
            error,
            variance,
            deletion.t_log_density(z, nu) - 0.5 * np.log(H),
            np.where(error**2 >= _FAR**2 * variance, error**2 / nu, 0.0),
            weight=weight,
            residual=weight * z / np.sqrt(asymptotics.score_variance(nu)),
        )

    def deletion_errors(
        self, system: System, y: np.ndarray, w: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The one-step errors: the past determines a location, so the future adds nothing."""
        return self.run(system, y)[:2]

    def leave_one_out(
        self, layout: Layout, system_values: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        system = layout.system(system_values)
        states, errors = _filter(system, layout.y)
        log_density, drawn = deletion.leave_one_out(system, layout.y, states, errors[:, 0], rng)
        return log_density[:, None], drawn[:, None]

    def smooth(
        self, system: System, y: np.ndarray, w: np.ndarray, probes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The predicted states, and the part of a far error that its score leaves out.

        The states are known, except after gaps.
        """
        states, errors = _filter(system, y)
        outlier = system.G[0]
        probes = np.broadcast_to(probes, (len(y), *probes.shape[1:]))
        ignored = w / (w + system.H[0, 0, 0])
        mean = np.einsum("tjm,tm->tj", probes, states + ignored * np.nan_to_num(errors) * outlier)
        variance = ignored * _clean_variance(system) * (probes @ outlier) ** 2
        # Through a gap the filter forecasts, and the scores that it misses add up.
        score_sd = np.sqrt(system.H[0, 0, 0] * asymptotics.score_variance(system.settings[NU]))
        missed = _gain(system) * score_sd
        T = system.T[0]
        gaps = np.isnan(y[:, 0])
        P = np.zeros(system.P0.shape)
        for t in np.flatnonzero(gaps[:-1]):
            carried = T @ P @ T.T if t and gaps[t - 1] else 0.0
            P = np.outer(missed, missed) + carried
            variance[t + 1] += ((probes[t + 1] @ P) * probes[t + 1]).sum(axis=1).clip(0)
        return mean, variance

    def forecast_terms(
        self,
        system: System,
        first: int,
        w: np.ndarray,
        rng: np.random.Generator,
        count: int,
        outliers: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Simulated locations in mirrored pairs; the last error is a normal of random variance."""
        nu = system.settings[NU]
        H = system.H[0, 0, 0]
        pairs = (count + 1) // 2
        errors = _draw_errors(system, rng, (pairs, len(w)))
        errors = np.vstack([errors, -errors])
        paths = errors.copy()
        add_locations(system, first, system.state, paths)
        # One variance from each slice of their distribution makes the first step all but exact.
        gamma = special.gammaincinv(nu / 2, (np.arange(pairs) + rng.random(pairs)) / pairs)
        variances = np.tile(H * nu / 2 / np.maximum(gamma, 1e-30), 2)
        locations = (paths - errors)[..., None]
        return locations, np.broadcast_to(variances[:, None, None], locations.shape)

    def forecast_path(
        self, system: System, first: int, w: np.ndarray, rng: np.random.Generator, outliers: bool
    ) -> np.ndarray:
        path = _draw_errors(system, rng, (1, len(w)))
        add_locations(system, first, system.state, path)
        return path.T


def _gain(system: System) -> np.ndarray:
    return np.diag(system.Q[0])


def _filter(system: System, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The predicted states, (n, m), and the errors, (n, 1)."""
    states = predicted_states(system, y)
    return states, y - system.d - (system.Z[: len(y), 0] * states).sum(axis=1, keepdims=True)


def _clean_variance(system: System) -> float:
    """That of the normal with the errors' quartiles. Their own is infinite unless nu > 2."""
    quartile_ratio = special.stdtrit(system.settings[NU], 0.75) / special.ndtri(0.75)
    return system.H[0, 0, 0] * quartile_ratio**2


def _draw_errors(system: System, rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    # Beyond the limit an error has no score, and would only cost its location its precision.
    return np.sqrt(system.H[0, 0, 0]) * rng.standard_t(system.settings[NU], shape).clip(-1e9, 1e9)


def _is_first_order(model: Component) -> bool:
    dynamic = [part for part in model.parts if not isinstance(part, Noise | Regression)]
    if len(dynamic) != 1:
        return False
    part = dynamic[0]
    if isinstance(part, ARIMA):
        is_ar1 = (part.p, part.d, part.q) == (1, 0, 0) and not part.periods
        return is_ar1 and error_source(model) is not part
    if isinstance(part, Trend):
        return part.drift and not part.smooth and part.sigma_level is None
    return isinstance(part, Level) and part.sigma is None


def _analytic_errors(layout: Layout, system: System, errors: np.ndarray) -> np.ndarray:
    """The paper's standard errors, except for the starting level, which has no limit theory."""
    block = next(b for b in layout.model_blocks if b.name in ("arima", "level"))
    state = layout.states_of(block).start
    n = len(layout.y)
    ar = system.T[0, state, state]
    kappa = _gain(system)[state]
    pushes = {"mean": np.full((n - 1, 1), 1 - ar), "start_slope": np.ones((n - 1, 1))}
    for other in layout.model_blocks:
        if other.name.startswith("regression"):
            X = other["Z"][:, 0]
            pushes[other.name.replace("regression", "beta")] = X[1:] - ar * X[:-1]
    # Where each element lies among the system values, or -1 if it is fixed.
    places = {name: np.full(push.shape[1], -1) for name, push in pushes.items()}
    for p in layout.parameters:
        if not p.fixed:
            own = np.arange(errors.size)[layout.system_values.place(p)]
            places[p.name.replace("_level", "")] = np.where(p.free, own, -1)
    order = ("kappa", "ar", *pushes, "sigma", "nu")
    where = np.concatenate([places.get(name, [-1]) for name in order])
    sigma = layout.units.scale * np.sqrt(system.H[0, 0, 0])
    errors = errors.copy()
    all_pushes = np.hstack(list(pushes.values()))
    per_point = asymptotics.information(ar, kappa, sigma, system.settings[NU], all_pushes)
    # What has no standard error from the Hessian lies on a boundary, where the theory fails too.
    estimated = (where >= 0) & ~np.isnan(errors[where])
    found = asymptotics.standard_errors(per_point, estimated, int(layout.data.observed.sum()))
    errors[where[estimated]] = found[estimated]
    return errors

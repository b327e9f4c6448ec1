"""The one judge: a model's log evidence under the default method, on the recorded scale.

The parameters' mode and the likeliest shocks are found in turn. Laplace's approximation integrates
over the first, and `shocks` sums over the second. Nothing is left to chance: where values are
latent, they are filled in from a fixed seed for that search, and integrated out for the score.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from bmem.components.base import Component
from bmem.components.parameter import same
from bmem.data import Observations
from bmem.inference.evidence import laplace
from bmem.inference.evidence.shocks import Found, likeliest_shocks
from bmem.kernels.banded.inverse import banded_likelihood
from bmem.kernels.kalman.fixed_effects import update_effects
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.kalman.smoother import deletion_errors, prediction_errors
from bmem.kernels.marginal import marginal_likelihoods
from bmem.kernels.selection import is_banded, sweep_address, whiten_address
from bmem.kernels.shocks.interval_filter import interval_errors
from bmem.kernels.shocks.resweep import sweep_often
from bmem.kernels.shocks.sweep import new_shocks
from bmem.kernels.system import likelihood_address
from bmem.mcmc.starts import dated_times, first_shocks, first_values
from bmem.methods.gross_errors.default import default_method
from bmem.methods.problem import define_problem
from bmem.system.fixed_effects import split
from bmem.system.layout import Layout

# A search starts with shocks at the points that lie so many steps out. The second start has more,
# since many of a like size would otherwise pass for noise.
_FAR = (3.5, 2.0)
# The most turns between the mode and the shocks, and how often each draws the latent values.
_ROUNDS = 4
_SWEEPS = 16
# Laplace's second differences multiply the band's rounding errors by hundreds, so at the mode it
# must be nearer to the Kalman filter than a chain needs.
_BAND_TOLERANCE = 1e-4


class Verdict(NamedTuple):
    log_evidence: float
    # From these the search of a similar model starts.
    mode: dict[str, np.ndarray]
    log_sd: float  # of a typical error, in steps; an sd that `mode` lacks starts there
    shocks: dict[str, np.ndarray]
    dated: np.ndarray  # (n,) the times at which its calendar acts
    # (n,) errors over the sds that they would have without shocks; NaN where they say nothing.
    # Each costs a filter of all states, so only the best model's are computed.
    ahead: Callable[[], np.ndarray]  # given the earlier points
    deleted: Callable[[], np.ndarray]  # given all others


class _Fit:
    """A layout without its fixed effects, and the shocks and latent values found so far."""

    def __init__(self, layout: Layout, like: Verdict | None, far: float) -> None:
        self.layout = layout
        self.split = split(layout)
        self.free = [p for block in layout.model_blocks for p in block.parameters if not p.fixed]
        self.bounds = np.cumsum([p.size for p in self.free])[:-1]
        self.y = first_values(layout)
        self.w = first_shocks(layout, np.zeros(0), far)
        self.mode = np.zeros(sum(p.size for p in self.free))
        self.dated = dated_times(layout)
        if like:
            self._start_from(like)
        self.move_to(self.mode)
        self.banded = is_banded(self.system, self.y, self.w)

    def _start_from(self, like: Verdict) -> None:
        for k, kind in enumerate(self.layout.shock_names):
            self.w[:, k] = like.shocks.get(kind, 0.0)
        # Spikes that stood in for a new holiday would leave it nothing to explain.
        self.w[self.dated & ~like.dated, 0] = 0.0
        for parameter, start in zip(self.free, np.split(self.mode, self.bounds), strict=True):
            if parameter.prior[0] not in ("stable", "beta"):
                start[:] = like.log_sd
            known = like.mode.get(parameter.name, start)[: start.size]
            start[: known.size] = known

    def values(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The system values and the log prior for each row.

        Rates stay at zero: `shocks` has their prior.
        """
        index = self.layout.system_values
        found = np.zeros((len(points), index.size))
        log_prior = np.zeros(len(points))
        named = {}
        for parameter, x in zip(self.free, np.split(points, self.bounds, axis=1), strict=True):
            named[parameter.name], own = laplace.constrained(parameter, x, self.layout.scales)
            log_prior += own
        for term in index.terms:
            if term.function is same and term.parameters[0].name in named:
                found[:, index.place(term)] = named[term.parameters[0].name].reshape(
                    len(points), -1
                )
            elif any(p.name in named for p in term.parameters):
                columns = [named.get(p.name, [p.given] * len(points)) for p in term.parameters]
                rows = [term.function(np, *row) for row in zip(*columns, strict=True)]
                found[:, index.place(term)] = np.reshape(rows, (len(points), -1))
        return found, log_prior

    def log_posterior(self, points: np.ndarray) -> np.ndarray:
        values, log_prior = self.values(points)
        likelihood = likelihood_address(banded_likelihood if self.banded else log_likelihood)
        whitening = whiten_address(self.banded) if self.split.taken.size else 0
        packed = self.split.packed
        # Points that differ only in the effects' priors come together, and share their work.
        order = np.lexsort(values[:, packed.sources].T)
        likelihoods = marginal_likelihoods(
            likelihood, whitening, packed, values[order], self.y, self.w, self.split.effects
        )
        return log_prior + likelihoods[np.argsort(order)]

    def move_to(self, mode: np.ndarray) -> None:
        self.mode = mode
        (self.at_mode,), (self.log_prior,) = self.values(mode[None])
        self.system = self.layout.system(self.at_mode, packed=self.split.packed)

    def less_effects(self) -> np.ndarray:
        """The series less its likeliest fixed effects. Latent values are drawn anew on the way."""
        system = self.system
        y = self.y.copy()
        bounds = self.layout.latent.bounds.copy()
        if self.split.taken.size:
            effects = self.split.effects._replace(beta=np.zeros(self.split.taken.size))
            whitening = whiten_address(self.banded)
            update_effects(whitening, system, y, self.w, bounds, effects, self.at_mode, 0.0)
        if bounds.size:
            self.y -= y
            held = new_shocks(np.zeros(self.w.shape, bool), self.w, bounds)
            sweep_often(sweep_address(self.banded), system, y, held, _SWEEPS, 0)
            self.y += y
        return y


def _log_densities(
    layout: Layout, y: np.ndarray, error: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """Of each record given the earlier values.

    A count, or a value on a bound, has a probability.
    """
    found = layout.log_slopes[:, 0] - (np.log(2 * np.pi * variance) + error**2 / variance) / 2
    cells = layout.latent.cells
    limits = (layout.latent.bounds[cells].T - (y - error)[cells]) / np.sqrt(variance[cells])
    # Turned so that the interval lies in the lower tail, where the logarithm is accurate.
    lower, upper = special.log_ndtr(np.where(limits.sum(axis=0) > 0, -limits[::-1], limits))
    found[cells] = upper + np.log(-np.expm1(np.minimum(lower - upper, -1e-300)))
    # Rivals of a ceiling give its values a density: a probability over the records' resolution.
    recorded = layout.recorded.values[:, 0]
    capped = layout.transform.sides(recorded) > 0
    if capped.any():
        distinct = np.unique(recorded[~np.isnan(recorded)])
        found[capped] -= np.log(np.diff(distinct).min(initial=1.0))
    return found


def _search(fit: _Fit) -> tuple[float, Found, np.ndarray]:
    """Move to the mode. Returns the log volume there, the shocks, and y less its fixed effects."""
    for _ in range(_ROUNDS):
        held_w = fit.w
        mode, log_volume = laplace.integrate(fit.log_posterior, fit.mode)
        fit.move_to(mode)
        rest = fit.less_effects()
        found = likeliest_shocks(fit.layout, fit.system, rest, sweep_address(fit.banded))
        fit.w = found.w
        if np.array_equal(found.w > 0, held_w > 0) and not fit.layout.latent:
            break
    if fit.banded:
        # The band was accurate where the search began. It must also be so under the shocks that
        # the volume was taken with, and under those found since.
        fit.banded = (
            log_volume > -np.inf
            and is_banded(fit.system, fit.y, held_w, _BAND_TOLERANCE)
            and is_banded(fit.system, fit.y, found.w)
        )
        if not fit.banded:
            return _search(fit)
    return log_volume, found, rest


def _verdict(fit: _Fit, unscored: int) -> Verdict:
    layout = fit.layout
    log_volume, found, rest = _search(fit)
    system = layout.system(fit.at_mode)
    error, variance = (part[:, 0] for part in prediction_errors(system, fit.y, fit.w))
    error[:unscored] = np.nan
    scored = ~np.isnan(error)
    predicted = error, variance
    if layout.latent.bounds.size:
        # Predictions from the values that were filled in would vary with them by dozens of nats.
        bounds = np.where(scored[:, None], layout.latent.bounds, np.nan)
        predicted = tuple(interval_errors(system, fit.y, fit.w, bounds))
    total = _log_densities(layout, fit.y[:, 0], *predicted)[scored].sum()
    total += fit.log_prior + log_volume + found.log_weight

    def ahead() -> np.ndarray:
        _, clean_variance = prediction_errors(system, fit.y, np.zeros(fit.w.shape))
        return error / np.sqrt(clean_variance[:, 0])

    def deleted() -> np.ndarray:
        # The band's cavities won't do: under a shock of a hundred sds they lose all their digits.
        sizes, variances = deletion_errors(fit.system, rest, fit.w)
        return np.where(layout.allowed[:, 0], sizes[:, 0] / np.sqrt(variances[:, 0]), np.nan)

    return Verdict(
        log_evidence=float(total) if np.isfinite(total) else -np.inf,
        mode=dict(zip((p.name for p in fit.free), np.split(fit.mode, fit.bounds), strict=True)),
        log_sd=float(np.log(np.median(variance[scored]))) / 2 if scored.any() else 0.0,
        shocks=dict(zip(layout.shock_names, fit.w.T, strict=True)),
        dated=fit.dated,
        ahead=ahead,
        deleted=deleted,
    )


def judge(
    data: Observations, model: Component, unscored: int, like: Verdict | None = None
) -> Verdict:
    """The first `unscored` times only teach the model, so that diffuse starts cost nothing."""
    method = default_method(model).without_episodes()
    layout = define_problem(data, model, method, collapse=True).layout
    starts = _FAR[:1] if like else _FAR
    verdicts = [_verdict(_Fit(layout, like, far), unscored) for far in starts]
    return max(verdicts, key=lambda verdict: verdict.log_evidence)

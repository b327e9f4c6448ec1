"""The one judge: a model's log evidence under the default method, on the recorded scale.

The parameters' mode and the likeliest shocks are found in turn. Laplace's approximation integrates
over the first, and `shocks` sums over the second. Nothing is left to chance: where values are
latent, they are filled in from a fixed seed for that search, and integrated out for the score.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bmem.components.base import Component
from bmem.data import Observations
from bmem.inference.evidence import laplace
from bmem.inference.evidence.shocks import likeliest_shocks
from bmem.kernels.banded.inverse import banded_likelihood
from bmem.kernels.kalman.fixed_effects import update_effects
from bmem.kernels.kalman.likelihood import log_likelihood
from bmem.kernels.kalman.smoother import prediction_errors
from bmem.kernels.marginal import marginal_likelihoods
from bmem.kernels.selection import is_banded, sweep_address, whiten_address
from bmem.kernels.shocks.interval_filter import interval_errors
from bmem.kernels.shocks.resweep import sweep_often
from bmem.kernels.shocks.sweep import new_shocks
from bmem.kernels.system import System, likelihood_address
from bmem.mcmc.starts import first_shocks, first_values
from bmem.methods.gross_errors.default import default_method
from bmem.methods.problem import define_problem
from bmem.system.fixed_effects import split
from bmem.system.layout import Layout

# Where searches start, when they give up, and how often a round draws latent values. None is a
# belief. The second start has more shocks, since many of a like size would otherwise pass for
# noise.
_FAR = (3.5, 2.0)
_ROUNDS = 4
_SWEEPS = 16


class Verdict(NamedTuple):
    log_evidence: float
    # From these the search of a similar model starts.
    mode: dict[str, np.ndarray]
    shocks: dict[str, np.ndarray]
    dated: np.ndarray  # (n,) the times at which its calendar acts
    # (n,) errors over the sds that they would have without shocks; NaN where they say nothing.
    ahead: np.ndarray  # of each point given the earlier ones
    deleted: np.ndarray  # given all others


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
        self.dated = np.zeros(len(self.y), bool)
        for block in layout.model_blocks:
            if block.fixed_effects and block.listed:
                self.dated |= block["Z"].any(axis=(1, 2))
        if like:
            self.w = np.column_stack(
                [like.shocks.get(kind, 0 * self.w[:, 0]) for kind in layout.shock_names]
            )
            # Spikes that stood in for a new holiday would leave it nothing to explain.
            self.w[self.dated & ~like.dated, 0] = 0.0
            starts = (
                np.r_[like.mode.get(p.name, []), np.zeros(p.size)][: p.size] for p in self.free
            )
            self.mode = np.concatenate(list(starts))
        self.banded = is_banded(self.system(), self.y, self.w)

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
        for term in (term for term in index.terms if any(p.name in named for p in term.parameters)):
            columns = [named.get(p.name, [p.given] * len(points)) for p in term.parameters]
            found[:, index.place(term)] = [
                term.function(np, *row).ravel() for row in zip(*columns, strict=True)
            ]
        return found, log_prior

    def log_posterior(self, points: np.ndarray) -> np.ndarray:
        values, log_prior = self.values(points)
        likelihood = likelihood_address(banded_likelihood if self.banded else log_likelihood)
        whitening = whiten_address(self.banded) if self.split.taken.size else 0
        # Points that differ only in the priors of fixed effects come together, and share their
        # work.
        order = np.lexsort(values[:, self.split.packed.sources].T)
        given = self.split.packed, values[order], self.y, self.w, self.split.effects
        return log_prior + marginal_likelihoods(likelihood, whitening, *given)[np.argsort(order)]

    def system(self) -> System:
        return self.layout.system(self.values(self.mode[None])[0][0], packed=self.split.packed)

    def less_effects(self, system: System) -> np.ndarray:
        """The series less its likeliest fixed effects. Latent values are drawn anew on the way."""
        y = self.y.copy()
        bounds = self.layout.latent.bounds.copy()
        if self.split.taken.size:
            effects = self.split.effects._replace(beta=0 * self.split.effects.beta)
            values = self.values(self.mode[None])[0][0]
            update_effects(
                whiten_address(self.banded), system, y, self.w, bounds, effects, values, 0.0
            )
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
    # Rivals of a ceiling give its values a density, which is a probability over the records'
    # resolution.
    recorded = layout.recorded.values[:, 0]
    capped = layout.transform.sides(recorded) > 0
    if capped.any():
        found[capped] -= np.log(np.diff(np.unique(recorded[~np.isnan(recorded)])).min(initial=1.0))
    return found


def _verdict(fit: _Fit, unscored: int) -> Verdict:
    layout = fit.layout
    for _ in range(_ROUNDS):
        fit.mode, log_volume = laplace.integrate(fit.log_posterior, fit.mode)
        system = fit.system()
        found = likeliest_shocks(
            layout, system, fit.less_effects(system), sweep_address(fit.banded)
        )
        settled = np.array_equal(found.w > 0, fit.w > 0) and not layout.latent
        fit.w = found.w
        if settled:
            break
    (values,), (log_prior,) = fit.values(fit.mode[None])
    system = layout.system(values)
    error, variance = (part[:, 0] for part in prediction_errors(system, fit.y, fit.w))
    error[:unscored] = np.nan
    scored = ~np.isnan(error)
    predicted = error, variance
    if layout.latent.bounds.size:
        # Predictions from the values that were filled in would vary with them by dozens of nats.
        bounds = np.where(scored[:, None], layout.latent.bounds, np.nan)
        predicted = tuple(interval_errors(system, fit.y, fit.w, bounds))
    total = _log_densities(layout, fit.y[:, 0], *predicted)[scored].sum()
    total += log_prior + log_volume + found.log_weight
    clean = prediction_errors(system, fit.y, 0 * fit.w)[1][:, 0] if fit.w.any() else variance
    return Verdict(
        float(total) if np.isfinite(total) else -np.inf,
        dict(zip((p.name for p in fit.free), np.split(fit.mode, fit.bounds), strict=True)),
        dict(zip(layout.shock_names, fit.w.T, strict=True)),
        fit.dated,
        error / np.sqrt(clean),
        np.where(layout.allowed[:, 0], found.score[:, 0] / np.sqrt(found.precision[:, 0]), np.nan),
    )


def judge(
    data: Observations, model: Component, unscored: int, like: Verdict | None = None
) -> Verdict:
    """The first `unscored` times only teach the model, so that diffuse starts cost nothing."""
    method = default_method(model).without_episodes()
    layout = define_problem(data, model, method, collapse=True).layout
    verdicts = [_verdict(_Fit(layout, like, far), unscored) for far in (_FAR[:1] if like else _FAR)]
    return max(verdicts, key=lambda verdict: verdict.log_evidence)

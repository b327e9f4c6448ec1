"""The fit to the draws of tuning, on whose ellipses `kernels.mcmc.slice_sampling` moves."""

import numpy as np

from bmem.kernels.mcmc.slice_sampling import LIGHT, Plan

# A wide slice costs the rates little, and brings them back from their long tails.
_RATE_WIDTH = 6.0
# The Box-Cox powers that are tried, per sd of the coordinate.
_BENDS = np.linspace(-0.75, 0.95, 18)
# The more dimensions, the less one ellipse moves each.
_PARAMETERS_PER_ELLIPSE = 3


def _straighten(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pivot, bend and result of the Box-Cox transform that makes each column most normal.

    The logarithm of an sd or a rate that may be zero has a long left tail, which no ellipse fits.
    """
    pivot = draws.mean(axis=0)
    bends = _BENDS[:, None, None] / np.maximum(draws.std(axis=0), 1e-12)
    bent = np.expm1(bends * (draws - pivot)) / bends
    # The Jacobians average to 1 about the mean, so the likeliest transform has the least variance.
    best = bent.var(axis=1).argmin(axis=0)
    columns = np.arange(draws.shape[1])
    return pivot, bends[best, 0, columns], bent[best, :, columns].T


def fitted_plan(plan: Plan, theta: np.ndarray, root_counts: np.ndarray) -> Plan:
    """From draws of the coordinates, (draws, size), and of `root_counts`, (draws, K)."""
    count, size = theta.shape
    pivot, bend, straight = _straighten(theta)

    # A ridge regression on the numbers of shocks.
    deviations = root_counts - root_counts.mean(axis=0)
    products = deviations.T @ deviations + np.eye(root_counts.shape[1])
    count_effects = np.linalg.solve(products, deviations.T @ straight)
    residuals = straight - root_counts @ count_effects
    centre = residuals.mean(axis=0)

    heavy = int(plan.bounds[LIGHT])
    centred = (residuals - centre)[:, plan.order]
    covariance = centred.T @ centred / count
    covariance[:heavy, heavy:] = 0.0
    covariance[heavy:, :heavy] = 0.0
    # Few draws say little of the correlations, so those are shrunk.
    variances = np.maximum(np.diag(covariance), (1e-6 * plan.widths[plan.order]) ** 2)
    shrinkage = size / (size + count)
    covariance = (1 - shrinkage) * covariance + (shrinkage + 1e-9) * np.diag(variances)

    widths = plan.widths.copy()
    widths[plan.order[heavy:]] = _RATE_WIDTH
    return plan._replace(
        pivot=pivot,
        bend=bend,
        centre=centre,
        count_effects=np.ascontiguousarray(count_effects.T),
        root=np.linalg.cholesky(covariance),
        widths=widths,
        ellipses=1 + heavy // _PARAMETERS_PER_ELLIPSE,
    )

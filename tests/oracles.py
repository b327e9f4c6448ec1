"""Slow, obvious computations to test the quick ones against. None of this calls bmem."""

import itertools

import numpy as np
from scipy import linalg, special, stats


def ar1(n, phi=0.75, seed=0, sigma=1.0):
    noise = np.random.default_rng(seed).normal(0, sigma, n)
    noise[0] /= np.sqrt(1 - phi**2)
    return linalg.toeplitz(phi ** np.arange(n), np.zeros(n)) @ noise


def ar1_covariance(n, phi, sigma=1.0):
    return sigma**2 / (1 - phi**2) * linalg.toeplitz(phi ** np.arange(n))


def dense_gaussian(y, T, Z, Q, H, d, a0, P0, diffuse):
    """The log-likelihood, and the smoothed states' means and variances.

    Matrices have a full time axis.
    """
    n, m = len(y), len(a0)
    carry = np.zeros((n, m, n, m))
    for t in range(n):
        carry[t, :, t] = np.eye(m)
        for s in range(t):
            carry[t, :, s] = T[t - 1] @ carry[t - 1, :, s]
    carry = carry.reshape(n * m, n * m)
    state_mean, state_cov = carry[:, :m] @ a0, carry @ linalg.block_diag(P0, *Q[:-1]) @ carry.T
    seen = ~np.isnan(y.ravel())
    design = linalg.block_diag(*Z)[seen]
    cov = design @ state_cov @ design.T + linalg.block_diag(*H)[np.ix_(seen, seen)]
    error = (y - d).ravel()[seen] - design @ state_mean
    start = carry[:, :m][:, diffuse]
    X = design @ start
    information = X.T @ np.linalg.solve(cov, X)
    estimate = np.linalg.solve(information, X.T @ np.linalg.solve(cov, error))
    error = error - X @ estimate
    log_det = np.linalg.slogdet(cov)[1] + np.linalg.slogdet(information)[1]
    loglik = -0.5 * (seen.sum() * np.log(2 * np.pi) + log_det + error @ np.linalg.solve(cov, error))
    gain = np.linalg.solve(cov, design @ state_cov).T
    rest = start - gain @ X
    variance = state_cov - gain @ design @ state_cov + rest @ np.linalg.solve(information, rest.T)
    return (
        loglik,
        (state_mean + start @ estimate + gain @ error).reshape(n, m),
        np.diag(variance).reshape(n, m),
    )


def slab_distribution(slab, scale):
    return {
        "cauchy": stats.cauchy(0, scale),
        "laplace": stats.laplace(0, scale / np.sqrt(2)),
        "normal": stats.norm(0, scale),
    }[slab]


def ar1_with_additive_errors(y, phi, rate, slab, nodes=561):
    """log p(y) and each P(outlier), with the clean value summed over a grid; sigma is 1 and the
    mean 0.
    """
    grid, step = np.linspace(-14, 14, nodes, retstep=True)
    points = [np.r_[grid, np.nan_to_num(value)] for value in y]
    emit = [
        np.r_[np.full(grid.size, step), 0]
        if np.isnan(v)
        else np.r_[rate * slab.pdf(v - grid) * step, 1 - rate]
        for v in y
    ]
    moves = [
        stats.norm.pdf(points[t + 1][None] - phi * points[t][:, None]) for t in range(len(y) - 1)
    ]
    forward, backward = (
        [stats.norm.pdf(points[0], 0, 1 / np.sqrt(1 - phi**2)) * emit[0]],
        [np.ones(grid.size + 1)],
    )
    for t in range(len(y) - 1):
        forward.append(forward[-1] @ moves[t] * emit[t + 1])
        backward.insert(0, moves[-1 - t] @ (emit[-1 - t] * backward[0]))
    total = forward[-1].sum()
    return np.log(total), np.array(
        [1 - f[-1] * b[-1] / total for f, b in zip(forward, backward, strict=True)]
    )


def effect(kind, time, n, phi=0.0, period=2):
    since = np.arange(n) - time
    shapes = {
        "additive": since == 0,
        "shift": 1.0,
        "transient": 0.7 ** np.abs(since),
        "innovation": phi ** np.abs(since),
        "slope": since + 1.0,
        "seasonal": since % period == 0,
    }
    return np.where(since >= 0, shapes[kind], 0.0)


def log_density(y, covariances, free_constant):
    """Of y under each covariance, up to a constant; optionally with a flat prior on an added
    constant.
    """
    contrasts = np.diff(np.eye(len(y)), axis=0) if free_constant else np.eye(len(y))
    y, covariances = contrasts @ y, contrasts @ covariances @ contrasts.T
    return -0.5 * (
        np.linalg.slogdet(covariances)[1] + np.linalg.solve(covariances, y[:, None])[..., 0] @ y
    )


def shock_probabilities(y, covariance, effects, rates, variances, free_constant=False):
    """P(shock) by enumerating every set of shocks.

    `variances` is (draws, shocks), from the slab's mixture.
    """
    sets = np.array(list(itertools.product([0.0, 1.0], repeat=len(effects))))
    outers = np.einsum("ki,kj->kij", effects, effects)
    log_weights = sets @ np.log(rates) + (1 - sets) @ np.log1p(-rates)
    for i, active in enumerate(sets):
        log_weights[i] += special.logsumexp(
            log_density(y, covariance + np.tensordot(variances * active, outers, 1), free_constant)
        )
    return special.softmax(log_weights) @ sets

"""Crevits and Croux, Tables 1, 2, 4 and 5: one-step prediction after a contaminated estimation period."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import bmem
from benchmarks.papers.common import Options, Table, quick_posterior

METHODS = {"MLE": bmem.Kalman(), "Huber": bmem.Huber(), "Trimmed": bmem.Trimmed()}
LATER = 100
INTERCEPT = pm.Normal.dist(0.0, 10.0)
Design = Callable[[np.random.Generator], tuple]


def later_mse(result: object, y: np.ndarray | pd.DataFrame, later: int = LATER) -> float:
    """The mean squared one-step error over the last points, with the parameters held."""
    errors = np.asarray(result.update(y[-later:]).residuals(standardized=False))[-later:]
    # A second series' residual also uses the first one's value at that time, so it is no forecast error.
    return float(np.mean(errors.reshape(later, -1)[:, 0] ** 2))


def study(
    title: str,
    note: str,
    cases: dict[str, tuple[Design, tuple]],
    count: int,
    posteriors: int = 20,
    medians: bool = False,
) -> Table:
    table = Table(title, f"{note} {count} replicates, of which `GrossErrors()` has the first {min(count, posteriors)}.")
    for seed, (case, (design, published)) in enumerate(cases.items()):
        rng = np.random.default_rng(seed)
        samples = [design(rng) for _ in range(count)]
        default = [later_mse(quick_posterior(y[:-LATER], model), y) for y, model in samples[:posteriors]]
        for (name, method), figure in zip(METHODS.items(), published, strict=True):
            errors = [later_mse(bmem.fit(y[:-LATER], model, method), y) for y, model in samples]
            table.add(f"{case}, {name}", figure, errors, default)
            if medians:
                table.add(f"{case}, {name}, median", None, np.median(errors), np.median(default))
    return table


def outlying(rng: np.random.Generator, n: int, rate: float) -> np.ndarray:
    return (rng.random(n) < rate) & (np.arange(n) < n - LATER)


def univariate(options: Options) -> Table:
    transition, state_sd, noise_sd = pm.Normal.dist(1.0, 0.3), pm.HalfNormal.dist(0.1), pm.HalfNormal.dist(1.0)
    model = bmem.StateSpace(transition, 1.0, state_sd**2, noise_sd**2, initial_cov=100.0)

    def design(rate: float, rng: np.random.Generator) -> tuple:
        return np.cumsum(rng.normal(0, 0.1, 200)) + rng.normal(size=200) * np.where(
            outlying(rng, 200, rate), 10, 1
        ), model

    cases = {
        "clean": (partial(design, 0.0), (1.73, 1.73, 1.82)),
        "contaminated": (partial(design, 0.1), (5.08, 2.47, 2.08)),
    }
    note = "The best possible MSE is 1.105. A few estimates of the transition drive the means, so medians follow them."
    return study("Table 1: one series", note, cases, options.replicates(1000), medians=True)


def bivariate(options: Options) -> Table:
    sds, correlation, ratio = pm.HalfNormal.dist(0.5, shape=2), pm.Uniform.dist(-1, 1), pm.Beta.dist(1, 19)
    noise = pt.outer(sds, sds) * (correlation + (1 - correlation) * np.eye(2))
    model = bmem.StateSpace(np.eye(2), np.eye(2), ratio * noise, noise)

    def design(rate: float, rng: np.random.Generator) -> tuple:
        steps, usual = rng.multivariate_normal([0, 0], [[0.25, 0.125], [0.125, 0.25]], (2, 300))
        wide = rng.multivariate_normal([0, 0], [[2500, -2400], [-2400, 2500]], 300)
        return pd.DataFrame(
            np.cumsum(0.1 * steps, axis=0) + np.where(outlying(rng, 300, rate)[:, None], wide, usual)
        ), model

    cases = {
        "clean": (partial(design, 0.0), (0.282, 0.283, 0.283)),
        "contaminated": (partial(design, 0.1), (0.989, 0.342, 0.314)),
    }
    note = (
        "The published MSE can only be that of one series, as the noise of both sums to 0.5. Ours is that of the "
        "first; the design treats both alike."
    )
    return study("Table 2: two series", note, cases, options.replicates(1000), posteriors=5)


def regression_model(x: np.ndarray) -> object:
    """The intercept is a parameter, as in the paper, not a state."""
    constant = bmem.Regression(pd.DataFrame({"c": np.ones(len(x))}), beta=INTERCEPT)
    return bmem.Regression(pd.DataFrame({"x": x}), varying=True) + constant + bmem.Noise()


def regression(options: Options) -> Table:
    def design(scheme: str, rng: np.random.Generator) -> tuple:
        odd, x, noise = outlying(rng, 200, 0.1 * (scheme != "clean")), rng.normal(size=200), rng.normal(size=200)
        x = 2 + x * np.where(odd & (scheme == "bad leverage"), 10, 1)
        noise = noise + 10 * odd if scheme == "asymmetric" else noise * np.where(odd, 10, 1)
        return pd.Series(1 + x * np.cumsum(rng.normal(0, 0.01, 200)) + noise), regression_model(x)

    published = {
        "clean": (1.04, 1.06, 1.05),
        "symmetric": (1.22, 1.05, 1.05),
        "asymmetric": (1.72, 1.06, 1.06),
        "bad leverage": (1.43, 1.07, 1.06),
    }
    cases = {scheme: (partial(design, scheme), figures) for scheme, figures in published.items()}
    return study("Table 4: a time-varying coefficient", "Out-of-sample MSE.", cases, options.replicates(1000))


def consumption(options: Options) -> Table:
    table, data = Table("Table 5: consumption and income"), options.read("us_consumption_income.csv")
    if data is None:
        table.note = "Skipped: us_consumption_income.csv is not in the folder given by --data."
        return table
    growth = 100 * np.log(data).diff().iloc[1:229].reset_index(drop=True)
    y, x = growth["pcec"], growth["dpi"].to_numpy()
    table.note = "Out-of-sample MSE × 10⁵, on today's revised figures. The τ estimator is not part of bmem."
    constant = bmem.fit(y[:100], bmem.Regression(pd.DataFrame({"c": 1.0, "x": x})) + bmem.Noise()).params["beta"]
    table.add("OLS", 5.54, 10 * np.mean((y - constant[0] - constant[1] * x)[100:] ** 2))
    model = regression_model(x)
    default = 10 * later_mse(quick_posterior(y[:100], model), y, 128)
    for (name, method), figure in zip(METHODS.items(), (4.15, 4.11, 4.33), strict=True):
        table.add(name, figure, 10 * later_mse(bmem.fit(y[:100], model, method), y, 128), default)
    return table


def tables(options: Options) -> Iterator[Table]:
    for table in (univariate, bivariate, regression, consumption):
        yield table(options)

"""Crevits and Croux, Tables 1, 2, 4 and 5: one-step prediction after a contaminated estimation
period.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import bmem
from benchmarks.papers.common import Check, Mean, Options, Table, quick_posterior
from benchmarks.papers.replicas import cipra

METHODS = {"MLE": bmem.Kalman(), "Huber": bmem.Huber(), "Trimmed": bmem.Trimmed()}
LATER = 100
TWO_CONTAMINATED = (0.989, 0.342, 0.314)
REGRESSIONS = {
    "clean": (1.04, 1.06, 1.05),
    "symmetric": (1.22, 1.05, 1.05),
    "asymmetric": (1.72, 1.06, 1.06),
    "bad leverage": (1.43, 1.07, 1.06),
}
INTERCEPT = pm.Normal.dist(0.0, 10.0)


class Sample(NamedTuple):
    y: np.ndarray | pd.Series | pd.DataFrame
    model: object
    noise: np.ndarray  # of the first series
    x: np.ndarray | None = None


Design = Callable[[np.random.Generator], Sample]


def later_errors(
    result: bmem.Estimate, y: np.ndarray | pd.DataFrame, later: int = LATER
) -> np.ndarray:
    """The one-step errors at the last points, with the parameters held."""
    errors = np.asarray(result.update(y[-later:]).residuals(standardized=False))[-later:]
    # A second series' residual also uses the first one's value at that time, so it is no forecast
    # error.
    return errors.reshape(later, -1)[:, 0]


def later_mse(result: bmem.Estimate, y: np.ndarray | pd.DataFrame, later: int = LATER) -> float:
    return float(np.mean(later_errors(result, y, later) ** 2))


def next_error(result: bmem.Posterior, y: np.ndarray | pd.DataFrame) -> float:
    """That of the forecast after the result's last point.

    Residuals won't do: they judge outliers with hindsight.
    """
    return np.ravel(np.asarray(y)[len(result.y)])[0] - result.forecast(1).to_numpy()[0, 0]


def draw(design: Design, seed: int, count: int) -> list[Sample]:
    rng = np.random.default_rng(seed)
    return [design(rng) for _ in range(count)]


def fitted_errors(samples: list[Sample], method: object) -> np.ndarray:
    return np.array(
        [later_errors(bmem.fit(y[:-LATER], model, method), y) for y, model, *_ in samples]
    )


def default_error(sample: Sample, step: int, seed: int) -> float:
    result = quick_posterior(sample.y[:-LATER], sample.model, seed=seed)
    return next_error(result.update(sample.y[-LATER : step - LATER]) if step else result, sample.y)


def study(
    title: str,
    note: str,
    cases: dict[str, tuple[Design, tuple]],
    count: int,
    noise_variance: float = 1.0,
    medians: bool = False,
) -> Table:
    # An update at every time is too dear, so each replicate scores the default at a different one.
    steps = np.random.default_rng(0).permutation(LATER)[:count]
    scored = np.arange(steps.size), steps
    table = Table(
        title, f"{note} {count} replicates, of which `GrossErrors()` has the first {steps.size}."
    )
    for seed, (case, (design, published)) in enumerate(cases.items()):
        samples = draw(design, seed, count)
        # The noise is independent of every forecast, so its variance can stand in for its square.
        noise = np.array([sample.noise[-LATER:] for sample in samples])[scored]
        default = (
            np.array([default_error(samples[i], step, i) for i, step in enumerate(steps)]) - noise
        ) ** 2
        for (name, method), figure in zip(METHODS.items(), published, strict=True):
            errors = fitted_errors(samples, method)
            mses = np.mean(errors**2, axis=1)
            excess = (errors[scored] - noise) ** 2 - default
            table.add(f"{case}, {name}", figure, mses, noise_variance + default, excess=excess)
            if medians:
                table.add(f"{case}, {name}, median", None, np.median(mses))
    return table


def outlying(rng: np.random.Generator, n: int, rate: float) -> np.ndarray:
    return (rng.random(n) < rate) & (np.arange(n) < n - LATER)


def univariate(options: Options, title: str, step_variance: float) -> Table:
    transition = pm.Normal.dist(1.0, 0.3)
    state_sd = pm.HalfNormal.dist(0.3)
    noise_sd = pm.HalfNormal.dist(1.0)
    transition.name = "F"
    # The paper's variance of 100 is that of the state one step before the first point.
    model = bmem.StateSpace(
        transition, 1.0, state_sd**2, noise_sd**2, initial_cov=100 * transition**2 + state_sd**2
    )

    def design(rate: float, rng: np.random.Generator) -> Sample:
        state = np.cumsum(rng.normal(0, np.sqrt(step_variance), 200))
        noise = rng.normal(size=200) * np.where(outlying(rng, 200, rate), 10, 1)
        return Sample(state + noise, model, noise)

    cases = {
        "clean": (partial(design, 0.0), (1.73, 1.73, 1.82)),
        "contaminated": (partial(design, 0.1), (5.08, 2.47, 2.08)),
    }
    best = 1 + (step_variance + np.sqrt(step_variance**2 + 4 * step_variance)) / 2
    note = (
        f"The best possible MSE is {best:.3f}. A few estimates of the transition drive the means, "
        "so medians follow."
    )
    return study(title, note, cases, options.replicates(1000), medians=True)


def two_series(model: object, rate: float, rng: np.random.Generator) -> Sample:
    steps, usual = rng.multivariate_normal([0, 0], [[0.25, 0.125], [0.125, 0.25]], (2, 300))
    wide = rng.multivariate_normal([0, 0], [[2500, -2400], [-2400, 2500]], 300)
    noise = np.where(outlying(rng, 300, rate)[:, None], wide, usual)
    return Sample(pd.DataFrame(np.cumsum(0.1 * steps, axis=0) + noise), model, noise[:, 0])


def bivariate(options: Options) -> Table:
    sds = pm.HalfNormal.dist(0.5, shape=2)
    correlation = pm.Uniform.dist(-1, 1)
    ratio = pm.Beta.dist(1, 19)
    noise = pt.outer(sds, sds) * (correlation + (1 - correlation) * np.eye(2))
    model = bmem.StateSpace(np.eye(2), np.eye(2), ratio * noise, noise)
    cases = {
        "clean": (partial(two_series, model, 0.0), (0.282, 0.283, 0.283)),
        "contaminated": (partial(two_series, model, 0.1), TWO_CONTAMINATED),
    }
    note = (
        "The published MSE can only be that of one series, as the noise of both sums to 0.5. "
        "Ours is that of the first; the design treats both alike."
    )
    return study("Table 2: two series", note, cases, options.replicates(1000), 0.25)


def bivariate_replica(options: Options) -> Check:
    samples = [
        np.array(s.y, order="C")
        for s in draw(partial(two_series, None, 0.1), 1, options.replicates(1000))
    ]
    check = Check(
        "Table 2, contaminated, by the paper's own recipe",
        "The same series, fitted without bmem: one simplex search from the true values, and an "
        "initial variance of 100. The paper doesn't say which root of the noise's covariance "
        "standardises the errors.",
        [
            "method",
            "root",
            "published",
            "first series",
            "mean of both",
            "the same, with q held at the truth",
        ],
    )
    for name, figure in zip(METHODS, TWO_CONTAMINATED, strict=True):
        for root in ("",) if name == "MLE" else ("symmetric", "Cholesky"):
            free, held = (
                np.array(
                    [
                        cipra.bivariate_mse(y, LATER, name, root == "Cholesky", hold_q)
                        for y in samples
                    ]
                )
                for hold_q in (False, True)
            )
            check.rows.append(
                (
                    name,
                    root,
                    figure,
                    *map(Mean.of, (free[:, 0], free.mean(axis=1), held.mean(axis=1))),
                )
            )
    return check


def regression_model(x: np.ndarray) -> object:
    """The intercept is a parameter, as in the paper, not a state."""
    constant = bmem.Regression(pd.DataFrame({"c": np.ones(len(x))}), beta=INTERCEPT)
    return bmem.Regression(pd.DataFrame({"x": x}), varying=True) + constant + bmem.Noise()


def varying_slope(scheme: str, rng: np.random.Generator, leverage_variance: float = 100) -> Sample:
    odd = outlying(rng, 200, 0.1 * (scheme != "clean"))
    x = rng.normal(size=200)
    noise = rng.normal(size=200)
    x = 2 + x * np.where(odd & (scheme == "bad leverage"), np.sqrt(leverage_variance), 1)
    noise = noise + 10 * odd if scheme == "asymmetric" else noise * np.where(odd, 10, 1)
    return Sample(
        pd.Series(1 + x * np.cumsum(rng.normal(0, 0.01, 200)) + noise),
        regression_model(x),
        noise,
        x,
    )


def regression(options: Options) -> Table:
    cases = {
        scheme: (partial(varying_slope, scheme), figures) for scheme, figures in REGRESSIONS.items()
    }
    return study(
        "Table 4: a time-varying coefficient", "Out-of-sample MSE.", cases, options.replicates(1000)
    )


def regression_replica(options: Options) -> Check:
    check = Check(
        "Table 4's last rows, by the paper's own recipe",
        "The same series, fitted without bmem: one simplex search from the true values, with an "
        "initial variance 10⁶. The last rows give the outlying covariates a variance of 10, "
        "where the paper states 100.",
        ["case", "published", "by the recipe"],
    )
    for case, scheme, variance in (
        ("asymmetric", "asymmetric", 100),
        ("bad leverage", "bad leverage", 100),
        ("bad leverage with a variance of 10", "bad leverage", 10),
    ):
        design = partial(varying_slope, scheme, leverage_variance=variance)
        published = REGRESSIONS[scheme]
        samples = draw(design, list(REGRESSIONS).index(scheme), options.replicates(1000))
        for name, figure in zip(METHODS, published, strict=True):
            errors = [
                cipra.regression_mse(np.array(sample.y), sample.x, LATER, name)
                for sample in samples
            ]
            check.rows.append((f"{case}, {name}", figure, Mean.of(errors)))
    return check


def consumption(options: Options) -> Table:
    table = Table("Table 5: consumption and income")
    data = options.read("us_consumption_income.csv")
    if data is None:
        table.note = "Skipped: us_consumption_income.csv is not in the folder given by --data."
        return table
    growth = 100 * np.log(data).diff().iloc[1:229].reset_index(drop=True)
    y = growth["pcec"]
    x = growth["dpi"].to_numpy()
    table.note = (
        "Out-of-sample MSE × 10⁵, on today's revised figures. The τ estimator is not part of bmem."
    )
    constant = bmem.fit(
        y[:100], bmem.Regression(pd.DataFrame({"c": 1.0, "x": x})) + bmem.Noise()
    ).params["beta"]
    table.add("OLS", 5.54, 10 * np.mean((y - constant[0] - constant[1] * x)[100:] ** 2))
    model = regression_model(x)
    result = quick_posterior(y[:100], model)
    errors = []
    for t in range(100, 228):
        errors.append(next_error(result, y))
        result = result.update(y[t : t + 1])
    default = 10 * np.mean(np.square(errors))
    for (name, method), figure in zip(METHODS.items(), (4.15, 4.11, 4.33), strict=True):
        table.add(name, figure, 10 * later_mse(bmem.fit(y[:100], model, method), y, 128), default)
    return table


def tables(options: Options) -> Iterator[Table | Check]:
    yield univariate(options, "Table 1: one series, with λ = 0.1 as the paper states", 0.01)
    yield univariate(options, "Table 1 again, with λ² = 0.1", 0.1)
    for table in (bivariate, bivariate_replica, regression, regression_replica, consumption):
        yield table(options)

"""Tan (1990), chapter 5: regression with a local level as its error, by Gaussian and by robust
GLST.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import linalg, signal

import bmem
from benchmarks.papers.common import Check, Mean, Options, Table, quick_posterior
from benchmarks.papers.replicas import tan
from benchmarks.papers.tan_scale import (
    LENGTH,
    MODEL,
    Design,
    Study,
    add_breakdowns,
    add_rows,
    resistant,
    run_study,
    spread_of_studies,
)
from benchmarks.papers.tan_scale import Resistant as R

METHODS = {"robust": bmem.RobustGLST(reject=None), "Gaussian": bmem.Kalman()}
DISCARDED = 30  # points before the first, as in the thesis's section 3.3.4

# fmt: off
# Table: regressors, outliers (a factor on the variance of 5% of the noise, or the point that is
# multiplied by 10), then for each method (bias, MSE) of the coefficients, of ln sigma_noise and of
# ln sigma_level.
PUBLISHED = {
    "5.1": ("AR(1)", None, [(.0734, .3347), (-.1058, .1032), (-.0623, .0875)],
            [(-.0489, .1812), (-.0354, .0280), (-.0177, .0405)]),
    "5.2": ("AR(1)", 100, [(.0790, .3284), (.0250, .0894), (-.0167, .1325)],
            [(-.0649, .5514), (.7349, .6855), R(-.0233, .0591, 1)]),
    "5.3": ("random walk", None, [(-.0443, .3309), (-.0976, .0996), (-.0780, .0926)],
            [(.0299, .1685), (.0264, .0262), (-.0261, .0406)]),
    "5.4": ("random walk", 100, [(-.0533, .3082), (.0324, .0933), (-.0005, .1249)],
            [(.0615, .4088), (.7431, .6966), R(-.0426, .0699, 5)]),
    "5.5": ("drifting walk", None, [(-.0280, .2528), (-.0798, .0571), (-.0647, .1058)],
            [(-.0374, .1697), (-.0284, .0268), (-.0242, .0414)]),
    "5.6": ("drifting walk", 100, [(-.0618, .3285), (.0387, .1095), (-.0287, .1804)],
            [(-.0776, .3844), (.7404, .6916), R(-.0374, .0587, 1)]),
    "5.8": ("trend", None, [(.0098, .0317), (-.0780, .0917), (-.0967, .1014)],
            [(.0024, .0204), (-.0187, .0275), R(.0200, .0383, 1)]),
    "5.9": ("trend", 100, [(.0061, .0332), (.0394, .1069), (.0156, .1918)],
            [(-.0008, .0205), (.7911, .7570), R(-.0626, .0824, 8)]),
    "5.11": ("two uncorrelated", None, [(.0179, .2822), (.0687, .2836), (-.0886, .0934),
              (-.1148, .1001)],
             [(-.0198, .1642), (-.0343, .1927), (-.0203, .0260), (-.0683, .0485)]),
    "5.12": ("two uncorrelated", 50, [(.0005, .2782), (-.0812, .2858), (.0455, .0903),
              (-.0947, .1740)],
             [(-.0466, .3948), (.0759, .4114), (.5504, .4019), (.1025, .0975)]),
    "5.13": ("two correlated", None, [(.0118, .2807), (-.0646, .1914), (-.0731, .0896),
              (-.1415, .1234)],
             [(-.0279, .1652), (-.0338, .1171), (-.0145, .0265), R(.0494, .0383, 1)]),
    "5.14": ("two correlated", 50, [(-.0239, .2519), (-.0387, .1972), (.0582, .0798),
              (-.0845, .1561)],
             [(-.0512, .3983), (-.0579, .1985), (.5586, .4115), R(-.0646, .0570, 5)]),
    "5.15": ("two correlated", "first", [(.0078, .2613), (.0551, .1797), (-.1601, .1570),
              (.0197, .0833)],
             [(-.2016, .9130), (.0097, .1853), R(.2684, .9417, 45), R(.7044, 1.5949, 7)]),
    # The scan has lost the last digits of some figures in this table.
    "5.16": ("two correlated", "last", [(0.0, .2669), (-.05, .1926), (-.054, .0866),
              (-.124, .1129)],
             [(4.519, 28.5553), (-.86, 7.8185), R(11.112, 280.432, 102), R(2.0734, 6.1614, 14)]),
}
# fmt: on
NOTES = {
    "5.1": (
        "The MSE of a coefficient depends on the one draw of the regressors, and Tan's is "
        "unknown: the last row is what theory gives for ours."
    ),
    "5.3": "The scan seems to have lost the minus sign of 0.0264, which Tables 5.1 and 5.5 have.",
    "5.12": "The scan seems to have lost the minus sign of 0.1025.",
    "5.15": (
        "The outlier is ten times the first value, so its size depends on where the level "
        f"starts. Ours has run for {DISCARDED} points, as the thesis says of chapter 3. The "
        "Gaussian rows also depend on the regressors drawn."
    ),
    "5.16": (
        "The Gaussian rows depend on the last values of the regressors, and at a breakdown on "
        "where the optimiser stops. `RobustGLST()` by default treats so gross an error as "
        "missing: see the last rows."
    ),
}
_SPIRITS = (
    "Our M-estimate of the noise's sd is zero, which the fit reports as a boundary; the "
    "published variances are on no scale that fits the data. Our robust standard errors allow "
    "for the trimming, which widens those of least squares on the kept rows by about a quarter."
)


def _regressors(kind: str, seed: int = 5) -> np.ndarray:
    """Drawn once, and the same in every replicate."""
    shocks = np.random.default_rng(seed).normal(0, 0.5, (LENGTH, 2))
    if kind == "two correlated":
        X = np.zeros((LENGTH + 1, 2))
        for t, shock in enumerate(shocks):
            X[t + 1, 0] = 0.5 * X[t, 0] + 0.1 * X[t, 1] + shock[0]
            X[t + 1, 1] = X[t, 1] + 0.1 * X[t + 1, 0] + shock[1]
        return X[1:]
    stationary = signal.lfilter([1], [1, -0.5], shocks[:, 0])
    walk = np.cumsum(shocks[:, 1])
    time = np.arange(1.0, LENGTH + 1)
    columns = {
        "AR(1)": [stationary],
        "random walk": [walk],
        "drifting walk": [walk + 0.1 * time],
        "trend": [time],
    }
    return np.column_stack(columns.get(kind, [stationary, walk]))


def _gls_variances(X: np.ndarray) -> np.ndarray:
    """Of the coefficients, were the sds known."""
    steps = np.diff(X, axis=0)
    covariance = linalg.toeplitz(np.r_[6.0, -2.0, np.zeros(LENGTH - 3)])
    return np.diag(np.linalg.inv(steps.T @ np.linalg.solve(covariance, steps)))


def _errors_of(params: dict) -> np.ndarray:
    return np.r_[
        params["beta"] - 1, np.log([params["sigma_noise"], params["sigma_level"]]) - np.log(2) / 2
    ]


def _series(number: str, X: np.ndarray, count: int, discarded: int = DISCARDED) -> np.ndarray:
    outliers = PUBLISHED[number][1]
    rng = np.random.default_rng([5, list(PUBLISHED).index(number)])
    design = Design("", 2, 2, 0.05, outliers) if isinstance(outliers, int) else Design("", 2, 2)
    series = np.array([X.sum(axis=1) + design.simulate(rng) for _ in range(count)])
    if isinstance(outliers, str):
        # No other table depends on the starting level.
        series += rng.normal(0, np.sqrt(design.level_variance * discarded), (count, 1))
        series[:, 0 if outliers == "first" else -1] *= 10
    return series


def _fits(series: np.ndarray, X: np.ndarray, method: object) -> list[bmem.Estimate]:
    return [bmem.fit(y, MODEL + bmem.Regression(X), method) for y in series]


@cache
def _study(number: str, label: str, count: int) -> Study:
    X = _regressors(PUBLISHED[number][0])
    return run_study(_fits(_series(number, X, count), X, METHODS[label]), _errors_of)


def _simulation(number: str, options: Options) -> Table:
    kind, outliers, *published = PUBLISHED[number]
    X = _regressors(kind)
    series = _series(number, X, options.replicates(200))
    model = MODEL + bmem.Regression(X)
    names = [*("δ₁", "δ₂")[: X.shape[1]], "ln σ_noise", "ln σ_level"]
    default = run_study(
        [quick_posterior(y, model, seed=i) for i, y in enumerate(series)], _errors_of
    )
    data = (
        f"{outliers} point times 10"
        if isinstance(outliers, str)
        else "5% outliers"
        if outliers
        else "clean"
    )
    table = Table(f"Table {number}: {kind}, {data}", NOTES.get(number, ""))
    for label, figures in zip(METHODS, published, strict=True):
        study = _study(number, label, len(series))
        for column, name in enumerate(names):
            add_rows(table, f"{label}, {name}", figures[column], study, column, default)
        add_breakdowns(table, label, figures, study)
    if outliers is None:
        for name, figures, variance in zip(names, published[1], _gls_variances(X), strict=False):
            table.add(
                f"Gaussian, {name}, MSE; ours is the exact variance given our regressors",
                figures[1],
                variance,
            )
    if outliers == "last":
        study = run_study(_fits(series, X, bmem.RobustGLST()), _errors_of)
        for column, name in enumerate(names[:2]):
            add_rows(table, f"`RobustGLST()`, {name}", published[0][column], study, column, default)
    return table


def _noise_check(options: Options) -> Check:
    check = Check(
        "The robust ln σ_noise under outliers",
        "Tables with the same outliers, pooled. From the pool we draw studies of 200, and give "
        "the median and the central 95% of their MSEs. A low estimate is one under 1/e times the "
        "truth.",
        [
            "tables",
            "published MSEs",
            "median",
            "2.5%",
            "97.5%",
            "share of low estimates",
            "MSE without them",
        ],
    )
    for factor in (100, 50):
        numbers = [number for number, row in PUBLISHED.items() if row[1] == factor]
        studies = [_study(number, "robust", options.replicates(200)) for number in numbers]
        errors = np.concatenate([study.errors[~study.warned, -2] for study in studies])
        printed = ", ".join(str(PUBLISHED[number][2][-2][1]) for number in numbers)
        low = errors < -1
        spread = spread_of_studies(errors, 200)[1]
        check.rows.append(
            (", ".join(numbers), printed, *spread, low.mean(), Mean.of(errors[~low] ** 2))
        )
    return check


def _first_point_check(options: Options) -> Check:
    kind, _, _, (first, second, noise, level) = PUBLISHED["5.15"]
    check = Check(
        "Table 5.15's Gaussian rows, for other regressors",
        f"{options.replicates(200)} replicates for each draw of the regressors.",
        [
            "regressors",
            "δ₁, MSE",
            "δ₂, MSE",
            "ln σ_noise, bias\\*",
            "ln σ_level, bias\\*",
            "its MSE\\*",
            "breakdowns",
        ],
        [("published", first[1], second[1], noise.bias, level.bias, level.mse, noise.breakdowns)],
    )
    for seed, discarded in [(5, 0), *((seed, DISCARDED) for seed in range(10))]:
        X = _regressors(kind, seed)
        series = _series("5.15", X, options.replicates(200), discarded)
        errors, warned = run_study(_fits(series, X, METHODS["Gaussian"]), _errors_of)
        figures = (
            *np.mean(errors[:, :2] ** 2, axis=0),
            resistant(errors[:, 2])[0],
            *resistant(errors[:, 3]),
        )
        check.rows.append(
            (f"draw {seed}" + ("" if discarded else ", level from zero"), *figures, warned.sum())
        )
    return check


def _last_point_check(options: Options) -> Check:
    kind, _, robust, gaussian = PUBLISHED["5.16"]
    check = Check(
        "Table 5.16's biases, for other regressors",
        f"{options.replicates(200)} replicates for each draw; draw 5 is the table's. The last "
        "columns redo the final step without bmem, with Cook's distances from least squares on "
        "all rows, which is how we read the thesis, and from the preliminary residuals.",
        [
            "regressors",
            "Gaussian δ₁",
            "Gaussian δ₂",
            "robust δ₁",
            "Cook from all rows",
            "from the preliminary fit",
        ],
        [("published", gaussian[0][0], gaussian[1][0], robust[0][0], None, None)],
    )
    for seed in range(10):
        X = _regressors(kind, seed)
        series = _series("5.16", X, options.replicates(200))
        robust, gaussian = (
            [fit.params for fit in _fits(series, X, method)] for method in METHODS.values()
        )
        redone = [
            tan.last_step(y, X, params)[:, 0] for y, params in zip(series, robust, strict=True)
        ]
        estimates = np.column_stack(
            [[p["beta"] for p in gaussian], [p["beta"][0] for p in robust], redone]
        )
        check.rows.append((f"draw {seed}", *map(Mean.of, estimates.T - 1)))
    return check


def _spirits(options: Options) -> Table:
    title = "Section 5.5: UK spirits, 1870 to 1929"
    data = options.read("uk_spirits.csv")
    if data is None:
        return Table(title, "Skipped: pass `--data`, a folder that holds uk_spirits.csv.")
    y = data["log_consumption"].iloc[:60]
    X = data[["log_income", "log_price"]].iloc[:60]
    model = MODEL + bmem.Regression(X)
    gapped = y.mask(np.isin(np.arange(1, 61), range(46, 51)))
    robust = bmem.fit(y, model, METHODS["robust"])
    default = bmem.sample(y, model, bmem.GrossErrors(), seed=0, progressbar=False)
    cut = np.r_[:45, 50:60]
    joined = bmem.fit(
        y.to_numpy()[cut], MODEL + bmem.Regression(X.iloc[cut].reset_index(drop=True))
    )
    fits = {
        "Gaussian": (bmem.fit(y, model), (0.65, 0.15), (-0.92, 0.08)),
        "Gaussian, 46 to 50 cut out": (joined, (0.49, 0.16), (-0.77, 0.07)),
        "Gaussian, 46 to 50 as a gap": (bmem.fit(gapped, model), (None, None), (None, None)),
        "robust": (robust, (0.52, 0.14), (-0.73, 0.10)),
    }
    dropped = ", ".join(map(str, np.flatnonzero(robust.outlier_weight == 0) + 1))
    table = Table(
        title, f"Tan drops observations 6, 40, 46, 47, 49, 53 and 58; we drop {dropped}. {_SPIRITS}"
    )
    for label, (result, *published) in fits.items():
        for j, (name, (estimate, error)) in enumerate(zip(X.columns, published, strict=True)):
            ours = result.summary().loc[f"beta[{name}]"]
            beside = default.params["beta"][j] if result is robust else None
            table.add(f"{label}, {name}", estimate, ours["estimate"], beside)
            table.add(f"{label}, {name}, standard error", error, ours["se"])
    redone = tan.last_step(y.to_numpy(), X.to_numpy(), robust.params)
    for reading, estimates in zip(("all rows", "the preliminary fit"), redone, strict=True):
        for name, (figure, _), estimate in zip(
            X.columns, fits["robust"][1:], estimates, strict=True
        ):
            table.add(f"last step redone, Cook from {reading}, {name}", figure, estimate)
    return table


def tables(options: Options) -> Iterator[Table | Check]:
    for number in PUBLISHED:
        yield _simulation(number, options)
    for table in (_noise_check, _first_point_check, _last_point_check, _spirits):
        yield table(options)

"""Wang, Stefanski, Genton and Boos (2009): Tables 1, 2, 3 and 5."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from scipy import signal

import bmem
from benchmarks.papers.common import Check, Mean, Options, Table, quick_posterior
from benchmarks.papers.replicas import normal_slab

# By slab and target: the efficiencies of mu and sigma, their Monte Carlo estimates, and c.
TUNINGS = {
    ("normal", 0.85): (0.85, 0.85, 0.87, 0.86, 0.630),
    ("normal", 0.90): (0.90, 0.90, 0.91, 0.92, 0.672),
    ("normal", 0.95): (0.95, 0.95, 0.94, 0.95, 0.728),
    ("laplace", 0.85): (0.85, 0.85, 0.88, 0.81, 0.487),
    ("laplace", 0.90): (0.91, 0.89, 0.90, 0.87, 0.514),
    ("laplace", 0.95): (0.96, 0.94, 0.97, 0.94, 0.677),
    ("cauchy", 0.85): (0.93, 0.81, 0.93, 0.81, 0.798),
    ("cauchy", 0.90): (0.96, 0.88, 0.96, 0.88, 0.872),
    ("cauchy", 0.95): (0.99, 0.94, 0.99, 0.93, 0.941),
}
# By percent contaminated and estimator: the means of sigma and the coefficient, then their MSEs.
AUTOREGRESSION = {
    0: {
        "MLE": (0.91, 0.68, 0.04, 0.02),
        "normal": (0.94, 0.70, 0.03, 0.01),
        "laplace": (0.90, 0.74, 0.03, 0.01),
        "cauchy": (0.99, 0.72, 0.02, 0.01),
    },
    5: {
        "MLE": (2.39, 0.10, 2.25, 0.45),
        "normal": (1.92, 0.24, 1.03, 0.28),
        "laplace": (1.48, 0.79, 0.28, 0.01),
        "cauchy": (1.06, 0.75, 0.03, 0.01),
    },
    10: {
        "MLE": (2.73, 0.07, 3.26, 0.49),
        "normal": (2.19, 0.20, 1.59, 0.32),
        "laplace": (1.83, 0.80, 0.76, 0.01),
        "cauchy": (1.24, 0.78, 0.10, 0.01),
    },
    20: {
        "MLE": (4.12, -0.01, 10.23, 0.60),
        "normal": (3.35, 0.07, 5.85, 0.47),
        "laplace": (3.10, 0.78, 4.62, 0.04),
        "cauchy": (2.80, 0.87, 3.61, 0.12),
    },
}
MOVING_AVERAGE = {
    0: {"MLE": (0.99, 0.80, 0.01, 0.01), "cauchy": (0.99, 0.80, 0.01, 0.00)},
    5: {"MLE": (2.36, 0.10, 2.14, 0.52), "cauchy": (1.04, 0.77, 0.02, 0.01)},
    10: {"MLE": (2.98, 0.04, 4.28, 0.61), "cauchy": (1.07, 0.75, 0.02, 0.01)},
    20: {"MLE": (4.02, 0.04, 9.53, 0.60), "cauchy": (1.29, 0.66, 0.14, 0.04)},
}
# The MLE, the Cauchy estimate, and the ends of its interval.
SAVING_RATE = {
    "α₁": (0.74, 0.82, 0.69, 0.94),
    "β₂": (0.34, 0.27, 0.02, 0.49),
    "μ": (6.11, 5.90, 4.78, 6.93),
    "δ²": (0.44, 0.34, 0.25, 0.46),
}
LENGTH = 50


def _variance_ratio(best: np.ndarray, robust: np.ndarray) -> tuple[float, float]:
    """An efficiency, and its Monte Carlo error by the delta method."""
    first = (best - best.mean()) ** 2
    second = (robust - robust.mean()) ** 2
    ratio = first.mean() / second.mean()
    return ratio, (first - ratio * second).std() / second.mean() / np.sqrt(len(best))


def tuning_table(options: Options) -> Table:
    samples = np.random.default_rng(1).standard_normal((options.replicates(2500), 200))
    table = Table(
        "Table 1: tuning constants and efficiencies",
        f"At the paper's (ε, τ). Simulated efficiencies are from {len(samples)} normal samples of "
        "200, with the exact likelihood where the paper averaged 800 draws; the paper's own have "
        "Monte Carlo errors of about 0.01.",
    )
    for (slab, target), published in TUNINGS.items():
        tuned = bmem.tuning(slab, target)
        case = f"{slab} {target:.0%}"
        table.add(f"{case}, c", published[4], tuned.c)
        table.add(f"{case}, efficiency of μ", published[0], tuned.efficiency_location)
        table.add(f"{case}, efficiency of σ", published[1], tuned.efficiency_scale)
        robust = np.array([bmem.location_scale(sample, slab, target)[:2] for sample in samples])
        for j, (name, best) in enumerate((("μ", samples.mean(axis=1)), ("σ", samples.std(axis=1)))):
            ratio, error = _variance_ratio(best, robust[:, j])
            table.add(
                f"{case}, simulated efficiency of {name}", published[2 + j], ratio, error=error
            )
    return table


def _variance_factor(part: str, coefficient: np.ndarray | float) -> np.ndarray | float:
    """The marginal variance over that of the innovations."""
    return 1 / (1 - coefficient**2) if part == "ar" else 1 + coefficient**2


def contaminated_series(
    part: str, coefficient: float, percent: int, rng: np.random.Generator
) -> np.ndarray:
    """A series of marginal sd 1, with ±χ²₈ added to a fixed number of its points."""
    noise = rng.standard_normal(LENGTH + 100) / np.sqrt(_variance_factor(part, coefficient))
    polynomials = ([1], [1, -coefficient]) if part == "ar" else ([1, coefficient], [1])
    y = signal.lfilter(*polynomials, noise)[-LENGTH:]
    count = int(np.ceil(LENGTH * percent / 100))
    y[rng.choice(LENGTH, count, replace=False)] += rng.choice([-1, 1], count) * rng.chisquare(
        8, count
    )
    return y


def _replicates(part: str, coefficient: float, percent: int, count: int) -> list[np.ndarray]:
    rng = np.random.default_rng([2, percent, part == "ar"])
    return [contaminated_series(part, coefficient, percent, rng) for _ in range(count)]


def _marginal(part: str, values: Mapping) -> np.ndarray:
    """(2, draws): the marginal sd and the coefficient."""
    sigma = np.ravel(values["sigma"])
    coefficient = np.ravel(values[part])
    return np.array([sigma * np.sqrt(_variance_factor(part, coefficient)), coefficient])


def _estimate(y: np.ndarray, part: str, estimator: str, seed: int, draws: int = 300) -> np.ndarray:
    model = bmem.ARIMA(1, 0, 0) if part == "ar" else bmem.ARIMA(0, 0, 1)
    if estimator == "MLE":
        return _marginal(part, bmem.fit(y, model, bmem.Kalman()).params)[:, 0]
    default = estimator == "default"
    method = bmem.GrossErrors() if default else bmem.GrossErrors.tuned(estimator, 0.9)
    found = _marginal(part, quick_posterior(y, model, method, seed, draws).idata.posterior)
    return np.median(found, axis=1) if default else found.mean(axis=1)


def simulation_table(
    options: Options, title: str, note: str, part: str, truth: float, published: dict
) -> Table:
    count = options.replicates(100)
    table = Table(
        title,
        f"{count} series of {LENGTH} points; 5% is 3 points. σ is the marginal sd, computed draw "
        "by draw. The tuned slabs (90% efficiency) give posterior means, as in the paper, and "
        "`GrossErrors()` gives medians, shown "
        f"beside the MLE and the Cauchy. Chains have 300 draws, where the paper's had "
        f"10,000. {note}".strip(),
    )
    for percent, columns in published.items():
        series = _replicates(part, truth, percent, count)
        figures = {}
        for estimator in (*columns, "default"):
            found = np.array([_estimate(y, part, estimator, seed) for seed, y in enumerate(series)])
            figures[estimator] = np.hstack([found, (found - [1.0, truth]) ** 2]).T
        for estimator, printed in columns.items():
            for j, name in enumerate(
                ("mean σ", "mean coefficient", "MSE of σ", "MSE of coefficient")
            ):
                default = figures["default"][j] if estimator in ("MLE", "cauchy") else None
                table.add(
                    f"{percent}%, {estimator}, {name}",
                    printed[j],
                    figures[estimator][j],
                    default,
                    loss=j > 1,
                )
    return table


def chain_length_table(options: Options) -> Table:
    table = Table(
        "Table 2's Cauchy at 20%, with longer chains", "The same series, with ten times the draws."
    )
    series = _replicates("ar", 0.75, 20, options.replicates(100))
    found = np.array([_estimate(y, "ar", "cauchy", seed, 3000) for seed, y in enumerate(series)])
    for name, figure, values in zip(
        ("mean σ", "mean coefficient"), AUTOREGRESSION[20]["cauchy"], found.T, strict=False
    ):
        table.add(name, figure, values)
    return table


def normal_slab_check(options: Options) -> Check:
    check = Check(
        "Table 2's normal slab, by its exact likelihood",
        "The same series, and a likelihood written without bmem. We climb it from the Gaussian "
        "MLE and from a coefficient of 0.98, and average the higher ends. Then we hold the "
        "coefficient at its published mean.",
        ["outliers", "published σ", "coefficient", "σ at the maximum", "coefficient", "σ if held"]
        + ["median loss of log-likelihood if held"],
    )
    tuned = bmem.tuning("normal", 0.9)
    for percent in (5, 10, 20):
        printed = AUTOREGRESSION[percent]["normal"][:2]
        rows = []
        for y in _replicates("ar", 0.75, percent, options.replicates(100)):
            sd, ar = _estimate(y, "ar", "MLE", 0)
            climb = partial(
                normal_slab.mode, y, sd * tuned.c, rate=tuned.epsilon, width=tuned.width
            )
            best = max(climb(ar), climb(0.98), key=lambda end: end[2])
            held = climb(printed[1], hold_ar=True)
            rows.append((best[0] / tuned.c, best[1], held[0] / tuned.c, best[2] - held[2]))
        *means, losses = np.transpose(rows)
        check.rows.append((f"{percent}%", *printed, *map(Mean.of, means), np.median(losses)))
    return check


def _saving_parameters(values: Mapping) -> np.ndarray:
    """(4, draws), in the order of `SAVING_RATE`."""
    second_lag = np.asarray(values["ma"])[..., 1]
    return np.array(
        [np.ravel(x) for x in (values["ar"], second_lag, values["mean"], values["sigma"] ** 2)]
    )


def saving_rate_table(options: Options) -> Table:
    title = "Table 5: US saving rate, ARMA(1, 2) with β₁ = 0"
    data = options.read("us_saving_rate.csv")
    if data is None:
        return Table(title, "Skipped: it needs us_saving_rate.csv in the folder given as --data.")
    y = data["saving_rate"]
    model = bmem.ARIMA(1, 0, 2, ma=[0, None])
    mle = _saving_parameters(bmem.fit(y, model, bmem.Kalman()).params)[:, 0]
    results = [
        bmem.sample(y, model, method, draws=2500, tune=1000, cores=1, seed=5, progressbar=False)
        for method in (bmem.GrossErrors.tuned("cauchy", 0.9), bmem.GrossErrors())
    ]
    tuned, default = (_saving_parameters(result.idata.posterior) for result in results)
    flagged = [
        [y.index.get_loc(time) + 1 for time in result.outliers()["time"]] for result in results
    ]
    table = Table(
        title,
        "Four chains of 2,500 draws: posterior means for the tuned Cauchy slab, medians for "
        "`GrossErrors()`. The paper's outstanding outlier is observation 82; the tuned slab "
        f"lists {flagged[0]} and the default {flagged[1]}. The exact MLE of μ is 6.02. The "
        "printed Cauchy row is not that of the 90% tuning, under which 71% of the points carry a "
        "small error: it acts as observation noise, takes variance from δ² and raises β₂. The "
        "row does match a model with rare errors, such as the default.",
    )
    for j, (name, printed) in enumerate(SAVING_RATE.items()):
        table.add(f"MLE, {name}", printed[0], mle[j])
        table.add(
            f"cauchy, {name}",
            printed[1],
            tuned[j].reshape(4, -1).mean(axis=1),
            np.median(default[j]),
        )
        for level, end in zip((0.025, 0.975), printed[2:], strict=True):
            table.add(
                f"cauchy, {name}, {level:.1%}",
                end,
                np.quantile(tuned[j], level),
                np.quantile(default[j], level),
            )
    return table


def tables(options: Options) -> Iterator[Table | Check]:
    yield tuning_table(options)
    note = (
        "The normal slab's contaminated rows differ. The slab is tied to the marginal sd, so a "
        "coefficient near 1 makes it wide against the innovations, and the likelihood is highest "
        "there."
    )
    yield simulation_table(
        options, "Table 2: AR(1), coefficient 0.75", note, "ar", 0.75, AUTOREGRESSION
    )
    yield chain_length_table(options)
    yield normal_slab_check(options)
    yield simulation_table(
        options, "Table 3: MA(1), coefficient 0.8", "", "ma", 0.8, MOVING_AVERAGE
    )
    yield saving_rate_table(options)

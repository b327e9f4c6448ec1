"""Harvey and Luati (2014): Tables 1 and 2."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import signal

import bmem
from benchmarks.papers.common import Check, Mean, Options, Table, quick_posterior

NU = 6.0
NAMES = ("φ", "κ", "ω", "λ", "ν")
# By (φ, κ, T): the rows Mean, RMSE, NSE and ASE, each in the order of NAMES.
ESTIMATES = {
    (0.8, 0.5, 500): (
        (0.784, 0.501, 0.002, -0.007, 6.358),
        (0.055, 0.076, 0.128, 0.050, 1.853),
        (0.053, 0.075, 0.129, 0.050, 1.674),
        (0.050, 0.061, 0.133, 0.053, 1.545),
    ),
    (0.8, 0.5, 1000): (
        (0.793, 0.499, 0.000, -0.005, 6.164),
        (0.037, 0.053, 0.093, 0.035, 1.161),
        (0.036, 0.052, 0.093, 0.035, 1.066),
        (0.037, 0.043, 0.094, 0.038, 1.092),
    ),
    (0.8, 1.0, 500): (
        (0.791, 1.004, 0.003, -0.009, 6.153),
        (0.036, 0.092, 0.196, 0.045, 1.305),
        (0.035, 0.088, 0.200, 0.044, 1.263),
        (0.034, 0.063, 0.208, 0.053, 1.545),
    ),
    (0.8, 1.0, 1000): (
        (0.796, 1.001, 0.000, -0.005, 6.088),
        (0.025, 0.067, 0.144, 0.031, 0.920),
        (0.025, 0.063, 0.144, 0.031, 0.855),
        (0.024, 0.045, 0.147, 0.038, 1.092),
    ),
    (0.8, 1.3, 500): (
        (0.792, 1.301, 0.012, -0.007, 6.149),
        (0.031, 0.103, 0.228, 0.041, 1.208),
        (0.031, 0.089, 0.234, 0.041, 1.090),
        (0.030, 0.061, 0.245, 0.053, 1.545),
    ),
    (0.8, 1.3, 1000): (
        (0.796, 1.302, 0.000, -0.005, 6.054),
        (0.022, 0.071, 0.167, 0.029, 0.781),
        (0.021, 0.069, 0.169, 0.029, 0.730),
        (0.021, 0.043, 0.174, 0.038, 1.092),
    ),
    (0.95, 0.5, 500): (
        (0.939, 0.500, 0.002, -0.007, 6.337),
        (0.023, 0.070, 0.325, 0.049, 1.797),
        (0.020, 0.068, 0.319, 0.049, 1.616),
        (0.017, 0.053, 0.381, 0.053, 1.545),
    ),
    (0.95, 0.5, 1000): (
        (0.945, 0.499, 0.013, -0.004, 6.140),
        (0.015, 0.048, 0.244, 0.035, 1.100),
        (0.013, 0.048, 0.245, 0.035, 1.030),
        (0.012, 0.038, 0.269, 0.038, 1.092),
    ),
    (0.95, 1.0, 500): (
        (0.942, 0.994, 0.019, -0.007, 6.243),
        (0.019, 0.093, 0.486, 0.045, 1.352),
        (0.016, 0.091, 0.531, 0.044, 1.280),
        (0.014, 0.061, 0.684, 0.053, 1.545),
    ),
    (0.95, 1.0, 1000): (
        (0.946, 1.001, 0.023, -0.005, 6.066),
        (0.012, 0.064, 0.387, 0.031, 0.882),
        (0.011, 0.064, 0.416, 0.031, 0.836),
        (0.010, 0.043, 0.484, 0.038, 1.092),
    ),
    (0.95, 1.3, 500): (
        (0.943, 1.307, 0.014, -0.009, 6.080),
        (0.017, 0.107, 0.561, 0.042, 1.081),
        (0.015, 0.092, 0.609, 0.041, 1.061),
        (0.014, 0.061, 0.843, 0.053, 1.545),
    ),
    (0.95, 1.3, 1000): (
        (0.947, 1.303, -0.005, -0.004, 6.048),
        (0.011, 0.071, 0.445, 0.029, 0.740),
        (0.010, 0.069, 0.495, 0.029, 0.728),
        (0.010, 0.043, 0.596, 0.038, 1.092),
    ),
}
HORIZONS = np.array([2, 3, 10])
# By T: the mean and the MSE of the error that estimation adds to a prediction, at each horizon.
PREDICTIONS = {
    500: ((-0.0005, 0.0007, 0.0045), (0.0014, 0.0012, 0.0002)),
    1000: ((0.0021, -0.0009, -0.0027), (0.0005, 0.0004, 0.0001)),
}
PREDICTION_MSE = (0.0914, 0.1499, 0.2494)
PREDICTED_DESIGN = (0.8, 0.5)
DEFAULT_REPLICATES = 60
MODEL = bmem.ARIMA(1, 0, 0) + bmem.Noise()
CENTRED = bmem.ARIMA(1, 0, 0, mean=0.0) + bmem.Noise()


class Study(NamedTuple):
    """One row for each replicate."""

    y: np.ndarray
    locations: np.ndarray  # the true ones, from time T + 1 on
    estimates: np.ndarray
    errors: np.ndarray
    predictions: np.ndarray  # for the times of `locations`; empty unless Table 2 needs them
    doubted: int


def simulate(
    ar: float,
    kappa: float,
    shape: tuple[int, int],
    rng: np.random.Generator,
    exact_start: bool = False,
) -> tuple[np.ndarray, ...]:
    """Series and their locations, with ω = λ = 0.

    The filter starts at ω, and with `exact_start` so does the series.
    """
    errors = rng.standard_t(NU, shape)
    if exact_start:
        errors[:, 0] = 0.0
    locations = signal.lfilter([0, kappa], [1, -ar], errors / (1 + errors**2 / NU))
    return locations + errors, locations


def run_study(ar: float, kappa: float, length: int, count: int, exact_start: bool = False) -> Study:
    rng = np.random.default_rng([round(100 * ar), round(10 * kappa), length])
    y, locations = simulate(ar, kappa, (count, length + HORIZONS.max()), rng, exact_start)
    rows = []
    predictions = []
    doubted = 0
    for series in y[:, :length]:
        result = bmem.fit(series, MODEL, bmem.ScoreT())
        table = result.summary()
        rows.append(
            table.to_numpy()[table.index.get_indexer(["ar[1]", "kappa", "mean", "sigma", "nu"]), :2]
        )
        doubted += bool(result.warnings)
        if (ar, kappa) == PREDICTED_DESIGN and not exact_start:
            predictions.append(result.forecast(HORIZONS.max())["forecast"].to_numpy())
    estimates, errors = np.moveaxis(np.array(rows), 2, 0)
    errors[:, 3] /= estimates[:, 3]
    estimates[:, 3] = np.log(estimates[:, 3])
    return Study(
        y[:, :length], locations[:, length:], estimates, errors, np.array(predictions), doubted
    )


def _root_mean_square(misses: np.ndarray) -> tuple[float, float]:
    """With its Monte Carlo error."""
    root = np.sqrt(np.mean(misses**2))
    return root, np.std(misses**2) / np.sqrt(len(misses)) / (2 * root)


def estimation_table(ar: float, kappa: float, length: int, study: Study) -> Table:
    truth = np.array([ar, kappa, 0, 0, NU])
    means, rmses, nses, ases = ESTIMATES[ar, kappa, length]
    asymptotic = bmem.ScoreT.asymptotic_se(length, ar=ar, kappa=kappa, nu=NU)
    note = f"{len(study.y)} replicates, of which {study.doubted} gave a warning; all are kept."
    default = {}
    if length == 500:
        found = [
            quick_posterior(y, MODEL, None, i).params
            for i, y in enumerate(study.y[:DEFAULT_REPLICATES])
        ]
        default = {
            0: np.array([params["ar"][0] for params in found]),
            2: np.array([params["mean"] for params in found]),
        }
        note += f" `GrossErrors()` has only φ and ω, and runs on the first {len(found)}."
    table = Table(f"Table 1: φ = {ar}, κ = {kappa}, T = {length}", note)
    for j, (name, ours) in enumerate(
        zip(NAMES, ("ar", "kappa", "mean", "sigma", "nu"), strict=True)
    ):
        table.add(f"{name}, mean", means[j], study.estimates[:, j], default.get(j))
        rmse, error = _root_mean_square(study.estimates[:, j] - truth[j])
        table.add(f"{name}, RMSE", rmses[j], rmse, error=error)
        if j in default:
            squares = [(values - truth[j]) ** 2 for values in (study.estimates[:, j], default[j])]
            table.add(f"{name}, MSE", None, *squares, loss=True)
        table.add(f"{name}, NSE", nses[j], study.errors[:, j])
        table.add(f"{name}, ASE", ases[j], asymptotic[ours])
    return table


def start_check(studies: dict[tuple, Study]) -> Check:
    check = Check(
        "Table 1's ω when the first point has no error",
        "The same replicates, but each series begins at exactly ω, as it does if a simulation "
        "fills an array of zeros from its second element on. The paper doesn't say how its "
        "series begin.",
        [
            "φ, κ, T",
            "RMSE, published",
            "ours",
            "with y₁ = ω",
            "NSE, published",
            "ours",
            "with y₁ = ω",
        ],
    )
    for design, study in studies.items():
        both = (study, run_study(*design, len(study.y), exact_start=True))
        _, rmses, nses, _ = ESTIMATES[design]
        found = [Mean(*_root_mean_square(s.estimates[:, 2])) for s in both]
        claimed = [Mean.of(s.errors[:, 2]) for s in both]
        check.rows.append((", ".join(map(str, design)), rmses[2], *found, nses[2], *claimed))
    return check


def prediction_table(studies: dict[int, Study]) -> Table:
    ar, kappa = PREDICTED_DESIGN
    table = Table(
        f"Table 2: prediction error, φ = {ar}, κ = {kappa}",
        "The replicates of Table 1. The published MSE at the true parameters sums the weights "
        "κφ^j, where the model has κφ^(j−1), so it is ours times φ². The published MSE from "
        "estimation can't include the error in ω: at ℓ = 10 a prediction is 87% ω, whose MSE in "
        "the paper's own Table 1 is 0.016 (T = 500) and 0.009 (T = 1000). Ours includes every "
        "parameter, except where it says that ω is known.",
    )
    for length, study in studies.items():
        decay = ar ** (HORIZONS - 1)
        best = study.locations[:, :1] * decay
        added = study.predictions[:, HORIZONS - 1] - best
        centred = [
            bmem.fit(y, CENTRED, bmem.ScoreT()).forecast(HORIZONS.max())["forecast"]
            for y in study.y
        ]
        added_if_centred = np.array(centred)[:, HORIZONS - 1] - best
        unavoidable = study.locations[:, HORIZONS - 1] - best
        for j, horizon in enumerate(HORIZONS):
            case = f"T = {length}, ℓ = {horizon}"
            mean, mse = PREDICTIONS[length]
            table.add(f"{case}, mean error from estimation", mean[j], added[:, j])
            table.add(f"{case}, its MSE", mse[j], added[:, j] ** 2)
            table.add(f"{case}, its MSE with ω known", mse[j], added_if_centred[:, j] ** 2)
            table.add(
                f"{case}, MSE at the true parameters", PREDICTION_MSE[j], unavoidable[:, j] ** 2
            )
            table.add(
                f"{case}, the same times φ²", PREDICTION_MSE[j], (ar * unavoidable[:, j]) ** 2
            )
    return table


def tables(options: Options) -> Iterator[Table | Check]:
    studies = {}
    for design in ESTIMATES:
        studies[design] = run_study(*design, options.replicates(1000))
        yield estimation_table(*design, studies[design])
    yield start_check(studies)
    yield prediction_table({length: studies[*PREDICTED_DESIGN, length] for length in PREDICTIONS})

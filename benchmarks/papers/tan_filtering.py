"""Tan (1990), Tables 3.1 to 3.10, and the AGSF's error against the exact filter."""

from collections.abc import Iterator

import numpy as np

import bmem
from benchmarks.papers.common import Options, Table, quick_posterior

MODEL = bmem.Level() + bmem.Noise()
VARIANCES = {"a": (2.0, 1.0), "b": (2.0, 2.0), "c": (1.0, 1.5)}
NAMES = ("sigma_noise", "sigma_level")
# The factors g and b, where None stands for t2 outliers.
DESIGNS = {
    "clean data": (1, 1),
    "AO only": (20, 1),
    "IO only": (1, 10),
    "AO and IO": (20, 10),
    "t2 outliers": None,
}
# For the AGSF, then the Kalman filter: the table, and the biases and MSEs of log sigma_noise (a, b,
# c), then of log sigma_level.
PUBLISHED = {
    "clean data": (
        ("3.1", (-0.0213, -0.0296, 0.0055, -0.0647, -0.0661, 0.0906),
                (0.0175, 0.0285, 0.0041, 0.0672, 0.0552, 0.0459)),
        ("3.2", (-0.0152, -0.0258, -0.0053, -0.0165, -0.0121, -0.0504),
                (0.0129, 0.0221, 0.0332, 0.0496, 0.0308, 0.0371)),
    ),
    "AO only": (
        ("3.3", (0.0329, 0.0417, 0.0393, -0.1617, -0.1071, 0.0811),
                (0.0168, 0.0292, 0.0363, 0.1263, 0.0661, 0.0476)),
        ("3.4", (0.3001, 0.2967, 0.3005, -0.1071, 0.0754, 0.0695),
                (0.1358, 0.1389, 0.1449, 0.0740, 0.0529, 0.0457)),
    ),
    "IO only": (
        ("3.5", (-0.0181, 0.0122, 0.0348, -0.0183, 0.0190, -0.0052),
                (0.0178, 0.0486, 0.0494, 0.1028, 0.0597, 0.0532)),
        ("3.6", (-0.0116, -0.1163, -0.6620, 0.1454, 0.1237, 0.1374),
                (0.0161, 0.6569, 6.2078, 0.0660, 0.0804, 0.0817)),
    ),
    "AO and IO": (
        ("3.7", (0.0329, 0.0268, 0.0348, 0.0433, 0.0059, 0.0052),
                (0.0197, 0.0386, 0.0494, 0.1159, 0.0651, 0.0532)),
        ("3.8", (0.2991, 0.2909, 0.2357, 0.0797, 0.1039, 0.1101),
                (0.1371, 0.1426, 0.4765, 0.0903, 0.0848, 0.0807)),
    ),
    "t2 outliers": (
        ("3.10", (-0.0121, -0.0216, -0.0441, -0.0855, -0.0588, -0.0341),
                (0.0142, 0.0272, 0.0639, 0.1066, 0.0493, 0.0367)),
        ("3.9", (-0.0432, -0.2406, -0.4210, 0.0541, 0.0248, -0.0628),
                (0.3110, 2.6564, 3.7872, 0.0848, 0.0587, 0.0667)),
    ),
}  # fmt: skip


def simulate(
    rng: np.random.Generator, variances: tuple, factors: tuple | None, n: int = 100
) -> np.ndarray:
    usual = rng.normal(size=(2, n + 30)) * np.sqrt(variances)[:, None]
    outlying = rng.random((2, n + 30)) < 0.05
    wide = rng.standard_t(2, usual.shape) if factors is None else usual * np.sqrt(factors)[:, None]
    noise, steps = np.where(outlying, wide, usual)
    return (np.cumsum(steps) + noise)[30:]


def log_errors(results: list, variances: tuple) -> np.ndarray:
    return (
        np.log([[result.params[name] for name in NAMES] for result in results])
        - np.log(variances) / 2
    )


def estimation(options: Options, design: str) -> Iterator[Table]:
    rng = np.random.default_rng(list(DESIGNS).index(design))
    count = options.replicates(100)
    samples = {
        case: [simulate(rng, v, DESIGNS[design]) for _ in range(count)]
        for case, v in VARIANCES.items()
    }
    defaults = {
        case: log_errors(
            [quick_posterior(y, MODEL, seed=i) for i, y in enumerate(samples[case])], variances
        )
        for case, variances in VARIANCES.items()
    }
    for method, (number, biases, squares) in zip(
        (bmem.AGSF(), bmem.Kalman()), PUBLISHED[design], strict=True
    ):
        table = Table(f"Table {number}: {type(method).__name__}, {design}")
        broken = []
        for c, (case, variances) in enumerate(VARIANCES.items()):
            errors = log_errors([bmem.fit(y, MODEL, method) for y in samples[case]], variances)
            failed = errors.min(axis=1) <= -2
            errors[failed] = np.nan
            broken.append(f"({case}) {failed.sum()}")
            for i, name in enumerate(NAMES):
                for label, power, published in (("bias", 1, biases), ("MSE", 2, squares)):
                    ours = errors[:, i] ** power
                    theirs = defaults[case][:, i] ** power
                    table.add(
                        f"({case}) log {name}, {label}",
                        published[3 * i + c],
                        ours,
                        theirs,
                        loss=power == 2,
                    )
        table.note = f"{count} replicates. Left out of ours as breakdowns: {', '.join(broken)}."
        yield table


def approximation(options: Options) -> Table:
    rng = np.random.default_rng(9)
    count = options.replicates(30)
    table = Table(
        "The error of the approximate filters",
        "Not in the thesis. A local level with unit variances and 5% outliers of both kinds, at "
        f"the true parameters; {count} replicates. The reference is the uncollapsed Gaussian sum "
        "at n = 6, and the grid filter at n = 100.",
    )
    model = bmem.Level(sigma=1.0) + bmem.Noise(sigma=1.0)
    for g, b in ((20, 10), (100, 100)):
        noise = {"additive_factor": g, "innovation_factor": b}
        rivals = {"AGSF": bmem.AGSF(**noise), "GaussianSum": bmem.GaussianSum(**noise)}
        for n, exact, methods in (
            (
                6,
                bmem.GaussianSum(terms=1024, **noise),
                {**rivals, "Kitagawa": bmem.Kitagawa(nodes=400, **noise)},
            ),
            (100, bmem.Kitagawa(**noise), rivals),
        ):
            samples = [simulate(rng, (1.0, 1.0), (g, b), n) for _ in range(count)]
            references = [bmem.fit(y, model, exact) for y in samples]
            for name, method in methods.items():
                pairs = [
                    (bmem.fit(y, model, method), other)
                    for y, other in zip(samples, references, strict=True)
                ]
                case = f"g = {g}, b = {b}, n = {n}: {name}"
                table.add(
                    f"{case}, absolute error of the log-likelihood",
                    None,
                    [abs(a.loglik - b.loglik) for a, b in pairs],
                )
                if n == 100:
                    gaps = [
                        (a.outlier_probability - b.outlier_probability).abs().max(axis=None)
                        for a, b in pairs
                    ]
                    table.add(f"{case}, largest error of a probability", None, gaps)
    return table


def tables(options: Options) -> Iterator[Table]:
    for design in DESIGNS:
        yield from estimation(options, design)
    yield approximation(options)

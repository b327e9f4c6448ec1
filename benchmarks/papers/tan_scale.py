"""Tan (1990), chapter 4: M-estimates of a local level's standard deviations."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

import bmem
from benchmarks.papers.common import Check, Options, Table, quick_posterior
from benchmarks.papers.replicas import tan

MODEL = bmem.Level() + bmem.Noise()
LENGTH = 100
NAMES = ("ln σ_noise", "ln √q")


class Design(NamedTuple):
    label: str
    noise_variance: float
    level_variance: float
    rate: float = 0.0
    gross: float | str = 1.0  # a factor on the noise's variance, or "t2" or "Cauchy"

    def simulate(self, rng: np.random.Generator) -> np.ndarray:
        level = np.cumsum(rng.normal(0, np.sqrt(self.level_variance), LENGTH))
        noise = rng.normal(0, np.sqrt(self.noise_variance), LENGTH)
        hit = rng.random(LENGTH) < self.rate
        if isinstance(self.gross, str):
            return level + np.where(
                hit, rng.standard_t(2 if self.gross == "t2" else 1, LENGTH), noise
            )
        return level + noise * np.where(hit, np.sqrt(self.gross), 1.0)


class Study(NamedTuple):
    """Estimates less the truth, (replicates, parameters), and which fits came with a warning."""

    errors: np.ndarray
    warned: np.ndarray


class Resistant(NamedTuple):
    """Published figures from the median and the interquartile range, which Tan gives where fits
    broke down.
    """

    bias: float
    mse: float
    breakdowns: int


def resistant(errors: np.ndarray) -> np.ndarray:
    low, middle, high = np.quantile(errors, [0.25, 0.5, 0.75], axis=-1)
    return np.array([middle, middle**2 + ((high - low) / 1.349) ** 2])


def run_study(results: Sequence, errors_of: Callable[[dict], Sequence[float]]) -> Study:
    return Study(
        np.array([errors_of(r.params) for r in results]),
        np.array([bool(r.warnings) for r in results]),
    )


def add_rows(
    table: Table, case: str, published: tuple, study: Study, column: int, default: Study | None
) -> None:
    """The bias and the MSE of one parameter, of the sort that was published."""
    errors = study.errors[:, column]
    theirs = None if default is None else default.errors[:, column]
    if isinstance(published, Resistant):
        spread = resistant(np.random.default_rng(0).choice(errors, (500, errors.size))).std(axis=1)
        for i, name in enumerate(("bias\\*", "MSE\\*")):
            beside = None if theirs is None else resistant(theirs)[i]
            table.add(f"{case}, {name}", published[i], resistant(errors)[i], beside, spread[i])
    else:
        for power, name in ((1, "bias"), (2, "MSE")):
            beside = None if theirs is None else theirs**power
            ours = np.where(study.warned, np.nan, errors**power)
            table.add(f"{case}, {name}", published[power - 1], ours, beside, loss=power == 2)


def add_breakdowns(table: Table, case: str, published: Sequence[tuple], study: Study) -> None:
    most = max(figures.breakdowns if isinstance(figures, Resistant) else 0 for figures in published)
    table.add(f"{case}, breakdowns of {len(study.warned)}", most, float(study.warned.sum()))


def _normal(rate: float) -> tuple[Design, ...]:
    return (
        Design("q = 0.5", 2, 1, rate, 20),
        Design("q = 1", 2, 2, rate, 25),
        Design("q = 1.5", 1, 1.5, rate, 30),
    )


def _heavy(rate: float) -> tuple[Design, ...]:
    return Design("t₂", 2, 2, rate, "t2"), Design("Cauchy", 2, 2, rate, "Cauchy")


METHODS = {
    "Huber": bmem.MScale(reject=None),
    "median": bmem.MScale("median", reject=None),
    "redescending": bmem.MScale("redescending", bound=5, reject=None),
    "Gaussian": bmem.Kalman(),
    "`MScale()`": bmem.MScale(),
}
DATA = {
    "clean": _normal(0.0),
    "5% normal outliers": _normal(0.05),
    "10% normal outliers": _normal(0.1),
    "5% heavy-tailed outliers": _heavy(0.05),
    "10% heavy-tailed outliers": _heavy(0.1),
}
R = Resistant
# fmt: off
# Table: method, data, then (bias, MSE) in each design for ln sigma_noise, and for ln √q.
PUBLISHED = {
    "4.2": ("Huber", "clean", [(-.0511, .0489), (-.0858, .0848), (-.1110, .1305)],
            [(-.0487, .2375), (.0087, .2616), (.0381, .2947)]),
    "4.3": ("Gaussian", "clean", [(-.016, .0128), (-.0264, .0221), (-.0391, .0361)],
            [(-.0017, .0917), (.0126, .0858), (.0269, .1026)]),
    "4.4": ("Huber", "5% normal outliers", [(.0733, .0481), (.0692, .0836), (.0864, .0990)],
            [(-.1818, .2779), (-.1322, .2783), (-.1417, .2585)]),
    "4.5": ("Gaussian", "5% normal outliers", [(.2999, .1357), (.3457, .1808), (.3905, .2273)],
            [(-.4057, .2936), (.4233, .3142), (-.4605, .3575)]),
    "4.6": ("Huber", "5% heavy-tailed outliers", [(.0674, .0708),
              (-.1047, .1315)], [(.0026, .1943), (.0607, .3603)]),
    "4.7": ("Gaussian", "5% heavy-tailed outliers", [R(.0074, .0154, 1), R(.0694, .1003, 3)],
            [R(-.0240, .0774, 1), R(-.1330, .2083, 3)]),
    "4.9": ("median", "clean", [(-.1201, .0982), (-.1657, .1433), (-.2251, .3039)],
            [(.2737, .4822), (-.2089, .3853), (-.1622, .5433)]),
    "4.10": ("median", "10% normal outliers", [(.1159, .0685), (.1034, .1413), (.1367, .1032)],
             [(-.1534, .3902), (-.1083, .4713), (-.0908, .2564)]),
    "4.11": ("Gaussian", "10% normal outliers", [(.4879, .2830), (.5572, .3672), (.6203, .4513)],
             [(-.5952, .5076), (-.6418, .5639), (-.7011, .6435)]),
    "4.12": ("median", "10% heavy-tailed outliers", [(-.1297, .0918), (-.1566, .1848)],
             [(.1111, .2197), (.1505, .4601)]),
    "4.13": ("Gaussian", "10% heavy-tailed outliers", [R(.0096, .0310, 1), R(.2254, .3270, 4)],
             [R(-.0220, .2273, 1), R(.3510, .5193, 4)]),
    "4.15": ("redescending", "clean", [R(-.1267, .1876, 1), (-.1993, .2840), R(-.1697, .2335, 3)],
             [R(-.6080, 1.3711, 1), (-.4490, 1.3337), R(-.1647, .9630, 2)]),
    "4.16": ("redescending", "5% normal outliers", [R(.0075, .2253, 2), R(.0451, .0849, 1),
              R(.0518, .0978, 2)],
             [R(-.3814, .8213, 2), R(-.2680, .4993, 1), R(.2987, .4480, 2)]),
    "4.17": ("redescending", "5% heavy-tailed outliers", [R(.0322, .1133, 2), R(-.0703, .0895, 1)],
             [R(-.1130, .3194, 1), R(-.2080, .6526, 1)]),
}
RATIOS = (0.1, 0.3162, 0.7071, 1.0, 2.0, 3.1623, 10.0)
# Table: method, then c₁ and c₂ at each ratio, averaged over the three published values of
# sigma_noise.
CALIBRATIONS = {
    "4.1": ("Huber", (1.2927, 1.2301, 1.1671, 1.1081, 1.0649, 1.0633, 1.0567),
            (.7009, .6575, .6081, .5667, .5367, .5333, .5284)),
    "4.8": ("median", (1.2991, 1.2379, 1.1769, 1.1256, 1.0902, 1.0917, 1.0809),
            (.7017, .6580, .6094, .5718, .5471, .5471, .5406)),
    "4.14": ("redescending", (1.4594, 1.3405, 1.1919, 1.0733, 1.0465, 1.0386, 1.0370),
             (.9038, .8361, .7014, .5664, .5255, .5209, .5186)),
}
# fmt: on
NOTES = {
    "4.1": (
        "Ours is by quadrature. The rows printed at √q = 0.1, 0.3162 and 0.7071 belong to √q = "
        "0.0316, 0.1 and 0.3162, as the last rows show; Tan's own fitted curve (4.5.3) agrees, "
        "with c₁ = 1.215 at √q = 0.1."
    ),
    "4.8": "The first three rows are mislabelled as in Table 4.1.",
    "4.14": (
        "The first three rows are mislabelled as in Table 4.1; the curve (4.6.4) gives c₁ = "
        "1.335 at √q = 0.1."
    ),
    "4.2": "Tan dropped one replicate at q = 1.5 whose noise was estimated as zero.",
    "4.5": "The scan has lost the minus sign of 0.4233: its neighbours are negative.",
    "4.6": "The scan seems to have lost the minus sign of 0.0674: Table 4.12 has -0.13 there.",
    "4.9": (
        "The published biases of ln √q at q = 1 and 1.5 have the sign of those of ln σ_noise, "
        "although errors in the two are strongly opposed. They are probably misprints."
    ),
    "4.13": "The scan has lost the minus sign of 0.351: Table 4.7 has -0.13 there.",
    "4.15": (
        "With a bound of 5 the equations have many roots, and the figures depend on which one "
        "the solver takes. We follow the equations from Huber's root to a stable one. In about a "
        "quarter of the series that one rejects much of the data, and we report a breakdown. The "
        "default bound is 15 for this reason."
    ),
    "4.16": (
        "See Table 4.15. The scan seems to have lost the minus sign of 0.2987: the mean beside "
        "it is -0.35."
    ),
    "4.17": "See Table 4.15.",
}


def _series(design: Design, replicates: int) -> list[np.ndarray]:
    rng = np.random.default_rng(
        [4, [d for designs in DATA.values() for d in designs].index(design)]
    )
    return [design.simulate(rng) for _ in range(replicates)]


def _truth(design: Design) -> np.ndarray:
    return np.log([design.noise_variance, design.level_variance / design.noise_variance]) / 2


@cache
def _study(design: Design, method: str | None, replicates: int) -> Study:
    """Every method sees the same series; None is the default `GrossErrors()`."""
    results = [
        bmem.fit(y, MODEL, METHODS[method]) if method else quick_posterior(y, MODEL, seed=i)
        for i, y in enumerate(_series(design, replicates))
    ]
    return run_study(
        results,
        lambda p: np.log([p["sigma_noise"], p["sigma_level"] / p["sigma_noise"]]) - _truth(design),
    )


def _by_tans_recipe(design: Design, method: str, replicates: int) -> Study:
    if method not in tan.PSIS:
        return _study(design, method, replicates)
    estimates, solved = zip(
        *(tan.m_estimate(y, method) for y in _series(design, replicates)), strict=True
    )
    return Study(np.array(estimates) - _truth(design), ~np.array(solved))


def spread_of_studies(errors: np.ndarray, size: int, starred: bool = False) -> np.ndarray:
    """(2, 3): for the bias and the MSE, the median and the central 95% over studies of `size` of
    these replicates.
    """
    studies = np.random.default_rng(0).choice(errors, (4000, size))
    figures = resistant(studies) if starred else [studies.mean(axis=1), np.mean(studies**2, axis=1)]
    return np.quantile(figures, [0.5, 0.025, 0.975], axis=1).T


def _recipe_check(options: Options) -> Check:
    count = options.replicates(1000)
    check = Check(
        "The tables that differ, by Tan's own recipe",
        "The M-estimators without bmem: Tan's fitted curves for c₁ and c₂, trimmed moments as "
        "the start, and Powell's hybrid method, restarted if it fails. Table 4.13 is by "
        f"`Kalman()`. From {count} replicates we draw studies of 100, and give their median and "
        "central 95%. Plain rows leave out the fits that failed.",
        ["table", "case", "published", "median", "2.5%", "97.5%", "outside"],
    )
    for number in ("4.9", "4.10", "4.13", "4.15", "4.16", "4.17"):
        method, data, *published = PUBLISHED[number]
        for design, *figures in zip(DATA[data], *published, strict=True):
            study = _by_tans_recipe(design, method, count)
            for name, printed, errors in zip(NAMES, figures, study.errors.T, strict=True):
                starred = isinstance(printed, Resistant)
                spread = spread_of_studies(
                    errors if starred else errors[~study.warned], 100, starred
                )
                for label, figure, (middle, low, high) in zip(
                    ("bias", "MSE"), printed, spread, strict=False
                ):
                    case = f"{design.label}, {name}, {label}" + "\\*" * starred
                    check.rows.append(
                        (
                            number,
                            case,
                            figure,
                            middle,
                            low,
                            high,
                            "" if low <= figure <= high else "yes",
                        )
                    )
    check.note += (
        f" Of {len(check.rows)} published figures, {sum(bool(row[-1]) for row in check.rows)} lie "
        "outside."
    )
    return check


def _performance(
    title: str, note: str, method: str, data: str, published: Sequence, options: Options
) -> Table:
    table = Table(f"{title}: {method}, {data}", note)
    for design, *figures in zip(DATA[data], *published, strict=True):
        study = _study(design, method, options.replicates(100))
        default = _study(design, None, options.replicates(100))
        for column, name in enumerate(NAMES):
            add_rows(table, f"{design.label}, {name}", figures[column], study, column, default)
        add_breakdowns(table, design.label, figures, study)
    return table


def tables(options: Options) -> Iterator[Table | Check]:
    for number, (method, *published) in CALIBRATIONS.items():
        table = Table(f"Table {number}: calibration, {method}", NOTES.get(number, ""))
        for i, ratio in enumerate(RATIOS):
            for j, name in enumerate(("c₁", "c₂")):
                table.add(
                    f"√q = {ratio}, {name}", published[j][i], METHODS[method].calibration(ratio)[j]
                )
        for i, ratio in enumerate((0.0316, 0.1, 0.3162)):
            for j, name in enumerate(("c₁", "c₂")):
                case = f"printed at √q = {RATIOS[i]}, ours at {ratio}, {name}"
                table.add(case, published[j][i], METHODS[method].calibration(ratio)[j])
        yield table
    for number, (method, data, *published) in PUBLISHED.items():
        yield _performance(
            f"Table {number}", NOTES.get(number, ""), method, data, published, options
        )
    for number in ("4.2", "4.4"):
        _, data, *published = PUBLISHED[number]
        note = "With the default `reject=3`, which Tan's estimator lacks."
        yield _performance(f"Beside Table {number}", note, "`MScale()`", data, published, options)
    yield _recipe_check(options)

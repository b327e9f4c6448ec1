"""Simulation-based calibration (Talts et al. 2018): with truths drawn from the prior, a correct
sampler ranks them uniformly among its draws, and events given probability p happen a share p of the
time."""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple
from unittest import mock

import numba
import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import bmem
from benchmarks.common import markdown
from bmem.kernels.banded.sweep import banded_sweep
from bmem.kernels.jit import address_of, linked
from bmem.kernels.shocks.sweep import new_shocks
from bmem.kernels.system import example_arguments
from bmem.results.result import record_of

LENGTH = 60
KEPT = 39
BINS = 8
EDGES = np.array([0, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 1.0001])
# Each prior twice: for the sampler, and from SciPy for the truths.
PRIORS = {
    "ar": (pm.Uniform.dist(-0.9, 0.9), stats.uniform(-0.9, 1.8)),
    "ma": (pm.Uniform.dist(-0.9, 0.9), stats.uniform(-0.9, 1.8)),
    "mean": (pm.Normal.dist(0, 2), stats.norm(0, 2)),
    "sigma": (pm.LogNormal.dist(0, 0.5), stats.lognorm(0.5)),
    "sigma_level": (pm.HalfNormal.dist(0.5), stats.halfnorm(0, 0.5)),
    "sigma_noise": (pm.LogNormal.dist(0, 0.5), stats.lognorm(0.5)),
    "sigma_volatility": (pm.Uniform.dist(0, 0.14), stats.uniform(0, 0.14)),
    "rate_additive": (pm.Beta.dist(2, 30), stats.beta(2, 30)),
    "rate_shift": (pm.Beta.dist(1, 50), stats.beta(1, 50)),
    "rate_episode": (pm.Beta.dist(2, 80), stats.beta(2, 80)),
}
DESIGNS = {
    "ARMA(1,1)": ("ar", "ma", "mean", "sigma", "rate_additive"),
    "local level with shifts": ("sigma_level", "sigma_noise", "rate_additive", "rate_shift"),
    "AR(1) with volatility": ("ar", "mean", "sigma", "sigma_volatility", "rate_additive"),
    "AR(1) behind counts": ("ar", "mean", "sigma", "rate_additive"),
    "local level with episodes": (
        "sigma_level",
        "sigma_noise",
        "rate_additive",
        "rate_shift",
        "rate_episode",
    ),
}
# The later designs test steps that are the same under every slab.
STUDIES = [
    (design, slab)
    for i, design in enumerate(DESIGNS)
    for slab in ("cauchy", "laplace", "normal")[: 1 if i > 1 else 3]
]


class Calibration(NamedTuple):
    ranks: pd.DataFrame  # replicate × parameter, from 0 to KEPT
    probability: np.ndarray  # (replicate, cell)
    happened: np.ndarray

    @property
    def uniformity(self) -> pd.Series:
        """For each parameter, the p-value of a chi-squared test of its ranks."""
        return self.ranks.apply(
            lambda r: stats.chisquare(np.bincount(r * BINS // (KEPT + 1), minlength=BINS)).pvalue
        )

    @property
    def reliability(self) -> pd.DataFrame:
        """By bin of probability: its mean, the share that happened, and their gap in standard
        errors.
        """
        rows = []
        for low, high in zip(EDGES[:-1], EDGES[1:], strict=True):
            inside = (self.probability >= low) & (self.probability < high)
            if inside.sum() >= 10:
                gaps = ((self.happened - self.probability) * inside).sum(axis=1)
                p = self.probability[inside]
                # Cells of one series are dependent, so the error is taken over series, and is never
                # less than binomial.
                error = np.sqrt(max(gaps @ gaps, p @ (1 - p), 1.0))
                rows.append((p.mean(), self.happened[inside].mean(), gaps.sum() / error))
        return pd.DataFrame(rows, columns=["stated", "observed", "z"])


def _setting(design: str, values: dict, slab: str) -> tuple:
    rates = {
        name.removeprefix("rate_"): value
        for name, value in values.items()
        if name.startswith("rate_")
    }
    if "ar" in values:
        arma = {name: values[name] for name in ("ar", "ma", "mean", "sigma") if name in values}
        model = bmem.ARIMA(1, 0, int("ma" in values), **arma)
    else:
        model = bmem.Level(sigma=values["sigma_level"]) + bmem.Noise(sigma=values["sigma_noise"])
    if "sigma_volatility" in values:
        model += bmem.Volatility(sigma=values["sigma_volatility"])
    model = bmem.Counts(model) if "counts" in design else model
    return model, bmem.GrossErrors(slab, tuple(rates), rates, scale=5.0)


def calibrate(design: str, slab: str, replicates: int) -> Calibration:
    rng = np.random.default_rng(3)
    ranks = []
    probability = []
    happened = []
    priors = _setting(design, {name: PRIORS[name][0] for name in DESIGNS[design]}, slab)
    # Ranks need nearly independent draws, and parameters move slowly behind zeros or long episodes.
    thinning = 40 if "counts" in design or "episodes" in design else 10
    for seed in range(replicates):
        truth = {name: PRIORS[name][1].rvs(random_state=rng) for name in DESIGNS[design]}
        model, method = _setting(design, truth, slab)
        y, events = bmem.simulate(model, LENGTH, method, seed=rng, return_outliers=True)
        with warnings.catch_warnings(action="ignore", category=bmem.TrustWarning):
            result = bmem.sample(
                y,
                *priors,
                draws=thinning * KEPT,
                tune=20 * thinning,
                chains=1,
                seed=seed,
                progressbar=False,
            )
        draws = record_of(result).fitted.parameters()
        ranks.append(
            {
                name: int((draws[name].draws.ravel()[::thinning] < value).sum())
                for name, value in truth.items()
            }
        )
        true = np.zeros((LENGTH, len(method.kinds)))
        true[
            events["time"].to_numpy(int), [method.kinds.index(kind) for kind in events["kind"]]
        ] = 1
        probability.append(result.outlier_probability.to_numpy().ravel())
        happened.append(true.ravel())
    return Calibration(pd.DataFrame(ranks), np.array(probability), np.array(happened))


@contextmanager
def broken_sweep() -> Iterator[None]:
    """A sweep that takes the prior odds of a shock for about three times what they are."""
    _, system, y, _ = example_arguments()
    example = system, y, new_shocks(np.zeros((1, 1), bool)), 1
    correct = linked(banded_sweep, *example)

    @numba.njit
    def eager(system, y, shocks, width):
        rates = system.rate.copy()
        for k in range(rates.size):
            system.rate[k] = 3 * rates[k] / (1 + 2 * rates[k])
        correct((system, y, shocks, width))
        for k in range(rates.size):
            system.rate[k] = rates[k]
        return 0.0

    with mock.patch("bmem.mcmc.chain.sweep_address", return_value=address_of(eager, *example)):
        yield


def _draw(studies: dict[tuple[str, str], Calibration], path: str) -> None:
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, 2, figsize=(9, 4.2), sharey=True, layout="constrained")
    styles = {"cauchy": ("#0072B2", "o"), "laplace": ("#009E73", "s"), "normal": ("#E69F00", "^")}
    for axis, design in zip(axes, DESIGNS, strict=False):
        axis.axline((0, 0), slope=1, color="grey", linewidth=0.8)
        for label, table in (
            (label, study.reliability) for (d, label), study in studies.items() if d == design
        ):
            colour, marker = styles.get(label, ("black", "x"))
            axis.plot(
                table["stated"],
                table["observed"],
                marker=marker,
                color=colour,
                linestyle=":",
                label=label,
            )
        axis.set(title=design, xlabel="stated probability")
    axes[0].set_ylabel("share that were outliers")
    axes[0].legend(frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--figure", help="where to write the reliability diagram")
    arguments = parser.parse_args()
    studies = {}
    for design, label in [
        *STUDIES,
        *((design, "cauchy, broken sweep") for design in list(DESIGNS)[:2]),
    ]:
        with broken_sweep() if "broken" in label else nullcontext():
            studies[design, label] = calibrate(design, label.split(",")[0], arguments.replicates)
    rows = [
        (
            *key,
            len(study.uniformity),
            study.uniformity.min(),
            study.uniformity.idxmin(),
            study.reliability["z"].abs().max(),
        )
        for key, study in studies.items()
    ]
    print(
        markdown(
            pd.DataFrame(
                rows,
                columns=[
                    "model",
                    "slab",
                    "parameters",
                    "least p of the ranks",
                    "for",
                    "largest reliability z",
                ],
            ),
            2,
        )
    )
    if arguments.figure:
        _draw(studies, arguments.figure)

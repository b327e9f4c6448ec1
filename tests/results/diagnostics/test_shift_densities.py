"""Leave-one-out densities beside shifts, against enumeration."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import bmem
from tests import oracles

KNOWN = bmem.ARIMA(1, 0, 0, ar=0.5, sigma=1, mean=0)
RATE = 0.01
SCALE = 6.0
MIXING = {
    "normal": stats.uniform(1, 1e-9),
    "laplace": stats.expon,
    "cauchy": stats.invgamma(0.5, scale=0.5),
}


def enumerated(y, kinds, slab):
    """log p(y[t] | the rest) for each t, over all sets of up to three shocks."""
    n = len(y)
    cells = [(t, kind) for t in range(len(y)) for kind in kinds if t or kind != "shift"]
    effects = np.array([oracles.effect(kind, t, n) for t, kind in cells])
    variances = SCALE**2 * MIXING[slab].ppf(
        stats.qmc.Sobol(3, seed=0).random(1 if slab == "normal" else 256)
    )
    subsets = [np.arange(n) != t for t in range(-1, n)]
    terms = []
    for count in range(4):
        for chosen in itertools.combinations(effects, count):
            g = np.reshape(chosen, (count, n))
            covariances = oracles.ar1_covariance(n, 0.5) + np.einsum(
                "dk,ki,kj->dij", variances[:, :count], g, g
            )
            densities = [
                oracles.log_density(y[s], covariances[:, s][:, :, s], False) for s in subsets
            ]
            terms.append(count * special.logit(RATE) + special.logsumexp(densities, axis=1))
    totals = special.logsumexp(terms, axis=0)
    return totals[0] - totals[1:] - 0.5 * np.log(2 * np.pi)


@pytest.mark.parametrize(
    "slab, kinds, event",
    [
        ("normal", ("additive", "shift", "transient"), "shift"),
        ("normal", ("shift",), "additive"),
        ("cauchy", ("additive", "shift"), "shift"),
        ("cauchy", ("shift",), "additive"),
        ("laplace", ("additive", "transient"), "transient"),
    ],
)
@pytest.mark.parametrize("time", [4, 7])
def test_loo_beside_a_lasting_shock_equals_enumeration(slab, kinds, event, time):
    y = 0.5 * oracles.ar1(8, 0.5, seed=1) + 11 * oracles.effect(event, time, 8)
    result = bmem.sample(
        y, KNOWN, bmem.GrossErrors(slab, kinds, RATE, SCALE), draws=500, seed=1, progressbar=False
    )
    draws = result.idata.log_likelihood["y"].values.reshape(-1, 8)
    found = np.log(len(draws)) - special.logsumexp(-draws, axis=0)
    np.testing.assert_allclose(found, enumerated(y, kinds, slab), atol=0.12)

"""Regression on whitened data: the median, trimmed least squares and Cook's distance.

It follows Tan (1990, section 5.3).
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bmem.kernels.system import System
from bmem.methods.estimators.screening import standardised_errors, without_gross_errors

# An error of this many sds would spill into more rows than are trimmed, and would bend the
# least-squares fit behind Cook's distances. As a gap it does neither, and the filter stays linear.
_GROSS = 10.0


class Whitened(NamedTuple):
    """A regression whose errors are independent, with unit variance.

    Coefficients count from the system's own.
    """

    times: np.ndarray  # of the rows: all but gaps and a diffuse start
    response: np.ndarray
    design: np.ndarray
    used: np.ndarray  # (n, 1): the points that went through the filter

    def least_squares(self, kept: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(self.design[kept], self.response[kept])[0]

    def median(self) -> np.ndarray:
        """The coefficients with the least absolute residuals, from the dual linear programme."""
        unit = np.median(np.abs(self.response)) or 1.0
        zeros = np.zeros(self.design.shape[1])
        sizes = np.abs(self.design).max(axis=0)
        found = optimize.linprog(
            -self.response / unit, A_eq=(self.design / sizes).T, b_eq=zeros, bounds=(-1, 1)
        )
        return -found.eqlin.marginals * unit / sizes if found.success else zeros

    def near(self, share: float) -> np.ndarray:
        """Which rows are left when this share, with the largest residuals, is dropped."""
        return _all_but_largest(np.abs(self.response), share)

    def harmless(self, share: float) -> np.ndarray:
        """Which rows are left when this share, with the largest Cook's distances, is dropped."""
        basis = np.linalg.qr(self.design)[0]
        leverage = (basis * basis).sum(axis=1)
        residuals = self.response - basis @ (basis.T @ self.response)
        cooks_distances = residuals**2 * leverage / np.maximum(1 - leverage, 1e-8) ** 2
        return _all_but_largest(cooks_distances, share)

    def finally_kept(self, trim: float) -> np.ndarray:
        return self.near(2 * trim / 3) & self.harmless(2 * trim / 3)

    def least_information(self, kept: np.ndarray) -> float:
        """The kept rows' smallest share of the information on any combination of coefficients."""
        basis = np.linalg.qr(self.design)[0][kept]
        return float(np.linalg.eigvalsh(basis.T @ basis)[0])

    def covariance(self, kept: np.ndarray, trim: float) -> np.ndarray:
        """That of least squares on the kept rows, widened because their residuals chose them.

        Trimming at |u| = c, iterated, has the asymptotic variance 1 / E[u²; |u| < c] for each unit
        of information.
        """
        inner_variance = special.chdtr(3, special.chdtri(1, trim)) if trim else 1.0
        information = self.design[kept].T @ self.design[kept]
        return np.linalg.pinv(information) * kept.mean() / inner_variance


def _all_but_largest(sizes: np.ndarray, share: float) -> np.ndarray:
    kept = np.ones(sizes.size, bool)
    kept[np.argsort(-sizes, kind="stable")[: round(share * sizes.size)]] = False
    return kept


def whiten(system: System, y: np.ndarray, count: int, screen: bool) -> Whitened:
    """Put y and the regressors of the first `count` states through the same linear filter."""
    if screen:
        y = without_gross_errors(system, y, _GROSS)
    response = standardised_errors(system, y)
    columns = [response - standardised_errors(system, y - system.Z[:, :, j]) for j in range(count)]
    times = np.flatnonzero(~np.isnan(response))
    return Whitened(times, response[times], np.transpose(columns)[times], ~np.isnan(y))

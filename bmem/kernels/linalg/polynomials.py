"""Lag polynomials 1 - c[0] B - c[1] B^2 - ..., and their partial autocorrelations."""

import numpy as np

from bmem.kernels.jit import kernel


@kernel
def coefficients_from_partials(
    partials: np.ndarray, coefficients: np.ndarray, jacobian: np.ndarray
) -> float:
    """Durbin-Levinson: partials in (-1, 1) give every stable polynomial, once.

    Writes the coefficients and their derivatives (coefficient, partial); returns 0.
    """
    order = partials.size
    for k in range(order):
        for j in range(order):
            jacobian[k, j] = 0.0
        for i in range((k + 1) // 2):
            mirror = k - 1 - i
            low = coefficients[i]
            high = coefficients[mirror]
            for j in range(k):
                low_slope = jacobian[i, j]
                high_slope = jacobian[mirror, j]
                jacobian[i, j] = low_slope - partials[k] * high_slope
                jacobian[mirror, j] = high_slope - partials[k] * low_slope
            jacobian[i, k] = -high
            jacobian[mirror, k] = -low
            coefficients[i] = low - partials[k] * high
            coefficients[mirror] = high - partials[k] * low
        coefficients[k] = partials[k]
        jacobian[k, k] = 1.0
    return 0.0


@kernel
def largest_partial(coefficients: np.ndarray) -> float:
    """The largest absolute partial autocorrelation; the polynomial is stable if that is under 1."""
    rest = coefficients.copy()
    largest = 0.0
    for k in range(rest.size - 1, -1, -1):
        partial = rest[k]
        if not abs(partial) < 1.0:
            return 1.0
        largest = max(largest, abs(partial))
        for i in range((k + 1) // 2):
            low = rest[i]
            high = rest[k - 1 - i]
            rest[i] = (low + partial * high) / (1.0 - partial**2)
            rest[k - 1 - i] = (high + partial * low) / (1.0 - partial**2)
    return largest

"""Maximum likelihood for an ARIMA in milliseconds, through its terms in NumPy and with no PyMC model."""

import numpy as np
from scipy import optimize

from bmem.components.base import Component
from bmem.data import Observations
from bmem.kernels.kalman.fixed_effects import update_effects
from bmem.kernels.kalman.start import realise
from bmem.kernels.least_squares import weighted_errors
from bmem.kernels.linalg.polynomials import coefficients_from_partials
from bmem.kernels.selection import suits_band, whiten_address
from bmem.kernels.system import unpack
from bmem.methods.kalman import Kalman
from bmem.methods.problem import define_problem
from bmem.system.fixed_effects import split


class QuickFit:
    """A model laid out for a standardised series, with a unit sigma. It serves that series on every scale."""

    def __init__(self, data: Observations, model: Component) -> None:
        self.layout = layout = define_problem(data, model, Kalman()).layout
        self.system, self.free = split(layout), [p for p in layout.parameters if not p.fixed]
        self._bounds = np.cumsum([0, *(p.size for p in self.free)]).tolist()
        self._given = {p.name: p.given for p in layout.parameters if p.fixed}

    def start(self, known: dict[str, np.ndarray]) -> np.ndarray:
        """Unconstrained numbers, from those of a fit of another form. Near a boundary they could not move."""
        parts = (np.r_[known.get(p.name, []), np.zeros(p.size)][: p.size] for p in self.free)
        return np.concatenate([[], *parts]).clip(-1.5, 1.5)

    def named(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        return {p.name: theta[self._bounds[i] : self._bounds[i + 1]] for i, p in enumerate(self.free)}

    def values(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        values = {}
        for parameter, part in zip(self.free, self.named(theta).values(), strict=True):
            if parameter.prior[0] == "stable":
                coefficients = np.empty(part.size)
                coefficients_from_partials(0.995 * np.tanh(part), coefficients, np.empty((part.size, part.size)))
                values[parameter.name] = parameter.prior[1] * coefficients
            else:
                values[parameter.name] = part[0] * (self.layout.scales.spread if parameter.prior[0] != "drift" else 1)
        return values

    def system_values(self, theta: np.ndarray) -> np.ndarray:
        values = self._given | self.values(theta)
        terms = (
            term.function(np, *(values[p.name] for p in term.parameters)) for term in self.layout.system_values.terms
        )
        return np.concatenate([[], *(term.ravel() for term in terms)])

    def fit(self, y: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, float]:
        """The estimates, from a start, and that of sigma."""
        packed, y, w = self.system.packed, y.copy(), np.zeros((len(y), 0))
        effects = self.system.effects._replace(beta=0 * self.system.effects.beta)
        banded = suits_band(unpack(packed.shape, packed.template))

        def errors(theta: np.ndarray) -> np.ndarray:
            return weighted_errors(packed, self.system_values(theta), y, banded)[0]

        # Fixed effects and the other parameters are fitted in turn, which is far quicker than in the state.
        for _ in range(2 if effects.beta.size else 1):
            if effects.beta.size:
                values = self.system_values(theta)
                update_effects(
                    whiten_address(banded), realise(packed, values), y, w, np.zeros((0, 2)), effects, values, 0.0
                )
            if theta.size:
                # MINPACK's steps are in proportion to the start, so that must not be near zero.
                options = {"ftol": 0.02 / len(y), "epsfcn": 1e-11, "factor": 0.05, "diag": np.ones(theta.size)}
                moved = optimize.leastsq(
                    lambda x: errors(x - 10), theta + 10, full_output=True, maxfev=20 * (theta.size + 1), **options
                )
                theta = moved[0] - 10
        return theta, weighted_errors(packed, self.system_values(theta), y, banded)[1]

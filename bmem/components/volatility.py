"""Noise whose size changes with time."""

from dataclasses import dataclass

from bmem.aliases import Prior
from bmem.components.base import Component, Context
from bmem.components.block import Block
from bmem.components.parameter import Parameter, parameter, whole_number
from bmem.errors import InputError
from bmem.kernels.volatility.prior import LARGEST_SIGMA


@dataclass(eq=False, repr=False)
class Volatility(Component):
    """A factor s(t) on the standard deviation of every disturbance and outlier, learned from the data.

    `log s(t)` is a slow random walk that jumps at rare times, plus a pattern that repeats if there is a `period`.
    It averages zero, so the model's own sds are those of a typical time. A point is then an outlier only if it is far
    out for the noise of its own time. `result.volatility()` gives s(t), and `result.noise_changes()` its lasting
    changes. It needs `sample` or `observe`, with `GrossErrors` or `Kalman`.

    Args:
        period: The length of a season that the noise follows, in steps.
        sigma: The standard deviation of a step of `log s(t)`, at most 0.14, reported as `sigma_volatility`. With 0
            the noise changes only by jumps and with the season.

    Examples:
        >>> y = np.random.default_rng(0).normal(size=200) * np.repeat([1, 5], 100)
        >>> stormy = bmem.sample(y, bmem.ARIMA(0, 0, 0) + bmem.Volatility(), draws=200, chains=1, seed=1)
        >>> len(stormy.noise_changes())
        1
    """

    period: int | None = None
    sigma: Prior = None

    def __post_init__(self) -> None:
        if self.period is not None:
            self.period = whole_number("The period of the volatility", self.period, least=2)
        self._sigma()

    def _sigma(self) -> Parameter:
        return parameter("sigma_volatility", self.sigma, ("uniform", 0.0, LARGEST_SIGMA), 0.0, LARGEST_SIGMA)

    def block(self, context: Context) -> Block:
        if context.suffix:
            raise InputError("The model holds two Volatility components, but one covers drifts and a season. Keep one.")
        if (self.period or 0) > context.fitted:
            raise InputError(
                f"The volatility's period ({self.period}) is longer than the data ({context.fitted} points). Drop it."
            )
        block = Block.empty("volatility", 0)
        block.parameters.append(self._sigma())
        return block


def volatility_of(model: Component) -> Volatility | None:
    return next((part for part in model.parts if isinstance(part, Volatility)), None)

"""Noise whose size changes with time, or whose tails are heavy."""

from dataclasses import dataclass

from bmem.aliases import Prior
from bmem.components.base import Component, Context
from bmem.components.block import Block
from bmem.components.parameter import Parameter, parameter, whole_number
from bmem.errors import InputError
from bmem.kernels.volatility.prior import LARGEST_SIGMA

# Heavier tails would pass off frequent gross errors as noise, and lighter ones pass for normal.
DF_RANGE = 3.0, 30.0


@dataclass(eq=False, repr=False)
class Volatility(Component):
    """A learned factor s(t) on the standard deviation of every disturbance and outlier.

    `log s(t)` is a slow random walk that jumps at rare times, plus a pattern that repeats if there
    is a `period`. It averages zero, so the model's own sds are those of a typical time. A point is
    then an outlier only if it is far out for the noise of its own time. `result.volatility()` gives
    s(t), and `result.noise_changes()` its lasting changes. It needs `sample` or `observe`, with
    `GrossErrors` or `Kalman`.

    Args:
        period: The length of a season that the noise follows, in steps.
        sigma: The standard deviation of a step of `log s(t)`, at most 0.14, reported as
            `sigma_volatility`. With 0 the noise changes only by jumps and with the season.

    Examples:
        >>> y = np.random.default_rng(0).normal(size=200) * np.repeat([1, 5], 100)
        >>> model = bmem.ARIMA(0, 0, 0) + bmem.Volatility()
        >>> stormy = bmem.sample(y, model, draws=200, chains=1, seed=1)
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
        prior = ("uniform", 0.0, LARGEST_SIGMA)
        return parameter("sigma_volatility", self.sigma, prior, low=0.0, high=LARGEST_SIGMA)

    def block(self, context: Context) -> Block:
        if context.suffix:
            raise InputError(
                "The model holds two Volatility components, but one covers drifts and a season. "
                "Keep one."
            )
        if (self.period or 0) > context.fitted:
            raise InputError(
                f"The volatility's period ({self.period}) is longer than the data "
                f"({context.fitted} points). Drop it."
            )
        block = Block.empty("volatility", 0)
        block.parameters.append(self._sigma())
        return block


@dataclass(eq=False, repr=False)
class HeavyTails(Component):
    """Student-t disturbances, for noise in which large values are part of ordinary life.

    Each time has a factor of its own on all its variances (Carlin, Polson and Stoffer 1992), so
    the model's sds become the scales of t distributions. An outlier is then what those tails can't
    explain, and forecast intervals allow for them. It needs `sample` or `observe`, with
    `GrossErrors` or `Kalman`, and can't be combined with `Volatility`.

    Args:
        df: The degrees of freedom, at least 1, reported as `tail_df`. The default prior is uniform
            from 3 to 30.

    Examples:
        >>> y = np.random.default_rng(0).standard_t(3, size=500)
        >>> model = bmem.ARIMA(0, 0, 0) + bmem.HeavyTails()
        >>> heavy = bmem.sample(y, model, draws=200, chains=1, seed=1)
        >>> bool(heavy.summary().loc["tail_df", "mean"] < 6)
        True
    """

    df: Prior = None

    def __post_init__(self) -> None:
        self._df()

    def _df(self) -> Parameter:
        return parameter("tail_df", self.df, ("uniform", *DF_RANGE), low=1.0)

    def block(self, context: Context) -> Block:
        if context.suffix:
            raise InputError(
                "The model holds HeavyTails twice, but one covers all parts. Keep one."
            )
        block = Block.empty("tails", 0)
        block.parameters.append(self._df())
        return block


def noise_factor_of(model: Component) -> Volatility | HeavyTails | None:
    """The part that scales the variances of each time."""
    found = {type(part): part for part in model.parts if isinstance(part, Volatility | HeavyTails)}
    if len(found) > 1:
        raise InputError(
            "A model takes Volatility or HeavyTails, but not both. Keep Volatility if large values "
            "come in spells, and HeavyTails if they come singly."
        )
    return next(iter(found.values()), None)

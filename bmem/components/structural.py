"""The unobserved components: level, trend, season, cycle and noise."""

from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bmem.aliases import Prior
from bmem.components.base import Component, Context
from bmem.components.block import Block, check_matrix, check_states
from bmem.components.parameter import Parameter, Term, parameter, sd_parameter, square, whole_number
from bmem.data import Observations
from bmem.errors import InputError
from bmem.io.timeindex.calendars import WEEKDAYS
from bmem.io.timeindex.index import describe_index

# So many pairs can take any shape over twelve months, and each further one costs two states.
_DEFAULT_HARMONICS = 6
# The scales of the default priors of sds, in typical steps of the series. They are under 1 because
# a slope's disturbances add up twice, and because seasons change more slowly than levels.
_SLOPE_WEIGHT = 0.2
_DUMMY_WEIGHT = 0.5
_HARMONIC_WEIGHT = 0.2
# Frequencies that differ by at most this share are the same.
_SAME_FREQUENCY = 1e-9


def _disturb(block: Block, states: Any, sigma: Parameter) -> None:
    block.link("Q", (0, states, states), Term(square, (sigma,)))


@dataclass(eq=False, repr=False, kw_only=True)
class Noise(Component):
    """White noise on the observations.

    Args:
        sigma: Its standard deviation, reported as `sigma_noise`.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> round(bmem.fit(y, bmem.Level() + bmem.Noise()).params["sigma_noise"])
        123
    """

    sigma: Prior = None

    def __post_init__(self) -> None:
        sd_parameter("sigma_noise", self.sigma)

    def block(self, context: Context) -> Block:
        block = Block.empty("noise" + context.suffix, 0)
        sigma = sd_parameter("sigma_noise" + context.suffix, self.sigma)
        block.link("H", (0, 0, 0), Term(square, (sigma,)))
        return block


@dataclass(eq=False, repr=False, kw_only=True)
class Level(Component):
    """A level that follows a random walk from an unknown start.

    Args:
        sigma: The standard deviation of its steps, reported as `sigma_level`. With 0 it is a
            constant.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> round(bmem.fit(y, bmem.Level() + bmem.Noise()).params["sigma_level"])
        38
    """

    sigma: Prior = None

    def __post_init__(self) -> None:
        sd_parameter("sigma_level", self.sigma)

    def block(self, context: Context) -> Block:
        block = Block.empty("level" + context.suffix, 1)
        block["Z"][:] = 1.0
        block["T"][:] = 1.0
        block.diffuse[:] = True
        _disturb(block, 0, sd_parameter("sigma_level" + context.suffix, self.sigma))
        block.innovation = np.ones(1)
        return block


@dataclass(eq=False, repr=False, kw_only=True)
class Trend(Component):
    """A level and a slope, each of which follows a random walk.

    Args:
        sigma_level: The standard deviation of the level's own steps.
        sigma_slope: The standard deviation of the slope's steps.
        drift: Keep the slope constant: a random walk with drift.
        smooth: Let the level move only by its slope: an integrated random walk.
        damped: Let the slope decay to zero, by the factor `damping` each step.
        damping: That factor, between 0 and 1. Giving it implies `damped`.

    Examples:
        >>> y = np.log(bmem.datasets.load("uk_gas"))
        >>> list(bmem.fit(y, bmem.Trend() + bmem.Seasonal(4) + bmem.Noise()).params)
        ['sigma_level', 'sigma_slope', 'sigma_seasonal', 'sigma_noise']
    """

    sigma_level: Prior = None
    sigma_slope: Prior = None
    drift: bool = False
    smooth: bool = False
    damped: bool = False
    damping: Prior = None

    def __post_init__(self) -> None:
        for flag, name in (("drift", "sigma_slope"), ("smooth", "sigma_level")):
            sd_parameter(name, getattr(self, name))
            if getattr(self, flag) and getattr(self, name) is not None:
                raise InputError(f"{flag}=True fixes {name} at 0. Drop one of the two.")
        if self.drift and (self.damped or self.damping is not None):
            raise InputError("A constant slope can't be damped. Choose drift=True or damped=True.")
        parameter("damping", self.damping, (), 0.0, 1.0)

    def block(self, context: Context) -> Block:
        suffix = context.suffix
        block = Block.empty("level" + suffix, 2)
        block["Z"][0, 0, 0] = 1.0
        block["T"][0, 0] = 1.0
        block.diffuse[:] = True
        if not self.smooth:
            _disturb(block, 0, sd_parameter("sigma_level" + suffix, self.sigma_level))
        if not self.drift:
            sigma_slope = sd_parameter("sigma_slope" + suffix, self.sigma_slope, _SLOPE_WEIGHT)
            _disturb(block, 1, sigma_slope)
        if self.damped or self.damping is not None:
            damping = parameter("damping" + suffix, self.damping, ("beta", 18.0, 2.0), 0.0, 1.0)
            block.link("T", (0, 1, 1), damping)
            block.stationary[1] = not (damping.fixed and damping.given == 1)
            block.diffuse[1] = not block.stationary[1]
        else:
            block["T"][0, 1, 1] = 1.0
        block.shown["slope" + suffix] = 1
        block.innovation = np.array([1.0, 0.0])
        return block


@dataclass(eq=False, repr=False)
class Seasonal(Component):
    """A seasonal pattern that sums to about zero over a period and changes slowly.

    Args:
        period: The length of the season, in steps. It need not be whole.
        harmonics: Use this many sine and cosine pairs. By default a whole period gets one effect
            per season, and any other up to 6 harmonics. Those that a shorter season covers are left
            out.
        sigma: The standard deviation of the pattern's changes, reported as `sigma_seasonal`.
        shrink: Draw the pattern toward none, by as much as the data suggest, so that a weak season
            gives a small one. The coefficients of harmonic j are normal with variance
            `sigma_pattern² / j`. Otherwise their prior is flat.
        days: Only on these days of the week, such as `"Sat Sun"`, and with a level of its own.
            Beside a daily season, it is how those days differ from the others.

    Examples:
        >>> y = np.log(bmem.datasets.load("uk_gas"))
        >>> parts = bmem.fit(y, bmem.Trend() + bmem.Seasonal(4) + bmem.Noise()).components()
        >>> parts["seasonal"]["1986"].idxmax().quarter
        1
        >>> yearly_in_days = bmem.Seasonal(365.25, harmonics=4)
    """

    period: float
    harmonics: int | None = None
    sigma: Prior = None
    _: KW_ONLY
    shrink: bool = False
    days: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.period, Real) or not 2 <= self.period < np.inf:
            raise InputError(
                f"The period must be a number of at least 2, such as 12, not {self.period!r}."
            )
        if self.harmonics is not None:
            harmonics = whole_number("harmonics", self.harmonics, least=1)
            if harmonics > self.period / 2:
                raise InputError(
                    f"A period of {self.period:g} has at most {int(self.period // 2)} harmonics."
                )
        check_states(self.period - 1 if self._dummy else 2 * (self.harmonics or 0))
        sd_parameter("sigma_seasonal", self.sigma)
        if self.days is not None:
            named = set(self.days.split()) if isinstance(self.days, str) else set()
            if not named or not named < set(WEEKDAYS):
                raise InputError(
                    f"days must name some of {', '.join(WEEKDAYS)}, but not all, as in "
                    f'days="Sat Sun". It is {self.days!r}.'
                )

    def bind(self, data: Observations) -> Component:
        dated = isinstance(data.index, pd.DatetimeIndex | pd.PeriodIndex)
        if self.days and not dated:
            raise InputError(
                f"{self!r} needs dates, but the series' times are {describe_index(data.index)}. "
                "Give it dates and times of day, or drop days."
            )
        if self.days and not self._on_its_days(data.index[data.observed.any(axis=1)]).any():
            raise InputError(
                f"The series has no value on {self.days}. Name other days, or drop {self!r}."
            )
        return super().bind(data)

    def _on_its_days(self, times: pd.Index) -> np.ndarray:
        return np.isin(WEEKDAYS, str(self.days).split())[times.day_of_week]

    @property
    def _dummy(self) -> bool:
        return self.harmonics is None and float(self.period).is_integer()

    @property
    def periods(self) -> tuple[float, ...]:
        return (self.period,)

    @property
    def frequencies(self) -> np.ndarray:
        """In cycles per step."""
        most = int(self.period // 2)
        count = most if self._dummy else self.harmonics or min(most, _DEFAULT_HARMONICS)
        return np.arange(1, count + 1) / self.period

    def _shrink(self, block: Block, harmonics: np.ndarray, suffix: str) -> None:
        """`harmonics` has each state's number."""
        block.fixed_effects = not block.links and not block["Q"].any()
        block.diffuse[:] = not self.shrink
        if self.shrink:
            states = np.arange(block.size)
            size = parameter("sigma_pattern" + suffix, None, ("spread_sd",))
            block.link("P0", (states, states), Term(square, (size,)), factors=1 / harmonics)

    def _block_on_days(self, context: Context) -> Block:
        """A regression on a constant and on waves, all of which are zero on other days."""
        frequencies = np.r_[0.0, np.repeat(self.frequencies, 2)]
        if np.isclose(frequencies[-1], 0.5):
            frequencies = frequencies[:-1]
        block = Block.empty("seasonal" + context.suffix, frequencies.size)
        check_matrix((len(context.times), block.size))
        angles = 2 * np.pi * np.outer(np.arange(len(context.times)), frequencies)
        waves = np.cos(angles)
        waves[:, 2::2] = np.sin(angles[:, 2::2])
        block["Z"] = (waves * self._on_its_days(context.times)[:, None])[:, None]
        block["T"][0] = np.eye(block.size)
        sigma = sd_parameter("sigma_" + block.name, self.sigma, _HARMONIC_WEIGHT)
        _disturb(block, np.arange(block.size), sigma)
        self._shrink(block, np.maximum(self.period * frequencies, 1.0), context.suffix)
        return block

    def _dummy_block(self, name: str) -> Block:
        """One effect for each season but the last, which is minus the sum of the others."""
        block = Block.empty(name, int(self.period) - 1)
        block["T"][0] = np.eye(block.size, k=-1)
        block["T"][0, 0] = -1.0
        block["Z"][0, 0, 0] = 1.0
        _disturb(block, 0, sd_parameter("sigma_" + name, self.sigma, _DUMMY_WEIGHT))
        return block

    def _harmonic_block(self, name: str, frequencies: list[float]) -> Block:
        """A pair of states that rotates at each frequency."""
        size = 2 * len(frequencies)
        if np.isclose(frequencies[-1], 0.5):
            # At half a cycle per step the sine is zero, and needs no state.
            size -= 1
        block = Block.empty(name, size)
        for i, frequency in enumerate(frequencies):
            cosine = np.cos(2 * np.pi * frequency)
            sine = np.sin(2 * np.pi * frequency)
            pair = block["T"][0, 2 * i : 2 * i + 2, 2 * i : 2 * i + 2]
            pair[:] = np.array([[cosine, sine], [-sine, cosine]])[: len(pair), : len(pair)]
        block["Z"][0, 0, ::2] = 1.0
        sigma = sd_parameter("sigma_" + name, self.sigma, _HARMONIC_WEIGHT)
        _disturb(block, np.arange(size), sigma)
        return block

    def block(self, context: Context) -> Block:
        if self.days:
            return self._block_on_days(context)
        name = "seasonal" + context.suffix
        own = [
            f
            for f in self.frequencies
            if not np.isclose(f, context.covered, rtol=_SAME_FREQUENCY, atol=0).any()
        ]
        if not own:
            raise InputError(
                f"{self!r} adds nothing to the other seasons. Drop it, or give it more harmonics."
            )
        if self._dummy and not self.shrink and len(own) == len(self.frequencies):
            block = self._dummy_block(name)
        else:
            block = self._harmonic_block(name, own)
        self._shrink(block, self.period * np.repeat(own, 2)[: block.size], context.suffix)
        return block


def _rotation(xp: Any, damping: Any, period: Any) -> Any:
    return xp.stack([damping * xp.cos(2 * np.pi / period), damping * xp.sin(2 * np.pi / period)])


@dataclass(eq=False, repr=False)
class Cycle(Component):
    """A damped stochastic cycle, such as a business cycle.

    Args:
        period: Its length in steps, reported as `cycle_period`.
        damping: The share of it that survives a step, reported as `cycle_damping`.
        sigma: The standard deviation of its disturbances, reported as `sigma_cycle`.
        bounds: The range of the period's default prior, which is uniform.

    Examples:
        >>> cycle = bmem.Cycle(20, damping=0.95, sigma=1)
        >>> y = bmem.simulate(cycle, 400, seed=1)
        >>> bool(y.autocorr(10) < 0 < y.autocorr(20))
        True
        >>> business_cycle = bmem.Trend(smooth=True) + bmem.Cycle(bounds=(6, 40))
    """

    period: Prior = None
    _: KW_ONLY
    damping: Prior = None
    sigma: Prior = None
    bounds: tuple[float, float] = (2.5, 60.0)

    def __post_init__(self) -> None:
        if np.shape(self.bounds) != (2,) or not 2 <= self.bounds[0] < self.bounds[1] < np.inf:
            raise InputError(
                f"bounds must be (shortest, longest), both at least 2, not {self.bounds!r}."
            )
        self.bounds = (float(self.bounds[0]), float(self.bounds[1]))
        self._parameters("")

    def _parameters(self, suffix: str) -> tuple[Parameter, ...]:
        return (
            parameter("cycle_damping" + suffix, self.damping, ("beta", 3.0, 1.2), 0.0, 1.0),
            parameter("cycle_period" + suffix, self.period, ("uniform", *self.bounds), low=2.0),
            sd_parameter("sigma_cycle" + suffix, self.sigma),
        )

    def block(self, context: Context) -> Block:
        block = Block.empty("cycle" + context.suffix, 2)
        damping, period, sigma = self._parameters(context.suffix)
        block["Z"][0, 0, 0] = 1.0
        turn = Term(_rotation, (damping, period))
        block.link("T", (0, [0, 0, 1, 1], [0, 1, 0, 1]), turn, [0, 1, 1, 0], [1.0, 1.0, -1.0, 1.0])
        _disturb(block, np.arange(2), sigma)
        block.diffuse[:] = damping.fixed and damping.given == 1
        block.stationary[:] = ~block.diffuse
        return block

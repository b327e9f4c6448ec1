"""The hidden variables that `observe` adds to a PyMC model: shocks, latent values, volatility."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.variable import TensorVariable

from bmem.errors import InputError
from bmem.kernels.shocks.slabs import CAUCHY, LAPLACE
from bmem.kernels.volatility.prior import (
    JUMP_CHANCE,
    JUMP_RATE,
    LARGEST_SIGMA,
    LONGEST_JUMP,
    NOTCH,
    SEASON_SD,
)


def stand_ins(*values: Any) -> tuple[list[Any], list[Any]]:
    """A symbolic variable's inputs, a new generator first, and their counterparts inside it."""
    inputs = [pt.random.shared_rng(seed=None), *map(pt.as_tensor, values)]
    return inputs, [value.type() for value in inputs]


class Latent(SymbolicRandomVariable):
    """A hidden part of one series.

    `GrossErrorStep` alone updates it, and knows of no use for it but that series.
    """


def is_latent(variable: Any) -> bool:
    return (
        isinstance(variable, TensorVariable)
        and variable.owner is not None
        and isinstance(variable.owner.op, Latent)
    )


def _by_family(family: Any, cauchy: Any, laplace: Any, normal: Any) -> Any:
    otherwise = pt.switch(pt.eq(family, LAPLACE), laplace, normal)
    return pt.switch(pt.eq(family, CAUCHY), cauchy, otherwise)


class ShockVariances(Latent):
    """w, (n, K): zero with probability 1 - rate, and otherwise the slab's mixing variable."""

    name = "shock_variances"
    _print_name = ("SpikeAndSlab", "\\operatorname{SpikeAndSlab}")
    extended_signature = "[rng],(k),(n,k),()->[rng],(n,k)"

    @classmethod
    def make(cls, rates: Any, allowed: Any, family: int) -> TensorVariable:
        inputs, inner = stand_ins(rates, allowed, family)
        rng, rates, allowed, family = inner
        rng, uniform = pt.random.uniform(size=allowed.shape, rng=rng, return_next_rng=True)
        rng, normal = pt.random.normal(size=allowed.shape, rng=rng, return_next_rng=True)
        # Given that it fell below the rate, the uniform draw is a new uniform one.
        cauchy = normal**-2
        laplace = -pt.log(uniform / rates)
        slab = _by_family(family, cauchy, laplace, 1.0)
        w = pt.switch(allowed & (uniform < rates), slab, 0.0)
        return cls(inputs=inner, outputs=[rng, w])(*inputs)


# Methods that use no step, such as ADVI and SMC, take w for continuous, and give themselves away by
# crossing zero.
_refuse_negative = CheckAndRaise(
    InputError,
    "A shock variance is negative. Only bmem's own step can move these variances, which are "
    "mostly exactly zero. Use pm.sample(), or observe the series with a filter such as "
    "bmem.Huber().",
)


@_logprob.register(ShockVariances)
def _shock_log_density(
    op: Any, values: Any, rng: Any, rates: Any, allowed: Any, family: Any, **kwargs: Any
) -> Any:
    on_slab = pt.gt(_refuse_negative(values[0], (values[0] >= 0).all()), 0)
    w = pt.switch(on_slab, values[0], 1.0)
    cauchy = -0.5 * np.log(2 * np.pi) - 1.5 * pt.log(w) - 0.5 / w
    slab = _by_family(family, cauchy, -w, 0.0)
    active = on_slab.sum(axis=0)
    spikes = (allowed.sum(axis=0) - active) * pt.log1p(-rates)
    return (pt.special.xlogy(active, rates) + spikes).sum() + pt.switch(on_slab, slab, 0.0).sum()


@_support_point.register(ShockVariances)
def _no_shocks(op: Any, variable: Any, rng: Any, rates: Any, allowed: Any, family: Any) -> Any:
    return pt.zeros(allowed.shape)


class LatentValues(Latent):
    """The values behind counts or bounds, in the kernels' units.

    The prior is flat on each interval.
    """

    name = "latent_values"
    _print_name = ("Interval", "\\operatorname{Interval}")
    extended_signature = "[rng],(c),(c),(c)->[rng],(c)"

    @classmethod
    def make(cls, lower: Any, upper: Any, start: Any) -> TensorVariable:
        inputs, inner = stand_ins(lower, upper, start)
        rng, lower, upper, _ = inner
        outputs = pt.random.uniform(lower, upper, rng=rng, return_next_rng=True)
        return cls(inputs=inner, outputs=list(outputs))(*inputs)


@_logprob.register(LatentValues)
def _interval_log_density(
    op: Any, values: Any, rng: Any, lower: Any, upper: Any, start: Any, **kwargs: Any
) -> Any:
    return pt.switch(((lower <= values[0]) & (values[0] <= upper)).all(), 0.0, -np.inf)


@_support_point.register(LatentValues)
def _within(op: Any, variable: Any, rng: Any, lower: Any, upper: Any, start: Any) -> Any:
    return pt.clip(start, lower, upper)


class LogVolatility(Latent):
    """The path of the log volatility, then its seasonal terms; see `kernels.volatility.prior`.

    The inputs are sigma, each time's weight in the centring, and each season's.
    """

    name = "log_volatility"
    _print_name = ("Volatility", "\\operatorname{Volatility}")
    extended_signature = "[rng],(),(n),(s)->[rng],(v)"

    @classmethod
    def make(cls, sigma: Any, weights: Any, shares: Any) -> TensorVariable:
        inputs, inner = stand_ins(sigma, weights, shares)
        rng, sigma, weights, shares = inner
        rng, uniform = pt.random.uniform(size=weights.shape, rng=rng, return_next_rng=True)
        rng, normal = pt.random.normal(size=shares.shape, rng=rng, return_next_rng=True)
        chosen = (uniform[:, None] > pt.cumsum(_step_chances(sigma, _NOTCHES))[:-1]).sum(axis=1)
        path = NOTCH * pt.cumsum(chosen - LONGEST_JUMP)
        season = SEASON_SD * normal
        logs = pt.concatenate([path - (path * weights).sum(), season - (season * shares).sum()])
        return cls(inputs=inner, outputs=[rng, logs])(*inputs)


_NOTCHES = np.arange(-LONGEST_JUMP, LONGEST_JUMP + 1)


def _step_chances(sigma: Any, notches: Any) -> Any:
    up = 2.0 * (pt.minimum(pt.abs(sigma), LARGEST_SIGMA) / NOTCH) ** 2
    ordinary = (1 - 2 * up) * pt.eq(notches, 0) + up * pt.eq(pt.abs(notches), 1)
    return JUMP_CHANCE + (1 - JUMP_RATE) * ordinary


@_logprob.register(LogVolatility)
def _volatility_log_density(
    op: Any, values: Any, rng: Any, sigma: Any, weights: Any, shares: Any, **kwargs: Any
) -> Any:
    path = values[0][: weights.size]
    season = values[0][weights.size :]
    spread = (season**2).sum() - season.sum() ** 2 / pt.maximum(season.size, 1)
    notches = pt.round((path[1:] - path[:-1]) / NOTCH)
    return pt.log(_step_chances(sigma, notches)).sum() - 0.5 * spread / SEASON_SD**2


@_support_point.register(LogVolatility)
def _steady(op: Any, variable: Any, rng: Any, sigma: Any, weights: Any, shares: Any) -> Any:
    return pt.zeros(weights.size + shares.size)


class LogTailFactors(Latent):
    """The log of each time's factor under heavy tails; see `kernels.volatility.tails`.

    The inputs are the degrees of freedom, and any vector with a value for each time.
    """

    name = "log_tail_factors"
    _print_name = ("HeavyTails", "\\operatorname{HeavyTails}")
    extended_signature = "[rng],(),(n)->[rng],(n)"

    @classmethod
    def make(cls, df: Any, times: Any) -> TensorVariable:
        inputs, inner = stand_ins(df, times)
        rng, df, times = inner
        rng, gamma = pt.random.gamma(
            df / 2, scale=2 / df, size=times.shape, rng=rng, return_next_rng=True
        )
        return cls(inputs=inner, outputs=[rng, -pt.log(gamma)])(*inputs)


@_logprob.register(LogTailFactors)
def _tails_log_density(op: Any, values: Any, rng: Any, df: Any, times: Any, **kwargs: Any) -> Any:
    a = df / 2
    return (a * (pt.log(a) - values[0] - pt.exp(-values[0])) - pt.gammaln(a)).sum()


@_support_point.register(LogTailFactors)
def _normal(op: Any, variable: Any, rng: Any, df: Any, times: Any) -> Any:
    return pt.zeros(times.shape)

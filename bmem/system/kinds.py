"""The kinds of outlier.

Each is one row of `KINDS`, which the sampler, the tables, the plots and the reports read.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bmem.components.block import Block
from bmem.components.parameter import Parameter
from bmem.errors import InputError
from bmem.system.starts import has_known_start, start_effects

# A few events hardly raise a rate, so they tip no doubtful point. Many do, by the long tail.
SPARSE_DF = 4.0
# The unknown starts reproduce an effect if they miss it by about this much at most.
_ROUNDING = 1e-9


class Loading(NamedTuple):
    """Where a shock enters: along a direction in a block's states, or else in the observation."""

    block: Block | None = None
    direction: np.ndarray | None = None
    others: tuple["Loading", ...] = ()  # in further blocks of the model, at the same time


class Setting(NamedTuple):
    """What a kind's response may depend on."""

    series: int  # the one that the shock hits
    blocks: list[Block]  # of the clean model
    decay: float | Parameter
    period: int | None
    # Whether the shock must have states of its own, from which `components()` reads its effect.
    separate: bool


class Kind(NamedTuple):
    name: str
    response: Callable[[Setting], Loading]  # usually a call of `own_states`
    rate_prior: tuple[float, float]  # of a beta distribution
    # Under `rate="sparse"`: the median number of events in a series, whatever its length, and the
    # scale of the Student-t on the rate's logit. With a scale of 0 the rate is fixed.
    sparse_prior: tuple[float, float]
    # Whether its effect stays for good. `clean(keep_shifts=True)` then leaves it in, and no series
    # starts with one.
    lasting: bool
    colour: str  # unlike those of the other kinds, and the blue and the grey of `plots/style.py`
    marker: str  # Matplotlib's
    sentence: str  # follows "At <time>, "
    column: str  # of its effect in `components()`

    def sparse_logit(self, times: int) -> tuple[float, float]:
        """The centre and the scale of the rate's logit, in a series of so many observed times."""
        events, scale = self.sparse_prior
        return float(np.log(events / times)), scale


def own_states(setting: Setting, transition: Any, direction: Any = None) -> Loading:
    """New states x that the series sees through x[0].

    A unit shock adds `direction` to them, by default 1 to x[0]. The response h steps later is
    (transition^h direction)[0].
    """
    block = Block.empty("outlier", len(transition), setting.blocks[0]["d"].shape[1])
    block["T"][0] = transition
    block["Z"][0, setting.series, 0] = 1.0
    if direction is None:
        return Loading(block, np.eye(block.size)[0])
    return Loading(block, np.array(direction, float))


def _additive(setting: Setting) -> Loading:
    return own_states(setting, [[0.0]]) if setting.separate else Loading()


def _transient(setting: Setting) -> Loading:
    if not isinstance(setting.decay, Parameter):
        return own_states(setting, [[setting.decay]])
    loading = own_states(setting, [[0.0]])
    assert loading.block is not None
    loading.block.link("T", (0, 0, 0), setting.decay)
    return loading


def _innovation(setting: Setting) -> Loading:
    hosts = [block for block in setting.blocks if block.innovation is not None]
    if not hosts:
        raise InputError(
            "Innovation outliers need an ARIMA, Level or Trend component to enter. Use the kinds "
            "'shift' and 'transient' instead."
        )
    host = next((block for block in hosts if block.name.startswith("arima")), hosts[0])
    if not setting.separate:
        return Loading(host, host.innovation)
    # The host's dynamics, with nothing but the shocks to drive them.
    copy = Block.empty("outlier", host.size)
    copy.matrices.update(Z=host["Z"], T=host["T"])
    copy.links = [link for link in host.links if link.matrix in ("Z", "T")]
    return Loading(copy, host.innovation)


def _among_unknown_starts(
    blocks: list[Block], wanted: Callable[[np.ndarray], np.ndarray]
) -> Loading | None:
    """The change in the model's own states, if any, that adds `wanted(steps)` to one series.

    Only diffuse states with known dynamics take part. Further states for such a response would
    repeat their roots, which is slow, and leaves the banded kernels with a covariance that is
    nearly singular.
    """
    hosts = [block for block in blocks if has_known_start(block) and not block.fixed_effects]
    hosts = [block for block in hosts if block["Z"].shape[:2] == (1, 1) and len(block["T"]) == 1]
    if not hosts:
        return None
    steps = np.arange(2 * sum(block.size for block in blocks) + 1)
    effects = np.hstack([start_effects(block, steps.size) * block.diffuse for block in hosts])
    solution = np.linalg.lstsq(effects, wanted(steps))[0].round(12)
    if not np.allclose(effects @ solution, wanted(steps), atol=_ROUNDING):
        return None
    directions = np.split(solution, np.cumsum([block.size for block in hosts])[:-1])
    first, *others = map(Loading, hosts, directions)
    return first._replace(others=tuple(others))


def _slope(setting: Setting) -> Loading:
    return own_states(setting, [[1.0, 1.0], [0.0, 1.0]], direction=[1.0, 1.0])


def _seasonal(setting: Setting) -> Loading:
    if setting.period is None:
        raise InputError(
            "Seasonal outliers need a whole period. "
            "Add a seasonal component, or pass GrossErrors(period=...)."
        )
    period = setting.period
    if not setting.separate and period <= sum(block.size for block in setting.blocks):
        hosted = _among_unknown_starts(
            setting.blocks, lambda steps: np.where(steps % period == 0, 1.0, 0.0)
        )
        if hosted:
            return hosted
    return own_states(setting, np.roll(np.eye(period), 1, axis=0))


_RARE = (1.0, 99.0)
KINDS = {
    kind.name: kind
    for kind in (
        Kind(
            name="additive",
            response=_additive,
            rate_prior=(1.0, 9.0),
            sparse_prior=(1.2, 0.35),
            lasting=False,
            colour="#D55E00",
            marker="o",
            sentence="the value was off by {size}, for that time alone",
            column="additive",
        ),
        Kind(
            name="shift",
            response=lambda setting: own_states(setting, [[1.0]]),
            rate_prior=_RARE,
            sparse_prior=(0.4, 0.35),
            lasting=True,
            colour="#009E73",
            marker="s",
            sentence="the level moved by {size}, and stayed there",
            column="shift",
        ),
        Kind(
            name="transient",
            response=_transient,
            rate_prior=_RARE,
            sparse_prior=(0.4, 0.35),
            lasting=False,
            colour="#CC79A7",
            marker="^",
            sentence="the series jumped by {size}, and then drifted back",
            column="transient",
        ),
        Kind(
            name="innovation",
            response=_innovation,
            rate_prior=_RARE,
            sparse_prior=(0.4, 0.35),
            lasting=False,
            colour="#E69F00",
            marker="D",
            sentence="a shock of {size} hit the series, and was carried on like any other",
            column="innovation",
        ),
        Kind(
            name="slope",
            response=_slope,
            rate_prior=_RARE,
            sparse_prior=(0.15, 0.0),
            lasting=True,
            colour="#56B4E9",
            marker="P",
            sentence="the trend's slope changed by {size} a step",
            column="slope_shift",
        ),
        Kind(
            name="seasonal",
            response=_seasonal,
            rate_prior=_RARE,
            sparse_prior=(0.03, 0.0),
            lasting=True,
            colour="#000000",
            marker="X",
            sentence="that season's level moved by {size}, and stayed there",
            column="seasonal_shift",
        ),
        # No sweep draws this one. Its shocks are the raggedness of the episodes that
        # `kernels.episodes` draws.
        Kind(
            name="episode",
            response=_additive,
            rate_prior=(1.0, 499.0),
            sparse_prior=(0.12, 0.0),
            lasting=False,
            colour="#7B3294",
            marker="v",
            sentence="the series was off by an average of {size}",
            column="episode",
        ),
    )
}

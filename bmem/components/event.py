"""An event whose time and kind are known, and whose size is not."""

import warnings
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from bmem.aliases import Prior, Time
from bmem.components.base import Component, Context
from bmem.components.block import Block, StateParameter
from bmem.components.parameter import Parameter, Term, parameter, whole_number
from bmem.data import Observations
from bmem.errors import DataWarning, InputError
from bmem.io.timeindex.index import iso_time, season_candidates
from bmem.io.timeindex.locating import locate

# The kinds of outlier that `_span` and `_regressor` have a shape for.
_SHAPES = ("additive", "shift", "transient", "slope", "seasonal")
# Every lag up to 20, and then steps of 5%. Between them, a straight line misses decay**lag by under
# 0.0003.
_LAGS = np.unique(np.r_[0, np.rint(1.05 ** np.arange(200))])
# The prior sd of an event that the data don't reach, in typical steps of the series.
_UNSEEN = 10.0


def _fading(xp: Any, decay: Any) -> Any:
    return decay**_LAGS


def decay_parameter(name: str, given: Prior) -> Parameter:
    """The share of a transient that is left after one step.

    Half of its prior lies on half-lives of 2 to 24 steps.
    """
    return parameter(name, given, ("beta", 2.0, 0.5), 0.0, 1.0)


@dataclass(eq=False, repr=False)
class Event(Component):
    """Something that is known to have happened, such as a new law or a strike (Box and Tiao 1975).

    It adds `size * x[t]` to the model. The size has a flat prior, and `result.effects()` reports
    it.

    | kind | x, k steps after `time` | after `end` |
    |---|---|---|
    | `"additive"` | 1 at `time`, or up to `end` | 0 |
    | `"shift"` | 1 | 0 |
    | `"transient"` | `decay**k`, or 1 up to `end` | it fades from there |
    | `"slope"` | k + 1 | it stays where it got to |
    | `"seasonal"` | 1 if k is a multiple of `period` | 0 |

    Args:
        time: When it began: a label of the series, or a date as text, such as `"1983-02"`.
        kind: The shape of its effect.
        end: Its last time.
        name: Of its row in `effects()`. By default its kind and time.
        decay: The share of a transient that is left after one step. By default it is learned, as
            `event_decay`.
        period: Of a seasonal event, in steps. By default the shortest season that the series' dates
            suggest.

    Examples:
        >>> drivers = bmem.datasets.load("seatbelts")["drivers"]
        >>> law = bmem.Event("1983-02", kind="shift", name="seat belt law")
        >>> model = bmem.Log(bmem.Level() + bmem.Seasonal(12, sigma=0) + bmem.Noise()) + law
        >>> round(bmem.fit(drivers, model).effects()["percent"].item())
        -21
    """

    time: Time
    kind: str = "additive"
    end: Time | None = None
    name: str | None = None
    _: KW_ONLY
    decay: Prior = None
    period: int | None = None

    def __post_init__(self) -> None:
        if self.kind not in _SHAPES:
            advice = ""
            if self.kind == "innovation":
                advice = " An innovation is like a 'transient' or a 'shift'."
            raise InputError(
                f"An event's kind must be one of {_SHAPES}, not {self.kind!r}.{advice}"
            )
        if self.time is None or not all(map(pd.api.types.is_scalar, (self.time, self.end))):
            raise InputError(
                f"An Event takes one time, not {self.time!r}. "
                "Add one Event for each, or give `end`."
            )
        # As plain values, they print, parse and save.
        self.time = iso_time(self.time)
        self.end = None if self.end is None else iso_time(self.end)
        self.name = None if self.name is None else str(self.name)
        for argument, kind in (("decay", "transient"), ("period", "seasonal")):
            if getattr(self, argument) is not None and self.kind != kind:
                raise InputError(
                    f"Only a {kind} event has a {argument}. Pass kind={kind!r} with it."
                )
        decay_parameter("decay", self.decay)
        if self.period is not None:
            whole_number("period", self.period, least=2)

    @property
    def label(self) -> str:
        return self.name or f"{self.kind} at {self.time}"

    def _span(self, data: Observations) -> tuple[int, int | None]:
        """The positions of its first and last times; None if it has no end."""
        first, last = locate(data.index, self.time)
        if self.end is not None:
            return first, locate(data.index, self.end)[1]
        # On an hourly series, an additive event on a date covers that day.
        return first, {"additive": last, "transient": first}.get(self.kind)

    def lookalike(self, data: Observations) -> int | None:
        """The time, if any, at which an outlier of the same kind would have just this shape."""
        first, last = self._span(data)
        if self.kind == "additive":
            same = last == first
        else:
            same = last is None and self.kind in ("shift", "slope")
        return first if same and first < len(data.index) else None

    def _regressor(self, data: Observations) -> np.ndarray:
        """For a transient, before it fades."""
        first, last = self._span(data)
        times = np.arange(len(data.index))
        running = times >= first
        if last is not None:
            running &= times <= last
        if self.kind == "seasonal":
            whole = [int(p) for p in season_candidates(data.index) if float(p).is_integer()]
            period = self.period or min(whole, default=0)
            if not period:
                raise InputError(
                    f"The event {self.label!r} is seasonal, but the dates suggest no season. "
                    "Give period."
                )
            running &= (times - first) % period == 0
        return (np.cumsum(running) if self.kind == "slope" else running).astype(float)

    def bind(self, data: Observations) -> Component:
        super().bind(data)
        first, last = self._span(data)
        index = data.index
        covered = f"the data run from {iso_time(index[0])} to {iso_time(index[-1])}"
        if first < 0:
            raise InputError(
                f"The event {self.label!r} begins too early: {covered}. "
                "Correct its time, or drop it."
            )
        if last is not None and last < first:
            raise InputError(
                f"The event {self.label!r} ends at {self.end}, before it begins. Correct its end."
            )
        if not self._seen(data, len(index)):
            warnings.warn(
                f"No value was observed during the event {self.label!r} ({covered}), so its size "
                "is unknown, and it only widens the intervals. Check its time.",
                DataWarning,
                stacklevel=2,
            )
        return self

    def _seen(self, data: Observations, fitted: int) -> bool:
        x = self._regressor(data)
        reached = np.cumsum(x) if self.kind == "transient" else x
        return bool(reached[:fitted] @ data.observed[:fitted, 0])

    def block(self, context: Context) -> Block:
        name = "event" + context.suffix
        data = context.data
        block = Block.empty(name, 1)
        block["Z"] = self._regressor(data)[:, None, None]
        block["T"][:] = 1.0
        if self._seen(data, context.fitted):
            block.diffuse[:] = True
        else:
            block["P0"][:] = (_UNSEEN * context.scales.step) ** 2
        if self.kind == "transient":
            decay = decay_parameter("event_decay" + context.suffix, self.decay)
            _, last = self._span(data)
            self._fade(block, decay, last or 0)
        size = StateParameter(name, np.arange(1), (self.label,), name + "_name")
        block.state_parameters.append(size)
        block.state_names = [f"the event {self.label!r}"]
        block.listed = True
        return block

    @staticmethod
    def _fade(block: Block, decay: Parameter, last: int) -> None:
        """Put the powers of the decay into Z, after the time `last`.

        The graph knows no series' length, so a free decay's powers are interpolated from `_LAGS`.
        """
        lags = np.arange(1, len(block["Z"]) - last)
        if decay.fixed:
            block["Z"][last + lags, 0, 0] = decay.given**lags
            block.parameters.append(decay)
            return
        weight = 1.0
        if not lags.size:
            # A link of no weight keeps the system values the same as they will be in a forecast.
            lags = np.array([-last])
            weight = 0.0
        place = np.interp(lags, _LAGS, np.arange(_LAGS.size))
        below = np.minimum(place.astype(int), _LAGS.size - 2)
        shares = weight * np.array([below + 1 - place, place - below])
        neighbours = np.array([below, below + 1])
        block.link("Z", (last + lags, 0, 0), Term(_fading, (decay,)), neighbours, shares)

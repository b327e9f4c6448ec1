"""The score-driven counterpart of a model: one error, whose score moves every state."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bmem.components.arima import ARIMA
from bmem.components.base import Component, Context
from bmem.components.block import Block
from bmem.components.parameter import Parameter, Term, parameter, same, sd_parameter, square
from bmem.components.regression import Regression
from bmem.components.structural import Cycle, Level, Noise, Seasonal, Trend
from bmem.errors import InputError
from bmem.methods.score_driven.starts import Guesses, guess
from bmem.system.assembly import state_spans
from bmem.system.identification import check_identified
from bmem.system.layout import Layout
from bmem.system.outlier_model import OutlierModel

_GAIN_PRIORS = {
    "level": ("gamma", 2.0, 3.0),
    "slope": ("gamma", 1.2, 25.0),
    "seasonal": ("gamma", 1.5, 6.0),
}
# Of an ARIMA's or a cycle's gain, which may be negative.
_SIGNED_GAIN_PRIOR = ("normal", 0.5, 1.0)


def _smooth_slope_gain(xp: Any, kappa: Any) -> Any:
    """The steady Kalman gains of an integrated random walk are related so."""
    return kappa**2 / (2 + kappa)


def _unit_response(xp: Any, nu: Any) -> Any:
    """Makes up for the score's shrinking of ordinary errors.

    With 1 / nu the mean weight would be one, and with 3 / nu the mean slope. On contaminated normal
    data these bias the coefficients in opposite directions, and the second often makes the filter
    unstable.
    """
    return 1 + 2 / nu


@dataclass(frozen=True)
class _Response:
    """A term's function times `_unit_response`.

    Equal ones share a compiled graph, which closures would not.
    """

    function: Callable[..., Any]

    @property
    def __name__(self) -> str:
        return f"response_{self.function.__name__}"

    def __call__(self, xp: Any, nu: Any, *values: Any) -> Any:
        return _unit_response(xp, nu) * self.function(xp, *values)


def _is_zero(sigma: Any) -> bool:
    given = sd_parameter("sigma", sigma)
    return given.fixed and not given.given.any()


def _check_model(model: Component) -> None:
    for part in model.parts:
        if not isinstance(part, ARIMA | Level | Trend | Seasonal | Cycle | Noise | Regression):
            raise InputError(
                f"ScoreT has no counterpart of {part!r}. Use GrossErrors() or Huber()."
            )
        if isinstance(part, Seasonal) and part.days:
            raise InputError(
                "ScoreT needs a season on every day. Drop days, or use GrossErrors() or Huber()."
            )
        if isinstance(part, Regression) and part.varying:
            raise InputError(
                "ScoreT needs constant coefficients. "
                "Drop varying=True, or use GrossErrors() or Huber()."
            )
    if sum(isinstance(part, Noise) for part in model.parts) > 1:
        raise InputError(
            "ScoreT has one error, but the model has several Noise components. Keep one."
        )


def error_source(model: Component) -> Component | None:
    """The component whose `sigma` is the scale of the error: the noise, or else the first ARIMA."""
    for sort in (Noise, ARIMA):
        for part in model.parts:
            if isinstance(part, sort):
                return part
    return None


@dataclass
class _Converter:
    """Rewrites a Gaussian model's blocks together, as their guessed starts depend on each other."""

    model: Component
    nu: Parameter
    kappa: Any
    _blocks: dict[int, list[Block]] = field(default_factory=dict)

    def blocks(self, context: Context) -> list[Block]:
        """One for each component, then the error's."""
        if context.fitted not in self._blocks:
            self._blocks[context.fitted] = self._convert(context)
        return self._blocks[context.fitted]

    def _convert(self, context: Context) -> list[Block]:
        layout = Layout(context.data, self.model, OutlierModel(), context.scales, context.fitted)
        gaussian = layout.model_blocks
        # Too short a series is refused later, in better words.
        if context.data.observed.sum() > sum(block.diffuse.sum() for block in gaussian):
            check_identified(gaussian, context.data.observed)
        guesses = guess(gaussian, context)
        source = error_source(self.model)
        self._square_unit = (context.scales.step or 1.0) ** 2
        self._gains = list[str]()
        blocks = [_undisturbed(block, guesses) for block in gaussian]
        _estimate_starts(gaussian, blocks, guesses)
        for part, block in zip(self.model.parts, blocks, strict=True):
            if isinstance(part, ARIMA) and part is source:
                self._keep_response(block)
            elif not isinstance(part, Noise | Regression):
                self._add_gains(part, block)
        if self.kappa is not None and (not self._gains or set(self._by_name) - set(self._gains)):
            raise InputError(
                f"kappa={self.kappa!r} doesn't suit {self.model!r}, whose gains are {self._gains}. "
                "Name only those. An ARIMA has a gain of its own only with `+ Noise()`."
            )
        error = Block.empty("noise", 0)
        sigma = sd_parameter("sigma", getattr(source, "sigma", None))
        error.link("H", (0, 0, 0), Term(square, (sigma,)))
        return [*blocks, error]

    @property
    def _by_name(self) -> dict[str, Any]:
        return self.kappa if isinstance(self.kappa, dict) else {}

    def _link_gain(self, block: Block, term: Term, direction: np.ndarray) -> None:
        states = np.flatnonzero(direction)
        # Q is divided by the squared unit, and a gain has none.
        block.link("Q", (0, states, states), term, 0, self._square_unit * direction[states])

    def _gain(self, block: Block, name: str, sigma: Any, direction: np.ndarray) -> Parameter | None:
        """Put a gain where the Gaussian model has a disturbance whose sd is given as `sigma`."""
        if _is_zero(sigma):
            return None
        if sigma is not None:
            raise InputError(
                f"Under ScoreT the {name} has no disturbance of its own, so its sigma can only be "
                "0. Drop it, and fix or give a prior to its gain with "
                f"ScoreT(kappa={{{name!r}: ...}})."
            )
        self._gains.append(name)
        given = self.kappa.get(name) if isinstance(self.kappa, dict) else self.kappa
        prior = _GAIN_PRIORS.get(name.split("_")[0])
        label = ("kappa_" + name).replace("_arima", "")
        if prior:
            kappa = parameter(label, given, prior, 0.0)
        else:
            kappa = parameter(label, given, _SIGNED_GAIN_PRIOR, -np.inf)
        self._link_gain(block, Term(same, (kappa,)), direction)
        return kappa

    def _add_gains(self, part: Any, block: Block) -> None:
        if isinstance(part, Trend):
            self._add_trend_gains(part, block)
        elif isinstance(part, Seasonal):
            self._gain(block, block.name, part.sigma, block["T"][0] @ _seasonal_update(block))
        else:
            self._gain(block, block.name, part.sigma, np.eye(block.size)[0])

    def _add_trend_gains(self, trend: Trend, block: Block) -> None:
        unit = np.eye(block.size)
        sigma_slope = 0 if trend.drift else trend.sigma_slope
        if trend.smooth or _is_zero(trend.sigma_level):
            # A smooth trend's level has a gain too: it follows the disturbances of the slope.
            level = self._gain(block, block.name, sigma_slope, unit[0])
            if level:
                self._link_gain(block, Term(_smooth_slope_gain, (level,)), unit[1])
        else:
            self._gain(block, block.name, trend.sigma_level, unit[0])
            self._gain(block, block.name.replace("level", "slope"), sigma_slope, unit[1])

    def _keep_response(self, block: Block) -> None:
        """Let the score act as the ARIMA's own innovation would: the gain is T's first column."""
        self._link_gain(block, Term(_unit_response, (self.nu,)), block["T"][0, :, 0])
        for link in [link for link in block.links if link.matrix == "T"]:
            first = link.cells[2] == 0
            term = Term(_Response(link.term.function), (self.nu, *link.term.parameters))
            states = link.cells[1][first]
            factors = self._square_unit * link.factors[first]
            block.link("Q", (0, states, states), term, link.elements[first], factors)


def _seasonal_update(block: Block) -> np.ndarray:
    """The change of state that raises the current season by one, and keeps the seasons' sum."""
    z = block["Z"][0, 0]
    if block.size > 1 and (block["T"][0, 0] == -1).all():
        return np.where(z == 1, 1.0, -1 / block.size)
    # A pair of states counts twice, and the lone one at half a cycle per step once.
    counts = 2 * z
    counts[-1] /= 2
    return counts / counts.sum()


def _undisturbed(block: Block, guesses: Guesses) -> Block:
    """A block's dynamics, without disturbances and from a known start."""
    bare = Block.empty(block.name, block.size)
    bare.matrices.update({name: block[name].copy() for name in ("Z", "d", "T", "a0")})
    bare.units = block.units
    bare.shown = block.shown
    for link in block.links:
        if link.matrix == "d" and link.term.parameters[0].prior[0] == "location":
            mean = replace(link.term.parameters[0], prior=("guess",), guess=guesses.mean)
            link = link._replace(term=Term(same, (mean,)))
        if link.matrix not in ("Q", "H"):
            bare.links.append(link)
    linked = {p.name: p for link in bare.links for p in link.term.parameters}
    bare.parameters = [
        linked.get(p.name, p) for p in block.parameters if not p.name.startswith("sigma")
    ]
    return bare


def _estimate_starts(gaussian: list[Block], blocks: list[Block], guesses: Guesses) -> None:
    """Make parameters of the diffuse states."""
    spans = state_spans(blocks)
    for old, block, span in zip(gaussian, blocks, spans, strict=True):
        states = np.flatnonzero(old.diffuse)
        guessed = guesses.states[:, span]
        if old.state_parameters:
            held = old.state_parameters[0]
            given = np.where(old.diffuse, np.nan, old["a0"])
            beta = Parameter(
                held.name, given, ("guess",), given.shape, held.labels, held.dim, guess=guessed
            )
            block.link("a0", (states,), beta, states)
            for other, where in zip(blocks, spans, strict=True):
                offsets = guesses.offsets[where, span]
                rows, columns = np.nonzero(offsets)
                other.link("a0", (rows,), beta, columns, offsets[rows, columns])
        elif block.name.startswith("level"):
            names = (block.name, block.name.replace("level", "slope"))
            for state, name in zip(states, names, strict=False):
                start = parameter("start_" + name, None, ("guess",))
                block.link("a0", (state,), replace(start, guess=guessed[:, [state]]))
        elif states.size:
            name = "start_" + block.name
            labels = tuple(range(states.size))
            start = parameter(name, None, ("guess",), labels=labels, dim=name + "_state")
            start = replace(start, guess=guessed[:, states])
            block.link("a0", (states,), start, np.arange(states.size))


class _Converted(Component):
    """One block of the counterpart."""

    def __init__(self, converter: _Converter, position: int) -> None:
        self.converter = converter
        self.position = position

    def block(self, context: Context) -> Block:
        return self.converter.blocks(context)[self.position]


class Counterpart(Component):
    """Stands in for `model` in a layout.

    It is no dataclass, because it is never parsed or saved.
    """

    def __init__(self, model: Component, nu: Parameter, kappa: Any) -> None:
        _check_model(model)
        self.model = model
        self.converter = _Converter(model, nu, kappa)

    @property
    def parts(self) -> tuple[Component, ...]:
        return tuple(_Converted(self.converter, i) for i in range(len(self.model.parts) + 1))

    @property
    def periods(self) -> tuple[float, ...]:
        return self.model.periods

    def __repr__(self) -> str:
        return repr(self.model)

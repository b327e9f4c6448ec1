"""Latent gross errors with a spike-and-slab prior."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any

from bmem.aliases import Prior
from bmem.components.base import Component
from bmem.components.event import decay_parameter
from bmem.components.parameter import Parameter, fraction, parameter, whole_number
from bmem.errors import InputError
from bmem.kernels.shocks.slabs import FAMILIES
from bmem.methods.base import Method
from bmem.methods.gross_errors.location_scale import Tuning, check_slab, tuning
from bmem.system.kinds import KINDS
from bmem.system.outlier_model import OutlierModel, Shock

DEFAULT_SCALE = {"cauchy": 6.0, "laplace": 10.0, "normal": 10.0}


def _of_kind(given: Any, kind: str) -> Any:
    return given.get(kind) if isinstance(given, Mapping) else given


def _rate_parameter(kind: str, given: Prior | str) -> Parameter:
    name = f"rate_{kind}"
    if not isinstance(given, str):
        return parameter(name, given, ("beta", *KINDS[kind].rate_prior), 0.0, 1.0)
    if given != "sparse":
        raise InputError(
            f"rate must be None, 'sparse', a number or a PyMC variable, not {given!r}."
        )
    return parameter(name, None, ("sparse",))


@dataclass(eq=False, repr=False)
class GrossErrors(Method):
    """Rare shocks on top of the clean model (Wang, Stefanski, Genton and Boos 2009).

    At each time, each kind of shock is zero with probability `1 - rate`, and otherwise drawn from
    the slab.

    Args:
        slab: `"cauchy"`, `"laplace"` or `"normal"`. Only the Cauchy fully ignores a huge outlier.
        kinds: Any of `"additive"` (one point), `"shift"` (lasts), `"transient"` (decays),
            `"innovation"` (follows the model's dynamics), `"slope"` (a ramp), `"seasonal"` (recurs
            every period) and `"episode"` (a stretch with a start and an end, such as a strike or a
            stuck sensor).
        rate: None learns each kind's rate under a wide prior. `"sparse"` learns it under one that
            expects one or two events in the series, so that noise seldom passes for events. Or a
            number, a PyMC variable, or a dict of those by kind.
        scale: The slab's sd, or the Cauchy's half-width, in one-step prediction sds of the clean
            model. By default 6 for the Cauchy and 10 otherwise. It takes the same forms as `rate`.
        decay: The share of a transient that is left after one step. None learns one share for the
            whole series.
        period: Of seasonal shocks. By default the model's shortest whole period.
        open_ended: The same as adding `"episode"` to `kinds`.

    References:
        Wang, Stefanski, Genton and Boos (2009), *Robust time series analysis via measurement error
        modeling*.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> found = bmem.sample(
        ...     y, bmem.Level(sigma=0) + bmem.Noise(), bmem.GrossErrors(kinds="shift"), seed=1
        ... )
        >>> found.outliers()[["time", "kind"]]
           time   kind
        0  1899  shift
    """

    slab: str = "cauchy"
    kinds: tuple[str, ...] = ("additive", "shift", "transient")
    rate: Prior | str | Mapping[str, Prior | str] = None
    scale: Prior | Mapping[str, Prior] = None
    _: KW_ONLY
    decay: float | None = 0.7
    period: int | None = None
    open_ended: bool = False

    samples_latent = True

    def __post_init__(self) -> None:
        check_slab(self.slab)
        self.kinds = (
            (self.kinds,) if isinstance(self.kinds, str) else tuple(dict.fromkeys(self.kinds))
        )
        if not self.kinds or not set(self.kinds) <= set(KINDS):
            raise InputError(
                f"kinds must hold one or more of {tuple(KINDS)}, not {self.kinds!r}. "
                "For none, use Kalman()."
            )
        for name in ("rate", "scale"):
            given = getattr(self, name)
            if isinstance(given, Mapping):
                setattr(self, name, dict(given))
                if not set(given) <= set(self.kinds):
                    raise InputError(
                        f"{name} names {sorted(given)}, but the kinds are {self.kinds}. "
                        "Make them agree."
                    )
        if self.decay is not None:
            fraction("decay", self.decay)
        if self.period is not None:
            whole_number("period", self.period, least=2)
        self._shocks()

    def _shocks(self) -> tuple[Shock, ...]:
        shocks = []
        kinds = [*self.kinds, "episode"] if self.open_ended else self.kinds
        for kind in dict.fromkeys(kinds):
            rate = _of_kind(self.rate, kind)
            scale = _of_kind(self.scale, kind)
            if isinstance(rate, Real):
                fraction("rate", rate)
            if isinstance(scale, Real) and not float(scale) > 0:
                raise InputError(f"scale must be positive, not {scale!r}.")
            if scale is None:
                scale = DEFAULT_SCALE[self.slab]
            scale_of = parameter(f"scale_{kind}", scale, (), 0.0)
            shocks.append(Shock(kind, _rate_parameter(kind, rate), scale_of))
        return tuple(shocks)

    def outlier_model(self, model: Component) -> OutlierModel:
        learned = decay_parameter("decay", None) if "transient" in self.kinds else 0.0
        return OutlierModel(
            self._shocks(),
            FAMILIES[self.slab],
            self.decay or learned,
            self.period,
            robust=True,
            open_ended=bool(self.open_ended),
        )

    def without_episodes(self) -> Method:
        def others(given: Any) -> Any:
            if isinstance(given, Mapping):
                return {kind: value for kind, value in given.items() if kind != "episode"}
            return given

        kinds = tuple(kind for kind in self.kinds if kind != "episode") or GrossErrors.kinds
        return replace(
            self, kinds=kinds, rate=others(self.rate), scale=others(self.scale), open_ended=False
        )

    @staticmethod
    def tuned(slab: str = "cauchy", efficiency: float = 0.9, *, large: float = 3.0) -> "Tuned":
        """Wang et al.'s recipe: additive errors, tuned to an efficiency on clean, independent data.

        Errors are measured in marginal sds, so the model must be stationary, and the reported sds
        are corrected to be consistent on clean data. Most points carry a small error under this
        prior, so the probability reported is that the error exceeds `large` one-step prediction
        sds.

        Args:
            slab: `"cauchy"`, `"laplace"` or `"normal"`.
            efficiency: That of the estimates on clean normal data, relative to the mean and the
                standard deviation.
            large: The size, in one-step prediction sds, from which an error counts as an outlier.

        Returns:
            A method for `sample` or `observe`.

        References:
            Wang, Stefanski, Genton and Boos (2009), *Robust time series analysis via measurement
            error modeling*.

        Examples:
            >>> y = bmem.datasets.load("nile")
            >>> tuned = bmem.sample(
            ...     y, bmem.ARIMA(1, 0, 0), bmem.GrossErrors.tuned("cauchy", 0.9), draws=200, seed=1
            ... )
            >>> list(tuned.outlier_probability)
            ['additive']
        """
        return Tuned(slab, efficiency, large=large)


@dataclass(eq=False, repr=False)
class Tuned(Method):
    """See `GrossErrors.tuned`."""

    slab: str
    efficiency: float
    _: KW_ONLY
    large: float = 3.0

    samples_latent = True

    def __post_init__(self) -> None:
        if not isinstance(self.large, Real) or not 0 < self.large < float("inf"):
            raise InputError(f"large must be a positive number of sds, not {self.large!r}.")
        self.tuning: Tuning = tuning(self.slab, self.efficiency)

    def outlier_model(self, model: Component) -> OutlierModel:
        rate = parameter("rate_additive", self.tuning.epsilon, ())
        scale = parameter("scale_additive", self.tuning.width, ())
        return OutlierModel(
            (Shock("additive", rate, scale),),
            FAMILIES[self.slab],
            marginal=True,
            sd_factor=self.tuning.c,
            large=float(self.large),
            robust=True,
        )

    def __repr__(self) -> str:
        return super().__repr__().replace("Tuned", "GrossErrors.tuned", 1)

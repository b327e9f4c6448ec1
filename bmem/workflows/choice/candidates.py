"""A candidate: one option for each feature of a series, with the model and the prior they make."""

from dataclasses import dataclass

from bmem.components.arima import ARIMA
from bmem.components.base import Component
from bmem.components.calendar.component import Calendar
from bmem.components.structural import Noise, Seasonal, Trend
from bmem.components.transforms import BoxCox, Censored, Counts, Log
from bmem.components.volatility import Volatility
from bmem.workflows.choice.priors import LOG_PRIOR, SHORT_SEASON

SCALES = {"own scale": 1.0, "logarithm": 0.0, "square root": 0.5}
# Each has its sort in the table of priors, and the orders of an ARIMA if it is one.
Core = tuple[str, tuple[int, int, int] | None]
DAMPED: Core = ("damped trend", None)
DRIFT: Core = ("constant drift", None)
LEVEL: Core = ("moving level", (0, 1, 1))
CORES: list[Core] = [
    DAMPED,
    DRIFT,
    LEVEL,
    ("moving level", (1, 1, 1)),
    *(("stationary", orders) for orders in [(0, 0, 0), (1, 0, 0), (2, 0, 0), (1, 0, 1)]),
]
EVOLVING = -1


def is_short(period: float) -> bool:
    return period <= SHORT_SEASON and float(period).is_integer()


@dataclass(frozen=True)
class Candidate:
    scale: str
    core: Core
    # Each period with its number of harmonics: 0 for no season, or EVOLVING.
    seasons: tuple[tuple[float, int], ...]
    # Each with its log prior.
    rules: tuple[tuple[str, float], ...] = ()
    # None for steady noise; otherwise the period that its size follows, or 0.
    volatility: int | None = None
    counts: bool = False
    floor: bool = False  # on the series' own scale, nothing lies below zero

    @property
    def log_prior(self) -> float:
        sort, orders = self.core
        total = LOG_PRIOR[self.scale] + LOG_PRIOR[sort]
        if orders:
            total += LOG_PRIOR["each ARMA term"] * (orders[0] + orders[2])
        if self._evolving:
            total += LOG_PRIOR["evolving season"]
        if self.rules:
            total += LOG_PRIOR["any calendar"] + sum(log_prior for _, log_prior in self.rules)
        if self.volatility is not None:
            total += LOG_PRIOR["volatility"]
        return total

    @property
    def _evolving(self) -> int:
        return next((int(period) for period, count in self.seasons if count == EVOLVING), 0)

    def _parts(self) -> list[Component]:
        orders = self.core[1]
        parts: list[Component]
        if orders:
            seasonal = (0, 1, 1, self._evolving) if self._evolving else None
            parts = [ARIMA(*orders, seasonal=seasonal)]
        else:
            parts = [Trend(damped=True) if self.core == DAMPED else Trend(drift=True), Noise()]
            if self._evolving:
                parts.append(Seasonal(self._evolving))
        for period, count in self.seasons:
            if count > 0:
                harmonics = None if count == period // 2 and not period % 1 else count
                parts.append(Seasonal(period, harmonics, sigma=0, shrink=True))
        if self.rules:
            parts.append(Calendar(rules=[rule for rule, _ in self.rules]))
        if self.volatility is not None:
            parts.append(Volatility(self.volatility or None))
        return parts

    def model(self, known: Component | None = None) -> Component:
        """`known` holds the regressors, events and calendars that the user gave."""
        first, *others = [*self._parts(), *(known.parts if known else ())]
        model = sum(others, first)
        power = SCALES[self.scale]
        if self.counts:
            return Counts(model, power)
        if power == 1:
            return Censored(model, lower=0) if self.floor else model
        return BoxCox(model, power) if power else Log(model)

    @property
    def reason(self) -> str:
        found = []
        if self.counts:
            found.append("the values are counts")
        elif self.scale != "own scale":
            growth = "in proportion to" if self.scale == "logarithm" else "with"
            found.append(f"the noise grows {growth} the level")
        if self.volatility is not None:
            change = "follows the season" if self.volatility else "changes with time"
            found.append(f"the size of the noise {change}")
        if self.rules:
            found.append("the series moves with the calendar")
        return " and ".join(found or ["the noise is about the same size throughout"]).capitalize() + "."

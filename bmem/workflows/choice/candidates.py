"""A candidate: one option for each feature of a series, with the model and the prior they make."""

from dataclasses import dataclass

from bmem.components.arima import ARIMA
from bmem.components.base import Component
from bmem.components.calendar.component import Calendar
from bmem.components.structural import Noise, Seasonal, Trend
from bmem.components.transforms import BoxCox, Censored, Counts, Log, Logit
from bmem.components.volatility import HeavyTails, Volatility
from bmem.workflows.choice.priors import LOG_PRIOR, SHORT_SEASON

_POWERS = {"own scale": 1.0, "logarithm": 0.0, "square root": 0.5}
# Each with its row in the table of priors, and what it says of the series.
_SCALES = {
    "own scale": ("own scale", ""),
    "logarithm": ("logarithm or log odds", "the noise grows in proportion to the level"),
    "log odds": ("logarithm or log odds", "the values are shares of a whole"),
    "square root": ("any rarer scale", "the noise grows with the level"),
    "shifted logarithm": ("any rarer scale", "the values are skewed"),
    "ceiling": ("any rarer scale", "the values rest on a ceiling"),
}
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
HEAVY_TAILS = -1


def is_short(period: float) -> bool:
    return period <= SHORT_SEASON and float(period).is_integer()


def _fixed_season(period: float, count: int, days: str | None = None) -> Seasonal:
    harmonics = None if count == period // 2 and not period % 1 else count
    return Seasonal(period, harmonics, sigma=0, shrink=True, days=days)


@dataclass(frozen=True)
class Candidate:
    scale: str
    core: Core
    # Each period with its number of harmonics: 0 for no season, or EVOLVING.
    seasons: tuple[tuple[float, int], ...]
    # Each with its log prior.
    rules: tuple[tuple[str, float], ...] = ()
    # None for steady, normal noise; otherwise HEAVY_TAILS, the period that its size follows, or 0.
    volatility: int | None = None
    counts: bool = False
    floor: bool = False  # on the series' own scale, nothing lies below zero
    bound: float | None = None  # the scale's shift or upper bound
    weekend: str | None = None  # the days with a shape of their own
    guessed: bool = False  # the period is the likeliest of many lags, and not the calendar's

    @property
    def log_prior(self) -> float:
        sort, orders = self.core
        total = LOG_PRIOR[_SCALES[self.scale][0]] + LOG_PRIOR[sort]
        if orders:
            terms = orders[0] + orders[2]
            if self._evolving:
                terms += 1
            total += LOG_PRIOR["each ARMA term"] * terms
        if self.guessed and any(count for _, count in self.seasons):
            total += LOG_PRIOR["guessed period"]
        if self.rules:
            total += LOG_PRIOR["any calendar"] + sum(log_prior for _, log_prior in self.rules)
        if self.volatility is not None:
            total += LOG_PRIOR["heavy tails" if self.volatility == HEAVY_TAILS else "volatility"]
        return total

    @property
    def _evolving(self) -> int:
        return next((int(period) for period, count in self.seasons if count == EVOLVING), 0)

    @property
    def dynamics(self) -> tuple[Core, int]:
        """Its core and its evolving period. Candidates that share them have like parameters."""
        return self.core, self._evolving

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
                parts.append(_fixed_season(period, count))
        if self.weekend:
            day, count = self.seasons[0]
            parts.append(_fixed_season(day, count if count > 0 else int(day // 2), self.weekend))
        if self.rules:
            parts.append(Calendar(rules=[rule for rule, _ in self.rules]))
        if self.volatility is not None:
            heavy = self.volatility == HEAVY_TAILS
            parts.append(HeavyTails() if heavy else Volatility(self.volatility or None))
        return parts

    def model(self, known: Component | None = None) -> Component:
        """`known` holds the regressors, events and calendars that the user gave."""
        first, *others = [*self._parts(), *(known.parts if known else ())]
        model = sum(others, first)
        if self.counts:
            return Counts(model, _POWERS[self.scale])
        if self.scale == "square root":
            return BoxCox(model, _POWERS[self.scale])
        if self.scale.endswith("logarithm"):
            return Log(model, self.bound or 0.0)
        if self.scale == "log odds":
            return Logit(model, upper=self.bound or 1.0)
        if self.floor or self.scale == "ceiling":
            return Censored(model, 0 if self.floor else None, self.bound)
        return model

    @property
    def reason(self) -> str:
        found = []
        if self.counts:
            found.append("the values are counts")
        elif self.scale != "own scale":
            found.append(_SCALES[self.scale][1])
        if self.weekend:
            found.append("two days of the week have a shape of their own")
        if self.volatility == HEAVY_TAILS:
            found.append("the noise has heavy tails")
        elif self.volatility is not None:
            change = "follows the season" if self.volatility else "changes with time"
            found.append(f"the size of the noise {change}")
        if self.rules:
            found.append("the series moves with the calendar")
        if not found:
            return "The noise is about the same size throughout."
        return " and ".join(found).capitalize() + "."

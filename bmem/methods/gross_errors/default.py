"""The method of `sample` when it is given none, whoever wrote the model."""

from numbers import Real

from bmem.components.arima import ARIMA
from bmem.components.base import Component
from bmem.components.structural import Seasonal
from bmem.methods.gross_errors.spike_and_slab import GrossErrors

# In prediction sds; the other kinds keep the usual 6. The larger a departure is, the likelier it is
# to pass. A slope adds up, so a change of one sd a step is already large.
_SCALES = {"additive": 9.0, "slope": 1.0, "episode": 18.0}


def _evolves(part: Component) -> bool:
    """Whether it has a level for each season that may change.

    A sudden change then needs no further states.
    """
    if isinstance(part, ARIMA):
        return bool(part.seasonal and part.seasonal[1])
    if not isinstance(part, Seasonal):
        return False
    if part.harmonics or part.period % 1 or part.shrink or part.days:
        return False
    return not (isinstance(part.sigma, Real) and part.sigma == 0)


def default_method(model: Component, multivariate: bool = False) -> GrossErrors:
    """Every kind of shock that the model leaves room for, each of them rare."""
    kinds = ["additive", "shift", "transient"]
    if not multivariate:
        kinds.append("slope")
        if any(_evolves(part) and min(part.periods) == min(model.periods) for part in model.parts):
            kinds.append("seasonal")
        kinds.append("episode")
    scales = {kind: _SCALES[kind] for kind in kinds if kind in _SCALES}
    return GrossErrors(kinds=tuple(kinds), rate="sparse", scale=scales)

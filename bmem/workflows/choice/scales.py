"""The scales that a series' values allow, each with the bound that they suggest for it."""

import numpy as np

from bmem.workflows.choice.priors import NEAR_THE_WHOLE

# A scale's name, and its shift or its upper bound if it has one.
Scale = tuple[str, float | None]
# One or two stays at the largest value are as likely a stuck sensor as a ceiling.
_FEWEST_VISITS = 3
# The shift makes these two quantiles symmetric about the median.
_LOW_QUANTILE = 0.05
_HIGH_QUANTILE = 0.95
# It lifts the least value to at least the low quantile's distance from the median, divided by this.
_ROOM_DIVISOR = 10


def _shifted(values: np.ndarray) -> list[Scale]:
    """The shift that makes three quantiles symmetric, with room below the least value."""
    least, low, middle, high = np.quantile(values, [0, _LOW_QUANTILE, 0.5, _HIGH_QUANTILE])
    if not high - middle > middle - low > 0:
        return []
    symmetric = (middle**2 - low * high) / (low + high - 2 * middle)
    shift = max(symmetric, (middle - low) / _ROOM_DIVISOR - least)
    unit = 10 ** np.floor(np.log10(middle - low) - 1)
    return [("shifted logarithm", float(f"{np.ceil(shift / unit) * unit:.12g}"))]


def _ceiling(values: np.ndarray) -> list[Scale]:
    """The largest value, if it is the commonest, lies near the rest and keeps coming back."""
    distinct, counts = np.unique(values[values > values.min()], return_counts=True)
    on_top = values == values.max()
    visits = np.sum(np.diff(on_top, prepend=False) & on_top)
    if distinct.size < 2 or visits < _FEWEST_VISITS or counts[-1] < counts.max():
        return []
    near = distinct[-1] - distinct[-2] < distinct[-2] - values.min()
    return [("ceiling", float(distinct[-1]))] if near else []


def possible_scales(values: np.ndarray, counts: bool) -> list[Scale]:
    """Other than the series' own."""
    if counts:
        return [("logarithm", None), ("square root", None)]
    if values.min() < 0:
        return _shifted(values) + _ceiling(values)
    scales: list[Scale] = [("logarithm", None)] if values.min() > 0 else []
    shares = [
        ("log odds", whole) for whole in (1, 100) if 0 <= 1 - values.max() / whole < NEAR_THE_WHOLE
    ]
    return [*scales, ("square root", None), *shares, *_ceiling(values)]

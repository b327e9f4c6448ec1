"""Put labelled data on a regular time grid."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from bmem.errors import DataWarning, InputError
from bmem.io.limits import check_cells, check_length
from bmem.io.timeindex import calendars, spacing
from bmem.io.timeindex.labels import as_times, iso_time, packed_dates

_STEPS_IN_A_YEAR = (1, 2, 3, 4, 6, 12, 24, 52, 365.25 / 7, 365, 365.25)
# Decimal times in this range may be years, and their step a fraction of a year if it is this near
# to one, relatively.
_FIRST_YEAR = 1000
_LAST_YEAR = 3000
_FRACTION_SLACK = 0.05
# Uneven whole numbers are moved to a grid only if their typical step is at least this.
_LEAST_SNAPPED_STEP = 5
# Decimal times this large are refused as irregular.
_HUGE = 1e100
# Decimal times within this share of a step from the grid are taken as rounded, and kept.
_ROUNDING_SLACK = 0.1
# A notice names so many of the days that were left out.
_MOST_NAMED = 3


class IrregularTimesError(InputError):
    """No regular grid fits the times.

    `cause` says so without advice, which depends on the caller.
    """

    cause = ""


class Placement(NamedTuple):
    """A regular grid, each time's label on it, and a notice if the user should know of a change."""

    grid: pd.Index
    labels: pd.Index
    notice: str = ""


def regularize[Data: (pd.Series, pd.DataFrame)](data: Data) -> Data:
    """The data sorted by time and on a regular grid, with a row of NaN for each absent time.

    Labels that aren't times are kept in the given order and count as consecutive. Slightly
    irregular times are moved to a grid, with a `DataWarning`. The caller's object is never changed.
    """
    result, notice = put_on_grid(data)
    if notice:
        warnings.warn(notice, DataWarning, stacklevel=2)
    return result


def put_on_grid[Data: (pd.Series, pd.DataFrame)](data: Data) -> tuple[Data, str]:
    """`regularize`, returning its notice in place of warning."""
    check_length(len(data))
    if len(data) == 0 or _is_regular(data.index):
        return data.copy(deep=False), ""
    index = as_times(data.index)
    if not is_time_index(index):
        return data.copy(deep=False), ""
    _check_labels(index)
    data = data.set_axis(index).sort_index()
    if len(data) == 1 or _is_regular(data.index):
        return data, ""
    left_out = ""
    if isinstance(data.index, pd.DatetimeIndex):
        stray = calendars.stray_days(data.index)
        if stray.any():
            left_out = _left_out(data.index[stray])
            data = data[~stray]
    grid, labels, notice = _place(data.index)
    check_cells(len(grid), data.size // len(data))
    gridded = data.set_axis(labels).reindex(grid)
    return gridded.set_axis(grid.rename(index.name)), notice or left_out


def is_time_index(index: pd.Index) -> bool:
    """Whether the labels have distances between them."""
    return isinstance(index, pd.PeriodIndex) or index.dtype.kind in "iufmM"


def float_spacing(values: np.ndarray) -> spacing.EvenSpacing | None:
    """The spacing of decimal times, which are often rounded fractions of a year."""
    typical = float(f"{np.median(np.diff(values)):.2g}")
    in_years = values[0] >= _FIRST_YEAR and values[-1] <= _LAST_YEAR
    fractions = [1 / n for n in _STEPS_IN_A_YEAR] if in_years else []
    is_fraction = any(abs(step / typical - 1) < _FRACTION_SLACK for step in fractions)
    return spacing.near_even_spacing(values, fractions if is_fraction else [typical])


def _is_regular(index: pd.Index) -> bool:
    if isinstance(index, pd.RangeIndex):
        return index.step > 0
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return getattr(index.freq, "n", 0) > 0
    return False


def _check_labels(index: pd.Index) -> None:
    unusable = ~np.isfinite(index) if index.dtype.kind == "f" else index.isna()
    if unusable.any():
        raise InputError(
            f"The time is missing in {unusable.sum()} of {len(index)} rows, first at position "
            f"{unusable.argmax()}. Fill those times in, or drop the rows: data[data.index.notna()]."
        )
    if not index.is_unique:
        repeats = index[index.duplicated()]
        raise InputError(
            f"The index has duplicate times, such as {iso_time(repeats[0])} ({len(repeats)} in "
            "all). Combine them, for example with data.groupby(level=0).mean(). If clocks went "
            "back, give the index its time zone; if the rows are consecutive, use "
            "data.reset_index(drop=True)."
        )


def _place(index: pd.Index) -> Placement:
    if isinstance(index, pd.DatetimeIndex):
        return _place_timestamps(index)
    if isinstance(index, pd.TimedeltaIndex):
        return _place_durations(index)
    if isinstance(index, pd.PeriodIndex):
        ordinals = index.asi8
        if len(index) > 2 and spacing.is_even(ordinals):
            step = spacing.common_step(ordinals)
        elif (np.diff(ordinals) % index.freq.n == 0).all():
            step = index.freq.n
        else:
            step = 1
        grid = pd.PeriodIndex.from_ordinals(_range(ordinals, step), freq=index.freq)
        return Placement(grid, index)
    values = index.to_numpy()
    if index.dtype.kind == "f" and ((values % 1).any() or np.abs(values).max() > 2**53):
        return _place_decimals(index)
    return _place_integers(index.astype(np.int64))


def _range(values: np.ndarray, step: int) -> pd.RangeIndex:
    check_length((int(values[-1]) - int(values[0])) // step + 1)
    return pd.RangeIndex(int(values[0]), int(values[-1]) + 1, step)


def _place_timestamps(times: pd.DatetimeIndex) -> Placement:
    labels = times
    notice = ""
    rule = calendars.find_rule(times)
    moved = calendars.snap(times) if rule is None else None
    if moved is not None:
        labels = moved
        notice = _moved(times, moved)
        rule = calendars.find_rule(moved)
    if rule is None:
        labels = times
        notice = _uneven(times, times.asi8)
        rule = calendars.Rule(calendars.fixed_step(times), False)
    grid = calendars.lay_out(labels[0], rule, last=labels[-1])
    if rule.wall_clock and labels.tz is not None:  # clock changes repeat and skip hours
        labels = grid[grid.get_indexer(labels, method="nearest")]
    return Placement(grid, labels, notice)


def _place_durations(times: pd.TimedeltaIndex) -> Placement:
    labels = times
    notice = ""
    if not spacing.is_even(times.asi8):
        if (ticks := calendars.snap_ticks(times.asi8, times.unit)) is None:
            notice = _uneven(times, times.asi8)
        else:
            labels = pd.TimedeltaIndex(ticks.view(times.dtype))
            notice = _moved(times, labels)
    length = len(_range(labels.asi8, spacing.common_step(labels.asi8)))
    grid = pd.timedelta_range(
        labels[0], periods=length, freq=calendars.fixed_step(labels), unit=times.unit
    )
    return Placement(grid, labels, notice)


def _place_integers(index: pd.Index) -> Placement:
    values = index.to_numpy()
    notice = ""
    dates = packed_dates(values) if np.ptp(np.diff(values)) > 0 else None
    if dates is not None:
        grid, labels, notice = _place_timestamps(dates)
        return Placement(
            grid, labels, f"Labels such as {values[0]} were read as dates. {notice}".strip()
        )
    if not spacing.is_even(values):
        typical = round(float(np.median(np.diff(values))))
        found = None
        if typical >= _LEAST_SNAPPED_STEP:
            found = spacing.near_even_spacing(values, [typical])
        if found is None:
            notice = _uneven(index, values)
        else:
            values = round(found.origin) + found.positions * round(found.step)
            notice = _moved(index, pd.Index(values))
    return Placement(_range(values, spacing.common_step(values)), pd.Index(values), notice)


def _place_decimals(index: pd.Index) -> Placement:
    values = index.to_numpy(float)
    found = float_spacing(values) if np.abs(values).max() < _HUGE else None
    if found is None:
        raise _irregular(index)
    grid = np.round(found.origin + found.step * _range(found.positions, 1).to_numpy(), 12)
    labels = pd.Index(grid[found.positions])
    if np.abs(labels - values).max() > _ROUNDING_SLACK * found.step:
        return Placement(pd.Index(grid), labels, _moved(index, labels))
    grid[found.positions] = values  # they differ only by rounding, so the user's own labels stay
    return Placement(pd.Index(grid), pd.Index(values))


def _moved(before: pd.Index, after: pd.Index) -> str:
    return (
        f"The times are slightly irregular: {(before != after).sum()} of {len(before)} were moved "
        f"to a regular grid, by at most {abs(after - before).max()}."
    )


def _left_out(days: pd.DatetimeIndex) -> str:
    named = ", ".join(f"{day.day_name()} {day.date()}" for day in days[:_MOST_NAMED])
    if len(days) > _MOST_NAMED:
        named += " and more"
    rows = "rows" if len(days) > 1 else "row"
    return (
        f"{len(days)} {rows} outside the series' working week had to be left out: {named}. "
        'To keep every day, read the file with frequency="D" (--frequency D), '
        'or pass data.asfreq("D").'
    )


def _uneven(index: pd.Index, ticks: np.ndarray) -> str:
    if not spacing.is_well_filled(ticks):
        raise _irregular(index)
    return (
        "The times are unevenly spaced, so they were put on the finest grid that holds them all, "
        "with gaps between. Check for a stray time, or average to a coarser frequency."
    )


def _irregular(index: pd.Index) -> IrregularTimesError:
    distances = index[1:] - index[:-1]
    cause = (
        f"The times are too irregular for a grid: neighbours are from {distances.min()} to "
        f"{distances.max()} apart."
    )
    error = IrregularTimesError(
        f'{cause} Average them over a fixed step, for example with data.resample("D").mean(), '
        "or treat the rows as consecutive with data.reset_index(drop=True)."
    )
    error.cause = cause
    return error

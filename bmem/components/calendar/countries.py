"""A country's holidays: looked up once in the `holidays` package, and made into regressors."""

import datetime as dt
import re
import warnings
from typing import Any

import numpy as np
from dateutil.easter import easter

from bmem.components.calendar.rules import distance, week_beside
from bmem.components.calendar.sizes import like_a_weekend
from bmem.components.calendar.spans import DAY, Spans, as_dates, weekday
from bmem.errors import InputError, TrustWarning

_OBSERVED = " (observed)"
# Remarks that would split one holiday into several.
_REMARK = re.compile(r" ?\([^()]*(observed|estimated|substituted)[^()]*\)")
# Beyond this many terms, all holidays share those for the days around them.
_MOST_TERMS = 100

Columns = dict[str, np.ndarray]
Listed = list[tuple[dt.date, str]]

# A holiday that keeps within so many days of Easter is left to Easter's terms.
_NEAR_EASTER = 7


def country_calendar(country: str, region: str | None, years: Any = None) -> Any:
    # The import takes a tenth of a second, and a saved result doesn't need it.
    import holidays

    try:
        national = holidays.country_holidays(country)
    except (NotImplementedError, TypeError, AttributeError):
        raise InputError(
            f"No holidays are known for the country {country!r}. Give its ISO code, such as 'US', "
            "'GB' or 'DE'; holidays.list_supported_countries() lists them."
        ) from None
    regions = national.subdivisions
    spellings = {name.casefold(): name for name in (*national.subdivisions_aliases, *regions)}
    region = spellings.get(str(region).casefold(), region)
    try:
        return holidays.country_holidays(country, subdiv=region, years=years, language="en_US")
    except NotImplementedError:
        if regions:
            advice = f"Choose from {', '.join(regions)}."
        else:
            advice = "It has none, so drop the region."
        raise InputError(f"{country} has no region {region!r}. {advice}") from None


def look_up(country: str, region: str | None, first: int, last: int) -> dict[str, Any]:
    """The holidays from a series' first year to the last known one, as plain data to be saved."""
    known = country_calendar(country, region, range(first, last + 1))
    if first < known.start_year or last > known.end_year:
        raise InputError(
            f"The holidays of {country} are known from {known.start_year} to {known.end_year}, "
            f"but the series runs from {first} to {last}. Cut the series, or give the holidays as "
            "rules= or dates=."
        )
    # The package warns about distant years, which the series may never reach.
    with warnings.catch_warnings(action="ignore"):
        known = country_calendar(country, region, range(first - 1, known.end_year + 1))
    listed = [(date, _plain(name)) for date in sorted(known) for name in known.get_list(date)]
    names: dict[str, int] = {}
    rows = [
        (np.datetime64(date, "D").astype(np.int64), names.setdefault(name, len(names)))
        for date, name in _under_one_name(listed, last)
    ]
    days = np.array(rows, np.int64).reshape(-1, 2)
    return {
        "names": list(names),
        "days": days,
        "weekend": sorted(known.weekend),
        "years": [first, known.end_year],
    }


def _plain(name: str) -> str:
    plain = _REMARK.sub("", name)
    return plain + _OBSERVED if "observed" in name else plain


def _under_one_name(listed: Listed, year: int) -> Listed:
    """Gives a renamed holiday the name that it has in this year.

    The old name ends after more than one year, and the new one begins in the next year and
    falls on some of the same dates.
    """
    dates: dict[str, list[dt.date]] = {}
    for date, name in listed:
        if not name.endswith(_OBSERVED):
            dates.setdefault(name, []).append(date)
    in_year = {name: {(date.month, date.day) for date in own} for name, own in dates.items()}
    histories: list[list[str]] = []  # the successive names of each holiday
    for name, own in dates.items():
        before = own[0].year - 1
        ended = [
            history
            for history in histories
            if dates[history[0]][0].year < before and dates[history[-1]][-1].year == before
        ]
        shared = [len(in_year[history[-1]] & in_year[name]) for history in ended]
        if any(shared):
            ended[np.argmax(shared)].append(name)
        else:
            histories.append([name])
    current = {}
    for history in histories:
        kept = next((name for name in history if dates[name][-1].year >= year), history[-1])
        for name in history:
            current[name] = kept
            current[name + _OBSERVED] = kept + _OBSERVED
    return [(date, current.get(name, name)) for date, name in listed]


def warn_of_ended(table: dict[str, Any], first: int, last: int) -> None:
    """Of yearly holidays that the table stops listing before the end of these later years."""
    # One that was abolished long ago is rightly absent.
    since = min(first - 1, dt.date.today().year)
    ended = []
    for name, (own, _) in _by_holiday(table).items():
        years = as_dates(own).year
        if len(years) and since <= years[-1] < last and years[-1] - 1 in years:
            ended.append(f"{name} after {years[-1]}")
    if ended:
        warnings.warn(
            f"The table of holidays has no dates for {', '.join(ended)}. If they are still kept, "
            "give their days as dates=, or upgrade the package holidays, and fit again.",
            TrustWarning,
            stacklevel=2,
        )


def _by_holiday(table: dict[str, Any]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each holiday's own days, and those on which it is observed instead."""
    days, codes = table["days"].T
    listed = {name: days[codes == code] for code, name in enumerate(table["names"])}
    names = dict.fromkeys(name.removesuffix(_OBSERVED) for name in listed)
    none = days[:0]
    return {name: (listed.get(name, none), listed.get(name + _OBSERVED, none)) for name in names}


def _merged(variants: Columns, seen: np.ndarray) -> Columns:
    """A variant of a holiday that the data never show acts like the first that they do."""
    kept = {label: column for label, column in variants.items() if column[seen].any()}
    if kept:
        first = next(iter(kept))
        kept[first] += sum(column for label, column in variants.items() if label not in kept)
    return kept


def _moves(days: np.ndarray, spans: Spans) -> bool:
    """Whether a holiday wanders between months or quarters. Easter has terms of its own."""
    dates = as_dates(days)
    places = (dates.month - as_dates(spans.first[:1]).month[0]) % 12 // spans.months
    if places.nunique() <= 1:
        return False
    return any(abs((date - easter(date.year)).days) > _NEAR_EASTER for date in dates.date)


def _daily_variants(
    name: str,
    own: np.ndarray,
    observed: np.ndarray,
    weekend: list[int],
    spans: Spans,
    values: np.ndarray,
) -> Columns:
    """A holiday's regressors on working days, on weekends, and where it is observed instead."""
    free = np.isin(weekday(own), weekend)
    if free.all():
        # Easter Sunday is always on a weekend, and needs no remark.
        free[:] = False
    on_weekend = name + " on a weekend"
    variants = {
        name: spans.count(own[~free]),
        on_weekend: spans.count(own[free]),
        name + _OBSERVED: spans.count(observed),
    }
    seen = np.flatnonzero(~np.isnan(values))
    unseen = free.any() and not variants[on_weekend][seen].any()
    if unseen and like_a_weekend(values, variants[name] > 0, spans, weekend):
        del variants[on_weekend]
    return variants


def holiday_columns(
    table: dict[str, Any], spans: Spans, values: np.ndarray, around: int
) -> tuple[Columns, Columns]:
    """Regressors for the holidays among these first values, and for the times around them."""
    seen = np.flatnonzero(~np.isnan(values))
    main: Columns = {}
    beside: dict[tuple[str, str], np.ndarray] = {}
    for name, (own, observed) in _by_holiday(table).items():
        if spans.months and not _moves(own, spans):
            continue
        if spans.step > DAY:
            variants = {name: spans.count(own)}
        else:
            variants = _daily_variants(name, own, observed, table["weekend"], spans, values)
        found = _merged(variants, seen)
        if not found:
            continue
        main |= found
        for k in [*range(-around, 0), *range(1, around + 1)]:
            if spans.months:
                beside[distance(k, "week"), name] = week_beside(own, spans, k)
            elif spans.step > DAY:
                unit = "week" if spans.step == 7 * DAY else "step"
                shifted = spans.count(own + k * int(spans.step // DAY))
                beside[distance(k, unit), name] = np.where(found[name] > 0, 0.0, shifted)
            else:
                ordinary_days = np.setdiff1d(np.r_[own, observed] + k, table["days"][:, 0])
                beside[distance(k), name] = spans.count(ordinary_days)
    beside = {key: column for key, column in beside.items() if column[seen].any()}
    minor: Columns = {}
    for (side, name), column in beside.items():
        label = side + (name if len(main) + len(beside) <= _MOST_TERMS else "a holiday")
        minor[label] = np.maximum(minor.get(label, 0.0), column)
    return main, minor

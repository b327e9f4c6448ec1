"""Store an index as a plain array and JSON-ready metadata, with no pickle."""

import datetime as dt
import json
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from bmem.errors import InputError


def encode_index(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    """A numeric or string array and metadata, from which `decode_index` rebuilds the index.

    Labels other than times, numbers, strings and tuples of those come back as their text.
    """
    meta: dict[str, Any] = {"name": _plain(index.name)}
    if isinstance(index, pd.RangeIndex):
        span = [index.start, index.stop, index.step]
        return np.array(index, dtype=np.int64), meta | {"kind": "range", "range": span}
    if isinstance(index, pd.PeriodIndex):
        return index.asi8.copy(), meta | {"kind": "period", "dtype": str(index.dtype)}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        meta |= {"unit": index.unit, "freq": _encode_offset(index.freq)}
        if isinstance(index, pd.TimedeltaIndex):
            return index.asi8.copy(), meta | {"kind": "timedelta"}
        return index.asi8.copy(), meta | {"kind": "datetime", "tz": _encode_zone(index)}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf":
        return index.to_numpy(copy=True), meta | {"kind": "number", "dtype": str(index.dtype)}
    texts = np.array([json.dumps(_plain(label)) for label in index], dtype=str)
    is_nullable = isinstance(index.dtype, pd.Int64Dtype | pd.StringDtype)
    if is_nullable and (index.hasnans or index.dtype.kind == "i"):
        meta["dtype"] = str(index.dtype)  # missing labels don't tell their type
    if isinstance(index, pd.MultiIndex):
        return texts, meta | {"kind": "levels", "names": _plain(tuple(index.names))}
    if isinstance(index, pd.CategoricalIndex):
        categories = _plain(tuple(index.categories))
        meta |= {"kind": "category", "categories": categories, "ordered": bool(index.ordered)}
        return texts, meta
    return texts, meta | {"kind": "label", "object": index.dtype == object}


def decode_index(values: np.ndarray, meta: dict[str, Any]) -> pd.Index:
    """The index that `encode_index` was given."""
    values = np.asarray(values)
    kind = meta["kind"]
    name = _restore(meta["name"])
    if kind == "range":
        return pd.RangeIndex(*meta["range"], name=name)
    if kind == "number":
        return pd.Index(values, dtype=meta["dtype"], name=name)
    if kind == "period":
        freq = pd.PeriodDtype(meta["dtype"]).freq
        return pd.PeriodIndex.from_ordinals(values.astype(np.int64), freq=freq, name=name)
    if kind == "timedelta":
        durations = values.astype(np.int64).view(f"m8[{meta['unit']}]")
        return pd.TimedeltaIndex(durations, freq=_decode_offset(meta["freq"]), name=name)
    if kind == "datetime":
        times = pd.DatetimeIndex(values.astype(np.int64).view(f"M8[{meta['unit']}]"))
        if (zone := meta["tz"]) is not None:
            zone = zone if isinstance(zone, str) else dt.timezone(dt.timedelta(seconds=zone))
            times = times.tz_localize("UTC").tz_convert(zone)
        return pd.DatetimeIndex(times, freq=_decode_offset(meta["freq"]), name=name)
    labels = [_restore(json.loads(text)) for text in values.tolist()]
    if kind == "levels":
        return pd.MultiIndex.from_tuples(labels, names=_restore(meta["names"]))
    if kind == "category":
        return pd.CategoricalIndex(labels, _restore(meta["categories"]), meta["ordered"], name=name)
    if kind == "label":
        dtype = object if meta["object"] else meta.get("dtype")
        return pd.Index(labels, dtype=dtype, name=name, tupleize_cols=False)
    raise InputError(
        f"The stored index is of an unknown kind, {kind!r}. Load it with a newer bmem."
    )


def plain_coordinate(index: pd.Index) -> np.ndarray:
    """Labels for netCDF: periods as their starts, zoned times as naive UTC, objects as text."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(how="start").to_numpy()
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return index.tz_convert(None).to_numpy()
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufmM":
        return index.to_numpy(copy=True)
    return np.array([str(label) for label in index], dtype=str)


def _plain(label: Any) -> Any:
    if isinstance(label, tuple):
        return [_plain(part) for part in label]
    if label is pd.NA:
        return None
    if isinstance(label, np.number | np.bool_):
        return label.item()
    return label if label is None or isinstance(label, str | int | float) else str(label)


def _restore(label: Any) -> Any:
    return tuple(map(_restore, label)) if isinstance(label, list) else label


def _encode_zone(index: pd.DatetimeIndex) -> str | float | None:
    if index.tz is None:
        return None
    if name := getattr(index.tz, "key", None) or getattr(index.tz, "zone", None):
        return f"dateutil/{name}" if type(index.tz).__module__.startswith("dateutil") else name
    if (fixed := index.tz.utcoffset(None)) is not None:
        return fixed.total_seconds()
    # An older dateutil zone knows only the file that it came from.
    return "dateutil/" + getattr(index.tz, "_filename", "UTC").rpartition("zoneinfo/")[2]


def _encode_offset(offset: pd.DateOffset | None) -> str | dict[str, Any] | None:
    if offset is None:
        return None
    try:
        if to_offset(offset.freqstr) == offset:
            return offset.freqstr
    except ValueError:
        pass  # it has no alias, so its arguments are stored
    arguments = {
        key: value for key, value in offset.kwds.items() if key not in ("calendar", "offset")
    }
    if (calendar := offset.kwds.get("calendar")) is not None:
        arguments["holidays"] = [str(day) for day in calendar.holidays]
    for key in {"start", "end"} & arguments.keys():
        arguments[key] = [time.strftime("%H:%M") for time in arguments[key]]
    return {"type": type(offset).__name__, "n": offset.n, "arguments": arguments}


def _decode_offset(stored: str | dict[str, Any] | None) -> pd.DateOffset | None:
    if not isinstance(stored, dict):
        return to_offset(stored)
    if stored["type"] not in pd.offsets.__all__:
        raise InputError(
            f"The stored frequency {stored['type']!r} is unknown to pandas. Upgrade pandas."
        )
    return getattr(pd.offsets, stored["type"])(stored["n"], **stored["arguments"])

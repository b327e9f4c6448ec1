"""`save`: from a result to a file.

The file holds ArviZ's groups, and a group `bmem` from which alone a result is rebuilt: its
attribute `contents` is JSON (see `methods.descriptions`) that refers to its variables `array_0`,
`array_1`, ... Version 2 added the checksum, and the draws of latent values and of the volatility.
Version 3 added the draws of episodes, and `joined`, which marks a result that first came from a
file of version 2.

A combination's file has these groups under `member_0`, `member_1`, ..., and the rest in the
attribute `combination`.
"""

import json
import os
import warnings
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bmem.errors import DataWarning
from bmem.io.output.atomic import atomic
from bmem.methods.descriptions import Description
from bmem.results.diagnostics.idata import parameter_dataset, to_datatree
from bmem.results.joined.fit import JoinedFit
from bmem.results.record import Record
from bmem.results.storage.checksum import append_checksum
from bmem.system.layout import Layout

FORMAT_VERSION = 3
# By default, the pointwise groups are computed for the file up to this many values.
_SMALL = 1_000_000
# The stored name of each array of a trace. These never change, whatever the code calls them.
TRACE = {
    "system_values": "entries",
    "states": "states",
    "log_density": "log_density",
    "counts": "counts",
    "probability": "probability",
}


class Mixing(NamedTuple):
    """What a combination holds besides its members.

    The fields' names are stored, and never change.
    """

    names: list[str]
    weights: list[float]
    learned: bool


def value_names(layout: Layout) -> list[str]:
    """System values are stored by name, so that their order is no part of the format.

    A name holds that of the term's function, so renaming one of those needs a migration.
    """
    names = []
    seen = Counter[str]()
    for term in layout.system_values.terms:
        name = f"{term.function.__name__.strip('_')}({', '.join(p.name for p in term.parameters)})"
        seen[name] += 1
        # Only users' functions share a name, as lambdas do.
        if seen[name] > 1:
            name += f"#{seen[name]}"
        names += [f"{name}[{i}]" for i in range(term.evaluate().size)]
    return names


def _contents(record: Record) -> dict[str, Any]:
    fitted = record.fitted
    layout = fitted.layout
    data = fitted.problem.data
    trace = {stored: getattr(fitted.trace, field) for field, stored in TRACE.items()}
    trace["shocks"] = fitted.trace.shocks._asdict()
    return {
        "model": fitted.problem.model,
        "method": fitted.problem.method,
        "data": {"values": data.values, "index": data.index, "names": data.names},
        "scales": layout.scales._asdict(),
        "fitted": layout.fitted,
        "integrate_mean": layout.integrate_mean,
        "integrate_drift": layout.integrate_drift,
        "entry_names": np.array(value_names(layout), str),
        "trace": trace,
        "extras": fitted.extras,
        "seed": fitted.seed,
        "joined": isinstance(fitted, JoinedFit),
        "problems": record.problems,
        "refit_reason": record.refit_reason,
        "floored": record.floored,
        **({"tune": record.tune} if record.errors is None else {"errors": record.errors}),
    }


def warn_of_lost(lost: list[str]) -> None:
    if lost:
        warnings.warn(
            "A file can't hold PyMC variables, so it lacks the priors of "
            f"{', '.join(dict.fromkeys(lost))}. The loaded result has their draws, and forecasts, "
            "plots and compares by LOO; it can't be fitted again.",
            DataWarning,
            stacklevel=4,
        )


def _groups(record: Record, pointwise: bool | None) -> tuple[dict[str, xr.Dataset], list[str]]:
    """A record's groups, and the names of the priors that they lack."""
    description = Description()
    contents = json.dumps(description.encode(_contents(record)))
    arrays = {
        f"array_{i}": ([f"array_{i}_axis_{axis}" for axis in range(array.ndim)], array)
        for i, array in enumerate(description.arrays)
    }
    attrs = {"contents": contents, "lost": json.dumps(description.lost)}
    groups = {"bmem": xr.Dataset(arrays, attrs=attrs)}
    fitted = record.fitted
    if record.errors is None:
        if pointwise is None:
            small = fitted.trace.log_density.size * fitted.layout.y.size <= _SMALL
            pointwise = small or record.pointwise.arrays is not None
        stored = record.pointwise if pointwise else None
        idata = to_datatree(fitted, stored, record.tune, record.log_prior)
        groups |= {name: idata[name].to_dataset().compute() for name in idata.children}
    else:
        groups["estimate"] = parameter_dataset(fitted).squeeze(("chain", "draw"), drop=True)
    return groups, description.lost


def _write(path: str | os.PathLike[str], groups: dict[str, xr.Dataset], **attrs: str) -> None:
    root = xr.Dataset(attrs={"bmem_format": FORMAT_VERSION, **attrs})
    tree = xr.DataTree.from_dict({"/": root, **groups})
    with atomic(path) as partial:
        tree.to_netcdf(partial, engine="h5netcdf")
        append_checksum(partial)


def save(record: Record, path: str | os.PathLike[str], pointwise: bool | None) -> None:
    groups, lost = _groups(record, pointwise)
    _write(path, groups)
    warn_of_lost(lost)


def save_combination(records: list[Record], mixing: Mixing, path: str | os.PathLike[str]) -> None:
    groups: dict[str, Any] = {}
    lost = []
    for i, record in enumerate(records):
        own, lacking = _groups(record, pointwise=False)
        groups |= {f"member_{i}/{name}": group for name, group in own.items()}
        lost += lacking
    combination = json.dumps(Description().encode(mixing._asdict()), default=str)
    _write(path, groups, combination=combination)
    warn_of_lost(lost)

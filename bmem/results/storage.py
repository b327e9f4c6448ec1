"""Results as netCDF files.

The file holds ArviZ's groups, and a group `bmem` from which alone a result is rebuilt: its attribute
`contents` is JSON (see `methods.descriptions`) that refers to its variables `array_0`, `array_1`, ...
"""

import json
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bmem.components.layout import Layout
from bmem.components.parameter import Term
from bmem.data import Observations
from bmem.errors import DataWarning, InputError
from bmem.io.atomic import atomic
from bmem.methods.descriptions import Description
from bmem.methods.problem import Problem
from bmem.results.draws import ShockDraws, Trace
from bmem.results.estimate import Estimate
from bmem.results.fitted import Fitted
from bmem.results.idata import parameter_dataset
from bmem.results.posterior import Posterior
from bmem.results.result import Result
from bmem.scaling import Scales

FORMAT_VERSION = 1
# By default, the pointwise groups are computed for the file up to this many values.
_SMALL = 1_000_000
_POINTWISE = ("log_likelihood", "posterior_predictive")


def _term_name(term: Term) -> str:
    return f"{term.function.__name__.strip('_')}({', '.join(p.name for p in term.parameters)})"


def _entry_names(layout: Layout) -> list[str]:
    """Entries are stored by name, so that their order is no part of the format."""
    return [f"{_term_name(term)}[{i}]" for term in layout.entries.terms for i in range(term.evaluate().size)]


def _contents(result: Result) -> dict[str, Any]:
    fitted = result._fitted
    layout, data = fitted.layout, fitted.problem.data
    return {
        "model": result.model,
        "method": result.method,
        "data": {"values": data.values, "index": data.index, "names": data.names},
        "scales": layout.scales._asdict(),
        "fitted": layout.fitted,
        "integrate_mean": layout.integrate_mean,
        "entry_names": np.array(_entry_names(layout), str),
        "trace": fitted.trace._asdict() | {"shocks": fitted.trace.shocks._asdict()},
        "extras": fitted.extras,
        "seed": fitted.seed,
        "problems": result._problems,
        "refit_reason": result._refit_reason,
        **({"errors": result._errors} if isinstance(result, Estimate) else {"tune": vars(result)["_tune"]}),
    }


def _warn_of_lost(lost: list[str]) -> None:
    if lost:
        warnings.warn(
            f"A file can't hold PyMC variables, so it lacks the priors of {', '.join(dict.fromkeys(lost))}. The "
            "loaded result has their draws, and forecasts, plots and compares by LOO; it can't be fitted again.",
            DataWarning,
            stacklevel=4,
        )


def save(result: Result, path: str | os.PathLike[str], pointwise: bool | None) -> None:
    description = Description()
    contents = json.dumps(description.encode(_contents(result)))
    arrays = {
        f"array_{i}": ([f"array_{i}_axis_{axis}" for axis in range(array.ndim)], array)
        for i, array in enumerate(description.arrays)
    }
    groups = {"bmem": xr.Dataset(arrays, attrs={"contents": contents, "lost": json.dumps(description.lost)})}
    if isinstance(result, Posterior):
        if pointwise is None:
            cells = result._fitted.trace.log_density.size * result._fitted.layout.y.size
            pointwise = result._pointwise.arrays is not None or cells <= _SMALL
        wanted = (name for name in result.idata.children if pointwise or name not in _POINTWISE)
        groups |= {name: result.idata[name].to_dataset().compute() for name in wanted}
    else:
        groups["estimate"] = parameter_dataset(result._fitted).squeeze(("chain", "draw"), drop=True)
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs={"bmem_format": FORMAT_VERSION}), **groups})
    with atomic(path) as partial:
        tree.to_netcdf(partial, engine="h5netcdf")
    _warn_of_lost(description.lost)


def _rebuild(saved: dict[str, Any]) -> Result:
    data, model, method = Observations(**saved["data"]), saved["model"], saved["method"]
    prepared, treatment = method.prepare(model, data), method.treatment(model)
    layout = Layout(data, prepared, treatment, Scales(**saved["scales"]), saved["fitted"], saved["integrate_mean"])
    trace = Trace(**saved["trace"] | {"shocks": ShockDraws(**saved["trace"]["shocks"])})
    places = {name: i for i, name in enumerate(saved["entry_names"].tolist())}
    known = [places[name] for name in _entry_names(layout)]

    def in_order(values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values[..., [*known, *range(len(places), values.shape[-1])]])

    trace = trace._replace(entries=in_order(trace.entries))
    fitted = Fitted(Problem(model, method, layout), trace, saved["extras"], saved["seed"])
    if "errors" in saved:
        return Estimate(fitted, in_order(saved["errors"]), saved["problems"], saved["refit_reason"])
    return Posterior(fitted, saved["tune"], saved["problems"], saved["refit_reason"])


def _read(path: Path) -> tuple[Result, list[str]]:
    with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
        if "bmem_format" not in tree.attrs:
            raise InputError(f"{str(path)!r} was not saved by bmem. Open it with arviz.from_netcdf or xarray.")
        if int(tree.attrs["bmem_format"]) > FORMAT_VERSION:
            raise InputError(
                f"{str(path)!r} has format version {tree.attrs['bmem_format']}, and this bmem reads up to version "
                f"{FORMAT_VERSION}. Upgrade bmem to a newer release."
            )
        own = tree["bmem"]
        description = Description([np.asarray(own[f"array_{i}"]) for i in range(len(own.data_vars))])
        result = _rebuild(description.decode(json.loads(own.attrs["contents"])))
        if isinstance(result, Posterior) and all(group in tree.children for group in _POINTWISE):
            result._pointwise.arrays = np.asarray(tree["log_likelihood/y"]), np.asarray(tree["posterior_predictive/y"])
        return result, json.loads(own.attrs["lost"])


def load(path: str | os.PathLike[str]) -> Posterior | Estimate:
    """Open a result that `save` wrote. The file holds no code, and none is run."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {str(file)!r}. Check the path.")
    try:
        result, lost = _read(file)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(
            f"{str(file)!r} is truncated, damaged or not a saved bmem result. Copy it again, or save it anew."
        ) from error
    _warn_of_lost(lost)
    assert isinstance(result, Posterior | Estimate)
    return result

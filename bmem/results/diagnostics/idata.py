"""A posterior in ArviZ's layout."""

from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bmem.io.timeindex.index import plain_coordinate
from bmem.results.diagnostics.pointwise import Pointwise
from bmem.results.fitted import Fitted

# The groups that hold the two arrays of a `Pointwise`, in its order.
POINTWISE = ("log_likelihood", "posterior_predictive")


class _OnDemand(BackendArray):
    """One of the pointwise arrays, which xarray reads as it would a file: only when it must."""

    def __init__(self, pointwise: Pointwise, which: int) -> None:
        self.pointwise = pointwise
        self.which = which
        self.shape = pointwise.shape
        self.dtype = np.dtype(float)

    def __getitem__(self, key: Any) -> Any:
        whole = self.pointwise.compute()[self.which]
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, whole.__getitem__
        )

    def __deepcopy__(self, memo: Any) -> "_OnDemand":
        return self


def parameter_dataset(fitted: Fitted) -> xr.Dataset:
    variables: dict[str, Any] = {}
    chains, draws = fitted.trace.log_density.shape
    coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws)}
    for name, values in fitted.parameters().items():
        if not values.free.any():
            continue
        shape = values.draws.shape[2:]
        dims = [values.dim] if values.dim else [f"{name}_dim_{i}" for i in range(len(shape))]
        labels = [list(values.labels)] if values.labels else map(np.arange, shape)
        variables[name.replace("/", "_")] = ("chain", "draw", *dims), np.array(values.draws)
        coords |= dict(zip(dims, labels, strict=True))
    return xr.Dataset(variables, coords)


def _point_coordinates(fitted: Fitted, points: np.ndarray) -> tuple[str, dict[str, Any]]:
    data = fitted.problem.data
    times, series = np.nonzero(points)
    time = plain_coordinate(data.index)[times]
    if not data.multivariate:
        return "time", {"time": time}
    labels = {"time": ("point", time), "series": ("point", np.array(data.names)[series])}
    return "point", {"point": np.flatnonzero(points), **labels}


def to_datatree(
    fitted: Fitted, pointwise: Pointwise | None, tune: int, log_prior: dict[str, np.ndarray]
) -> xr.DataTree:
    trace = fitted.trace
    data = fitted.problem.data
    sample_dims = ("chain", "draw")
    posterior = parameter_dataset(fitted)
    draws = {dim: posterior[dim].values for dim in sample_dims}
    stats = {"lp": (sample_dims, trace.log_density)}
    if fitted.layout.shock_types:
        stats["n_outliers"] = (sample_dims, trace.counts.sum(axis=2).astype(int))
    pointwise = pointwise if pointwise and pointwise.feasible else None
    points = pointwise.points if pointwise else data.observed
    dim, coords = _point_coordinates(fitted, points)
    groups = {
        "posterior": posterior,
        "sample_stats": xr.Dataset(stats, draws),
        "observed_data": xr.Dataset({"y": (dim, data.values[points])}, coords),
    }
    if log_prior:
        densities = {
            name.replace("/", "_"): (sample_dims, values.copy())
            for name, values in log_prior.items()
        }
        groups["log_prior"] = xr.Dataset(densities, draws)
    if pointwise:
        for which, group in enumerate(POINTWISE):
            lazy = indexing.LazilyIndexedArray(_OnDemand(pointwise, which))
            variable = xr.Variable((*sample_dims, dim), indexing.MemoryCachedArray(lazy))
            groups[group] = xr.Dataset({"y": variable}, draws | coords)
    for dataset in groups.values():
        dataset.attrs.update(inference_library="bmem", inference_library_version=version("bmem"))
    posterior.attrs["tuning_steps"] = tune
    return xr.DataTree.from_dict(groups)

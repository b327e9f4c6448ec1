"""From a file to a record, trusting nothing that `checks` has not seen."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bmem.data import Observations
from bmem.errors import InputError
from bmem.kernels.episodes.prior import COLUMNS
from bmem.methods.descriptions import Description
from bmem.methods.problem import Problem, outlier_model_for, untransformed
from bmem.results.diagnostics.idata import POINTWISE
from bmem.results.draws import ShockDraws, Trace
from bmem.results.joined.fit import JoinedFit
from bmem.results.record import Record, make_fitted
from bmem.results.storage.checks import are_texts, check_contents, check_trace, is_array, require
from bmem.results.storage.checksum import verify_checksum
from bmem.results.storage.heaps import check_heaps
from bmem.results.storage.saving import FORMAT_VERSION, TRACE, Mixing, value_names
from bmem.scaling import Scales
from bmem.system.layout import Layout
from bmem.system.transform import Transform


def _problem(saved: dict[str, Any], joined: bool) -> Problem:
    data = Observations(**saved["data"])
    model = saved["model"]
    method = saved["method"]
    # The model is bound already, but binding is what checks that it suits the data.
    fitted = data.head(saved["fitted"])
    model.bind(fitted)
    prepared = method.prepare(untransformed(model), data)
    outlier_model = outlier_model_for(model, method, fitted)
    if joined:
        # In files of version 2, `open_ended` brings no kind of its own.
        shocks = tuple(shock for shock in outlier_model.shocks if shock.kind != "episode")
        outlier_model = replace(outlier_model, shocks=shocks)
    scales = Scales(**saved["scales"])
    transform = Transform.of(model, fitted.values)
    layout = Layout(
        data, prepared, outlier_model, scales, saved["fitted"], saved["integrate_mean"], transform
    )
    layout = replace(layout, integrate_drift=saved.get("integrate_drift") is True)
    require(method.samples_latent or not layout.latent, "its method can't have fitted its model")
    # A model that can't be packed must fail now, and not at the first question.
    _ = layout.packed
    return Problem(model, method, layout)


def _rebuild(saved: dict[str, Any], version: int) -> Record:
    check_contents(saved)
    joined = version == 2 or saved.get("joined") is True
    problem = _problem(saved, joined)
    errors = saved.get("errors")
    shocks = saved["trace"]["shocks"]
    if version == 1:
        shocks["values"] = np.zeros((len(shocks["draws"]), 0))
        shocks["log_volatility"] = np.zeros((len(shocks["draws"]), 0), np.float32)
    if version < 3:
        shocks["episode_counts"] = np.zeros(len(shocks["draws"]), np.int64)
        shocks["episodes"] = np.zeros((0, len(COLUMNS)))
    arrays = {field: saved["trace"][stored] for field, stored in TRACE.items()}
    trace = Trace(**arrays, shocks=ShockDraws(**shocks))
    stored = saved["entry_names"].tolist()
    names = value_names(problem.layout)
    require(sorted(stored) == sorted(names), "its draws are not those of its model")
    require((errors is None) == ("tune" in saved), "it is neither a posterior nor an estimate")
    check_trace(trace, errors, problem.layout, saved["extras"])
    places = {name: i for i, name in enumerate(stored)}

    def in_order(values: np.ndarray) -> np.ndarray:
        named = [places[name] for name in names]
        rest = range(len(places), values.shape[-1])
        return np.ascontiguousarray(values[..., [*named, *rest]])

    trace = trace._replace(system_values=in_order(trace.system_values))
    fitted = make_fitted(problem, trace, saved["extras"], saved["seed"])
    if joined and problem.layout.shock_types:
        fitted = JoinedFit(problem, trace, fitted.extras, fitted.seed)
    errors = None if errors is None else in_order(errors)
    return Record(
        fitted,
        problems=saved["problems"],
        refit_reason=saved["refit_reason"],
        tune=saved.get("tune", 0),
        errors=errors,
        floored=saved.get("floored") is True,
    )


def _reuse_pointwise(tree: xr.DataTree, record: Record) -> None:
    """These arrays only save time, so any that are in doubt are left to be computed again."""
    if record.errors is None and all(group in tree.children for group in POINTWISE):
        log_density, predicted = (np.asarray(tree[f"{group}/y"]) for group in POINTWISE)
        shape = (*record.fitted.trace.log_density.shape, tree["observed_data/y"].size)
        arrays = log_density, predicted
        if all(is_array(array, shape) and np.isfinite(array).all() for array in arrays):
            record.pointwise.arrays = arrays


def _record(tree: xr.DataTree, version: int) -> tuple[Record, list[str]]:
    own = tree["bmem"]
    description = Description([np.asarray(own[f"array_{i}"]) for i in range(len(own.data_vars))])
    record = _rebuild(description.decode(json.loads(own.attrs["contents"])), version)
    if "log_prior" in tree.children:
        variables = tree["log_prior"].data_vars
        densities = {str(name): np.asarray(values) for name, values in variables.items()}
        shape = record.fitted.trace.log_density.shape
        valid = all(is_array(values, shape) for values in densities.values())
        require(valid, "its log_prior is not valid")
        record = replace(record, prior_source=densities.copy)
    _reuse_pointwise(tree, record)
    lost = json.loads(own.attrs["lost"])
    require(are_texts(lost), "the entry 'lost' is not valid")
    return record, lost


def read(path: Path) -> tuple[list[Record], Mixing | None, list[str]]:
    """A file's records, how they are mixed if they are, and the names of the priors it lacks."""
    verified = verify_checksum(path)
    if not verified:
        check_heaps(path)
    with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
        if "bmem_format" not in tree.attrs:
            raise InputError("It was not saved by bmem. Open it with arviz.from_netcdf or xarray.")
        version = int(tree.attrs["bmem_format"])
        if version > FORMAT_VERSION:
            raise InputError(
                f"It has format version {version}, and this bmem reads up to version "
                f"{FORMAT_VERSION}. Upgrade bmem to a newer release."
            )
        if version != 1:
            require(verified, "its checksum is gone, as when another program has rewritten it")
        if "combination" not in tree.attrs:
            record, lost = _record(tree, version)
            return [record], None, lost
        mixing = Mixing(**Description().decode(json.loads(tree.attrs["combination"])))
        count = len(mixing.names)
        require(0 < count == len(mixing.weights) == len(tree.children), "it lacks a member")
        records = []
        lost = []
        for i in range(count):
            record, lacking = _record(tree.children[f"member_{i}"], version)
            records.append(record)
            lost += lacking
        return records, mixing, lost

"""`observe` and `build`: a series' likelihood inside a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor.variable import TensorVariable

from bmem.components.base import Component
from bmem.data import as_observations
from bmem.errors import InputError
from bmem.inference.graph import declare, flatten
from bmem.inference.step import Site, sites_of
from bmem.io.index import plain_coordinate
from bmem.methods.base import Method
from bmem.methods.gross_errors import GrossErrors
from bmem.methods.problem import Problem, pose
from bmem.ops.likelihood import LogLikelihood, Simulate, kernel_name
from bmem.ops.variables import Series, ShockVariances


def _shared(array: Any) -> Any:
    """Data as an input of the graph, not a constant, so that the compiled code serves other data too."""
    return pytensor.shared(np.array(array, order="C"))


def _registered(variable: Any, name: str) -> Any:
    """PyMC takes a prior's inputs to have changed since sampling, unless they are the model's named data."""
    model = pm.modelcontext(None)
    variable.name = model.name_for(name)
    model.register_data_var(variable)
    return variable


def _shock_variances(name: str, problem: Problem, entries: TensorVariable) -> TensorVariable:
    layout, model = problem.layout, pm.modelcontext(None)
    if not layout.slots:
        return _shared(np.zeros((len(layout.y), 0)))
    parameters = [slot.shock.rate for slot in layout.slots]
    rates = [rate.given if rate.fixed else entries[layout.entries.place(rate).start] for rate in parameters]
    w = ShockVariances.make(
        pt.stack(rates), _registered(_shared(layout.allowed), f"{name}_may_shock"), layout.treatment.family
    )
    dims = model.name_for(f"{name}_grid"), model.name_for(f"{name}_kind")
    model.add_coords(dict(zip(dims, (plain_coordinate(problem.data.index), layout.slot_names), strict=True)))
    return model.register_rv(w, f"{name}_shock_variance", dims=dims, default_transform=None)


def observe(
    name: str, y: Any, model: Component, method: Method | None = None, *, prefix: str | None = None
) -> TensorVariable:
    """Add a series to the current PyMC model. `pm.sample()` then picks the right step by itself.

    Args:
        name: Of the observed variable, which holds the values that are not missing.
        y: The series.
        model: A sum of components, whose parameters may be variables of the PyMC model.
        method: How outliers are treated. By default `GrossErrors()`.
        prefix: Put before the names of the priors that this call adds. By default there is none, unless
            the model already holds a series or one of the names; then it is `name` and an underscore.

    Returns:
        The observed variable. `bmem.collect` turns the draws into a result with outliers and forecasts.
    """
    context = pm.Model.get_context(error_if_none=False)
    if context is None:
        raise InputError("observe needs a PyMC model. Call it inside `with pm.Model():`, or use bmem.sample.")
    problem = pose(y, model, GrossErrors() if method is None else method)
    problem.method.check_sampling()
    layout = problem.layout
    if prefix is None:
        added = [p.name for p in layout.parameters if not p.fixed and getattr(p.given, "name", None) is None]
        neighbours = [site for site in sites_of(context).values() if site.scope == context.prefix]
        taken = neighbours or any(context.name_for(own) in context.named_vars for own in added)
        prefix = f"{name}_" if taken else ""
    declared = declare(layout, prefix)
    _registered(declared.prior_data, f"{name}_prior_scales")
    entries = flatten(declared.terms)
    w = _shock_variances(name, problem, entries)

    value, gradient = problem.method.kernels()
    likelihood = LogLikelihood(kernel_name(value), gradient and kernel_name(gradient))
    observed, values = problem.data.observed, problem.data.values
    constants = (
        np.flatnonzero(observed),
        [layout.centre, layout.scale, layout.log_jacobian],
        (values - layout.values)[observed],
        layout.y,
    )
    simulate = Simulate(kernel_name(problem.method.simulator()))
    series = Series.make(likelihood, simulate, entries, w, *map(_shared, (*constants, *layout.packed)))
    dim = context.name_for(f"{name}_time")
    times = plain_coordinate(problem.data.index)[observed[:, 0]]
    context.add_coord(dim, np.arange(observed.sum()) if problem.data.multivariate else times)
    context.register_rv(series, name, observed=_shared(values[observed]), dims=(dim,))
    sites_of(context)[context.name_for(name)] = Site(problem, declared, series, w, context.prefix)
    return series


def build(y: Any, model: Component | None = None, method: Method | None = None) -> pm.Model:
    """The PyMC model for a series, unsampled. Its observed variable is `"y"`; see `sample` for the arguments."""
    data = as_observations(y)
    if model is None:
        from bmem.inference.choice import announce_model

        model = announce_model(data)
    with pm.Model(model=None) as built:
        observe("y", data, model, method)
    return built

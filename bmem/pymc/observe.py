"""`observe`: a series' likelihood inside a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor.variable import TensorVariable

from bmem.aliases import Data
from bmem.components.base import Component
from bmem.data import as_observations
from bmem.errors import InputError
from bmem.io.timeindex.index import plain_coordinate
from bmem.kernels.system import VOLATILITY, Packed
from bmem.methods.base import Method
from bmem.methods.gross_errors.default import default_method
from bmem.methods.problem import Problem, check_pair, define_problem, spared_episodes
from bmem.ops.likelihood import LogLikelihood, Simulate, kernel_name
from bmem.ops.series import Curve, Series, SeriesInputs
from bmem.ops.variables import LatentValues, LogTailFactors, LogVolatility, ShockVariances
from bmem.pymc.graph import declare, flatten
from bmem.pymc.step import ObservedSeries, observed_series
from bmem.system.layout import Layout


def _shared(array: Any) -> Any:
    """Data as an input of the graph, not a constant, so that the compiled code serves other data
    too.
    """
    return pytensor.shared(np.array(array, order="C"))


def _registered(variable: Any, name: str) -> Any:
    """PyMC takes a prior's inputs to have changed since sampling, unless they are the model's named
    data.
    """
    model = pm.modelcontext(None)
    variable.name = model.name_for(name)
    model.register_data_var(variable)
    return variable


def _shock_variances(name: str, problem: Problem, system_values: TensorVariable) -> TensorVariable:
    layout = problem.layout
    model = pm.modelcontext(None)
    if not layout.shock_types:
        return _shared(np.zeros((len(layout.y), 0)))
    parameters = [shock_type.shock.rate for shock_type in layout.shock_types]
    rates = [
        rate.given if rate.fixed else system_values[layout.system_values.place(rate).start]
        for rate in parameters
    ]
    w = ShockVariances.make(
        pt.stack(rates),
        _registered(_shared(layout.allowed), f"{name}_may_shock"),
        layout.outlier_model.family,
    )
    dims = model.name_for(f"{name}_grid"), model.name_for(f"{name}_kind")
    model.add_coords(
        dict(zip(dims, (plain_coordinate(problem.data.index), layout.shock_names), strict=True))
    )
    return model.register_rv(w, f"{name}_shock_variance", dims=dims, default_transform=None)


def _latent_values(name: str, layout: Layout) -> TensorVariable:
    bounds = layout.latent.bounds[layout.latent.cells]
    if not bounds.size:
        return _shared(np.zeros(0))
    start = layout.y[layout.latent.cells, 0]
    inputs = {"lower": bounds[:, 0], "upper": bounds[:, 1], "start": start}
    limits = (_registered(_shared(values), f"{name}_{end}") for end, values in inputs.items())
    return pm.modelcontext(None).register_rv(
        LatentValues.make(*limits), f"{name}_latent", default_transform=None
    )


def _with_volatility(
    name: str, layout: Layout, system_values: TensorVariable
) -> tuple[Packed, TensorVariable | None]:
    """The packed system, with the volatility as a variable in it, if there is one; and that
    variable.
    """
    packed = Packed._make(map(_shared, layout.packed))
    latent = layout.latent
    n = len(layout.y)
    own = latent.parameter
    if own is None:
        return packed, None
    value = own.given if own.fixed else system_values[layout.system_values.place(own).start]
    seasons = np.arange(n) % max(latent.period, 1)
    shares = np.bincount(seasons, latent.weights)[: latent.period]
    inputs = (
        _registered(_shared(a), f"{name}_{end}")
        for a, end in ((latent.weights, "weights"), (shares, "shares"))
    )
    if latent.df:
        logs = LogTailFactors.make(value, next(inputs))
    else:
        logs = LogVolatility.make(value, *inputs)
    logs = pm.modelcontext(None).register_rv(logs, f"{name}_log_volatility", default_transform=None)
    variances = pt.exp(logs[:n] + (logs[n + seasons] if latent.period else 0.0))
    start = int(layout.packed.shape[VOLATILITY])
    return packed._replace(
        template=pt.set_subtensor(packed.template[start : start + n], variances)
    ), logs


def observe(
    name: str, y: Data, model: Component, method: Method | None = None, *, prefix: str | None = None
) -> TensorVariable:
    """Add a series to the current PyMC model. `pm.sample()` then picks the right step by itself.

    Args:
        name: Of the observed variable, which holds the values that are not missing.
        y: The series.
        model: A sum of components, whose parameters may be variables of the PyMC model.
        method: How outliers are treated. By default as in `sample`.
        prefix: Put before the names of the priors that this call adds. By default there is none,
            unless the model already holds a series or one of the names; then it is `name` and an
            underscore.

    Returns:
        The observed variable. `bmem.collect` turns the draws into a result with outliers and
        forecasts.

    Examples:
        >>> import pymc as pm
        >>> y = bmem.datasets.load("nile")
        >>> with pm.Model() as model:
        ...     noise = bmem.Noise(sigma=pm.HalfNormal("noise", 200))
        ...     observed = bmem.observe("flow", y, bmem.Level() + noise, bmem.Kalman())
        >>> sorted(variable.name for variable in model.free_RVs)
        ['noise', 'sigma_level']
    """
    context = pm.Model.get_context(error_if_none=False)
    if context is None:
        raise InputError(
            "observe needs a PyMC model. Call it inside `with pm.Model():`, or use bmem.sample."
        )
    check_pair(model, method or Method())
    data = as_observations(y)
    if method is None:
        method = default_method(model, data.multivariate).without_episodes()
    problem = define_problem(data, model, spared_episodes(model, method, "A PyMC model"))
    problem.method.check_sampling()
    layout = problem.layout
    if prefix is None:
        added = [
            p.name
            for p in layout.parameters
            if not p.fixed and getattr(p.given, "name", None) is None
        ]
        neighbours = [
            source for source in observed_series(context).values() if source.scope == context.prefix
        ]
        taken = neighbours or any(context.name_for(own) in context.named_vars for own in added)
        prefix = f"{name}_" if taken else ""
    declared = declare(layout, prefix, indicators=True)
    _registered(declared.prior_data, f"{name}_prior_scales")
    system_values = flatten(declared.terms)
    w = _shock_variances(name, problem, system_values)

    value, gradient = problem.method.kernels()
    likelihood = LogLikelihood(kernel_name(value), gradient and kernel_name(gradient))
    observed = problem.data.observed
    values = problem.data.values
    latent_values = _latent_values(name, layout)
    packed, log_volatility = _with_volatility(name, layout, system_values)
    transform = layout.transform
    given = SeriesInputs(
        system_values,
        w,
        positions=_shared(np.flatnonzero(observed)),
        centre=_shared(layout.units.centre),
        scale=_shared(layout.units.scale),
        log_jacobian=_shared(layout.log_jacobian),
        moved=_shared((layout.data.values - layout.values)[observed]),
        y=_shared(layout.y),
        latent_times=_shared(layout.latent.cells),
        latent_values=latent_values,
        bounds=_shared([transform.lower, transform.upper]),
        cuts=_shared(transform.cuts),
    )
    simulate = Simulate(kernel_name(problem.method.simulator()))
    curve = Curve(transform.power, transform.logit, transform.counts)
    series = Series.make(likelihood, simulate, given, packed, curve)
    dim = context.name_for(f"{name}_time")
    times = plain_coordinate(problem.data.index)[observed[:, 0]]
    context.add_coord(dim, np.arange(observed.sum()) if problem.data.multivariate else times)
    context.register_rv(series, name, observed=_shared(values[observed]), dims=(dim,))
    observed_series(context)[context.name_for(name)] = ObservedSeries(
        problem, declared, series, w, latent_values, log_volatility, context.prefix
    )
    return series

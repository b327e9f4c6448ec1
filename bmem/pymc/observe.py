"""`observe`: a series' likelihood inside a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor.variable import TensorVariable

from bmem.aliases import Data
from bmem.components.base import Component
from bmem.components.parameter import Parameter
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
    """Data as an input and not a constant, so that the compiled code serves other data too."""
    return pytensor.shared(np.array(array, order="C"))


def _registered(variable: Any, name: str) -> Any:
    """PyMC takes a prior's inputs to have changed since sampling, unless they are named data."""
    model = pm.modelcontext(None)
    variable.name = model.name_for(name)
    model.register_data_var(variable)
    return variable


def _value_of(parameter: Parameter, layout: Layout, system_values: TensorVariable) -> Any:
    if parameter.fixed:
        return parameter.given
    return system_values[layout.system_values.place(parameter).start]


def _shock_variances(name: str, problem: Problem, system_values: TensorVariable) -> TensorVariable:
    layout = problem.layout
    model = pm.modelcontext(None)
    if not layout.shock_types:
        return _shared(np.zeros((len(layout.y), 0)))
    rates = [_value_of(each.shock.rate, layout, system_values) for each in layout.shock_types]
    allowed = _registered(_shared(layout.allowed), f"{name}_may_shock")
    w = ShockVariances.make(pt.stack(rates), allowed, layout.outlier_model.family)
    coordinates = {
        model.name_for(f"{name}_grid"): plain_coordinate(problem.data.index),
        model.name_for(f"{name}_kind"): layout.shock_names,
    }
    model.add_coords(coordinates)
    dims = tuple(coordinates)
    return model.register_rv(w, f"{name}_shock_variance", dims=dims, default_transform=None)


def _latent_values(name: str, layout: Layout) -> TensorVariable:
    bounds = layout.latent.bounds[layout.latent.cells]
    if not bounds.size:
        return _shared(np.zeros(0))
    lower = _registered(_shared(bounds[:, 0]), f"{name}_lower")
    upper = _registered(_shared(bounds[:, 1]), f"{name}_upper")
    start = _registered(_shared(layout.y[layout.latent.cells, 0]), f"{name}_start")
    values = LatentValues.make(lower, upper, start)
    return pm.modelcontext(None).register_rv(values, f"{name}_latent", default_transform=None)


def _with_volatility(
    name: str, layout: Layout, system_values: TensorVariable
) -> tuple[Packed, TensorVariable | None]:
    """The packed system, and the variable in it for the log volatility, if there is one."""
    packed = Packed._make(map(_shared, layout.packed))
    latent = layout.latent
    n = len(layout.y)
    if latent.parameter is None:
        return packed, None
    value = _value_of(latent.parameter, layout, system_values)
    seasons = np.arange(n) % max(latent.period, 1)
    weights = _registered(_shared(latent.weights), f"{name}_weights")
    if latent.df:
        logs = LogTailFactors.make(value, weights)
    else:
        shares = np.bincount(seasons, latent.weights)[: latent.period]
        logs = LogVolatility.make(value, weights, _registered(_shared(shares), f"{name}_shares"))
    logs = pm.modelcontext(None).register_rv(logs, f"{name}_log_volatility", default_transform=None)
    seasonal = logs[n + seasons] if latent.period else 0.0
    start = int(layout.packed.shape[VOLATILITY])
    template = pt.set_subtensor(packed.template[start : start + n], pt.exp(logs[:n] + seasonal))
    return packed._replace(template=template), logs


def _needs_prefix(context: pm.Model, layout: Layout) -> bool:
    """Whether the model already holds a series, or a name that this one would add."""
    if any(source.scope == context.prefix for source in observed_series(context).values()):
        return True
    free = [p for p in layout.parameters if not p.fixed]
    added = [p.name for p in free if getattr(p.given, "name", None) is None]
    return any(context.name_for(name) in context.named_vars for name in added)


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
        prefix = f"{name}_" if _needs_prefix(context, layout) else ""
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

"""`collect`: from the draws of the user's own PyMC model to a result."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from xarray import DataTree

from bmem.components.parameter import random_generator
from bmem.errors import InputError
from bmem.kernels.linalg.matrices import square_root
from bmem.kernels.objective import evaluate_graph
from bmem.ops.variables import is_latent
from bmem.pymc.compiled import compile_graph
from bmem.pymc.log_prior import prior_source
from bmem.pymc.step import ObservedSeries, observed_series
from bmem.results.draws import ShockDraws, Trace
from bmem.results.fitted import Draw
from bmem.results.posterior import Posterior, checked_posterior
from bmem.results.prediction.resweeping import revisit
from bmem.results.record import make_fitted
from bmem.results.result import announced, record_of


def _draws_of(idata: Any, variable: Any) -> np.ndarray:
    if variable.name not in idata["posterior"]:
        raise InputError(
            f"The draws lack {variable.name!r}. Sample this model without leaving out variables."
        )
    return idata["posterior"][variable.name].transpose("chain", "draw", ...).values


def _system_values(
    model: pm.Model, source: ObservedSeries, idata: Any, lead: tuple[int, int]
) -> np.ndarray:
    terms, data = source.declared
    inputs = set(ancestors(terms, blockers=model.free_RVs))
    draws = {rv: _draws_of(idata, rv) for rv in model.free_RVs if rv in inputs}
    shapes = {rv: values.shape[2:] for rv, values in draws.items()}
    function = compile_graph(terms, shapes, {data: data.type.shape})
    count = lead[0] * lead[1]
    size = source.problem.layout.system_values.size
    columns = [values.reshape(count, -1) for values in draws.values()]
    points = np.hstack([np.zeros((count, 0)), *columns])
    given = function.with_data(data.get_value())
    return np.array([evaluate_graph(function.address, given, point, size) for point in points])


def _trace(model: pm.Model, source: ObservedSeries, idata: Any, rng: np.random.Generator) -> Trace:
    """What `sample` would have kept of these draws."""
    layout = source.problem.layout
    chains = idata["posterior"].sizes["chain"]
    length = idata["posterior"].sizes["draw"]
    count = chains * length
    n, kinds = layout.allowed.shape

    def latent(rv: Any) -> np.ndarray:
        return _draws_of(idata, rv).reshape(count, -1) if is_latent(rv) else np.zeros((count, 0))

    def by_chain(draws: np.ndarray) -> np.ndarray:
        return draws.reshape(chains, length, *draws.shape[1:])

    system_values = _system_values(model, source, idata, (chains, length))
    w = latent(source.w).reshape(count, n, kinds)
    values = latent(source.values)
    logs = latent(source.log_volatility)

    def draws() -> Iterator[tuple[int, Draw]]:
        for i in range(count):
            y = layout.y_with(values[i])
            yield i, Draw(system_values[i], np.ascontiguousarray(w[i]), y, logs[i])

    held = layout.held_states
    states = np.zeros((count, held.size))
    log_density = np.zeros(count)
    likelihood, _ = source.problem.method.kernels()
    for i, draw in draws():
        system = draw.system(layout)
        log_density[i] = likelihood(system, draw.y, draw.w)
        root = square_root(system.cov[np.ix_(held, held)])
        states[i] = system.state[held] + rng.standard_normal(held.size) @ root

    probability = np.zeros((chains, n, kinds))
    counts = np.zeros((count, kinds))
    if kinds:
        parts = []
        for i, (part, chances) in enumerate(revisit(layout, draws(), 0, 1, rng)):
            probability[i // length] += chances / length
            counts[i] = np.bincount(part.cells[part.sizes != 0] % kinds, minlength=kinds)
            parts.append(part)
        shocks = ShockDraws.join(parts)
    else:
        shocks = ShockDraws.from_dense(np.arange(count), w, w)
    return Trace(
        by_chain(system_values),
        by_chain(states),
        by_chain(log_density),
        by_chain(counts),
        probability,
        shocks,
    )


def collect(
    idata: DataTree, name: str = "y", model: pm.Model | None = None, *, seed: int = 0
) -> Posterior:
    """The result for one series of a PyMC model, with its outliers, forecasts and plots.

    Args:
        idata: What `pm.sample` returned.
        name: The name that was given to `observe`.
        model: The PyMC model. By default the current one.
        seed: For the draws of the outliers' sizes.

    Returns:
        A result like that of `sample`.

    Examples:
        >>> import pymc as pm
        >>> with bmem.build(result.y, result.model):
        ...     idata = pm.sample(
        ...         100, tune=100, chains=1, random_seed=1, quiet=True,
        ...         compute_convergence_checks=False,
        ...     )
        ...     collected = bmem.collect(idata)
        >>> collected.forecast(2).index.tolist()
        [1971, 1972]
    """
    model = model or pm.Model.get_context(error_if_none=False)
    if model is None:
        raise InputError(
            "collect needs the PyMC model. Call it inside `with model:`, or pass model=."
        )
    sources = observed_series(model)
    source = sources.get(model.name_for(name), sources.get(name))
    if source is None:
        raise InputError(
            f"The model has no series {name!r} from bmem.observe. It has: {list(sources)}."
        )
    trace = _trace(model.root, source, idata, random_generator(seed))
    fitted = make_fitted(source.problem, trace, {}, seed)
    tune = int(idata["posterior"].attrs.get("tuning_steps", 0))
    record = record_of(checked_posterior(fitted, tune))
    free = [rv for rv in model.root.free_RVs if not is_latent(rv)]
    if all(rv.name in idata["posterior"] for rv in free):
        draws = {rv: _draws_of(idata, rv) for rv in free}
        record = replace(record, prior_source=prior_source(model.root, draws))
    return announced(Posterior(record))

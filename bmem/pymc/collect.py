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
    function = compile_graph(
        terms, {rv: values.shape[2:] for rv, values in draws.items()}, {data: data.type.shape}
    )
    count = lead[0] * lead[1]
    size = source.problem.layout.system_values.size
    points = np.hstack(
        [np.zeros((count, 0)), *(values.reshape(count, -1) for values in draws.values())]
    )
    given = function.with_data(data.get_value())
    return np.array([evaluate_graph(function.address, given, point, size) for point in points])


def collect(
    idata: DataTree, name: str = "y", model: pm.Model | None = None, *, seed: int = 0
) -> Posterior:
    """The result for one series of a PyMC model, with its outliers, components, forecasts and
    plots.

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
    if (source := sources.get(model.name_for(name), sources.get(name))) is None:
        raise InputError(
            f"The model has no series {name!r} from bmem.observe. It has: {list(sources)}."
        )
    layout = source.problem.layout
    rng = random_generator(seed)
    chains, length = lead = idata["posterior"].sizes["chain"], idata["posterior"].sizes["draw"]
    n, shock_types = layout.allowed.shape
    order = np.arange(chains * length)
    system_values = _system_values(model.root, source, idata, lead)
    flat_w, values, logs = (
        _draws_of(idata, rv).reshape(order.size, -1) if is_latent(rv) else np.zeros((order.size, 0))
        for rv in (source.w, source.values, source.log_volatility)
    )
    w = flat_w.reshape(order.size, n, shock_types)

    def draws() -> Iterator[tuple[int, Draw]]:
        for i in range(order.size):
            yield (
                i,
                Draw(
                    system_values[i], np.ascontiguousarray(w[i]), layout.y_with(values[i]), logs[i]
                ),
            )

    held = layout.held_states
    states = np.zeros((order.size, held.size))
    log_density = np.zeros(order.size)
    for i, draw in draws():
        system = draw.system(layout)
        log_density[i] = source.problem.method.kernels()[0](system, draw.y, draw.w)
        states[i] = system.state[held] + rng.standard_normal(held.size) @ square_root(
            system.cov[np.ix_(held, held)]
        )

    probability = np.zeros((chains, n, shock_types))
    counts = np.zeros((order.size, shock_types))
    parts = []
    for i, (shocks, chances) in enumerate(
        revisit(layout, draws(), 0, 1, rng) if shock_types else ()
    ):
        probability[i // length] += chances / length
        counts[i] = np.bincount(
            shocks.cells[shocks.sizes != 0] % shock_types, minlength=shock_types
        )
        parts.append(shocks)
    shocks = ShockDraws.join(parts) if shock_types else ShockDraws.from_dense(order, w, w)
    by_chain = (
        part.reshape(*lead, *part.shape[1:])
        for part in (system_values, states, log_density, counts)
    )
    fitted = make_fitted(source.problem, Trace._make([*by_chain, probability, shocks]), {}, seed)
    record = record_of(
        checked_posterior(fitted, int(idata["posterior"].attrs.get("tuning_steps", 0)))
    )
    free = [rv for rv in model.root.free_RVs if not is_latent(rv)]
    if all(rv.name in idata["posterior"] for rv in free):
        record = replace(
            record, prior_source=prior_source(model.root, {rv: _draws_of(idata, rv) for rv in free})
        )
    return announced(Posterior(record))

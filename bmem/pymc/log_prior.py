"""Each prior's log density at a posterior's draws, for ArviZ's power scaling."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pymc.logprob import conditional_logp
from pytensor.graph.traversal import ancestors

from bmem.kernels.objective import evaluate_graph
from bmem.pymc.compiled import compile_graph, frozen
from bmem.pymc.graph import declare, is_random
from bmem.results.fitted import Fitted
from bmem.results.posterior import Posterior
from bmem.results.result import record_of


def _variables(fitted: Fitted) -> dict[str, tuple[str, np.ndarray]]:
    """By the name that `declare` may give a variable: its name in the posterior, and its draws."""
    layout = fitted.layout
    values = fitted.trace.flat_values
    found = {}
    for p in layout.parameters:
        if not p.fixed and (not p.symbolic or is_random(p.given)):
            draws = values[:, layout.system_values.place(p)]
            found[p.name] = p.name, draws
            found[f"{p.name}_free"] = p.name, draws[:, np.ravel(p.free)]
            # Partial autocorrelations are uniform, so any value gives their density.
            found[f"{p.name}_partial"] = p.name, np.zeros_like(draws)
    own = fitted.parameters()
    for name in fitted.extras:
        found[name] = name, own[name].draws.reshape(len(values), -1)
    return found


def _evaluate(densities: dict[str, Any], draws: dict[Any, np.ndarray]) -> dict[str, np.ndarray]:
    shapes = {value: part.shape[2:] for value, part in draws.items()}
    function = compile_graph(list(densities.values()), shapes, {})
    data = function.with_data()
    chains, length = next(iter(draws.values())).shape[:2]
    columns = [part.reshape(chains * length, -1) for part in draws.values()]
    points = np.array(np.hstack(columns), float, order="C")
    found = np.array([evaluate_graph(function.address, data, at, len(densities)) for at in points])
    return {name: found[:, i].reshape(chains, length) for i, name in enumerate(densities)}


def prior_source(
    model: pm.Model, draws: dict[Any, np.ndarray]
) -> Callable[[], dict[str, np.ndarray]]:
    """What gives each variable's log density, with no Jacobian, at its (chains, draws, ...) draws.

    It holds a copy of the graph and of the draws, so later changes to the model don't reach it.
    """
    if not draws:
        return dict
    values = {rv: rv.type() for rv in draws}
    parents = set(ancestors(draws))
    observed = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs if rv in parents}
    densities = conditional_logp(values | observed)
    sums = frozen([densities[value].sum() for value in values.values()])
    by_name = {rv.name: density for rv, density in zip(values, sums, strict=True)}
    return partial(_evaluate, by_name, {values[rv]: np.array(part) for rv, part in draws.items()})


def log_priors(fitted: Fitted) -> dict[str, np.ndarray]:
    """(chains, draws) for each variable of the graph; none if the draws of one can't be had."""
    with pm.Model(model=None) as model:
        declare(fitted.layout)
    known = _variables(fitted)
    if any(rv.name not in known for rv in model.free_RVs):
        return {}
    draws = {}
    for rv in model.free_RVs:
        shape = tuple(map(int, rv.shape.eval(mode="FAST_COMPILE")))
        # One variable may serve all the elements of a parameter.
        elements = known[rv.name][1][:, : int(np.prod(shape))]
        draws[rv] = elements.reshape(fitted.trace.log_density.shape + shape)
    return {known[name][0]: density for name, density in prior_source(model, draws)().items()}


def with_log_prior(result: Posterior) -> Posterior:
    """The same result, able to compute `log_priors` when they are first wanted."""
    record = record_of(result)
    return Posterior(replace(record, prior_source=partial(log_priors, record.fitted)))

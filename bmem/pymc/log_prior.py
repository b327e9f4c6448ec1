"""Each prior's log density at a posterior's draws, for ArviZ's power scaling."""

from dataclasses import replace
from functools import partial

import numpy as np
import pymc as pm
from pymc.logprob import conditional_logp

from bmem.kernels.objective import evaluate_graph
from bmem.pymc.compiled import compile_graph
from bmem.pymc.graph import declare, is_random
from bmem.results.fitted import Fitted
from bmem.results.posterior import Posterior
from bmem.results.result import record_of


def _variables(fitted: Fitted) -> dict[str, tuple[str, np.ndarray]]:
    """By the name that `declare` may give a variable: its name in the posterior, and its draws."""
    layout, values, found = fitted.layout, fitted.trace.flat_values, {}
    for p in layout.parameters:
        if not p.fixed and (not p.symbolic or is_random(p.given)):
            draws = values[:, layout.system_values.place(p)]
            found[p.name] = p.name, draws
            found[f"{p.name}_free"] = p.name, draws[:, np.ravel(p.free)]
            # Partial autocorrelations are uniform, so any value gives their density.
            found[f"{p.name}_partial"] = p.name, np.zeros_like(draws)
    own = fitted.parameters()
    return found | {name: (name, own[name].draws.reshape(len(values), -1)) for name in fitted.extras}


def log_priors(fitted: Fitted) -> dict[str, np.ndarray]:
    """(chains, draws) for each variable of the graph, with no Jacobian; none if the draws of one can't be had."""
    with pm.Model(model=None) as model:
        data = declare(fitted.layout).prior_data
    known = _variables(fitted)
    if not model.free_RVs or any(rv.name not in known for rv in model.free_RVs):
        return {}
    values = {rv: rv.type() for rv in model.free_RVs}
    shapes = {value: tuple(map(int, rv.shape.eval(mode="FAST_COMPILE"))) for rv, value in values.items()}
    densities = conditional_logp(values)
    function = compile_graph([densities[value].sum() for value in shapes], shapes, {data: data.type.shape})
    # One variable may serve all the elements of a parameter.
    points = np.hstack([known[rv.name][1][:, : int(np.prod(shapes[value]))] for rv, value in values.items()])
    given = function.with_data(data.get_value())
    found = np.array(
        [evaluate_graph(function.address, given, point, len(values)) for point in np.array(points, order="C")]
    )
    return {known[rv.name][0]: found[:, i].reshape(fitted.trace.log_density.shape) for i, rv in enumerate(values)}


def with_log_prior(result: Posterior) -> Posterior:
    """The same result, able to compute `log_priors` when they are first wanted."""
    record = record_of(result)
    return Posterior(replace(record, prior_source=partial(log_priors, record.fitted)))

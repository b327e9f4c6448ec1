"""`collect`: from the draws of the user's own PyMC model to a result."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from bmem.errors import InputError
from bmem.inference.compiled import compile_graph
from bmem.inference.step import Site, sites_of
from bmem.kernels.simulate import square_root
from bmem.kernels.surface import evaluate_graph
from bmem.results.draws import ShockDraws, Trace
from bmem.results.fitted import Fitted
from bmem.results.posterior import Posterior
from bmem.results.revisiting import revisit


def _draws_of(idata: Any, variable: Any) -> np.ndarray:
    if variable.name not in idata["posterior"]:
        raise InputError(f"The draws lack {variable.name!r}. Sample this model without leaving out variables.")
    return idata["posterior"][variable.name].transpose("chain", "draw", ...).values


def _entries(model: pm.Model, site: Site, idata: Any, lead: tuple[int, int]) -> np.ndarray:
    terms, data = site.declared
    inputs = set(ancestors(terms, blockers=model.free_RVs))
    draws = {rv: _draws_of(idata, rv) for rv in model.free_RVs if rv in inputs}
    function = compile_graph(terms, {rv: values.shape[2:] for rv, values in draws.items()}, {data: data.type.shape})
    count, size = lead[0] * lead[1], site.problem.layout.entries.size
    points = np.hstack([np.zeros((count, 0)), *(values.reshape(count, -1) for values in draws.values())])
    return np.array([evaluate_graph(function.address, data.get_value(), point, size) for point in points])


def collect(idata: Any, name: str = "y", model: pm.Model | None = None, *, seed: int = 0) -> Posterior:
    """The result for one series of a PyMC model, with its outliers, components, forecasts and plots.

    Args:
        idata: What `pm.sample` returned.
        name: The name that was given to `observe`.
        model: The PyMC model. By default the current one.
        seed: For the draws of the outliers' sizes.
    """
    model = model or pm.Model.get_context(error_if_none=False)
    if model is None:
        raise InputError("collect needs the PyMC model. Call it inside `with model:`, or pass model=.")
    sites = sites_of(model)
    if (site := sites.get(model.name_for(name), sites.get(name))) is None:
        raise InputError(f"The model has no series {name!r} from bmem.observe. It has: {list(sites)}.")
    layout, rng = site.problem.layout, np.random.default_rng(seed)
    chains, length = lead = idata["posterior"].sizes["chain"], idata["posterior"].sizes["draw"]
    entries, (n, slots), order = (
        _entries(model.root, site, idata, lead),
        layout.allowed.shape,
        np.arange(chains * length),
    )
    w = (_draws_of(idata, site.w) if slots else np.zeros((*lead, n, 0))).reshape(order.size, n, slots)

    held = layout.held_states
    states, log_density = np.zeros((order.size, held.size)), np.zeros(order.size)
    for i in order:
        system = layout.system(entries[i])
        log_density[i] = site.problem.method.kernels()[0](system, layout.y, np.ascontiguousarray(w[i]))
        states[i] = system.state[held] + rng.standard_normal(held.size) @ square_root(system.cov[np.ix_(held, held)])

    probability, counts, parts = np.zeros((chains, n, slots)), np.zeros((order.size, slots)), []
    for i, (shocks, chances) in enumerate(
        revisit(layout, zip(order, entries, w, strict=True), 0, 1, rng) if slots else ()
    ):
        probability[i // length] += chances / length
        counts[i] = np.bincount(shocks.cells[shocks.sizes != 0] % slots, minlength=slots)
        parts.append(shocks)
    shocks = ShockDraws.join(parts) if slots else ShockDraws.from_dense(order, w, w)
    by_chain = (part.reshape(*lead, *part.shape[1:]) for part in (entries, states, log_density, counts))
    fitted = Fitted(site.problem, Trace._make([*by_chain, probability, shocks]), {}, seed)
    return Posterior._checked(fitted, int(idata["posterior"].attrs.get("tuning_steps", 0)))._announced()

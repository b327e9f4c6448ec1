"""The tape of a model with default priors, put together from a graph for each prior and term.

Default priors are independent, and few. So PyMC builds and PyTensor rewrites each just once in a
process, where a whole graph would take them a second for every new model.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.fg import FunctionGraph

from bmem.components.parameter import Parameter
from bmem.pymc.priors import data_values, default_prior
from bmem.pymc.tape import Tape, Unsupported, input_registers, replay, rewritten
from bmem.system.layout import Layout


class _Prior(NamedTuple):
    graph: FunctionGraph  # from the sampler's coordinates and the data to the log prior and value
    start: np.ndarray


_priors: dict[Any, _Prior] = {}


def _prior(parameter: Parameter, values: np.ndarray) -> _Prior:
    _, *key = parameter.key()
    if tuple(key) not in _priors:
        data = pytensor.shared(values, shape=values.shape)
        with pm.Model(model=None) as model:
            variable = default_prior(parameter.name, parameter, data, None)
        (coordinates,) = model.value_vars
        start = model.initial_point(random_seed=0)[coordinates.name]
        outputs = [model.logp(), *model.replace_rvs_by_values([variable])]
        graph = rewritten(outputs, {coordinates: start.shape, data: values.shape})
        _priors[tuple(key)] = _Prior(graph, start.ravel())
    return _priors[tuple(key)]


@lru_cache(maxsize=256)
def _term(function: Callable[..., Any], shapes: tuple[tuple[int, ...], ...]) -> FunctionGraph:
    inputs = {pt.tensor(dtype="float64", shape=shape): shape for shape in shapes}
    return rewritten([pt.as_tensor(function(pt, *inputs))], inputs)


def default_tape(layout: Layout) -> tuple[np.ndarray, np.ndarray] | None:
    """The tape of the log prior and the system values, and the sampler's start.

    None if the user gave a prior, or if a graph has Ops that tapes lack.
    """
    if any(parameter.symbolic for parameter in layout.parameters):
        return None
    free = [p for p in layout.parameters if not p.fixed and not p.indicator]
    data = [data_values(parameter, layout.scales) for parameter in free]
    priors = [_prior(parameter, values) for parameter, values in zip(free, data, strict=True)]
    starts = [prior.start for prior in priors]
    sizes = [part.size for part in starts + data]
    inputs = input_registers(sizes)
    tape = Tape(sum(sizes))
    found = {p.name: tape.constants(p.given) for p in layout.parameters if p.fixed}
    # The sampler draws indicators with their coefficients; see `Split.with_inclusion`.
    found |= {p.name: tape.constants(np.ones(p.shape)) for p in layout.parameters if p.indicator}
    log_priors = []
    terms = []
    try:
        for i, parameter in enumerate(free):
            log_prior, found[parameter.name] = replay(tape, priors[i].graph, inputs[i :: len(free)])
            log_priors.append(log_prior.item())
        for term in layout.system_values.terms:
            graph = _term(term.function, tuple(parameter.shape for parameter in term.parameters))
            terms += replay(tape, graph, [found[parameter.name] for parameter in term.parameters])
        return tape.encoded([tape.apply("Add", *log_priors), *terms]), np.concatenate([[], *starts])
    except Unsupported:
        return None

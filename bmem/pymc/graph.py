"""A layout's parameters as variables of the current PyMC model."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.censored import CensoredRV
from pymc.distributions.distribution import DiracDeltaRV, SymbolicRandomVariable
from pymc.distributions.mixture import _HurdleRV
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.abstract import _logprob_helper
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.variable import TensorVariable

from bmem.components.parameter import LostGraph, Parameter, symbolic_shape, variables_in
from bmem.errors import InputError
from bmem.ops.polynomials import log_stable
from bmem.pymc.priors import data_values, default_prior
from bmem.system.layout import Layout

_WITH_ATOMS = (CensoredRV, DiracDeltaRV, _HurdleRV)
# Up to this length, a list of scalars compiles much faster than a vector among others.
_SHORT = 12


class Declared(NamedTuple):
    terms: list[TensorVariable]  # flattened and joined, these are the system values
    prior_data: Any  # the shared variable that holds `prior_data(layout)`


def _defaulted(layout: Layout) -> list[Parameter]:
    return [p for p in layout.parameters if not p.fixed and not p.symbolic]


def prior_data(layout: Layout) -> np.ndarray:
    """All that the default priors take from the data."""
    return np.concatenate([[], *(data_values(p, layout.scales) for p in _defaulted(layout))])


def is_random(variable: Any) -> bool:
    if not variable.owner or not isinstance(variable, TensorVariable):
        return False
    return isinstance(variable.owner.op, RandomVariable | SymbolicRandomVariable)


def _is_unnamed(variable: Any) -> bool:
    return variable.name is None or getattr(variable.tag, "bmem_unnamed", False)


def _inside_expressions(given: Any) -> set[Any]:
    """The variables that something given is computed from. A list is an expression in its parts."""
    found = set(ancestors(variables_in(given)))
    if isinstance(given, TensorVariable):
        found.discard(given)
    return found


def _parents(variable: Any) -> list[Any]:
    """What a variable's density depends on.

    The components of a mixture are among its inputs, but are no variables.
    """
    try:
        return [_logprob_helper(variable, variable.type())]
    except NotImplementedError:  # PyMC derives this density later, from the inputs
        return variable.owner.inputs


def _needed(expressions: list[Any], known: set[Any]) -> set[Any]:
    """The random variables that these depend on and that are not `known`."""
    drawn = {v for v in ancestors(expressions) if is_random(v)}
    nearest = (set(ancestors(expressions, blockers=drawn)) & drawn) - known
    return nearest.union(*(_needed(_parents(variable), known) for variable in nearest))


def _register(variable: Any, name: str, dims: str | None = None) -> TensorVariable:
    parts = [variable, *variable.owner.inputs]
    if any(part.owner and isinstance(part.owner.op, _WITH_ATOMS) for part in parts):
        raise InputError(
            f"The prior of {name} gives a single value a probability of its own, and the sampler "
            "would never draw that value. Use pm.Truncated for bounds, or a pm.Mixture with a "
            "narrow component."
        )
    return pm.modelcontext(None).register_rv(variable, name, dims=dims)


def _register_all(name: str, expression: Any, users: list[Any]) -> None:
    """Add to the model those random variables in the expression that `users` need."""
    model = pm.modelcontext(None)
    known = set(model.basic_RVs)
    needed = _needed(users, known)
    found = [v for v in ancestors([expression], blockers=known) if v in needed]
    for i, variable in enumerate(reversed(found)):
        own_name = variable.name
        if own_name in model.named_vars:
            raise InputError(f"Two different PyMC variables are named {own_name!r}. Rename one.")
        # Registering names the user's object, which must still count as unnamed in the next model.
        variable.tag.bmem_unnamed = _is_unnamed(variable)
        numbered = (f"{name}_part{j}" for j in itertools.count(i))
        _register(variable, own_name or next(n for n in numbered if n not in model.named_vars))


def _adopt(name: str, given: Any) -> TensorVariable:
    """The user's expression. Its random variables are added to the model, if that lacks them."""
    if isinstance(given, LostGraph):
        raise InputError(
            f"{name} was a PyMC variable, which a saved result can't hold, so the model can't be "
            "fitted again. Rebuild the model in code and sample it anew."
        )
    if isinstance(given, list | tuple):
        return pt.stack([_adopt(f"{name}_{i}", part) for i, part in enumerate(given)])
    expression = pt.as_tensor(given)
    _register_all(name, expression, [expression])
    return expression


def _users_prior(
    name: str, parameter: Parameter, dims: str | None, shared: set[Any]
) -> TensorVariable:
    given: Any = parameter.given
    bare = isinstance(given, TensorVariable) and is_random(given) and _is_unnamed(given)
    if bare and given not in shared:
        # A copy, so that one `.dist()` can serve as the prior of several parameters.
        op: Any = given.owner.op
        variable = change_dist_size(given, parameter.shape[: len(parameter.shape) - op.ndim_supp])
        parents = _parents(variable)
        for part in variable.owner.inputs:
            _register_all(name, part, parents)
        variable = _register(variable, name, dims)
    else:
        variable = _adopt(name, given)
        if symbolic_shape(given) != parameter.shape:
            variable = pt.full(parameter.shape, variable.reshape(()))
    if parameter.prior[:1] == ("stable",):
        pm.Potential(f"{name}_is_stable", log_stable(parameter.prior[1] * variable))
    return variable


def declare(layout: Layout, prefix: str = "", indicators: bool = False) -> Declared:
    """Add the layout's priors to the current model, and compute its system values from them.

    Without `indicators`, those of selected regressors are held at 1, for a sampler that draws them.
    """
    model = pm.modelcontext(None)
    values = prior_data(layout)
    data = pytensor.shared(values, shape=values.shape)
    variables = {}
    used = 0
    shared = set(model.basic_RVs).union(*(_inside_expressions(p.given) for p in layout.parameters))
    for parameter in layout.parameters:
        name = prefix + parameter.name
        dims = None
        if parameter.fixed:
            variables[parameter.name] = pt.as_tensor(parameter.given)
            continue
        if parameter.indicator and not indicators:
            variables[parameter.name] = pt.as_tensor(np.ones(parameter.shape))
            continue
        if parameter.dim is not None:
            dims = model.name_for(prefix + parameter.dim)
            model.add_coord(dims, parameter.labels)
        if parameter.symbolic:
            variables[parameter.name] = _users_prior(name, parameter, dims, shared)
        else:
            count = data_values(parameter, layout.scales).size
            own = data[used : used + count]
            variables[parameter.name] = default_prior(name, parameter, own, dims)
            used += count
    terms = [
        term.function(pt, *(variables[p.name] for p in term.parameters))
        for term in layout.system_values.terms
    ]
    return Declared(terms, data)


def flatten(parts: list[Any]) -> TensorVariable:
    """One float vector of all the elements of `parts`."""
    cells: list[Any] = []
    for part in parts:
        part = pt.cast(part, "float64")
        if None not in part.type.shape and np.prod(part.type.shape) <= _SHORT:
            cells += [part[index] for index in np.ndindex(*part.type.shape)]
        else:
            cells.append(part.ravel())
    if not cells:
        return pt.zeros(0)
    if any(cell.ndim for cell in cells):
        return pt.concatenate([pt.atleast_1d(cell) for cell in cells])
    return pt.stack(cells)

"""Refusing what would silently give a wrong posterior for a series' latent variables."""

from functools import wraps
from typing import Any

import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from bmem.errors import InputError
from bmem.ops.variables import is_latent


def refuse_other_uses(model: pm.Model, latent: list[Any], terms: list[Any]) -> None:
    """The kernels that update `latent` never see `terms`, the rest of the model."""
    for term in terms:
        inputs = set(ancestors(term.owner.inputs if term.owner else (), blockers=model.basic_RVs))
        for rv in latent:
            if inputs & {rv, model.rvs_to_values[rv]}:
                raise InputError(
                    f"{term.name!r} depends on {rv.name!r}, which bmem's step draws from its "
                    "series alone, so the posterior would be wrong. Use it only in a "
                    "pm.Deterministic, and state beliefs about outliers through the arguments of "
                    "GrossErrors, such as rate."
                )


def refuse_other_steps(own: type[BlockedStep]) -> None:
    """Make every step method but `own` refuse latent variables.

    PyMC never asks whether a step that the user chose suits its variables, so the check joins the
    steps' constructor.
    """
    construct = BlockedStep.__new__

    @wraps(construct)
    def checked(cls: type[BlockedStep], *args: Any, **kwargs: Any) -> Any:
        model = pm.modelcontext(kwargs.get("model"))
        given = kwargs.get("vars", args[0] if args else None)
        if given is None:
            given = model.free_RVs
        elif not isinstance(given, list | tuple):
            given = [given]
        rvs = [model.values_to_rvs.get(v, v) for v in given if isinstance(v, Variable)]
        names = [rv.name for rv in rvs if is_latent(rv)]
        if names and not issubclass(cls, own):
            others = [rv.name for rv in model.free_RVs if not is_latent(rv)]
            advice = "Leave out step="
            if others:
                advice += f", or name other variables, as in {cls.__name__}([model[{others[0]!r}]])"
            raise InputError(
                f"{cls.__name__} can't sample {', '.join(map(repr, names))}: only bmem's own step "
                "gives the right posterior there, and pm.sample adds that step by itself. "
                f"{advice}."
            )
        return construct(cls, *args, **kwargs)

    BlockedStep.__new__ = staticmethod(checked)  # type: ignore[method-assign,assignment]

"""The PyMC step method for models that `observe` has added a series to."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence
from pytensor.graph.traversal import ancestors

from bmem.errors import InputError
from bmem.mcmc.chain import Chain, make_target
from bmem.methods.problem import Problem
from bmem.ops.variables import is_latent
from bmem.pymc.compiled import GraphFunction, compile_graph
from bmem.pymc.graph import Declared
from bmem.pymc.guards import refuse_other_steps, refuse_other_uses
from bmem.system.fixed_effects import whole

# With more parameters than this, NUTS does better than slice sampling.
_MOST_PARAMETERS = 12


class ObservedSeries(NamedTuple):
    """One call of `observe`."""

    problem: Problem
    declared: Declared
    series: Any
    w: Any
    values: Any
    log_volatility: Any
    scope: str

    @property
    def latent(self) -> list[Any]:
        return [field for field in self if is_latent(field)]


def observed_series(model: pm.Model) -> dict[str, ObservedSeries]:
    return vars(model.root).setdefault("bmem_sites", {})


def _own_parameters(model: pm.Model) -> set[Any]:
    """What the step samples besides the shocks: the parameters of a lone series, if few."""
    sources = list(observed_series(model).values())
    if len(sources) != 1 or not sources[0].problem.layout.shock_types:
        return set()
    found: set[Any] = set(ancestors(sources[0].declared.terms)) & set(model.root.free_RVs)
    if any(None in rv.type.shape or rv.dtype != "float64" for rv in found):
        return set()
    size = sum(np.prod(rv.type.shape) for rv in found)
    return found if size <= _MOST_PARAMETERS else set()


class _SeriesSampler:
    """A chain for one series' shocks and the given parameters, conditional on all else."""

    def __init__(
        self,
        model: pm.Model,
        source: ObservedSeries,
        moving: list[Any],
        point: dict[str, np.ndarray],
    ) -> None:
        self.problem = source.problem
        hidden = source.w, source.values, source.log_volatility
        self.names = [model.rvs_to_values[rv].name if is_latent(rv) else None for rv in hidden]
        own = {source.series, *source.latent}
        rest = [v for v in [*model.basic_RVs, *model.potentials] if v not in own]
        refuse_other_uses(model, source.latent, rest)
        log_prior = model.logp(rest) if moving else pt.zeros(())
        self.outputs = [log_prior, *model.replace_rvs_by_values(source.declared.terms)]
        needed = set(ancestors(self.outputs))
        self.moving = {value: point[value.name].shape for value in moving}
        self.given = {
            v: point[v.name].shape for v in model.value_vars if v in needed and v not in self.moving
        }
        self.prior_data = source.declared.prior_data
        self.function: GraphFunction | None = None
        self.chain: Chain | None = None
        self.compiled()

    def compiled(self) -> GraphFunction:
        if self.function is None:
            given = {self.prior_data: self.prior_data.type.shape, **self.given}
            self.function = compile_graph(self.outputs, self.moving, given)
        return self.function

    def __getstate__(self) -> dict[str, Any]:
        # Addresses mean nothing in another process, which loads the code from the disk cache.
        return {**vars(self), "function": None, "chain": None}

    def _begin(
        self, point: dict[str, np.ndarray], data: np.ndarray, tune: int, rng: np.random.Generator
    ) -> Chain:
        layout = self.problem.layout
        graph = self.compiled().address
        # Other steps see the coefficients integrated out, so they stay in the state.
        target = make_target(self.problem, whole(layout), graph, data, layout.system_values.size)
        start = np.concatenate([[], *(point[value.name].ravel() for value in self.moving)])
        return Chain(target._replace(reported=np.zeros(0, np.int64)), layout, start, tune, rng)

    def step(self, point: dict[str, np.ndarray], tune: int, rng: np.random.Generator) -> None:
        others = [point[value.name].ravel() for value in self.given]
        if self.chain is None:
            data = self.compiled().with_data(self.prior_data.get_value(), *others)
            self.chain = self._begin(point, data, tune, rng)
        elif others:
            data = self.compiled().with_data(self.prior_data.get_value(), *others)
            self.chain.target.data[:] = data
        next(self.chain.run(1))
        latent_values = self.chain.target.y[self.problem.layout.latent.cells, 0]
        drawn = self.chain.shocks.w, latent_values, self.chain.volatility.logs
        for name, value in zip(self.names, drawn, strict=True):
            if name:
                point[name] = value.copy()
        used = 0
        for value, shape in self.moving.items():
            size = point[value.name].size
            point[value.name] = self.chain.theta[used : used + size].reshape(shape).copy()
            used += size


class GrossErrorStep(BlockedStep):
    """Sweeps the shocks of every series, and slice-samples the parameters of a lone series."""

    # `pm.sample` refuses `target_accept` unless some step has this name.
    name = "nuts"
    default_tune_steps = 500

    def __init__(
        self,
        vars: Any,
        *,
        model: Any = None,
        initial_point: Any = None,
        rng: Any = None,
        **kwargs: Any,
    ) -> None:
        model = pm.modelcontext(model)
        self.vars = [model.rvs_to_values.get(var, var) for var in vars]
        self.rng = np.random.default_rng(rng)
        self.tune = True
        self._tune_steps = 0
        point = model.initial_point() if initial_point is None else initial_point
        latent = {rv for rv in map(model.values_to_rvs.get, self.vars) if is_latent(rv)}
        sources = [
            source
            for source in observed_series(model).values()
            if latent.intersection(source.latent)
        ]
        moving = [v for v in self.vars if model.values_to_rvs[v] not in latent]
        if not sources or latent != {rv for source in sources for rv in source.latent}:
            raise InputError(
                "The shocks of this model can't be traced to a call of bmem.observe, as after "
                "pm.do or another copy of the model. Build the model anew with the change in it, "
                "and sample that."
            )
        self._samplers = [_SeriesSampler(model, source, moving, point) for source in sources]

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self._tune_steps = tune
        for sampler in self._samplers:
            sampler.chain = None

    def step(self, point: dict[str, np.ndarray]) -> Any:
        point = dict(point)
        for sampler in self._samplers:
            sampler.step(point, self._tune_steps, self.rng)
        return point, [{}]

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        if is_latent(var):
            return Competence.IDEAL
        model = pm.Model.get_context(error_if_none=False)
        if model is not None and var in _own_parameters(model):
            return Competence.IDEAL
        return Competence.INCOMPATIBLE


if GrossErrorStep not in STEP_METHODS:
    STEP_METHODS.append(GrossErrorStep)
    refuse_other_steps(GrossErrorStep)

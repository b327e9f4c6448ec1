"""Whether a series needs more than the plain `GrossErrors`: a learned decay, or changes of slope or of season.

A short pilot run gives the model's parameters, and a `Trial` under those gives the evidence. The parameters may have
bent to take in what the plain shocks can't describe, so an unclear trial goes on after a second pilot that is spared
this. Both pilots use the graph of the plain method.
"""

import sys
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bmem.aliases import Data
from bmem.components.base import Component
from bmem.data import Observations, as_observations
from bmem.errors import InputError
from bmem.inference.sampling import sample_chains
from bmem.methods.base import Method
from bmem.methods.gross_errors.spike_and_slab import GrossErrors
from bmem.methods.problem import Problem, define_problem
from bmem.results.fitted import Fitted
from bmem.results.joined.episode import longest_episode
from bmem.workflows.choice.trial import PLAIN_DECAY, Outcome, Trial, with_kinds

PLAIN = GrossErrors()
_DRAWS = 16
# An extension needs this posterior probability.
_CONVINCING = 0.9
# The trial may be stuck in a worse account than the plain one, so its score must gain this much too. A free decay pays
# for its freedom, whereas a new kind of shock is credited for the many times at which it could lie.
_GAIN = {"decay": 2.0, "slope": -3.0, "seasonal": -3.0}
_REASONS = {
    "decay": "a shock fades at a pace of its own",
    "slope": "the slope changes",
    "seasonal": "the seasonal pattern changes",
}


def _pilot(problem: Problem) -> Fitted:
    return sample_chains(problem, _DRAWS, 0, 1, 1, 0, False)


def _changed(plain: Problem, method: GrossErrors, values: np.ndarray) -> Problem:
    """The units stay, so that parameters mean the same."""
    recorded, outlier_model = replace(plain.data, values=values), method.outlier_model(plain.layout.model)
    return Problem(plain.model, method, replace(plain.layout, recorded=recorded, outlier_model=outlier_model))


def _kinds(names: Iterable[str]) -> tuple[str, ...]:
    return (*PLAIN.kinds, *(name for name in names if name != "decay"))


def _spared(plain: Problem, outcome: Outcome) -> Problem:
    """With the candidate kinds, and with a gap where a transient of doubtful decay fades."""
    values, start = plain.data.values.copy(), outcome.largest_transient
    if "decay" in outcome.chances:
        values[start : start + longest_episode(len(values))] = np.nan
    return _changed(plain, with_kinds(_kinds(outcome.chances), len(values), outcome.decay, {}), values)


def _convincing(outcome: Outcome | None) -> list[str]:
    if outcome is None:
        return []
    return [name for name, chance in outcome.chances.items() if chance >= _CONVINCING and outcome.gain > _GAIN[name]]


def _needs(problem: Problem) -> list[str]:
    """Those of "decay", "slope" and "seasonal" that the series gives evidence for."""
    plain = _pilot(problem)
    trial = Trial(plain)
    needed = _convincing(outcome := trial.run(plain))
    if outcome is None or needed == list(outcome.chances):
        return needed
    try:
        second = _pilot(_spared(problem, outcome))
    except InputError:  # the gap hid all that is known of some coefficient
        return needed
    return _convincing(trial.run(second))


def _extended(plain: Problem, announce: bool = False) -> Problem:
    """A problem under `PLAIN`, with whatever more its series gives evidence for. One series always gets the same."""
    if plain.data.multivariate or not (needed := _needs(plain)):
        return plain
    method = replace(PLAIN, kinds=_kinds(needed), decay=None if "decay" in needed else PLAIN_DECAY)
    if announce:
        reason = " and ".join(_REASONS[name] for name in needed).capitalize()
        print(f'Chose the method "{method!r}". {reason}.', file=sys.stderr)
    return _changed(plain, method, plain.data.values)


def sampling_problem(data: Observations, model: Component, method: Method | None, announce: bool = False) -> Problem:
    """With no method, a model that bmem chose gets one that bmem chooses, and any other gets `GrossErrors()`."""
    if method is None and isinstance(model, Component) and is_chosen(model):
        return _extended(define_problem(data, model, PLAIN, collapse=True), announce)
    return define_problem(data, model, GrossErrors() if method is None else method, collapse=True)


def is_chosen(model: Component) -> bool:
    return any(part.automatic for part in model.parts)


def choose_method(y: Data, model: Component) -> Method:
    """What `sample` would use if it had chosen this model."""
    return _extended(define_problem(as_observations(y), model, PLAIN, collapse=True)).method

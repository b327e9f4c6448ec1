"""Whether a series needs more than the plain `GrossErrors`: a learned decay, or changes of slope or of season.

A short pilot run gives the model's parameters, and a `Trial` under those gives the evidence. The parameters may have
bent to take in what the plain shocks can't describe, so an unclear trial goes on after a second pilot that is spared
this. Both pilots use the graph of the plain method.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np

from bmem.aliases import Data
from bmem.components.base import Component
from bmem.data import Observations, as_observations
from bmem.errors import DataWarning, InputError
from bmem.inference.sampling import sample_problem
from bmem.methods.gross_errors.spike_and_slab import GrossErrors
from bmem.methods.problem import Problem, define_problem
from bmem.results.episode import longest_episode
from bmem.results.fitted import Fitted
from bmem.results.result import record_of
from bmem.workflows.choice.trial import PLAIN_DECAY, Outcome, Trial, with_kinds

_PLAIN = GrossErrors(open_ended=True)
_DRAWS = 16
# An extension needs this posterior probability.
_CONVINCING = 0.9
# The trial may be stuck in a worse account than the plain one, so its score must gain this much too. A free decay pays
# for its freedom, whereas a new kind of shock is credited for the many times at which it could lie.
_GAIN = {"decay": 2.0, "slope": -3.0, "seasonal": -3.0}


def _pilot(problem: Problem) -> Fitted:
    return record_of(sample_problem(problem, _DRAWS, 0, 1, 1, 0, False)).fitted


def _spared(plain: Problem, outcome: Outcome) -> Problem:
    """With the candidate kinds, and with a gap where a transient of doubtful decay fades. The units stay."""
    values, start = plain.data.values.copy(), outcome.largest_transient
    if "decay" in outcome.chances:
        values[start : start + longest_episode(len(values))] = np.nan
    kinds = (*_PLAIN.kinds, *(name for name in outcome.chances if name != "decay"))
    method, layout = with_kinds(kinds, len(values), outcome.decay, {}), plain.layout
    recorded, outlier_model = replace(plain.data, values=values), method.outlier_model(layout.model)
    return Problem(plain.model, method, replace(layout, recorded=recorded, outlier_model=outlier_model))


def _convincing(outcome: Outcome | None) -> list[str]:
    if outcome is None:
        return []
    return [name for name, chance in outcome.chances.items() if chance >= _CONVINCING and outcome.gain > _GAIN[name]]


def _needs(data: Observations, model: Component) -> list[str]:
    """Those of "decay", "slope" and "seasonal" that the series gives evidence for."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the real run gives them
        problem = define_problem(data, model, _PLAIN, collapse=True)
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


def choose_method(y: Data, model: Component) -> GrossErrors:
    """The plain method, with whatever more the series gives evidence for. The same series always gets the same."""
    data = as_observations(y)
    needed = [] if data.multivariate else _needs(data, model)
    kinds = (*_PLAIN.kinds, *(name for name in needed if name != "decay"))
    return replace(_PLAIN, kinds=kinds, decay=None if "decay" in needed else PLAIN_DECAY)


def announce_method(y: Data, model: Component) -> GrossErrors:
    """Choose a method, and say on standard error why, unless it is the plain one."""
    method = choose_method(y, model)
    reasons = {
        "a shock fades at a pace of its own": method.decay is None,
        "the slope changes": "slope" in method.kinds,
        "the seasonal pattern changes": "seasonal" in method.kinds,
    }
    if reason := " and ".join(text for text, holds in reasons.items() if holds):
        print(f'Chose the method "{method!r}". {reason.capitalize()}.', file=sys.stderr)
    return method

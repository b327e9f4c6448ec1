"""What the known events and calendar terms did to the series."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bmem.components.event import Event
from bmem.errors import InputError
from bmem.results.fitted import Fitted
from bmem.results.prediction.mixtures import Z95, Mixture
from bmem.results.prediction.smoothing import clean_draws
from bmem.system.layout import Layout

# A mean over so many independent draws errs by 5% of their sd, and each costs a pass over the data.
_DRAWS = 400
# Deviates cost no such pass. With so many, an interval's end errs by about 0.04 sds.
_DEVIATES = 4000
_COLUMNS = ["size", "lower", "upper", "percent", "total", "total_lower", "total_upper"]


class _Terms(NamedTuple):
    """Given one draw, in the kernels' units: (n, J) regressors, and their normal coefficients."""

    y: np.ndarray
    X: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray


def listed_terms(layout: Layout) -> tuple[list[str], np.ndarray]:
    """The names of the terms that `effects` lists, and their states."""
    terms = [
        (str(label), layout.states_of(block).start + state)
        for block in layout.model_blocks
        for held in (block.state_parameters if block.listed else ())
        for label, state in zip(held.labels or (held.name,), held.states, strict=True)
    ]
    return [name for name, _ in terms], np.array([state for _, state in terms], int)


def _lookalikes(layout: Layout) -> np.ndarray:
    """(n, K): the shocks that no data could tell from an Event.

    Whatever they did is that event's effect.
    """
    alike = np.zeros(layout.allowed.shape, bool)
    kinds = np.array([t.shock.kind for t in layout.shock_types], str)
    for part in layout.model.parts:
        if not isinstance(part, Event):
            continue
        time = part.lookalike(layout.data)
        if time is not None:
            alike[time] |= kinds == part.kind
    return alike


def _terms(fitted: Fitted, states: np.ndarray, count: int) -> Iterator[_Terms]:
    alike = _lookalikes(fitted.layout)
    # The coefficients are constant, so the filter's last state is their posterior, also after an
    # update.
    for draw in fitted.draws(count):
        system = draw.system(fitted.layout)
        w = np.where(alike, 0.0, draw.w) if alike.any() else draw.w
        run_filter = fitted.problem.method.kernels()[0]
        run_filter(system, draw.y, w)
        y = draw.whole_y(fitted.layout)[:, 0]
        X = np.broadcast_to(system.Z[:, 0, states], (len(draw.y), states.size))
        yield _Terms(y, X, system.state[states], system.cov[np.ix_(states, states)])


def _restored(layout: Layout, y: np.ndarray) -> np.ndarray:
    z = layout.units.unstandardise(y)
    return layout.transform.inverse(z, rounded=False) if layout.altered else z


def _measures(
    layout: Layout, clean: np.ndarray, X: np.ndarray, beta: np.ndarray, unit: np.ndarray
) -> np.ndarray:
    """(3, J): each term's size, the series' value without it, and its total.

    `unit` is the regressors' 1.
    """
    # A term that never occurs is measured at the last time.
    times, terms = np.nonzero(np.vstack([X[:-1], np.ones(beta.size)]))
    x = X[times, terms]
    base = clean[times] - x * beta[terms]
    weights = x**2 + 1e-100
    weights /= np.bincount(terms, weights)[terms]
    without = _restored(layout, base)
    size = _restored(layout, base + (beta * unit)[terms]) - without
    total = _restored(layout, clean[times]) - without
    return np.array(
        [np.bincount(terms, part) for part in (weights * size, weights * without, total)]
    )


def effects(fitted: Fitted) -> pd.DataFrame:
    layout = fitted.layout
    names, states = listed_terms(layout)
    index = pd.Index(names, dtype="str", name="name")
    if not names:
        return pd.DataFrame(columns=_COLUMNS, index=index, dtype=float)
    cleaned = clean_draws(fitted)
    unit = layout.units.states[states] / layout.units.scale
    ends = []
    for clean, terms in zip(cleaned[:, :, 0], _terms(fitted, states, len(cleaned)), strict=True):
        reach = Z95 * np.sqrt(np.maximum(np.diag(terms.covariance), 0.0))
        betas = [terms.mean + side * reach for side in (-1, 0, 1)]
        ends.append([_measures(layout, clean, terms.X, beta, unit) for beta in betas])
    # Each measure is nearly linear in the coefficient, so three values stand for its distribution
    # given the draw.
    low, middle, high = np.moveaxis(np.array(ends), 1, 0)
    count = _DEVIATES // len(ends) * len(ends)
    scores = special.ndtri((np.arange(count) + 0.5) / count)
    deviates = fitted.rng().permutation(scores).reshape(-1, len(ends), 1, 1)
    drawn = middle + np.abs(deviates) / Z95 * (np.where(deviates < 0, low, high) - middle)
    size, without, total = np.moveaxis(np.quantile(drawn, [0.5, 0.025, 0.975], axis=(0, 1)), 1, 0)
    positive = (without[0] > 0) & ~(layout.recorded.values[: layout.fitted] < 0).any()
    percent = 100 * size[0] / np.where(positive, without[0], np.nan)
    return pd.DataFrame(np.column_stack([*size, percent, *total]), index, _COLUMNS)


def counterfactual(fitted: Fitted, names: str | Sequence[str] | None, prob: float) -> pd.DataFrame:
    """The series `without` the named terms, with `lower` and `upper`; NaN in gaps."""
    layout = fitted.layout
    known, states = listed_terms(layout)
    if not known:
        raise InputError(
            "The model has no Event or Calendar, so there is no effect to show. "
            "Add one, and fit again."
        )
    if names is None:
        names = known
    names = [names] if isinstance(names, str) else list(names)
    if not names or not set(names) <= set(known):
        raise InputError(
            f"names must be among the rows of effects(), not {names}. Choose from {known}."
        )
    means = []
    variances = []
    chosen = states[np.isin(known, names)]
    for y, X, mean, covariance in _terms(fitted, chosen, fitted.budget(_DRAWS, 0)):
        means.append(np.nan_to_num(y) - X @ mean)
        variances.append(np.maximum(np.sum(X @ covariance * X, axis=1), 0.0))
    mixture = Mixture(np.array(means), np.array(variances))
    without, lower, upper = map(layout.units.restore, mixture.median_and_band(prob))
    table = pd.DataFrame({"without": without, "lower": lower, "upper": upper}, layout.data.index)
    table.loc[~layout.data.observed[:, 0]] = np.nan
    return table

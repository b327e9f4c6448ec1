"""Regression on known series, with constant or drifting coefficients."""

from dataclasses import KW_ONLY, dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bmem.aliases import Data, Prior
from bmem.components.base import Component, Context
from bmem.components.block import Block, StateParameter, check_matrix, check_states
from bmem.components.parameter import INCLUSION, Parameter, Term, parameter, square
from bmem.data import Observations, later_rows, numeric_frame
from bmem.errors import InputError
from bmem.io.frames import to_pandas
from bmem.io.timeindex.index import iso_time
from bmem.io.timeindex.labels import as_times

# The prior of `select=True` expects so many columns to matter, but at most half of them. Each of
# many candidates then needs more evidence than each of a few.
_EXPECTED_COLUMNS = 3.0
# The scale of the prior on a varying coefficient's steps, as a share of the series' typical step.
_STEP_OF_A_COEFFICIENT = 0.3
# However few the columns are, none has a higher prior chance of being included.
_MOST_INCLUSION = 0.5


def _has_labels(index: pd.Index, like: pd.Index) -> bool:
    """Whether rows are matched by label; a default index beside other labels means by position."""
    named_alike = index.name is not None and index.name == like.name
    if named_alike or not index.equals(pd.RangeIndex(len(index))):
        return True
    shuffled = len(like) == len(index) and not like.is_monotonic_increasing
    return bool(like.isin(index).all()) and not shuffled


def _rows_at(X: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    if X.index.has_duplicates:
        raise InputError(
            f"X has two rows for {iso_time(X.index[X.index.duplicated()][0])}. Keep one row per "
            "time."
        )
    return X.reindex(index)


@dataclass(eq=False, repr=False)
class Regression(Component):
    """Regressors with coefficients `beta`, which are named after the columns of X.

    No intercept is added: a `Level`, a `Trend`, an ARIMA mean or a column of ones provides it.

    Args:
        X: One column per regressor. A pandas object is matched to the series by label, and its rows
            past the series' end serve forecasts; an array is matched by position.
        varying: Let the coefficients follow random walks. `beta` is then their last value.
        beta: Fixed coefficients, or their prior; for varying ones, at the first time. By default
            the prior is flat and the filter integrates them out.
        sigma: The standard deviation of each coefficient's steps, reported as `sigma_beta`.
        select: Let each coefficient be exactly zero, under a spike-and-slab prior. X may then have
            more columns than the series has values, and `inclusion()` says which of them matter.
            It needs `sample`, with `GrossErrors` or `Kalman`.

    Examples:
        >>> table = bmem.datasets.load("us_change")
        >>> model = bmem.ARIMA(1, 0, 0) + bmem.Regression(table[["Income"]])
        >>> bmem.fit(table["Consumption"], model).params["beta"].round(1)
        array([0.2])
    """

    X: Data
    varying: bool = False
    beta: Prior = None
    sigma: Prior = None
    _: KW_ONLY
    select: bool = False

    def __post_init__(self) -> None:
        self.X = to_pandas(self.X)
        named = isinstance(self.X, pd.DataFrame | dict) or getattr(self.X, "name", None) is not None
        check_matrix(getattr(self.X, "shape", ()))
        table = numeric_frame(self.X, "X")
        self.X = table
        check_states(table.shape[1])
        table.columns = [
            str(name) if named else f"x{j + 1}" for j, name in enumerate(table.columns)
        ]
        table.index = as_times(table.index)
        if table.columns.has_duplicates:
            raise InputError("Two columns of X have the same name. Give each a name of its own.")
        if self.sigma is not None and not self.varying:
            raise InputError(
                "sigma is the step size of varying coefficients. Pass varying=True with it."
            )
        if self.select and (self.varying or self.beta is not None):
            raise InputError(
                "select=True gives constant coefficients a prior of its own, so it goes with "
                "neither varying nor beta. Put such regressors in a second Regression."
            )
        for name, given in (("beta", self.beta), ("sigma_beta", self.sigma)):
            parameter(name, given, (), labels=tuple(table.columns))

    @property
    def table(self) -> pd.DataFrame:
        """X, which the constructor has made a table."""
        return self.X

    def bind(self, data: Observations) -> Component:
        super().bind(data)
        X = self.table
        given = data.index if data.given_index is None else as_times(data.given_index)
        if data.given_index is None or not _has_labels(X.index, given):
            if len(X) != len(given):
                raise InputError(
                    f"X has {len(X)} rows and the series {len(given)}. Give one row per time, and "
                    "pass future rows to forecast(X=...)."
                )
            X = X.set_axis(given)
        if given.isin(X.index).all() and not given.isin(data.index).all():
            # The series' times were moved onto a grid, and X goes with them.
            X = _rows_at(X, given).sort_index().reindex(data.index, method="nearest")
        check_matrix((len(data.index), X.shape[1]))
        aligned = _rows_at(X, data.index)
        unknown = aligned.isna().to_numpy() & data.observed
        if unknown.any():
            t, j = np.argwhere(unknown)[0]
            time = iso_time(data.index[t])
            if data.index[t] not in X.index:
                raise InputError(
                    f"X is not aligned with the series: it has no row for {time}. Give X the "
                    "series' index, or pass X.to_numpy() to match rows by position."
                )
            raise InputError(
                f"The regressor {X.columns[j]!r} is missing at {time}. Fill it in, or set the "
                "series to NaN there."
            )
        # Where the series is missing too, X matters only for filling the gap.
        if aligned.isna().any(axis=None):
            aligned = aligned.interpolate(limit_direction="both")
        other_times = X[~X.index.isin(data.index)].dropna()
        return replace(self, X=pd.concat([aligned, other_times]))

    def extend(self, index: pd.Index, X: pd.DataFrame | None) -> Component:
        names = list(self.table.columns)
        absent = [] if X is None else [name for name in names if name not in X.columns]
        if absent:
            raise InputError(
                f"X lacks the regressors {absent}. Give it a column for each of {names}."
            )
        rows = _rows_at(self.table if X is None else X[names], index)
        if rows.isna().any(axis=None):
            time = iso_time(index[rows.isna().any(axis=1).argmax()])
            raise InputError(
                f"The future values of the regressors {names} are needed, and {time} has none. "
                f"Pass X with one row for each of the {len(index)} times from "
                f"{iso_time(index[0])} on."
            )
        return replace(self, X=pd.concat([self.table[~self.table.index.isin(index)], rows]))

    def block(self, context: Context) -> Block:
        labels = tuple(self.table.columns)
        X = self.table.reindex(context.data.index).to_numpy()
        if self.select and context.has_constant:
            # A column can then come and go without moving the series' level.
            X = X - X[: context.fitted].mean(axis=0)
        block = Block.empty("regression" + context.suffix, len(labels))
        block.matrices["Z"] = X[:, None, :].copy()
        block["T"][0] = np.eye(block.size)
        # Units come from the rows that were fitted, so that they stay the same as the series grows.
        size = np.sqrt(np.mean(X[: context.fitted] ** 2, axis=0))
        block.units = 1 / np.where(size > 0, size, 1.0)
        block.state_names = [f"the regressor {label!r}" for label in labels]
        name = "beta" + context.suffix
        dim = "regressor" + context.suffix
        states = np.arange(block.size)
        beta = parameter(name, self.beta, (), labels=labels, dim=dim)
        if beta.symbolic or beta.fixed:
            block.link("a0", (states,), beta, states)
        else:
            block["a0"][:] = np.nan_to_num(beta.given)
            block.diffuse[:] = beta.free
            block.state_parameters.append(StateParameter(name, states, labels, dim))
        block.fixed_effects = not self.varying and bool(block.diffuse.all())
        if self.varying:
            _let_vary(block, beta, self.sigma)
        if self.select:
            _let_vanish(block, beta, context)
        return block


def _let_vary(block: Block, beta: Parameter, given: Prior) -> None:
    """Make the coefficients random walks."""
    states = np.arange(block.size)
    prior = ("coefficient_sd", _STEP_OF_A_COEFFICIENT)
    sigma = parameter(f"sigma_{beta.name}", given, prior, 0.0, labels=beta.labels, dim=beta.dim)
    variance = Term(square, (replace(sigma, units=block.units),))
    block.link("Q", (0, states, states), variance, states)
    block.shown.update({f"{beta.name}[{label}]": j for j, label in enumerate(beta.labels or ())})


def _let_vanish(block: Block, beta: Parameter, context: Context) -> None:
    """Make each coefficient's prior variance an indicator times that of the slab.

    At one sd of the slab, a column alone would account for the whole spread of the series.
    """
    X = block["Z"][: context.fitted, 0]
    varies = np.ptp(X, axis=0) > 0
    slab = context.scales.spread / np.where(varies, X.std(axis=0), 1.0)
    if not context.has_constant:
        # A constant column stands for the level.
        level = np.hypot(context.scales.centre, context.scales.spread)
        slab = np.where(varies, slab, level * block.units)
    prior = (INCLUSION, min(_EXPECTED_COLUMNS / block.size, _MOST_INCLUSION))
    name = "included" + context.suffix
    included = parameter(name, None, prior, labels=beta.labels, dim=beta.dim)
    states = np.arange(block.size)
    block.diffuse[:] = False
    block.link("P0", (states, states), replace(included, reported=False), states, slab**2)


def regressor_names(model: Component) -> list[str]:
    names = [
        name for part in model.parts if isinstance(part, Regression) for name in part.table.columns
    ]
    return list(dict.fromkeys(names))


def regressor_table(model: Component, index: pd.Index) -> pd.DataFrame:
    """The regressors of a bound model at these times."""
    tables = [part.table.reindex(index) for part in model.parts if isinstance(part, Regression)]
    return pd.DataFrame({name: table[name] for table in tables for name in table}, index)


def _check_shared_names(model: Component) -> None:
    tables = [part.table for part in model.parts if isinstance(part, Regression)]
    for first, second in combinations(tables, 2):
        for name in first.columns.intersection(second.columns):
            if (first[name] - second[name]).any():
                raise InputError(
                    f"Two different regressors are both called {name!r}, so X can't tell them "
                    "apart. Give each Regression a table with column names of its own."
                )


def later_regressors(model: Component, X: Any, index: pd.Index) -> pd.DataFrame | None:
    """The user's regressors for the times in `index`, with labels and names filled in."""
    names = regressor_names(model)
    if X is None:
        return None
    if not names:
        raise InputError("X was given, but the model has no Regression. Drop X.")
    _check_shared_names(model)
    X = to_pandas(X)
    frame = later_rows(X, names, index, "X", one_row=len(index) == 1)
    if not isinstance(X, pd.DataFrame | dict) and not set(names) <= set(map(str, frame.columns)):
        if frame.shape[1] != len(names):
            raise InputError(
                f"X has {frame.shape[1]} columns, but the model has the regressors {names}."
            )
        frame.columns = names
    frame.columns = [str(name) for name in frame.columns]
    if _has_labels(frame.index, index):
        return frame
    if len(frame) != len(index):
        raise InputError(
            f"X has {len(frame)} rows for {len(index)} new times. Give one row for each."
        )
    return frame.set_axis(index)

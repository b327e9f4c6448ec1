"""Regression on known series, with constant or drifting coefficients."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bmem.aliases import Data, Prior
from bmem.components.base import Component, Context
from bmem.components.block import Block, StateParameter, check_matrix, check_states
from bmem.components.parameter import Term, parameter, square
from bmem.data import Observations, later_rows, numeric_frame
from bmem.errors import InputError
from bmem.io.frames import to_pandas
from bmem.io.timeindex.index import iso_time
from bmem.io.timeindex.labels import as_times


def _has_labels(index: pd.Index, like: pd.Index) -> bool:
    """Whether rows are matched by label; a default index beside other labels means by position."""
    if not index.equals(pd.RangeIndex(len(index))) or (
        index.name is not None and index.name == like.name
    ):
        return True
    return bool(like.isin(index).all()) and (
        like.is_monotonic_increasing or len(like) != len(index)
    )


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

    def __post_init__(self) -> None:
        self.X = to_pandas(self.X)
        named = isinstance(self.X, pd.DataFrame | dict) or getattr(self.X, "name", None) is not None
        check_matrix(getattr(self.X, "shape", ()))
        self.X = table = numeric_frame(self.X, "X")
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
        aligned = (
            aligned.interpolate(limit_direction="both")
            if aligned.isna().any(axis=None)
            else aligned
        )
        return replace(self, X=pd.concat([aligned, X[~X.index.isin(data.index)].dropna()]))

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
        suffix = context.suffix
        labels = tuple(self.table.columns)
        X = self.table.reindex(context.data.index).to_numpy()
        block = Block.empty("regression" + suffix, len(labels))
        block.matrices["Z"] = X[:, None, :].copy()
        block["T"][0] = np.eye(block.size)
        # Units come from the rows that were fitted, so that they stay the same as the series grows.
        size = np.sqrt(np.mean(X[: context.fitted] ** 2, axis=0))
        block.units = 1 / np.where(size > 0, size, 1.0)
        states = np.arange(block.size)
        dim = "regressor" + suffix
        beta = parameter("beta" + suffix, self.beta, (), labels=labels, dim=dim)
        if beta.symbolic or beta.fixed:
            block.link("a0", (states,), beta, states)
        else:
            block["a0"][:] = np.nan_to_num(beta.given)
            block.diffuse[:] = beta.free
            block.state_parameters.append(StateParameter(beta.name, states, labels, dim))
        if self.varying:
            sigma = parameter(
                "sigma_beta" + suffix,
                self.sigma,
                ("coefficient_sd", 0.3),
                0.0,
                labels=labels,
                dim=dim,
            )
            block.link(
                "Q", (0, states, states), Term(square, (replace(sigma, units=block.units),)), states
            )
            block.shown.update({f"beta{suffix}[{label}]": j for j, label in enumerate(labels)})
        block.fixed_effects = not self.varying and bool(block.diffuse.all())
        block.state_names = [f"the regressor {label!r}" for label in labels]
        return block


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
    for first, second in combinations(
        (part.table for part in model.parts if isinstance(part, Regression)), 2
    ):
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

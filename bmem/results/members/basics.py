"""What a result was made from, and its parameters."""

import numpy as np
import pandas as pd

from bmem.components.base import Component
from bmem.methods.base import Method
from bmem.results.record import Record


class Basics:
    def __init__(self, record: Record) -> None:
        self._record = record
        self._fitted = record.fitted

    @property
    def model(self) -> Component:
        """The model; its `repr` can be pasted into code or after `--model`.

        Examples:
            >>> result.model
            Level() + Noise()
        """
        return self._fitted.problem.model

    @property
    def method(self) -> Method:
        """How outliers were treated.

        Examples:
            >>> estimate.method
            Kalman()
        """
        return self._fitted.problem.method

    @property
    def y(self) -> pd.Series | pd.DataFrame:
        """A copy of the data, on their regular index.

        Examples:
            >>> len(result.y)
            100
        """
        data = self._fitted.problem.data
        return data.labelled(data.values)

    @property
    def params(self) -> dict[str, float | np.ndarray]:
        """Each parameter's posterior median, or its estimate.

        Examples:
            >>> sorted(estimate.params)
            ['sigma_level', 'sigma_noise']
        """
        medians = {
            name: np.median(values.draws, axis=(0, 1))
            for name, values in self._fitted.parameters().items()
        }
        return {name: value if value.ndim else float(value) for name, value in medians.items()}

    @property
    def warnings(self) -> list[str]:
        """Reasons not to trust this result; empty if none is known.

        Examples:
            >>> estimate.warnings
            []
        """
        later = [self._record.refit_reason, self._fitted.beyond_reach()]
        return [*self._record.problems, *(message for message in later if message)]

    @property
    def refit_due(self) -> bool:
        """Whether `update` has added so much, or such different data, that a new fit is due.

        Examples:
            >>> estimate.update([800.0]).refit_due
            False
        """
        return self._record.refit_reason is not None

    def summary(self) -> pd.DataFrame:
        """One row for each estimated parameter, with its uncertainty.

        Returns:
            A row for each parameter, or for each element of a vector; see `Posterior` and
            `Estimate` for the columns.

        Examples:
            >>> list(estimate.summary().index)
            ['sigma_level', 'sigma_noise']
        """
        raise NotImplementedError

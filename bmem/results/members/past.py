"""What a result says of the times that it has seen."""

from numbers import Real

import pandas as pd

from bmem.errors import InputError
from bmem.results.effects import effects
from bmem.results.members.basics import Basics
from bmem.results.outliers.discoveries import discoveries
from bmem.results.prediction import smoothing


class Past(Basics):
    def outliers(self, threshold: float = 0.5, *, fdr: float | None = None) -> pd.DataFrame:
        """One row for each event whose probability is at least `threshold`, in order of time.

        Rival explanations of one event share a row, at the likeliest `time` and `kind`;
        `probability` is that of any of them, and `note` names the others. `size` has the 95%
        interval `lower` to `upper`. It is in the data's units at that time; `percent` is its share
        of the value without the event, for a series that is never negative.

        An `"episode"`, such as an outage or a strike, is one row from `time` to `end`; other rows
        have no `end`. Its `size` is the average over its times, and a shock inside it gets no row
        unless it outlasts the episode. `impact` is the sum of an event's effect over the observed
        times, in the data's units.

        A filter without probabilities leaves that column NaN. It gives each point's `score`, its
        distance in sds from what the other points predict, and its `weight`. It lists weights of at
        most `1 - threshold`, and peaks of the score beyond 3.

        Args:
            threshold: The least probability of a listed event.
            fdr: In place of `threshold`, a false discovery rate: return the longest list whose
                expected share of false events, the mean of 1 - `probability`, is at most this. No
                event under 1% is listed.

        Returns:
            The events, with the columns described above. A multivariate model adds `series`.

        Examples:
            >>> list(result.outliers().columns[:6])
            ['time', 'kind', 'probability', 'size', 'lower', 'upper']
            >>> doubts = 1 - result.outliers(fdr=0.4)["probability"]
            >>> bool(doubts.sum() <= 0.4 * len(doubts))
            True
        """
        if not isinstance(threshold, Real) or not 0 <= threshold <= 1:
            raise InputError(f"threshold must be a probability between 0 and 1, not {threshold!r}.")
        if fdr is None:
            return self._fitted.outliers(threshold)
        if threshold != 0.5:
            raise InputError(
                "threshold and fdr are two ways to end the list. Give only one of them."
            )
        return discoveries(self._fitted, fdr)

    @property
    def outlier_probability(self) -> pd.DataFrame:
        """Time × kind: the probability of each kind of outlier at each time.

        For an episode, it is that of beginning at that time. It is NaN if the method has none.

        Examples:
            >>> list(result.outlier_probability.columns)
            ['additive', 'shift', 'transient', 'slope', 'episode']
        """
        return self._fitted.problem.data.table(self._fitted.outlier_probability())

    @property
    def outlier_weight(self) -> pd.Series | pd.DataFrame:
        """Each point's weight, from 1 (taken at face value) to 0 (ignored).

        For `GrossErrors` it is 1 less the probabilities of an additive error and of an episode
        there.

        Examples:
            >>> bool(result.outlier_weight.between(0, 1).all())
            True
        """
        return self._fitted.problem.data.labelled(self._fitted.outlier_weight())

    def effects(self) -> pd.DataFrame:
        """What each `Event` and each term of a `Calendar` did to the series, in the data's units.

        Returns:
            A row for each, by name. `size`, with its 95% interval `lower` to `upper`, is the effect
            at full strength: a transient's first step, or a slope's change per step. Under a
            transform it is averaged over the term's times. `percent` is its share of the value
            without the term, for a series that is never negative. `total`, with `total_lower` and
            `total_upper`, adds up the effect over all times of the data.

        Examples:
            >>> model = bmem.Level() + bmem.Noise() + bmem.Event(1913, name="drought")
            >>> bool(bmem.fit(result.y, model).effects().loc["drought", "upper"] < 0)
            True
        """
        return effects(self._fitted)

    def clean(
        self, keep_shifts: bool = False, prob: float | None = None
    ) -> pd.Series | pd.DataFrame:
        """The series with outliers taken out and gaps and episodes bridged (the posterior median).

        Args:
            keep_shifts: Leave in the lasting changes: shifts of the level, the slope and the
                season.
            prob: Return a table, with the columns `clean`, `lower` and `upper`, for a band of this
                probability.

        Returns:
            A series like the data, or with `prob` a table.

        Examples:
            >>> list(result.clean(keep_shifts=True, prob=0.9).columns)
            ['clean', 'lower', 'upper']
        """
        return smoothing.clean(self._fitted, keep_shifts, prob)

    def components(self, prob: float = 0.95) -> pd.DataFrame:
        """The mean of each component and of each kind's effect, which add up to the series.

        Each column `name` has its band in `name_lower` and `name_upper`. Slopes, varying
        coefficients and the states of a `StateSpace` follow, and are no part of the sum. The
        effects of the kinds `"slope"` and `"seasonal"` are named `slope_shift` and
        `seasonal_shift`.

        Args:
            prob: The bands' probability.

        Returns:
            A row for each time, in the data's units.

        Examples:
            >>> parts = estimate.components()
            >>> np.allclose(parts["level"] + parts["noise"], estimate.y)
            True
        """
        return smoothing.components(self._fitted, prob)

    def residuals(self, standardized: bool = True) -> pd.Series | pd.DataFrame:
        """One-step prediction errors, by default over their sds; NaN in gaps and a diffuse start.

        Under `GrossErrors` an outlier's sd includes its shock, so standardized residuals show the
        clean model.

        Args:
            standardized: Divide each error by its sd. Otherwise the errors are in the data's units.

        Returns:
            A series like the data.

        Examples:
            >>> round(float(estimate.residuals().std()), 1)
            1.0
        """
        return self._fitted.problem.data.labelled(smoothing.residuals(self._fitted, standardized))

    def residual_checks(self, lags: int | None = None) -> pd.DataFrame:
        """By lag, the residuals' autocorrelation, and the Box-Ljung test up to that lag.

        Args:
            lags: The last lag. By default 10 or two seasons, but at most a quarter of the
                residuals.

        Returns:
            A row for each lag, with `autocorrelation`, `box_ljung` and `p_value`. A small p-value
            says that the model leaves a pattern in the residuals.

        Examples:
            >>> list(estimate.residual_checks(3).index)
            [1, 2, 3]
        """
        from bmem.results.diagnostics.residuals import box_ljung

        return box_ljung(self._fitted, lags)

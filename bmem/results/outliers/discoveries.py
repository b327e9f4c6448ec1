"""Lists of events with a bound on the expected share of false ones."""

import numpy as np
import pandas as pd

from bmem.components.parameter import fraction
from bmem.errors import InputError
from bmem.results.fitted import Fitted

# Unlikely events are many and costly to describe, so they are fetched only while the list has room
# for them.
_THRESHOLDS = (0.5, 0.1, 0.01)


def discoveries(fitted: Fitted, fdr: float) -> pd.DataFrame:
    """The most rows of `outliers` whose mean of 1 - probability is at most `fdr`."""
    fdr = fraction("fdr", fdr)
    if all(np.isnan(chances).all() for chances in fitted.outlier_probability().values()):
        raise InputError(
            f"fdr needs each event's probability, and {fitted.problem.method!r} gives none. Use "
            "threshold, or bmem.sample with GrossErrors()."
        )
    for threshold in _THRESHOLDS:
        table = fitted.outliers(threshold)
        doubts = (1 - table["probability"]).sort_values(kind="stable")
        if doubts.sum() + 1 - threshold > fdr * (len(doubts) + 1):
            break
    kept = doubts.index[doubts.expanding().mean() <= fdr]
    return table.loc[kept].sort_index().reset_index(drop=True)

"""How much each member of a mixture counts: by how well it predicted the series one step ahead, shrunk toward equal."""

import numpy as np
from scipy import special

from bmem.results.fitted import Fitted

_DRAWS, _MOST_POINTS = 8, 400
# A weight is in proportion to exp(_TRUST × the member's log score). At 1 it would be a posterior probability, but the
# best model one step ahead is often not the best further out.
_TRUST = 0.1


def predictive_weights(fits: list[Fitted]) -> np.ndarray:
    """From the last two thirds of the series. The parameters have seen those points, but nothing else has."""
    n = len(fits[0].layout.y)
    first = max(n // 3, n - _MOST_POINTS, *(int(fitted.layout.diffuse.sum()) + 2 for fitted in fits))
    if len(fits) == 1 or first >= n:
        return np.full(len(fits), 1 / len(fits))
    scores = []
    for fitted in fits:
        layout, rng = fitted.layout, fitted.rng()
        rows = [fitted.one_step_densities(draw, layout, rng, first) for draw in fitted.draws(_DRAWS)]
        scores.append(np.sum(special.logsumexp(rows, axis=0) + layout.log_slopes[first:].sum(axis=1)))
    return special.softmax(_TRUST * np.nan_to_num(scores, nan=-1e12, neginf=-1e12))

"""Whether a monthly or quarterly series moves with its trading days or with Easter, by F tests."""

import numpy as np
from scipy import special

from bmem.components.calendar.rules import BEFORE_EASTER, EASTER, LEAP_YEAR, TRADING_DAYS, columns_of
from bmem.components.calendar.spans import Spans
from bmem.workflows.choice.recurring.residuals import Residuals

# Of each of the four tests.
_LEVEL = 0.002
# The places of the regressors: six days and the leap year, then two kinds of Easter.
_DAYS, _EASTERS = np.eye(9)[:, :7], {EASTER: np.eye(9)[:, 7:8], BEFORE_EASTER: np.eye(9)[:, 8:]}
# Monday to Friday alike, and Saturday like Sunday.
_WORKING_DAYS = np.array([[1, 1, 1, 1, 1, -2.5, 0, 0, 0]]).T


def _design(rules: list[str], spans: Spans) -> np.ndarray:
    return np.column_stack([column for rule in rules for column in columns_of(rule, spans).values()])


def monthly_rules(residuals: Residuals, spans: Spans) -> list[str]:
    """The rules that pass. `residuals` is left fitted to them."""
    X = residuals.X = _design([TRADING_DAYS, LEAP_YEAR, *_EASTERS], spans)
    residuals.refit(rounds=3)
    (Py, PX, precision), (left, count) = residuals.weighted(), residuals.sum_of_squares()
    if (freedom := count - X.shape[1]) < 12:
        return []
    # Each time is left out in turn, and the weakest test counts: one outlier in a rare March Easter proves nothing.
    leverage = PX / np.where(precision > 0, precision, np.inf)[:, None]
    scores, information = X.T @ Py - leverage * Py[:, None], X.T @ PX - leverage[:, :, None] * PX[:, None]

    def explained(terms: np.ndarray) -> np.ndarray:
        score, matrix = scores @ terms, terms.T @ information @ terms + 1e-6 * np.eye(terms.shape[1])
        return np.sum(score * np.linalg.solve(matrix, score[..., None])[..., 0], axis=1)

    def p_value(terms: np.ndarray, beside: np.ndarray) -> float:
        gain = max(np.min(explained(np.hstack([beside, terms])) - explained(beside)), 0.0)
        return float(special.fdtrc(terms.shape[1], freedom, gain / terms.shape[1] / (left / freedom)))

    p_easter, easter = min((p_value(terms, _DAYS), rule) for rule, terms in _EASTERS.items())
    p_days = min(p_value(terms, _EASTERS[easter]) for terms in (_DAYS[:, :6], _WORKING_DAYS))
    rules = [TRADING_DAYS, LEAP_YEAR] * (p_days < _LEVEL) + [easter] * (p_easter < _LEVEL)
    if rules:
        residuals.X = _design(rules, spans)
        residuals.refit()
    return rules

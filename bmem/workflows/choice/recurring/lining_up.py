"""Whether outliers line up on the calendar or the clock more than chance would have them.

A rule's Bayes factor compares two accounts of the errors z at its times. By chance, each is drawn from the
distribution f of all the series' errors, outliers included. By the rule, they share a size b, unless the event fails:

    z ~ 0.9 N(b, 1 + (0.15 b)²) + 0.1 f

If f is right, the factors' average over the rules' prior has mean 1 by chance, so it passes k at most once in k series.
"""

import numpy as np
from scipy import special

from bmem.components.calendar.spans import Spans
from bmem.workflows.choice.recurring.candidates import Candidates
from bmem.workflows.choice.recurring.residuals import Residuals

_FAILS, _VARIES = 0.1, 0.15
# In sds. The sizes b are spaced by a constant ratio, up to the largest error.
_SMALLEST, _RATIO, _LARGEST = 1.5, 1.3, 1e4
# The posterior odds that the first rule needs. A series that has some is expected to have more, so later ones need 1.
_FIRST_ODDS = 10.0
_MOST_RULES = 40


def _log_ratios(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sizes b, and (n, sizes): how much likelier each error is by a rule of that size than by chance."""
    steps = np.arange(np.log(max(np.abs(z).max(), 10.0) / _SMALLEST) / np.log(_RATIO) + 1)
    sizes = np.r_[_SMALLEST * _RATIO**steps, -_SMALLEST * _RATIO**steps]
    means, sds = np.r_[sizes, 0.0, 0.0], np.r_[np.hypot(1, _VARIES * sizes), 1.0, 0.5]
    densities = np.exp(-0.5 * ((z[:, None] - means) / sds) ** 2) / sds
    # f mixes the same normals, by EM. So outliers that all have one size, as dropouts do, gain nothing by agreeing.
    shares = np.r_[np.full(sizes.size, 0.1 / sizes.size), 0.8, 0.1]
    for _ in range(10):
        shares *= densities.T @ (1 / (densities @ shares)) / z.size
    return sizes, np.log(_FAILS + (1 - _FAILS) * densities[:, :-2] / (densities @ shares)[:, None])


def lined_up_rules(residuals: Residuals, spans: Spans) -> list[str]:
    """Takes the likeliest rule, refits, and looks again. `residuals` is left fitted to the rules."""
    usable = np.isfinite(residuals.error)
    candidates, rules = Candidates(spans, usable), list[str]()
    while candidates.times.shape[0] and len(rules) < min(_MOST_RULES, usable.sum() // 10):
        z = np.nan_to_num(residuals.error / residuals.sd)
        sizes, ratios = _log_ratios(np.clip(z[usable], -_LARGEST, _LARGEST))
        by_size = candidates.times[:, usable] @ ratios
        odds = special.logsumexp(by_size, axis=1, b=1 / sizes.size) + candidates.log_prior
        if odds[best := int(odds.argmax())] < np.log(1 if rules else _FIRST_ODDS):
            break
        rule = candidates.take(best)
        column = rule.column(spans)
        residuals.add(column, float(np.nanmedian(residuals.error[column > 0])))
        rules.append(rule.text())
    return rules

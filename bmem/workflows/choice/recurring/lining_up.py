"""Whether outliers line up on the calendar or the clock more than chance would have them.

A rule's Bayes factor compares two accounts of the errors z at its times. By chance, each is drawn from the
distribution f of all the series' errors, outliers included. By the rule, they share a size b, unless the event fails:

    z ~ 0.9 N(b, 1 + (0.25 b)²) + 0.1 f

If f is right, the factors' average over the rules' prior has mean 1 by chance, so it passes k at most once in k series.
"""

import numpy as np
from scipy import special

from bmem.components.calendar.rules import Rule, keys_of
from bmem.components.calendar.sizes import like_a_weekend
from bmem.components.calendar.spans import DAY, Spans, weekday
from bmem.workflows.choice.recurring.candidates import Candidates
from bmem.workflows.choice.recurring.residuals import Residuals

_FAILS, _VARIES = 0.1, 0.25
# In sds. The sizes b are spaced by a constant ratio, up to the largest error.
_SMALLEST, _RATIO, _LARGEST = 1.5, 1.4, 1e4
# The posterior odds that all rules together need, and from which a first one is worth following up.
_CONVINCING, _PROMISING = 20.0, 0.2
# A series with some rules is likely to have more: the prior grows with their number, up to this factor.
_MOST_TRUST = 3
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


def _taken(residuals: Residuals, spans: Spans) -> list[Rule]:
    """Takes the likeliest rule, refits, and looks again."""
    usable = np.isfinite(residuals.error)
    candidates, rules, total = Candidates(spans, usable), list[Rule](), 0.0
    while candidates.times.shape[0] and len(rules) < min(_MOST_RULES, usable.sum() // 10):
        z = np.nan_to_num(residuals.error / residuals.sd)
        sizes, ratios = _log_ratios(np.clip(z[usable], -_LARGEST, _LARGEST))
        by_size = candidates.times[:, usable] @ ratios
        odds = special.logsumexp(by_size, axis=1, b=1 / sizes.size) + candidates.log_prior
        gain = odds.max() + np.log(min(1 + len(rules), _MOST_TRUST))
        if gain < np.log(1 if rules else _PROMISING):
            break
        rule, total = candidates.take(int(odds.argmax())), total + gain
        column = rule.column(spans)
        residuals.add(column, float(np.nanmedian(residuals.error[column > 0])))
        rules.append(rule)
    return rules if total >= np.log(_CONVINCING) else []


def _plainest(rule: Rule, values: np.ndarray, spans: Spans) -> Rule:
    """A shifted date is named itself. One not yet seen on a weekend is kept to weekdays, if weekends are like it."""
    if rule.family != "date" or rule.move or spans.step != DAY:
        return rule
    times = (rule.column(spans) > 0) & ~np.isnan(values)
    days = spans.first[times]
    unseen = (weekday(days) < 5).all() and like_a_weekend(values, times, spans)
    keys = np.unique(keys_of("date", days))
    return Rule("date", int(keys[0]), " on a weekday" * bool(unseen)) if keys.size == 1 else rule


def lined_up_rules(residuals: Residuals, spans: Spans) -> list[str]:
    """The largest first. `residuals` is left fitted to them."""
    rules = _taken(residuals, spans)
    order = np.argsort(-np.abs(residuals.beta[: len(rules)]))
    residuals.X, residuals.beta = residuals.X[:, order], residuals.beta[order]
    return [_plainest(rules[j], residuals.values, spans).text() for j in order]

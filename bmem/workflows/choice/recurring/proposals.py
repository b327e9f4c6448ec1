"""Sets of calendar rules that are worth judging.

Months and quarters have a few. Shorter steps have thousands, of which those are proposed whose
times hold like errors z more often than chance would have it. By chance, each error is drawn from
the distribution f of them all, outliers included. By a rule, they share a size b, unless it fails:

    z ~ (1 - fails) N(b, 1 + (varies b)²) + fails f
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from bmem.components.calendar.rules import (
    BEFORE_EASTER,
    EASTER,
    LEAP_YEAR,
    TRADING_DAYS,
    Rule,
    keys_of,
)
from bmem.components.calendar.sizes import like_a_weekend
from bmem.components.calendar.spans import DAY, Spans, spans_of, weekday
from bmem.data import Observations
from bmem.errors import InputError
from bmem.workflows.choice.priors import EVENT_FAILS, EVENT_VARIES, LOG_PRIOR
from bmem.workflows.choice.recurring.rules import RuleTable

Rules = tuple[tuple[str, float], ...]
# The nodes of b, in sds, and the share of f's first guess that each has.
_SIZES = np.outer([1, -1], np.geomspace(1.5, 1e4, 27)).ravel()
_FIRST_SHARES = np.r_[np.full(_SIZES.size, 0.1 / _SIZES.size), 0.8, 0.1]
_EM_ROUNDS = 10
# Beside the sizes and the standard normal, f mixes in a narrower normal with this sd.
_NARROW_SD = 0.5
# Sizes up to so many sds count in the average, however small the errors are.
_ALWAYS_AVERAGED = 10.0


def _log_ratios(z: np.ndarray) -> np.ndarray:
    """(n, sizes): how much likelier each error is by a rule of that size than by chance."""
    z = np.clip(z, -_SIZES.max(), _SIZES.max())
    means = np.r_[_SIZES, 0.0, 0.0]
    sds = np.r_[np.hypot(1, EVENT_VARIES * _SIZES), 1.0, _NARROW_SD]
    densities = np.exp(-0.5 * ((z[:, None] - means) / sds) ** 2) / sds
    # f mixes the same normals, by EM. So dropouts of one size gain nothing by agreeing.
    shares = _FIRST_SHARES.copy()
    for _ in range(_EM_ROUNDS):
        shares *= densities.T @ (1 / (densities @ shares)) / z.size
    by_chance = densities @ shares
    by_rule = densities[:, : _SIZES.size]
    return np.log(EVENT_FAILS + (1 - EVENT_FAILS) * by_rule / by_chance[:, None])


def _plainest(rule: Rule, values: np.ndarray, spans: Spans) -> Rule:
    """A shifted date is named itself.

    One not yet seen on a weekend keeps to weekdays, if weekends are like it.
    """
    if rule.family != "date" or rule.move or spans.step != DAY:
        return rule
    times = (rule.column(spans) > 0) & ~np.isnan(values)
    days = spans.first[times]
    keys = np.unique(keys_of("date", days))
    if keys.size > 1:
        return rule
    unseen = (weekday(days) < 5).all() and like_a_weekend(values, times, spans)
    return Rule("date", int(keys[0]), " on a weekday" if unseen else "")


def _lined_up(z: np.ndarray, values: np.ndarray, spans: Spans) -> Rules:
    """The likeliest rule explains its times, and the next is sought among the others."""
    usable = np.isfinite(z)
    if not usable.any():
        return ()
    table = RuleTable(spans, usable)
    ratios = np.zeros((z.size, _SIZES.size))
    ratios[usable] = _log_ratios(z[usable])
    # Sizes beyond the largest error have no part in the average.
    sizes = np.sum(np.abs(_SIZES) <= max(np.nanmax(np.abs(z)), _ALWAYS_AVERAGED))
    found = {}
    while table.times.shape[0]:
        odds = special.logsumexp(table.times @ ratios, axis=1, b=1 / sizes) + table.log_prior
        if odds.max() < 0:
            break
        log_prior = float(table.log_prior[odds.argmax()])
        rule = table.take(int(odds.argmax()))
        ratios[rule.column(spans) > 0] = 0.0
        found[_plainest(rule, values, spans).text()] = log_prior
    return tuple(found.items())


def propose(data: Observations, rules: Rules, errors: Callable[[], np.ndarray]) -> list[Rules]:
    """Rivals to a model's `rules`. `errors` gives each point's given all others, over their sds."""
    try:
        spans = spans_of(data.index)
    except InputError:
        return []
    if spans.step <= 0 or DAY % min(spans.step, DAY):
        return []
    if not spans.months:
        more = _lined_up(errors(), data.values[:, 0], spans)
        return [tuple(dict(rules + more).items())]
    if spans.months > 3:
        return []
    family = LOG_PRIOR["family of rules"]
    days: Rules = ((TRADING_DAYS, family), (LEAP_YEAR, 0.0))
    easters = [((rule, family),) for rule in (EASTER, BEFORE_EASTER)]
    if days[0] in rules:
        return [rules[2:], days, *(days + easter for easter in easters)]
    return [(), days + rules, *easters]

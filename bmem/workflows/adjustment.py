"""`adjust`: choose a model whose seasons are components, sample it, and take them out."""

import warnings
from dataclasses import replace
from typing import Literal, NamedTuple

import pandas as pd

from bmem.aliases import Data
from bmem.components.base import Component
from bmem.components.structural import Seasonal
from bmem.components.transforms import Transformed
from bmem.data import Observations, as_observations
from bmem.errors import DataWarning, TrustWarning
from bmem.inference.sampling import seed_sequence
from bmem.results.adjusting import adjusted_table, remaining_seasons, unchanged_table
from bmem.results.posterior import Posterior
from bmem.results.result import record_of
from bmem.workflows.choice.candidates import EVOLVING, Candidate, is_short
from bmem.workflows.choice.choose import Plan, announce, plan_for
from bmem.workflows.choice.periods import possible_periods
from bmem.workflows.one_series import sample

# The level at which statistical offices read the QS test.
_SIGNIFICANT = 0.01


class Adjustment(NamedTuple):
    table: pd.DataFrame
    result: Posterior | None  # None if there was nothing to take out
    remaining: pd.DataFrame
    warnings: list[str]


def _is_separate(candidate: Candidate) -> bool:
    """An ARIMA takes an evolving season into its own polynomials."""
    evolves = any(count == EVOLVING for _, count in candidate.seasons)
    return not (evolves and candidate.core[1])


def _evolving(part: Component, shortest: float | None) -> Component:
    """The shortest season as waves that may each drift, which holds a fixed and a weak one too.

    No new month can then tip the choice between those, and revise the whole series.
    """
    if not isinstance(part, Seasonal) or part.days or part.period != shortest:
        return part
    return (
        Seasonal(part.period, int(part.period // 2), shrink=True) if is_short(part.period) else part
    )


def _plan(data: Observations) -> Plan | None:
    """None if the likeliest model has neither a season nor a calendar."""
    plan = plan_for(data)
    best = next((each for each, _ in plan._judged if _is_separate(each)), None)
    if best is None or not (best.model().periods or best.rules):
        return None
    model = best.model()
    shortest = min(model.periods, default=None)
    first, *others = (_evolving(part, shortest) for part in model.parts)
    parts = sum(others, first)
    model = model.around(parts) if isinstance(model, Transformed) else parts
    return replace(plan, model=model, reason=best.reason)


def adjustment(
    data: Observations, seed: int | None, progressbar: bool, draws: int | Literal["auto"]
) -> Adjustment:
    """All that `adjust` finds. Its warnings are issued, as well as returned."""
    seed_sequence(seed)  # a bad one must fail before the choice
    plan = _plan(data)
    result = None
    doubts = []
    if plan is None:
        table = unchanged_table(data)
        doubts.append(
            "No season was found, so the series is returned unchanged. If it has one, check its "
            "dates, and that it covers the season at least twice."
        )
        warnings.warn(doubts[0], DataWarning, stacklevel=3)
    else:
        result = sample(data, announce(plan), draws=draws, seed=seed, progressbar=progressbar)
        table = adjusted_table(record_of(result).fitted)
        doubts += result.warnings
    remaining = remaining_seasons(table["adjusted"], possible_periods(data))
    for row in remaining[remaining["p_value"] < _SIGNIFICANT].itertuples():
        doubts.append(
            f"The adjusted series still repeats itself after {row.period:g} steps, by the QS test "
            f"(p = {row.p_value:.1g}). If its pattern changed suddenly, adjust each part alone."
        )
        warnings.warn(doubts[-1], TrustWarning, stacklevel=3)
    return Adjustment(table, result, remaining, doubts)


def adjust(
    y: Data,
    seed: int | None = None,
    progressbar: bool = True,
    *,
    draws: int | Literal["auto"] = "auto",
) -> pd.DataFrame:
    """Take the seasons and the calendar out of a series, with nothing to choose.

    Outliers and episodes stay in the adjusted series, but they do not bend the seasons.

    Args:
        y: The series, as for `sample`. It may be quarterly, monthly, weekly, daily or hourly.
        seed: The same seed gives the same result.
        progressbar: Show progress on standard error if sampling takes long.
        draws: As for `sample`. Give a number if the chains did not settle.

    Returns:
        The `adjusted` series with its 95% interval `lower` to `upper`, and the `seasonal` and
        `calendar` effects. All are in the data's units, and the three add up to the series. Gaps
        stay gaps. `attrs["qs"]` holds, for each period, the p-value of a test for a season that
        remains.

    Warns:
        DataWarning: If the series has no season, and so comes back unchanged.
        TrustWarning: If a season remains.

    Examples:
        >>> y = bmem.datasets.load("air_passengers").loc[:"1954"]
        >>> table = bmem.adjust(y, seed=1)
        >>> np.allclose(table["adjusted"] + table["seasonal"] + table["calendar"], y)
        True
        >>> table["seasonal"]["1954"].idxmin().month in (2, 11)
        True
    """
    table, _, remaining, _ = adjustment(as_observations(y), seed, progressbar, draws)
    table.attrs["qs"] = dict(zip(remaining["period"], remaining["p_value"], strict=True))
    return table

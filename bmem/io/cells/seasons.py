"""Months and quarters that are written apart from their years."""

import re
from dataclasses import replace

import numpy as np

from bmem.errors import InputError
from bmem.io.cells.dates import parse_date
from bmem.io.cells.table import Column, Notes, Table, quoted
from bmem.io.cells.vocabulary import time_part

# A calendar or a fiscal year, and any note after it.
_YEAR = re.compile(r"([12]\d{3}(?:[-/–](?:\d\d){1,2})?)(?:\.0+)?(?![-/.,]?\d).*")
# Months are in order if this share of the steps lead to a neighbouring month.
_ORDERED_SHARE = 0.8


def stack_seasons(table: Table, notes: Notes) -> Table:
    """A grid of years by months or quarters as one series; any other table as it is."""
    dates = {column: parse_date(f"2000-{column.name}") for column in table.columns}
    months = [column for column, date in dates.items() if date and date.kind == "M"]
    quarters = [column for column, date in dates.items() if date and date.kind == "Q"]
    if len(months) == 12:
        seasons = months
    elif len(quarters) == 4:
        seasons = quarters
    else:
        return table
    others = [column for column in table.columns if column not in seasons]
    labels = table.columns[: table.columns.index(seasons[0])]
    years = next((c for c in others if time_part(c.name) == "year" and _holds_years(c)), None)
    years = years or next(filter(_holds_years, labels), None)
    if years is None:
        return table
    unit = "months" if seasons is months else "quarters"
    notes.choices.append(f"a grid of years by {unit} read as one series")
    rows = range(len(years.cells))
    if years.cells[0] > years.cells[-1]:
        rows = rows[::-1]
    cells = [(row, season) for row in rows for season in seasons]
    plain = [_YEAR.sub(r"\1", year) for year in years.cells]
    times = in_years([plain[row] for row, _ in cells], [season.name for _, season in cells])
    columns = [Column("time", times)]
    for label in labels:
        if label is not years:
            columns.append(Column(label.name, [label.cells[row] for row, _ in cells]))
    columns.append(Column("value", [season.cells[row] for row, season in cells]))
    positions = [table.positions[row] for row, _ in cells]
    return replace(table, columns=columns, positions=positions, series_word="column")


def in_years(years: list[str], seasons: list[str]) -> list[str]:
    """Months or quarters joined to their years.

    Under 2019/20, months that run past December are in 2020.
    """
    known = {season: parse_date(f"2000-{season}") for season in set(seasons)}
    dates = [known[season] for season in seasons]
    months = np.array([date.month if date and date.kind == "M" else 0 for date in dates])
    starts = np.array([int(year[:4]) if year[:4].isdecimal() else 0 for year in years])
    steps = np.diff(months)
    turns = np.diff(starts)
    is_in_order = np.isin(steps % 12, (1, 11)).sum() >= _ORDERED_SHARE * len(steps)
    passes_december = ((np.abs(steps) == 11) & (turns == 0)).any()
    opens = np.maximum(months[1:], months[:-1])[(np.abs(turns) == 1) & (steps == turns)]
    if len(months) <= 12 and not turns.any():
        opens = months[:1] if (steps == -11).any() else months[-1:]
    is_split = all(re.fullmatch(r"\d{4}[-/–]\d+", year) for year in years)
    if is_in_order and passes_december and len(opens) and opens[0] > 1:
        if not is_split:
            raise InputError(
                f"The years seem to be fiscal: they start in month {opens[0]}, and "
                f"{quoted(years[0])} could name the first or the last calendar year. Write them "
                "like 2019/20."
            )
        starts[months < opens[0]] += 1
    if is_split:
        years = list(map(str, starts))
    return [f"{year}-{season}" for year, season in zip(years, seasons, strict=True)]


def _holds_years(column: Column) -> bool:
    return all(map(_YEAR.fullmatch, column.cells))

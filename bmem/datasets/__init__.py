"""A few small public series, shipped as ordinary CSV files.

| name | what | credit |
|---|---|---|
| `saving_rate` | US personal saving rate, monthly | US BEA, via FRED and ggplot2 |
| `nile` | Nile flow at Aswan, yearly | Cobb (1978); Durbin and Koopman (2001), via R |
| `air_passengers` | airline passengers, monthly | Box, Jenkins and Reinsel, series G, via R |
| `uk_gas` | UK gas consumption, quarterly | Durbin and Koopman (2001), via R |
| `seatbelts` | road casualties in Great Britain, monthly | Harvey and Durbin (1986), via R |
| `us_change` | US growth rates, quarterly | Federal Reserve Bank of St. Louis, via fpp3 |
| `us_macro` | US consumption and income, quarterly | St. Louis Fed, via statsmodels |
| `us_births` | US births, daily | US National Vital Statistics System, via mosaicData |
| `ny_childcare` | jobs in child care in New York City, monthly | US BLS, via FRED and fpp3 |

BEA is the Bureau of Economic Analysis, and BLS the Bureau of Labor Statistics. The births and the
jobs are figures of the US federal government, and so are in the public domain.
"""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bmem.errors import InputError

__all__ = ["load", "names", "path"]


class _Dataset(NamedTuple):
    frequency: str | None
    description: str
    credit: str


_DATASETS = {
    "saving_rate": _Dataset(
        "MS",
        "US personal saving rate, percent, 1967-2015",
        "US Bureau of Economic Analysis, via FRED (PSAVERT) and the R package ggplot2",
    ),
    "nile": _Dataset(
        None,
        "Annual flow of the Nile at Aswan, 10^8 cubic metres, 1871-1970",
        "Cobb (1978) and Durbin and Koopman (2001), via R's datasets package",
    ),
    "air_passengers": _Dataset(
        "MS",
        "International airline passengers, thousands, 1949-1960",
        "Box, Jenkins and Reinsel, Time Series Analysis, series G, via R's datasets package",
    ),
    "uk_gas": _Dataset(
        "QS",
        "UK gas consumption, millions of therms, 1960-1986",
        "Durbin and Koopman (2001), via R's datasets package",
    ),
    "seatbelts": _Dataset(
        "MS",
        "Road casualties in Great Britain, 1969-1984; "
        "seat belts were compulsory from February 1983",
        "Harvey and Durbin (1986), via R's datasets package",
    ),
    "us_change": _Dataset(
        "QS",
        "Changes in US consumption, income, production, savings and unemployment, "
        "percent, 1970-2019",
        "Federal Reserve Bank of St. Louis, via the R package fpp3",
    ),
    "us_macro": _Dataset(
        "QS",
        "US real consumption and real disposable income, billions of 2005 dollars, 1959-2009",
        "Federal Reserve Bank of St. Louis (FRED), compiled by Skipper Seabold for statsmodels",
    ),
    "us_births": _Dataset(
        "D",
        "Births in the United States on each day, 1985-1988",
        "US National Vital Statistics System (public domain), exported by Robert Kern, "
        "via the R package mosaicData",
    ),
    "ny_childcare": _Dataset(
        "MS",
        "Employees in child care services in New York City, thousands, 1990-2024",
        "US Bureau of Labor Statistics (public domain), via FRED and the R package fpp3",
    ),
}


def names() -> list[str]:
    """The names that `load` and `path` accept.

    Returns:
        The names, as a list.

    Examples:
        >>> "nile" in bmem.datasets.names()
        True
    """
    return list(_DATASETS)


def path(name: str) -> Path:
    """The CSV file of a data set.

    Args:
        name: One of `names()`.

    Returns:
        Where the file is installed.

    Examples:
        >>> bmem.datasets.path("nile").name
        'nile.csv'
    """
    if name not in _DATASETS:
        raise InputError(
            f"There is no data set named {name!r}. Choose one of: {', '.join(_DATASETS)}."
        )
    return Path(__file__).with_name(f"{name}.csv")


def load(name: str) -> pd.Series | pd.DataFrame:
    """A data set on its time index, as a Series if it has one column.

    Args:
        name: One of `names()`.

    Returns:
        The data. Their `attrs` hold a description and the credit.

    Examples:
        >>> bmem.datasets.load("nile").attrs["description"]
        'Annual flow of the Nile at Aswan, 10^8 cubic metres, 1871-1970'
    """
    table = pd.read_csv(path(name), index_col=0).astype(float)
    dataset = _DATASETS[name]
    if dataset.frequency:
        table.index = pd.DatetimeIndex(table.index, freq=dataset.frequency)
    data = table.squeeze("columns")
    data.attrs = {"description": dataset.description, "credit": dataset.credit}
    return data

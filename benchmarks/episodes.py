"""Episodes in real series: industrial production through 2020, and labelled monitoring data.

    uv run python -m benchmarks.episodes FOLDER

FOLDER holds `series/industry.csv` (Eurostat's monthly index, a column for each country) and
`monitoring` (hourly means of the Numenta Anomaly Benchmark, with its `windows.json`).
"""

import argparse
import json
import warnings
from pathlib import Path

import pandas as pd

import bmem
from benchmarks.common import markdown

_TOP = 5


def _sampled(y: pd.Series) -> bmem.Posterior:
    plan = bmem.choose(y)
    return bmem.sample(y, plan.model, plan.method, draws="auto", seed=1, progressbar=False)


def spring_2020(y: pd.Series) -> dict[str, object]:
    """From the data up to December 2020."""
    result = _sampled(y)
    table = result.outliers()
    ends = table["end"].fillna(table["time"])
    spring = table[(table["time"] <= "2020-06-01") & (ends >= "2020-02-01")]
    april = result.forecast(4)["forecast"].iloc[-1]
    return {
        "country": y.name,
        "April 2020 over 2019": y["2020-04-01"] / y["2019-04-01"],
        "rows": ", ".join(f"{row.kind} {row.time:%Y-%m}" for row in spring.itertuples()),
        "R-hat": result.summary()["r_hat"].max(),
        "December 2020 over 2019": y["2020-12-01"] / y["2019-12-01"],
        "April 2021, forecast, over 2019": april / y["2019-04-01"],
    }


def labelled(y: pd.Series, windows: list[list[str]]) -> dict[str, object]:
    """How the events of most impact meet the windows that Numenta's labellers marked."""
    table = _sampled(y).outliers()
    top = table.loc[table["impact"].abs().nlargest(_TOP).index]
    ends = top["end"].fillna(top["time"])
    meets = pd.DataFrame(
        {first: (top["time"] <= last) & (ends >= first) for first, last in windows}
    )
    return {
        "series": y.name,
        "events": len(table),
        "leading": len(top),
        "leading, in a window": int(meets.any(axis=1).sum()),
        "windows": len(windows),
        "windows met": int(meets.any(axis=0).sum()),
    }


def _industry(folder: Path) -> None:
    table = pd.read_csv(folder / "series" / "industry.csv", index_col=0, parse_dates=True)[:"2020"]
    fallen = table.loc[:, table.loc["2020-04-01"] <= 0.85 * table.loc["2019-04-01"]]
    print(
        markdown(pd.DataFrame([spring_2020(y[y.first_valid_index() :]) for _, y in fallen.items()]))
    )


def _monitoring(folder: Path) -> None:
    windows = json.loads((folder / "monitoring" / "windows.json").read_text())
    rows = []
    for path in sorted((folder / "monitoring").glob("*.csv")):
        y = pd.read_csv(path, index_col=0, parse_dates=True)["value"].asfreq("h")
        rows.append(labelled(y.rename(path.stem), windows[path.stem]))
    table = pd.DataFrame(rows)
    precision = table["leading, in a window"].sum() / table["leading"].sum()
    recall = table["windows met"].sum() / table["windows"].sum()
    print(
        f"{markdown(table)}\n\nAt the top {_TOP}: precision {precision:.2f}, recall {recall:.2f}."
    )


if __name__ == "__main__":
    studies = {"industry": _industry, "monitoring": _monitoring}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=studies)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bmem.TrustWarning)
    for name, study in studies.items():
        if arguments.only in (None, name):
            study(arguments.folder)

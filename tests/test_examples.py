"""The worked models and the docs' examples run, and find what they say."""

import ast
import re
import runpy
import shlex
from pathlib import Path

import pandas as pd
import pytest
from matplotlib import pyplot

from bmem.cli import make_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FINDINGS = {
    "saving_rate": "1975-05-01",
    "own_component": r"2024-02-10\s+additive",
    "nile": r"1899\s+shift",
    "uk_gas": "1970-07-01",
    "seat_belts": r"1983-02: shift of -\d\d%",
    "consumption": "1980-04-01",
    "multivariate_level": r"1983-02-01\s+front\s+shift",
    "shared_rate": r"Shared rate: 0\.0[2-9]",
}
# What the Python examples of each page print.
PRINTED = {
    "README": r"(?s)1970-07-01.*\nrobust .*\nplain ",
    "calendar": (
        r"(?s)every 1st of the month\s+(39|40)\..*every 25 December\s+-(69|70|68|"
        r"71)\..*2023-06-01"
    ),
    "comparison": r"(?s)\nrobust .*\nplain .*elpd_loo",
    "events": (
        r"(?s)2024-03-01 2024-03-05\s+episode.*seat belt "
        r"law\s+-3\d\d\.\S+\s+\S+\s+\S+\s+-2\d\."
    ),
    "files": r"'drivers'.*monthly, 192 values",
    "many-series": r"(?s)Consumption\s+1980-04-01.*2023-05-01\s+additive\s+(1\d|2[0-2])\s",
    "impact": r"(?s)average\s+570\.9.*-2[4-9]\.\d.*rear\s+(0\.9|1\.0)",
    "adjust": r"(?s)adjusted\s+lower.*1986-10-01\s+[67]\d\d\.",
    "estimators": r"sigma_noise\s+1\d\d\.",
    "filters": r"sigma_noise\s+1\d\d\.",
    "forecasting": (
        r"(?s)1961-01-01\s+4[3-6]\d\..*Combination:.*Log\(.*0\.5\s+6[0-4]\d\d\..*"
        r"log\s+0\.75"
    ),
    "gross-errors": r"1899\s+shift",
    "score-driven": r"kappa_level\s+0\.\d",
    "models": r"persistence\s+0\.\d",
    "noise": r"(?s)\nlogarithm .*\nas it is .*\s60\s+additive.*\s1[45]\d\s+[45]\.",
    "pymc": r"1987-04-01",
    "results": r"(?s)1975-05-01.*2000-03-01.*2001-10-01",
}
pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize("path", sorted((ROOT / "models").glob("*.py")), ids=lambda path: path.stem)
def test_worked_model(path, capsys):
    runpy.run_path(str(path))
    assert re.search(FINDINGS[path.stem], capsys.readouterr().out)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem
)
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # As at a prompt, a bare expression prints its value.
    session = ast.Interactive(ast.parse("\n".join(blocks(page, "python"))).body)
    with pd.option_context("display.max_columns", None, "display.width", 300):
        exec(compile(session, str(page), "single"), {"__name__": __name__})
    pyplot.close("all")
    printed = capsys.readouterr().out
    assert re.search(PRINTED[page.stem], printed), printed


def test_command_lines_in_the_docs_and_in_help_parse():
    from bmem import cli

    texts = [*(block for page in PAGES for block in blocks(page, "sh")), *cli._EXAMPLES.values()]
    lines = [
        line
        for text in texts
        for line in re.findall(
            r"\bbmem ((?:detect|forecast|compare|update|impact|adjust) .*)", text
        )
    ]
    assert len(lines) > 10
    for line in lines:
        arguments = make_parser().parse_args(shlex.split(line, comments=True))
        assert arguments.file or arguments.example

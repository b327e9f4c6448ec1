import json
import re

import numpy as np
import pandas as pd
import pytest

from bmem.cli import main
from bmem.commands.events import parse_country

DAYS = pd.date_range("2023-07-01", "2024-06-30", name="date")
pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")


@pytest.fixture
def visits(tmp_path):
    effect = 2400 * (DAYS.day == 10) - 3000 * (DAYS == "2023-07-04")
    noise = np.random.default_rng(0).normal(0, 20, (2, len(DAYS)))
    table = pd.DataFrame({"a": 9000 + effect + noise[0], "b": 5000 + effect + noise[1]}, DAYS)
    table.to_csv(tmp_path / "visits.csv")
    return str(tmp_path / "visits.csv")


def test_the_report_says_what_recurs(visits, capsys):
    flags = "--column a --draws 100 --tune 100 --chains 1 --seed 0".split()
    assert main(["detect", visits, *flags]) == 0
    printed = capsys.readouterr()
    assert "Calendar(rules=['10th of the month'])" in printed.err
    assert re.search(r"Every 10th of the month: \+2,(39|40|41)\d ", printed.out)


@pytest.mark.parametrize("flags", ["--column a --model level+noise", "--many --cores 1"])
def test_a_country_goes_into_the_given_or_the_chosen_model(visits, capsys, flags):
    options = (
        f"{flags} --country us-ca --method grosserrors(kinds=additive) --draws 100 --tune 100 "
        "--chains 1 --seed 0"
    )
    assert main(["forecast", visits, "--steps", "4", "--json", *options.split()]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [row["forecast"] for row in found["forecast"]][2:4] == pytest.approx(
        [9000, 6000], abs=150
    )
    assert any("Chavez" in row["name"] for row in found["effects"])


def test_an_unknown_country_is_refused(visits, capsys):
    assert main(["detect", visits, "--column", "a", "--country", "Narnia"]) == 1
    assert "ISO code" in capsys.readouterr().err


@pytest.mark.parametrize(
    "text, region", [("DE-Augsburg", "Augsburg"), ("de-AUGSBURG", "Augsburg"), ("de-by", "BY")]
)
def test_a_region_may_be_written_in_any_case(text, region):
    assert repr(parse_country(text)) == f"[Calendar('DE', region={region!r})]"

import json

import numpy as np
import pandas as pd
import pytest

from bmem.cli import main
from bmem.commands.events import parse_events
from tests.oracles import ar1

pytestmark = pytest.mark.filterwarnings("ignore::bmem.TrustWarning")
QUICK = "--model arima(1,0,0) --seed 1 --draws 200 --tune 100 --chains 1 --cores 1".split()
LAW = ["--event", "2024-04-10,shift,name=new law"]


@pytest.fixture
def file(tmp_path):
    """An outage from 1 to 5 March, a spike on 21 March, and a fall by 20% on 10 April; "b" falls
    again at the end.
    """
    t = np.arange(150)
    y = 100 + ar1(150, 0.3) - 20 * (t >= 100) - 60 * ((t >= 60) & (t < 65)) + 15 * (t == 80)
    table = pd.DataFrame(
        {"a": y, "b": y - 30 * (t >= 146)}, pd.date_range("2024", periods=150, name="day")
    )
    table.to_csv(tmp_path / "data.csv")
    return str(tmp_path / "data.csv")


def printed(capsys, *arguments):
    assert main(arguments) == 0
    return capsys.readouterr().out


def test_ends_and_effects_are_in_every_output(file, tmp_path, capsys):
    out = tmp_path / "out"
    text = printed(capsys, "detect", file, "--column", "a", *LAW, *QUICK, "--out", str(out))
    assert 'The effect of "new law" is -' in text
    assert "2024-03-05" in text
    assert "NaT" not in text
    assert "None" not in text
    assert pd.read_csv(out / "outliers.csv")["end"].fillna("").tolist() == ["2024-03-05", ""]
    assert pd.read_csv(out / "effects.csv")["total"][0] == pytest.approx(-20 * 50, rel=0.05)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "From 1 March 2024 to 5 March 2024" in page
    assert "<h2>Effects</h2>" in page
    assert "would have been" in page


@pytest.mark.parametrize("flags", [["--column", "b"], ["--column", "b", "--log"], ["--many"]])
def test_json(file, capsys, flags):
    method = "--method=grosserrors(open_ended=true)"
    found = json.loads(printed(capsys, "forecast", file, *flags, *LAW, *QUICK, "--json", method))
    # The last fall is a shift, or an episode that runs to the end.
    assert {row["end"] for row in found["outliers"]} - {"2024-05-29"} == {"2024-03-05", None}
    assert found["effects"][-1]["percent"] == pytest.approx(-20, abs=2)
    assert sum("2024-05-26 is still running" in warning for warning in found["warnings"]) == 1


def test_events_go_into_the_model_chosen_for_each_of_many_series(file, capsys):
    flags = ["--event", "2024-03-01,end=2024-03-05,name=outage", "--method", "kalman", "--json"]
    found = json.loads(printed(capsys, "detect", file, "--many", *LAW, *flags, *QUICK[2:]))
    assert [row["name"] for row in found["effects"]] == ["new law", "outage"] * 2
    assert [row["percent"] for row in found["effects"][:2]] == pytest.approx([-20, -60], abs=5)


def test_quarters_are_printed_as_quarters_and_stay_iso_for_programs(capsys):
    words = ["forecast", "--example", "uk_gas", "--steps", "2", "--method", "kalman", *QUICK]
    text = printed(capsys, *words)
    assert "1987 Q2" in text and "1987-04-01" not in text
    assert json.loads(printed(capsys, *words, "--json"))["forecast"][1]["time"] == "1987-04-01"


def test_an_event_is_written_like_its_arguments():
    (event,) = parse_events(["2024-03-01T06:00, Transient, 2024-03-02, decay=0.9, name=a = b"])
    assert (
        repr(event)
        == "Event('2024-03-01T06:00', kind='transient', end='2024-03-02', name='a = b', decay=0.9)"
    )


@pytest.mark.parametrize(
    "flags, message",
    [
        (["--event", "2024-03-01,size=3"], "can't be read at 'size=3'"),
        (["--event", "2024-03-01,shift,kind=slope"], "can't be read"),
        (["--event", "kind=shift"], "has no time"),
        (["--event", "2024-03-01,strike"], "kind must be one of"),
        (["--event", "2024-03-01,transient,decay=slow"], "Give a number"),
        (["--event", "soon", "--model", "level"], "not a time of this series"),
    ],
)
def test_a_bad_event_is_refused(file, capsys, flags, message):
    assert main(["detect", file, *flags, "--column", "a"]) == 1
    assert message in capsys.readouterr().err.splitlines()[-1]

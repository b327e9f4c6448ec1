import errno
import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmem
from bmem.cli import main
from bmem.commands import run as commands
from bmem.io.output import report
from tests.oracles import ar1

QUICK = ["--model", "arima(1,0,0)", "--seed", "1", "--draws", "200", "--chains", "2"]
FITTED = ["--column", "units", "--model", "arima(1,0,0)", "--method", "kalman"]
NAME = "=<b>sales</b> $_$"


@pytest.fixture
def sales(tmp_path):
    price = np.sin(np.arange(83.0))
    y = np.r_[50 + ar1(80, 0.5) + 9 * (np.arange(80) == 30), [np.nan] * 3]
    table = pd.DataFrame(
        {NAME: y, "price": price, "units": y + 5 * price},
        pd.date_range("2015", periods=83, freq="MS", name="date"),
    )
    table.to_csv(tmp_path / "sales.csv")
    return str(tmp_path / "sales.csv")


@pytest.fixture
def no_analysis(monkeypatch):
    """Fails the test if the command gets as far as choosing a model or sampling."""
    for name in ("_model", "_analyse"):
        monkeypatch.setattr(commands, name, lambda *arguments: pytest.fail("The analysis began."))


def refusal(capsys, *arguments):
    assert main([str(argument) for argument in arguments]) == 1
    return capsys.readouterr().err.splitlines()[-1]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def run(capsys, *arguments):
    assert main(arguments) == 0
    return json.loads(capsys.readouterr().out)


def test_detect_with_no_flags_on_the_saving_rate(capsys):
    # About one seed in seven ends with a warning of slow mixing, as the README says.
    assert main(["detect", "--example", "saving_rate", "--seed", "2"]) == 0
    out, err = capsys.readouterr()
    assert "monthly, 574 values" in err and "Chose the model" in err and "Warning" not in err
    for month in ("1975-05", "1987-04", "2004-12", "2008-05", "2012-12"):
        assert f"{month}-01  additive" in out


def test_json_equals_the_library(sales, capsys):
    found = run(capsys, "detect", sales, "--column", NAME, "--json", *QUICK)
    with pytest.warns(bmem.TrustWarning):
        expected = bmem.sample(
            bmem.read_series(sales, NAME), bmem.ARIMA(1, 0, 0), seed=1, draws=200, chains=2
        )
    assert found["params"]["ar"] == list(expected.params["ar"])
    assert found["warnings"] == expected.warnings
    assert [(row["time"], row["kind"]) for row in found["outliers"]] == [("2017-07-01", "additive")]


def test_forecast_takes_regressors_from_standard_input_and_undoes_the_log(
    sales, capsys, monkeypatch
):
    with open(sales, "rb") as file:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(file.read())))
    flags = "--column units --regressors price --log --json".split()
    rows = run(capsys, "forecast", "-", *flags, *QUICK)["forecast"]
    assert [row["time"] for row in rows] == ["2021-09-01", "2021-10-01", "2021-11-01"]
    np.testing.assert_allclose(
        [row["forecast"] for row in rows],
        50 + 5 * np.sin([80, 81, 82]) + ar1(80, 0.5)[-1] * 0.5 ** np.arange(1, 4),
        atol=1.0,
    )


def test_the_folder_holds_everything_and_names_stay_text(sales, tmp_path, capsys):
    out = tmp_path / "a" / "b"
    run(capsys, "forecast", sales, "--column", NAME, "--json", "--out", str(out), *QUICK)
    tables = {
        f"{name}.csv" for name in ("outliers", "parameters", "forecast", "series", "probabilities")
    }
    others = {"plot.png", "forecast.png", "residuals.png", "result.nc", "report.html"}
    assert {path.name for path in out.iterdir()} == tables | others
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;sales" in page
    assert "<b>" not in page
    assert "http" not in page.replace("http-equiv", "")
    assert "In July 2017, the value was off by" in page and "effective sample size" in page
    np.testing.assert_allclose(
        bmem.load(out / "result.nc").outliers()["size"], pd.read_csv(out / "outliers.csv")["size"]
    )


def test_many(sales, tmp_path, capsys):
    found = run(capsys, "detect", sales, "--many", "--json", "--out", str(tmp_path), *QUICK)
    assert [row["series"] for row in found["status"]] == [NAME, "price", "units"]
    assert pd.read_csv(tmp_path / "outliers.csv")["series"].iloc[0] == "'" + NAME
    doubts = [f"{row['series']}: {row['warning']}" for row in found["status"] if row["warning"]]
    assert found["warnings"] == doubts and "effective sample size" in doubts[0]
    assert doubts[-1] in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_compare(sales, capsys):
    methods = "--method kalman --method cauchy".split()
    found = run(capsys, "compare", sales, "--column", NAME, *methods, "--json", *QUICK)
    assert [row["name"] for row in found["comparison"]] == ["cauchy", "kalman"]


@pytest.mark.parametrize(
    "text, flags, message",
    [
        ("", [], "empty"),
        ("t,y\n1,a\n2,b\n3,c\n", [], "num"),
        ("t,y\n1,1\n2,3\n", [], "too short"),
        (
            "t,y\n" + "".join(f"{t},{t % 7}\n" for t in range(30)),
            ["--model", "arima(-1,0,0)"],
            "order p",
        ),
        ("t,y\n" + "".join(f"{t},{t % 7}\n" for t in range(30)), ["--log"], "positive"),
    ],
)
def test_bad_input_is_one_line_and_exit_code_1(tmp_path, capsys, text, flags, message):
    (tmp_path / "bad.csv").write_text(text)
    assert main(["detect", str(tmp_path / "bad.csv"), *flags]) == 1
    out, err = capsys.readouterr()
    assert out == "" and err.splitlines()[-1].startswith("bmem: error: ") and message in err


@pytest.mark.parametrize(
    "flags, message",
    [
        (["--steps", "100000"], "Lower --steps"),
        (["--many", "--steps", "100000"], "Lower --steps"),
        (["--time", "none", "--steps", "9" * 400], "Lower --steps"),
        (["--seed", "-1"], "--seed must be"),
        (["--draws", "0"], "draws must be"),
        (["--cores", "0"], "--cores must be"),
        (["--method", "estimator"], "'estimator' is not a method. Choose from: agsf,"),
    ],
)
def test_bad_flags_are_refused_before_the_analysis(sales, capsys, no_analysis, flags, message):
    column = [] if "--many" in flags else ["--column", "units"]
    assert message in refusal(capsys, "forecast", sales, *column, *flags)


def test_the_longest_forecast_allowed_is_printed_and_plotted(tmp_path, capsys):
    decades = pd.date_range("1990", periods=30, freq="10YS", name="t")
    file = tmp_path / "y"
    pd.Series(ar1(30), decades, name="units").to_csv(file)
    command = ["forecast", str(file), *FITTED, "--json", "--out", str(tmp_path), "--steps"]
    most = refusal(capsys, *command, "1000").split(" steps")[0].split()[-1]
    assert run(capsys, *command, most)["forecast"][-1]["time"] > "9000"


@pytest.mark.parametrize(
    "flags",
    [
        ["detect", *FITTED],
        ["forecast", *FITTED],
        ["detect", "--many", *FITTED[2:]],
        ["forecast", "--many", *FITTED[2:]],
        ["compare", *FITTED, "--model", "arima(0,0,1)", "--draws", "50", "--chains", "1"],
    ],
)
def test_no_output_replaces_the_input(sales, tmp_path, capsys, request, flags):
    run(capsys, *flags, sales, "--json", "--out", str(tmp_path / "first"))
    request.getfixturevalue("no_analysis")
    data = Path(sales).read_bytes()
    for name in contents(tmp_path / "first"):
        (tmp_path / name).write_bytes(data)
        assert "is the input file" in refusal(capsys, *flags, tmp_path / name, "--out", tmp_path)
        assert (tmp_path / name).read_bytes() == data


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("piped", [False, True])
def test_nor_does_a_link_to_it(sales, tmp_path, capsys, monkeypatch, no_analysis, link, piped):
    link(sales, tmp_path / "series.csv")
    with open(sales) as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert "is the input file" in refusal(
            capsys, "detect", "-" if piped else sales, *FITTED, "--out", tmp_path
        )


def test_no_output_replaces_the_checkpoint(sales, tmp_path, capsys, no_analysis):
    flags = ["--many", "--checkpoint", tmp_path / "status.csv", "--out", tmp_path]
    assert "is the checkpoint file" in refusal(capsys, "detect", sales, *flags)


def test_an_unwritable_folder_is_found_before_the_analysis(sales, tmp_path, capsys, no_analysis):
    (tmp_path / "report.html").mkdir()
    assert "not a file" in refusal(capsys, "detect", sales, *FITTED, "--out", tmp_path)


def test_a_tilde_is_the_home_folder(sales, tmp_path, capsys, monkeypatch):
    # Moving HOME instead would move the libraries' caches too.
    here = "~/" + os.path.relpath(tmp_path, Path.home().resolve())
    monkeypatch.chdir(tmp_path)
    paths = [f"--out={here}/report", f"--checkpoint={here}/progress"]
    run(capsys, "detect", sales, "--many", *FITTED[2:], "--json", *paths)
    assert {path.name for path in tmp_path.iterdir()} == {"sales.csv", "report", "progress"}


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_the_folder_is_written_though_the_reader_has_left(sales, tmp_path, monkeypatch, stream):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w", buffering=1) as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, stream, pipe)
        assert main(["detect", sales, "--many", *FITTED[2:], "--out", str(tmp_path)]) == 0
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    "failure, code, message",
    [(OSError(errno.ENOSPC, ""), 1, "is full"), (KeyboardInterrupt(), 130, "interrupted")],
)
def test_a_failure_while_writing_loses_nothing(
    sales, tmp_path, capsys, monkeypatch, failure, code, message
):
    def cut_short(path, *arguments):
        path.write_text("<!doctype")
        raise failure

    (tmp_path / "outliers.csv").write_text("from an earlier run")
    before = contents(tmp_path)
    monkeypatch.setattr(report, "write_report", cut_short)
    assert main(["detect", sales, "--many", *FITTED[2:], "--out", str(tmp_path)]) == code
    out, err = capsys.readouterr()
    assert "Found" in out and message in err.splitlines()[-1] and contents(tmp_path) == before


def test_help_imports_nothing_slow():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bmem", "detect", "--help"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "examples:" in done.stdout and "numpy" not in done.stderr


def test_ctrl_c_ends_sampling_quietly(sales):
    flags = ["--column", NAME, *QUICK, "--draws", "2000000"]
    command = [sys.executable, "-m", "bmem", "detect", sales, *flags]
    restore = (
        "import os, signal, sys; signal.signal(signal.SIGINT, signal.SIG_DFL); "
        "os.execv(sys.argv[1], sys.argv[1:])"
    )
    environment = {**os.environ, "FORCE_COLOR": "1", "TERM": "xterm"}
    with subprocess.Popen(
        [sys.executable, "-c", restore, *command], stderr=subprocess.PIPE, env=environment
    ) as process:
        seen = b""
        while b"Sampling" not in seen and (more := process.stderr.read1()):
            seen += more
        process.send_signal(signal.SIGINT)
        try:
            seen += process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 130 and b"Traceback" not in seen

"""The command line's arguments. Nothing slow is imported until a command runs."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from bmem.commands.process import interruptible, outliving_its_readers, seldom_collecting
from bmem.errors import InputError

_EXAMPLES = {
    "detect": """examples:
  bmem detect sales.csv
  bmem detect sales.xlsx --column revenue --log --out report
  bmem detect --example nile --model "level + noise" --json
  bmem detect sales.csv --event "2020-03,shift,end=2020-06,name=lockdown"
  bmem detect stores.csv --many --by store --checkpoint progress.jsonl --out results""",
    "forecast": """examples:
  bmem forecast sales.csv --steps 12
  bmem forecast visits.csv --steps 90 --country US
  bmem forecast sales.csv --column units --regressors price --model "trend + seasonal(12) + noise"

With --regressors, end the file with rows that have regressors but no value: those are forecast.""",
    "compare": """examples:
  bmem compare sales.csv
  bmem compare --example nile --method cauchy --method huber --method kalman --ic lfo
  bmem compare sales.csv --model "arima(1,0,0)" --model "arima(0,1,1)" --method cauchy""",
    "update": """examples:
  bmem update report/result.nc new.csv
  bmem update report/result.nc sales.csv --exit-code --json
  bmem update report/result.nc sales.csv --steps 12 --out report

RESULT comes from --out, or from save() in Python. Rows that it already has are skipped.""",
    "impact": """examples:
  bmem impact --example seatbelts --column front --start 1983-02 --controls rear
  bmem impact regions.csv --column north --start 2024-03-01 --all-controls --out report

The controls must be series that the event did not touch.""",
    "adjust": """examples:
  bmem adjust --example air_passengers
  bmem adjust sales.csv --column revenue --out adjusted""",
}
_PURPOSES = {
    "detect": "find outliers: their times, kinds, probabilities and sizes",
    "forecast": "forecast, with the outliers allowed for",
    "compare": "rank methods or models by how well they predict",
    "update": "add new rows to a saved result, and list the new events",
    "impact": "estimate what an event did, against a prediction from the time before it",
    "adjust": "take out the seasons and the calendar",
}
# These commands choose their own scale, model and method.
_ANSWERS = ("impact", "adjust")


def _draws(text: str) -> int | str:
    if text == "auto":
        return text
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a whole number or auto, not {text!r}") from None


def _add_input(parser: argparse.ArgumentParser, command: str) -> None:
    group = parser.add_argument_group("input")
    formats = "CSV, text, Excel, ods, JSON or Parquet; - for standard input"
    if command == "update":
        group.add_argument("result", metavar="RESULT", help="the saved result, which is replaced")
        group.add_argument("file", metavar="FILE", help=formats)
    else:
        group.add_argument("file", nargs="?", metavar="FILE", help=formats)
        group.add_argument(
            "--example",
            metavar="NAME",
            help="a shipped series in place of FILE, such as saving_rate or nile",
        )
    if command not in ("update", *_ANSWERS):
        group.add_argument("--regressors", metavar="A,B", help="columns to regress on")
    group.add_argument("--column", help="the series' column, or its row where years run across")
    group.add_argument(
        "--time", help='the time column; "year,month" for two; none for consecutive rows'
    )
    if command not in _ANSWERS:
        group.add_argument(
            "--log", action="store_true", help="model the logarithm; forecasts are transformed back"
        )
    group.add_argument(
        "--by", metavar="COLUMN", help="the column that names the series, in a long file"
    )
    order = group.add_mutually_exclusive_group()
    order.add_argument(
        "--dayfirst", action="store_true", default=None, help="01/02/2020 is 1 February"
    )
    order.add_argument(
        "--monthfirst",
        action="store_false",
        dest="dayfirst",
        default=None,
        help="01/02/2020 is 2 January",
    )
    group.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,"
    )
    group.add_argument(
        "--missing",
        action="append",
        metavar="VALUE",
        help="a marker of missing values; may be repeated",
    )
    group.add_argument("--frequency", help="Y, Q, M, W, D, B, or a step such as 15min")
    group.add_argument(
        "--timezone", metavar="ZONE", help="of the file's clock times, such as Europe/Berlin"
    )
    group.add_argument(
        "--duplicates",
        choices=("mean", "median", "sum", "first", "last"),
        help="how to merge equal times",
    )
    group.add_argument("--sheet", help="of a workbook: its name, or its number from 1")
    group.add_argument("--encoding", help="such as cp1252")


def _add_analysis(parser: argparse.ArgumentParser, command: str) -> None:
    group = parser.add_argument_group("analysis")
    repeat: dict[str, Any] = {"action": "append"} if command == "compare" else {}
    again = "; may be repeated" if repeat else ""
    group.add_argument(
        "--model",
        help=f'such as "arima(1,0,1)" or "trend + seasonal(12) + noise"; chosen by default{again}',
        **repeat,
    )
    group.add_argument(
        "--method",
        help=f'such as cauchy, huber, agsf, kalman or "grosserrors(kinds=additive)"{again}',
        **repeat,
    )
    group.add_argument(
        "--event",
        action="append",
        metavar="TIME[,KIND]",
        help=(
            'a known event, such as "1983-02,shift,name=law" or "2024-03-01,end=2024-03-03"; '
            "may be repeated"
        ),
    )
    group.add_argument(
        "--country", metavar="CODE", help="allow for its holidays: US, or US-CA for a region"
    )
    group.add_argument("--seed", type=int, help="for a result that can be reproduced")
    group.add_argument(
        "--draws", type=_draws, help="per chain, or auto (default: auto, or 1000 with --model)"
    )
    group.add_argument("--tune", type=int, default=500, help="tuning draws per chain (default 500)")
    group.add_argument("--chains", type=int, default=4, help="(default 4)")
    group.add_argument("--cores", type=int, help="(default: all)")
    group.add_argument(
        "--threshold", type=float, default=0.5, help="the least probability to list (default 0.5)"
    )
    if command == "compare":
        group.add_argument(
            "--ic",
            choices=("loo", "waic", "lfo"),
            default="loo",
            help="the criterion (default loo)",
        )
        return
    if command == "forecast":
        group.add_argument("--steps", type=int, help="how far ahead (default: one season, or 12)")
        group.add_argument(
            "--prob", type=float, default=0.95, help="of the interval (default 0.95)"
        )
    group.add_argument(
        "--many", action="store_true", help="analyse every series in the file, in parallel"
    )
    group.add_argument(
        "--checkpoint",
        metavar="FILE",
        help="with --many: record finished series there, and resume from it",
    )


def _add_answer(parser: argparse.ArgumentParser, command: str) -> None:
    parser.set_defaults(log=False, regressors=None, cores=None)
    group = parser.add_argument_group("analysis")
    if command == "impact":
        group.add_argument(
            "--start", required=True, metavar="TIME", help="the first that the event may touch"
        )
        group.add_argument("--end", metavar="TIME", help="the last to count (default: the last)")
        controls = group.add_mutually_exclusive_group()
        controls.add_argument(
            "--controls", dest="regressors", metavar="A,B", help="columns that it did not touch"
        )
        controls.add_argument(
            "--all-controls", action="store_true", help="every other series is a control"
        )
    group.add_argument("--draws", type=_draws, default="auto", help="per chain (default auto)")
    group.add_argument("--seed", type=int, help="for a result that can be reproduced")


def _add_update(parser: argparse.ArgumentParser) -> None:
    _add_input(parser, "update")
    group = parser.add_argument_group("analysis")
    group.add_argument(
        "--threshold", type=float, default=0.5, help="the least probability to list (default 0.5)"
    )
    group.add_argument(
        "--no-refit", action="store_true", help="keep the parameters even if a refit is due"
    )
    group.add_argument("--seed", type=int, help="for a refit that can be reproduced")
    group.add_argument("--cores", type=int, help="for a refit (default: all)")
    group.add_argument("--steps", type=int, help="also forecast this far ahead")
    group.add_argument(
        "--prob", type=float, default=0.95, help="of the forecast's interval (default 0.95)"
    )
    output = parser.add_argument_group("output")
    output.add_argument(
        "--out", metavar="DIR", help="write tables, plots and report.html of the whole series there"
    )
    output.add_argument("--json", action="store_true", help="print one JSON object")
    output.add_argument(
        "--exit-code", action="store_true", help="exit with 3 if there is a new event"
    )


def make_parser() -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    epilog = f"{_EXAMPLES['detect']}\n\nFor a command's options: bmem COMMAND --help"
    parser = argparse.ArgumentParser(
        "bmem", description="Time series with outliers.", epilog=epilog, formatter_class=layout
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, purpose in _PURPOSES.items():
        operands = "RESULT FILE" if name == "update" else "FILE"
        command = commands.add_parser(
            name,
            help=purpose,
            description=purpose.capitalize() + ".",
            usage=f"bmem {name} {operands} [options]",
            epilog=_EXAMPLES[name],
            formatter_class=layout,
            allow_abbrev=False,
        )
        if name == "update":
            _add_update(command)
            continue
        _add_input(command, name)
        if name in _ANSWERS:
            _add_answer(command, name)
        else:
            _add_analysis(command, name)
        output = command.add_argument_group("output")
        output.add_argument("--json", action="store_true", help="print one JSON object")
        output.add_argument(
            "--out",
            metavar="DIR",
            help="write tables, plots, the saved result and report.html there",
        )
    return parser


def _show_warning(message: Any, *details: Any, **options: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code.

    That is 0 for a result, 1 for input that can't be used, 2 for wrong arguments, and 130 if
    interrupted. With `update --exit-code`, 3 says that there is a new event.
    """
    parser = make_parser()
    arguments = parser.parse_args(argv)
    if arguments.version:
        from importlib.metadata import version

        print(f"bmem {version('bmem')}")
        return 0
    if arguments.command is None:
        parser.print_help(sys.stderr)
        return 2
    if (arguments.file is None) == (getattr(arguments, "example", None) is None):
        parser.error(f"give either a FILE or --example NAME; see bmem {arguments.command} --help")
    os.environ["MPLBACKEND"] = "Agg"
    try:
        with (
            interruptible(),
            outliving_its_readers(),
            seldom_collecting(),
            warnings.catch_warnings(),
        ):
            warnings.showwarning = _show_warning
            if arguments.command == "update":
                from bmem.commands.update import update

                return update(arguments)
            if arguments.command in _ANSWERS:
                from bmem.commands.answers import answer

                answer(arguments)
                return 0
            from bmem.commands.run import run

            run(arguments)
    except (InputError, ImportError) as error:
        print(f"bmem: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("bmem: interrupted", file=sys.stderr)
        return 130
    return 0

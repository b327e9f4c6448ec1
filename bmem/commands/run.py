"""`detect`, `forecast` and `compare`."""

import sys
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from bmem.commands.events import parse_country, parse_events
from bmem.commands.folder import Folder
from bmem.commands.reading import Reading, read
from bmem.components.base import Component
from bmem.components.parameter import fraction, whole_number
from bmem.data import Observations, as_observations
from bmem.errors import InputError
from bmem.io.timeindex.index import season_candidates
from bmem.kernels.ahead import compile_ahead
from bmem.methods.base import Method
from bmem.methods.parsing import parse_method, parse_model
from bmem.results.batch import batch_findings
from bmem.results.reporting.findings import Findings
from bmem.results.reporting.gathering import add_effects, gather, with_percent
from bmem.results.reporting.sentences import describe_comparison
from bmem.threads import available_cores

_COMPARED = ("cauchy", "agsf", "huber", "kalman")
_MOST_STEPS = 1_000_000


def _model(
    arguments: Namespace, text: str | None, data: Observations, reading: Reading, methods: list[Method | None]
) -> Component:
    events = [*parse_country(arguments.country), *parse_events(arguments.event)]
    if text is not None and text.strip().lower() != "auto":
        return sum(events, parse_model(text, reading.X))
    from bmem.workflows.choice.choose import announce_model

    latent = all(method is None or method.samples_latent for method in methods)
    return sum(events, announce_model(data, reading.X, latent, transforms=not arguments.log))


def _sampling(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("draws", "tune", "chains", "cores", "seed")}


def _check_sampling(arguments: Namespace) -> None:
    """Sampling checks these too, but only after a model has been chosen."""
    from bmem.inference.sampling import chain_sizes

    chain_sizes(arguments.draws, arguments.tune, arguments.chains)
    for name, least in (("seed", 0), ("cores", 1)):
        if (value := getattr(arguments, name)) is not None:
            whole_number(f"--{name}", value, least)


def _analyse(arguments: Namespace, y: Observations, model: Component, method: Method | None) -> Any:
    from bmem.workflows.one_series import fit, sample

    if method is None or method.has_posterior:
        return sample(y, model, method, **_sampling(arguments))
    return fit(y, model, method)


def _most_steps(index: pd.Index) -> int:
    """How far a forecast can be dated, printed and plotted."""
    times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 2:
        return _MOST_STEPS
    # Dates end in 9999, or in 2262 if they count nanoseconds; steps vary in length, and a plot has margins.
    days = 0.9 * 365 * ((2262 if times.unit == "ns" else 9999) - times[-1].year)
    return int(min(_MOST_STEPS, days * (len(times) - 1) / ((times[-1] - times[0]) / pd.Timedelta(days=1))))


def _steps(arguments: Namespace, reading: Reading) -> int:
    if arguments.command != "forecast":
        return 0
    fraction("--prob", arguments.prob)
    available = None if reading.X is None else int((reading.X.dropna().index > reading.y.index[-1]).sum())
    steps = (
        (available or round([*season_candidates(reading.y.index), 12][0]))
        if arguments.steps is None
        else arguments.steps
    )
    if whole_number("--steps", steps, 1) > (most := _most_steps(reading.y.index)):
        raise InputError(f"A forecast of this series can reach {most:,} steps at most. Lower --steps.")
    if available is not None and available < steps:
        raise InputError(
            f"A forecast of {steps} steps needs the regressors at those times, and the file has them for {available}. "
            "End it with rows that have regressors but no value, or lower --steps."
        )
    return steps


def _unlogged(arguments: Namespace, table: pd.DataFrame) -> pd.DataFrame:
    """The median and the limits of a logarithm are the logarithms of the series' own."""
    columns = [name for name in ("observed", "clean", "forecast", "lower", "upper") if name in table.columns]
    return table.assign(**{name: np.exp(table[name].astype(float)) for name in columns}) if arguments.log else table


def _timed(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename_axis("time").reset_index()


def _add_forecast(findings: Findings, arguments: Namespace, data: Observations, model: Component, steps: int) -> None:
    """From the mixture of `bmem.forecast`, unless the user gave a model or a method."""
    from bmem.inference.sampling import seed_sequence
    from bmem.results import figures
    from bmem.results.combination import Combination, mixed_forecast
    from bmem.results.result import as_chosen, record_of
    from bmem.workflows.choice.method import is_chosen
    from bmem.workflows.forecasting.members import mixture_around

    result, plain = findings.result, not arguments.log
    if is_chosen(model) and not arguments.method:
        mixture = mixture_around(data, model, seed_sequence(arguments.seed), result, plain, arguments.cores, True)
        findings.tables["mixture"] = mixture.weights.rename_axis("model").reset_index()
    else:
        mixture = Combination({"": as_chosen(result) if is_chosen(model) and plain else result}, pd.Series([1.0]))
    table, notice = mixed_forecast(mixture, steps, None, arguments.prob, False)
    findings.tables["forecast"] = _unlogged(arguments, _timed(table))
    findings.figures["forecast"] = lambda: figures.forecast(record_of(result).fitted, table, arguments.prob, None, None)
    if notice:
        findings.warnings.append(notice)
        print(f"Warning: {notice}", file=sys.stderr)


def _one_series(arguments: Namespace, reading: Reading) -> Findings:
    from bmem.results.result import record_of

    method, steps = parse_method(arguments.method) if arguments.method else None, _steps(arguments, reading)
    data = as_observations(reading.y)
    model = _model(arguments, arguments.model, data, reading, [method])
    result = _analyse(arguments, data, model, method)
    findings = gather(result, record_of(result).fitted, arguments.threshold, arguments.log)
    findings.reading = reading.sentence
    for message in findings.warnings[len(result.warnings) :]:
        print(f"Warning: {message}", file=sys.stderr)
    if steps:
        _add_forecast(findings, arguments, data, model, steps)
    if arguments.out:
        series = pd.concat([result.y.rename("observed"), result.clean(keep_shifts=True, prob=0.95)], axis=1)
        findings.files = {
            "series": _unlogged(arguments, _timed(series)),
            "probabilities": _timed(result.outlier_probability),
        }
    return findings


def _many_series(arguments: Namespace, reading: Reading) -> Findings:
    from bmem.workflows.many.run import fit_many, sample_many

    method, steps = parse_method(arguments.method) if arguments.method else None, _steps(arguments, reading)
    if arguments.event and not arguments.model:
        raise InputError('With --many, --event needs a --model to go into. Add one, such as "level + noise".')
    known = [*parse_country(arguments.country), *parse_events(arguments.event)]
    model = sum(known, parse_model(arguments.model)) if arguments.model else next(iter(known), None)
    options = {"threshold": arguments.threshold, "checkpoint": arguments.checkpoint, "steps": steps}
    options["prob"] = arguments.prob if steps else 0.95
    if method is None or method.has_posterior:
        batch = sample_many(reading.y, model, method, **options, **_sampling(arguments))
    else:
        batch = fit_many(reading.y, model, method, **options, cores=arguments.cores)
    if len(batch.errors) == len(batch.status):
        raise InputError(f"Every series failed. The first, {batch.errors.iat[0, 0]!r}: {batch.errors.iat[0, 1]}")
    usual = batch.status["method"].replace("", None).mode().iloc[0] if method is None else repr(method)
    findings = batch_findings(batch, reading.sentence, reading.y.index)
    findings.facts = {"method": usual, "log": arguments.log}
    findings.tables = {
        "outliers": with_percent(batch.outliers, arguments.log),
        **({"forecast": _unlogged(arguments, batch.forecasts)} if steps else {}),
    }
    findings.files = findings.records = {"params": batch.params, "status": batch.status}
    add_effects(findings, batch.effects, arguments.log)
    return findings


def _comparison(arguments: Namespace, reading: Reading) -> Findings:
    from bmem.workflows.validation import compare

    methods = {text: parse_method(text) for text in arguments.method or _COMPARED}
    estimators = [text for text, method in methods.items() if not method.has_posterior]
    if estimators and arguments.ic != "lfo":
        raise InputError(f"--ic {arguments.ic} needs a posterior, and {estimators[0]} has none. Use --ic lfo.")
    data = as_observations(reading.y)
    models = {
        text: _model(arguments, text, data, reading, list(methods.values())) for text in arguments.model or ["auto"]
    }
    if len(methods) * len(models) < 2:
        raise InputError("There is nothing to compare. Give --method or --model at least twice.")
    results = {}
    for model_name, model in models.items():
        for method_name, method in methods.items():
            name = f"{model_name}, {method_name}" if len(models) > 1 else method_name
            print(f"Fitting {name}.", file=sys.stderr)
            results[name] = _analyse(arguments, data, model, method)
    table = compare(results, arguments.ic).rename_axis("name").reset_index()
    best = results[table["name"].iloc[0]]
    findings = Findings(str(reading.y.name), reading.sentence, data.index, result=best)
    findings.facts = {"ic": arguments.ic, "model": repr(best.model), "method": repr(best.method), "log": arguments.log}
    findings.sentences, findings.tables = describe_comparison(table, arguments.ic), {"comparison": table}
    findings.warnings = [f"{name}: {message}" for name, result in results.items() for message in result.warnings]

    def overlay() -> Any:
        from bmem.workflows.comparison import plot_comparison

        return plot_comparison(results)

    findings.figures = {"plot": overlay}
    return findings


def _file_names(command: str, many: bool) -> list[str]:
    """What `--out` will hold."""
    if command == "compare":
        return ["report.html", "result.nc", "plot.png", "comparison.csv"]
    names = ["report.html", "outliers.csv", "effects.csv", *["forecast.csv"] * (command == "forecast")]
    if many:
        return [*names, "params.csv", "status.csv"]
    plots = ["plot.png", "effects.png", "residuals.png", *["forecast.png"] * (command == "forecast")]
    return [
        *names,
        *plots,
        "result.nc",
        "mixture.csv",
        "parameters.csv",
        "series.csv",
        "probabilities.csv",
        "noise.csv",
    ]


def run(arguments: Namespace) -> None:
    many = getattr(arguments, "many", False)
    if getattr(arguments, "checkpoint", None) and not many:
        raise InputError("--checkpoint records the progress of --many. Add --many, or drop it.")
    if not 0 <= arguments.threshold <= 1:
        raise InputError(f"--threshold must be a probability between 0 and 1, not {arguments.threshold}.")
    reading = read(arguments)
    print(reading.sentence, file=sys.stderr)
    if not arguments.method and not many:
        compile_ahead(arguments.cores or available_cores(), announce=True)
    _check_sampling(arguments)
    folder = Folder(arguments, _file_names(arguments.command, many)) if arguments.out else None
    command = _comparison if arguments.command == "compare" else _many_series if many else _one_series
    findings = command(arguments, reading)
    # Printed first, so that the findings outlive a folder that can't be written.
    print(findings.json() if arguments.json else findings.text())
    if folder:
        folder.write(findings.writers())
        print(f"Wrote {folder.path / 'report.html'}, and the files beside it.", file=sys.stderr)

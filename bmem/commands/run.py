"""`detect`, `forecast` and `compare`."""

import sys
from argparse import Namespace
from typing import TYPE_CHECKING, Any

from bmem.commands.describing import (
    add_forecast,
    check_forecast,
    check_seed_and_cores,
    describe,
    unlogged,
)
from bmem.commands.events import parse_country, parse_events
from bmem.commands.folder import Folder
from bmem.commands.reading import Reading, read
from bmem.components.base import Component
from bmem.components.regression import Regression
from bmem.data import Observations, as_observations
from bmem.errors import InputError
from bmem.io.timeindex.index import season_candidates
from bmem.kernels.ahead import compile_ahead
from bmem.methods.base import Method
from bmem.methods.parsing import parse_method, parse_model
from bmem.results.batch import add_common_events, batch_findings
from bmem.results.reporting.findings import Findings
from bmem.results.reporting.gathering import add_effects, with_percent
from bmem.results.reporting.sentences import describe_comparison
from bmem.threads import core_count

if TYPE_CHECKING:
    from bmem.workflows.choice.choose import Plan

_COMPARED = ("cauchy", "agsf", "huber", "kalman")


def _known_parts(arguments: Namespace) -> list[Component]:
    return [*parse_country(arguments.country), *parse_events(arguments.event)]


def _summed(parts: list[Component]) -> Component | None:
    return sum(parts[1:], parts[0]) if parts else None


def _model(
    arguments: Namespace,
    text: str | None,
    data: Observations,
    reading: Reading,
    methods: list[Method | None],
) -> tuple[Component, "Plan | None"]:
    """With the plan that it comes from, if bmem chose it."""
    known = _known_parts(arguments)
    if text is not None and text.strip().lower() != "auto":
        return sum(known, parse_model(text, reading.X)), None
    from bmem.workflows.choice.choose import announce, plan_for

    if reading.X is not None:
        known.insert(0, Regression(reading.X).bind(data))
    latent = all(method is None or method.samples_latent for method in methods)
    plan = plan_for(
        data, _summed(known), latent, transforms=not arguments.log, cores=arguments.cores
    )
    return announce(plan), plan


def _sampling(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("draws", "tune", "chains", "cores", "seed")}


def _check_sampling(arguments: Namespace) -> None:
    """Sampling checks these too, but only after a model has been chosen."""
    from bmem.inference.sampling import chain_sizes, default_draws

    chain_sizes(default_draws(arguments.draws, chosen=False), arguments.tune, arguments.chains)


def _analyse(
    arguments: Namespace,
    y: Observations,
    model: Component,
    method: Method | None,
    chosen: bool = False,
) -> Any:
    from bmem.inference.sampling import default_draws
    from bmem.workflows.one_series import fit, sample

    if method is None or method.has_posterior:
        options = _sampling(arguments)
        options["draws"] = default_draws(arguments.draws, chosen)
        return sample(y, model, method, **options)
    return fit(y, model, method)


def _steps(arguments: Namespace, reading: Reading) -> int:
    if arguments.command != "forecast":
        return 0
    available = None  # how many times after the series have regressors
    if reading.X is not None:
        available = int((reading.X.dropna().index > reading.y.index[-1]).sum())
    if arguments.steps is not None:
        steps = arguments.steps
    elif available:
        steps = available
    else:
        seasons = season_candidates(reading.y.index)
        steps = round(seasons[0]) if seasons else 12
    check_forecast(steps, arguments.prob, reading.y.index)
    if available is not None and available < steps:
        raise InputError(
            f"A forecast of {steps} steps needs the regressors at those times, and the file has "
            f"them for {available}. "
            "End it with rows that have regressors but no value, or lower --steps."
        )
    return steps


def _add_forecast(
    findings: Findings, arguments: Namespace, data: Observations, plan: "Plan | None", steps: int
) -> None:
    """From the mixture of `bmem.forecast`, unless the user gave a model or a method."""
    from bmem.inference.sampling import seed_sequence
    from bmem.workflows.forecasting.members import mixture_around

    source = findings.result
    if plan and not arguments.method:
        seeds = seed_sequence(arguments.seed)
        source = mixture_around(data, plan, seeds, source, arguments.cores, progressbar=True)
        findings.tables["mixture"] = source.weights.rename_axis("model").reset_index()
    add_forecast(findings, arguments, source, steps)


def _one_series(arguments: Namespace, reading: Reading) -> Findings:
    method = parse_method(arguments.method) if arguments.method else None
    steps = _steps(arguments, reading)
    data = as_observations(reading.y)
    model, plan = _model(arguments, arguments.model, data, reading, [method])
    result = _analyse(arguments, data, model, method, chosen=plan is not None)
    findings = describe(result, arguments)
    findings.reading = reading.sentence
    if plan:
        findings.files["candidates"] = plan.candidates.astype({"model": str})
    for message in findings.warnings[len(result.warnings) :]:
        print(f"Warning: {message}", file=sys.stderr)
    if steps:
        _add_forecast(findings, arguments, data, plan, steps)
    return findings


def _many_series(arguments: Namespace, reading: Reading) -> Findings:
    from bmem.workflows.many.run import fit_many, sample_many

    method = parse_method(arguments.method) if arguments.method else None
    steps = _steps(arguments, reading)
    parts = _known_parts(arguments)
    if arguments.model:
        parts.insert(0, parse_model(arguments.model))
    model = _summed(parts)
    options = {"threshold": arguments.threshold, "checkpoint": arguments.checkpoint, "steps": steps}
    options["prob"] = arguments.prob if steps else 0.95
    if method is None or method.has_posterior:
        batch = sample_many(reading.y, model, method, **options, **_sampling(arguments))
    else:
        batch = fit_many(reading.y, model, method, **options, cores=arguments.cores)
    if len(batch.errors) == len(batch.status):
        raise InputError(
            f"Every series failed. The first, {batch.errors.iat[0, 0]!r}: {batch.errors.iat[0, 1]}"
        )
    if method is None:
        usual = batch.status["method"].replace("", None).mode().iloc[0]
    else:
        usual = repr(method)
    findings = batch_findings(batch, reading.sentence, reading.y.index)
    findings.facts = {"method": usual, "log": arguments.log}
    findings.tables = {"outliers": with_percent(batch.outliers, arguments.log)}
    if steps:
        findings.tables["forecast"] = unlogged(arguments, batch.forecasts)
    findings.files = {"params": batch.params, "status": batch.status}
    findings.records = findings.files
    add_effects(findings, batch.effects, arguments.log)
    add_common_events(findings, batch, arguments.threshold)
    return findings


def _comparison(arguments: Namespace, reading: Reading) -> Findings:
    from bmem.workflows.validation import compare

    methods = {text: parse_method(text) for text in arguments.method or _COMPARED}
    estimators = [text for text, method in methods.items() if not method.has_posterior]
    if estimators and arguments.ic != "lfo":
        raise InputError(
            f"--ic {arguments.ic} needs a posterior, and {estimators[0]} has none. Use --ic lfo."
        )
    data = as_observations(reading.y)
    models = {
        text: _model(arguments, text, data, reading, list(methods.values()))[0]
        for text in arguments.model or ["auto"]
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
    findings.facts = {
        "ic": arguments.ic,
        "model": repr(best.model),
        "method": repr(best.method),
        "log": arguments.log,
    }
    findings.sentences = describe_comparison(table, arguments.ic)
    findings.tables = {"comparison": table}
    findings.warnings = [
        f"{name}: {message}" for name, result in results.items() for message in result.warnings
    ]

    def overlay() -> Any:
        from bmem.workflows.comparison import plot_comparison

        return plot_comparison(results)

    findings.figures = {"plot": overlay}
    return findings


def run(arguments: Namespace) -> None:
    many = getattr(arguments, "many", False)
    if getattr(arguments, "checkpoint", None) and not many:
        raise InputError("--checkpoint records the progress of --many. Add --many, or drop it.")
    if not 0 <= arguments.threshold <= 1:
        raise InputError(
            f"--threshold must be a probability between 0 and 1, not {arguments.threshold}."
        )
    reading = read(arguments)
    print(reading.sentence, file=sys.stderr)
    check_seed_and_cores(arguments)
    if not arguments.method and not many:
        compile_ahead(core_count(arguments.cores), announce=True)
    _check_sampling(arguments)
    folder = Folder(arguments, arguments.command, many) if arguments.out else None
    if arguments.command == "compare":
        findings = _comparison(arguments, reading)
    elif many:
        findings = _many_series(arguments, reading)
    else:
        findings = _one_series(arguments, reading)
    deliver(findings, arguments, folder)


def deliver(findings: Findings, arguments: Namespace, folder: Folder | None) -> None:
    # Printed first, so that the findings outlive a folder that can't be written.
    print(findings.json() if arguments.json else findings.text())
    if folder:
        folder.write(findings.writers())
        print(f"Wrote {folder.path / 'report.html'}, and the files beside it.", file=sys.stderr)

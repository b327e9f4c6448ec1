"""How much the findings owe to the prior, and how much each method lets one point move it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bmem.aliases import Panels
from bmem.components.structural import Level, Noise
from bmem.data import as_observations
from bmem.errors import InputError
from bmem.inference.fitting import GraphObjective
from bmem.inference.sampling import sample_problem
from bmem.kernels.shocks.slabs import FAMILIES, log_mixture_density
from bmem.methods.base import Filter, Method
from bmem.methods.gross_errors.spike_and_slab import GrossErrors
from bmem.methods.kalman import Kalman
from bmem.methods.problem import define_problem
from bmem.results.outliers.events import size_draws
from bmem.results.posterior import Posterior
from bmem.results.result import record_of
from bmem.results.sampled import SampledFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The rate at which a slab's influence is drawn if the method would learn it.
_TYPICAL_RATE = 0.05


def _with_rate(method: GrossErrors, rate: float) -> GrossErrors:
    """For every kind of shock. Episodes are far rarer, and keep their own."""
    own = method.rate.get("episode") if isinstance(method.rate, Mapping) else method.rate
    rates = {kind: own if kind == "episode" else rate for kind in method.kinds}
    return replace(method, rate=rates)


def sensitivity(
    result: Posterior,
    slabs: Sequence[str] = ("cauchy", "laplace", "normal"),
    rates: Sequence[float] = (0.002, 0.02, 0.1),
    threshold: float = 0.5,
) -> pd.DataFrame:
    """The probability of each flagged event under other slabs, and under other fixed rates.

    Each rate holds for every kind of shock.

    Args:
        result: A posterior under `GrossErrors`.
        slabs: The slabs to try.
        rates: The rates to try.
        threshold: As for `outliers`.

    Returns:
        `time`, `kind` and `probability` as in `outliers(threshold)`, then one column for each
        variant.

    Examples:
        >>> table = bmem.sensitivity(result, slabs=["normal"], rates=[0.1], threshold=0.4)
        >>> table["time"].tolist()
        [1899]
    """
    if not isinstance(result, Posterior) or not isinstance(result.method, GrossErrors):
        raise InputError(
            "sensitivity varies the prior of GrossErrors. "
            "Pass a result of bmem.sample with that method."
        )
    method = result.method
    fitted = record_of(result).fitted
    table = result.outliers(threshold)
    assert isinstance(fitted, SampledFit)
    cells = [np.divmod(row.cells, len(fitted.layout.shock_types)) for row in fitted.rows(threshold)]
    episode = fitted.layout.episode_kind
    if episode is not None:
        # An episode that begins there is one more account of the event.
        cells = [(np.r_[times, times], np.r_[k, np.full(k.size, episode)]) for times, k in cells]
    variants = {f"slab={slab}": replace(method, slab=slab) for slab in slabs if slab != method.slab}
    variants |= {f"rate={rate:g}": _with_rate(method, rate) for rate in rates}
    table = table.drop(columns=["size", "lower", "upper", "note", "percent", "impact"])
    for name, variant in variants.items():
        data = fitted.problem.data.head(len(result.y))
        problem = define_problem(data, result.model, variant, collapse=True)
        varied = sample_problem(
            problem, draws=1000, tune=400, chains=2, cores=None, seed=fitted.seed, progressbar=False
        )
        sizes = size_draws(record_of(varied).fitted)
        kinds = len(problem.layout.shock_types)
        table[name] = [
            np.unique(sizes[:, times * kinds + k].indices).size / sizes.shape[0]
            for times, k in cells
        ]
    return table


def _slab_influence(method: Method, errors: np.ndarray) -> np.ndarray:
    """Minus the slope of an error's log density, by central differences."""
    outlier_model = method.outlier_model(Noise())
    shock = outlier_model.shocks[0]
    if not shock.scale.fixed:
        raise InputError(
            "The influence of a slab needs a fixed scale. Give GrossErrors a number for it."
        )
    rate = float(shock.rate.given) if shock.rate.fixed else _TYPICAL_RATE
    width = float(shock.scale.given)

    @np.vectorize
    def log_density(error: float) -> float:
        scaled = error / outlier_model.sd_factor
        return log_mixture_density(outlier_model.family, rate, scaled, width)

    return (log_density(errors - 1e-4) - log_density(errors + 1e-4)) / 2e-4


def _influence(method: Method, errors: np.ndarray) -> np.ndarray:
    """How far a local level moves for errors of so many sds, up to a factor."""
    if not isinstance(method, Filter):
        return _slab_influence(method, errors)
    y = np.sin(np.arange(41.0) ** 2)
    problem = define_problem(as_observations(y), Level() + Noise(), method)
    # Whatever the method leaves free is taken at the centre of its prior.
    objective = GraphObjective(problem)
    system = problem.layout.system(objective.system_values(objective.start))
    # After a calm stretch, the next prediction shows what the filter made of the last point.
    calm = np.zeros((len(y), 1))
    spread = np.sqrt(method.run(system, calm).variance[-2, 0])
    moves = []
    for error in errors:
        calm[-2] = error * spread
        moves.append(-method.run(system, calm).error[-1, 0])
    return np.array(moves)


def plot_influence(
    methods: Mapping[str, Method] | Sequence[Method] | None = None, ax: Panels = None
) -> "Figure":
    """Each method's influence function: what an error does to a local level.

    Each is scaled to a slope of 1 at zero.

    Args:
        methods: By default the Kalman filter, the three tuned slabs and `GrossErrors()`.
            A learned rate is drawn as 0.05.
        ax: The axes to draw on.

    Returns:
        The figure.

    Examples:
        >>> figure = bmem.plot_influence([bmem.Kalman(), bmem.Huber()])
    """
    from bmem.plots.diagnostics import influence

    if methods is None:
        methods = {
            "Kalman": Kalman(),
            **{f"{slab}, tuned": GrossErrors.tuned(slab) for slab in FAMILIES},
            "default": GrossErrors(),
        }
    if not isinstance(methods, Mapping):
        methods = {repr(method): method for method in methods}
    # The last two give the slope at zero.
    errors = np.r_[np.linspace(-12, 12, 481), -0.01, 0.01]
    curves = {name: _influence(method, errors) for name, method in methods.items()}
    scaled = {name: curve[:-2] * 0.02 / (curve[-1] - curve[-2]) for name, curve in curves.items()}
    return influence(pd.DataFrame(scaled, index=errors[:-2]), ax)

"""`sample`, `fit` and `build`: check the series, choose a model if none is given, and run."""

from typing import Literal

import numpy as np
import pymc as pm

from bmem.aliases import Data
from bmem.components.base import Component
from bmem.data import Observations, as_observations
from bmem.inference.fitting import fit_problem
from bmem.inference.sampling import default_draws, sample_problem
from bmem.kernels.ahead import compile_ahead
from bmem.methods.base import Method
from bmem.methods.gross_errors.spike_and_slab import GrossErrors
from bmem.methods.kalman import Kalman
from bmem.methods.problem import define_problem
from bmem.pymc.log_prior import with_log_prior
from bmem.pymc.observe import observe
from bmem.results.estimate import Estimate
from bmem.results.posterior import Posterior
from bmem.results.result import announced
from bmem.threads import core_count
from bmem.workflows.choice.choose import announce, is_open, plan_for


def _completed(
    data: Observations, model: Component | None, method: Method | None, cores: int | None = None
) -> Component:
    if model is not None and not (isinstance(model, Component) and is_open(model)):
        return model
    latent = getattr(method, "samples_latent", method is None)
    return announce(plan_for(data, model, latent, cores=cores))


def sample(
    y: Data,
    model: Component | None = None,
    method: Method | None = None,
    *,
    draws: int | Literal["auto"] | None = None,
    tune: int = 500,
    chains: int = 4,
    cores: int | None = None,
    seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
) -> Posterior:
    """Draw from the posterior of a model's parameters and, with `GrossErrors`, of its outliers.

    Args:
        y: A pandas Series, an array or a list, with NaN in gaps; for a multivariate `StateSpace`, a
            table.
        model: A sum of components. By default `choose_model(y)`, to which calendars and events
            alone are added.
        method: How outliers are treated. By default `GrossErrors` with sparse rates, and with every
            kind of shock that the model leaves room for; `result.method` shows it.
        draws: Draws kept from each chain. `"auto"` samples until R-hat is under 1.01, the effective
            sample size over 400 and each probability's Monte Carlo error under 0.03, up to 8,000
            draws in all. By default `"auto"` if bmem chooses the model, and otherwise 1,000.
        tune: Draws spent adapting each chain first; at least 100 are always run. Under
            `draws="auto"`, tuning ends sooner if the chains agree.
        chains: Chains, each from its own dispersed start.
        cores: Threads for the choice and the chains. By default, as many as there are cores.
        seed: The same seed gives the same result, whatever `cores` is.
        progressbar: Show progress on standard error if sampling takes long.

    Returns:
        The posterior, with its `summary`, `outliers`, `forecast` and plots.

    Warns:
        TrustWarning: If the chains disagree or are too short.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> posterior = bmem.sample(y, bmem.Level(sigma=0) + bmem.Noise(), seed=1)
        >>> posterior.outliers()[["time", "kind"]]
           time   kind
        0  1899  shift
    """
    data = as_observations(y)
    if method is None or isinstance(method, GrossErrors):
        compile_ahead(core_count(cores), progressbar)
    completed = _completed(data, model, method, cores)
    problem = define_problem(data, completed, method, collapse=True)
    count = default_draws(draws, chosen=completed is not model)
    posterior = sample_problem(problem, count, tune, chains, cores, seed, progressbar)
    return announced(with_log_prior(posterior))


def fit(y: Data, model: Component | None = None, method: Method | None = None) -> Estimate:
    """Estimate a model's parameters by a classical method, with standard errors.

    Priors play no part, except that a parameter stays where its prior allows it.

    Args:
        y: The series, as for `sample`.
        model: A sum of components. By default `choose_model(y)`, to which calendars and events
            alone are added.
        method: A classical filter or estimator. By default `Kalman()`, which is not robust.

    Returns:
        The estimate, which has the same tables and plots as the result of `sample`.

    Warns:
        TrustWarning: If the fit failed or ended on a boundary.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> bmem.fit(y, bmem.Level() + bmem.Noise()).summary()["estimate"].round().to_dict()
        {'sigma_level': 38.0, 'sigma_noise': 123.0}
    """
    data = as_observations(y)
    model = _completed(data, model, method)
    if method is None:
        method = Kalman()
    problem = define_problem(data, model, method, point_estimate=True)
    return announced(fit_problem(problem))


def build(y: Data, model: Component | None = None, method: Method | None = None) -> pm.Model:
    """The PyMC model for a series, unsampled. Its observed variable is `"y"`.

    Args:
        y: The series, as for `sample`.
        model: A sum of components. By default `choose_model(y)`.
        method: How outliers are treated. By default as in `sample`.

    Returns:
        The model, for `pm.sample` and then `collect`.

    Examples:
        >>> y = bmem.datasets.load("nile")
        >>> model = bmem.build(y, bmem.Level() + bmem.Noise(), bmem.Kalman())
        >>> sorted(variable.name for variable in model.free_RVs)
        ['sigma_level', 'sigma_noise']
    """
    data = as_observations(y)
    model = _completed(data, model, method)
    with pm.Model(model=None) as built:
        observe("y", data, model, method)
    return built

"""`simulate`: a series from a model whose parameters are known."""

from numbers import Integral

import numpy as np
import pandas as pd

from bmem.aliases import Seed
from bmem.components.base import Component
from bmem.components.parameter import random_generator, whole_number
from bmem.components.statespace import StateSpace
from bmem.data import Observations
from bmem.errors import InputError
from bmem.io.limits import check_length
from bmem.io.timeindex.locating import labels_at
from bmem.kernels.episodes.prior import FIRST, FORM, LENGTH, STUCK, course, draw_episodes
from bmem.kernels.kalman.simulate import simulate_from
from bmem.kernels.shocks.slabs import draw_shock_variances
from bmem.methods.base import Filter, Method
from bmem.methods.kalman import Kalman
from bmem.methods.problem import check_pair, spared_episodes, untransformed
from bmem.scaling import Scales, robust_sd
from bmem.system.layout import Layout
from bmem.system.transform import Transform


def _stick(
    z: np.ndarray, clean: np.ndarray, episodes: np.ndarray, rng: np.random.Generator
) -> None:
    """Write stuck episodes into `z`.

    Half of them hold the last good value, and half bring their own; see `system.repeats`.
    """
    for first, length in episodes[:, [FIRST, LENGTH]].astype(int):
        if first and rng.random() < 0.5:
            value = z[first - 1, 0]
        else:
            value = np.median(clean) + robust_sd(clean) * rng.standard_cauchy()
        z[first : first + length] = value


def _check_known(layout: Layout) -> None:
    """Only a location may be left out, and is then zero."""
    free = [parameter for parameter in layout.parameters if not parameter.fixed]
    unknown = [each.name for each in free if each.symbolic or each.prior[0] != "location"]
    unknown += [held.name for held in layout.state_parameters]
    if unknown:
        raise InputError(
            f"simulate needs a number for {', '.join(unknown)}. Give them, or draw from priors "
            "with bmem.build and pm.sample_prior_predictive."
        )


def simulate(
    model: Component,
    n: int | pd.Index,
    method: Method | None = None,
    *,
    seed: Seed = None,
    return_outliers: bool = False,
) -> pd.Series | pd.DataFrame | tuple[pd.Series | pd.DataFrame, pd.DataFrame]:
    """Simulate a series. Levels, slopes and seasons start at zero, and a mean not given is zero.

    Under `Log`, `BoxCox` or `Counts`, that is zero on the transformed scale, which is 1 in the
    data's units, less any `shift`. Under `Logit` it is halfway between the bounds.

    Args:
        model: Its parameters must be numbers.
        n: The length, or the index to use.
        method: `GrossErrors` with a fixed `rate`, to add outliers.
        seed: Anything that `numpy.random.default_rng` takes.
        return_outliers: Also return a table of the outliers that were added: `time`, `kind` and
            `size`. With episodes it also has their `end`, and their size is an average.

    Returns:
        The series; with `return_outliers`, a pair of the series and the table.

    Examples:
        >>> model = bmem.ARIMA(1, 0, 0, ar=0.75, sigma=1)
        >>> method = bmem.GrossErrors(kinds="additive", rate=0.05)
        >>> y, added = bmem.simulate(model, 200, method, seed=1, return_outliers=True)
        >>> len(y), list(added)
        (200, ['time', 'kind', 'size'])
    """
    method = Kalman() if method is None else method
    check_pair(model, method)
    if isinstance(method, Filter) and not isinstance(method, Kalman):
        raise InputError(
            f"{method!r} is a filter, and adds no outliers. Use GrossErrors(rate=...)."
        )
    if isinstance(n, Integral) or np.ndim(n) == 0:
        index = pd.RangeIndex(whole_number("n", n, 1))
        given_index = None
    else:
        index = pd.Index(n)
        given_index = index
    check_length(len(index))
    p = max([1, *(part.sizes[0] for part in model.parts if isinstance(part, StateSpace))])
    names = ("y",) if p == 1 else tuple(f"y{j + 1}" for j in range(p))
    data = Observations(np.zeros((len(index), p)), index, names, given_index)
    transform = Transform.of(model, np.zeros(0))
    model = untransformed(model).bind(data)
    if data.multivariate:
        method = spared_episodes(model, method, "A model of several series")
    unit_scales = Scales(0.0, 1.0, 1.0, 1.0, 0.0)
    layout = Layout(data, model, method.outlier_model(model), unit_scales, len(index))
    _check_known(layout)

    rng = random_generator(seed)
    sigma = layout.latent.parameter
    volatility = layout.latent.draw(float(sigma.given), rng) if sigma else None
    system = layout.system(np.zeros(layout.system_values.size), volatility)
    if np.isnan(system.P0).any():
        raise InputError(
            "The states marked stationary are not. Change the transition, or drop stationary."
        )
    w = draw_shock_variances(system.family, system.rate, len(index), rng) * layout.allowed
    k = layout.episode_kind
    if k is not None:
        episodes = draw_episodes(
            system.rate[k], system.family, system.slab[k], 0, len(index), rng.integers(2**32)
        )
        effect, rough = course(episodes, len(index))
        w[np.isnan(effect)] = 0.0
    noise = rng.standard_normal((len(index) + 1, system.a0.size + p + w.shape[1]))
    shock_noise = noise[:-1, system.a0.size + p :]
    z = simulate_from(system, 0, system.a0, system.P0, w, noise)
    clean = z.copy()
    if k is not None:
        rough_sd = np.sqrt(rough * system.slab[k] * system.volatility)
        z[:, 0] += effect + rough_sd * shock_noise[:, k]
        _stick(z, clean, episodes[episodes[:, FORM] == STUCK], rng)
    y = data.labelled(transform.inverse(z))
    if not return_outliers:
        return y

    times, shock_types = np.nonzero(w)
    series = np.array([layout.shock_types[each].series for each in shock_types], int)
    shock_sd = np.sqrt(w * system.slab * system.volatility[:, None])
    sizes = (shock_sd * shock_noise)[times, shock_types]
    if transform.alters(z):
        sizes = transform.inverse(z[times, series]) - transform.inverse(z[times, series] - sizes)
    kinds = [layout.shock_types[each].shock.kind for each in shock_types]
    if k is None:
        return y, data.events(times, series, {"kind": kinds, "size": sizes})
    firsts = episodes[:, FIRST].astype(int)
    stops = np.minimum(firsts + episodes[:, LENGTH].astype(int), len(index))
    added = transform.inverse(z) - transform.inverse(clean)
    averages = [added[first:stop].mean() for first, stop in zip(firsts, stops, strict=True)]
    columns = {
        "kind": kinds + ["episode"] * len(episodes),
        "size": np.r_[sizes, averages],
        "end": labels_at(index, [-1] * len(times) + list(stops - 1)),
    }
    starts = np.r_[times, firsts]
    table = data.events(starts, np.zeros_like(starts), columns)
    return y, table.iloc[np.argsort(starts, kind="stable")].reset_index(drop=True)

"""A series, a model and a method, checked and laid out together."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bmem.components.base import Component
from bmem.components.parameter import parameter
from bmem.components.regression import Regression
from bmem.components.transforms import BoxCox, Counts, Transformed
from bmem.components.volatility import noise_factor_of
from bmem.data import Observations
from bmem.errors import DataWarning, InputError
from bmem.methods.base import Method
from bmem.methods.gross_errors.default import default_method
from bmem.system.checks import lay_out
from bmem.system.kinds import KINDS
from bmem.system.layout import NEVER_ADDITIVE, Layout
from bmem.system.outlier_model import OutlierModel, Shock
from bmem.system.transform import Transform

# The default prior of every rate. Under a laxer one, rare counts can be read as zeros and ones with
# almost no noise, and every two as an outlier.
_RATE_AMONG_COUNTS = ("beta", 1.0, 99.0)


@dataclass(frozen=True, eq=False)
class Problem:
    model: Component  # as the user gave it, bound to the data; the method may lay out another
    method: Method
    layout: Layout

    @property
    def data(self) -> Observations:
        """As they were recorded."""
        return self.layout.recorded

    @cached_property
    def separated(self) -> Layout:
        return replace(self.layout, separate=True)

    def continued(self, data: Observations, model: Component) -> "Problem":
        """The same fit, with its units and system values, on data that begin as the fitted do."""
        prepared = self.method.prepare(untransformed(model), data)
        return Problem(model, self.method, replace(self.layout, recorded=data, model=prepared))


def check_pair(model: Any, method: Any) -> None:
    for value, kind, example in (
        (model, Component, "bmem.ARIMA(1, 0, 0)"),
        (method, Method, "bmem.GrossErrors()"),
    ):
        if isinstance(value, type) and issubclass(value, kind):
            raise InputError(
                f"{value.__name__} is a class. Call it, as in bmem.{value.__name__}(...)."
            )
        if not isinstance(value, kind):
            noun = "model" if kind is Component else "method"
            raise InputError(
                f"Expected a {noun} such as {example}, not {value!r}. "
                "The order is (y, model, method)."
            )


def untransformed(model: Component) -> Component:
    return model.model if isinstance(model, Transformed) else model


def _latent_parts(model: Component) -> list[Component]:
    counts = model if isinstance(model, Counts) else None
    return [part for part in (counts, noise_factor_of(model)) if part]


def _among_counts(shock: Shock) -> Shock:
    if shock.rate.prior[:1] != ("beta",):
        return shock
    return shock._replace(rate=replace(shock.rate, prior=_RATE_AMONG_COUNTS))


def _for_length(shock: Shock, times: int) -> Shock:
    """A sparse rate's prior depends on the series' length, and enters the graph as data."""
    if shock.rate.prior != ("sparse",):
        return shock
    mean, sd = KINDS[shock.kind].sparse_logit(times)
    if not sd:
        return shock._replace(rate=parameter(shock.rate.name, float(special.expit(mean)), ()))
    return shock._replace(rate=replace(shock.rate, guess=np.array([[mean], [sd]])))


def outlier_model_for(model: Component, method: Method, data: Observations) -> OutlierModel:
    """The method's own.

    Latent values are drawn beside the additive shocks, so a model that has them gets those too.
    """
    found = method.outlier_model(untransformed(model))
    times = max(int(data.observed.any(axis=1).sum()), 1)
    found = replace(found, shocks=tuple(_for_length(shock, times) for shock in found.shocks))
    if isinstance(model, Counts):
        found = replace(found, shocks=tuple(map(_among_counts, found.shocks)))
    censored = bool(found.shocks) and Transform.of(model, data.values).censors(data.values)
    if (censored or _latent_parts(model)) and "additive" not in found.kinds:
        return replace(found, shocks=(*found.shocks, NEVER_ADDITIVE))
    return found


def _without_latent_parts(model: Component, user: str) -> Component:
    """A method that can't sample them leaves them out, and says so."""
    latent = _latent_parts(model)
    if not latent:
        return model
    names = " and ".join(type(part).__name__ for part in latent)
    first, *others = (part for part in model.parts if part is not noise_factor_of(model))
    plain = sum(others, first)
    if isinstance(model, Counts):
        plain = BoxCox(plain, model.power)
    elif isinstance(model, Transformed):
        plain = model.around(plain)
    warnings.warn(
        f"{user} can't take {names}, so the model is {plain!r}. For the whole model, use "
        "bmem.sample with GrossErrors() or Kalman().",
        DataWarning,
        stacklevel=4,
    )
    return plain


def _refuse_selection(model: Component, user: str) -> None:
    if any(isinstance(part, Regression) and part.select for part in model.parts):
        raise InputError(
            f"{user} can't select regressors. Use bmem.sample with GrossErrors() or Kalman(), or "
            "drop select=True."
        )


def spared_episodes(model: Component, method: Method, user: str) -> Method:
    """The method without its episodes, and a warning that `user` can't take them."""
    if "episode" not in method.outlier_model(untransformed(model)).kinds:
        return method
    plain = method.without_episodes()
    warnings.warn(
        f"{user} can't take episodes, so the method is {plain!r}. For episodes, give one series "
        "to bmem.sample.",
        DataWarning,
        stacklevel=4,
    )
    return plain


def define_problem(
    data: Observations,
    model: Component,
    method: Method | None,
    collapse: bool = False,
    point_estimate: bool = False,
) -> Problem:
    """With `collapse`, a mean that shifts would compete with is integrated out, not sampled."""
    if method is None:
        check_pair(model, Method())
        method = default_method(model, data.multivariate)
    check_pair(model, method)
    if point_estimate or not method.samples_latent:
        model = _without_latent_parts(model, "bmem.fit" if method.samples_latent else repr(method))
    if data.multivariate:
        method = spared_episodes(model, method, "A model of several series")
    model = model.bind(data)
    outlier_model = outlier_model_for(model, method, data)
    # Errors that are measured in marginal sds would change their size with the regressors.
    if point_estimate or not method.samples_latent or outlier_model.marginal:
        _refuse_selection(model, "bmem.fit" if point_estimate else repr(method))
    transform = Transform.of(model, data.values)
    integrate_mean = collapse and "shift" in outlier_model.kinds
    prepared = method.prepare(untransformed(model), data)
    return Problem(model, method, lay_out(data, prepared, outlier_model, transform, integrate_mean))

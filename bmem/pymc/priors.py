"""Default priors, as PyMC variables scaled to the data.

Each variable is in the user's units, but is sampled in units of its own prior, so that starting
values and step sizes are the same whatever the data's unit and offset.
"""

from math import comb
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor.variable import TensorVariable

from bmem.components.arima import drift_prior
from bmem.components.parameter import Parameter
from bmem.errors import InputError
from bmem.ops.polynomials import StableCoefficients, coefficients_from_partials
from bmem.scaling import Scales
from bmem.system.kinds import SPARSE_DF

_PLAIN = {
    "beta": pm.Beta,
    "uniform": pm.Uniform,
    "gamma": pm.Gamma,
    "lognormal": pm.LogNormal,
    "normal": pm.Normal,
}


class Standardised(Transform):
    """(x - mu) / sigma, for a variable whose last inputs are mu and sigma."""

    name = "standardised"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (value - inputs[-2]) / inputs[-1]

    def backward(self, value: Any, *inputs: Any) -> Any:
        return inputs[-2] + inputs[-1] * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value) + pt.log(inputs[-1])


class LogStandardised(Transform):
    """log(x / sigma), for a variable whose last input is sigma."""

    name = "log"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.log(value / inputs[-1])

    def backward(self, value: Any, *inputs: Any) -> Any:
        return inputs[-1] * pt.exp(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return value + pt.log(inputs[-1])


class CentredLogit(Transform):
    """logit(x) - centre."""

    name = "logodds"

    def __init__(self, centre: TensorVariable) -> None:
        self.centre = centre

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.log(value) - pt.log1p(-value) - self.centre

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.sigmoid(value + self.centre)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return -pt.softplus(value + self.centre) - pt.softplus(-value - self.centre)


def _logit_t(centre: Any, scale: Any, size: Any) -> TensorVariable:
    return pt.sigmoid(pm.StudentT.dist(nu=SPARSE_DF, mu=centre, sigma=scale, size=size))


def data_values(parameter: Parameter, scales: Scales) -> np.ndarray:
    """The numbers that a default prior takes from the data. They enter the graph as inputs."""
    kind, *arguments = parameter.prior
    if kind == "sd":
        return np.array([arguments[0] * scales.step])
    if kind == "spread_sd":
        return np.array([scales.spread])
    if kind == "coefficient_sd":
        assert parameter.units is not None
        return arguments[0] * scales.step * parameter.units[parameter.free]
    if kind == "location":
        return np.array([scales.centre, arguments[0] * scales.spread])
    if kind == "drift":
        return np.array(drift_prior(scales))
    if kind in ("guess", "sparse"):
        assert parameter.guess is not None
        return parameter.guess[:, parameter.free].ravel()
    return np.zeros(0)


def default_prior(
    name: str, parameter: Parameter, data: TensorVariable, dims: str | None
) -> TensorVariable:
    """Add a parameter's default prior to the current PyMC model; `data` holds its `data_values`."""
    kind, *arguments = parameter.prior
    if kind == "stable":
        return _stable(name, parameter, arguments[0], dims)
    partial = not parameter.free.all()
    shape = (int(parameter.free.sum()),) if parameter.shape else ()
    own_name = f"{name}_free" if partial else name
    options: dict[str, Any] = {"shape": shape, "dims": None if partial else dims}
    if kind in ("sd", "spread_sd", "coefficient_sd"):
        scale = data if kind == "coefficient_sd" else data[0]
        options["default_transform"] = LogStandardised()
        variable = pm.HalfStudentT(own_name, nu=4.0, sigma=scale, **options)
    elif kind in ("location", "drift"):
        options["default_transform"] = Standardised()
        variable = pm.Normal(own_name, mu=data[0], sigma=data[1], **options)
    elif kind == "guess":
        centre = data[: shape[0]] if shape else data[0]
        width = data[shape[0] :] if shape else data[1]
        options["default_transform"] = Standardised()
        variable = pm.StudentT(own_name, nu=3.0, mu=centre, sigma=width, **options)
    elif kind == "sparse":
        options["default_transform"] = CentredLogit(data[0])
        variable = pm.CustomDist(own_name, data[0], data[1], dist=_logit_t, **options)
    elif parameter.indicator:
        variable = pm.Bernoulli(own_name, arguments[0], **options)
    elif kind in _PLAIN:
        variable = _PLAIN[kind](own_name, *arguments, **options)
    else:
        raise InputError(
            f"{name} has the unknown default prior {kind!r}. Choose from {list(_PLAIN)}."
        )
    return _among_fixed(name, parameter, variable, dims) if partial else variable


def _among_fixed(
    name: str, parameter: Parameter, free: TensorVariable, dims: str | None
) -> TensorVariable:
    whole = pt.as_tensor(np.nan_to_num(parameter.given))[np.flatnonzero(parameter.free)].set(free)
    return pm.Deterministic(name, whole, dims=dims)


def _stable(name: str, parameter: Parameter, sign: int, dims: str | None) -> TensorVariable:
    """A prior on those 1 - sign (c[0] B + c[1] B² + ...) that have no root in the unit circle."""
    order = parameter.size
    free = parameter.free
    if order == 1:
        return pm.Uniform(name, -1.0, 1.0, shape=1, dims=dims)
    if free.all():
        partials = pm.Uniform(f"{name}_partial", -1.0, 1.0, shape=order, dims=dims)
        return pm.Deterministic(name, sign * coefficients_from_partials(partials), dims=dims)
    if free.sum() == 1 and not parameter.given[~free].any():
        return _among_fixed(name, parameter, pm.Uniform(f"{name}_free", -1.0, 1.0, shape=1), dims)
    bounds = np.array([comb(order, lag + 1) for lag in np.flatnonzero(free)], float)
    fixed = tuple(None if np.isnan(value) else float(value) for value in parameter.given)
    rng = pt.random.shared_rng(seed=None)
    _, variable = StableCoefficients(fixed, sign)(bounds, rng=rng, return_next_rng=True)
    pm.modelcontext(None).register_rv(variable, f"{name}_free")
    return _among_fixed(name, parameter, variable, dims)

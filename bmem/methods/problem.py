"""A series, a model and a method, checked and laid out together."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from bmem.components.base import Component
from bmem.data import Observations
from bmem.errors import InputError
from bmem.methods.base import Method
from bmem.system.layout import Layout, lay_out


@dataclass(frozen=True, eq=False)
class Problem:
    model: Component  # as the user gave it, bound to the data; the method may lay out another
    method: Method
    layout: Layout

    @property
    def data(self) -> Observations:
        return self.layout.data

    @cached_property
    def separated(self) -> Layout:
        return replace(self.layout, separate=True)

    def continued(self, data: Observations, model: Component) -> "Problem":
        """The same fit, with its units and its system values, on data that begin like the fitted ones."""
        return Problem(model, self.method, replace(self.layout, data=data, model=self.method.prepare(model, data)))


def check_pair(model: Any, method: Any) -> None:
    for value, kind, example in ((model, Component, "bmem.ARIMA(1, 0, 0)"), (method, Method, "bmem.GrossErrors()")):
        if isinstance(value, type) and issubclass(value, kind):
            raise InputError(f"{value.__name__} is a class. Call it, as in bmem.{value.__name__}(...).")
        if not isinstance(value, kind):
            noun = "model" if kind is Component else "method"
            raise InputError(f"Expected a {noun} such as {example}, not {value!r}. The order is (y, model, method).")


def define_problem(data: Observations, model: Component, method: Method, collapse: bool = False) -> Problem:
    """With `collapse`, a mean that shifts would compete with is integrated out, not sampled."""
    check_pair(model, method)
    model = model.bind(data)
    outlier_model = method.outlier_model(model)
    integrate_mean = collapse and "shift" in outlier_model.kinds
    return Problem(model, method, lay_out(data, method.prepare(model, data), outlier_model, integrate_mean))

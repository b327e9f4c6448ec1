"""A series, a model and a method, checked and laid out together."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from bmem.components.base import Component
from bmem.components.layout import Layout, lay_out
from bmem.data import Observations, as_observations
from bmem.errors import InputError
from bmem.methods.base import Method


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
        """The same fit, with its units and its entries, on data that begin like the fitted ones."""
        return Problem(model, self.method, replace(self.layout, data=data, model=self.method.prepare(model, data)))


def check_pair(model: Any, method: Any) -> None:
    for value, kind, example in ((model, Component, "bmem.ARIMA(1, 0, 0)"), (method, Method, "bmem.GrossErrors()")):
        if isinstance(value, type) and issubclass(value, kind):
            raise InputError(f"{value.__name__} is a class. Call it, as in bmem.{value.__name__}(...).")
        if not isinstance(value, kind):
            noun = "model" if kind is Component else "method"
            raise InputError(f"Expected a {noun} such as {example}, not {value!r}. The order is (y, model, method).")


def pose(y: Any, model: Component, method: Method, collapse: bool = False) -> Problem:
    """With `collapse`, a mean that shifts would compete with is integrated out, not sampled."""
    check_pair(model, method)
    data = as_observations(y)
    model = model.bind(data)
    treatment = method.treatment(model)
    integrate_mean = collapse and "shift" in treatment.kinds
    return Problem(model, method, lay_out(data, method.prepare(model, data), treatment, integrate_mean))

"""The types of the public arguments."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd
from narwhals.stable.v2.typing import IntoFrame, IntoSeries
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Expression(Protocol):
    """A PyMC variable or a PyTensor expression.

    A protocol, so that saved results open without PyTensor.
    """

    def eval(self, *args: Any, **kwargs: Any) -> Any: ...


# A series or a table, with one row per time.
type Data = pd.Series | pd.DataFrame | IntoFrame | IntoSeries | Mapping[str, ArrayLike] | ArrayLike
# A parameter: numbers to fix it, a PyMC variable as its prior, or None for the default prior.
type Prior = float | np.ndarray | Expression | Sequence[float | Expression | None] | None
type Matrix = ArrayLike | Expression | Sequence[Matrix]
# A label of a series' index, or a text that pandas matches to one.
type Time = Hashable
type Seed = (
    int
    | Sequence[int]
    | np.random.Generator
    | np.random.BitGenerator
    | np.random.SeedSequence
    | None
)
type Panels = Axes | Sequence[Axes] | np.ndarray | None

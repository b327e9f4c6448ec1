"""`load`: from a saved file to a result."""

import os
from pathlib import Path

import pandas as pd

from bmem.errors import InputError
from bmem.results.combination import Combination
from bmem.results.estimate import Estimate
from bmem.results.posterior import Posterior
from bmem.results.storage.checks import DamageError
from bmem.results.storage.reading import read
from bmem.results.storage.saving import warn_of_lost


def load(path: str | os.PathLike[str]) -> Posterior | Estimate | Combination:
    """Open a result that `save` wrote.

    The file holds no code, and none is run. A damaged file is refused.

    Args:
        path: The file.

    Returns:
        A result or a combination, of the class that was saved.

    Examples:
        >>> estimate.save("nile.nc")
        >>> bmem.load("nile.nc").params == estimate.params
        True
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {str(file)!r}. Check the path.")
    try:
        records, mixing, lost = read(file)
    except InputError as error:
        raise InputError(f"{str(file)!r} can't be loaded. {error}") from error
    except PermissionError as error:
        raise InputError(f"{str(file)!r} can't be read. Check its permissions.") from error
    except Exception as error:
        # HDF5, xarray, pandas and the constructors each fail in ways of their own.
        if isinstance(error, DamageError):
            state = f"damaged: {error}"
        else:
            state = "truncated, damaged or not a saved bmem result"
        raise InputError(f"{str(file)!r} is {state}. Copy it again, or save it anew.") from error
    warn_of_lost(lost)
    results = [
        Posterior(record) if record.errors is None else Estimate(record) for record in records
    ]
    if mixing is None:
        return results[0]
    weights = pd.Series(mixing.weights, mixing.names, name="weight")
    return Combination(dict(zip(mixing.names, results, strict=True)), weights, mixing.learned)


def load_single(path: str | os.PathLike[str]) -> Posterior | Estimate:
    """`load`, for work that a combination can't do."""
    loaded = load(path)
    if isinstance(loaded, Combination):
        raise InputError(
            f"{str(path)!r} holds a combination, and one result is needed. Save one of its results."
        )
    return loaded

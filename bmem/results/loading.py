"""`load`: from a saved file to a result."""

import os
from pathlib import Path

from bmem.errors import InputError
from bmem.results.estimate import Estimate
from bmem.results.posterior import Posterior
from bmem.results.storage.checks import DamageError
from bmem.results.storage.reading import read
from bmem.results.storage.saving import warn_of_lost


def load(path: str | os.PathLike[str]) -> Posterior | Estimate:
    """Open a result that `save` wrote. The file holds no code, and none is run. A damaged file is refused.

    Args:
        path: The file.

    Returns:
        A result of the class that was saved.

    Examples:
        >>> estimate.save("nile.nc")
        >>> bmem.load("nile.nc").params == estimate.params
        True
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {str(file)!r}. Check the path.")
    try:
        record, lost = read(file)
    except InputError as error:
        raise InputError(f"{str(file)!r} can't be loaded. {error}") from error
    except PermissionError as error:
        raise InputError(f"{str(file)!r} can't be read. Check its permissions.") from error
    except Exception as error:  # HDF5, xarray, pandas and the constructors each fail in ways of their own
        state = (
            f"damaged: {error}" if isinstance(error, DamageError) else "truncated, damaged or not a saved bmem result"
        )
        raise InputError(f"{str(file)!r} is {state}. Copy it again, or save it anew.") from error
    warn_of_lost(lost)
    return Posterior(record) if record.errors is None else Estimate(record)

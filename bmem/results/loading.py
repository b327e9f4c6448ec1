"""`load`: from a saved file to a result."""

import os
from pathlib import Path

from bmem.errors import InputError
from bmem.results.estimate import Estimate
from bmem.results.posterior import Posterior
from bmem.results.storage import read, warn_of_lost


def load(path: str | os.PathLike[str]) -> Posterior | Estimate:
    """Open a result that `save` wrote. The file holds no code, and none is run."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {str(file)!r}. Check the path.")
    try:
        record, lost = read(file)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(
            f"{str(file)!r} is truncated, damaged or not a saved bmem result. Copy it again, or save it anew."
        ) from error
    warn_of_lost(lost)
    return Posterior(record) if record.errors is None else Estimate(record)

"""Time series with outliers: a clean model plus rare shocks."""

import atexit
import os
import shutil
import tempfile

import lazy_loader


def _house_pytensor() -> None:
    """PyTensor can't be imported without a folder to write to, so a read-only home is replaced by a
    temporary one.
    """
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    home = os.path.expanduser("~")
    if "compiledir" not in flags and not any(
        os.access(f"{home}/{name}", os.W_OK) for name in (".", ".pytensor")
    ):
        folder = tempfile.mkdtemp(prefix="bmem-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder},{flags}"


_house_pytensor()

# PyMC and Numba take seconds to load, so nothing is imported until it is used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

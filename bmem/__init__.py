"""Time series with outliers: a clean model plus rare shocks."""

import lazy_loader

# PyMC and Numba take seconds to load, so nothing is imported until it is used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

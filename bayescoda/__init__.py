"""Regress one composition on another, with honest uncertainty.

The model is E[Y | X] = X @ B, with each row of B on the simplex. Start with ``fit`` for the
posterior, or ``scls`` for a point estimate.
"""

import lazy_loader as _lazy_loader

# The names in __init__.pyi load on first use, so that a point estimate never waits for PyMC or Matplotlib.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

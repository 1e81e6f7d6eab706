"""Numba loops that compute the model's log density and its gradient, and the Ops that put them in a graph.

``model.reference`` states the same model in stock PyMC. The kernels exist for speed alone. Each is known by
its function's name, so that naming one does not import Numba. Every argument is a C-ordered array of floats,
indices included. In a kernel, ``by_v`` is the gradient with respect to ``v``. There are two kinds:

* A *density* returns a number, and then its gradients in its first few arguments.
* A *map* returns an array, and a second array of whatever its adjoint needs. The adjoint of ``f`` is named
  ``f_adjoint``. It takes the gradient in the first result, both results, and the arguments of ``f``. It
  returns the gradients in the first few of those arguments.
"""

from functools import cache
from importlib import import_module
from types import FunctionType
from typing import TYPE_CHECKING

from bayescoda.core.process import ensure_caches
from bayescoda.model.kernels import fingerprint

if TYPE_CHECKING:
    from numba.core.dispatcher import Dispatcher

BEND = 2.0  # how gradually a stick's coordinate passes from one slope to the other
_MODULES = ("log_likelihoods", "simplices", "tilts", "yields")


@cache
def kernel_named(name: str) -> "Dispatcher":
    """Return the kernel whose function has this name."""
    for module_name in _MODULES:
        module = import_module(f"{__name__}.{module_name}")
        if hasattr(module, name):
            return getattr(module, name)
    raise LookupError(f"No kernel is named {name!r}. The kernels are in {', '.join(_MODULES)}.")


@cache
def cached_kernel(name: str) -> "Dispatcher":
    """Return a copy of a kernel for calls from Python, whose machine code Numba keeps on disk."""
    ensure_caches()
    import numba

    kernel = kernel_named(name)
    copy = FunctionType(kernel.py_func.__code__, kernel.py_func.__globals__)
    copy.__qualname__ = (
        f"{name}_{fingerprint.fingerprint()}"  # Numba alone would miss a change in what it calls
    )
    fastmath = kernel.targetoptions["fastmath"]
    may_store = fingerprint.is_source_unchanged()
    return numba.njit(copy, cache=may_store, nogil=True, error_model="numpy", fastmath=fastmath)

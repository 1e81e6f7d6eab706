"""The log-likelihood kernels, for calls from Python. Numba keeps their machine code on disk."""

from functools import cache
from types import FunctionType
from typing import Any

import numba

from bayescoda.core.process import ensure_caches
from bayescoda.model.kernels import log_likelihoods
from bayescoda.model.kernels.fingerprint import fingerprint


@cache
def kernel_named(name: str) -> Any:
    ensure_caches()
    kernel = getattr(log_likelihoods, name)
    copy = FunctionType(kernel.py_func.__code__, vars(log_likelihoods))
    copy.__qualname__ = f"{name}_{fingerprint()}"  # Numba alone would miss a change in what it calls
    fastmath = kernel.targetoptions["fastmath"]
    return numba.njit(copy, cache=True, nogil=True, error_model="numpy", fastmath=fastmath)

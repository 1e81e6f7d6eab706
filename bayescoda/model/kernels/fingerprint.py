"""The key under which compiled code is cached."""

import hashlib
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

import llvmlite.binding as llvm

PACKAGE = Path(__file__).parents[2]
#: The files whose code is compiled, or that build the graph which is.
SOURCES = (
    "model/kernels/*.py",
    "model/likelihoods/*.py",
    "model/correlation.py",
    "model/distributions.py",
    "model/graph.py",
    "model/pinning.py",
    "model/priors.py",
    "inference/compiled/c_density.py",
)


def cpu_features() -> str:
    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform
        return ""


@cache
def fingerprint() -> str:
    """A digest of all that compiled code depends on: our source, the compilers and the processor."""
    facts = [sys.version, llvm.get_process_triple(), llvm.get_host_cpu_name(), cpu_features()]
    facts += [version(name) for name in ("pymc", "pytensor", "numba", "llvmlite", "numpy")]
    digest = hashlib.sha256(repr(facts).encode())
    for pattern in SOURCES:
        for path in sorted(PACKAGE.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:24]

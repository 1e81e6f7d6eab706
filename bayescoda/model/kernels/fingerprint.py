"""The key under which compiled code is cached. A key that missed a change would give wrong numbers silently.

The key has two halves. ``fingerprint`` covers the source that is compiled, the compilers and the processor.
``Structure`` covers all that the graph is told of a problem. So the files in ``SOURCES`` may take nothing
that ends up compiled from any other file of the package, and a test checks that they do not.
"""

import hashlib
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bayescoda.model.problem import Problem

PACKAGE = Path(__file__).parents[2]
#: The files whose code is compiled, that build the graph which is, or that lay out the cached file.
SOURCES = (
    "model/kernels/*.py",
    "model/likelihoods/*.py",
    "model/distributions.py",
    "model/graph.py",
    "model/pinning.py",
    "model/prior/compiled.py",
    "inference/compiled/c_density.py",
    "inference/compiled/code_cache.py",
)
_COMPILERS = ("pymc", "pytensor", "numba", "llvmlite", "numpy")


@dataclass(frozen=True)
class Structure:
    """All that the log density's graph depends on. Problems of one structure share their machine code."""

    family: str  # a key of LIKELIHOODS
    learned: bool  # whether the prior's concentration is estimated
    estimates_mixture: bool
    estimates_yields: bool
    tilts_cells: bool  # whether B varies with no yields; with yields, one graph serves either way
    pinned: bool
    n_variables: int  # the free ones, whose order the graph sets
    arrays: tuple[tuple[str, str, int], ...]  # each data array's name, dtype and rank, in the order passed

    @classmethod
    def of(cls, problem: "Problem") -> "Structure":
        return cls(
            family=problem.family,
            learned=bool(problem.learned),
            estimates_mixture=bool(problem.estimates_mixture),
            estimates_yields=bool(problem.estimates_yields),
            tilts_cells=problem.varies and not problem.estimates_yields,
            pinned=bool(problem.pinned),
            n_variables=len(problem.sizes),
            arrays=tuple((name, values.dtype.name, values.ndim) for name, values in problem.data.items()),
        )

    @property
    def digest(self) -> str:
        """A short text that differs between any two structures."""
        return hashlib.sha256(repr(self).encode()).hexdigest()[:16]


def source_digest() -> str:
    """Return a digest of the files in ``SOURCES``, as they are on disk at this moment."""
    digest = hashlib.sha256()
    for pattern in SOURCES:
        for path in sorted(PACKAGE.glob(pattern)):
            digest.update(path.name.encode())
            digest.update(path.read_bytes())
    return digest.hexdigest()


_SOURCE_AT_IMPORT = source_digest()


def is_source_unchanged() -> bool:
    """Whether the files are as they were at import.

    After an edit or an upgrade, a running process may hold modules of both versions. What it compiles then
    belongs under neither key, and must not be stored.
    """
    return source_digest() == _SOURCE_AT_IMPORT


def cpu_features() -> str:
    """Return the processor's features as LLVM lists them, or "" on a platform where it cannot."""
    import llvmlite.binding as llvm

    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return ""


@cache
def fingerprint() -> str:
    """Return a digest of the compiled source, the compilers' versions and the processor."""
    from importlib.metadata import version

    import llvmlite.binding as llvm

    processor = [llvm.get_process_triple(), llvm.get_host_cpu_name(), cpu_features()]
    compilers = [sys.version, *map(version, _COMPILERS)]
    return hashlib.sha256(repr([_SOURCE_AT_IMPORT, compilers, processor]).encode()).hexdigest()[:24]

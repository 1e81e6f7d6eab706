"""Handing a compiled log density to nutpie, and taking back bare arrays."""

import ctypes
import dataclasses
import importlib
import inspect
import sys
import threading
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from bayescoda.core.notes import Note
from bayescoda.inference import compat
from bayescoda.simplex.arrays import Array

Trace = tuple[Array, dict[str, Array]]  # points and statistics, each shaped (chain, draw, ...)
Starts = Callable[[int], Array] | list[Array]  # a point for any seed, or one for each chain
_LOCK = threading.Lock()


class _Deferred(ModuleType):
    """Stands for a module while nutpie is imported, and leads to the real one afterwards."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            return object  # nutpie is only annotating its functions
        return getattr(importlib.import_module(self.__name__), name)


@cache
def _nutpie() -> Any:
    """nutpie without ArviZ and xarray, which take longer to import than a small fit takes."""
    with _LOCK:
        deferred = [name for name in ("arviz", "xarray") if name not in sys.modules]
        sys.modules.update({name: _Deferred(name) for name in deferred})
        try:
            return importlib.import_module("nutpie")
        except (ImportError, AttributeError, TypeError):  # this release needs them at once
            pass
        finally:
            for name in deferred:
                del sys.modules[name]
    compat.arviz()
    return importlib.import_module("nutpie")


def _finish(sampler: Any) -> Any:
    try:
        return sampler.wait()
    except KeyboardInterrupt:  # nutpie would return the unfinished chains as if they were a result
        sampler.cancel()
        raise


def _through_c(
    density: Any, first_point: Callable[[int], Array], thin: int, settings: dict[str, Any]
) -> Trace:
    """As ``nutpie.compile_pymc_model`` would arrange it. nutpie does not promise to keep this way open."""
    import pyarrow

    nutpie = _nutpie()
    size = sum(density.problem.sizes)
    model = nutpie.compile_pymc.CompiledPyMCModel
    fields: dict[str, Any] = {field.name: None for field in dataclasses.fields(model)}
    fields |= {
        "compiled_logp_func": density.logp,
        "compiled_expand_func": density.copy,
        "initial_point_func": first_point,
        "user_data": density.table,
        "logp_func": density,  # nutpie holds on to this, which keeps the data alive while it runs
        "n_expanded": size,
        "shape_info": (["point"], None, [(size,)]),
        "_n_dim": size,
        "_shapes": {"point": (size,)},
        "_coords": {},
        "dims": {},
    }
    sampler = nutpie.sample(model(**fields), blocking=False, return_raw_trace=True, **settings)
    points, statistics = _finish(sampler).get_arrow_trace()

    def by_chain(batches: Any, name: str) -> list[Any]:
        return [pyarrow.array(batch.column(name))[settings["tune"] :] for batch in batches]

    drawn = [each.flatten().to_numpy(False).reshape(-1, size)[::thin] for each in by_chain(points, "point")]
    return np.array(drawn), {
        ours: np.array([each.to_numpy(False) for each in by_chain(statistics, theirs)])
        for ours, theirs in compat.STATISTICS.items()
    }


def _through_python(
    density: Any, first_point: Callable[[int], Array], thin: int, settings: dict[str, Any]
) -> Trace:
    """The same density through nutpie's public interface, which holds the GIL between calls."""
    compat.arviz()
    nutpie = _nutpie()
    size = sum(density.problem.sizes)
    function = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)(density.logp.address)

    def logp(point: Array) -> tuple[float, Array]:
        arrays = np.ascontiguousarray(point), np.zeros(size), np.zeros(1), density.table
        failed = function(size, *(each.ctypes.data for each in arrays))
        return (-np.inf, np.zeros(size)) if failed else (float(arrays[2][0]), arrays[1])

    model = nutpie.compiled_pyfunc.from_pyfunc(
        size,
        lambda: logp,
        lambda *_: lambda point: {"point": np.array(point)},
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=first_point,
    )
    trace = _finish(nutpie.sample(model, blocking=False, **settings))
    statistics = {ours: trace.sample_stats[theirs].values for ours, theirs in compat.STATISTICS.items()}
    return trace.posterior["point"].values[:, ::thin], statistics


def _by_seed(density: Any, points: list[Array], settings: dict[str, Any]) -> Callable[[int], Array]:
    """nutpie asks for a start by a seed, and does not say for which chain. A run of one step lists them."""
    seeds = []

    def record(seed: int) -> Array:
        seeds.append(seed)
        return points[0]

    sample(density, record, **settings | {"tune": 1, "draws": 1, "progress_bar": False})
    chain_of = {seed: k for k, seed in enumerate(sorted(seeds))}
    return lambda seed: points[chain_of.get(seed, seed) % len(points)]


def low_rank_settings() -> dict[str, Any]:
    """A mass matrix that learns correlations, under the name that this release of nutpie gives it."""
    renamed = "adaptation" in inspect.signature(_nutpie().sample).parameters
    choice = {"adaptation": "low_rank"} if renamed else {"low_rank_modified_mass_matrix": True}
    return choice | {"mass_matrix_eigval_cutoff": 2.0}


def release_memory() -> None:
    """glibc keeps what nutpie's threads have freed, and would not give it to the next run's threads."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def sample(density: Any, starts: Starts, thin: int = 1, **settings: Any) -> Trace:
    """Every ``thin``th point, and the statistics of all."""
    first_point = starts if callable(starts) else _by_seed(density, starts, settings)
    try:
        return _through_c(density, first_point, thin, settings)
    except (AttributeError, TypeError, KeyError) as error:
        Note(
            "slow_sampler",
            f"This release of nutpie has changed the interface that bayescoda uses ({error}), so sampling "
            "takes a slower way to the same posterior. Upgrade bayescoda, or install an earlier nutpie.",
        ).warn()
    return _through_python(density, first_point, thin, settings)

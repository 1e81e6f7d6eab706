"""Handing a compiled log density to nutpie, and taking back bare arrays."""

import ctypes
import dataclasses
import importlib
import inspect
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias, TypedDict, Unpack

import numpy as np

from bayescoda.core.notes import Note
from bayescoda.inference import compat
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from arviz import InferenceData
    from nutpie._lib import PyTrace
    from nutpie.sample import _BackgroundSampler
    from pyarrow import RecordBatch

    from bayescoda.inference.compiled.c_density import Density

#: Unconstrained points, (chain, draw, coordinate), and statistics by PyMC's names, each (chain, draw).
Trace: TypeAlias = tuple[Array, dict[str, Array]]
_FirstPoint: TypeAlias = Callable[[int], Array]
#: Where the chains start: a function from a seed to a point, or a point for each chain.
Starts: TypeAlias = _FirstPoint | list[Array]

_LOCK = threading.Lock()


class Options(TypedDict, total=False):
    """The arguments of ``nutpie.sample`` that are used here."""

    draws: int
    tune: int
    chains: int
    cores: int
    seed: int
    target_accept: float
    progress_bar: bool
    mindepth: int
    maxdepth: int
    check_turning: bool
    adaptation: str
    low_rank_modified_mass_matrix: bool
    mass_matrix_eigval_cutoff: float


class _InterfaceChangedError(Exception):
    """This release of nutpie does not take a C function, or return its draws, as ``_through_c`` expects."""


class _Deferred(ModuleType):
    """Stands for a module while nutpie is imported, and leads to the real one afterwards."""

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            return object  # nutpie is only annotating its functions
        return getattr(importlib.import_module(self.__name__), name)


@cache
def _nutpie() -> ModuleType:
    """Import nutpie without ArviZ and xarray, which would nearly double the time of a small fit's command.

    Their placeholders are in ``sys.modules`` only during this import.
    """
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


def came_from_nutpie(error: BaseException) -> bool:
    """Whether nutpie itself raised this, and not other code that ran meanwhile, such as a signal handler."""
    *_, (innermost, _line) = traceback.walk_tb(error.__traceback__)
    return innermost.f_globals.get("__name__", "").partition(".")[0] == "nutpie"


def _finish(sampler: "_BackgroundSampler") -> "PyTrace | InferenceData":
    """Wait for the chains, and stop them if anything interrupts the wait.

    Left to wait by itself, nutpie would return unfinished chains as a result after Ctrl-C.
    """
    try:
        return sampler.wait()
    except BaseException:
        sampler.cancel()
        raise


def _through_c(density: "Density", first_point: _FirstPoint, thin: int, options: Options) -> Trace:
    """Sample as ``nutpie.compile_pymc_model`` would arrange it, a way that nutpie may not keep open."""
    import pyarrow

    nutpie = _nutpie()
    size = sum(density.problem.sizes)
    fields = {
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
    # Only the handover is guarded. An error while the chains run, or in unpacking, is no sign of a change.
    try:
        model_class = nutpie.compile_pymc.CompiledPyMCModel
        unused = {field.name: None for field in dataclasses.fields(model_class)}
        model = model_class(**unused | fields)
        sampler = nutpie.sample(model, blocking=False, return_raw_trace=True, **options)
    except (AttributeError, TypeError, KeyError) as error:
        raise _InterfaceChangedError(error) from error
    raw = _finish(sampler)
    if not hasattr(raw, "get_arrow_trace"):
        raise _InterfaceChangedError("its trace has no get_arrow_trace")
    points, statistics = raw.get_arrow_trace()

    def after_tuning(chains: "Sequence[RecordBatch]", name: str) -> "list[pyarrow.Array]":
        return [pyarrow.array(chain.column(name))[options["tune"] :] for chain in chains]

    flat = (chain.flatten().to_numpy(zero_copy_only=False) for chain in after_tuning(points, "point"))
    drawn = np.array([chain.reshape(-1, size)[::thin] for chain in flat])
    return drawn, {
        ours: np.array([chain.to_numpy(zero_copy_only=False) for chain in after_tuning(statistics, theirs)])
        for ours, theirs in compat.STATISTICS.items()
    }


def _through_python(density: "Density", first_point: _FirstPoint, thin: int, options: Options) -> Trace:
    """Sample through nutpie's public interface, which is slower because it holds the GIL between calls."""
    compat.arviz()
    nutpie = _nutpie()
    size = sum(density.problem.sizes)
    signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
    function = signature(density.logp.address)

    def logp(point: Array) -> tuple[float, Array]:
        point = np.ascontiguousarray(point)
        gradient = np.zeros(size)
        value = np.zeros(1)
        failed = function(size, *(each.ctypes.data for each in (point, gradient, value, density.table)))
        return (-np.inf, np.zeros(size)) if failed else (float(value[0]), gradient)

    def expand(point: Array) -> dict[str, Array]:
        return {"point": np.array(point)}

    model = nutpie.compiled_pyfunc.from_pyfunc(
        size,
        lambda: logp,
        lambda *_seeds: expand,
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=first_point,
    )
    trace = _finish(nutpie.sample(model, blocking=False, **options))
    statistics = {ours: trace.sample_stats[theirs].values for ours, theirs in compat.STATISTICS.items()}
    return trace.posterior["point"].values[:, ::thin], statistics


def _by_seed(density: "Density", points: list[Array], options: Options) -> _FirstPoint:
    """Return a function that gives each chain one of ``points``.

    nutpie asks for a start by a seed, and does not say for which chain. A run of one step lists the seeds.
    """
    seeds = []

    def record(seed: int) -> Array:
        seeds.append(seed)
        return points[0]

    one_step: Options = {"tune": 1, "draws": 1, "progress_bar": False}
    sample(density, record, **options | one_step)
    chain_of = {seed: chain for chain, seed in enumerate(sorted(seeds))}
    return lambda seed: points[chain_of.get(seed, seed) % len(points)]


def low_rank_options() -> Options:
    """Ask for a mass matrix that learns correlations, under the name that this release of nutpie gives it."""
    options: Options = {"mass_matrix_eigval_cutoff": 2.0}
    if "adaptation" in inspect.signature(_nutpie().sample).parameters:
        options["adaptation"] = "low_rank"
    else:
        options["low_rank_modified_mass_matrix"] = True
    return options


def release_memory() -> None:
    """Return to the system what nutpie's threads have freed. glibc would keep it from the next run's."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def sample(density: "Density", starts: Starts, thin: int = 1, **options: Unpack[Options]) -> Trace:
    """Run nutpie. Return every ``thin``th point after tuning, and the statistics of all of those draws."""
    first_point = starts if callable(starts) else _by_seed(density, starts, options)
    try:
        return _through_c(density, first_point, thin, options)
    except _InterfaceChangedError as error:
        Note(
            "slow_sampler",
            f"This release of nutpie has changed the interface that bayescoda uses ({error}), so sampling "
            "takes a slower way to the same posterior. Upgrade bayescoda, or install an earlier nutpie.",
        ).warn()
    return _through_python(density, first_point, thin, options)

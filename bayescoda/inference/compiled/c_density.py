"""The PyMC model's log density and gradient as a C function, which nutpie calls without the GIL.

The function reads its data through a table of addresses and shapes, so one compilation serves every
data set that has the same ``Problem.structure``.
"""

import sys
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescoda.core import progress
from bayescoda.core.process import without_collecting
from bayescoda.inference import compat
from bayescoda.inference.compiled import code_cache
from bayescoda.model.problem import Problem
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from bayescoda.inference.modes.bridges import Bridges

_LOADED: dict[str, code_cache.Function] = {}
_LOCK = threading.Lock()

_ENTRY = """
def entry(size, point, gradient, logp, table):
    table = carray(table, ({entries}, 3), np.int64)
    point = carray(point, (np.int64(size),))
    arguments = ({arguments})  # outside the try block, where Numba would take a minute over them
    try:
        value, {slopes}, = graph(*arguments)
    except Exception:
        return 1
    total = logp[0] = value.item()
{copies}
    for i in range(size):
        total += gradient[i]
    return 0 if np.isfinite(total) else 3  # a positive status is a divergence, not a failure
"""


@dataclass(frozen=True)
class Density:
    """What nutpie needs. ``table`` points into the problem's arrays, so the problem is kept too."""

    logp: code_cache.Function
    copy: code_cache.Function
    table: Array
    problem: Problem
    needs: tuple[Any, ...] = ()  # whatever else it points into


def _graph(problem: Problem) -> tuple[Any, list[int]]:
    """The jitted graph, taking the free variables and then the data; and the rank of each variable."""
    compat.arviz()
    import numba
    import pytensor
    from pymc.pytensorf import compile as compile_graph, rewrite_pregrad
    from pytensor.graph import graph_replace

    from bayescoda.model.graph import build_model

    model, shared = build_model(problem)
    model.check_bounds = False
    logp = rewrite_pregrad(model.logp())
    inputs = {variable: variable.type() for variable in shared.values()}
    outputs = graph_replace([logp, *pytensor.grad(logp, model.value_vars)], inputs, strict=False)
    with model, pytensor.config.change_flags(numba__cache=False), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # the graph needs none
        function = compile_graph(
            [*model.value_vars, *inputs.values()], outputs, mode="NUMBA", on_unused_input="ignore"
        )
    # Only our C function calls it, and the wrappers for calls from Python would take a second to compile.
    options = function.vm.jit_fn.targetoptions | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.jit(function.vm.jit_fn.py_func, **options), [variable.ndim for variable in model.value_vars]


def _compile_logp(problem: Problem) -> Any:
    import numba

    from bayescoda.model.kernels.addresses import LOG_DENSITY, pointer

    print(
        f"bayescoda: compiling the {problem.likelihood.title} model to machine code. This takes 10 to 60 "
        "seconds, once: later fits of any size reuse it.",
        file=sys.stderr,
    )
    graph, ranks = _graph(problem)
    arguments = [
        f"point[table[{k}, 0]:table[{k}, 1]]" + (".reshape(())" if rank == 0 else "")
        for k, rank in enumerate(ranks)
    ]
    for k, values in enumerate(problem.data.values(), len(ranks)):
        shape = "".join(f"table[{k}, {axis + 1}], " for axis in range(values.ndim))
        arguments.append(f"carray(pointer(table[{k}, 0]), ({shape}), np.{values.dtype.name})")
    scope = {"np": np, "carray": numba.carray, "pointer": pointer, "graph": graph}
    copies = [
        f"    for i in range(len(slope{k})):\n        gradient[table[{k}, 0] + i] = slope{k}[i]"
        if rank
        else f"    gradient[table[{k}, 0]] = slope{k}.item()"
        for k, rank in enumerate(ranks)
    ]
    pieces = {"arguments": ", ".join(arguments), "slopes": ", ".join(f"slope{k}" for k in range(len(ranks)))}
    exec(_ENTRY.format(entries=len(arguments), copies="\n".join(copies), **pieces), scope)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaWarning)
        return numba.cfunc(LOG_DENSITY)(scope["entry"])


def _compile_copy() -> Any:
    """nutpie stores what this function makes of a point. We store it as it is, and constrain in bulk."""
    import numba
    from numba import types

    def copy(size: int, _size: int, point: Any, out: Any, _table: Any) -> int:
        for i in range(size):
            out[i] = point[i]
        return 0

    doubles = types.CPointer(types.double)
    return numba.cfunc(types.int64(types.uint64, types.uint64, doubles, doubles, types.voidptr))(copy)


def _compile_lifted() -> Any:
    import numba

    from bayescoda.model.kernels.addresses import LOG_DENSITY, lifted

    return numba.cfunc(LOG_DENSITY)(lifted)


def _obtain(name: str, build: Callable[[], Any]) -> code_cache.Function:
    with _LOCK:
        if name not in _LOADED:
            function = code_cache.load(name)
            if function is None:
                with progress.waiting("Compiling"), without_collecting():
                    compiled = build()
                code_cache.store(name, compiled)
                function = code_cache.Function(compiled.address, compiled)
            _LOADED[name] = function
        return _LOADED[name]


def density(problem: Problem) -> Density:
    ends = np.cumsum(problem.sizes)
    table: list[Any] = [(end - size, end, 0) for end, size in zip(ends, problem.sizes, strict=True)]
    table += [(values.ctypes.data, *values.shape, 0, 0)[:3] for values in problem.data.values()]
    logp = _obtain(problem.structure, lambda: _compile_logp(problem))
    return Density(logp, _obtain("copy", _compile_copy), np.array(table, dtype=np.int64), problem)


def lifting_code() -> code_cache.Function:
    return _obtain("lifted", _compile_lifted)


def bridged(plain: Density, bridges: "Bridges") -> Density:
    """The same density, with the bridges' lift added to its logarithm."""
    arrays = [np.ascontiguousarray(each) for each in (bridges.axes, bridges.centres, bridges.heights)]
    table = [plain.logp.address, plain.table.ctypes.data, *bridges.heights.shape]
    table += [each.ctypes.data for each in arrays]
    return replace(plain, logp=lifting_code(), table=np.array(table, dtype=np.int64), needs=(plain, arrays))

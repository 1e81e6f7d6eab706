"""The PyMC model's log density and gradient as a C function, which nutpie calls without the GIL.

The function reads its data through a table of addresses and shapes, so one compilation serves every
data set that has the same ``Structure``. The table has three integers a row. A row for each free variable
holds where it starts and ends in the point. Then a row for each data array holds its address and its shape.
"""

import sys
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bayescoda.inference import compat
from bayescoda.inference.compiled import code_cache
from bayescoda.model.kernels.fingerprint import Structure
from bayescoda.model.problem import Problem
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from numba.core.ccallback import CFunc
    from numba.core.dispatcher import Dispatcher

    from bayescoda.inference.modes.bridges import Bridges

_LOADED: dict[str, code_cache.Function] = {}
_LOCK = threading.Lock()

_ENTRY = """
def entry(size, point, gradient, logp, table):
    table = carray(table, ({entries}, 3), np.int64)
    point = carray(point, (np.int64(size),))
    arguments = ({arguments})  # outside the try block, where Numba would take a minute over them
    try:
        value, {gradients}, = graph(*arguments)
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
    """The C functions that nutpie calls, and their table. That points into the problem, so it is kept too."""

    logp: code_cache.Function
    copy: code_cache.Function
    table: Array
    problem: Problem
    needs: tuple[object, ...] = ()  # whatever else it points into


def density(problem: Problem) -> Density:
    """Return the problem's compiled log density, from the cache if it is there."""
    ends = np.cumsum(problem.sizes).tolist()
    table: list[tuple[int, ...]] = [
        (end - size, end, 0) for end, size in zip(ends, problem.sizes, strict=True)
    ]
    table += [(values.ctypes.data, *values.shape, 0, 0)[:3] for values in problem.data.values()]
    name = f"{problem.structure}-{Structure.of(problem).digest}"
    logp = _obtain(name, lambda: _compile_logp(problem))
    return Density(logp, _obtain("copy", _compile_copy), np.array(table, dtype=np.int64), problem)


def bridged(plain: Density, bridges: "Bridges") -> Density:
    """Return the same density, with the bridges' lift added to its logarithm."""
    arrays = [np.ascontiguousarray(each) for each in (bridges.axes, bridges.centres, bridges.heights)]
    table = [plain.logp.address, plain.table.ctypes.data, *bridges.heights.shape]
    table += [each.ctypes.data for each in arrays]
    return replace(plain, logp=lifting_code(), table=np.array(table, dtype=np.int64), needs=(plain, arrays))


def lifting_code() -> code_cache.Function:
    """Return the C function that adds a lift to any log density."""
    return _obtain("lifted", _compile_lifted)


def _obtain(name: str, build: Callable[[], "CFunc"]) -> code_cache.Function:
    """Return a C function from memory, or else from the disk, or else by building it."""
    with _LOCK:
        if name not in _LOADED:
            _LOADED[name] = code_cache.load_or_compile(name, build)
        return _LOADED[name]


def _compile_logp(problem: Problem) -> "CFunc":
    import numba

    from bayescoda.model.kernels.addresses import LOG_DENSITY, pointer

    print(
        f"bayescoda: compiling the {problem.likelihood.title} model to machine code. This takes 10 to 60 "
        "seconds, once: later fits of any size reuse it.",
        file=sys.stderr,
    )
    graph, ranks = _jitted_graph(problem)
    scope = {"np": np, "carray": numba.carray, "pointer": pointer, "graph": graph}
    exec(_entry_source(Structure.of(problem), ranks), scope)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaWarning)
        return numba.cfunc(LOG_DENSITY)(scope["entry"])


def _jitted_graph(problem: Problem) -> tuple["Dispatcher", list[int]]:
    """Return the graph as a Numba function, and the rank of each free variable.

    The function takes the free variables and then the data. It returns the log density and its gradients.
    """
    compat.arviz()
    import numba
    import pytensor
    from pymc.pytensorf import compile as compile_graph, rewrite_pregrad
    from pytensor.graph import graph_replace

    from bayescoda.model.graph import build_model

    # The cache's key does not hold a user's floatX, so that must not reach the code.
    with pytensor.config.change_flags(floatX="float64", numba__cache=False), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # the graph needs none
        model, shared = build_model(problem)
        model.check_bounds = False
        logp = rewrite_pregrad(model.logp())
        gradients = pytensor.grad(logp, model.value_vars)
        data = {variable: variable.type() for variable in shared.values()}
        outputs = graph_replace([logp, *gradients], data, strict=False)
        inputs = [*model.value_vars, *data.values()]
        with model:
            jitted = compile_graph(inputs, outputs, mode="NUMBA", on_unused_input="ignore").vm.jit_fn
    # Only our C function calls it, and the wrappers for calls from Python would take a second to compile.
    options = jitted.targetoptions | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.jit(jitted.py_func, **options), [variable.ndim for variable in model.value_vars]


def _entry_source(structure: Structure, ranks: list[int]) -> str:
    """Return the source of a function that unpacks the table, calls the graph and copies out its results."""
    assert len(ranks) == structure.n_variables, "The graph and the problem list different variables."
    arguments = []
    copies = []
    for k, rank in enumerate(ranks):
        values = f"point[table[{k}, 0]:table[{k}, 1]]"
        if rank == 0:
            arguments.append(f"{values}.reshape(())")
            copies.append(f"    gradient[table[{k}, 0]] = gradient{k}.item()")
        else:
            arguments.append(values)
            copies.append(f"    for i in range(len(gradient{k})):")
            copies.append(f"        gradient[table[{k}, 0] + i] = gradient{k}[i]")
    for k, (_, dtype, rank) in enumerate(structure.arrays, len(ranks)):
        shape = "".join(f"table[{k}, {axis + 1}], " for axis in range(rank))
        arguments.append(f"carray(pointer(table[{k}, 0]), ({shape}), np.{dtype})")
    return _ENTRY.format(
        entries=len(arguments),
        arguments=", ".join(arguments),
        gradients=", ".join(f"gradient{k}" for k in range(len(ranks))),
        copies="\n".join(copies),
    )


def _compile_copy() -> "CFunc":
    import numba

    from bayescoda.model.kernels.addresses import EXPAND, copy_point

    return numba.cfunc(EXPAND)(copy_point)


def _compile_lifted() -> "CFunc":
    import numba

    from bayescoda.model.kernels.addresses import LOG_DENSITY, lifted

    return numba.cfunc(LOG_DENSITY)(lifted)

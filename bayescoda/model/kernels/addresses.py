"""Arrays and functions reached by their addresses, so that machine code holds none and can be stored."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayescoda.model.kernels.special import exp

_DOUBLES = types.CPointer(types.double)
# As nutpie calls it: a status from (size, point, gradient, log density, table).
LOG_DENSITY = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)


@intrinsic
def pointer(_context: Any, address: Any) -> Any:
    def convert(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), convert


@intrinsic
def _call_density(
    _context: Any, address: Any, size: Any, point: Any, slopes: Any, logp: Any, table: Any
) -> Any:
    def call(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [each.type for each in arguments[1:]])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.int64(types.int64, *LOG_DENSITY.args), call


def lifted(size: int, point: Any, gradient: Any, logp: Any, table: Any) -> int:
    """Another log density, plus a lift. ``sampling.bridges.Bridges`` is its NumPy twin."""
    entries = numba.carray(table, (7,), np.int64)
    density, its_table, count, bumps = entries[0], entries[1], entries[2], entries[3]
    axes = numba.carray(pointer(entries[4]), (count, np.int64(size)), np.float64)
    centres = numba.carray(pointer(entries[5]), (count, bumps), np.float64)
    heights = numba.carray(pointer(entries[6]), (count, bumps), np.float64)
    status = _call_density(density, size, point, gradient, logp, pointer(its_table))
    for k in range(count):
        position, slope = 0.0, 0.0
        for i in range(size):
            position += axes[k, i] * point[i]
        for j in range(bumps):
            gap = position - centres[k, j]
            bump = heights[k, j] * exp(-gap * gap / 2)
            logp[0] += bump
            slope -= gap * bump
        for i in range(size):
            gradient[i] += slope * axes[k, i]
    return status

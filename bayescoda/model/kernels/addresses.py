"""Arrays and functions reached by their addresses, so that machine code holds none and can be stored."""

from collections.abc import Sequence

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.extending import intrinsic

from bayescoda.model.kernels.special import Lowering, exp

_DOUBLES = types.CPointer(types.double)
#: As nutpie calls it: a status from (size, point, gradient, log density, table).
LOG_DENSITY = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
#: As nutpie calls it to store a draw: a status from (size, stored size, point, stored values, table).
EXPAND = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)


@intrinsic
def pointer(_typing: object, address: types.Type) -> Lowering:
    """Turn an integer address into a pointer."""

    def convert(context: BaseContext, builder: ir.IRBuilder, _: object, args: Sequence[ir.Value]) -> ir.Value:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), convert


@intrinsic
def _call_density(
    _typing: object,
    address: types.Type,
    size: types.Type,
    point: types.Type,
    gradient: types.Type,
    logp: types.Type,
    table: types.Type,
) -> Lowering:
    """Call the ``LOG_DENSITY`` function at an integer address."""

    def call(_context: BaseContext, builder: ir.IRBuilder, _: object, args: Sequence[ir.Value]) -> ir.Value:
        function_type = ir.FunctionType(ir.IntType(64), [each.type for each in args[1:]])
        function = builder.inttoptr(args[0], function_type.as_pointer())
        return builder.call(function, args[1:])

    return types.int64(types.int64, *LOG_DENSITY.args), call


def copy_point(
    size: int, _stored_size: int, point: types.CPointer, stored: types.CPointer, _table: types.RawPointer
) -> int:
    """An ``EXPAND`` function that stores each point as it is. The draws are constrained later, in bulk."""
    for i in range(size):
        stored[i] = point[i]
    return 0


def lifted(
    size: int, point: types.CPointer, gradient: types.CPointer, logp: types.CPointer, table: types.RawPointer
) -> int:
    """A ``LOG_DENSITY`` function that adds Gaussian bumps along some axes to another one.

    ``inference.modes.bridges.Bridges`` is its NumPy twin, and ``c_density.bridged`` lays out its table.
    """
    density, its_table, n_axes, n_bumps, axes_at, centres_at, heights_at = numba.carray(table, (7,), np.int64)
    axes = numba.carray(pointer(axes_at), (n_axes, np.int64(size)), np.float64)
    centres = numba.carray(pointer(centres_at), (n_axes, n_bumps), np.float64)
    heights = numba.carray(pointer(heights_at), (n_axes, n_bumps), np.float64)
    status = _call_density(density, size, point, gradient, logp, pointer(its_table))
    for k in range(n_axes):
        position = 0.0
        for i in range(size):
            position += axes[k, i] * point[i]
        slope = 0.0
        for j in range(n_bumps):
            gap = position - centres[k, j]
            bump = heights[k, j] * exp(-gap * gap / 2)
            logp[0] += bump
            slope -= gap * bump
        for i in range(size):
            gradient[i] += slope * axes[k, i]
    return status

"""The PyTensor Ops that put kernels into a PyMC model. The package's docstring has their conventions."""

from collections.abc import Sequence
from functools import cache
from typing import get_args

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from numba.core.dispatcher import Dispatcher
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor import TensorLike, TensorVariable

from bayescoda.model.kernels import cached_kernel, kernel_named
from bayescoda.model.kernels.fingerprint import fingerprint
from bayescoda.model.kernels.special import without_wrapper
from bayescoda.simplex.arrays import Array

Variables = Sequence[TensorVariable]
_NO_HESSIAN = "The fused kernels have no second derivatives."


class _KernelOp(Op):
    """A call of the kernel with a given name."""

    __props__ = ("kernel",)

    def __init__(self, kernel: str) -> None:
        self.kernel = kernel

    @property
    def n_results(self) -> int:
        """How many values the kernel returns, as its annotation declares."""
        return len(get_args(kernel_named(self.kernel).py_func.__annotations__["return"]))

    def new_outputs(self, inputs: Variables) -> list[TensorVariable]:
        """Return a fresh variable of the right rank for each of the kernel's results."""
        raise NotImplementedError

    def gradients(self, inputs: Variables, outputs: Variables, cotangent: TensorVariable) -> Variables:
        """Return the gradients in the first few inputs, given the one in the first output."""
        raise NotImplementedError(_NO_HESSIAN)

    def make_node(self, *inputs: TensorLike) -> Apply:
        variables = [pt.as_tensor_variable(value).astype("float64") for value in inputs]
        return Apply(self, variables, self.new_outputs(variables))

    def perform(self, node: Apply, inputs: Sequence[Array], output_storage: list[list[Array]]) -> None:
        results = cached_kernel(self.kernel)(*map(np.ascontiguousarray, inputs))
        for storage, result in zip(output_storage, results, strict=True):
            storage[0] = np.asarray(result)

    def pullback(self, inputs: Variables, outputs: Variables, cotangents: Variables) -> list[TensorVariable]:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            raise NotImplementedError(_NO_HESSIAN)
        of_parameters = self.gradients(inputs, outputs, cotangents[0])
        of_data = [grad_not_implemented(self, k, inputs[k]) for k in range(len(of_parameters), len(inputs))]
        return [*of_parameters, *of_data]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


class FusedLogLikelihood(_KernelOp):
    """A density kernel, such as (C, parameter, *data) -> the log-likelihood and its two gradients."""

    def new_outputs(self, inputs: Variables) -> list[TensorVariable]:
        return [pt.dscalar(), *(variable.type() for variable in inputs[: self.n_results - 1])]

    def gradients(self, inputs: Variables, outputs: Variables, cotangent: TensorVariable) -> Variables:
        return [cotangent * gradient for gradient in outputs[1:]]


class FusedMap(_KernelOp):
    """A map kernel. Its results are matrices, except those of ``effects``."""

    def new_outputs(self, inputs: Variables) -> list[TensorVariable]:
        new = pt.dvector if self.kernel == "effects" else pt.dmatrix
        return [new(), new()]

    def gradients(self, inputs: Variables, outputs: Variables, cotangent: TensorVariable) -> Variables:
        return FusedAdjoint(f"{self.kernel}_adjoint")(cotangent, *outputs, *inputs, return_list=True)


class FusedAdjoint(_KernelOp):
    """The adjoint of a map kernel."""

    def new_outputs(self, inputs: Variables) -> list[TensorVariable]:
        of_the_map = inputs[3:]  # after the gradient and the map's two results
        return [variable.type() for variable in of_the_map[: self.n_results]]


def density(kernel: str, *inputs: TensorLike) -> TensorVariable:
    """Return the value of a density kernel. A scalar input is passed as a vector of one."""
    return FusedLogLikelihood(kernel)(*map(pt.atleast_1d, inputs))[0]


def mapped(kernel: str, *inputs: TensorLike) -> TensorVariable:
    """Return the first result of a map kernel. A scalar input is passed as a vector of one."""
    return FusedMap(kernel)(*map(pt.atleast_1d, inputs))[0]


@cache
def _for_graphs(kernel: str) -> Dispatcher:
    """Return the copy of a kernel that all the graphs of a process share, so that it is compiled once."""
    return without_wrapper(kernel_named(kernel))


def _is_contiguous(variable: TensorVariable) -> bool:
    """Whether an input is known to be in C order, as data and the kernels' results are.

    PyTensor's own cache would reuse the wrapper in other graphs, so with that cache nothing is known.
    """
    is_ours = variable.owner is None or isinstance(variable.owner.op, _KernelOp)
    return is_ours and not pytensor.config.numba__cache


# Numba cannot map over a tuple of unlike arrays, so the wrapper is spelled out for each call.
_WRAPPER = """
def fused({parameters}):
    {results}, = kernel({arguments})
    return {outputs}
"""


@register_funcify_and_cache_key(_KernelOp)
def _to_numba(op: _KernelOp, node: Apply, **_: object) -> tuple[Dispatcher, str]:
    """Return the function by which PyTensor's Numba backend calls a kernel, and its key in that cache."""
    parameters = [f"a{k}" for k in range(len(node.inputs))]
    results = [f"r{k}" for k in range(len(node.outputs))]
    arguments = [
        name if _is_contiguous(variable) else f"np.ascontiguousarray({name})"
        for name, variable in zip(parameters, node.inputs, strict=True)
    ]
    outputs = [
        name if variable.ndim else f"np.asarray({name})"
        for name, variable in zip(results, node.outputs, strict=True)
    ]
    source = _WRAPPER.format(
        parameters=", ".join(parameters),
        results=", ".join(results),
        arguments=", ".join(arguments),
        outputs=", ".join(outputs),
    )
    scope = {"np": np, "kernel": _for_graphs(op.kernel)}
    exec(source, scope)
    # Inlining saves a round of compiling, but PyTensor's own cache calls it in a way that cannot be inlined.
    inline = "never" if pytensor.config.numba__cache else "always"
    return numba.njit(scope["fused"], inline=inline), f"bayescoda-{op.kernel}-{fingerprint()}"

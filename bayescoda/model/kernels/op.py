"""The PyTensor Ops that put fused kernels into a PyMC model.

A *density* kernel returns a number, and then its gradients in its first arguments. A *map* returns an
array and whatever its adjoint needs; the adjoint takes the gradient in that array, those two results and
the map's own arguments, and returns the gradients in the first of them. Every argument is an array of
floats, indices included.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, get_args

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayescoda.model.kernels import log_likelihoods, simplices, tilts, yields
from bayescoda.model.kernels.fingerprint import fingerprint


class _KernelOp(Op):
    __props__ = ("kernel",)

    def __init__(self, kernel: str) -> None:
        self.kernel = kernel

    @property
    def function(self) -> Any:
        return next(
            vars(m)[self.kernel]
            for m in (log_likelihoods, simplices, tilts, yields)
            if self.kernel in vars(m)
        )

    @property
    def n_results(self) -> int:
        """As the kernel's annotation declares."""
        return len(get_args(self.function.py_func.__annotations__["return"]))

    def output_types(self, inputs: Sequence[Any]) -> list[Any]:
        raise NotImplementedError

    def make_node(self, *inputs: Any) -> Apply:
        variables = [pt.as_tensor_variable(value).astype("float64") for value in inputs]
        return Apply(self, variables, self.output_types(variables))

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        results = self.function(*map(np.ascontiguousarray, inputs))
        for storage, result in zip(output_storage, results, strict=True):
            storage[0] = np.asarray(result)

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangent: Any) -> list[Any]:
        """Those in the first few inputs. The rest are data."""
        raise NotImplementedError("The fused kernels have no second derivatives.")

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            raise NotImplementedError("The fused kernels have no second derivatives.")
        found = self.gradients(inputs, outputs, cotangents[0])
        return found + [grad_not_implemented(self, k, value) for k, value in enumerate(inputs)][len(found) :]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


class FusedLogLikelihood(_KernelOp):
    """A density kernel, such as (C, parameter, *data) -> the log-likelihood and its two gradients."""

    def output_types(self, inputs: Sequence[Any]) -> list[Any]:
        return [pt.dscalar(), *(variable.type() for variable in inputs[: self.n_results - 1])]

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangent: Any) -> list[Any]:
        return [cotangent * slopes for slopes in outputs[1:]]


class FusedMap(_KernelOp):
    """A map, or its adjoint."""

    def output_types(self, inputs: Sequence[Any]) -> list[Any]:
        if self.kernel.endswith("_adjoint"):
            return [variable.type() for variable in inputs[3 : 3 + self.n_results]]
        return [pt.dvector(), pt.dvector()] if self.kernel == "effects" else [pt.dmatrix(), pt.dmatrix()]

    def gradients(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangent: Any) -> list[Any]:
        if self.kernel.endswith("_adjoint"):
            return super().gradients(inputs, outputs, cotangent)
        return list(FusedMap(f"{self.kernel}_adjoint")(cotangent, *outputs, *inputs, return_list=True))


@cache
def _without_wrapper(kernel: Any) -> Any:
    """A copy that only machine code can call, which is quicker to compile."""
    return numba.jit(kernel.py_func, **kernel.targetoptions | {"no_cpython_wrapper": True})


def _is_contiguous(variable: Any) -> bool:
    """Data and the kernels' results are. PyTensor's cache would keep this for other graphs too."""
    is_ours = variable.owner is None or isinstance(variable.owner.op, _KernelOp)
    return is_ours and not pytensor.config.numba__cache


@register_funcify_and_cache_key(_KernelOp)
def _to_numba(op: _KernelOp, node: Apply, **_: Any) -> tuple[Callable, str]:
    names = [f"a{k}" for k in range(len(node.inputs))]
    results = [f"r{k}" if output.ndim else f"np.asarray(r{k})" for k, output in enumerate(node.outputs)]
    arguments = [
        name if _is_contiguous(each) else f"np.ascontiguousarray({name})"
        for name, each in zip(names, node.inputs, strict=True)
    ]
    scope = {"np": np, "kernel": _without_wrapper(op.function)}
    # Numba cannot map over a tuple of unlike arrays, so the wrapper is spelled out.
    exec(
        f"def fused({', '.join(names)}):\n"
        f"    {', '.join(f'r{k}' for k in range(len(results)))}, = "
        f"kernel({', '.join(arguments)})\n"
        f"    return {', '.join(results)}",
        scope,
    )
    # Inlining saves a round of compiling, but PyTensor's own cache calls it in a way that cannot be inlined.
    inline = "never" if pytensor.config.numba__cache else "always"
    return numba.njit(scope["fused"], inline=inline), f"bayescoda-{op.kernel}-{fingerprint()}"


def log_likelihood(kernel: str, transition: Any, parameter: Any, *data: Any) -> Any:
    return FusedLogLikelihood(kernel)(transition, pt.atleast_1d(parameter), *data)[0]


def mapped(kernel: str, *inputs: Any) -> Any:
    return FusedMap(kernel)(*map(pt.atleast_1d, inputs))[0]

"""The PyTensor Op that puts a fused kernel into a PyMC model."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayescoda.bayes.kernels import log_likelihoods
from bayescoda.bayes.kernels.fingerprint import fingerprint


class FusedLogLikelihood(Op):
    """(C, parameter, *data) -> the log-likelihood, and its gradients in C and in the parameter."""

    __props__ = ("kernel",)

    def __init__(self, kernel: str) -> None:
        self.kernel = kernel

    def make_node(self, *inputs: Any) -> Apply:
        variables = [pt.as_tensor_variable(value).astype("float64") for value in inputs]
        return Apply(self, variables, [pt.dscalar(), variables[0].type(), variables[1].type()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        results = getattr(log_likelihoods, self.kernel)(*map(np.ascontiguousarray, inputs))
        for storage, result in zip(output_storage, results, strict=True):
            storage[0] = np.asarray(result)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            raise NotImplementedError("The fused likelihood has no second derivatives.")
        data = [grad_not_implemented(self, k, value) for k, value in enumerate(inputs)][2:]
        return [cotangents[0] * outputs[1], cotangents[0] * outputs[2], *data]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


@register_funcify_and_cache_key(FusedLogLikelihood)
def _to_numba(op: FusedLogLikelihood, node: Apply, **_: Any) -> tuple[Callable, str]:
    names = [f"a{k}" for k in range(len(node.inputs))]
    scope = {"np": np, "kernel": getattr(log_likelihoods, op.kernel)}
    # Numba cannot map over a tuple of unlike arrays, so the wrapper is spelled out.
    exec(
        f"def fused({', '.join(names)}):\n"
        f"    value, first, second = kernel({', '.join(f'np.ascontiguousarray({name})' for name in names)})\n"
        "    return np.asarray(value), first, second",
        scope,
    )
    return numba.njit(scope["fused"]), f"bayescoda-{op.kernel}-{fingerprint()}"


def log_likelihood(kernel: str, transition: Any, parameter: Any, *data: Any) -> Any:
    return FusedLogLikelihood(kernel)(transition, pt.atleast_1d(parameter), *data)[0]

"""PyMC distributions and transforms whose sizes are data, so that one compilation serves every fit.

A transform may use only its variable's inputs, so each distribution carries its transform's arrays.
"""

from collections import namedtuple
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayescoda.bayes.model.correlation import draw_factors
from bayescoda.simplex.arrays import Array, draw_dirichlet

_Rows = namedtuple("_Rows", "prior start impossible base cells pivots constant")
_Lkj = namedtuple("_Lkj", "powers identity jacobian_powers cells constant")


def _scatter(base: Any, cells: Any, values: Any) -> Any:
    return pt.set_subtensor(base.ravel()[cells], values).reshape(base.shape, ndim=base.ndim)


def _second_input(rv: Any, size: Any, first: Any, second: Any, *rest: Any) -> Any:
    return second


class PivotedLogRatios(Transform):
    """Log-ratios of each possible cell to its row's pivot. ``coordinates.Simplices`` is its NumPy twin."""

    name = "pivoted"

    def forward(self, value: Any, *inputs: Any) -> Any:
        rows = _Rows(*inputs[2:])
        return pt.log(value.ravel()[rows.cells] / value.ravel()[rows.pivots])

    def backward(self, value: Any, *inputs: Any) -> Any:
        rows = _Rows(*inputs[2:])
        ratios = _scatter(rows.base, rows.cells, pt.exp(value))
        return ratios / ratios.sum(axis=-1, keepdims=True)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self.backward(value, *inputs) + _Rows(*inputs[2:]).impossible).sum()


def _dirichlet_logp(value: Any, *inputs: Any) -> Any:
    rows = _Rows(*inputs)
    return ((rows.prior - 1) * pt.log(value + rows.impossible)).sum() + rows.constant


def _draw_rows(prior: Array, *_: Array, rng: np.random.Generator, size: Any) -> Array:
    return draw_dirichlet(rng, prior)


def dirichlet_rows(name: str, data: Mapping[str, Any], dims: tuple[str, ...]) -> Any:
    """Independent Dirichlet rows. A cell whose concentration is zero is exactly zero."""
    shape = "(p,d)" if len(dims) == 2 else "(d)"
    return pm.CustomDist(
        name,
        *(data[f"{name}_{key}"] for key in _Rows._fields),
        logp=_dirichlet_logp,
        random=_draw_rows,
        support_point=_second_input,
        signature=f"{shape},{shape},{shape},{shape},(c),(c),()->{shape}",
        default_transform=PivotedLogRatios(),
        dims=dims,
    )


def _diagonal(value: Any, lkj: _Lkj) -> Any:
    return (value * lkj.identity).sum(axis=1)


class UnitRows(Transform):
    """A correlation's Cholesky factor as a unit lower-triangular matrix with its rows normalised."""

    name = "rows"

    def forward(self, value: Any, *inputs: Any) -> Any:
        lkj = _Lkj(*inputs[2:])
        return (value / _diagonal(value, lkj)[:, None]).ravel()[lkj.cells]

    def backward(self, value: Any, *inputs: Any) -> Any:
        lkj = _Lkj(*inputs[2:])
        rows = _scatter(lkj.identity, lkj.cells, value)
        return rows / pt.sqrt((rows**2).sum(axis=1, keepdims=True))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        lkj = _Lkj(*inputs[2:])
        return (lkj.jacobian_powers * pt.log(_diagonal(self.backward(value, *inputs), lkj))).sum()


def _lkj_logp(value: Any, *inputs: Any) -> Any:
    lkj = _Lkj(*inputs)
    return (lkj.powers * pt.log(_diagonal(value, lkj))).sum() + lkj.constant


def _draw_factor(powers: Array, *_: Array, rng: np.random.Generator, size: Any) -> Array:
    return draw_factors(rng, 1, len(powers))[0]


def lkj_factor(name: str, data: Mapping[str, Any]) -> Any:
    """The Cholesky factor of an LKJ correlation matrix. PyMC's own needs its size when the graph is built."""
    return pm.CustomDist(
        name,
        *(data[f"lkj_{key}"] for key in _Lkj._fields),
        logp=_lkj_logp,
        random=_draw_factor,
        support_point=_second_input,
        signature="(d),(d,d),(d),(c),()->(d,d)",
        default_transform=UnitRows(),
    )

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

from bayescoda.model.correlation import draw_factors
from bayescoda.model.kernels import BEND
from bayescoda.model.kernels.op import FusedLogLikelihood, log_likelihood, mapped
from bayescoda.simplex.arrays import Array, draw_dirichlet

_Rows = namedtuple("_Rows", "prior start possible places cells pivots scales constant")
_Sticks = namedtuple("_Sticks", "prior start order places scales knees remaining concentration")
_Effects = namedtuple("_Effects", "scale offsets far near facts")
_Lkj = namedtuple("_Lkj", "powers identity jacobian_powers cells constant")


def _scatter(base: Any, cells: Any, values: Any) -> Any:
    return pt.set_subtensor(base.ravel()[cells], values).reshape(base.shape, ndim=base.ndim)


def _unsoftened(soft: Any) -> Any:
    return soft + pt.log(-pt.expm1(-soft))


def _second_input(rv: Any, size: Any, first: Any, second: Any, *rest: Any) -> Any:
    return second


class PivotedRatios(Transform):
    """The ratio of each possible cell to its row's pivot. ``coordinates.Simplices`` is its NumPy twin."""

    name = "pivoted"

    def forward(self, value: Any, *inputs: Any) -> Any:
        rows = _Rows(*inputs[2:])
        return _unsoftened(pt.arcsinh(value.ravel()[rows.cells] / value.ravel()[rows.pivots]) / rows.scales)

    def backward(self, value: Any, *inputs: Any) -> Any:
        rows = _Rows(*inputs[2:])
        shares = mapped("pivoted", value, rows.scales, rows.places)
        return shares if rows.start.ndim == 2 else shares[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        rows = _Rows(*inputs[2:])
        to_logs = FusedLogLikelihood("log_ratio_jacobian")(value, rows.scales)[0]
        return to_logs + _log_shares(self.backward(value, *inputs), rows.possible, less=0)


def _log_shares(value: Any, prior: Any, less: float) -> Any:
    return FusedLogLikelihood("log_shares")(pt.atleast_2d(value), prior, np.full(1, less, dtype=float))[0]


def _dirichlet_logp(value: Any, *inputs: Any) -> Any:
    rows = _Rows(*inputs)
    return _log_shares(value, rows.prior, less=1) + rows.constant


def _draw_rows(prior: Array, start: Array, *_: Array, rng: np.random.Generator, size: Any) -> Array:
    return draw_dirichlet(rng, prior).reshape(start.shape)


def dirichlet_rows(name: str, data: Mapping[str, Any], dims: tuple[str, ...]) -> Any:
    """Independent Dirichlet rows. A cell whose concentration is zero is exactly zero."""
    shape = "(p,d)" if len(dims) == 2 else "(d)"
    return pm.CustomDist(
        name,
        *(data[f"{name}_{key}"] for key in _Rows._fields),
        logp=_dirichlet_logp,
        random=_draw_rows,
        support_point=_second_input,
        signature=f"(p,d),{shape},(p,d),(p,d),(c),(c),(c),()->{shape}",
        default_transform=PivotedRatios(),
        dims=dims,
    )


class BrokenSticks(Transform):
    """``coordinates.Sticks`` is its NumPy twin, and says why it has this form."""

    name = "sticks"

    def forward(self, value: Any, *inputs: Any) -> Any:
        rows = _Sticks(*inputs[2:])
        ordered = value[pt.arange(value.shape[0])[:, None], rows.order.astype("int64")]
        left = pt.cumsum(ordered[:, ::-1], axis=1)[:, ::-1]
        hazard = -pt.log1p(-(ordered / left)[(rows.places >= 0).nonzero()])
        soft = pt.arcsinh(hazard / rows.knees) / rows.scales
        w, slope = _unsoftened(soft), 1 / rows.concentration
        return ((slope + 1) * w + (slope - 1) * pt.sqrt(w**2 + BEND * slope)) / (2 * slope)

    def backward(self, value: Any, *inputs: Any) -> Any:
        rows = _Sticks(*inputs[2:])
        return mapped("sticks", value, rows.concentration, rows.order, rows.places, rows.scales, rows.knees)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        rows = _Sticks(*inputs[2:])
        return log_likelihood(
            "sticks_jacobian", value, rows.concentration, rows.scales, rows.knees, rows.remaining
        )


def _symmetric_logp(value: Any, *inputs: Any) -> Any:
    rows = _Sticks(*inputs)
    return log_likelihood("symmetric_dirichlet", value, rows.concentration, rows.prior)


def _draw_symmetric(prior: Array, *rest: Array, rng: np.random.Generator, size: Any) -> Array:
    return draw_dirichlet(rng, rest[-1] * prior)


def symmetric_rows(name: str, data: Mapping[str, Any], dims: tuple[str, ...], concentration: Any) -> Any:
    """Independent Dirichlet rows with one concentration for all their possible cells."""
    return pm.CustomDist(
        name,
        *(data[f"{name}_{key}"] for key in _Sticks._fields[:-1]),
        concentration,
        logp=_symmetric_logp,
        random=_draw_symmetric,
        support_point=_second_input,
        signature="(p,d),(p,d),(p,d),(p,d),(c),(c),(c),()->(p,d)",
        default_transform=BrokenSticks(),
        dims=dims,
    )


class Whitened(Transform):
    """``whitening.Whitening`` is its NumPy twin, and has the formula."""

    name = "whitened"

    def _variance(self, given: _Effects) -> Any:
        return 1 / (given.facts[0] + given.scale**-2)

    def forward(self, value: Any, *inputs: Any) -> Any:
        given, places = _Effects(*inputs[2:]), pt.arange(value.shape[0])[:, None]
        known = pt.concatenate([given.offsets, value])[: given.far.shape[1]]
        nearby = given.facts[2].astype("int64")[:, None] + pt.arange(given.near.shape[1])
        coupled = (given.far * known).sum(axis=1) + (given.near * value[pt.minimum(nearby, places)]).sum(
            axis=1
        )
        return (value - self._variance(given) * (given.facts[1] - coupled)) / pt.sqrt(self._variance(given))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return mapped("effects", value, *inputs[2:])

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self._variance(_Effects(*inputs[2:]))).sum() / 2


def _normal_logp(value: Any, scale: Any, *_: Any) -> Any:
    return -((value / scale) ** 2 / 2 + pt.log(scale * np.sqrt(2 * np.pi))).sum()


def _draw_normal(scale: Array, *_: Array, rng: np.random.Generator, size: Any) -> Array:
    return rng.normal(0, scale)


def normal_effects(name: str, data: Mapping[str, Any], scales: Any, b: Any) -> Any:
    """Independent normals around zero. ``b`` does not change their prior, only their coordinates."""
    floor = data[f"{name}_floor"]
    return pm.CustomDist(
        name,
        scales[data[f"{name}_scale_of"]],
        pt.log((b + floor) / (data[f"{name}_mode"] + floor)).ravel(),
        *(data[f"{name}_{key}"] for key in _Effects._fields[2:]),
        logp=_normal_logp,
        random=_draw_normal,
        support_point=lambda rv, size, scale, *rest: pt.zeros_like(scale),
        signature="(e),(c),(e,f),(e,r),(t,e)->(e)",
        default_transform=Whitened(),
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

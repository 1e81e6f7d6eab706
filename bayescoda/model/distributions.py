"""PyMC distributions and transforms whose sizes are data, so that one compilation serves every fit.

A transform may use only its variable's inputs, so each distribution carries its transform's arrays, in the
order of a named tuple below. PyMC hands a transform the generator and the size first, and then those.
"""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from bayescoda.model.kernels import BEND
from bayescoda.model.kernels.op import density, mapped
from bayescoda.model.likelihoods.base import Tensors
from bayescoda.model.prior.compiled import draw_correlation_factors
from bayescoda.simplex.arrays import Array, draw_dirichlet


def _inverse_softplus(soft: TensorVariable) -> TensorVariable:
    return soft + pt.log(-pt.expm1(-soft))


def _second_input(
    _rv: TensorVariable, _size: TensorVariable, _first: TensorVariable, second: TensorVariable, *_: object
) -> TensorVariable:
    """Return a distribution's second input, which is a point of its support."""
    return second


# Dirichlet rows with a fixed prior.


class _Rows(NamedTuple):
    """The arrays of ``coordinates.Simplices``."""

    prior: TensorVariable
    start: TensorVariable
    possible: TensorVariable
    places: TensorVariable
    cells: TensorVariable
    pivots: TensorVariable
    scales: TensorVariable
    constant: TensorVariable


class PivotedRatios(Transform):
    """The ratio of each possible cell to its row's pivot. ``coordinates.Simplices`` is its NumPy twin."""

    name = "pivoted"

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        rows = _Rows(*inputs[2:])
        ratios = value.ravel()[rows.cells] / value.ravel()[rows.pivots]
        return _inverse_softplus(pt.arcsinh(ratios) / rows.scales)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        rows = _Rows(*inputs[2:])
        shares = mapped("pivoted", value, rows.scales, rows.places)
        return shares if rows.start.ndim == 2 else shares[0]

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        rows = _Rows(*inputs[2:])
        to_log_ratios = density("log_ratio_jacobian", value, rows.scales)
        return to_log_ratios + _log_shares(self.backward(value, *inputs), rows.possible, less=0)


def _log_shares(value: TensorVariable, prior: TensorVariable, less: float) -> TensorVariable:
    return density("log_shares", pt.atleast_2d(value), prior, np.full(1, less, dtype=float))


def _dirichlet_logp(value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
    rows = _Rows(*inputs)
    return _log_shares(value, rows.prior, less=1) + rows.constant


def _draw_rows(prior: Array, start: Array, *_: Array, rng: np.random.Generator, size: object) -> Array:
    return draw_dirichlet(rng, prior).reshape(start.shape)


def dirichlet_rows(name: str, data: Tensors, dims: tuple[str, ...]) -> TensorVariable:
    """Declare independent Dirichlet rows, or one such vector. A cell whose prior is zero is exactly zero."""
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


# Dirichlet rows with a learned concentration.


class _Sticks(NamedTuple):
    """The arrays of ``coordinates.Sticks``, and then the concentration."""

    prior: TensorVariable
    start: TensorVariable
    order: TensorVariable
    places: TensorVariable
    scales: TensorVariable
    knees: TensorVariable
    remaining: TensorVariable
    concentration: TensorVariable


class BrokenSticks(Transform):
    """Each row broken off as sticks. ``coordinates.Sticks`` is its NumPy twin, and explains the form."""

    name = "sticks"

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        rows = _Sticks(*inputs[2:])
        ordered = value[pt.arange(value.shape[0])[:, None], rows.order.astype("int64")]
        left = pt.cumsum(ordered[:, ::-1], axis=1)[:, ::-1]
        taken = (ordered / left)[(rows.places >= 0).nonzero()]
        hazard = -pt.log1p(-taken)
        w = _inverse_softplus(pt.arcsinh(hazard / rows.knees) / rows.scales)
        slope = 1 / rows.concentration
        return ((slope + 1) * w + (slope - 1) * pt.sqrt(w**2 + BEND * slope)) / (2 * slope)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        rows = _Sticks(*inputs[2:])
        return mapped("sticks", value, rows.concentration, rows.order, rows.places, rows.scales, rows.knees)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        rows = _Sticks(*inputs[2:])
        return density("sticks_jacobian", value, rows.concentration, rows.scales, rows.knees, rows.remaining)


def _symmetric_logp(value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
    rows = _Sticks(*inputs)
    return density("symmetric_dirichlet", value, rows.concentration, rows.prior)


def _draw_symmetric(possible: Array, *rest: Array, rng: np.random.Generator, size: object) -> Array:
    concentration = rest[-1]
    return draw_dirichlet(rng, concentration * possible)


def symmetric_rows(
    name: str, data: Tensors, dims: tuple[str, ...], concentration: TensorVariable
) -> TensorVariable:
    """Declare independent Dirichlet rows with one concentration for all their possible cells."""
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


# The normal effects of groups, covariates, surfaces and yields.


class _Effects(NamedTuple):
    """Each effect's prior sd, how far log B is from its mode, and the arrays of ``Whitening``."""

    scale: TensorVariable
    offsets: TensorVariable
    far: TensorVariable
    near: TensorVariable
    facts: TensorVariable

    @property
    def variance(self) -> TensorVariable:
        """Roughly each effect's posterior variance, given those before it."""
        information = self.facts[0]
        return 1 / (information + self.scale**-2)


class Whitened(Transform):
    """Effects as nearly independent standard normals. ``Whitening`` is its NumPy twin, with the formula."""

    name = "whitened"

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        given = _Effects(*inputs[2:])
        pull = given.facts[1]
        first_near = given.facts[2].astype("int64")
        known = pt.concatenate([given.offsets, value])[: given.far.shape[1]]
        nearby = first_near[:, None] + pt.arange(given.near.shape[1])
        nearby = pt.minimum(nearby, pt.arange(value.shape[0])[:, None])  # later effects have no coupling
        coupled = (given.far * known).sum(axis=1) + (given.near * value[nearby]).sum(axis=1)
        return (value - given.variance * (pull - coupled)) / pt.sqrt(given.variance)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return mapped("effects", value, *_Effects(*inputs[2:]))

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.log(_Effects(*inputs[2:]).variance).sum() / 2


def _normal_logp(value: TensorVariable, scale: TensorVariable, *_: TensorVariable) -> TensorVariable:
    return -((value / scale) ** 2 / 2 + pt.log(scale * np.sqrt(2 * np.pi))).sum()


def _draw_normal(scale: Array, *_: Array, rng: np.random.Generator, size: object) -> Array:
    return rng.normal(0, scale)


def normal_effects(name: str, data: Tensors, scales: TensorVariable, b: TensorVariable) -> TensorVariable:
    """Declare independent normals around zero. ``b`` does not change their prior, only their coordinates."""
    floor = data[f"{name}_floor"]
    inputs = _Effects(
        scale=scales[data[f"{name}_scale_of"]],
        offsets=pt.log((b + floor) / (data[f"{name}_mode"] + floor)).ravel(),
        far=data[f"{name}_far"],
        near=data[f"{name}_near"],
        facts=data[f"{name}_facts"],
    )
    return pm.CustomDist(
        name,
        *inputs,
        logp=_normal_logp,
        random=_draw_normal,
        support_point=lambda rv, size, scale, *rest: pt.zeros_like(scale),
        signature="(e),(c),(e,f),(e,r),(t,e)->(e)",
        default_transform=Whitened(),
    )


# The Cholesky factor of a correlation matrix.


class _Lkj(NamedTuple):
    """The arrays of ``priors.lkj_data``."""

    powers: TensorVariable
    identity: TensorVariable
    jacobian_powers: TensorVariable
    cells: TensorVariable
    constant: TensorVariable

    def diagonal(self, factor: TensorVariable) -> TensorVariable:
        return (factor * self.identity).sum(axis=1)


class UnitRows(Transform):
    """A correlation's Cholesky factor as a unit lower-triangular matrix with its rows normalised."""

    name = "rows"

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        lkj = _Lkj(*inputs[2:])
        return (value / lkj.diagonal(value)[:, None]).ravel()[lkj.cells]

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        lkj = _Lkj(*inputs[2:])
        flat = pt.set_subtensor(lkj.identity.ravel()[lkj.cells], value)
        rows = flat.reshape(lkj.identity.shape, ndim=2)
        return rows / pt.sqrt((rows**2).sum(axis=1, keepdims=True))

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        lkj = _Lkj(*inputs[2:])
        return (lkj.jacobian_powers * pt.log(lkj.diagonal(self.backward(value, *inputs)))).sum()


def _lkj_logp(value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
    lkj = _Lkj(*inputs)
    return (lkj.powers * pt.log(lkj.diagonal(value))).sum() + lkj.constant


def _draw_factor(powers: Array, *_: Array, rng: np.random.Generator, size: object) -> Array:
    return draw_correlation_factors(rng, 1, powers + 2)[0]


def lkj_factor(name: str, data: Tensors) -> TensorVariable:
    """Declare the Cholesky factor of an LKJ correlation matrix. PyMC's own fixes its size in the graph."""
    return pm.CustomDist(
        name,
        *(data[f"lkj_{key}"] for key in _Lkj._fields),
        logp=_lkj_logp,
        random=_draw_factor,
        support_point=_second_input,
        signature="(d),(d,d),(d),(c),()->(d,d)",
        default_transform=UnitRows(),
    )

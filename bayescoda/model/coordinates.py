"""The sampler's unconstrained coordinates, in NumPy: the twins of the PyMC model's transforms.

``Simplices`` and ``Sticks`` map rows on the simplex. A ``Block`` joins one such map to the names of its
parameters, and ``Problem.blocks`` lists the blocks of a model.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import expit, gammaln, logit

from bayescoda.mean import Draws, Mean
from bayescoda.model import pinning
from bayescoda.model.kernels import BEND
from bayescoda.model.likelihoods import Likelihood
from bayescoda.model.prior.compiled import FLOOR
from bayescoda.model.varying.whitening import Whitening
from bayescoda.point.constraints import Constraints
from bayescoda.simplex.arrays import Array, close

# Chains start further apart than the posterior is wide, so that R-hat can tell if they fail to meet.
_START_SDS = 4  # the furthest that a cell starts from its estimate, in posterior sds
_START_LOG_REACH = 1.5  # and in its logarithm
_LARGEST_START = 0.95  # of a scale's limit, whose own log-odds are infinite


def _unsoftened(soft: Array) -> Array:
    """The inverse of softplus."""
    return soft + np.log(-np.expm1(-soft))


@dataclass(frozen=True, eq=False)
class Simplices:
    """Dirichlet rows, in ratios to each row's largest starting value.

    PyMC's default transform centres on the mean logarithm, so one cell near zero shakes its whole
    row. A pivot that is far from zero keeps each cell's coordinate to itself.

    A ratio is sinh(s softplus(w)). With s = 1 that is nearly exp(w). A smaller s, near the cell's posterior
    sd, makes it ``linear`` above s: there the likelihood is normal in the cell, and skewed in its logarithm.
    """

    prior: Array
    start: Array
    spread: Array  # roughly, each cell's posterior standard deviation
    linear: bool = False

    @cached_property
    def _base(self) -> Array:
        """One at each row's pivot, and zero elsewhere."""
        return (np.arange(self.start.shape[-1]) == self.start.argmax(axis=-1)[..., None]).astype(float)

    @cached_property
    def _cells(self) -> Array:
        """The flat positions of the cells that have a coordinate."""
        return np.flatnonzero((self.prior > 0) & (self._base == 0))

    @cached_property
    def _pivots(self) -> Array:
        """The flat position of each free cell's pivot."""
        return np.flatnonzero(self._base)[self._cells // self.start.shape[-1]]

    @cached_property
    def scales(self) -> Array:
        """Each free cell's s."""
        if not self.linear:
            return np.ones(len(self._cells))
        spread = np.broadcast_to(self.spread, self.start.shape).ravel()
        return np.minimum(spread[self._cells] / (2 * self.start.ravel()[self._pivots]), 1)

    def unconstrain(self, values: Array) -> Array:
        """Return the coordinates of one draw."""
        ratios = values.ravel()[self._cells] / values.ravel()[self._pivots]
        return _unsoftened(np.arcsinh(ratios) / self.scales)

    def constrain(self, coordinates: Array) -> Array:
        """Return the rows, from coordinates that may have leading axes."""
        leading = coordinates.shape[:-1]
        ratios = np.tile(self._base.ravel(), (*leading, 1))
        ratios[..., self._cells] = np.sinh(self.scales * np.logaddexp(coordinates, 0))
        return close(ratios.reshape(*leading, *self.start.shape))

    def scatter(self, rng: np.random.Generator) -> Array:
        """Return a chain's first point, a few standard deviations from the start."""
        reach = np.minimum(_START_SDS * self.spread / np.maximum(self.start, 1e-300), _START_LOG_REACH)
        return self.unconstrain(self.start * np.exp(reach * rng.uniform(-1, 1, self.start.shape)))

    def data(self, name: str) -> dict[str, Array]:
        """Return the arrays that the PyMC variable of this name reads."""
        constant = gammaln(self.prior.sum(axis=-1)).sum() - gammaln(self.prior[self.prior > 0]).sum()
        places = self._base.ravel() - 2
        places[self._cells] = np.arange(len(self._cells))
        arrays = {
            "prior": np.atleast_2d(self.prior),
            "start": self.start,
            "possible": np.atleast_2d(self.prior > 0).astype(float),
            "places": places.reshape(-1, self.start.shape[-1]),
            "cells": self._cells,
            "pivots": self._pivots,
            "scales": self.scales,
            "constant": np.array(constant),
        }
        return {f"{name}_{key}": value for key, value in arrays.items()}


@dataclass(frozen=True, eq=False)
class Sticks:
    """Dirichlet rows with a learned concentration c, broken off as sticks from the smallest cell up.

    A cell that the data leave near zero has the density B^(c - 1) below some scale s, and falls away
    above it. Its logarithm would range over 1 / c on one side and meet a wall on the other. So a stick
    takes the share 1 - exp(-h sinh(softplus(w) s / h)), which is linear in w above s and exponential below,
    and w follows the coordinate with a slope of 1 above and 1 / c below. Both tails are then mild at any c.

    Above its knee h, a stick is exponential in w again. With one B, h is 1. Where B varies, tilts can make up
    for a cell of many times its usual size, so its upper tail is ``lognormal``, and h is thrice that size.
    """

    prior: Array  # one in the possible cells
    start: Array
    spread: Array  # s
    lognormal: bool = False

    @cached_property
    def _order(self) -> Array:
        """Flat positions, each row's from its smallest cell to its largest, which takes what is left."""
        rows, parts = self.start.shape
        return np.argsort(self.start, axis=1, kind="stable") + parts * np.arange(rows)[:, None]

    @cached_property
    def _last(self) -> Array:
        """One at each row's last stick, and zero elsewhere."""
        return np.broadcast_to(np.eye(self.start.shape[1])[-1], self.start.shape)

    @cached_property
    def _cells(self) -> Array:
        """The flat positions of the cells that have a coordinate."""
        return np.flatnonzero((self.prior.ravel()[self._order] > 0) & (self._last == 0))

    def _of_what_is_left(self, values: Array) -> Array:
        """Return each free cell's value over the length of stick that the start leaves for it."""
        left = np.cumsum(self.start.ravel()[self._order][:, ::-1], axis=1)[:, ::-1]
        return (values.ravel()[self._order] / left).ravel()[self._cells]

    @cached_property
    def _knees(self) -> Array:
        """Each free stick's h."""
        usual = self._of_what_is_left(np.maximum(self.start, self.spread))
        return np.minimum(3 * usual, 1) if self.lognormal else np.ones(len(usual))

    @cached_property
    def _scales(self) -> Array:
        """Each free stick's s / h."""
        return np.minimum(self._of_what_is_left(self.spread), 0.5) / self._knees

    def unconstrain(self, values: Array, concentration: float) -> Array:
        """Return the coordinates of one draw."""
        ordered = values.ravel()[self._order]
        left = np.cumsum(ordered[:, ::-1], axis=1)[:, ::-1]
        hazard = -np.log1p(-(ordered / left).ravel()[self._cells])
        soft = np.arcsinh(hazard / self._knees) / self._scales
        w = _unsoftened(soft)
        slope = 1 / concentration  # below s
        return ((slope + 1) * w + (slope - 1) * np.sqrt(w**2 + BEND * slope)) / (2 * slope)

    def constrain(self, coordinates: Array, concentration: Array) -> Array:
        """Return the rows, from coordinates and concentrations that may have leading axes."""
        leading = coordinates.shape[:-1]
        slope = 1 / concentration[..., None]
        w = ((slope + 1) * coordinates - (slope - 1) * np.sqrt(coordinates**2 + BEND)) / 2
        hazard = np.zeros((*leading, self.start.size))
        hazard[..., self._cells] = self._knees * np.sinh(self._scales * np.logaddexp(w, 0))
        hazard = hazard.reshape(*leading, *self.start.shape)
        ordered = np.exp(hazard - hazard.cumsum(axis=-1)) * (self._last - np.expm1(-hazard))
        return ordered.reshape(*leading, -1)[..., np.argsort(self._order, axis=None)].reshape(ordered.shape)

    def scatter(self, rng: np.random.Generator, concentration: float) -> Array:
        """Return a chain's first point."""
        return self.unconstrain(self.start, concentration) + rng.uniform(-2, 2, len(self._cells))

    def data(self, name: str) -> dict[str, Array]:
        """Return the arrays that the PyMC variable of this name reads."""
        places = np.full(self.start.shape, -1.0)
        places.flat[self._cells] = np.arange(len(self._cells))
        arrays = {
            "prior": self.prior,
            "start": self.start,
            "order": self._order % self.start.shape[1] * 1.0,
            "places": places,
            "scales": self._scales,
            "knees": self._knees,
            "remaining": np.cumsum(places[:, ::-1] >= 0, axis=1)[:, ::-1].ravel()[self._cells] * 1.0,
        }
        return {f"{name}_{key}": value for key, value in arrays.items()}


class Block(ABC):
    """One or more free variables that stand together in the model's order."""

    #: Blocks with a lower turn draw their first points earlier. Changing one changes every seeded fit.
    turn: ClassVar[int] = 0

    @abstractmethod
    def first_point(self, rng: np.random.Generator) -> list[Array]:
        """Return where a chain starts: an unconstrained vector for each of the variables."""

    @abstractmethod
    def constrain(self, vectors: Iterator[Array], earlier: Draws) -> dict[str, Array]:
        """Take this block's vectors, which may have leading axes, and return its parameters by name.

        ``earlier`` holds the parameters of the blocks before it.
        """

    @abstractmethod
    def unconstrain(self, draw: Draws) -> list[Array]:
        """Return the vectors of one draw."""


@dataclass(frozen=True, eq=False)
class LearnedRows(Block):
    """The log of the concentration's excess over its floor, and then B."""

    sticks: Sticks

    def first_point(self, rng: np.random.Generator) -> list[Array]:
        log_excess = rng.uniform(-2, 0, 1)
        return [log_excess, self.sticks.scatter(rng, FLOOR + np.exp(log_excess[0]))]

    def constrain(self, vectors: Iterator[Array], earlier: Draws) -> dict[str, Array]:
        concentration = FLOOR + np.exp(next(vectors)[..., 0])
        return {"B": self.sticks.constrain(next(vectors), concentration), "concentration": concentration}

    def unconstrain(self, draw: Draws) -> list[Array]:
        concentration = float(draw["concentration"])
        return [
            np.log(np.array([concentration - FLOOR])),
            self.sticks.unconstrain(draw["B"], concentration),
        ]


@dataclass(frozen=True, eq=False)
class FixedRows(Block):
    """B or the mixture weights, under a fixed Dirichlet prior."""

    name: str
    simplices: Simplices

    def first_point(self, rng: np.random.Generator) -> list[Array]:
        return [self.simplices.scatter(rng)]

    def constrain(self, vectors: Iterator[Array], earlier: Draws) -> dict[str, Array]:
        return {self.name: self.simplices.constrain(next(vectors))}

    def unconstrain(self, draw: Draws) -> list[Array]:
        return [self.simplices.unconstrain(draw[self.name])]


@dataclass(frozen=True, eq=False)
class Ridge(Block):
    """For each part of y, the log-odds of its place on two predictors' ridge. It moves the pinned B and a."""

    constraints: Constraints
    transitions: Callable[[Draws], Array]
    data: Mapping[str, Array]  # holds that of ``pinning``

    turn = 1

    def first_point(self, rng: np.random.Generator) -> list[Array]:
        return [rng.uniform(-2, 2, int(self.constraints.free.shape[1]))]

    def constrain(self, vectors: Iterator[Array], earlier: Draws) -> dict[str, Array]:
        moved = pinning.along_ridge(np, self.transitions(earlier), expit(next(vectors)), self.data)[0]
        return {"B": self.constraints.coefficients(moved), "a": self.constraints.mixture(moved)}

    def unconstrain(self, draw: Draws) -> list[Array]:
        raise NotImplementedError("A draw does not keep the pinned point from which it was moved.")


@dataclass(frozen=True, eq=False)
class Effects(Block):
    """The mean's own parameters: the log-odds of each scale over its limit, and then the whitened effects."""

    mean: Mean
    whitening: Whitening
    first_scales: Array

    def first_point(self, rng: np.random.Generator) -> list[Array]:
        odds = logit(np.minimum(self.first_scales.ravel() / self.mean.scale_limits, _LARGEST_START))
        return [odds + rng.uniform(-0.4, 0.4, len(odds)), rng.uniform(-1, 1, len(self.whitening.basis))]

    def constrain(self, vectors: Iterator[Array], earlier: Draws) -> dict[str, Array]:
        leading = earlier["B"].shape[:-2]
        b = earlier["B"].reshape(-1, *self.mean.layout.shape)
        scales = self.mean.scale_limits * expit(next(vectors)).reshape(len(b), -1)
        tilts = self.whitening.tilts(next(vectors).reshape(len(b), -1), scales, b)
        named = self.mean.named(scales, tilts)
        return {name: values.reshape((*leading, *values.shape[1:])) for name, values in named.items()}

    def unconstrain(self, draw: Draws) -> list[Array]:
        """Only for a mean whose parameters are all in ``"scale"`` and ``"tilt"``."""
        odds = logit(draw["scale"].ravel() / self.mean.scale_limits)
        return [odds, self.whitening.standardised(draw["tilt"], draw["scale"], draw["B"])]


@dataclass(frozen=True, eq=False)
class Noise(Block):
    """The likelihood's own parameters. They come last, and take all the vectors that are left."""

    likelihood: Likelihood
    start: list[Array]

    turn = -1

    def first_point(self, rng: np.random.Generator) -> list[Array]:
        return [values + rng.uniform(-0.5, 0.5, len(values)) for values in self.start]

    def constrain(self, vectors: Iterator[Array], earlier: Draws) -> dict[str, Array]:
        return self.likelihood.constrain(list(vectors))

    def unconstrain(self, draw: Draws) -> list[Array]:
        """The noise starts afresh, whatever the draw holds."""
        return self.start

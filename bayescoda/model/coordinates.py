"""The unconstrained coordinates of rows on the simplex, in NumPy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from bayescoda.model.kernels import BEND
from bayescoda.simplex.arrays import Array, close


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
        return (np.arange(self.start.shape[-1]) == self.start.argmax(axis=-1)[..., None]).astype(float)

    @cached_property
    def _cells(self) -> Array:
        return np.flatnonzero((self.prior > 0) & (self._base == 0))

    @cached_property
    def _pivots(self) -> Array:
        return np.flatnonzero(self._base)[self._cells // self.start.shape[-1]]

    @cached_property
    def scales(self) -> Array:
        if not self.linear:
            return np.ones(len(self._cells))
        spread = np.broadcast_to(self.spread, self.start.shape).ravel()
        return np.minimum(spread[self._cells] / (2 * self.start.ravel()[self._pivots]), 1)

    def unconstrain(self, values: Array) -> Array:
        ratios = values.ravel()[self._cells] / values.ravel()[self._pivots]
        return _unsoftened(np.arcsinh(ratios) / self.scales)

    def constrain(self, coordinates: Array) -> Array:
        leading = coordinates.shape[:-1]
        ratios = np.tile(self._base.ravel(), (*leading, 1))
        ratios[..., self._cells] = np.sinh(self.scales * np.logaddexp(coordinates, 0))
        return close(ratios.reshape(*leading, *self.start.shape))

    def scatter(self, rng: np.random.Generator) -> Array:
        """A chain's first point: a few standard deviations from the start, so that R-hat can tell."""
        reach = np.minimum(4 * self.spread / np.maximum(self.start, 1e-300), 1.5)
        return self.unconstrain(self.start * np.exp(reach * rng.uniform(-1, 1, self.start.shape)))

    def data(self, name: str) -> dict[str, Array]:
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
        return np.broadcast_to(np.eye(self.start.shape[1])[-1], self.start.shape)

    @cached_property
    def _cells(self) -> Array:
        return np.flatnonzero((self.prior.ravel()[self._order] > 0) & (self._last == 0))

    def _of_what_is_left(self, values: Array) -> Array:
        left = np.cumsum(self.start.ravel()[self._order][:, ::-1], axis=1)[:, ::-1]
        return (values.ravel()[self._order] / left).ravel()[self._cells]

    @cached_property
    def _knees(self) -> Array:
        usual = self._of_what_is_left(np.maximum(self.start, self.spread))
        return np.minimum(3 * usual, 1) if self.lognormal else np.ones(len(usual))

    @cached_property
    def _scales(self) -> Array:
        return np.minimum(self._of_what_is_left(self.spread), 0.5) / self._knees

    def unconstrain(self, values: Array, concentration: float) -> Array:
        ordered = values.ravel()[self._order]
        left = np.cumsum(ordered[:, ::-1], axis=1)[:, ::-1]
        hazard = -np.log1p(-(ordered / left).ravel()[self._cells])
        soft = np.arcsinh(hazard / self._knees) / self._scales
        w = _unsoftened(soft)
        slope = 1 / concentration
        return ((slope + 1) * w + (slope - 1) * np.sqrt(w**2 + BEND * slope)) / (2 * slope)

    def constrain(self, coordinates: Array, concentration: Array) -> Array:
        leading = coordinates.shape[:-1]
        slope = 1 / concentration[..., None]
        w = ((slope + 1) * coordinates - (slope - 1) * np.sqrt(coordinates**2 + BEND)) / 2
        hazard = np.zeros((*leading, self.start.size))
        hazard[..., self._cells] = self._knees * np.sinh(self._scales * np.logaddexp(w, 0))
        hazard = hazard.reshape(*leading, *self.start.shape)
        ordered = np.exp(hazard - hazard.cumsum(axis=-1)) * (self._last - np.expm1(-hazard))
        return ordered.reshape(*leading, -1)[..., np.argsort(self._order, axis=None)].reshape(ordered.shape)

    def scatter(self, rng: np.random.Generator, concentration: float) -> Array:
        return self.unconstrain(self.start, concentration) + rng.uniform(-2, 2, len(self._cells))

    def data(self, name: str) -> dict[str, Array]:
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

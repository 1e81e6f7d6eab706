"""The unconstrained coordinates of rows on the simplex, in NumPy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from bayescoda.simplex.arrays import Array, close


@dataclass(frozen=True, eq=False)
class Simplices:
    """Dirichlet rows, in log-ratios against each row's largest starting value.

    PyMC's default transform centres on the mean logarithm, so one cell near zero shakes its whole
    row. A pivot that is far from zero keeps each cell's coordinate to itself.
    """

    prior: Array
    start: Array
    spread: Array  # roughly, each cell's posterior standard deviation

    @cached_property
    def _base(self) -> Array:
        return (np.arange(self.start.shape[-1]) == self.start.argmax(axis=-1)[..., None]).astype(float)

    @cached_property
    def _cells(self) -> Array:
        return np.flatnonzero((self.prior > 0) & (self._base == 0))

    @cached_property
    def _pivots(self) -> Array:
        return np.flatnonzero(self._base)[self._cells // self.start.shape[-1]]

    def unconstrain(self, values: Array) -> Array:
        return np.log(values.ravel()[self._cells] / values.ravel()[self._pivots])

    def constrain(self, coordinates: Array) -> Array:
        leading = coordinates.shape[:-1]
        ratios = np.tile(self._base.ravel(), (*leading, 1))
        ratios[..., self._cells] = np.exp(coordinates)
        return close(ratios.reshape(*leading, *self.start.shape))

    def scatter(self, rng: np.random.Generator) -> Array:
        """A chain's first point: a few standard deviations from the start, so that R-hat can tell."""
        reach = np.minimum(4 * self.spread / np.maximum(self.start, 1e-300), 1.5)
        return self.unconstrain(self.start * np.exp(reach * rng.uniform(-1, 1, self.start.shape)))

    def data(self, name: str) -> dict[str, Array]:
        constant = gammaln(self.prior.sum(axis=-1)).sum() - gammaln(self.prior[self.prior > 0]).sum()
        arrays = {
            "prior": self.prior,
            "start": self.start,
            "impossible": (self.prior == 0).astype(float),
            "constant": np.array(constant),
            "base": self._base,
            "cells": self._cells,
            "pivots": self._pivots,
        }
        return {f"{name}_{key}": value for key, value in arrays.items()}

"""The mean of rows that lack some parts of y, and its derivatives.

With o_i flagging the parts on offer in row i, m_i those measured, and x_i weighed by any yields,

    g_ik = sum_j a_j x_ij o_ik B_jk / sum_l o_il B_jl,    mu_i = close(m_i * g_i).

That is not linear in C, so no cross-products sum the rows up.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayescoda.data.context import Cases
from bayescoda.data.design import Design
from bayescoda.mean.base import Linear
from bayescoda.simplex.arrays import Array, close, close_over

_CHUNK_VALUES = 2_000_000
_ROUNDS = 100
_TINY = 1e-300  # keeps 0 / 0 out of a part that no row has


def mean_at(design: Design, transition: Array) -> Array:
    """Return the rows' means under one C, (rows, y parts), with any yields built into x already."""
    return Linear(design.layout).of_rows(transition, {}, design.rows.cases)


def observable(design: Design) -> Array:
    """Flag the parts of y that each row both offers and measures: (rows, y parts)."""
    flags = design.rows.cases.observable
    return np.ones(design.rows.y.shape, dtype=bool) if flags is None else flags


def free_values(design: Design) -> float:
    """Return how many values of y are free in the average row: one fewer than the parts that it has."""
    if not design.is_partial:
        return design.layout.shape[1] - 1
    return float(design.sum(observable(design).sum(axis=1) - 1) / design.frequencies.sum())


def exposures(design: Design, y: Array) -> Array:
    """Return what one composition, common to all rows, is multiplied by in each of them: (rows, y parts).

    That composition is the one that fits y best, once it is closed over each row's own parts. It is the mean
    of y over the mean of these exposures, and is found by iterating that (Hunter's MM algorithm).
    """
    seen = observable(design)
    found = 1.0 * seen
    for _ in range(_ROUNDS if design.is_partial else 0):
        common = close(design.mean(y) / (design.mean(found) + _TINY))
        found = seen / (seen @ common)[:, None]
    return found


def mean_without_x(design: Design) -> Array:
    """Return the rows' means on the modelled scale if they had one composition: (rows, y parts)."""
    exposed = exposures(design, design.target)
    return exposed * design.mean(design.target) / (design.mean(exposed) + _TINY)


def through_closing(given: Array, kept: Array | None, slopes: Array) -> Array:
    """Turn the ``slopes`` of ``given``, (rows, parts, any), into those of its closure over the kept parts."""
    if kept is None:
        return slopes
    slopes = slopes * kept[..., None]
    moved = slopes - close_over(given, kept)[..., None] * slopes.sum(axis=1, keepdims=True)
    return moved / (given * kept).sum(axis=1)[:, None, None]


@dataclass(frozen=True, eq=False)
class Jacobian:
    """How the rows' means change with each parameter: the cells of C, flat, and then any log yields.

    The design's x has the yields built in.
    """

    design: Design
    transition: Array
    yield_basis: Array | None = None  # the directions of the log yields, (directions, x parts), if they move

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.transition.size + (0 if self.yield_basis is None else len(self.yield_basis))

    def _of(self, cases: Cases) -> Array:
        """Return the slopes of some rows: (rows, y parts, parameters)."""
        x = cases.x
        parts = self.transition.shape[1]
        offered = np.ones((len(x), parts)) if cases.offered is None else cases.offered
        weights = self.transition.sum(axis=1)  # of each row's predictor
        on_offer = offered @ self.transition.T
        inverse = 1 / np.where(on_offer > 0, on_offer, np.inf)
        # These are (rows, y parts, x parts): each row's own B, and then what each part of x gives.
        own = offered[:, :, None] * self.transition.T * inverse[:, None]
        flows = own * (x * weights)[:, None]
        # A cell adds to its predictor's weight and, if it is on offer, takes from the rest of its row.
        stretch = (x * weights * inverse)[:, None, :, None] * offered[:, None, None]
        by_cell = (own * x[:, None])[..., None] + stretch * (np.eye(parts)[:, None] - own[..., None])
        slopes = by_cell.reshape(len(x), parts, -1)
        if self.yield_basis is not None:
            blocks = self.design.layout.block_of_row
            by_yield = flows - x[:, None] * (flows @ (blocks[:, None] == blocks))
            slopes = np.dstack([slopes, by_yield @ self.yield_basis.T])
        return through_closing(flows.sum(axis=2), cases.observable, slopes)

    def _by_chunks(self) -> Iterator[tuple[slice, Array]]:
        """Yield the slopes of a few rows at a time, beside their places."""
        cases = self.design.rows.cases
        count = max(_CHUNK_VALUES // (self.size * self.transition.shape[1]), 1)
        for start in range(0, len(cases.x), count):
            some = slice(start, start + count)
            yield some, self._of(cases.take(some))

    def expansion(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Return a loss's gradient and Gauss-Newton curvature, from its derivatives in each cell's mean."""
        gradient = np.zeros(self.size)
        curvature = np.zeros((self.size, self.size))
        for some, slopes in self._by_chunks():
            flat = slopes.reshape(-1, self.size)
            gradient += first[some].ravel() @ flat
            curvature += (flat.T * second[some].ravel()) @ flat
        return gradient, curvature

    def scores(self, by_mean: Array) -> Array:
        """Return each row's gradient in the parameters, from that in its mean."""
        return np.vstack([np.einsum("ik,ikp->ip", by_mean[some], each) for some, each in self._by_chunks()])

    def information(self, precisions: Array, directions: Array) -> Array:
        """Return each row's curvature, summed over the ``directions``, if its cells have these precisions."""
        chunks = [((slopes @ directions) ** 2).sum(axis=2) for _, slopes in self._by_chunks()]
        return (precisions * np.vstack(chunks)).sum(axis=1)

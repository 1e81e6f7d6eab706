"""The values of B that a null allows, and the prior on them.

Cells that the null makes equal share one parameter, and the cells that it fixes have none. What is left is
again a set of Dirichlet rows. Where m cells with concentrations c_1, ..., c_m share a parameter, that has

    mean(min(c_i, 1)) + sum(max(c_i - 1, 0)).

If no c_i is under 1, this is the fit's prior conditioned on the null, so that a Bayes factor is the
Savage-Dickey ratio. Under 1 that conditional can be improper, and the cells' mean is taken: the common row of
independence then has the prior of any single row.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescoda.simplex.arrays import Array

_ROUNDING = 1e-9  # fixed cells that leave less of their row than this leave nothing


@dataclass(frozen=True, eq=False)
class Restriction:
    """B, as fixed cells and as shares that divide what those leave of each row."""

    labels: Array  # shaped as B: the number of each cell's share, or -1 if the cell is fixed
    fixed: Array  # shaped as B: the fixed cells, and zero elsewhere

    @classmethod
    def of(cls, possible: Array, ties: Iterable[Array] = (), b0: Array | None = None) -> "Restriction | None":
        """Return the B that a null allows, or None if the impossible cells allow none.

        Each of the ``ties`` holds flat positions of cells, (members, quantities), whose members are equal. A
        cell that equals an impossible one is zero. ``b0`` has NaN in the cells that it does not fix.
        """
        b0 = np.full(possible.shape, np.nan) if b0 is None else b0
        fixed = np.nan_to_num(b0)
        has_room = fixed.sum(axis=1) < 1 - _ROUNDING
        is_open: Array = (possible & np.isnan(b0) & has_room[:, None]).ravel()
        leaders = np.arange(possible.size)
        for cells in ties:
            leaders[cells] = cells[0]
            is_open[cells] = is_open[cells].all(axis=0)
        labels: Array = np.full(possible.size, -1)
        labels[is_open] = np.unique(leaders[is_open], return_inverse=True)[1]
        labels = labels.reshape(possible.shape)
        if fixed[~possible].any() or (has_room & (labels < 0).all(axis=1)).any():
            return None
        return cls(labels, fixed)

    @property
    def support(self) -> Array:
        """Which cells of B can be positive."""
        return (self.labels >= 0) | (self.fixed > 0)

    @cached_property
    def simplices(self) -> list[Array]:
        """The numbers of the shares that sum to one: a set for each distinct row that is not wholly fixed."""
        rows = dict.fromkeys(tuple(np.unique(row[row >= 0])) for row in self.labels)
        return [np.array(row) for row in rows if row]

    @property
    def dimensions(self) -> int:
        """The number of B's free parameters."""
        return sum(len(shares) - 1 for shares in self.simplices)

    @cached_property
    def _by_share(self) -> tuple[Array, Array]:
        """The flat positions of the cells that are not fixed, share by share, and where each share starts."""
        labels = self.labels.ravel()
        cells = np.argsort(labels, kind="stable")[np.count_nonzero(labels < 0) :]
        return cells, np.flatnonzero(np.diff(labels[cells], prepend=-1))

    @cached_property
    def _portions(self) -> Array:
        """What each cell is, for each unit of its share. Equal cells of one row divide the share."""
        equals = (self.labels[:, :, None] == self.labels[:, None, :]).sum(axis=2)
        room = 1 - self.fixed.sum(axis=1, keepdims=True)
        return np.where(self.labels >= 0, room / equals, 0)

    def matrices(self, shares: Array) -> Array:
        """Return draws of B from those of the shares, (draws, shares)."""
        padded = np.c_[shares, np.zeros(len(shares))]
        return self.fixed + padded[:, self.labels] * self._portions

    def totals(self, b: Array) -> Array:
        """Return the sum of each share's cells, (draws, shares), from draws of any B."""
        cells, starts = self._by_share
        return np.add.reduceat(b.reshape(len(b), -1)[:, cells], starts, axis=1)

    def concentrations(self, prior: Array) -> Array:
        """Return each share's concentration, (draws or 1, shares), from the cells' in ``prior_in``."""
        prior = prior.reshape(-1, *self.labels.shape)
        mean_up_to_one = self.totals(np.minimum(prior, 1)) / self.totals(np.ones(prior[:1].shape))
        return mean_up_to_one + self.totals(np.maximum(prior - 1, 0))

"""A null hypothesis about the rows or cells of B, as a smaller set of transition matrices."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayescoda.core.errors import InputError, listing
from bayescoda.data.design import Design
from bayescoda.data.layout import Layout
from bayescoda.point.constraints import Constraints
from bayescoda.point.methods import Method
from bayescoda.simplex.arrays import Array


def read_predictors(names: object, layout: Layout) -> list[int]:
    """Return the numbers of the predictors that a name, or a list of names, stands for, in their order."""
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    numbers = sorted(layout.predictor(name) for name in listed)
    if not numbers or len(set(numbers)) < len(numbers):
        known = listing(layout.predictor_names)
        raise InputError(f"predictor: give a name, or a list of different names, from {known}.")
    return numbers


@dataclass(frozen=True)
class Hypothesis:
    """The transition matrices ``fixed + embedding @ U``, for U within ``constraints``.

    The tests fit it. ``answers.departures.Null`` is the same null by its names, for a posterior.
    """

    embedding: Array
    constraints: Constraints
    fixed: Array

    @classmethod
    def of_independence(cls, layout: Layout) -> Self:
        """Return the hypothesis that y does not depend on x."""
        rows, parts = layout.shape
        one_row = Constraints(np.ones((1, parts), dtype=bool), np.zeros(1, dtype=int), np.ones(1))
        return cls(np.full((rows, 1), 1 / len(layout.predictors)), one_row, np.zeros(layout.shape))

    @classmethod
    def of_cells(cls, layout: Layout, b0: Array) -> Self:
        """Return the hypothesis that the B of a single predictor equals ``b0`` wherever that is not NaN."""
        free = np.isnan(b0)
        fixed = np.nan_to_num(b0)
        rest = Constraints(free, layout.block_of_row, (1 - fixed.sum(axis=1)) * free.any(axis=1))
        return cls(np.eye(len(fixed)), rest, fixed)

    @classmethod
    def without_rows(
        cls, layout: Layout, dropped: Sequence[int] | Array, merged_into: int | None = None
    ) -> Self:
        """Return the hypothesis that the ``dropped`` rows of C are zero, or equal the row ``merged_into``."""
        embedding = np.eye(layout.shape[0])
        if merged_into is not None:
            embedding[dropped, merged_into] = 1
        embedding = np.delete(embedding, dropped, axis=1)
        blocks = np.unique(np.delete(layout.block_of_row, dropped), return_inverse=True)[1]
        free = np.ones((len(blocks), layout.shape[1]), dtype=bool)
        constraints = Constraints(free, blocks, None if blocks.any() else np.ones(len(blocks)))
        return cls(embedding, constraints, np.zeros(layout.shape))

    def fit(self, method: Method, design: Design) -> Array:
        """Return the C that minimises the method's loss under this hypothesis."""
        if not self.constraints.free.any():
            return self.fixed
        x = design.rows.x
        unknown, _ = method.solver.minimise(
            x @ self.embedding, design.target, design.rows.weights, self.constraints, x @ self.fixed
        )
        return self.fixed + self.embedding @ unknown

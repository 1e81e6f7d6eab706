"""What the rows say of the effects of a B that varies, as a matrix that is cheap to invert.

The unknowns are r effects for each term, after r for the common log B. The factor with the most levels is
the *wide* one: its levels share no rows, so its part of the information is block diagonal. All other terms
are *narrow*.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayescoda.data.design import Design
from bayescoda.simplex.arrays import Array

_CHUNK_VALUES = 2_000_000


@dataclass(frozen=True, eq=False)
class Information:
    """A symmetric matrix over the effects: dense for the narrow terms, and block diagonal for the wide."""

    narrow: Array  # (narrow effects, narrow effects)
    between: Array  # (wide terms, r, narrow effects)
    wide: Array  # (wide terms, r, r)

    def times(self, vector: Array) -> Array:
        """Return the matrix times a flat vector of effects."""
        first = vector[: len(self.narrow)]
        rest = vector[len(self.narrow) :].reshape(*self.wide.shape[:2])
        top = self.narrow @ first + np.einsum("grn,gr->n", self.between, rest)
        return np.r_[top, (self.between @ first + np.einsum("grs,gs->gr", self.wide, rest)).ravel()]


class Inverse:
    """The inverse of an ``Information``, by the Schur complement of its wide part.

    It covers all the effects of the common B, and those of each term that are ``real``. The rest are
    placeholders. ``narrow`` is the covariance of the narrow effects.
    """

    def __init__(self, matrix: Information, real: Array) -> None:
        r = len(real)
        self._real = np.flatnonzero(real)
        of_terms = np.arange(r, len(matrix.narrow), r)[:, None] + self._real
        of_wide = len(matrix.narrow) + r * np.arange(len(matrix.wide))[:, None] + self._real
        self._first = np.r_[np.arange(r), of_terms.ravel()]
        self._rest = of_wide.ravel()
        self._size = len(matrix.narrow) + r * len(matrix.wide)
        size = len(self._first)
        between = matrix.between[:, self._real][:, :, self._first]
        self._wide = np.linalg.inv(matrix.wide[:, self._real][:, :, self._real])
        self._carried = (self._wide @ between).reshape(-1, size)
        narrow = matrix.narrow[np.ix_(self._first, self._first)]
        self.narrow = np.linalg.inv(narrow - between.reshape(-1, size).T @ self._carried)

    def times(self, vectors: Array) -> Array:
        """Return the inverse times each column of ``vectors``."""
        first = vectors[self._first]
        rest = vectors[self._rest]
        product = np.zeros(vectors.shape)
        product[self._first] = top = self.narrow @ (first - self._carried.T @ rest)
        within = self._wide @ rest.reshape(*self._wide.shape[:2], vectors.shape[1])
        product[self._rest] = within.reshape(rest.shape) - self._carried @ top
        return product

    def hats(self, terms: "Terms", rows: Array, roots: Array) -> Array:
        """Return how each row's fitted values follow its own residuals: (rows, parts, parts)."""
        _, parts, r = roots.shape
        size = len(self.narrow)
        hats = np.empty((len(rows), parts, parts))
        carried = self._carried.reshape(-1, len(self._real), size)
        for some in np.array_split(np.arange(len(rows)), len(rows) * r * size // _CHUNK_VALUES + 1):
            values = terms.matrix[rows[some]]
            own = roots[some][:, :, self._real]
            within = 0
            narrow = values[:, : terms.n_narrow].toarray()
            slopes = narrow[:, None, self._first // r] * roots[some][:, :, self._first % r]
            if terms.n_wide:
                level = values[:, terms.n_narrow :].indices
                slopes = slopes - own @ carried[level]
                within = own @ self._wide[level] @ own.swapaxes(1, 2)
            reached = (slopes.reshape(-1, size) @ self.narrow).reshape(slopes.shape)
            hats[some] = reached @ slopes.swapaxes(1, 2) + within
        return hats

    def diagonal(self) -> Array:
        """Return each effect's variance. A placeholder's is infinite, since the data say nothing of it."""
        diagonal = np.full(self._size, np.inf)
        carried = (self._carried @ self.narrow) * self._carried
        diagonal[self._first] = np.diag(self.narrow)
        diagonal[self._rest] = np.diagonal(self._wide, axis1=1, axis2=2).ravel() + carried.sum(axis=1)
        return diagonal


class Terms:
    """Which terms each row has. Place 0 is the common B, and the wide factor's levels come last.

    ``matrix`` holds each row's value of the term at each place: (rows, 1 + terms), sparse.
    """

    def __init__(self, design: Design) -> None:
        context = design.context
        rows = design.rows
        assert context is not None and rows.terms is not None and rows.z is not None
        source = context.source_of_term
        sizes = [len(factor.levels) for factor in context.factors]
        wide = source == (context.source_of_factor(int(np.argmax(sizes))) if sizes else -1)
        self.order = np.argsort(wide, kind="stable")  # the term at each place after the first
        self.n_narrow = 1 + int((~wide).sum())
        self.n_wide = int(wide.sum())
        place = 1 + np.argsort(self.order)
        n = design.n_rows
        places = np.c_[np.zeros(n, int), np.tile(place[: rows.z.shape[1]], (n, 1)), place[rows.terms]]
        values = np.c_[np.ones(n), rows.z, np.ones(rows.terms.shape)]
        row = np.broadcast_to(np.arange(n)[:, None], places.shape)
        self.matrix = sparse.csr_array((values.ravel(), (row.ravel(), places.ravel())), (n, len(source) + 1))
        # Each row adds its information to the block of every pair of its terms. All rows have the first few.
        self._dense = values[:, : 1 + rows.z.shape[1]]
        self._own = places[:, self._dense.shape[1] :]
        self._places = places
        self._values = values

    def _pairs(self, some: slice, count: int) -> sparse.csc_array:
        """Return what each row adds to the block of each pair that starts with a level: (blocks, rows)."""
        first = self._own[some, :, None]
        second = self._places[some, None]
        among_narrow = second < self.n_narrow
        on_diagonal = (first == second) & (first >= self.n_narrow)
        block = np.where(among_narrow, first * self.n_narrow + second, count - self.matrix.shape[1] + first)
        kept = among_narrow | on_diagonal
        rows = np.broadcast_to(np.arange(len(block))[:, None, None], block.shape)
        products = np.broadcast_to(self._values[some, None], block.shape)
        return sparse.csc_array((products[kept], (block[kept], rows[kept])), (count, len(block)))

    def information(self, roots: Array, prior: Array) -> Information:
        """Add up the information, from each row's root of it, (rows, parts, r), and each prior precision."""
        r = roots.shape[2]
        narrow = self.n_narrow
        n_dense = self._dense.shape[1]
        pairs = np.triu_indices(n_dense)
        cells = np.triu_indices(r)
        blocks = np.zeros((self.matrix.shape[1] * narrow + self.n_wide, len(cells[0])))
        size = max(_CHUNK_VALUES // max(r, n_dense) ** 2, 1)
        for some in (slice(start, start + size) for start in range(0, len(roots), size)):
            own = (roots[some].swapaxes(1, 2) @ roots[some])[:, *cells]
            dense = self._dense[some].T.copy()
            blocks += self._pairs(some, len(blocks)) @ own
            blocks[pairs[1] * narrow + pairs[0]] += (dense[pairs[0]] * dense[pairs[1]]) @ own
        whole = np.empty((len(blocks), r, r))
        whole[:, *cells] = whole[:, *cells[::-1]] = blocks
        by_pair = whole[: len(whole) - self.n_wide].reshape(-1, narrow, r, r)
        upper = np.triu_indices(narrow, 1)
        by_pair[upper] = by_pair[upper[::-1]]
        by_effect = by_pair.swapaxes(1, 2).reshape(-1, r, narrow * r)
        return Information(
            by_effect[:narrow].reshape(narrow * r, -1) + np.diag(prior[:narrow].ravel()),
            by_effect[narrow:],
            whole[len(whole) - self.n_wide :] + prior[narrow:, :, None] * np.eye(r),
        )

"""What earlier rows said of B: their likelihood, as a Gaussian factor that multiplies the rows' Dirichlets.

    prior(B) is proportional to Dirichlet(B) exp(slope'd + d' curvature d / 2),    d = B - centre, flat

Independent Dirichlets alone cannot stand for a posterior. Where the parts of x move together, the data fix
some sums of B's rows far better than any one row, and the factor keeps that. Factors multiply as likelihoods
do, and a factor to a power under 1 is a power prior.
"""

from dataclasses import dataclass

import numpy as np

from bayescoda.simplex.arrays import Array


@dataclass(frozen=True, eq=False)
class Evidence:
    """A concave quadratic in the cells of B, which stands for the log-likelihood of earlier rows."""

    centre: Array  # the earlier posterior mean, shaped as B
    slope: Array  # (cells,)
    curvature: Array  # (cells, cells), negative semidefinite
    n_rows: float  # how many rows it stands for, after any discount

    @classmethod
    def of(cls, draws: Array, prior: Array, n_rows: float) -> "Evidence":
        """Return the factor that turns the Dirichlet ``prior`` into the posterior behind these draws of B.

        This is score matching. Let cell c grow at the cost of its row's largest cell p, and w = B_c B_p. For
        any f, integration by parts gives E[(w f)' + w f (log density)'] = 0, since w vanishes at both ends.
        The factor's part of (log density)' is linear in B. So with f = 1 and f = each cell, these equations
        are a weighted regression for c's slope and its row of the curvature.
        """
        centre = draws.mean(axis=0)
        cells, pivots = free_cells(centre, prior)
        flat = draws.reshape(len(draws), -1)
        sds = flat[:, cells].std(axis=0)
        offsets = (flat - centre.ravel())[:, cells] / sds
        weights = flat[:, cells] * flat[:, pivots] / sds
        # The terms without the factor: w' + w (log Dirichlet)'.
        known = prior.flat[cells] * flat[:, pivots] - prior.flat[pivots] * flat[:, cells]
        features = np.c_[np.ones(len(draws)), offsets]
        targets = -features.T @ known
        targets[1:] -= np.diag(weights.sum(axis=0))
        grams = ((features.T * each) @ features for each in weights.T)
        fitted = np.array([np.linalg.solve(*pair) for pair in zip(grams, targets.T, strict=True)])
        bend = _concave(fitted[:, 1:])
        slope = -(known + weights * (offsets @ bend)).sum(axis=0) / weights.sum(axis=0)  # by f = 1 again
        to_offsets = np.eye(prior.size)[cells] / sds[:, None]
        return cls(centre, slope @ to_offsets, to_offsets.T @ bend @ to_offsets, n_rows)

    def discounted(self, weight: float) -> "Evidence":
        """Return the factor to this power, as if each earlier row had this weight."""
        return Evidence(self.centre, weight * self.slope, weight * self.curvature, weight * self.n_rows)

    def reordered(self, places: Array) -> "Evidence":
        """Return the factor for a B whose cells stand at these flat ``places`` in the present one."""
        flat = places.ravel()
        curvature = self.curvature[np.ix_(flat, flat)]
        return Evidence(self.centre.ravel()[places], self.slope[flat], curvature, self.n_rows)

    def log_factor(self, b: Array) -> tuple[Array, Array]:
        """Return the factor's logarithm at draws of B, and its gradient in their shape."""
        offsets = (b - self.centre).reshape(len(b), -1)
        bends = offsets @ self.curvature
        return (offsets * (self.slope + bends / 2)).sum(axis=1), (self.slope + bends).reshape(b.shape)

    def data(self) -> dict[str, Array]:
        """Return the arrays of the kernel ``quadratic``, whose last place is for a parameter: here none."""
        return {
            "evidence_centre": np.append(self.centre, 1),
            "evidence_slope": np.append(self.slope, 0),
            "evidence_curvature": np.pad(self.curvature, (0, 1)),
        }


def free_cells(centre: Array, prior: Array) -> tuple[Array, Array]:
    """Return the flat places of the possible cells but each row's largest, and of that one for each."""
    rows, parts = prior.shape
    largest = np.arange(rows) * parts + np.where(prior > 0, centre, -1).argmax(axis=1)
    cells = np.setdiff1d(np.flatnonzero(prior), largest)
    return cells, largest[cells // parts]


def _concave(matrix: Array) -> Array:
    """Return the nearest symmetric matrix that has no positive eigenvalue."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return (vectors * np.minimum(values, 0)) @ vectors.T

"""The scatter of y around its mean, for an x that is known better or worse than the fitted ones were.

After ``sampled_x``, a residual holds y's own noise and also what the sample left unknown of x. The second is
worked out, and set against the residuals along the axes that make both diagonal. Along each, a residual is
then stretched or shrunk to hold as much of it as the new row has. All this is in the roots of the shares.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayescoda.data.sampled import errors_of_x
from bayescoda.posterior import predictive
from bayescoda.posterior.record import Posterior
from bayescoda.simplex.arrays import Array, close

_STEP = 1e-4  # of a finite difference, in sds of x's error
_MEAN_DRAWS = 20  # of the posterior, averaged for their means
_FLAT = 1e-9  # of the residuals' largest variance; along an axis with less they are left alone


@dataclass(frozen=True, eq=False)
class Scatter:
    """The residuals' axes, and how much of their variance along each comes from the sampling of x."""

    to_axes: Array  # (y parts, axes)
    from_axes: Array  # (axes, y parts)
    from_x: Array  # (axes,)
    usual_noise: float  # the fitted rows' mean ``x_noise``

    def rescaled(self, shares: Array, mean: Array, x_noise: Array) -> Array:
        """Return shares that scatter as the fitted rows do, as they would at each row's own ``x_noise``."""
        residuals = np.sqrt(shares) - np.sqrt(mean.clip(0))
        stretch = np.sqrt(1 + self.from_x * (x_noise[:, None] / self.usual_noise - 1))
        change = (residuals @ self.to_axes * (stretch - 1)) @ self.from_axes
        roots = np.where(shares > 0, np.maximum(np.sqrt(shares) + change, 0), 0)
        return close(np.where(roots.any(axis=-1, keepdims=True), roots**2, shares))


def _covariance_from_x(posterior: Posterior) -> Array:
    """Return the covariance of the fitted rows' true means about their expected ones, to first order."""
    some, errors = errors_of_x(posterior.design)
    draws = predictive.thin(posterior.draws, _MEAN_DRAWS)

    def roots_at(x: Array) -> Array:
        return np.sqrt(posterior.problem.means(draws, some.with_rows(x=x).rows.cases).mean(axis=0).clip(0))

    expected = roots_at(some.rows.x)
    changes = [(roots_at(some.rows.x + _STEP * each) - expected) / _STEP for each in errors]
    return np.sum([(each.T * close(some.frequencies)) @ each for each in changes], axis=0)


def scatter_of(posterior: Posterior) -> Scatter | None:
    """Return how a fit's residuals depend on the sampling of x, or None if they do not."""
    design = posterior.design
    seen = posterior.problem.tuning
    if design.correction is None or "seen_y" not in seen:  # a label's distribution is its mean
        return None
    assert design.rows.x_noise is not None
    residuals = (np.sqrt(seen["seen_y"]) - np.sqrt(seen["seen_mean"].clip(0))) * seen["seen_stretch"][:, None]
    variances, axes = np.linalg.eigh(residuals.T @ residuals / len(residuals))
    kept = variances > _FLAT * variances[-1]
    sds = np.sqrt(variances[kept])
    whiten = axes[:, kept] / sds
    from_x, turn = np.linalg.eigh(whiten.T @ _covariance_from_x(posterior) @ whiten)
    # What is left for y's own noise is a difference of two estimates, so it is kept over its standard error.
    most = max(1 - 2 / np.sqrt(len(residuals)), 0)
    return Scatter(
        to_axes=whiten @ turn,
        from_axes=(axes[:, kept] * sds @ turn).T,
        from_x=from_x.clip(0, most),
        usual_noise=float(design.mean(design.rows.x_noise)) + 1e-300,
    )


def residuals_at_true_x(posterior: Posterior) -> Mapping[str, Array]:
    """Return the robust tuning, with the kept rows' y as near their means as an exact x would leave them."""
    tuning = posterior.problem.tuning
    if (scatter := scatter_of(posterior)) is None:
        return tuning
    exact = np.zeros(len(tuning["seen_y"]))
    return {**tuning, "seen_y": scatter.rescaled(tuning["seen_y"], tuning["seen_mean"], exact)}

"""Regions of the simplex that hold a given share of a cloud of draws."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from bayescoda.core.arguments import probability, whole_number
from bayescoda.core.errors import InputError, listing
from bayescoda.simplex.arrays import Array, close, helmert, spaced
from bayescoda.simplex.labels import as_numbers

_FLAT = 1e-9  # a direction in which the draws spread less than this has no width
_SAME = 1e-11  # a squared distance, in bandwidths, that is only rounding
_AT_A_TIME = 32  # points, so that their distances stay in the processor's cache
_OFF_THE_SPAN = 1e-6  # a point this far from the span of the draws is outside
_BISECTIONS = 16  # these place the boundary within 2 ** -16 of a ray's length
# A density costs the product of these two numbers of draws.
_MOST_KERNELS = 2000
_MOST_FOR_LEVEL = 4000
_LEAST_LOG = -60  # a kernel this far below the nearest adds nothing, and would soon underflow in float32
_TRIMMING_STEPS = 12
_HULL_STEPS = 500
_HULL_TOLERANCE = 1.002  # the largest leverage, over its value at the optimum


class Region(ABC):
    """A part of the simplex that holds ``ci_prob`` of the draws of one row of B.

    Attributes
    ----------
    parts : tuple of str
        The response parts, in the order that ``contains`` and ``outline`` use.
    ci_prob : float
        The share of the draws that lies inside.
    """

    def __init__(self, draws: Array, parts: Sequence[str], ci_prob: float) -> None:
        self.parts = tuple(parts)
        self.ci_prob = probability("ci_prob", ci_prob)
        self._mean = draws.mean(axis=0)
        # Impossible cells, or a bootstrap that never leaves an edge, flatten the cloud.
        _, spread, axes = np.linalg.svd((draws - self._mean) / np.sqrt(len(draws)), full_matrices=False)
        self._axes = axes[spread > _FLAT]
        self._spread = spread[spread > _FLAT]
        self._centre = self._mean
        if len(self._axes):
            self._fit(draws)

    @abstractmethod
    def _fit(self, draws: Array) -> None:
        """Find the boundary, and set ``_centre`` to a point inside it."""

    @abstractmethod
    def _inside(self, points: Array) -> Array:
        """Return which points lie inside, given that they are in the simplex and the span of the draws."""

    def _whiten(self, points: Array) -> Array:
        """Return points in coordinates in which the draws have mean 0 and the identity as covariance."""
        return (points - self._mean) @ self._axes.T / self._spread

    def contains(self, point: Any) -> Any:
        """Whether a composition lies in the region; an array of answers for several.

        Labelled points are matched by name. Points are closed first, so percentages work too.
        """
        if isinstance(point, Mapping) or hasattr(point, "keys") or hasattr(point, "columns"):
            names = {str(name): name for name in (point.keys() if hasattr(point, "keys") else point.columns)}
            if set(names) != set(self.parts):
                raise InputError(f"point: has parts {listing(names)}, but needs {listing(self.parts)}.")
            point = np.transpose([point[names[part]] for part in self.parts])
        values = as_numbers(point, "point")
        if values.ndim not in (1, 2) or values.shape[-1] != len(self.parts):
            raise InputError(f"point: needs {len(self.parts)} finite numbers, for {listing(self.parts)}.")
        rows = np.atleast_2d(values)
        inside = (rows.min(axis=1) > -1e-12) & (rows.sum(axis=1) > 0)
        rows = close(np.where(inside[:, None], rows, 1.0))
        offsets = rows - self._mean
        projected = offsets @ self._axes.T @ self._axes
        inside &= np.abs(offsets - projected).max(axis=1) < _OFF_THE_SPAN
        if len(self._axes) and inside.any():
            inside[inside] = self._inside(rows[inside])
        return bool(inside[0]) if values.ndim == 1 else inside

    def outline(self, points: int = 120) -> Array:
        """The boundary of a three-part region: a closed ring of compositions, one a row."""
        if len(self.parts) != 3:
            raise InputError(
                f"An outline needs three parts, and this region has {len(self.parts)}. "
                "Ask for region(row, parts=[first, second]) to set two parts against the rest."
            )
        if not len(self._axes):
            return np.tile(self._mean, (2, 1))
        rays = self._rays(whole_number("points", points, 3))
        with np.errstate(divide="ignore", invalid="ignore"):
            edge = np.where(rays < -1e-15, -self._centre / rays, np.inf).min(axis=1)
        near = np.zeros(len(rays))
        far = edge.copy()
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            inside = self._inside(self._centre + middle[:, None] * rays)
            near = np.where(inside, middle, near)
            far = np.where(inside, far, middle)
        ring = close(np.maximum(self._centre + near[:, None] * rays, 0.0))
        return np.vstack([ring, ring[:1]])

    def _rays(self, count: int) -> Array:
        """Return directions from the centre that sum to zero, in order around it, one a row."""
        if len(self._axes) == 1:
            return np.vstack([self._axes, -self._axes])
        # Rays to the vertices keep a region's corner sharp where it fills one.
        corners = self._whiten(np.eye(3)) - self._whiten(self._centre)
        angles = np.r_[np.linspace(-np.pi, np.pi, count, endpoint=False), np.arctan2(*corners.T[::-1])]
        angles.sort()
        rays = (np.c_[np.cos(angles), np.sin(angles)] * self._spread) @ self._axes
        return rays @ helmert(3).T @ helmert(3)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.ci_prob:.0%} of the draws, over {listing(self.parts)}>"


class DensityRegion(Region):
    """A highest-density region, from a kernel estimate of the density on the simplex itself.

    Log-ratio coordinates would push every exact zero infinitely far away. Here an edge is an
    ordinary place, so a region can hold an SCLS estimate that lies on one.
    """

    def _fit(self, draws: Array) -> None:
        centres = draws[spaced(len(draws), _MOST_KERNELS)]
        # Twice Scott's rule gives a smooth boundary, and would round off a skewed cloud. The second
        # factor of the density undoes that (Jones, Linton and Nielsen's multiplicative correction).
        self._bandwidth = 2 * len(centres) ** (-1 / (len(self._axes) + 4))
        self._kernels = self._whiten(centres) / self._bandwidth
        self._part_width = np.maximum(draws.std(axis=0), _FLAT) * self._bandwidth
        self._weights = np.ones((len(centres), 2), np.float32)
        pilot = np.logaddexp(self._log_sums(centres)[:, 0], 0)
        self._weights[:, 1] = np.exp(-pilot)
        checked = draws[spaced(len(draws), _MOST_FOR_LEVEL)]
        density = self._log_density(checked)
        self._level = np.quantile(density, 1 - self.ci_prob)
        at_mean = self._log_density(self._mean[None])[0]
        if at_mean < max(self._level, np.median(density)):
            self._centre = checked[density.argmax()]

    def _log_density(self, points: Array) -> Array:
        """Return the logarithm of the estimated density at each point, up to a constant."""
        # Divide by the share of a kernel that stays inside the simplex.
        inside = log_ndtr(np.maximum(points, 0) / self._part_width).sum(axis=1)
        return self._log_sums(points).sum(axis=1) - inside

    def _log_sums(self, points: Array) -> Array:
        """Return the logarithm of the kernels' sum under each column of weights, of shape (points, 2)."""
        scaled = self._whiten(points) / self._bandwidth
        own = -(scaled**2).sum(axis=1, keepdims=True) / 2
        left = np.c_[scaled, own, np.ones(len(scaled))]
        right = np.vstack([self._kernels.T, np.ones(len(self._kernels)), -(self._kernels**2).sum(axis=1) / 2])
        sums = np.empty((len(points), 2))
        for start in range(0, len(points), _AT_A_TIME):
            chunk = slice(start, start + _AT_A_TIME)
            logs = (left[chunk] @ right).astype(np.float32)  # minus half the squared distances
            # A draw must not vouch for itself, or the level would be too high for new draws.
            logs[logs > -_SAME] = -np.inf
            nearest = logs.max(axis=1, keepdims=True)
            logs -= nearest
            np.maximum(logs, _LEAST_LOG, out=logs)
            kernels = np.exp(logs, out=logs)
            sums[chunk] = np.log(kernels @ self._weights) + nearest
        return sums

    def _inside(self, points: Array) -> Array:
        return self._log_density(points) >= self._level


class EllipsoidRegion(Region):
    """The smallest ellipsoid found around ``ci_prob`` of the draws, clipped to the simplex."""

    def _fit(self, draws: Array) -> None:
        points = self._whiten(draws)
        kept = int(np.ceil(self.ci_prob * len(points)))
        chosen = np.argsort((points**2).sum(axis=1))[:kept]
        best = np.inf
        # The exact problem is combinatorial. Like R's cov.mve this searches: it trims by the last
        # ellipsoid, alternately the hull's and the covariance's, and keeps the smallest.
        for step in range(_TRIMMING_STEPS):
            subset = points[chosen]
            weights = _hull_weights(subset) if step % 2 else np.full(kept, 1 / kept)
            centre = weights @ subset
            scatter = (subset - centre).T * weights @ (subset - centre) + 1e-12 * np.eye(points.shape[1])
            form = np.linalg.inv(scatter)
            distance = (((points - centre) @ form) * (points - centre)).sum(axis=1)
            chosen = np.argsort(distance)[:kept]
            radius = max(distance[chosen[-1]], 1e-12) * (1 + 1e-9)
            volume = np.linalg.slogdet(scatter * radius)[1]
            if volume < best:
                best = volume
                self._middle = centre
                self._form = form / radius
        self._centre = self._mean + (self._middle * self._spread) @ self._axes

    def _inside(self, points: Array) -> Array:
        offsets = self._whiten(points) - self._middle
        return ((offsets @ self._form) * offsets).sum(axis=1) <= 1


def _hull_weights(points: Array) -> Array:
    """Return Titterington's weights, whose covariance is the shape of the smallest enclosing ellipsoid."""
    lifted = np.c_[points, np.ones(len(points))]
    size = lifted.shape[1]
    weights = np.full(len(points), 1 / len(points))
    for _ in range(_HULL_STEPS):
        inverse = np.linalg.inv(lifted.T * weights @ lifted + 1e-12 * np.eye(size))
        leverage = ((lifted @ inverse) * lifted).sum(axis=1)
        if leverage.max() < size * _HULL_TOLERANCE:
            break
        weights = close(weights * leverage)
    return weights

"""Bridges between a posterior's modes: free-energy biasing (Chopin, Lelievre and Stoltz, 2012).

An earlier run shows the axes along which the chains move slowly, and the valleys in the density along each.
NUTS then samples the posterior times exp(lift), where the lift fills those valleys and raises a lesser mode,
and each draw gets the weight exp(-lift). The lift is never negative, so no weight is over one. Any lift
leaves the weighted draws with the same posterior: a poor one only slows the chains.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bayescoda.inference.modes.slow_axes import crossings, dividing_axis, lasting_side, slow_axes
from bayescoda.simplex.arrays import Array, by_weight

_BINS = 128  # of the histogram along an axis, each of which gets a bump
_BLUR = 2  # the sd, in bins, of the histogram's smoothing and of each bump
_FILL = 0.8  # of the lower rim's density, so that noise is not taken for a valley
_LEAST_MASS = 0.01  # a few draws in a tail are no mode
_LESSER_PEAK = 0.4  # of the highest: chains cross a valley only as often as they visit its lesser side
_MOST_RAISED = 5  # the largest factor on a lesser mode's density
_PRIOR_CROSSINGS = 3  # the prior weight of even odds between two modes
_LEAST_DEPTH = 0.5  # in log density: a shallower valley gets no bridge
_SAME = 0.7  # a correlation over which two axes cross the same valley


@dataclass(frozen=True, eq=False)
class Bridges:
    """The lift is the sum over axes and bumps of height * exp(-(axis . point - centre)^2 / 2)."""

    axes: Array  # (axes, coordinates)
    centres: Array  # (axes, bumps)
    heights: Array  # (axes, bumps)

    def lift(self, points: Array) -> Array:
        """Return what is added to the log density at points shaped (..., coordinates)."""
        total = np.zeros(points.shape[:-1])
        for axis, centres, heights in zip(self.axes, self.centres, self.heights, strict=True):
            distances = (points @ axis)[..., None] - centres
            total += np.exp(-(distances**2) / 2) @ heights
        return total

    def sides(self, points: Array) -> list[Array]:
        """Return, for each axis, whether each point lies past the highest bump."""
        summits = self.centres[np.arange(len(self.axes)), self.heights.argmax(axis=1)]
        return [points @ axis > summit for axis, summit in zip(self.axes, summits, strict=True)]


def _density(positions: Array, weights: Array) -> tuple[Array, Array]:
    """Return evenly spaced places on an axis, and the draws' weighted density at each, up to a factor."""
    margin = 1e-9 * (1 + np.abs(positions).max())  # chains that are stuck have no range
    counts, edges = np.histogram(positions, _BINS, (positions.min() - margin, positions.max() + margin))
    places = (edges[:-1] + edges[1:]) / 2
    seen = counts > 0
    mean_weights = np.histogram(positions, edges, weights=weights)[0][seen] / counts[seen]
    # An empty stretch is taken to have just missed a draw, with the weight of those beside it.
    weight = np.exp(np.interp(places, places[seen], np.log(mean_weights + 1e-300)))
    return places, gaussian_filter1d((counts + 0.1) * weight, _BLUR, mode="constant")


def _depths(density: Array) -> Array:
    """Return how far the log density at each place lies below the lower of its two rims."""
    rim = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    below = np.cumsum(density) / density.sum()
    rim[np.minimum(below, 1 - below) < _LEAST_MASS] = 0
    return np.log(np.maximum(_FILL * rim / density, 1))


def _evened(weights: Array, side: Array) -> Array:
    """Return weights that pull two modes' odds towards even. Few crossings say little of their masses."""
    odds = (weights[side].sum() + 1e-300) / (weights[~side].sum() + 1e-300)
    shrinkage = _PRIOR_CROSSINGS / (_PRIOR_CROSSINGS + crossings(side))
    return np.where(side, weights * odds**-shrinkage, weights)


def _lift_for(density: Array, floor: int) -> Array:
    """Return each bin's lift. It raises the lesser side of the bin ``floor``, then fills every valley."""
    places = np.arange(len(density))
    lesser = places < floor if density.argmax() > floor else places > floor
    factor = np.clip(_LESSER_PEAK * density.max() / density[lesser].max(), 1, _MOST_RAISED)
    raised = np.where(lesser, factor, 1.0)
    return np.log(raised) + _depths(raised * density)


def deepest_valley(points: Array) -> float:
    """Return the depth, in log density, of the deepest valley along the slow axes of unweighted points."""
    densities = [_density(points @ axis, np.ones(points.shape[:2]))[1] for axis in slow_axes(points)]
    return max(float(_depths(density).max()) for density in densities)


def bridge(points: Array, weights: Array, known: Sequence[Array] = ()) -> Bridges | None:
    """Build bridges from weighted points shaped (chain, draw, coordinate). Return None if there is no valley.

    ``known`` has the draws' sides of each bridge that they were made with. A bridge that works is not a slow
    axis, and would otherwise be dropped.
    """
    found: list[tuple[Array, Array, Array]] = []  # each bridge's axis, centres and heights
    taken: list[Array] = []  # the points' positions along those axes
    for side in [*known, *(lasting_side(points @ axis) for axis in slow_axes(points))]:
        if side.all() or not side.any():
            continue
        axis = dividing_axis(points, weights, side)
        positions = points @ axis
        places, density = _density(positions, weights)
        depths = _depths(density)
        if depths.max() < _LEAST_DEPTH:
            continue
        if any(abs(np.corrcoef(positions.ravel(), other)[0, 1]) > _SAME for other in taken):
            continue
        floor = int(depths.argmax())
        width = _BLUR * (places[1] - places[0])
        density = _density(positions, _evened(weights, positions > places[floor]))[1]
        heights = _lift_for(density, floor) / (_BLUR * np.sqrt(2 * np.pi))  # neighbouring bumps overlap
        found.append((axis / width, places / width, heights))
        taken.append(positions.ravel())
    return Bridges(*map(np.array, zip(*found, strict=True))) if found else None


def evenly_by_weight(weights: Array, count: int) -> Array:
    """Resample systematically: return (chain, ``count``) sorted places, evenly spaced in summed weight."""
    return np.array([by_weight(chain, np.arange(count), count) for chain in weights])

"""Coordinates in which the effects of groups and covariates are nearly independent standard normals.

Some combinations of a group's effects are fixed by its rows, and others only by the prior; and all trade off
against the common B. No diagonal mass matrix undoes that. So the effects are put in an order, and each is
measured from its mean given those before it, in the normal approximation of ``laplace``:

    effect_j = v_j (pull_j - coupling_j . earlier) + sqrt(v_j) coordinate_j
    1 / v_j  = information_j + 1 / scale^2

That is the centred form where the data are strong and the non-centred one where they are weak, at any scale.
It is only a change of variables: a poor approximation slows NUTS, and leaves the posterior as it is.
"""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import TYPE_CHECKING

import numpy as np

from bayescoda.mean.varying import tilt_basis
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from bayescoda.model.varying.laplace import Approximation

_CHUNK_VALUES = 1_000_000
_SOFTENING = 0.1  # below this share of its mode, a cell of B no longer moves the effects


@dataclass(frozen=True, eq=False)
class Whitening:
    """The constants of that change of variables. Each array but ``mode`` has an entry for each effect."""

    facts: Array  # (3, effects): the information, the pull, and the first effect that ``near`` couples to
    far: Array  # couplings to the offsets of log B, and to the narrow terms' effects
    near: Array  # and to earlier effects of the same wide term
    basis: Array  # each effect's tilt: (effects, cells)
    term_of: Array  # each effect's term
    scale_of: Array  # each effect's place among the flattened scales
    mode: Array  # of B

    @property
    def _floor(self) -> Array:
        return _SOFTENING * self.mode + (self.mode == 0)

    def offsets(self, b: Array) -> Array:
        """Return how far each cell of B lies from its mode, in softened logarithms: (..., cells)."""
        return np.log((b + self._floor) / (self.mode + self._floor)).reshape(*b.shape[:-2], -1)

    def _variance(self, scales: Array) -> Array:
        """Return v, each effect's variance given those before it: (draws, effects)."""
        return 1 / (self.facts[0] + scales.reshape(len(scales), -1)[:, self.scale_of] ** -2.0)

    def standardised(self, tilts: Array, scales: Array, b: Array) -> Array:
        """Return the coordinates of one draw: the inverse of ``tilts``."""
        flat = tilts.reshape(len(tilts), -1)
        size = len(self.basis)
        effects = (self.basis * flat[self.term_of]).sum(axis=1) / (self.basis**2).sum(axis=1)
        known = np.r_[self.offsets(b), effects][: self.far.shape[1]]
        nearby = self.facts[2].astype(int)[:, None] + np.arange(self.near.shape[1])
        coupled = self.far @ known + (self.near * effects[np.minimum(nearby, size - 1)]).sum(axis=1)
        variance = self._variance(scales[None])[0]
        return (effects - variance * (self.facts[1] - coupled)) / np.sqrt(variance)

    def effects(self, standard: Array, scales: Array, b: Array) -> Array:
        """Return the effects, from (draws, effects) coordinates and each draw's scales and B."""
        information, pull, first = self.facts
        cells = self.mode.size
        size = len(information)
        variance = self._variance(scales)
        known = np.hstack([self.offsets(b), np.sqrt(variance) * standard + variance * pull])
        # Effects of one term and kind do not depend on each other, so they are found together.
        edges = np.flatnonzero(np.diff(2 * self.term_of + self.scale_of % 2, prepend=-1, append=-1))
        for start, end in pairwise(edges.tolist()):
            reach = min(cells + start, self.far.shape[1])
            nearby = min(int(first[start]), start)
            coupled = known[:, :reach] @ self.far[start:end, :reach].T
            coupled += known[:, cells + nearby : cells + start] @ self.near[start:end, : start - nearby].T
            known[:, cells + start : cells + end] -= variance[:, start:end] * coupled
        return known[:, cells : cells + size]

    def tilts(self, standard: Array, scales: Array, b: Array) -> Array:
        """Return each term's flat tilt, (draws, terms, the width of ``basis``), a few draws at a time."""
        n_terms = self.term_of.max() + 1
        width = self.basis.shape[1]
        edges = np.flatnonzero(np.diff(self.term_of, prepend=-1, append=-1))
        are_alike = np.ptp(np.diff(edges)) == 0  # the common yields have fewer effects than other terms
        tilts = np.empty((len(b), n_terms, width))
        size = max(_CHUNK_VALUES // len(self.basis), 1)
        for some in (slice(start, start + size) for start in range(0, len(b), size)):
            effects = self.effects(standard[some], scales[some], b[some])
            if are_alike:
                by_term = effects.reshape(len(effects), n_terms, -1).swapaxes(0, 1)
                products = by_term @ self.basis.reshape(n_terms, -1, width)
                tilts[some, self.term_of[edges[:-1]]] = products.swapaxes(0, 1)
            else:
                for start, end in pairwise(edges.tolist()):
                    tilts[some, self.term_of[start]] = effects[:, start:end] @ self.basis[start:end]
        return tilts

    def data(self) -> dict[str, Array]:
        """Return the arrays that the graph reads."""
        return {
            "effects_facts": self.facts,
            "effects_far": self.far,
            "effects_near": self.near,
            "effects_basis": self.basis,
            "effects_term_of": self.term_of.astype(float),
            "effects_scale_of": self.scale_of,
            "effects_mode": self.mode,
            "effects_floor": self._floor,
        }


def _turned(precision: Array, scale: Array) -> tuple[Array, Array]:
    """Return the data's information along its own axes, and the axes, for blocks with this prior scale."""
    values, axes = np.linalg.eigh(precision)
    return np.maximum(values - scale[..., None] ** -2.0, 0), axes.swapaxes(-1, -2)


def whiten(approximation: "Approximation", source_of_term: Array) -> Whitening:
    """Return the coordinates of a B that varies without estimated yields."""
    basis, kind = tilt_basis(approximation.b.shape)
    return eliminate(approximation, source_of_term, basis, kind, basis)


def eliminate(
    approximation: "Approximation", source_of_term: Array, basis: Array, kind: Array, common_basis: Array
) -> Whitening:
    """Build the coordinates by eliminating blocks of effects, from the last to the first.

    A block is one term's effects of one kind. Each is left conditional on those before.
    ``basis`` and ``kind`` describe a term's effects, and ``common_basis`` those of the common B.
    """
    r = len(basis)
    n_own = int((kind == 0).sum())
    source = source_of_term[approximation.order]
    matrix = approximation.information
    scales = approximation.scales[source]
    blocks = [slice(n_own), slice(n_own, r)]
    narrow = matrix.narrow.copy()
    between = matrix.between.copy()
    wide = matrix.wide.copy()
    size = len(narrow)
    n_common = len(common_basis)
    n_narrow = (size - n_common) // r
    pulls = matrix.times(np.r_[np.zeros(n_common), approximation.effects.ravel()])
    narrow_pull = pulls[:size]
    wide_pull = pulls[size:].reshape(-1, r)
    information, pull = np.zeros((2, len(source), r))
    far = np.zeros((len(source), r, size))
    near = np.zeros((len(source), r, r))
    turned = np.zeros((len(source), r, r))

    # The wide terms do not touch each other, so they all go at once.
    for k in (1, 0) if len(wide) else ():
        block = blocks[k]
        earlier = slice(n_own * k)
        terms = slice(n_narrow, None)
        information[terms, block], axes = _turned(wide[:, block, block], scales[terms, k])
        turned[terms, block, block] = axes
        far[terms, block] = axes @ between[:, block]
        near[terms, block, earlier] = axes @ wide[:, block, earlier]
        pull[terms, block] = np.einsum("gab,gb->ga", axes, wide_pull[:, block])
        variance = 1 / (information[terms, block] + scales[terms, k, None] ** -2.0)
        to_far = variance[..., None] * far[terms, block]
        to_near = (variance[..., None] * near[terms, block, earlier]).swapaxes(1, 2)
        narrow -= to_far.reshape(-1, size).T @ far[terms, block].reshape(-1, size)
        narrow_pull -= to_far.reshape(-1, size).T @ pull[terms, block].ravel()
        wide[:, earlier, earlier] -= to_near @ near[terms, block, earlier]
        between[:, earlier] -= to_near @ far[terms, block]
        wide_pull[:, earlier] -= np.einsum("gab,gb->ga", to_near, pull[terms, block])

    # The narrow terms go one block at a time.
    for term, k in product(reversed(range(n_narrow)), (1, 0)):
        block = blocks[k]
        start = n_common + r * term + n_own * k
        own = slice(start, start + int((kind == k).sum()))
        information[term, block], axes = _turned(narrow[own, own], scales[term, k])
        turned[term, block, block] = axes
        far[term, block, :start] = axes @ narrow[own, :start]
        pull[term, block] = axes @ narrow_pull[own]
        carried = far[term, block, :start].T / (information[term, block] + scales[term, k] ** -2.0)
        narrow[:start, :start] -= carried @ far[term, block, :start]
        narrow_pull[:start] -= carried @ pull[term, block]

    # The couplings were to effects before they were turned onto their axes.
    flat = far.reshape(-1, size)
    to_effects = [flat[:, n_common + r * term :][:, :r] @ turned[term].T for term in range(n_narrow)]
    places = np.arange(len(source))[:, None]
    first = r * places + np.where(places < n_narrow, np.arange(r), 0)
    return Whitening(
        facts=np.array([information.ravel(), pull.ravel(), first.ravel()]),
        far=np.hstack([flat[:, :n_common] @ np.linalg.pinv(common_basis.T), *to_effects]),
        near=(near @ turned.swapaxes(1, 2)).reshape(-1, r),
        basis=(turned @ basis).reshape(-1, basis.shape[1]),
        term_of=np.repeat(approximation.order, r),
        scale_of=(2 * source[:, None] + kind).ravel(),
        mode=approximation.b,
    )

"""Calibrated class probabilities from a classifier's scores, by a Bayesian multinomial regression.

If y has a part for each class, the prior is centred on taking y at its word, so a calibrated classifier is
left nearly as it is. A few slopes that all classes share bend its scores, as temperature scaling does. A
matrix of further slopes lets each class draw on the others' scores, as Dirichlet calibration does. The
marginal likelihood chooses how far each kind is shrunk, and the posterior is Laplace's approximation.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, solve_triangular
from scipy.optimize import linear_sum_assignment
from scipy.special import log_softmax, softmax

from bayescoda.simplex.arrays import Array

_FIRMNESS = (100, 10, 1, 0.03)  # prior precisions to choose among: of the shared slopes and the intercepts
_SPARSITY = (100, 10, 1, 0.1)  # and of the sum of a class's further slopes
_MOST_SLOPES = 450  # past this there are no further ones, which few tables could determine
_LEAST = 1e-6


@dataclass(frozen=True, eq=False)
class Features:
    """Of some rows."""

    shared: Array  # (rows, classes, features)
    own: Array  # (rows, features); each class has slopes of its own for these

    def logits(self, slopes: Array) -> Array:
        """(rows, classes), after any axis of draws."""
        (_, classes, shared) = self.shared.shape
        leading = slopes.shape[:-1]
        own = slopes[..., shared:].reshape(*leading, classes, -1)
        return np.tensordot(slopes[..., :shared], self.shared, (-1, -1)) + self.own @ own.swapaxes(-1, -2)

    def under(self, chances: Array) -> Array:
        """Each row's features, averaged over the classes with these chances, in the order of the slopes."""
        own = (chances[:, :, None] * self.own[:, None]).reshape(len(chances), -1)
        return np.c_[np.einsum("nk,nks->ns", chances, self.shared), own]

    def information(self, chances: Array, weights: Array) -> Array:
        weighted = chances * weights[:, None]
        shared = self.shared * weighted[..., None]
        across = np.tensordot(shared, self.own, (0, 0)).swapaxes(0, 1).reshape(shared.shape[-1], -1)
        own = block_diag(*((self.own.T * each) @ self.own for each in weighted.T))
        squares = np.block([[np.tensordot(shared, self.shared, ([0, 1], [0, 1])), across], [across.T, own]])
        means = self.under(chances)
        return squares - (means.T * weights) @ means


@dataclass(frozen=True, eq=False)
class Calibration:
    own_parts: Array | None  # the part of y that is each class's score, if there is one
    shared_scales: Array
    centres: Array
    scales: Array
    slopes: Array
    root: Array  # the Cholesky factor of their precision

    def features(self, y: Array, class_means: Array) -> Features:
        shared, own = _raw_features(y, class_means, self.own_parts)
        return Features(
            shared / self.shared_scales, np.c_[np.ones(len(y)), (own - self.centres) / self.scales]
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal((len(self.slopes), count // 2 + 1))
        noise = solve_triangular(self.root, noise, lower=True, trans="T").T
        return self.slopes + np.r_[noise, -noise][:count]


def _raw_features(y: Array, class_means: Array, own_parts: Array | None) -> tuple[Array, Array]:
    """``class_means`` are (rows or 1, classes, parts)."""
    shared = [(np.sqrt(class_means) @ np.sqrt(y)[..., None])[..., 0]]
    if own_parts is None:
        shared.append((np.log(class_means + _LEAST) @ y[..., None])[..., 0])
    else:
        scores = y[:, own_parts]
        shared = [np.log(scores + _LEAST), np.log(scores + 0.01), scores, *shared]
    stacked = np.stack(shared, axis=-1)
    few = 2 * class_means[0].size <= _MOST_SLOPES
    return stacked - stacked.mean(axis=1, keepdims=True), np.c_[np.log(y + 1e-4), np.sqrt(y)] if few else y[
        :, :0
    ]


def _own_parts(class_means: Array) -> Array | None:
    """If y has a part for each class, the matching that gives the classes most of their own scores."""
    b = class_means.mean(axis=0)
    return linear_sum_assignment(b, maximize=True)[1] if b.shape[0] == b.shape[1] else None


def _mode(
    features: Features, classes: Array, weights: Array, centre: Array, precisions: Array, slopes: Array
) -> tuple[float, Array, Array]:
    """The log of the marginal likelihood, the slopes and the root of their precision, by Newton's method."""

    def height(at: Array) -> float:
        return float(
            weights @ (classes * log_softmax(features.logits(at), axis=1)).sum(axis=1)
            - precisions @ (at - centre) ** 2 / 2
        )

    for _ in range(60):
        chances = softmax(features.logits(slopes), axis=1)
        gradient = weights @ features.under(classes - chances) - precisions * (slopes - centre)
        factor = cho_factor(features.information(chances, weights) + np.diag(precisions), lower=True)
        step = cho_solve(factor, gradient)
        before = height(slopes)
        if gradient @ step < 1e-9:
            break
        while height(slopes + step) < before and gradient @ step > 1e-12:
            step /= 2
        slopes = slopes + step
    root = np.tril(factor[0])
    return before + np.log(precisions).sum() / 2 - np.log(np.diag(root)).sum(), slopes, root


def calibrate(y: Array, classes: Array, class_means: Array, weights: Array) -> Calibration:
    """``classes`` has a column for each, of zeros and ones."""
    own_parts = _own_parts(class_means)
    none = np.empty(0)
    shared, own = _raw_features(y, class_means, own_parts)
    share = weights / weights.sum()
    shared_scales = np.sqrt(share @ (shared**2).mean(axis=1)) + 1e-9
    centres = share @ own
    found = Calibration(
        own_parts, shared_scales, centres, np.sqrt(share @ (own - centres) ** 2) + 1e-3, none, none
    )
    features = found.features(y, class_means)
    count = classes.shape[1]
    centre = np.zeros(len(shared_scales) + count * (1 + len(centres)))
    firm = np.ones(len(shared_scales))
    if own_parts is not None:
        centre[0] = shared_scales[0]
        firm[0] = 2 / shared_scales[0] ** 2
    modes = []
    slopes = centre / 3
    for firmness, sparsity in product(_FIRMNESS, _SPARSITY if len(centres) else _SPARSITY[:1]):
        further = np.full(len(centres), sparsity * len(centres))
        precisions = np.r_[firmness * firm, np.tile(np.r_[max(firmness, 0.3), further], count)]
        modes.append(_mode(features, classes, weights, centre, precisions, slopes))
        slopes = modes[-1][1]
    _, slopes, root = max(modes, key=lambda mode: mode[0])
    return replace(found, slopes=slopes, root=root)

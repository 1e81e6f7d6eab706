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
_LEAST_INTERCEPT_PRECISION = 0.3
_MOST_SLOPES = 450  # past this there are no further ones, which few tables could determine
_NEWTON_STEPS = 60  # at most
# What is added to a score before its logarithm is taken. A larger offset heeds tiny scores less.
_LEAST = 1e-6
_SOFT_OFFSET = 0.01
_OWN_OFFSET = 1e-4


@dataclass(frozen=True, eq=False)
class Features:
    """The predictors of the multinomial regression, for some rows.

    A vector of slopes holds the shared ones first, and then each class's own.
    """

    shared: Array  # (rows, classes, features)
    own: Array  # (rows, features); each class has slopes of its own for these

    def logits(self, slopes: Array) -> Array:
        """Return the logits, (rows, classes), after any axis of draws that the slopes have."""
        _, classes, shared = self.shared.shape
        leading = slopes.shape[:-1]
        own = slopes[..., shared:].reshape(*leading, classes, -1)
        return np.tensordot(slopes[..., :shared], self.shared, (-1, -1)) + self.own @ own.swapaxes(-1, -2)

    def under(self, chances: Array) -> Array:
        """Return each row's features, averaged over the classes with these chances: (rows, slopes)."""
        own = (chances[:, :, None] * self.own[:, None]).reshape(len(chances), -1)
        return np.c_[np.einsum("nk,nks->ns", chances, self.shared), own]

    def information(self, chances: Array, weights: Array) -> Array:
        """Return the Fisher information of the slopes, (slopes, slopes), at these chances of the classes."""
        weighted = chances * weights[:, None]
        shared = self.shared * weighted[..., None]
        across = np.tensordot(shared, self.own, (0, 0)).swapaxes(0, 1).reshape(shared.shape[-1], -1)
        own = block_diag(*((self.own.T * each) @ self.own for each in weighted.T))
        squares = np.block([[np.tensordot(shared, self.shared, ([0, 1], [0, 1])), across], [across.T, own]])
        means = self.under(chances)
        return squares - (means.T * weights) @ means


@dataclass(frozen=True, eq=False)
class Calibration:
    """A fitted calibration: how its features are standardised, and the posterior of their slopes."""

    own_parts: Array | None  # the part of y that is each class's score, if there is one
    shared_scales: Array
    centres: Array  # these two standardise the features that have a slope for each class
    scales: Array
    slopes: Array  # at their posterior mode
    root: Array  # the Cholesky factor of their precision

    def features(self, y: Array, class_means: Array) -> Features:
        """Return the standardised features of the scores y, with a column of ones for the intercepts."""
        shared, own = _raw_features(y, class_means, self.own_parts)
        standardised = (own - self.centres) / self.scales
        return Features(shared / self.shared_scales, np.c_[np.ones(len(y)), standardised])

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw slopes from Laplace's approximation, in antithetic pairs: (count, slopes)."""
        noise = rng.standard_normal((len(self.slopes), count // 2 + 1))
        noise = solve_triangular(self.root, noise, lower=True, trans="T").T
        return self.slopes + np.r_[noise, -noise][:count]


def _raw_features(y: Array, class_means: Array, own_parts: Array | None) -> tuple[Array, Array]:
    """Return the shared and the own features of y. ``class_means`` are (rows or 1, classes, parts)."""
    affinity = (np.sqrt(class_means) @ np.sqrt(y)[..., None])[..., 0]
    if own_parts is None:
        log_likelihood = (np.log(class_means + _LEAST) @ y[..., None])[..., 0]
        features = [affinity, log_likelihood]
    else:
        scores = y[:, own_parts]
        features = [np.log(scores + _LEAST), np.log(scores + _SOFT_OFFSET), scores, affinity]
    shared = np.stack(features, axis=-1)
    few = 2 * class_means[0].size <= _MOST_SLOPES
    own = np.c_[np.log(y + _OWN_OFFSET), np.sqrt(y)] if few else y[:, :0]
    return shared - shared.mean(axis=1, keepdims=True), own


def _own_parts(class_means: Array) -> Array | None:
    """Match each class with the part of y that is its score. Return None unless they are equally many."""
    b = class_means.mean(axis=0)
    return linear_sum_assignment(b, maximize=True)[1] if b.shape[0] == b.shape[1] else None


def _mode(
    features: Features, classes: Array, weights: Array, centre: Array, precisions: Array, slopes: Array
) -> tuple[float, Array, Array]:
    """Find the slopes' posterior mode by Newton's method, from ``slopes``, under a normal prior.

    Return the log marginal likelihood, the mode, and the Cholesky factor of the precision there.
    """

    def log_posterior(at: Array) -> float:
        return float(
            weights @ (classes * log_softmax(features.logits(at), axis=1)).sum(axis=1)
            - precisions @ (at - centre) ** 2 / 2
        )

    for _ in range(_NEWTON_STEPS):
        chances = softmax(features.logits(slopes), axis=1)
        gradient = weights @ features.under(classes - chances) - precisions * (slopes - centre)
        factor = cho_factor(features.information(chances, weights) + np.diag(precisions), lower=True)
        step = cho_solve(factor, gradient)
        before = log_posterior(slopes)
        if gradient @ step < 1e-9:
            break
        while log_posterior(slopes + step) < before and gradient @ step > 1e-12:
            step /= 2
        slopes = slopes + step
    root = np.tril(factor[0])
    return before + np.log(precisions).sum() / 2 - np.log(np.diag(root)).sum(), slopes, root


def calibrate(y: Array, classes: Array, class_means: Array, weights: Array) -> Calibration:
    """Fit the calibration under each prior, and keep the one with the highest marginal likelihood.

    ``y`` holds the scores, (rows, parts), and ``classes`` the truth, (rows, classes), as zeros and ones.
    """
    own_parts = _own_parts(class_means)
    none = np.empty(0)
    shared, own = _raw_features(y, class_means, own_parts)
    share = weights / weights.sum()
    shared_scales = np.sqrt(share @ (shared**2).mean(axis=1)) + 1e-9
    centres = share @ own
    scales = np.sqrt(share @ (own - centres) ** 2) + 1e-3
    found = Calibration(own_parts, shared_scales, centres, scales, slopes=none, root=none)
    features = found.features(y, class_means)
    count = classes.shape[1]
    centre = np.zeros(len(shared_scales) + count * (1 + len(centres)))
    firm = np.ones(len(shared_scales))
    if own_parts is not None:
        centre[0] = shared_scales[0]  # a slope of 1 on the log score takes y at its word
        firm[0] = 2 / shared_scales[0] ** 2
    modes = []
    slopes = centre / 3
    for firmness, sparsity in product(_FIRMNESS, _SPARSITY if len(centres) else _SPARSITY[:1]):
        further = np.full(len(centres), sparsity * len(centres))
        of_a_class = np.r_[max(firmness, _LEAST_INTERCEPT_PRECISION), further]
        precisions = np.r_[firmness * firm, np.tile(of_a_class, count)]
        modes.append(_mode(features, classes, weights, centre, precisions, slopes))
        slopes = modes[-1][1]
    _, slopes, root = max(modes, key=lambda mode: mode[0])
    return replace(found, slopes=slopes, root=root)

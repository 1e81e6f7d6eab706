"""The distribution of compositions that are seen only through multinomial samples: a mixture of Dirichlets.

    component_i ~ Categorical(softmax(features_i @ gates))
    x_i         ~ Dirichlet(exp(levels[component_i] + features_i @ slopes + offsets_i @ gains))
    counts_i    ~ Multinomial(size_i, x_i)

It is fitted to the counts by penalised maximum likelihood, and AIC chooses the number of components.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma, gammaln

from bayescoda.simplex.arrays import Array, close

_COMPONENTS = (1, 3, 6)  # the numbers that are tried
_ROWS_PER_PARAMETER = 3  # a mixture is not tried with fewer
# Weak normal penalties keep the parameters finite. These are their sds.
_LEVEL_SD = 4.0
_SLOPE_SD = 1.0
_LARGEST_LOG = 25.0  # of a concentration, so that a trial step cannot overflow
_STEPS = 25  # in a round of the search, which then renews its coordinates
_MOST_ROUNDS = 20
# The gradient that ends the search, where each coordinate has a standard error of about 1.
_EXACTLY = 1e-6
_ROUGHLY = 0.02  # for a refit, or to compare numbers of components
_GAIN_IN_GRADIENTS = 10  # so does a round that adds less than this many times that to the log-likelihood


@dataclass(frozen=True, eq=False)
class Samples:
    """Counts, and what else is known of each row."""

    counts: Array  # (rows, parts); they need not be whole
    features: Array  # (rows, features), of which the first is constant
    offsets: Array  # (rows, parts, offsets): log ratios by which a row's composition is expected to be off


@dataclass(frozen=True, eq=False)
class DirichletMixture:
    """The parameters of the model above, as one vector: the levels, slopes, gates and gains."""

    n_components: int
    parameters: Array

    def _given_counts(self, samples: Samples) -> tuple[Array, Array, Array, Array]:
        """Return the concentrations, the components' chances before and after the counts, and the likelihood.

        They are shaped (rows, components, parts), (rows, components) twice, and (rows,) in logarithms.
        """
        parts = samples.counts.shape[1]
        n_features = samples.features.shape[1]
        sizes = [self.n_components * parts, (n_features - 1) * parts, n_features * self.n_components]
        levels, slopes, gates, gains = np.split(self.parameters, np.cumsum(sizes))
        shifts = samples.features[:, 1:] @ slopes.reshape(-1, parts) + samples.offsets @ gains
        alpha = np.exp(np.clip(levels.reshape(-1, parts) + shifts[:, None], -_LARGEST_LOG, _LARGEST_LOG))
        logits = samples.features @ gates.reshape(n_features, -1)
        logits -= np.logaddexp.reduce(logits, axis=1, keepdims=True)
        after = alpha + samples.counts[:, None]
        joint = logits + (gammaln(after) - gammaln(alpha)).sum(axis=2)
        joint -= gammaln(after.sum(axis=2)) - gammaln(alpha.sum(axis=2))
        log_likelihood = np.logaddexp.reduce(joint, axis=1)
        return alpha, np.exp(logits), np.exp(joint - log_likelihood[:, None]), log_likelihood

    def posterior(self, samples: Samples) -> tuple[Array, Array]:
        """Return the mean of each row's composition given its counts, and its covariance matrix."""
        alpha, _, chances, _ = self._given_counts(samples)
        after = alpha + samples.counts[:, None]
        means = close(after)
        mean = np.einsum("ik,ikj->ij", chances, means)
        apart = means - mean[:, None]
        between = (chances[..., None] * apart).swapaxes(1, 2) @ apart
        spread = (chances / (after.sum(axis=2) + 1))[..., None] * means
        within = spread.sum(axis=1)[..., None] * np.eye(mean.shape[1]) - spread.swapaxes(1, 2) @ means
        return mean, within + between

    def scores(self, samples: Samples) -> tuple[Array, Array]:
        """Return each row's log-likelihood, and its gradient: (rows, parameters)."""
        alpha, before, chances, log_likelihood = self._given_counts(samples)
        after = alpha + samples.counts[:, None]
        of_sums = digamma(after.sum(axis=2)) - digamma(alpha.sum(axis=2))
        by_level = chances[..., None] * alpha * (digamma(after) - digamma(alpha) - of_sums[..., None])
        by_shift = by_level.sum(axis=1)
        by_slope = samples.features[:, 1:, None] * by_shift[:, None]
        by_gate = samples.features[:, :, None] * (chances - before)[:, None]
        by_gain = np.einsum("ij,ijf->if", by_shift, samples.offsets)
        blocks = [each.reshape(len(alpha), -1) for each in (by_level, by_slope, by_gate, by_gain)]
        return log_likelihood, np.hstack(blocks)

    def slopes_of_log_mean(self, samples: Samples, part: int) -> Array:
        """Return the gradient of the log of one part's posterior mean: (rows, parameters).

        That mean is the chance that one more count would fall in the part, so it is a ratio of likelihoods.
        """
        one_more = replace(samples, counts=samples.counts + np.eye(samples.counts.shape[1])[part])
        return self.scores(one_more)[1] - self.scores(samples)[1]

    def _penalties(self, samples: Samples) -> Array:
        """Return the precision of each parameter's penalty."""
        is_level = np.arange(len(self.parameters)) < self.n_components * samples.counts.shape[1]
        return np.where(is_level, _LEVEL_SD, _SLOPE_SD) ** -2.0

    def information(self, samples: Samples, weights: Array) -> Array:
        """Estimate the curvature of the penalised log-likelihood, by the outer products of the scores."""
        scores = self.scores(samples)[1]
        return (scores.T * weights) @ scores + np.diag(self._penalties(samples))

    def refitted(self, samples: Samples, weights: Array, settled: float = _ROUGHLY) -> "DirichletMixture":
        """Return the best mixture of as many components, searching from this one."""
        mixture = self
        for _ in range(_MOST_ROUNDS):
            mixture, gain = mixture._improved(samples, weights, settled)
            if gain < _GAIN_IN_GRADIENTS * settled:
                break
        return mixture

    def _improved(self, samples: Samples, weights: Array, settled: float) -> tuple["DirichletMixture", float]:
        """Take some steps of L-BFGS, in coordinates that are whitened here. Return the end and its gain."""
        from scipy.optimize import minimize  # its import would slow every point estimate

        penalties = self._penalties(samples)
        variances, axes = np.linalg.eigh(self.information(samples, weights))
        whiten = (axes / np.sqrt(variances)) @ axes.T
        at_start = self.scores(samples)[0]

        def loss(step: Array) -> tuple[float, Array]:
            parameters = self.parameters + whiten @ step
            log_likelihood, scores = replace(self, parameters=parameters).scores(samples)
            value = penalties @ parameters**2 / 2 - weights @ (log_likelihood - at_start)
            return value, whiten @ (penalties * parameters - weights @ scores)

        options = {"maxiter": _STEPS, "gtol": settled, "ftol": 1e-14, "maxcor": _STEPS}
        found = minimize(loss, np.zeros(len(penalties)), jac=True, method="L-BFGS-B", options=options)
        gain = penalties @ self.parameters**2 / 2 - found.fun
        return replace(self, parameters=self.parameters + whiten @ found.x), gain


def _clusters(shares: Array, weights: Array, count: int) -> list[Array]:
    """Return the rows' weights in each cluster, by halving the widest along its first principal axis."""
    roots = np.sqrt(shares)

    def centred(cluster: Array) -> Array:
        return roots - np.average(roots, axis=0, weights=cluster)

    clusters = [weights]
    while len(clusters) < count:
        widest = clusters.pop(int(np.argmax([each @ (centred(each) ** 2).sum(axis=1) for each in clusters])))
        spread = centred(widest)
        along = spread @ np.linalg.eigh((spread.T * widest) @ spread)[1][:, -1]
        upper = 0.5 + 0.499 * np.tanh(along / 0.01)  # a soft cut leaves no cluster empty
        clusters += [widest * upper, widest * (1 - upper)]
    return clusters


def _start(samples: Samples, weights: Array, n_components: int) -> DirichletMixture:
    """Return a mixture with a component at each cluster, whatever the order of the rows and the parts."""
    shares = close(samples.counts)
    parts = shares.shape[1]
    centres = [np.average(shares, axis=0, weights=each) for each in _clusters(shares, weights, n_components)]
    levels = np.log(2 * parts * np.array(centres) + 0.02)
    n_features = samples.features.shape[1]
    others = (n_features - 1) * parts + n_features * n_components + samples.offsets.shape[2]
    return DirichletMixture(n_components, np.r_[levels.ravel(), np.zeros(others)])


def fit_mixture(samples: Samples, weights: Array) -> DirichletMixture:
    """Return the mixture with the least AIC. A weight of 2 counts as two rows."""
    best = None
    least = np.inf
    for n_components in _COMPONENTS:
        size = n_components * (samples.counts.shape[1] + samples.features.shape[1])
        if best is not None and _ROWS_PER_PARAMETER * size > weights.sum():
            break
        mixture = _start(samples, weights, n_components).refitted(samples, weights)
        aic = 2 * size - 2 * weights @ mixture.scores(samples)[0]
        if aic >= least:
            break
        best = mixture
        least = aic
    assert best is not None
    return best.refitted(samples, weights, _EXACTLY)

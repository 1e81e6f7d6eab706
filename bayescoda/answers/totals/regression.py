"""A hierarchical normal regression, whose scales are learned and which a few wild rows cannot move.

    target = columns @ effects + the effect of the row's group + noise,    var(noise) = noise terms @ shape

Each source of effects has an sd, with a log-normal prior. Given those, the rest is conjugate. A target may
have several columns, which then share the sds.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.linalg.lapack import dtrtri
from scipy.optimize import minimize
from scipy.special import softmax

from bayescoda.answers.totals.units import UNFINISHED, Basis
from bayescoda.simplex.arrays import Array, by_weight

_WILD = 4.0  # sds: a row that is further out than this loses weight
SUSPECT = 8.0  # and one this far out is taken for an error
_PRIOR_SD = 1.0  # of the logarithm of each sd
_SHAPE_SD = 1.5  # and of each term of the noise
_LEVEL_SD = 30.0  # the intercept is all but free
_LEAST_OWN = 0.1  # of the noise, that is taken to be the units' own
_ROUNDS = 3
_PROPOSALS = 200
_KEPT = 40


def robust_sd(values: Array, copies: Array) -> float:
    """That of a normal with the same 80th percentile of sizes. Where most are zero, a little of their sd."""
    sizes = np.sqrt((values**2).reshape(len(values), -1).mean(axis=1))
    order = np.argsort(sizes)
    high = sizes[order][np.searchsorted(np.cumsum(copies[order]), 0.8001 * copies.sum())]
    return float(max(high / 1.2816, 0.05 * np.sqrt(np.average(sizes**2, weights=copies)), 1e-9))


def distances_of(scores: Array, copies: Array) -> Array:
    return np.sqrt((scores**2).mean(axis=1)) / robust_sd(scores, copies)


def trust_in(scores: Array, copies: Array) -> Array:
    """Each row's weight: 1, falling once it is wild, and soon next to nothing once it is suspect."""
    distances = distances_of(scores, copies)
    return (_WILD / np.maximum(distances, _WILD)) ** 2 * (SUSPECT / np.maximum(distances, SUSPECT)) ** 4


@dataclass(frozen=True, eq=False)
class Sums:
    """A weighted basis, and its products with itself."""

    basis: Basis
    weights: Array

    @cached_property
    def _by_group(self) -> sparse.csc_array:
        rows = np.arange(len(self.weights))
        return sparse.csc_array((self.weights, (self.basis.group, rows)), (self.basis.n_groups, len(rows)))

    def against(self, values: Array, rows: slice = slice(None)) -> tuple[Array, Array]:
        """The weighted products of the columns, and of the groups, with values for these rows."""
        weighted = self.basis.columns[rows] * self.weights[rows, None]
        return weighted.T @ values, self._by_group[:, rows] @ values

    @cached_property
    def gram(self) -> tuple[Array, Array]:
        return self.against(self.basis.columns)

    @cached_property
    def group_weights(self) -> Array:
        return np.bincount(self.basis.group, self.weights, self.basis.n_groups)


class Conditional:
    """The posterior of the effects, given the sds: the sources', then the noise's. Groups are solved out."""

    def __init__(self, sums: Sums, log_sds: Array) -> None:
        self.noise = float(np.exp(2 * log_sds[-1]))
        ratios = np.exp(2 * log_sds[:-1]) / self.noise
        prior = np.r_[_LEVEL_SD**2 / self.noise, ratios[sums.basis.source]]
        self.prior, self.group_prior = prior, ratios[-1]  # variances, over the noise's
        gram, crossed = sums.gram
        self.group_precision = sums.group_weights + 1 / ratios[-1]
        self.group_means = crossed / self.group_precision[:, None]
        precision = gram - crossed.T @ self.group_means + np.diag(1 / prior + 1e-12 * gram.diagonal())
        self.root = cholesky(precision, lower=True, check_finite=False)
        self.log_determinant = (
            2 * np.log(self.root.diagonal()).sum()
            + np.log(prior).sum()
            + np.log(self.group_precision * ratios[-1]).sum()
        )

    def effects(
        self, of_columns: Array, of_groups: Array, rng: np.random.Generator | None = None
    ) -> tuple[Array, Array]:
        """Of the columns and of the groups, from a target's products: their means or, with ``rng``, draws."""
        known = of_columns - self.group_means.T @ of_groups
        if rng is not None:
            known = known + np.sqrt(self.noise) * self.root @ rng.standard_normal(known.shape)
            spread = np.sqrt(self.noise * self.group_precision)[:, None]
            of_groups = of_groups + spread * rng.standard_normal(of_groups.shape)
        effects = cho_solve((self.root, True), known, check_finite=False)
        return effects, of_groups / self.group_precision[:, None] - self.group_means @ effects

    def narrowing(self) -> tuple[Array, Array]:
        """The share of each effect's prior variance that the data remove: the columns', and the groups'."""
        whitening = dtrtri(self.root, lower=True)[0]  # the inverse
        of_columns = (whitening**2).sum(axis=0)
        of_groups = 1 / self.group_precision + ((self.group_means @ whitening.T) ** 2).sum(axis=1)
        return 1 - of_columns / self.prior, 1 - of_groups / self.group_prior

    def doubt(self, basis: Basis) -> Array:
        """The variance of each row's fitted value, over the noise's."""
        within = basis.columns - self.group_means[basis.group]
        whitened = solve_triangular(self.root, within.T, lower=True, check_finite=False)
        return (whitened**2).sum(axis=0) + 1 / self.group_precision[basis.group]


@dataclass(frozen=True, eq=False)
class Regression:
    basis: Basis
    target: Array  # (rows, columns), with an sd of about 1
    noise_terms: Array  # (rows, terms)
    copies: Array
    shape: Array
    trust: Array
    log_sds: Array

    @classmethod
    def fitted(cls, basis: Basis, target: Array, noise_terms: Array, copies: Array) -> "Regression":
        shape = np.full(noise_terms.shape[1], 0.5)
        log_sds = np.r_[np.log(basis.scales), 0.0]
        trust = trust_in(target / np.sqrt(noise_terms @ shape)[:, None], copies)
        regression = cls(basis, target, noise_terms, copies, shape, trust, log_sds).with_best_sds()
        for _ in range(_ROUNDS - 1):
            regression = regression.reweighted().with_best_sds()
        return regression

    @cached_property
    def sums(self) -> Sums:
        return Sums(self.basis, self.copies * self.trust / (self.noise_terms @ self.shape))

    @cached_property
    def _products(self) -> tuple[Array, Array, float]:
        return *self.sums.against(self.target), float(self.sums.weights @ (self.target**2).sum(axis=1))

    @cached_property
    def prior_medians(self) -> Array:
        """Of the log sds. Effects go with the units' own differences, not as chance's."""
        return np.log(np.r_[self.basis.scales * np.sqrt(2 * max(self.shape[0], _LEAST_OWN)), 1])

    def _cost(self, log_sds: Array) -> float:
        """Minus the log posterior of the sds."""
        given = Conditional(self.sums, log_sds)
        misfit = self._misfit(*given.effects(*self._products[:2]))
        size = given.log_determinant + self.copies.sum() * np.log(given.noise)
        prior = (((log_sds - self.prior_medians) / _PRIOR_SD) ** 2).sum()
        return float(misfit / given.noise + self.target.shape[1] * size + prior) / 2

    def _misfit(self, effects: Array, group_effects: Array) -> float:
        """The target's sum of squares, less what the effects' means account for."""
        of_columns, of_groups, squares = self._products
        return float(squares - (effects * of_columns).sum() - (group_effects * of_groups).sum())

    def _slopes(self, log_sds: Array) -> Array:
        """The cost's gradient. Finite differences would magnify its rounding errors into the result."""
        given = Conditional(self.sums, log_sds)
        targets = self.target.shape[1]
        effects, group_effects = given.effects(*self._products[:2])
        narrowed, groups_narrowed = given.narrowing()
        by_column = targets * narrowed - (effects**2).sum(axis=1) / (given.noise * given.prior)
        by_groups = targets * groups_narrowed.sum() - (group_effects**2).sum() / (
            given.noise * given.group_prior
        )
        # The noise's slope is what remains of that of all the sds together, the intercept's too.
        together = targets * self.copies.sum() - self._misfit(effects, group_effects) / given.noise
        slopes = np.zeros(len(log_sds))
        np.add.at(slopes[:-1], self.basis.source, by_column[1:])
        slopes[-2:] += by_groups, together - by_column.sum() - by_groups
        return slopes + (log_sds - self.prior_medians) / _PRIOR_SD**2

    def with_best_sds(self) -> "Regression":
        bounds = [(-5, 4)] * len(self.log_sds)
        precision = {"gtol": 0.05, "ftol": 1e-7}
        best = minimize(
            self._cost, self.log_sds, jac=self._slopes, method="L-BFGS-B", bounds=bounds, options=precision
        )
        return replace(self, log_sds=best.x)

    @cached_property
    def left_out(self) -> tuple[Array, Array, Array]:
        """Each row's error when the others predict it, and the two parts of its variance: doubt and noise."""
        given = Conditional(self.sums, self.log_sds)
        basis = self.basis
        effects, group_effects = given.effects(*self._products[:2])
        residuals = self.target - basis.columns @ effects - group_effects[basis.group]
        doubt = given.doubt(basis)
        rest = np.maximum(1 - doubt * self.sums.weights / np.maximum(self.copies, 1), 1e-6)
        noise = given.noise * (self.noise_terms @ self.shape)
        return residuals / rest[:, None], given.noise * doubt / rest, noise

    @cached_property
    def scores(self) -> Array:
        """Those errors in sds."""
        errors, doubt, noise = self.left_out
        return errors / np.sqrt(doubt + noise)[:, None]

    def reweighted(self) -> "Regression":
        (errors, doubt, _) = self.left_out
        trust = trust_in(self.scores, self.copies)
        squares = trust * (errors**2).mean(axis=1)
        level = np.exp(2 * self.log_sds[-1])

        def cost(logs: Array) -> tuple[float, Array]:
            """With its gradient, since finite differences would magnify rounding into the result."""
            terms = level * self.noise_terms * np.exp(logs)
            away = (logs - np.log(0.5)) / _SHAPE_SD
            variances = doubt + terms.sum(axis=1)
            misfit = self.copies @ (squares / variances + np.log(variances))
            slopes = (self.copies * (1 - squares / variances) / variances) @ terms
            return float(misfit + away @ away) / 2, slopes / 2 + away / _SHAPE_SD

        bounds = [(-12, 8)] * len(self.shape)
        best = minimize(cost, np.log(self.shape), jac=True, method="L-BFGS-B", bounds=bounds)
        shape = np.exp(best.x)
        return replace(self, shape=shape / shape[:2].sum(), trust=trust)

    def likely_sds(self, rng: np.random.Generator) -> Array:
        """Draws of the log sds, by importance resampling around their mode."""
        steps = 0.3 * np.eye(len(self.log_sds))
        least = self._cost(self.log_sds)
        rises = [
            self._cost(self.log_sds + step) + self._cost(self.log_sds - step) - 2 * least for step in steps
        ]
        widths = 1.1 / np.sqrt(np.maximum(np.array(rises) / 0.3**2, 1 / _PRIOR_SD**2))
        normals = rng.standard_normal((_PROPOSALS // 2, len(widths)))
        normals = np.vstack([normals, -normals])
        proposals = self.log_sds + widths * normals
        weights = softmax((normals**2).sum(axis=1) / 2 - np.array([self._cost(each) for each in proposals]))
        return proposals[by_weight(weights, np.arange(_KEPT), _KEPT)]

    def draw(
        self, of_columns: Array, of_groups: Array, rng: np.random.Generator, widen: float = 1
    ) -> "Effects":
        """One draw for each target. Their products are shaped (columns or groups, draws, target columns).

        ``widen`` multiplies every sd.
        """
        effects = np.empty(of_columns.shape)
        group_effects = np.empty(of_groups.shape)
        noise = np.empty(of_columns.shape[1])
        for k, log_sds in enumerate(self.likely_sds(rng)):
            given = Conditional(self.sums, log_sds)
            some = slice(k, None, _KEPT)
            first, second = (each[:, some].reshape(len(each), -1) / widen for each in (of_columns, of_groups))
            for whole, drawn in zip((effects, group_effects), given.effects(first, second, rng), strict=True):
                whole[:, some] = widen * drawn.reshape(whole[:, some].shape)
            noise[some] = widen**2 * given.noise
        return Effects(effects, group_effects, noise, self.shape)


@dataclass(frozen=True, eq=False)
class Effects:
    """Draws of a regression."""

    of_columns: Array  # (columns, draws, target columns)
    of_groups: Array
    noise: Array  # for each draw, the variance that multiplies the shape
    shape: Array

    def shifted(self, sds: float, rng: np.random.Generator) -> "Effects":
        """With a further doubt about the level, of this many of a usual row's noise."""
        effects = self.of_columns.copy()
        effects[0] += sds * np.sqrt(self.noise)[:, None] * rng.standard_normal(effects[0].shape)
        return replace(self, of_columns=effects)

    def at_the_end(
        self, basis: Basis, final_terms: Array, scores: Array, so_far: Array, terms: Array
    ) -> Array:
        """The target of some units when all is counted: (draws, units, target columns).

        ``scores`` are their noise in sds. A unit that is partly counted has shown ``so_far``, with the noise
        ``terms``, and keeps the share of that surprise that is likely to last. For others, those are inf.
        """
        expected = (
            np.tensordot(basis.columns[:, :-UNFINISHED], self.of_columns[:-UNFINISHED], 1)
            + self.of_groups[basis.group]
        )
        lasting = final_terms @ self.shape
        kept = np.minimum(lasting / (terms @ self.shape), 1)
        values = (
            expected.swapaxes(0, 1) + np.sqrt(np.outer(self.noise, lasting * (1 - kept)))[..., None] * scores
        )
        if kept.any():
            lean = np.tensordot(basis.columns[:, -UNFINISHED:], self.of_columns[-UNFINISHED:], 1)
            surprise = so_far - (expected + lean).swapaxes(0, 1)
            values += kept[:, None] * surprise
        return values

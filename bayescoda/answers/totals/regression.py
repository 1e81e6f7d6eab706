"""A hierarchical normal regression, whose scales are learned and which a few wild rows cannot move.

    target = columns @ effects + the effect of the row's group + noise
    var(noise) = sd^2 * (noise terms @ variance components)

Each source of effects has an sd, with a log-normal prior. Given those, the rest is conjugate.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.linalg.lapack import dtrtri
from scipy.optimize import minimize
from scipy.special import softmax

from bayescoda.answers.totals.units import LEAN_COLUMNS, Basis
from bayescoda.simplex.arrays import Array, by_weight

_WILD = 4.0  # sds: a row that is further out than this loses weight
SUSPECT = 8.0  # and one this far out is taken for an error
NORMAL_80 = 1.2816  # 80% of a standard normal lies within this of zero, and 90% below it
_ROBUST_QUANTILE = 0.8001  # just over 80%, so that rounding cannot choose between two rows
_LEAST_OF_RMS = 0.05  # a robust sd is at least this share of the root mean square, as most values may be 0

# The priors.
_PRIOR_SD = 1.0  # of the logarithm of each sd
_COMPONENT_MEDIAN = 0.5  # of each variance component of the noise, so that the first two add up to 1
_COMPONENT_SD = 1.5  # of the logarithm of each
_INTERCEPT_SD = 2.0  # this matters for a party that no reported unit has
_LEAST_OWN = 0.1  # at least this share of the noise is taken to be the units' own

# The search for the mode.
_ROUNDS = 3  # of finding the best sds, with the rows reweighted in between
_LOG_SD_BOUNDS = (-5, 4)
_LOG_COMPONENT_BOUNDS = (-12, 8)
_TOLERANCES = {"gtol": 0.05, "ftol": 1e-7}

# Importance resampling of the log sds.
_CURVATURE_STEP = 0.3  # the posterior's curvature is measured over this distance from its mode
_PROPOSAL_WIDENING = 1.1  # a proposal should be wider than its target
_PROPOSALS = 200
_KEPT = 40  # each costs a Cholesky factor, so the draws of the effects share these


def winsorised(scores: Array) -> Array:
    """Clip scores at ``SUSPECT`` sds, so that no one row decides a mean or a variance."""
    return scores.clip(-SUSPECT, SUSPECT)


def _magnitudes(values: Array) -> Array:
    """Return each row's root mean square, which for one column is its absolute value."""
    return np.sqrt((values**2).reshape(len(values), -1).mean(axis=1))


def robust_sd(values: Array, frequencies: Array) -> float:
    """Return the sd of a normal around zero whose magnitude has the same 80th percentile as these rows'."""
    magnitudes = _magnitudes(values)
    high = step_quantile(magnitudes, frequencies, _ROBUST_QUANTILE)
    root_mean_square = np.sqrt(np.average(magnitudes**2, weights=frequencies))
    return float(max(high / NORMAL_80, _LEAST_OF_RMS * root_mean_square, 1e-9))


def step_quantile(values: Array, frequencies: Array, level: float) -> float:
    """Return the smallest value at or below which this share of the frequencies lies.

    It is always one of the values. The quantiles of ``Design`` interpolate between them.
    """
    order = np.argsort(values)
    place = np.searchsorted(np.cumsum(frequencies[order]), level * frequencies.sum())
    return float(values[order][place])


def distances_of(scores: Array, frequencies: Array) -> Array:
    """Return how far each row of ``scores``, of one column or several, lies from zero, in robust sds."""
    return _magnitudes(scores) / robust_sd(scores, frequencies)


def trust_in(scores: Array, frequencies: Array) -> Array:
    """Return each row's weight: 1, falling once it is wild, and next to nothing once it is suspect."""
    distances = distances_of(scores, frequencies)
    return (_WILD / np.maximum(distances, _WILD)) ** 2 * (SUSPECT / np.maximum(distances, SUSPECT)) ** 4


@dataclass(frozen=True, eq=False)
class Sums:
    """A basis with a weight for each row, and the weighted cross-products that the regression needs."""

    basis: Basis
    weights: Array

    @cached_property
    def _by_group(self) -> sparse.csc_array:
        rows = np.arange(len(self.weights))
        return sparse.csc_array((self.weights, (self.basis.group, rows)), (self.basis.n_groups, len(rows)))

    def against(self, values: Array, rows: slice = slice(None)) -> tuple[Array, Array]:
        """Return the weighted products of the columns, and of the groups, with these rows' values."""
        weighted = self.basis.columns[rows] * self.weights[rows, None]
        return weighted.T @ values, self._by_group[:, rows] @ values

    @cached_property
    def gram(self) -> tuple[Array, Array]:
        return self.against(self.basis.columns)

    @cached_property
    def group_weights(self) -> Array:
        return np.bincount(self.basis.group, self.weights, self.basis.n_groups)


class Conditional:
    """The normal posterior of the effects, given the sds.

    ``log_sds`` are those of the sources, with the innermost groups last, and then that of the noise. The
    groups' effects are eliminated first, so the matrix that is factored has only the size of the columns.
    """

    def __init__(self, sums: Sums, log_sds: Array) -> None:
        self.noise = float(np.exp(2 * log_sds[-1]))
        ratios = np.exp(2 * log_sds[:-1]) / self.noise
        prior = np.r_[_INTERCEPT_SD**2 / self.noise, ratios[sums.basis.source]]
        self.prior = prior  # these two are variances, divided by the noise's
        self.group_prior = ratios[-1]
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
        self, of_columns: Array, of_groups: Array, normals: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the effects of the columns and of the groups, from a target's products with them.

        These are the posterior means. With standard ``normals``, (columns and groups, draws), they are draws,
        and the products have a column for each.
        """
        known = of_columns - self.group_means.T @ of_groups
        if normals is not None:
            known = known + np.sqrt(self.noise) * self.root @ normals[: len(known)]
            sds = np.sqrt(self.noise * self.group_precision)[:, None]
            of_groups = of_groups + sds * normals[len(known) :]
        effects = cho_solve((self.root, True), known, check_finite=False)
        return effects, (of_groups.T / self.group_precision).T - self.group_means @ effects

    def narrowing(self) -> tuple[Array, Array]:
        """Return the share of prior variance that the data remove, for each column and each group."""
        whitening = dtrtri(self.root, lower=True)[0]  # the inverse
        of_columns = (whitening**2).sum(axis=0)
        of_groups = 1 / self.group_precision + ((self.group_means @ whitening.T) ** 2).sum(axis=1)
        return 1 - of_columns / self.prior, 1 - of_groups / self.group_prior

    def fitted_variance(self, basis: Basis) -> Array:
        """Return the posterior variance of each row's fitted value, divided by the noise's."""
        within = basis.columns - self.group_means[basis.group]
        whitened = solve_triangular(self.root, within.T, lower=True, check_finite=False)
        return (whitened**2).sum(axis=0) + 1 / self.group_precision[basis.group]


class LeftOut(NamedTuple):
    """Each row's leave-one-out error, and the two parts of that error's variance."""

    errors: Array  # (rows,)
    mean_variance: Array  # (rows,): from not knowing the effects
    noise_variance: Array  # (rows,)


@dataclass(frozen=True, eq=False)
class Regression:
    """The regression's data, with the current estimates of its scales and of the rows' weights."""

    basis: Basis
    target: Array  # (rows,), with an sd of about 1
    noise_terms: Array  # (rows, terms)
    frequencies: Array
    components: Array  # (terms,): how much each term adds to a row's variance
    trust: Array  # (rows,): from 0 to 1, and low for an outlier
    log_sds: Array  # of each source of effects, then of the noise

    @classmethod
    def fitted(cls, basis: Basis, target: Array, noise_terms: Array, frequencies: Array) -> "Regression":
        """Fit the regression, by turns finding the best sds and reweighting the rows."""
        components = np.full(noise_terms.shape[1], _COMPONENT_MEDIAN)
        log_sds = np.r_[np.log(basis.scales), 0.0]
        trust = trust_in(target / np.sqrt(noise_terms @ components), frequencies)
        regression = cls(basis, target, noise_terms, frequencies, components, trust, log_sds).with_best_sds()
        for _ in range(_ROUNDS - 1):
            regression = regression.reweighted().with_best_sds()
        return regression

    @cached_property
    def sums(self) -> Sums:
        return Sums(self.basis, self.frequencies * self.trust / (self.noise_terms @ self.components))

    @cached_property
    def _products(self) -> tuple[Array, Array]:
        """The target's weighted products with the columns and with the groups."""
        return self.sums.against(self.target)

    @cached_property
    def sum_of_squares(self) -> float:
        """The target's weighted sum of squares."""
        return float(self.sums.weights @ self.target**2)

    @cached_property
    def prior_medians(self) -> Array:
        """The log sds' prior medians. They scale with the units' own noise, and not that of counting."""
        return np.log(np.r_[self.basis.scales * np.sqrt(2 * max(self.components[0], _LEAST_OWN)), 1])

    def _cost(self, log_sds: Array) -> float:
        """Return minus the log posterior of the sds."""
        given = Conditional(self.sums, log_sds)
        misfit = self._misfit(*given.effects(*self._products))
        log_determinant = given.log_determinant + self.frequencies.sum() * np.log(given.noise)
        prior = (((log_sds - self.prior_medians) / _PRIOR_SD) ** 2).sum()
        return float(misfit / given.noise + log_determinant + prior) / 2

    def _misfit(self, effects: Array, group_effects: Array) -> float:
        """Return the target's sum of squares, less what the effects' means account for."""
        of_columns, of_groups = self._products
        return float(self.sum_of_squares - effects @ of_columns - group_effects @ of_groups)

    def _slopes(self, log_sds: Array) -> Array:
        """Return the cost's gradient. Finite differences would magnify its rounding errors."""
        given = Conditional(self.sums, log_sds)
        effects, group_effects = given.effects(*self._products)
        narrowed, groups_narrowed = given.narrowing()
        by_column = narrowed - effects**2 / (given.noise * given.prior)
        by_groups = groups_narrowed.sum() - (group_effects**2).sum() / (given.noise * given.group_prior)
        # The noise's slope is what remains of that of all the sds together, the intercept's too.
        together = self.frequencies.sum() - self._misfit(effects, group_effects) / given.noise
        slopes = np.zeros(len(log_sds))
        np.add.at(slopes[:-1], self.basis.source, by_column[1:])
        slopes[-2:] += by_groups, together - by_column.sum() - by_groups
        return slopes + (log_sds - self.prior_medians) / _PRIOR_SD**2

    def with_best_sds(self) -> "Regression":
        """Return the regression with its sds at their posterior mode."""
        bounds = [_LOG_SD_BOUNDS] * len(self.log_sds)
        best = minimize(
            self._cost, self.log_sds, jac=self._slopes, method="L-BFGS-B", bounds=bounds, options=_TOLERANCES
        )
        return replace(self, log_sds=best.x)

    @cached_property
    def left_out(self) -> LeftOut:
        """How well the other rows predict each one."""
        given = Conditional(self.sums, self.log_sds)
        basis = self.basis
        effects, group_effects = given.effects(*self._products)
        residuals = self.target - basis.columns @ effects - group_effects[basis.group]
        variance = given.fitted_variance(basis)
        leverage = variance * self.sums.weights / np.maximum(self.frequencies, 1)
        rest = np.maximum(1 - leverage, 1e-6)
        noise = given.noise * (self.noise_terms @ self.components)
        return LeftOut(residuals / rest, given.noise * variance / rest, noise)

    @cached_property
    def scores(self) -> Array:
        """The leave-one-out errors, in sds."""
        errors, mean_variance, noise = self.left_out
        return errors / np.sqrt(mean_variance + noise)

    @cached_property
    def bias_correction(self) -> float:
        """What the downweighted rows would add to the intercept at full weight, their errors winsorised.

        A small party's surprises are nearly all upward, so a fit that discounts them is too low for a total.
        """
        _, mean_variance, noise = self.left_out
        lost = (1 - self.trust) * winsorised(self.scores) * np.sqrt(mean_variance + noise)
        weights = self.frequencies / noise
        return float(weights @ lost / (weights.sum() + 1 / _INTERCEPT_SD**2))

    def reweighted(self) -> "Regression":
        """Return the regression with the trust and the variance components set by leave-one-out errors."""
        errors, mean_variance, _ = self.left_out
        trust = trust_in(self.scores, self.frequencies)
        squares = trust * errors**2
        level = np.exp(2 * self.log_sds[-1])

        def cost(logs: Array) -> tuple[float, Array]:
            """Return minus the log posterior of the log components, and its exact gradient."""
            terms = level * self.noise_terms * np.exp(logs)
            away = (logs - np.log(_COMPONENT_MEDIAN)) / _COMPONENT_SD
            variances = mean_variance + terms.sum(axis=1)
            misfit = self.frequencies @ (squares / variances + np.log(variances))
            slopes = (self.frequencies * (1 - squares / variances) / variances) @ terms
            return float(misfit + away @ away) / 2, slopes / 2 + away / _COMPONENT_SD

        bounds = [_LOG_COMPONENT_BOUNDS] * len(self.components)
        best = minimize(cost, np.log(self.components), jac=True, method="L-BFGS-B", bounds=bounds)
        components = np.exp(best.x)
        return replace(self, components=components / components[:2].sum(), trust=trust)

    def likely_sds(self, rng: np.random.Generator) -> Array:
        """Draw the log sds, (_KEPT, sds), by importance resampling around their mode."""
        steps = _CURVATURE_STEP * np.eye(len(self.log_sds))
        least = self._cost(self.log_sds)
        rises = [
            self._cost(self.log_sds + step) + self._cost(self.log_sds - step) - 2 * least for step in steps
        ]
        curvatures = np.maximum(np.array(rises) / _CURVATURE_STEP**2, 1 / _PRIOR_SD**2)
        widths = _PROPOSAL_WIDENING / np.sqrt(curvatures)
        normals = rng.standard_normal((_PROPOSALS // 2, len(widths)))
        normals = np.vstack([normals, -normals])
        proposals = self.log_sds + widths * normals
        costs = np.array([self._cost(each) for each in proposals])
        weights = softmax((normals**2).sum(axis=1) / 2 - costs)
        return proposals[by_weight(weights, np.arange(_KEPT), _KEPT)]

    def draw(self, products: Array, normals: Array, rng: np.random.Generator, widen: float) -> "Effects":
        """Draw the effects once for each of many targets.

        The targets' ``products``, from ``Sums.against``, and the standard ``normals`` are both (columns and
        groups, draws). ``rng`` draws the sds, and ``widen`` multiplies them.
        """
        of_columns, of_groups = np.split(products, [-self.basis.n_groups])
        effects = np.empty(of_columns.shape)
        group_effects = np.empty(of_groups.shape)
        noise = np.empty(of_columns.shape[1])
        for k, log_sds in enumerate(self.likely_sds(rng)):
            given = Conditional(self.sums, log_sds)
            some = np.s_[..., k::_KEPT]
            drawn = given.effects(of_columns[some], of_groups[some], widen * normals[some])
            effects[some], group_effects[some] = drawn
            noise[some] = widen**2 * given.noise
        return Effects(effects, group_effects, noise, self.components)


@dataclass(frozen=True, eq=False)
class Effects:
    """Posterior draws of a regression's effects and noise."""

    of_columns: Array  # (columns, draws)
    of_groups: Array
    noise: Array  # for each draw, the variance that multiplies the components
    components: Array

    def shifted(self, shifts: Array) -> "Effects":
        """Add one of the ``shifts`` to each draw's intercept."""
        effects = self.of_columns.copy()
        effects[0] += shifts
        return replace(self, of_columns=effects)

    def at_the_end(
        self, basis: Basis, final_terms: Array, so_far: Array, terms: Array
    ) -> tuple[Array, Array]:
        """Return the mean and the sd of some units' target when all is counted, each (draws, units).

        ``final_terms`` are the terms of their noise at the end. A unit that is partly counted has shown
        ``so_far``, with the noise ``terms``, and keeps the share of that surprise that is likely to last. A
        unit with nothing counted has infinite ``terms``, and so keeps none.
        """
        of_columns = basis.columns[:, :-LEAN_COLUMNS] @ self.of_columns[:-LEAN_COLUMNS]
        expected = (of_columns + self.of_groups[basis.group]).T
        lasting = final_terms @ self.components
        kept = np.minimum(lasting / (terms @ self.components), 1)
        if kept.any():
            lean = basis.columns[:, -LEAN_COLUMNS:] @ self.of_columns[-LEAN_COLUMNS:]
            expected = expected + kept * (so_far - expected - lean.T)
        return expected, np.sqrt(np.outer(self.noise, lasting * (1 - kept)))

"""The units of a projection, and what their results may depend on."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from bayescoda.data.context import Cases
from bayescoda.simplex.arrays import Array, close
from bayescoda.simplex.matern import Process

_FADING = np.array([0.3, 1.0])  # powers of the share left to count: early votes' lean fades late or evenly
LEAN_COLUMNS = len(_FADING)  # how many of a basis's last columns describe that lean
_FUNCTIONS = 60  # basis functions of the surface: a Gaussian process over x, size and the covariates
_LENGTH = 2.5  # of the surface, in sds of its inputs
_X_VARIANCE = 2.0  # all of x's shares count as much as this many covariates
_CHANCE_MULTIPLE = 3  # a squared imbalance counts only beyond this many times what chance gives on average
# The prior median of each kind of effect, in sds of what is to be explained.
_SCALES = {"x": 0.3, "size": 0.2, "covariates": 0.3, "surface": 1.0, "groups": 1.0, "lean": 1.0}

# How a part's swing may follow its own strength, which is its expected share in a unit.
_CURVE_SCALE = 1.0  # as in _SCALES; the curve and the strongholds' surface share this sd
_CURVE_LENGTH = 2.0  # in sds of the part's mean share
_CURVE_FUNCTIONS = 8
_CURVE_KNOTS = np.linspace(-1.5, 3, 40)  # in lengths; shares are skewed to the right
_STRONGHOLD = 0.5  # a stronghold's share is above the part's average by this much of its root mean square
_STRONGHOLD_SCALE = 2.0  # of the strongholds' surface, for each root mean square beyond that
_SMOOTHEST = 12  # of the surface's functions: the first so many make the strongholds' surface


@dataclass(frozen=True, eq=False)
class Units:
    """Some units of a count, such as wards: what is known of each, and what it has reported so far."""

    cases: Cases
    base: Array  # the size that turnout is measured against, such as the total at the last election
    votes: Array  # (units, parts), counted so far
    counted: Array  # the share of each unit's votes that those are
    final: Array  # each unit's final total, or NaN if it is to be predicted
    covariates: Array  # (units, covariates)
    groups: Array  # (units, levels): codes from 0, with the outermost level first
    frequencies: Array  # how many like units each stands for

    def __len__(self) -> int:
        return len(self.base)

    def take(self, rows: Array | slice) -> "Units":
        """Return the units at some positions, or under a mask."""
        return Units(
            cases=self.cases.take(rows),
            base=self.base[rows],
            votes=self.votes[rows],
            counted=self.counted[rows],
            final=self.final[rows],
            covariates=self.covariates[rows],
            groups=self.groups[rows],
            frequencies=self.frequencies[rows],
        )

    @property
    def totals(self) -> Array:
        return self.votes.sum(axis=1)

    @property
    def turnout(self) -> Array:
        """The final total that the count so far implies, over the base."""
        return self.totals / self.counted / self.base

    @property
    def shares(self) -> Array:
        return close(self.votes + 1e-12)


@dataclass(frozen=True, eq=False)
class Basis:
    """The columns of a regression, for some units. The innermost groups may be many, so they are codes."""

    columns: Array  # the first is the intercept, and the last few vanish when all is counted
    source: Array  # for each column but the first, which of the ``scales`` it has
    scales: Array  # the prior median of each source's sd; the last is that of the innermost groups
    group: Array  # each unit's innermost group, from 0
    n_groups: int
    smoothest: tuple[int, ...] = ()  # the columns of the surface's first functions

    def take(self, rows: Array | slice) -> "Basis":
        return replace(self, columns=self.columns[rows], group=self.group[rows])

    def for_part(self, strength: Array) -> "Basis":
        """Add a curve in one part's strength, and a second surface that counts only in its strongholds.

        The many units where a small party is weak then do not settle its swing in the few where it is strong.
        ``strength`` is that part's slice of ``strengths``: (units, 2).
        """
        curve = _curve().at(strength[:, :1])[0]
        surface = strength[:, 1:] * self.columns[:, list(self.smoothest)]
        added = np.hstack([surface, curve])
        columns = np.hstack([self.columns[:, :1], added, self.columns[:, 1:]])
        source = np.r_[np.zeros(added.shape[1], dtype=int), self.source + 1]
        return Basis(columns, source, np.r_[_CURVE_SCALE, self.scales], self.group, self.n_groups)


@cache
def _curve() -> Process:
    """Return a Gaussian process of one input, which is finest near zero, where most units lie."""
    return Process.over(_CURVE_KNOTS[:, None], np.exp(-2 * np.abs(_CURVE_KNOTS)), _CURVE_FUNCTIONS)


def strengths(mean: Array, frequencies: Array) -> Array:
    """Return where each unit lies on each part's curve, and how far into its strongholds: (parts, units, 2).

    ``mean`` is (units, parts). A part whose votes are evenly spread has no strongholds.
    """
    weights = close(frequencies)
    above = mean - weights @ mean
    relative = above / np.sqrt(weights @ mean**2 + 1e-100)
    on_curve = relative / np.sqrt(weights @ relative**2 + 1e-12) / _CURVE_LENGTH
    in_strongholds = _STRONGHOLD_SCALE * np.maximum(relative - _STRONGHOLD, 0)
    return np.stack([on_curve.T, in_strongholds.T], axis=-1)


def _standardised(values: Array, weights: Array, together: bool = False) -> Array:
    """Centre and scale the columns, and leave out those that do not vary.

    ``together`` gives them one scale, and a total variance of 1.
    """
    centred = values - np.average(values, axis=0, weights=weights)
    variances = np.average(centred**2, axis=0, weights=weights)
    varies = variances > 1e-16 * (1 + np.abs(values).max(axis=0)) ** 2
    return centred[:, varies] / np.sqrt(variances.sum() if together else variances[varies])


def _surface(inputs: Array, weights: Array) -> Array:
    """Return the basis functions of a Gaussian process over standardised inputs: (units, functions)."""
    points = inputs / _LENGTH
    return Process.over(points, weights, _FUNCTIONS).at(points)[0] if inputs.size else inputs


def imbalance(reported: Units, waiting: Units) -> float:
    """Return how far the two sets' means of x, size and the covariates lie apart beyond chance, in sds."""
    frequencies = np.r_[reported.frequencies, waiting.frequencies]
    x = np.vstack([reported.cases.x, waiting.cases.x])
    others = np.vstack([np.c_[np.log(each.base), each.covariates] for each in (reported, waiting)])
    traits = np.hstack([_standardised(x, frequencies, together=True), _standardised(others, frequencies)])
    gaps = (
        close(reported.frequencies) @ traits[: len(reported)]
        - close(waiting.frequencies) @ traits[len(reported) :]
    )
    variance = np.average(traits**2, axis=0, weights=frequencies).sum()
    chance = 1 / reported.frequencies.sum() + 1 / waiting.frequencies.sum()
    return float(np.sqrt(max(gaps @ gaps / max(variance, 1) - _CHANCE_MULTIPLE * chance, 0)))


def bases(reported: Units, waiting: Units) -> tuple[Basis, Basis]:
    """Return the regression's columns for the reported units, and the same for the waiting ones.

    The surface spans both sets, so the intervals widen where no unit like a waiting one has reported.
    """
    x = np.vstack([reported.cases.x, waiting.cases.x])
    base = np.r_[reported.base, waiting.base]
    counted = np.r_[reported.counted, waiting.counted]
    groups = np.r_[reported.groups, waiting.groups]
    frequencies = np.r_[reported.frequencies, waiting.frequencies]
    weights = close(frequencies) + close(frequencies * base)  # a few large units hold many of the votes
    size = _standardised(np.log(base)[:, None], weights)
    covariates = _standardised(np.r_[reported.covariates, waiting.covariates], weights)
    roots = np.sqrt(_X_VARIANCE) * _standardised(np.sqrt(x), weights, together=True)
    *outer, inner = groups.T if reported.groups.size else [np.zeros(len(x), int)]
    blocks = [
        ("x", _standardised(x, weights, together=True)),
        ("size", size),
        ("covariates", covariates),
        ("surface", _surface(np.hstack([roots, size, covariates]), weights)),
        *(("groups", 1.0 * (codes[:, None] == np.unique(codes))) for codes in outer),
        ("lean", (1 - counted[:, None]) ** _FADING),
    ]
    blocks = [(name, block) for name, block in blocks if block.size]
    columns = np.hstack([np.ones((len(x), 1)), *(block for _, block in blocks)])
    source = np.repeat(np.arange(len(blocks)), [block.shape[1] for _, block in blocks])
    scales = np.array([*(_SCALES[name] for name, _ in blocks), _SCALES["groups"]])
    of_surface = 1 + np.flatnonzero([blocks[each][0] == "surface" for each in source])
    both = Basis(columns, source, scales, inner, int(inner.max()) + 1, tuple(of_surface[:_SMOOTHEST]))
    return both.take(slice(len(reported))), both.take(slice(len(reported), None))

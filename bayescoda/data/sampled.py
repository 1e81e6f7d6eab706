"""An x that is a sample from the true composition, corrected by regression calibration.

The mean is linear in x, so E[y | counts] = E[x | counts] B. Each sampled predictor is therefore replaced by
the mean of its true composition given its counts, under a distribution that is fitted to all the rows. That
distribution depends on all else that the mean depends on, or the other terms would take up the bias: on the
covariates, the groups, the parts on offer and the other predictors. It also depends on the sample's size.

``model.sampled`` adds the correction's own uncertainty to the robust likelihood.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note
from bayescoda.data.context import Cases
from bayescoda.simplex.arrays import Array, close, spaced
from bayescoda.simplex.dirichlet_mixture import DirichletMixture, Samples, fit_mixture
from bayescoda.simplex.wholes import are_percentages, were_counts

if TYPE_CHECKING:
    from bayescoda.data.design import Design

_MOST_ROWS = 10_000  # the distribution of x is fitted to no more
_CHUNK_VALUES = 2_000_000
_CONSTANT = 1e-9  # a feature with a smaller range is left out
_AS_GOOD_AS_EXACT = 1e12  # a sample's size
_ROWS_TO_AVERAGE = 2000  # enough for a note, or for the usual error of x
_NOTABLE_NOISE = 0.05  # of x's variance; less than this moves B by about a point
_MOSTLY_NOISE = 0.75  # past this, the correction multiplies any error in the samples' sizes by over three
_SAME_TOTALS = 0.02  # x and y count the same people if their totals usually differ by less than this share,
_FOLLOWING_TOTALS = 0.9  # or if their logarithms have this correlation, as when turnout changes


@dataclass(frozen=True, eq=False)
class Correction:
    """What turns sampled shares into the expected true ones, for fitted and new rows alike."""

    # How each predictor's sizes were given: True for its own counts, a number, a column's name, None for a
    # value for each row, or False if it is exact.
    sizes: tuple[bool | float | str | None, ...]
    block_of_row: Array
    usual: Array  # the mean shares: (x parts,)
    scaling: Array  # the centre, unit, least and greatest value of each of the ``_features``: (4, features)
    group_sums: Array  # for each term of a B that varies, the sum of its rows' shares: (terms, x parts)
    mixtures: tuple[DirichletMixture | None, ...] = ()  # for each predictor that is sampled

    def samples(self, cases: Cases, sizes: Array, predictor: int, own: Array | float = 0.0) -> Samples:
        """Return one predictor's counts, with what else is known of each row.

        ``cases`` hold the sampled shares, and ``sizes`` is (rows, predictors). ``own`` is how often each row
        is in its groups' sums. It is taken out, or a row's noise would pass for its group's composition.
        """
        block = self.block_of_row == predictor
        shares = cases.x[:, block]
        centre, unit, least, greatest = self.scaling
        known = _features(cases, sizes)
        values = np.tile(centre, (len(shares), 1))
        values[:, : known.shape[1]] = known
        values = (np.clip(values, least, greatest) - centre) / unit
        is_used = greatest > least + _CONSTANT
        is_used[: len(block)] &= ~block
        features = np.c_[np.ones(len(shares)), values[:, is_used]]

        terms = np.empty((len(shares), 0), dtype=int) if cases.terms is None else cases.terms
        is_fitted = (terms >= 0) & (terms < len(self.group_sums))
        sums = self.group_sums[:, block][np.where(is_fitted, terms, 0)] * is_fitted[..., None]
        others = np.maximum(sums - (np.reshape(own, (-1, 1)) * shares)[:, None], 0)
        usual = self.usual[block] + _CONSTANT
        offsets = np.log(close(others + usual) / usual)  # with one usual row more, so that none is empty
        return Samples(shares * sizes[:, [predictor]], features, offsets.swapaxes(1, 2))

    def applied(self, cases: Cases, sizes: Array, own: Array | None = None) -> Cases:
        """Return the cases with the expected true x, and its ``x_noise``. An infinite size is exact."""
        x = cases.x.copy()
        noise = np.zeros(len(x))
        for predictor, mixture in enumerate(self.mixtures):
            sampled = np.flatnonzero(np.isfinite(sizes[:, predictor]))
            if mixture is None or not len(sampled):
                continue
            block = self.block_of_row == predictor
            for rows in np.array_split(sampled, len(sampled) * block.sum() ** 2 // _CHUNK_VALUES + 1):
                samples = self.samples(
                    cases.take(rows), sizes[rows], predictor, 0 if own is None else own[rows]
                )
                mean, covariance = mixture.posterior(samples)
                noise[rows] += np.einsum("ijj->i", covariance) / (1 - (mean**2).sum(axis=1) + _CONSTANT)
                # A part that was never counted stays absent, so that its row of B is seen to be undetermined.
                x[np.ix_(rows, block)] = close(mean * (self.usual[block] + samples.counts > 0))
        return replace(cases, x=x, x_noise=noise)


def _features(cases: Cases, sizes: Array) -> Array:
    """Return the roots of the shares, the logs of the sizes, any covariates and surface, and any offers.

    New rows are corrected before their offers are read, so that withdrawing a part of y leaves x as it is.
    """
    logs = np.log(np.where(np.isfinite(sizes), sizes, _AS_GOOD_AS_EXACT))
    return np.hstack(
        [np.sqrt(cases.x), logs, *(each for each in (cases.z, cases.offered) if each is not None)]
    )


def _as_sampled(design: "Design") -> tuple[Cases, Array, Array]:
    """Return the fitted rows as ``Correction.samples`` takes them: the cases, the sizes and ``own``."""
    counts = design.rows.x_counts
    assert design.correction is not None and counts is not None
    blocks = design.layout.block_of_row
    sums = counts @ np.eye(blocks.max() + 1)[blocks]
    is_exact = [each is False for each in design.correction.sizes]
    cases = replace(design.rows.cases, x=counts / sums[:, blocks])
    return cases, np.where(is_exact, np.inf, sums), np.minimum(design.frequencies, 1)


def sampled_predictors(design: "Design") -> Iterator[tuple[Array, DirichletMixture, Samples]]:
    """Yield, for each sampled predictor of the fitted rows, its columns of x, its mixture and its samples."""
    assert design.correction is not None
    cases, sizes, own = _as_sampled(design)
    for predictor, mixture in enumerate(design.correction.mixtures):
        if mixture is not None:
            columns = np.flatnonzero(design.layout.block_of_row == predictor)
            yield columns, mixture, design.correction.samples(cases, sizes, predictor, own)


def errors_of_x(design: "Design") -> tuple["Design", Array]:
    """Return some of the fitted rows, and what their counts leave unknown of the true x.

    That is a root of each row's covariance: (independent errors, rows, x parts). Exact predictors have zeros.
    """
    some = design.take(spaced(design.n_rows, _ROWS_TO_AVERAGE))
    errors = np.zeros((some.rows.x.shape[1], *some.rows.x.shape))
    for columns, mixture, samples in sampled_predictors(some):
        variances, axes = np.linalg.eigh(mixture.posterior(samples)[1])
        block = slice(columns[0], columns[-1] + 1)
        errors[block, :, block] = (axes * np.sqrt(variances.clip(0))[:, None]).transpose(2, 0, 1)
    return some, errors


def rows_behind(design: "Design") -> tuple[Array, Array]:
    """Return the positions of the rows that the mixtures are fitted to, and the observations in each."""
    chosen = np.sort(np.random.default_rng(0).permutation(design.n_rows)[:_MOST_ROWS])
    weights = design.rows.row_weights[chosen]
    to_effective = weights.sum() / (weights @ weights)
    if design.weight_kind is None:  # a point estimate's weights may have any scale
        return chosen, weights * max(to_effective, 1)
    return chosen, weights if design.weight_kind == "frequency" else weights * to_effective


def refitted(design: "Design") -> "Design":
    """Return the design corrected by mixtures that are fitted to its rows, starting from any that it has."""
    correction = design.correction
    if correction is None:
        return design
    chosen, weights = rows_behind(design)
    cases, sizes, own = _as_sampled(design)
    mixtures: list[DirichletMixture | None] = [None] * len(correction.sizes)
    for predictor in np.flatnonzero(np.isfinite(sizes[0])).tolist():
        samples = correction.samples(cases.take(chosen), sizes[chosen], predictor, own[chosen])
        start = correction.mixtures[predictor] if correction.mixtures else None
        mixtures[predictor] = (
            fit_mixture(samples, weights) if start is None else start.refitted(samples, weights)
        )
    correction = replace(correction, mixtures=tuple(mixtures))
    corrected = correction.applied(cases, sizes, own)
    return replace(design.with_rows(x=corrected.x, x_noise=corrected.x_noise), correction=correction)


def corrected(design: "Design", given: Sequence[bool | float | str | None], sizes: Array) -> "Design":
    """Return the design with the expected true x. ``given`` becomes ``Correction.sizes``."""
    rows = design.rows
    context = design.context
    blocks = design.layout.block_of_row
    if (sizes.max(axis=0) < 2).any():
        raise InputError("sampled_x: samples of one cannot tell how much the true x varies between rows.")

    features = _features(rows.cases, sizes)
    centre = design.mean(features)
    unit = np.sqrt(design.mean((features - centre) ** 2)) + _CONSTANT
    unit[len(blocks) + len(given) :] = 1  # covariates and a surface are scaled already
    scaling = np.array([centre, unit, features.min(axis=0), features.max(axis=0)])
    group_sums = np.zeros((1 if context is None else len(context.source_of_term), len(blocks)))
    for terms in () if rows.terms is None else rows.terms.T:
        np.add.at(group_sums, terms, design.frequencies[:, None] * rows.x)
    correction = Correction(tuple(given), blocks, design.mean(rows.x), scaling, group_sums)
    counts = rows.x * np.where(np.isfinite(sizes), sizes, 1)[:, blocks]
    design = replace(design.with_rows(x_counts=counts), correction=correction)
    if design.lagged_by is not None:
        design.require_exact_x(
            "each y of a lagged panel is also the next row's x, so its errors are on both sides. Leave "
            "sampled_x out, or use bc.forecast, which allows for small counts."
        )
    if context is not None and context.surface is not None and context.surface.needs_x:
        design.require_exact_x(
            "a surface over x or its size needs the true x of each row. Use smooth='covariates'."
        )
    return refitted(design)


def uncorrected(design: "Design") -> tuple["Design", dict[str, Array]]:
    """Return the design with its shares as they were sampled, and each sampled predictor's sizes."""
    if design.correction is None:
        return design, {}
    cases, sizes, _ = _as_sampled(design)
    named = zip(design.layout.predictor_names, sizes.T, strict=True)
    plain = replace(design.with_rows(x=cases.x, x_counts=None, x_noise=None), correction=None)
    return plain, {name: each for name, each in named if np.isfinite(each).all()}


def _noise_share(shares: Array, sizes: Array, weights: Array) -> float:
    """Return the share of each part's variance that sampling would give, averaged by the parts' sizes."""
    mean = np.average(shares, axis=0, weights=weights)
    variance = np.average((shares - mean) ** 2, axis=0, weights=weights)
    # A sample of one shows nothing of its own noise, which is at most that of the mean shares.
    spread = np.where(sizes[:, None] < 2, mean * (1 - mean), shares * (1 - shares))
    noise = np.average(spread / np.maximum(sizes - 1, 1)[:, None], axis=0, weights=weights)
    return float(mean @ np.minimum(noise / (variance + 1e-300), 1))


def _count_the_same_people(x_totals: Array, y_totals: Array) -> bool:
    """Return whether the two sides' totals agree, or follow each other closely at a like size."""
    logs = np.log([x_totals, y_totals])
    apart = np.median(np.abs(logs[0] - logs[1]))
    if apart < _SAME_TOTALS:
        return True
    both_vary = np.ptp(logs, axis=1).min() > _CONSTANT
    return bool(both_vary and apart < np.log(2) and np.corrcoef(logs)[0, 1] > _FOLLOWING_TOTALS)


def _suspicion(design: "Design") -> list[Note]:
    """Return a note if the first predictor holds small counts, of other people than y's."""
    rows = design.at_hand.held
    if rows is None or rows.x_totals is None or design.lagged_by is not None:
        return []
    some = spaced(len(rows.x), _ROWS_TO_AVERAGE)
    sizes = rows.x_totals[some]
    shares = rows.x[some][:, design.layout.block_of_row == 0]
    if (
        np.median(sizes) < 2
        or are_percentages(sizes, shares.shape[1])
        or not were_counts(shares, sizes).all()
    ):
        return []
    noise = _noise_share(shares, sizes, rows.row_weights[some])
    if noise < _NOTABLE_NOISE or _count_the_same_people(sizes, rows.totals[some]):
        return []
    text = (
        f"x holds small counts (a median of {np.median(sizes):,.0f} a row), and y does not count the same "
        f"people. If they are samples, about {noise:.0%} of x's variance is sampling noise, which pulls the "
        f"rows of B about {noise:.0%} of the way to the mean of y. The intervals do not allow for that. Use "
        "sampled_x=True (--sampled-x), unless x counts all that y comes from."
    )
    return [Note("sampling_noise", text)]


def sampling_notes(design: "Design") -> list[Note]:
    """Say how much of a sampled x is noise or, if x was taken as exact, that it may be a sample."""
    if design.correction is None:
        return _suspicion(design)
    cases, sizes, _ = _as_sampled(design)
    notes = []
    for predictor in np.flatnonzero(np.isfinite(sizes[0])):
        shares = cases.x[:, design.layout.block_of_row == predictor]
        noise = _noise_share(shares, sizes[:, predictor], design.rows.row_weights)
        name = f"x[{design.layout.predictor_names[predictor]!r}]" if design.layout.several else "x"
        text = (
            f"{name} was taken as samples (a median of {design.quantile(sizes[:, predictor], 0.5):,.0f} a "
            f"row), whose noise is about {noise:.0%} of its variance. B is that of the true composition."
        )
        same_people = np.ptp(design.rows.totals) > 1 and np.allclose(sizes[:, predictor], design.rows.totals)
        if same_people:
            doubt = (
                "But y has the same totals. If it counts the same people, x is exact: leave sampled_x out."
            )
            notes.append(Note("sampling_noise", f"{text} {doubt}"))
        elif noise > _MOSTLY_NOISE:
            doubt = "So little else is left that B rests on the samples' sizes being exactly right."
            notes.append(Note("sampling_noise", f"{text} {doubt}"))
        else:
            notes.append(Note("sampled_x", text))
    return notes

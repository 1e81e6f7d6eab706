"""The table of cross-validation's scores, and their means and standard errors."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescoda.data.design import Design
from bayescoda.simplex.arrays import Array

MEASURES = ("kld", "jsd")


class FoldScore(NamedTuple):
    """How one method did at one power on one fold."""

    row: dict[str, object]  # of the table of scores
    tested: Array  # the positions of the fold's rows
    losses: dict[str, Array]  # of each of those rows, by each measure


def mean_scores(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the means of the scores over all held-out rows, for each method and power."""
    weight = scores.get("weight", scores["n"])
    weighted = scores.assign(kld=scores["kld"] * weight, jsd=scores["jsd"] * weight, weight=weight)
    by_method = weighted.groupby(["method", "power"], sort=False)[[*MEASURES, "zero_predictions", "weight"]]
    sums = by_method.agg(lambda column: column.sum(skipna=False))  # a fold without a score is not one of zero
    means = sums.assign(kld=sums["kld"] / sums["weight"], jsd=sums["jsd"] / sums["weight"])
    return means.drop(columns="weight")


def _losses_by_row(folds: Sequence[FoldScore], measure: str) -> Array:
    """Return each held-out row's loss, in the rows' order. Repeats are no new rows, so they are averaged."""
    tested = np.concatenate([fold.tested for fold in folds])
    sums = np.bincount(tested, np.concatenate([fold.losses[measure] for fold in folds]))
    counts = np.bincount(tested)
    return sums[counts > 0] / counts[counts > 0]


def _summarise(
    means: pd.DataFrame, folds: Sequence[FoldScore], design: Design, groups: Array | None
) -> pd.DataFrame:
    """Return the table of ``Scores.summary``. ``groups`` numbers the design's rows that count as one."""
    by_method = defaultdict(list)
    for fold in folds:
        by_method[fold.row["method"], fold.row["power"]].append(fold)
    tested = np.unique(np.concatenate([fold.tested for fold in folds]))
    held_out = design.take(tested)
    units = tested if groups is None or not np.ptp(groups[tested]) else groups[tested]

    def standard_error(values: Array) -> float:
        return held_out.standard_error(values, units) if np.isfinite(values).all() else np.nan

    table = pd.DataFrame(index=means.index)
    for measure in MEASURES:
        losses = [_losses_by_row(by_method[key], measure) for key in means.index]
        best = int(means[measure].fillna(np.inf).argmin())
        table[measure] = means[measure]
        table[f"{measure}_se"] = [standard_error(each) for each in losses]
        with np.errstate(invalid="ignore"):  # two infinite losses have no difference
            table[f"{measure}_diff"] = means[measure] - means[measure].iloc[best]
            table[f"{measure}_diff_se"] = [standard_error(each - losses[best]) for each in losses]
    return table.assign(zero_predictions=means["zero_predictions"], n_units=len(np.unique(units)))


class Scores(pd.DataFrame):
    """The DataFrame that ``cross_validate`` returns. A selection or a copy of it is a plain DataFrame."""

    _metadata = ["_summary"]  # noqa: RUF012  # pandas keeps these attributes in a pickle
    _summary: pd.DataFrame

    @classmethod
    def of(cls, folds: Sequence[FoldScore], design: Design, groups: Array | None) -> "Scores":
        """Tabulate the folds. Their summary needs each row's loss, so it is made while those are at hand."""
        scores = cls([fold.row for fold in folds])
        scores._summary = _summarise(mean_scores(scores), folds, design, groups)
        return scores

    def summary(self) -> pd.DataFrame:
        """A row for each method and power, with its mean scores and their standard errors.

        ``kld`` is the weighted mean over all the held-out rows, and ``kld_diff`` is how far that lies above
        the best. Each has its standard error in ``*_se``, and ``jsd`` has the same four columns. All methods
        were scored on the same rows, so compare them by ``*_diff_se``, which pairs the rows.

        ``n_units`` counts what the standard errors take to be independent: the groups, or else the time
        points, or else the rows. Repeats add none. An infinite score has no standard error.
        """
        return self._summary.copy()

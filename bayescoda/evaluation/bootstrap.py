"""The non-parametric bootstrap of a point estimator."""

from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from bayescoda.core import limits
from bayescoda.core.aliases import (
    ColumnLike,
    Missing,
    MixtureLike,
    PredictorsLike,
    Seed,
    SideLike,
    TableLike,
    WeightKind,
)
from bayescoda.core.arguments import one_of, probability, whole_number
from bayescoda.core.errors import InputError, listing
from bayescoda.core.notes import Judged, Note, keeps_cautions, quiet, warn_of
from bayescoda.data.build import build_design
from bayescoda.data.dependence import canonical, count_groups, series_notes
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.data.weighting import settle_kind, whole_frequencies
from bayescoda.evaluation.parallel import Resampler, resampling_notes
from bayescoda.point.constraints import Constraints, undetermined_rows
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.estimators import ImpossibleLike, YieldsLike, fit_and_warn, fit_design
from bayescoda.point.methods import METHODS
from bayescoda.point.prediction import warn_of_unidentified
from bayescoda.point.result import PointFit, record_of
from bayescoda.point.summaries import describe_draws, row_draws
from bayescoda.point.yields.identifiability import in_separate_sets, linked_sets, never_mixed
from bayescoda.point.yields.mean import Yields
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.regions import EllipsoidRegion, Region

_FEWEST = 10  # resamples, for any interval
_LEAST_TAIL = 1e-9  # keeps the level of an interval under 1
_OFTEN_MISSED = 0.01  # a row of B that more of the resamples left undetermined gets a note


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Judged):
    """A point fit and its refits on resampled rows.

    Attributes
    ----------
    fit : PointFit
    draws : array
        B for each resample: (resamples, predictor parts, response parts). A row that a resample did
        not determine, as when it missed a rare level, is NaN.
    n_groups : int or None
        How many groups were resampled whole.
    weight_kind : {"frequency", "importance", None}
    notes : tuple of str
        How rows were grouped and weighted, and any reason to doubt the intervals.
    """

    fit: PointFit
    draws: Array
    n_groups: int | None = None
    weight_kind: str | None = None
    notes: tuple[Note, ...] = ()
    _yield_draws: Array | None = None
    _draws: Array = field(init=False)  # ``draws`` is the caller's to change

    def __post_init__(self) -> None:
        object.__setattr__(self, "_draws", np.array(self.draws))

    def _level(self, ci_prob: float) -> float:
        """Return the share of the refits that holds the truth with probability ``ci_prob``.

        Refits of a few groups scatter too little, and their scatter is itself uncertain. Hesterberg's
        expanded percentiles allow for both, by Student's t.
        """
        ci_prob = probability("ci_prob", ci_prob)
        count = self.n_groups
        if count is None:
            return ci_prob
        tails = 2 * ndtr(np.sqrt(count / (count - 1)) * stdtrit(count - 1, (1 - ci_prob) / 2))
        if 2.0 ** (1 - count) > 1 - ci_prob:
            needed = int(np.ceil(1 - np.log2(1 - ci_prob)))
            Note(
                "few_groups",
                f"{count} groups are too few for a {100 * ci_prob:g}% interval, which needs {needed}. "
                "It will cover less often than it says.",
            ).warn()
        return float(1 - max(tails, _LEAST_TAIL))

    def _determined(self, row: int) -> Array:
        """Return the draws of B from the resamples that determined this row."""
        return self._draws[~np.isnan(self._draws[:, row, 0])]

    def summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """A row for each coefficient: the estimate, and the resamples' mean, sd and percentile interval.

        Each row of B counts only the resamples that determined it, and has no interval under ten.
        """
        layout = record_of(self.fit).layout
        level = self._level(ci_prob)
        columns = ["mean", "sd", "lower", "upper"]
        values = np.full((*layout.shape, len(columns)), np.nan)
        for row in range(len(values)):
            if len(draws := self._determined(row)) >= _FEWEST:
                values[row] = describe_draws(draws[:, row], layout.column_index, level)[columns]
        table = pd.DataFrame(values.reshape(-1, len(columns)), layout.cell_index, columns)
        table.insert(0, "estimate", self.fit.coef.to_numpy().ravel())
        table.attrs["notes"] = self.notes
        return table

    def yield_summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """``summary`` for the estimated yields: a row for each predictor part.

        It counts only the resamples whose rows link the parts as the data's do, and needs ten of those. A
        yield that the data do not determine has no interval.
        """
        if self._yield_draws is None:
            raise InputError("This bootstrap did not estimate yields. Give it yields=True.")
        index = record_of(self.fit).layout.row_index
        draws = self._yield_draws
        draws = draws[~np.isnan(draws).any(axis=1)]
        if len(draws) < _FEWEST:
            draws = np.full((2, len(index)), np.nan)
        table = describe_draws(draws, index, self._level(ci_prob))
        design = record_of(self.fit).design
        table.loc[never_mixed(design) | in_separate_sets(design)] = np.nan
        table.insert(0, "estimate", self.fit.yields)
        return table

    def region(
        self, row: Hashable, *, ci_prob: float = 0.95, parts: Sequence[Hashable] | None = None
    ) -> Region:
        """The minimum-volume-ellipsoid confidence region of one row of B, clipped to the simplex."""
        estimate = record_of(self.fit)
        if len(draws := self._determined(estimate.layout.row(row, "row"))) < _FEWEST:
            warn_of_unidentified(estimate, "This region")
            draws = estimate.coefficients[None]
        region = EllipsoidRegion(*row_draws(estimate.layout, draws, row, parts), self._level(ci_prob))
        region.ci_prob = ci_prob
        return region

    def __repr__(self) -> str:
        with quiet() as raised:
            table = self.summary().round(4).to_string(max_rows=40)
        heading = f"Bootstrap of {record_of(self.fit).heading}, {len(self._draws):,} resamples"
        notes = dict.fromkeys(
            [*self.notes, *(note for note in raised if note.code == "few_groups"), *self.fit.notes]
        )
        return "\n".join([heading, table, *notes])


def _drawn_weights(design: Design, rng: np.random.Generator) -> Array:
    """Return the rows' weights in one resample of the observations, or of whole groups."""
    rows = design.rows
    if rows.groups is None and design.has_frequencies:
        counts = whole_frequencies(rows)
        return rng.multinomial(counts.sum(), counts / counts.sum()).astype(float)
    units = np.arange(design.n_rows) if rows.groups is None else rows.groups
    size = units.max() + 1
    return rows.row_weights * np.bincount(rng.integers(size, size=size), minlength=size)[units]


def _refit(
    method: str, design: Design, constraints: Constraints, yields: Yields | None, rng: np.random.Generator
) -> Array:
    """Fit one resample. Return one vector: the flat B, the yields, and 1 if the solver converged or else 0.

    What the resample does not determine is NaN.
    """
    weights = _drawn_weights(design, rng)
    drawn = design.with_rows(weights=weights).take(np.flatnonzero(weights))
    if yields is None:  # this spares computing the loss
        transition, converged = METHODS[method].estimate(drawn, constraints)
        found_yields = np.ones(len(constraints.free))
    else:
        fit = fit_design(method, drawn, constraints, yields)
        transition = fit.transition
        converged = fit.converged
        same_links = np.array_equal(linked_sets(drawn), linked_sets(design))
        found_yields = np.where(same_links, np.exp(fit.typical_log_yields), np.nan)
    coefficients = constraints.coefficients(transition)
    coefficients[undetermined_rows(drawn.moments.xx, constraints) | ~transition.any(axis=1)] = np.nan
    return np.r_[coefficients.ravel(), found_yields, converged]


def _interval_notes(fit: PointEstimate, draws: Array, converged: Array) -> list[Note]:
    """Return any reasons to doubt the intervals that the refits themselves give."""
    notes = []
    missed = np.isnan(draws[:, :, 0]).mean(axis=0)
    never_determined = fit.unidentified
    rare = {
        key: share
        for key, share in zip(fit.layout.row_keys, missed, strict=True)
        if share > _OFTEN_MISSED and key not in never_determined
    }
    if rare:
        text = (
            f"Up to {max(rare.values()):.0%} of the resamples did not determine the rows of B for "
            f"{listing(rare)}, and are left out of them. Those rows rest on few observations, so their "
            "intervals may be too narrow."
        )
        notes.append(Note("undetermined", text))
    if fit.layout.several:
        text = (
            "With several predictors, each refit picks one of many equally good answers, so the "
            "intervals are too narrow for the level of each predictor's B. bc.fit allows for that."
        )
        notes.append(Note("undetermined", text))
    if failed := int((~converged).sum()):
        text = f"{failed} of the {len(draws)} refits did not converge, and were kept as they stood."
        notes.append(Note("approximate", text))
    return notes


@keeps_cautions
def bootstrap_of(fit: PointEstimate, resampler: Resampler) -> Bootstrap:
    """Bootstrap an estimate that is already fitted."""
    whole_number("n_resamples", resampler.n_resamples, _FEWEST)
    cells = fit.transition.size
    limits.check_drawn("The bootstrap", resampler.n_resamples * cells, "Use fewer resamples.")
    design = canonical(settle_kind(fit.design, "importance"))
    refits = resampler.repeat(partial(_refit, fit.method, design, fit.constraints, fit.yields))
    draws = refits[:, :cells].reshape(-1, *fit.layout.shape)
    yields = refits[:, cells:-1] if fit.estimates_yields else None
    warnings = series_notes(design) + _interval_notes(fit, draws, converged=refits[:, -1] != 0)
    warn_of(warnings)
    of_the_fit = [note for note in fit.notes if note.severity != "info"]
    notes = (*resampling_notes(design, "resampled whole"), *warnings, *of_the_fit)
    labelled = replace(fit, design=replace(fit.design, weight_kind=design.weight_kind))
    return Bootstrap(PointFit(labelled), draws, count_groups(design), design.weight_kind, notes, yields)


def bootstrap(
    *,
    y: SideLike,
    x: PredictorsLike,
    data: TableLike | None = None,
    missing: Missing = "raise",
    checks: bool = True,
    method: str = "scls",
    mixture: MixtureLike = "estimated",
    weights: ColumnLike | None = None,
    weight_kind: WeightKind | None = None,
    groups: ColumnLike | bool | None = None,
    impossible: ImpossibleLike | None = None,
    power: float | None = None,
    yields: YieldsLike | None = None,
    n_resamples: int = 999,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool | None = None,
) -> Bootstrap:
    """Refit on rows, or whole ``groups``, drawn with replacement.

    By default a row keeps its weight; with ``weight_kind="frequency"``, each observation is drawn apart.

    ``method`` names a point estimator, such as ``"scls"``, ``"tflr"`` or ``"median"``. The other arguments
    are those of ``scls`` and ``independence_test``.

    Examples
    --------
    >>> result = bc.bootstrap(data=bc.examples.education(), y="father_*", x="mother_*", random_seed=1)
    >>> result.region("mother_low").contains(result.fit.coef.loc["mother_low"])
    True
    """
    resampler = Resampler.read(n_resamples, random_seed, executor, progressbar)
    inputs = Inputs(
        y=y,
        x=x,
        data=data,
        missing=missing,
        checks=checks,
        weights=weights,
        weight_kind=weight_kind,
        groups=groups,
        power=power,
    )
    design = build_design(inputs)
    fit = fit_and_warn(one_of("method", method, METHODS), design, mixture, impossible, yields)
    return bootstrap_of(fit, resampler)

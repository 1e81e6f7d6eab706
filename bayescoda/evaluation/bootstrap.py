"""The non-parametric bootstrap of a point estimator."""

from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from bayescoda.core import limits
from bayescoda.core.aliases import (
    ByRowAndPart,
    ColumnLike,
    Missing,
    MixtureLike,
    PredictorsLike,
    SampledLike,
    Seed,
    SideLike,
    TableLike,
    WeightKind,
)
from bayescoda.core.arguments import one_of, probability, whole_number
from bayescoda.core.errors import InputError, listing
from bayescoda.core.notes import Note, keeps_cautions, quiet, warn_of
from bayescoda.core.publishing import Publishable
from bayescoda.core.rounding import percent
from bayescoda.data.build import build_design
from bayescoda.data.dependence import canonical, count_groups, series_notes
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.data.sampled import refitted
from bayescoda.data.weighting import settle_kind, whole_frequencies
from bayescoda.evaluation.parallel import Resampler, resampling_notes
from bayescoda.point.constraints import Constraints, undetermined_rows
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.estimators import ImpossibleLike, YieldsLike, fit_and_warn, fit_design
from bayescoda.point.methods import METHODS
from bayescoda.point.partial.identifiability import unlinked_cells
from bayescoda.point.prediction import warn_of_unidentified
from bayescoda.point.result import PointFit, record_of
from bayescoda.point.summaries import describe_draws, row_draws
from bayescoda.point.yields.identifiability import linked_sets
from bayescoda.point.yields.mean import Yields
from bayescoda.simplex.arrays import Array, interval
from bayescoda.simplex.regions import EllipsoidRegion, Region

_FEWEST = 10  # resamples, for any interval
_LEAST_TAIL = 1e-9  # keeps the level of an interval under 1
_OFTEN_MISSED = 0.01  # a row of B that more of the resamples left undetermined gets a note


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Publishable):
    """A point fit and its refits on resampled rows.

    Attributes
    ----------
    fit : PointFit
    draws : array
        B for each resample: (resamples, predictor parts, response parts). A row that a resample did
        not determine, as when it missed a rare level, is NaN. One in ``fit.unidentified`` always is.
    n_groups : int or None
        How many groups were resampled whole.
    weight_kind : {"frequency", "importance", None}
    notes : tuple of str
        How rows were grouped and weighted, and any reason to doubt the intervals.
    random_seed : int
        The seed that was used, whether or not one was given.
    """

    fit: PointFit
    draws: Array
    n_groups: int | None = None
    weight_kind: str | None = None
    notes: tuple[Note, ...] = ()
    _yield_draws: Array | None = None
    _transitions: Array | None = None  # C for each resample, with several predictors
    random_seed: int | None = None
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
                f"{count} groups are too few for a {percent(ci_prob)} interval, which needs {needed}. "
                "It will cover less often than it says.",
            ).warn()
        return float(1 - max(tails, _LEAST_TAIL))

    def _determined(self, row: int) -> Array:
        """Return the draws of B from the resamples that determined this row."""
        return self._draws[~np.isnan(self._draws[:, row, 0])]

    @cached_property
    def _coefficient_ranges(self) -> tuple[Array, Array]:
        """The least and the greatest value of each cell of B that fits each resample, shaped as the draws."""
        assert self._transitions is not None
        return record_of(self.fit).ridge.coefficient_range(self._transitions)

    def _across_the_ridge(self, row: int, level: float) -> Array:
        """Return the outer percentiles of those ranges in one row of B: (response parts, 2)."""
        assert self._transitions is not None
        # A refit that gives the predictor no weight counts too: it says that the row could be anything.
        is_used = ~np.isnan(self._draws[:, row, 0]) | ~self._transitions[:, row].any(axis=1)
        least, most = (ends[is_used, row] for ends in self._coefficient_ranges)
        return np.column_stack([interval(least, level)[0], interval(most, level)[1]])

    def summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """A row for each coefficient: the estimate, and the resamples' mean, sd and percentile interval.

        Each row of B counts only the resamples that determined it, and has no interval under ten. With
        several predictors, the interval spans all the values that fit a resample equally well, while the
        mean and sd are those of the one that each refit picked.
        """
        layout = record_of(self.fit).layout
        level = self._level(ci_prob)
        columns = ["mean", "sd", "lower", "upper"]
        values = np.full((*layout.shape, len(columns)), np.nan)
        for row in range(len(values)):
            if len(draws := self._determined(row)) >= _FEWEST:
                values[row] = describe_draws(draws[:, row], layout.column_index, level)[columns]
                if self._transitions is not None:
                    values[row, :, 2:] = self._across_the_ridge(row, level)
        table = pd.DataFrame(values.reshape(-1, len(columns)), layout.cell_index, columns)
        table.insert(0, "estimate", self.fit.coef.to_numpy().ravel())
        table.attrs["notes"] = self.notes
        return table

    def mixture_summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """``fit.mixture`` with an interval for each predictor's weight, in ``lower`` and ``upper``.

        The interval is for the whole of the identified range, so it holds the weight wherever in that range
        it lies. A weight that was fixed is its own interval.

        Examples
        --------
        >>> two = {"data": bc.examples.two_predictors(), "y": "y*", "x": {"u": "u*", "v": "v*"}}
        >>> weight = bc.bootstrap(**two, n_resamples=99, random_seed=1).mixture_summary().loc["u"]
        >>> bool(weight["lower"] < weight["identified_min"] < 0.6 < weight["upper"])
        True
        """
        estimate = record_of(self.fit)
        draws = estimate.transitions if self._transitions is None else self._transitions
        lower, upper = estimate.weight_interval(draws, self._level(ci_prob))
        return estimate.mixture.assign(lower=lower, upper=upper)

    def yield_summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """``summary`` for the estimated yields: a row for each predictor part.

        It counts only the resamples whose rows link the parts as the data's do, and needs ten of those. A
        yield that the data do not determine has no interval.
        """
        if self._yield_draws is None:
            raise InputError("This bootstrap did not estimate yields. Give it yields=True.")
        estimate = record_of(self.fit)
        index = estimate.layout.row_index
        draws = self._yield_draws
        draws = draws[~np.isnan(draws).any(axis=1)]
        if len(draws) < _FEWEST:
            draws = np.full((2, len(index)), np.nan)
        table = describe_draws(draws, index, self._level(ci_prob))
        table.loc[estimate.undetermined_yields] = np.nan
        table.insert(0, "estimate", self.fit.yields)
        return table

    def region(
        self, row: Hashable, *, ci_prob: float = 0.95, parts: Sequence[Hashable] | None = None
    ) -> Region:
        """The minimum-volume-ellipsoid confidence region of one row of B, clipped to the simplex.

        A row that has no interval could be anything, so its region is the whole simplex, with a warning.
        """
        estimate = record_of(self.fit)
        layout = estimate.layout
        level = self._level(ci_prob)
        position = layout.row(row, "row")
        if len(draws := self._determined(position)) < _FEWEST:
            warn_of_unidentified(estimate, "This region")
            corners = np.eye(layout.shape[1])[estimate.constraints.free[position]]
            draws = np.broadcast_to(corners[:, None], (len(corners), *layout.shape))
            level = 1 - _LEAST_TAIL
        region = EllipsoidRegion(*row_draws(layout, draws, row, parts), level)
        region.ci_prob = ci_prob
        return region

    def _printed(self) -> list[str | pd.DataFrame]:
        with quiet() as raised:
            tables = [self.summary(), *([self.mixture_summary()] if self._transitions is not None else [])]
        heading = f"Bootstrap of {record_of(self.fit).heading}, {len(self._draws):,} resamples"
        notes = dict.fromkeys(
            [*self.notes, *(note for note in raised if note.code == "few_groups"), *self.fit.notes]
        )
        return [heading, *(table.round(4) for table in tables), *notes]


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
    """Fit one resample. Return one vector: the flat C, a flag for each row of it, the yields, and a flag.

    The flags say whether the resample determined the row, and whether the solver converged. Yields that it
    does not determine are NaN.
    """
    weights = _drawn_weights(design, rng)
    drawn = refitted(design.with_rows(weights=weights).take(np.flatnonzero(weights)))
    if yields is None:  # this spares computing the loss
        transition, converged = METHODS[method].estimate(drawn, constraints)
        found_yields = np.ones(len(constraints.free))
    else:
        fit = fit_design(method, drawn, constraints, yields)
        transition = fit.transition
        converged = fit.converged
        same_links = np.array_equal(linked_sets(drawn), linked_sets(design))
        found_yields = np.where(same_links, np.exp(fit.typical_log_yields), np.nan)
    determined = ~undetermined_rows(drawn.moments.xx, constraints) & transition.any(axis=1)
    determined &= ~unlinked_cells(drawn, constraints.free).any(axis=1)
    return np.r_[transition.ravel(), determined, found_yields, converged]


def _interval_notes(fit: PointEstimate, draws: Array, converged: Array) -> list[Note]:
    """Return any reasons to doubt the intervals that the refits themselves give."""
    notes = []
    missed = np.isnan(draws[:, :, 0]).mean(axis=0)
    rare = {
        key: share
        for key, share, loose in zip(fit.layout.row_keys, missed, fit.loose_rows, strict=True)
        if share > _OFTEN_MISSED and not loose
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
            "With several predictors, each refit picks one of many equally good answers. The intervals span "
            "them all, but the sd and the regions are too narrow for the level of each predictor's B."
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
    flat, determined, yields = np.split(refits[:, :-1], [cells, cells + len(fit.transition)], axis=1)
    transitions = flat.reshape(-1, *fit.layout.shape)
    draws = fit.constraints.coefficients(transitions)
    draws[determined == 0] = np.nan
    draws[:, fit.loose_rows] = np.nan
    warnings = series_notes(design) + _interval_notes(fit, draws, converged=refits[:, -1] != 0)
    warn_of(warnings)
    of_the_fit = [note for note in fit.notes if note.severity != "info"]
    notes = (*resampling_notes(design, "resampled whole"), *warnings, *of_the_fit)
    labelled = replace(fit, design=replace(fit.design, weight_kind=design.weight_kind))
    return Bootstrap(
        PointFit(labelled),
        draws,
        count_groups(design),
        design.weight_kind,
        notes,
        yields if fit.estimates_yields else None,
        transitions if fit.layout.several else None,
        resampler.seed,
    )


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
    offered: ByRowAndPart | None = None,
    sampled_x: SampledLike | None = None,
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
        offered=offered,
        sampled_x=sampled_x,
        takes_unmeasured=True,
    )
    design = build_design(inputs)
    fit = fit_and_warn(one_of("method", method, METHODS), design, mixture, impossible, yields)
    return bootstrap_of(fit, resampler)

"""The public tests of hypotheses about B. ``permutations``, ``flips`` and ``conditional`` resample."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from bayescoda.core.aliases import ColumnLike, Missing, PredictorsLike, Seed, SideLike, TableLike, WeightKind
from bayescoda.core.arguments import one_of
from bayescoda.core.errors import InputError, listing
from bayescoda.core.names import matches
from bayescoda.core.notes import Judged, Note, keeps_cautions
from bayescoda.data.arguments.matrices import read_b0
from bayescoda.data.build import build_design
from bayescoda.data.dependence import canonical, count_groups, series_notes
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.data.layout import Layout
from bayescoda.data.weighting import settle_kind, written_out
from bayescoda.evaluation import conditional, flips, permutations
from bayescoda.evaluation.parallel import Resampler, resampling_notes
from bayescoda.point.methods import METHODS, SMOOTH_METHODS
from bayescoda.point.nulls import hidden
from bayescoda.point.nulls.adjustment import adjust
from bayescoda.point.nulls.hypothesis import Hypothesis, read_predictors
from bayescoda.simplex.arrays import Array

Permutation: TypeAlias = Literal["studentised", "plain"]
Side: TypeAlias = Literal["x", "y"]

#: The codes of the cautions that come from the rows' dependence, and so hold for every test of those rows.
OF_DEPENDENCE = ("few_groups", "dependent_rows")
_FEWEST_GROUPS = 6  # with fewer, no two-sided p-value can be under 5%
_RELATIVE_ROUNDING = 1e-9  # of the statistic


@dataclass(frozen=True, eq=False)
class TestResult(Judged):
    """The outcome of a resampling test.

    Attributes
    ----------
    hypothesis : str
        The null, in words.
    method : {"scls", "tflr"}
    statistic : float
        The loss under the null less the free fit's. Large values speak against the null. That of
        ``conditional_test`` is at least a quarter of the same difference without constraints.
    pvalue : float
        (1 + resamples at least as large) / (1 + resamples).
    null_distribution : array
        The statistic of each resample. If it is studentised, each is on the observed one's scale.
    n_groups : int or None
        How many groups were flipped whole.
    weight_kind : {"frequency", "importance", None}
    notes : tuple of str
        How rows were grouped and weighted, and any reason to doubt the p-value.
    """

    __test__ = False  # not for pytest to collect

    hypothesis: str
    method: str
    statistic: float
    pvalue: float
    null_distribution: Array = field(repr=False)
    n_groups: int | None = None
    weight_kind: str | None = None
    notes: tuple[Note, ...] = ()

    def __str__(self) -> str:
        title = METHODS[self.method].title
        outcome = (
            f"Null hypothesis: {self.hypothesis}. {title} statistic {self.statistic:.4g}, "
            f"p = {self.pvalue:.4g} from {len(self.null_distribution):,} resamples."
        )
        return " ".join([outcome, *self.notes])


def _dependence_notes(design: Design) -> list[Note]:
    """Return any reason why the rows' dependence makes the p-value unreliable."""
    count = count_groups(design)
    if count is None or count >= _FEWEST_GROUPS:
        return series_notes(design)
    return [
        Note(
            "few_groups",
            f"{count} groups can be flipped in only {2**count} ways, so they are too few to test at the 5% "
            f"level, which needs {_FEWEST_GROUPS}. Do not rely on the p-value.",
        )
    ]


def least_pvalue(design: Design, n_resamples: int) -> float:
    """Return the least p-value that a test can give. A few groups can be flipped in only a few ways."""
    groups = count_groups(design)
    return max(1 / (1 + n_resamples), 0.0 if groups is None else 0.5**groups)


def _result(
    hypothesis: str, method: str, design: Design, outcome: tuple[float, Array], doubts: list[Note]
) -> TestResult:
    """Turn the observed statistic and the resampled ones into a p-value with its notes.

    ``doubts`` are this test's own, and are also given as warnings.
    """
    statistic = max(outcome[0], 0.0)
    null = np.maximum(outcome[1], 0.0)
    # Ties count, and each solver's rounding must not break them.
    slack = METHODS[method].tolerance * design.n_rows + _RELATIVE_ROUNDING * statistic
    pvalue = float((1 + (null >= statistic - slack).sum()) / (1 + len(null)))
    pvalue = max(pvalue, least_pvalue(design, len(null)))
    notes = resampling_notes(design, "flipped whole")
    notes += [note.warn() for note in _dependence_notes(design) + doubts]
    notes += design.cautions
    return TestResult(
        hypothesis, method, statistic, pvalue, null, count_groups(design), design.weight_kind, tuple(notes)
    )


def _prepare(design: Design, method: str) -> Design:
    """Return a row for each observation, in an order that the table's does not affect, with mean weight 1."""
    one_of("method", method, SMOOTH_METHODS)
    design.layout.require_x("A test")
    design.require_every_part("a test by resampling", "The Bayes factors of bc.fit allow for such rows.")
    design = written_out(settle_kind(design, "importance"))
    if design.n_rows < 2:
        raise InputError("A test needs at least two rows.")
    if (weights := design.rows.weights) is not None:
        design = design.with_rows(weights=weights / weights.mean() if np.ptp(weights) else None)
    return canonical(design)


def _for_plain_permutation(design: Design) -> Design:
    """Refuse or warn of what the plain test cannot allow for, and return the design without groups."""
    asked = design.dependence is not None and not design.dependence.by_default
    if asked or design.weighted:
        raise InputError("permutation: 'plain' takes neither groups nor importance weights. Leave it out.")
    if design.rows.groups is not None:
        Note(
            "dependent_rows", "The plain permutation test ignores that a panel's units can share a swing."
        ).warn()
    blocks = design.layout.block_of_row
    if any((design.rows.x[:, blocks == m].max(axis=1) == 1).all() for m in np.unique(blocks)):
        Note(
            "unequal_spread",
            "With a categorical predictor, the plain permutation test rejects equal means too often when the "
            "groups differ in spread. Read a small p-value as 'the groups differ somehow'.",
        ).warn()
    return design.with_rows(groups=None)


@keeps_cautions
def independence_of(
    design: Design, method: str, resampler: Resampler, permutation: Permutation = "studentised"
) -> TestResult:
    """Run ``independence_test`` on checked data."""
    design = _prepare(design, method)
    plain = one_of("permutation", permutation, get_args(Permutation)) == "plain"
    design = _for_plain_permutation(design) if plain else design
    if design.rows.groups is None and not design.weighted:
        outcome = permutations.permute_rows(METHODS[method], design, resampler, studentised=not plain)
    else:
        null = Hypothesis.of_independence(design.layout)
        outcome = flips.flip_signs(METHODS[method], design, null, resampler)
    return _result("y does not depend on x", method, design, outcome, hidden.on_independence(design))


def independence_test(
    *,
    y: SideLike,
    x: PredictorsLike,
    data: TableLike | None = None,
    missing: Missing = "raise",
    checks: bool = True,
    weights: ColumnLike | None = None,
    weight_kind: WeightKind | None = None,
    groups: ColumnLike | bool | None = None,
    method: str = "scls",
    permutation: Permutation = "studentised",
    n_resamples: int = 999,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool | None = None,
) -> TestResult:
    """Test that y does not depend on x, by permuting the rows of x.

    With groups or importance weights, it flips the signs of residuals instead.

    Parameters
    ----------
    y, x, data, missing, checks, weights
        As for ``scls``.
    weight_kind : {"importance", "frequency"}, optional
        By default each row is one observation. A frequency of 2 is two identical rows.
    groups : array, column name or False, optional
        Rows of one group may be dependent. After ``lagged`` with several units, the time points are
        the groups, unless this is False.
    method : {"scls", "tflr"}
    permutation : {"studentised", "plain"}
        Both are exact for exchangeable rows. The default also holds where the scatter of y changes with
        x, as it does in units of uneven size. ``"plain"`` is the paper's test, which then rejects too often.
    n_resamples : int
    random_seed : int, optional
    executor : concurrent.futures.Executor, optional
        Spreads the work. A seed gives the same result with any number of workers.
    progressbar : bool, optional

    Examples
    --------
    >>> bc.independence_test(data=bc.examples.education(), y="father_*", x="mother_*", random_seed=1).pvalue
    0.001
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
    )
    return independence_of(build_design(inputs), method, resampler, permutation)


@keeps_cautions
def coefficient_test(
    *,
    y: SideLike,
    x: PredictorsLike,
    b0: Mapping[str, object] | Sequence[object] | np.ndarray | pd.DataFrame | pd.Series,
    data: TableLike | None = None,
    missing: Missing = "raise",
    checks: bool = True,
    weights: ColumnLike | None = None,
    weight_kind: WeightKind | None = None,
    groups: ColumnLike | bool | None = None,
    method: str = "scls",
    n_resamples: int = 999,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool | None = None,
) -> TestResult:
    """Test that B, or some of its cells, equals ``b0``, by flipping the signs of residual rows.

    ``b0`` is a matrix with NaN in its free cells, or a DataFrame or nested mapping of the fixed ones.
    The other arguments are those of ``independence_test``.

    Examples
    --------
    >>> b0 = {"mother_high": {"father_high": 0.5}}
    >>> result = bc.coefficient_test(data=bc.examples.education(), y="father_*", x="mother_*", b0=b0)
    >>> result.pvalue < 0.05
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
    )
    design = _prepare(build_design(inputs), method)
    layout = design.layout
    if layout.several:
        raise InputError(
            "With several predictors the data do not fix the level of each B, so b0 cannot be tested. "
            "Use amalgamation_test or conditional_test."
        )
    cells = read_b0(b0, layout)
    hypothesis = f"B equals b0 in {np.isfinite(cells).sum()} of its {cells.size} cells"
    outcome = flips.flip_signs(METHODS[method], design, Hypothesis.of_cells(layout, cells), resampler)
    return _result(hypothesis, method, design, outcome, hidden.on_cells(design, cells))


def side_of(parts: Sequence[Hashable], layout: Layout) -> Side:
    """Return the side that has these parts. If neither has them all, the first part decides."""
    x_names = [*layout.row_names, *(part for block in layout.predictors for part in block.parts)]
    in_x = all(matches(part, x_names) for part in parts)
    in_y = all(matches(part, layout.response.parts) for part in parts)
    if in_x and in_y:
        raise InputError(f"parts: both sides have {listing(parts)}. Say which with side='x' or side='y'.")
    return "y" if in_y or (not in_x and matches(parts[0], layout.response.parts)) else "x"


def amalgamation_test(
    *,
    y: SideLike,
    x: PredictorsLike,
    parts: Iterable[Hashable],
    side: Side | None = None,
    data: TableLike | None = None,
    missing: Missing = "raise",
    checks: bool = True,
    weights: ColumnLike | None = None,
    weight_kind: WeightKind | None = None,
    groups: ColumnLike | bool | None = None,
    method: str = "scls",
    n_resamples: int = 999,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool | None = None,
) -> TestResult:
    """Test that ``parts`` have equal rows of B (predictor parts) or equal columns (response parts).

    Predictor parts are tested by flipping the signs of residual rows, and response parts by flipping
    their differences. ``side`` (``"x"`` or ``"y"``) is needed only if both sides have these names.
    The other arguments are those of ``independence_test``.

    Examples
    --------
    >>> table, parts = bc.examples.education(), ["mother_low", "mother_medium"]
    >>> bc.amalgamation_test(data=table, y="father_*", x="mother_*", parts=parts).pvalue < 0.05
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
    )
    design = _prepare(build_design(inputs), method)
    layout = design.layout
    parts = list(parts) if np.iterable(parts) and not isinstance(parts, str) else [parts]
    if len(parts) < 2:
        raise InputError("parts: give a list of two or more parts.")
    on_y = (side_of(parts, layout) if side is None else one_of("side", side, get_args(Side))) == "y"
    locate = layout.column if on_y else layout.row
    chosen = [locate(part, "parts") for part in parts]
    spans_predictors = not on_y and len(set(layout.block_of_row[chosen])) > 1
    if len(set(chosen)) < len(chosen) or spans_predictors:
        raise InputError("parts: must be different parts of the response, or of one predictor.")
    if on_y:
        scheme = permutations.swap_responses if len(chosen) == 2 else flips.flip_differences
        outcome = scheme(METHODS[method], design, chosen, resampler)
        doubts = hidden.on_columns(design, chosen)
    else:
        null = Hypothesis.without_rows(layout, chosen[1:], chosen[0])
        outcome = flips.flip_signs(METHODS[method], design, null, resampler)
        doubts = hidden.on_rows(design, chosen)
    hypothesis = f"{listing(parts)} have equal {'columns' if on_y else 'rows'} of B"
    return _result(hypothesis, method, design, outcome, doubts)


def conditional_test(
    *,
    y: SideLike,
    x: PredictorsLike,
    predictor: str | Sequence[str],
    data: TableLike | None = None,
    missing: Missing = "raise",
    checks: bool = True,
    weights: ColumnLike | None = None,
    weight_kind: WeightKind | None = None,
    groups: ColumnLike | bool | None = None,
    method: str = "scls",
    n_resamples: int = 999,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool | None = None,
) -> TestResult:
    """Test that a ``predictor``, or a list of them, tells nothing of the mean of y, given the others.

    It flips the signs of residual rows. The mean may bend in the other predictors, and the constraints on B
    cannot hide a predictor. If one matters and the mixture has no room for it, the warning
    ``constraints_bind`` says so. The other arguments are those of ``independence_test``.

    Examples
    --------
    >>> table = bc.examples.two_predictors()
    >>> bc.conditional_test(data=table, y="y*", x={"u": "u*", "v": "v*"}, predictor="u").pvalue < 0.05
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
    )
    design = build_design(inputs)
    if not design.layout.several:
        raise InputError("x: a conditional test needs several predictors. For one, use independence_test.")
    return conditional_of(design, read_predictors(predictor, design.layout), method, resampler)


@keeps_cautions
def conditional_of(
    design: Design, predictors: Sequence[int], method: str, resampler: Resampler
) -> TestResult:
    """Run ``conditional_test`` on checked data. ``predictors`` are positions in ``layout.predictors``."""
    design = _prepare(design, method)
    adjusted = adjust(design, predictors)
    outcome = conditional.flip_scores(METHODS[method], design, predictors, adjusted, resampler)
    doubts = conditional.determined_notes(design, predictors, adjusted)
    doubts = doubts or hidden.on_predictors(design, predictors)
    names = listing(design.layout.predictor_names[m] for m in predictors)
    hypothesis = f"{names} {'adds' if len(predictors) == 1 else 'add'} nothing to the other predictors"
    return _result(hypothesis, method, design, outcome, doubts)

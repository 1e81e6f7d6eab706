"""The public point estimators."""

from typing import Any

from bayescoda.aliases import ColumnLike, PredictorsLike, SideLike, TableLike
from bayescoda.data.build import build_design
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.data.pieces.streaming import build_any_size, build_for_passes
from bayescoda.errors import ConvergenceWarning, IdentificationWarning, warn
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimate import PointEstimate
from bayescoda.point.methods import METHODS
from bayescoda.point.result import PointFit


def fit_design(method: str, design: Design, constraints: Constraints) -> PointEstimate:
    transition, converged = METHODS[method].estimate(design, constraints)
    return PointEstimate(
        design, constraints, transition, method, METHODS[method].loss(design, transition), converged
    )


def fit_and_warn(method: str, design: Design, mixture: Any, impossible: Any) -> PointFit:
    fit = fit_design(method, design, Constraints.read(design, mixture, impossible))
    if not fit.converged:
        warn(
            f"{METHODS[method].title} did not converge: the optimality conditions do not hold, so the "
            "estimate may be off. Try pooling rare or nearly collinear parts.",
            ConvergenceWarning,
        )
    for note in fit.undetermined_notes:
        warn(note, IdentificationWarning)
    return PointFit(fit)


def scls(
    *,
    y: SideLike | None = None,
    x: PredictorsLike | None = None,
    data: TableLike | None = None,
    missing: str = "raise",
    checks: bool = True,
    mixture: Any = "estimated",
    weights: ColumnLike | None = None,
    weight_kind: str | None = None,
    groups: ColumnLike | bool | None = None,
    impossible: Any = None,
    power: float | None = None,
) -> PointFit:
    """Simplicial constrained least squares: minimise ``sum((Y - X @ B) ** 2)``, rows of B on the simplex.

    Parameters
    ----------
    y, x : array, DataFrame, column of labels or, with ``data``, column names or a pattern
        The response and the predictor, as proportions, percentages or counts. A mapping for ``x``
        gives several named predictors. ``bc.parts`` pools small parts, or adds a remainder.
    data : DataFrame or path, optional
    missing : {"raise", "drop", "zero"}
    checks : bool
        False turns off the checks for totals, transposed tables and shares that do not add up.
    mixture : {"estimated", "equal"}, sequence or mapping
        The weights of several predictors.
    weights : array or column name, optional
        Each row's loss is multiplied by its weight.
    weight_kind : {"frequency", "importance"}, optional
        Whether a weight of 2 is two identical rows, or one row that matters twice as much. The estimate
        is the same for both; the report's test and bootstrap follow the kind, if it is given.
    groups : array, column name or False, optional
        Rows that are not independent. They do not change the estimate, only its report's test and bootstrap.
    impossible : list of (predictor part, response part) pairs, or true/false matrix, optional
        Cells of B that are known to be zero.
    power : float, optional
        Model the power-transformed response. Predictions are transformed back.

    Returns
    -------
    PointFit

    Examples
    --------
    >>> fit = bc.scls(data=bc.examples.education(), y="father_*", x="mother_*")
    >>> fit.coef.sum(axis=1).round(12).tolist()
    [1.0, 1.0, 1.0]
    """
    return fit_and_warn("scls", build_any_size(Inputs.among(locals())), mixture, impossible)


def tflr(
    *,
    y: SideLike | None = None,
    x: PredictorsLike | None = None,
    data: TableLike | None = None,
    missing: str = "raise",
    checks: bool = True,
    mixture: Any = "estimated",
    weights: ColumnLike | None = None,
    weight_kind: str | None = None,
    groups: ColumnLike | bool | None = None,
    impossible: Any = None,
    power: float | None = None,
) -> PointFit:
    """Transformation-free linear regression: minimise ``sum(Y * log(Y / (X @ B)))``.

    The estimator is that of Fiksel, Zeger and Datta, and the arguments are those of ``scls``.

    Examples
    --------
    >>> bc.tflr(data=bc.examples.education(), y="father_*", x="mother_*").converged
    True
    """
    return fit_and_warn("tflr", build_for_passes(Inputs.among(locals())), mixture, impossible)


def median_regression(
    *,
    y: SideLike | None = None,
    x: PredictorsLike | None = None,
    data: TableLike | None = None,
    missing: str = "raise",
    checks: bool = True,
    mixture: Any = "estimated",
    weights: ColumnLike | None = None,
    weight_kind: str | None = None,
    groups: ColumnLike | bool | None = None,
    impossible: Any = None,
    power: float | None = None,
) -> PointFit:
    """Median regression: minimise ``sum(abs(Y - X @ B))``, which resists outlying rows.

    The arguments are those of ``scls``.

    Examples
    --------
    >>> bc.median_regression(data=bc.examples.education(), y="father_*", x="mother_*").method
    'median'
    """
    return fit_and_warn("median", build_design(Inputs.among(locals())), mixture, impossible)

"""The public point estimators."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayescoda.core.aliases import ColumnLike, PredictorsLike, SideLike, TableLike
from bayescoda.core.errors import InputError
from bayescoda.core.notes import warn_of
from bayescoda.data.arguments.matrices import read_known_yields
from bayescoda.data.build import build_design
from bayescoda.data.chunks.streaming import build_any_size, build_for_passes
from bayescoda.data.design import Design, Layout
from bayescoda.data.inputs import Inputs
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimate import PointEstimate, not_converged
from bayescoda.point.methods import METHODS
from bayescoda.point.result import PointFit
from bayescoda.point.yields.mean import Yields
from bayescoda.point.yields.search import Search


def read_yields(yields: Any, layout: Layout) -> Yields | None:
    if yields is None or isinstance(yields, bool | np.bool_):
        return Yields(np.zeros(layout.shape[0])) if yields else None
    return Yields(read_known_yields(yields, layout), estimated=False)


def are_estimated(yields: Any) -> bool:
    return isinstance(yields, bool | np.bool_) and bool(yields)


def fit_design(
    method: str, design: Design, constraints: Constraints, yields: Yields | None = None, ridge: float = 0.0
) -> PointEstimate:
    """``ridge`` shrinks estimated yields towards equal."""
    chosen = METHODS[method]
    if yields is None:
        transition, converged = chosen.estimate(design, constraints)
        return PointEstimate(
            design, constraints, transition, method, chosen.loss(design, transition), converged
        )
    if yields.estimated and chosen.derivatives is None:
        raise InputError(
            f"yields: {chosen.title} cannot estimate them, since its loss has corners. Give known values, or "
            "use SCLS or TFLR."
        )
    search = Search(chosen, design, constraints, ridge)
    found = search.minimum(yields.logs) if yields.estimated else search.at(yields.logs)
    yields = replace(yields, logs=found.logs)
    return PointEstimate(design, constraints, found.transition, method, found.loss, found.converged, yields)


def fit_and_warn(method: str, design: Design, mixture: Any, impossible: Any, yields: Any) -> PointFit:
    constraints = Constraints.read(design, mixture, impossible)
    fit = fit_design(method, design, constraints, read_yields(yields, design.layout))
    if not fit.converged:
        not_converged(method).warn()
    warn_of(fit.undetermined_notes)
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
    yields: Any = None,
    memory: float | None = None,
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
    yields : True, or a value for each predictor part, optional
        How much of y a unit of each part gives, so that the mean is ``close(x * yields) @ B``. True
        estimates them with B, unshrunk. Known values go by name, or in order; only their ratios matter.
    memory : float, optional
        After ``lagged``, a half-life in time steps: a row that is this much older has half the weight.

    Returns
    -------
    PointFit

    Examples
    --------
    >>> fit = bc.scls(data=bc.examples.education(), y="father_*", x="mother_*")
    >>> fit.coef.sum(axis=1).round(12).tolist()
    [1.0, 1.0, 1.0]
    """
    inputs = Inputs(
        y=y,
        x=x,
        data=data,
        missing=missing,
        checks=checks,
        weights=weights,
        weight_kind=weight_kind,
        groups=groups,
        memory=memory,
        power=power,
    )
    design = build_for_passes(inputs) if are_estimated(yields) else build_any_size(inputs)
    return fit_and_warn("scls", design, mixture, impossible, yields)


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
    yields: Any = None,
    memory: float | None = None,
) -> PointFit:
    """Transformation-free linear regression: minimise ``sum(Y * log(Y / (X @ B)))``.

    The estimator is that of Fiksel, Zeger and Datta, and the arguments are those of ``scls``.

    Examples
    --------
    >>> bc.tflr(data=bc.examples.education(), y="father_*", x="mother_*").converged
    True
    """
    inputs = Inputs(
        y=y,
        x=x,
        data=data,
        missing=missing,
        checks=checks,
        weights=weights,
        weight_kind=weight_kind,
        groups=groups,
        memory=memory,
        power=power,
    )
    return fit_and_warn("tflr", build_for_passes(inputs), mixture, impossible, yields)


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
    yields: Any = None,
    memory: float | None = None,
) -> PointFit:
    """Median regression: minimise ``sum(abs(Y - X @ B))``, which resists outlying rows.

    The arguments are those of ``scls``, but ``yields`` must be known values.

    Examples
    --------
    >>> bc.median_regression(data=bc.examples.education(), y="father_*", x="mother_*").method
    'median'
    """
    inputs = Inputs(
        y=y,
        x=x,
        data=data,
        missing=missing,
        checks=checks,
        weights=weights,
        weight_kind=weight_kind,
        groups=groups,
        memory=memory,
        power=power,
    )
    return fit_and_warn("median", build_design(inputs), mixture, impossible, yields)

"""Fitting any estimator of ``METHODS``: from a caller's arguments, from a design, or without some rows."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from typing import ParamSpec, TypeAlias, TypedDict

import numpy as np
import pandas as pd

from bayescoda.core.aliases import (
    ByRowAndPart,
    ColumnLike,
    Missing,
    MixtureLike,
    PredictorsLike,
    SampledLike,
    SideLike,
    TableLike,
    WeightKind,
)
from bayescoda.core.errors import InputError
from bayescoda.core.notes import heard, warn_of, with_cautions
from bayescoda.data.arguments.matrices import read_known_yields
from bayescoda.data.build import build_design
from bayescoda.data.chunks.streaming import build_any_size, build_for_passes
from bayescoda.data.dependence import canonical_order
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.data.layout import Layout
from bayescoda.point.constraints import Constraints
from bayescoda.point.estimate import PointEstimate, not_converged
from bayescoda.point.methods import METHODS, SMOOTH_METHODS, Method
from bayescoda.point.result import PointFit
from bayescoda.point.yields.mean import Yields
from bayescoda.point.yields.search import Search
from bayescoda.simplex.arrays import Array

P = ParamSpec("P")

#: Cells of B that are zero: (predictor part, response part) pairs, or a true/false matrix.
ImpossibleLike: TypeAlias = Sequence[Sequence[object]] | np.ndarray | pd.DataFrame
#: True to estimate yields, or known ones, in order or by name.
YieldsLike: TypeAlias = bool | Sequence[float] | Mapping[str, object] | np.ndarray | pd.Series


class Arguments(TypedDict, total=False):
    """The keyword arguments of every point estimator, for type checkers. ``scls`` describes them."""

    y: SideLike | None
    x: PredictorsLike | None
    data: TableLike | None
    missing: Missing
    checks: bool
    mixture: MixtureLike
    weights: ColumnLike | None
    weight_kind: WeightKind | None
    groups: ColumnLike | bool | None
    impossible: ImpossibleLike | None
    power: float | None
    yields: YieldsLike | None
    memory: float | None
    offered: ByRowAndPart | None
    sampled_x: SampledLike | None


def fit_point(
    method: str,
    /,
    *,
    y: SideLike | None = None,
    x: PredictorsLike | None = None,
    data: TableLike | None = None,
    missing: Missing = "raise",
    checks: bool = True,
    mixture: MixtureLike = "estimated",
    weights: ColumnLike | None = None,
    weight_kind: WeightKind | None = None,
    groups: ColumnLike | bool | None = None,
    impossible: ImpossibleLike | None = None,
    power: float | None = None,
    yields: YieldsLike | None = None,
    memory: float | None = None,
    offered: ByRowAndPart | None = None,
    sampled_x: SampledLike | None = None,
) -> PointFit:
    """Read a caller's data, and fit the estimator that has the key ``method`` in ``METHODS``."""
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
        offered=offered,
        sampled_x=sampled_x,
        takes_unmeasured=True,
    )
    design = _build(METHODS[method], inputs, are_estimated(yields))
    return PointFit(fit_and_warn(method, design, mixture, impossible, yields))


def public_estimator(function: Callable[P, PointFit]) -> Callable[P, PointFit]:
    """Give a function of ``**arguments`` the keywords of ``fit_point``, for ``help`` and completion."""
    shared = inspect.signature(fit_point)
    keywords = {name: each for name, each in shared.parameters.items() if each.kind is each.KEYWORD_ONLY}

    @wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> PointFit:
        if unknown := [name for name in kwargs if name not in keywords]:
            raise TypeError(f"{function.__name__}() got an unexpected keyword argument {unknown[0]!r}")
        return function(*args, **kwargs)

    checked.__signature__ = shared.replace(parameters=list(keywords.values()))  # type: ignore[attr-defined]
    checked.__annotations__ = {name: each.annotation for name, each in keywords.items()} | {
        "return": PointFit
    }
    return checked


def _build(method: Method, inputs: Inputs, estimates_yields: bool) -> Design:
    """Return a design that keeps no more of large data than the method needs."""
    if method.reads == "rows":
        return build_design(inputs)
    if method.reads == "chunks" or estimates_yields:
        return build_for_passes(inputs)
    return build_any_size(inputs)


def are_estimated(yields: object) -> bool:
    """Return whether the ``yields`` argument asks for them to be estimated."""
    return isinstance(yields, bool | np.bool_) and bool(yields)


def read_yields(yields: object, layout: Layout) -> Yields | None:
    """Check the ``yields`` argument. Those that are to be estimated start equal."""
    if yields is not None and yields is not False:
        layout.require_x("yields")
    if yields is None or isinstance(yields, bool | np.bool_):
        return Yields(np.zeros(layout.shape[0])) if yields else None
    return Yields(read_known_yields(yields, layout), estimated=False)


def fit_and_warn(
    method: str, design: Design, mixture: object, impossible: object, yields: object
) -> PointEstimate:
    """Check the arguments that shape B, fit it, and warn if it did not converge or is not determined."""
    with heard() as warned:
        constraints = Constraints.read(design, mixture, impossible)
        given_yields = read_yields(yields, design.layout)
    fit = fit_design(method, with_cautions(design, warned), constraints, given_yields)
    if not fit.converged:
        not_converged(method).warn()
    warn_of(fit.undetermined_notes)
    return fit


def fit_design(
    method: str, design: Design, constraints: Constraints, yields: Yields | None = None
) -> PointEstimate:
    """Fit an estimator to checked data, without any warning."""
    chosen = METHODS[method]
    if yields is None:
        transition, converged = chosen.estimate(design, constraints)
        loss = chosen.loss(design, transition)
        return PointEstimate(design, constraints, transition, method, loss, converged)
    if yields.estimated and not chosen.smooth:
        able = " or ".join(METHODS[name].title for name in SMOOTH_METHODS)
        raise InputError(
            f"yields: {chosen.title} cannot estimate them, since its loss has corners. Give known values, or "
            f"use {able}."
        )
    search = Search(chosen, design, constraints)
    found = search.minimum(yields.logs) if yields.estimated else search.at(yields.logs)
    yields = replace(yields, logs=found.logs)
    return PointEstimate(design, constraints, found.transition, method, found.loss, found.converged, yields)


def folds_of(design: Design, folds: int) -> Iterator[tuple[Array, Array]]:
    """Yield which rows each fold holds, and the weights of all the rows without it.

    A row with a frequency loses one of its observations, and keeps the rest.
    """
    folds = min(folds, design.n_rows)
    fold_of = np.argsort(canonical_order(design)) % folds
    for fold in range(folds):
        held_out = fold_of == fold
        yield held_out, design.rows.row_weights - held_out * design.weight_of_one


def left_out(
    method: str, design: Design, constraints: Constraints, yields: Yields | None, folds: int
) -> Array:
    """Return each row's predicted shares, (rows, response parts), from a fit without its fold."""
    rows = design.rows
    predicted = np.empty(rows.y.shape)
    for held_out, weights in folds_of(design, folds):
        others = design.with_rows(weights=weights).take(np.flatnonzero(weights))
        fit = fit_design(method, others, constraints, yields)
        predicted[held_out] = fit.expected(rows.cases.take(held_out))
    return predicted

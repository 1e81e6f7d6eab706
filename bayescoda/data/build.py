"""Validation: the one road from a caller's arguments to a ``Design``."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from bayescoda import limits
from bayescoda.data.arguments.sides import (
    Side,
    align,
    label_rows,
    numbers_of,
    patterns_in,
    read_predictors,
    read_side,
    read_vector,
)
from bayescoda.data.context import Context
from bayescoda.data.context_columns import drop_incomplete, read_columns
from bayescoda.data.dependence import groups_spec, time_level, with_groups
from bayescoda.data.design import Block, Design, Layout
from bayescoda.data.inputs import Inputs
from bayescoda.data.screening.screen import Log, Screen
from bayescoda.data.screening.total_columns import check_columns
from bayescoda.errors import InputError, listing, quote
from bayescoda.files.reader import TableFile, as_file, as_table
from bayescoda.files.reading import reading_of, was_read
from bayescoda.files.shaping import long_hint


def for_fitting(file: TableFile, specs: Sequence[Any]) -> TableFile:
    return replace(file, fitted=patterns_in(specs))


def open_table(data: Any, specs: Sequence[Any]) -> pd.DataFrame | None:
    if data is None:
        return None
    file = as_file(data)
    if file is not None:
        return label_rows(for_fitting(file, specs).read(), specs)
    table = as_table(data)
    return label_rows(table, specs) if reading_of(table).keys else table


def _refuse_overlap(sides: Sequence[Side]) -> None:
    taken: dict[Any, str] = {}
    for side in sides:
        total = side.shape and side.shape.total  # both sides may have one electorate
        for column in side.columns:
            if column != total and taken.setdefault(column, side.role) != side.role:
                raise InputError(
                    f"Column {quote(column)} is chosen for both {taken[column]} and {side.role}. "
                    "Narrow the patterns, or list the columns by name."
                )


def _labels(table: pd.DataFrame | None, sides: Sequence[Side]) -> list[pd.Series]:
    """The levels of the index and the first columns that hold text and are not fitted."""
    index = sides[0].index
    assert index is not None
    columns = (
        []
        if isinstance(index, pd.RangeIndex)
        else [pd.Series(index.get_level_values(k)) for k in range(index.nlevels)]
    )
    if table is not None and table.index.equals(index):
        fitted = {name for side in sides for name in side.columns}
        columns += [column for name, column in table.items() if name not in fitted]
    text = (column for column in columns if column.dtype.kind not in "fiubmMc")
    return list(islice(text, 6))


def refuse_single_part(side: Side, table: pd.DataFrame | None = None) -> None:
    if len(side.parts) > 1:
        return
    values = side.values[~np.isnan(side.values)]
    if side.category is not None:
        advice = f" Column {quote(side.category)} needs at least two different labels."
    elif (values % 1).any() and values.max() <= 100:
        advice = " If it is a share, add its complement with --complement (in Python, bc.parts)."
    else:
        advice = long_hint(table, side.parts[0]) or (
            " If it is a count, add the rest with --y-total or --x-total (in Python, bc.parts). If it is a "
            "column of category codes, make it text or categorical (--text)."
        )
    raise InputError(
        f"{side.role}: has a single part ({listing(side.parts)}), and a composition needs at least "
        f"two.{advice} On the command line, put all the parts of one predictor in one --x."
    )


def open_sides(
    inputs: Inputs, table: pd.DataFrame | None, log: Log, piece: bool = False
) -> tuple[Layout, Screen]:
    """A ``piece`` of a table may hold only some of a column's levels."""
    y, weights = inputs.y, inputs.weights
    if isinstance(y, Mapping):
        raise InputError("y: must be one composition, not a mapping. Only x can hold several.")
    predictors = read_predictors(inputs.x, table, inputs.missing == "zero")
    sides = [read_side(y, table, "y", inputs.missing == "zero"), *predictors.values()]
    for side in sides:
        if len(side.values) == 0:
            raise InputError(f"{side.role}: has no rows.")
        if not piece or side.category is None:
            refuse_single_part(side, table)
    limits.check_parts("x", sum(len(side.parts) for side in predictors.values()))
    if weights is not None:
        column, labelled = read_vector(weights, table, "weights")
        values = numbers_of(column.to_frame(), "weights")
        name = (column.name,) if isinstance(weights, str) else ()
        sides.append(
            Side("weights", values, (str(column.name),), column.index if labelled else None, None, name)
        )
    _refuse_overlap(sides)
    sides = align(sides)
    blocks = [Block(name, side.parts, side.category, side.shape) for name, side in predictors.items()]
    layout = Layout(Block("y", sides[0].parts, sides[0].category, sides[0].shape), tuple(blocks))
    labels = _labels(table, sides) if inputs.checks else []
    weighing = None if weights is None else sides.pop()
    return layout, Screen(sides, log, weighing, labels)


def _source_of(inputs: Inputs, table: pd.DataFrame | None) -> pd.DataFrame:
    """The table that the predictors were read from."""
    frames = (
        each for each in (table, *inputs.predictors) if isinstance(each, pd.DataFrame) and was_read(each)
    )
    return next(frames, pd.DataFrame())


def _named_in(inputs: Inputs, table: pd.DataFrame | None) -> pd.DataFrame | None:
    """Where further columns are looked up: in the table or, without one, among the levels of y's index."""
    if table is None and isinstance(inputs.y, pd.DataFrame) and any(inputs.y.index.names):
        return inputs.y.iloc[:, :0]
    return table


def read_column(spec: Any, table: pd.DataFrame | None, role: str, screen: Screen) -> pd.Series:
    """One more value for each of the screen's rows, in their order."""
    column, labelled = read_vector(spec, table, role)
    places = Side(role, np.arange(len(column))[:, None], (), column.index if labelled else None)
    return column.iloc[align([screen.sides[0], places])[1].values[:, 0]].set_axis(screen.index)


def _with_context(design: Design, labels: pd.DataFrame, numbers: pd.DataFrame, time: str | None) -> Design:
    layout = design.layout
    if both := [name for name in labels if name in numbers]:
        raise InputError(f"Column {quote(both[0])} is chosen for both vary_by and covariates. Choose one.")
    if layout.response.category in labels or set(numbers) & set(layout.response.parts):
        raise InputError(
            "B cannot vary with the response itself. Leave its columns out of vary_by and covariates."
        )
    context = Context.of(labels, numbers, time)
    cases = context.place(design.rows.x, design.rows.index, labels, numbers)
    return replace(design.with_rows(terms=cases.terms, z=cases.z), context=context)


def build_with_columns(inputs: Inputs, extra: Mapping[str, Any]) -> tuple[Design, dict[str, pd.Series]]:
    """A design, and further per-row columns (groups, times) cut down to the rows that it kept."""
    power, data = inputs.exponent, inputs.data
    if isinstance(data, Design):
        if any(spec is not None for spec in inputs.specs) or power not in (1.0, data.layout.power):
            raise InputError("data: cross-products fix y, x, weights and power. Give those when gathering.")
        if extra or inputs.varies or groups_spec(inputs) is not None:
            raise InputError("data: cross-products keep no other columns. Give the table itself.")
        return (replace(data, weight_kind=inputs.weight_kind) if inputs.weight_kind else data), {}
    if inputs.weight_kind is not None and inputs.weights is None:
        raise InputError("weight_kind: says what the weights mean, but there are none. Give weights.")
    table = open_table(data, inputs.specs)
    log = Log()
    layout, screen = open_sides(inputs, table, log)
    if (groups := groups_spec(inputs)) is not None:
        extra = {**extra, "groups": groups}
    columns = {
        role: read_column(spec, _named_in(inputs, table), role, screen) for role, spec in extra.items()
    }
    context = None
    if inputs.varies:
        labels = read_columns(inputs.vary_by, _named_in(inputs, table), "vary_by", screen)
        context = labels, read_columns(inputs.covariates, _named_in(inputs, table), "covariates", screen)
    if inputs.checks:
        screen.drop_totals()
    screen.drop_unusable(inputs.missing)
    if context is not None:
        drop_incomplete(screen, *context, inputs.missing)
    if inputs.checks:
        screen.refuse_transposed()
        screen.check_rows()
        for side in screen.columns():
            check_columns(side, log.doubts)
    reading = reading_of(_source_of(inputs, table))
    notes = (*reading.notes, *log.announce())
    if not len(screen.kept):
        raise InputError(f"No rows are left to fit. {' '.join(notes)}")
    design = Design(layout, screen.rows(), notes=notes, weight_kind=inputs.weight_kind).with_power(power)
    design = replace(
        design, recipe=reading.recipe | ({"missing": "zero"} if inputs.missing == "zero" else {})
    )
    columns = {role: column.iloc[screen.kept] for role, column in columns.items()}
    if context is not None:
        labels, numbers = (frame.iloc[screen.kept] for frame in context)
        design = _with_context(design, labels, numbers, time_level(inputs))
    if groups is not None:
        design = with_groups(design, columns["groups"], by_default=inputs.groups is None)
    return design, columns


def build_design(inputs: Inputs) -> Design:
    return build_with_columns(inputs, {})[0]


def raw_arguments(design: Design) -> dict[str, Any]:
    """``y`` and ``x`` as labelled frames, for an estimator that takes the public arguments."""
    rows, layout = design.rows, design.layout
    x = {
        block.name: pd.DataFrame(rows.x[:, layout.block_of_row == m], columns=block.parts)
        for m, block in enumerate(layout.predictors)
    }
    y = pd.DataFrame(rows.counts if rows.counted else rows.y, columns=layout.response.parts)
    return {"y": y, "x": x if layout.several else x[layout.predictors[0].name]}


def context_arguments(design: Design) -> dict[str, Any]:
    """``vary_by`` and ``covariates`` as frames, to go with ``raw_arguments``."""
    if design.context is None:
        return {}
    frames = zip(("vary_by", "covariates"), design.context.columns(design.rows.cases), strict=True)
    return {name: frame for name, frame in frames if frame.shape[1]}

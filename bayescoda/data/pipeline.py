"""The one pipeline from a caller's arguments to validated rows, whether they are to be fitted or predicted.

Open the table, read the sides, align them, read each further value for their rows, and screen the rows.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, quote
from bayescoda.data.arguments import by_part
from bayescoda.data.arguments.alignment import align
from bayescoda.data.arguments.factors import Constant
from bayescoda.data.arguments.new_rows import read_new_side
from bayescoda.data.arguments.sides import (
    Side,
    constant_side,
    names_columns,
    own_table,
    patterns_in,
    read_side,
)
from bayescoda.data.arguments.values import ColumnNames, Role, Roster, are_names, ndim
from bayescoda.data.arguments.variables import columns_named, nested_columns, read_variables, split_parts
from bayescoda.data.context import Context, Variables
from bayescoda.data.inputs import Inputs
from bayescoda.data.layout import Block, Layout
from bayescoda.data.sampled import Correction
from bayescoda.data.screening.absent import Absent
from bayescoda.data.screening.checks import new_parts_note, refuse_single_part
from bayescoda.data.screening.screen import Log, Purpose, Screen
from bayescoda.data.screening.total_columns import check_columns
from bayescoda.data.screening.total_rows import label_columns
from bayescoda.files.formats.chunks import LABEL_COLUMNS
from bayescoda.files.labels import can_label
from bayescoda.files.opening import label_rows, open_table, with_codes_of
from bayescoda.files.parsing import Uses
from bayescoda.files.reader import as_file
from bayescoda.files.reading import Reading
from bayescoda.files.table import Column, Table, unlabelled_column
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.labels import levels_of

TOTALS = Role("totals", one_for_all=True, numbered_by_position=True)


@dataclass(frozen=True)
class Request:
    """One side to read."""

    role: str  # as messages call it
    spec: object  # the caller's argument
    fitted: Block | None = None  # for new rows, what it must match


@dataclass(frozen=True)
class Fitted:
    """What a fit knows of its table, which new rows must match."""

    layout: Layout
    context: Context | None
    reading: Reading
    purpose: Purpose = Purpose.EACH
    correction: Correction | None = None  # if its x was sampled


@dataclass(frozen=True, eq=False)
class Opened:
    """Aligned sides and the further values for their rows, with no row dropped yet."""

    screen: Screen
    reading: Reading  # of the table that the predictors came from
    roster: Roster  # of all the rows that were given
    variables: Variables | None = None
    groups: Column | None = None
    time: Column | None = None
    totals: Array | None = None
    lagged: str | None = None  # the level of time, if the sides came from ``lagged``
    offered: pd.DataFrame | None = None  # as ``read_offered`` gives it


def _may_refer_to_any_column(spec: object) -> bool:
    """Return whether an argument may have row labels of its own, which may refer to any column of a file."""
    return not (spec is None or isinstance(spec, str | Real | list | tuple | range | np.ndarray))


def uses_of(requests: Sequence[Request], inputs: Inputs, context: Context | None = None) -> Uses:
    """Return what each column will be used for, which a file must know before it parses them."""
    parts = patterns_in([*(request.spec for request in requests), inputs.weights])
    labels = columns_named(inputs.groups, inputs.vary_by, inputs.time)
    labels += nested_columns(inputs.vary_by)
    labels += columns_named(*inputs.further_labels)
    text: list[ColumnNames] = []
    covariates = split_parts(inputs.covariates)[0]
    of_cells = (*by_part.names_in(inputs.offered), *by_part.names_in(inputs.limits))
    further_values = (*inputs.further_values, *inputs.sample_sizes, *of_cells)
    others = columns_named(covariates, inputs.totals, *further_values)
    for request in requests:
        if (block := request.fitted) is None:
            continue
        if request.spec is None:
            parts += [block.sources, block.columns]
        others += [block.sources, block.family.patterns if block.family else ()]
        if block.category is not None or (block.shape and block.shape.levels):
            text += patterns_in([request.spec]) or [block.sources]
    if context is not None:
        others.append(context.columns)
        labels += [[factor.name] for factor in context.factors]
        text += [[each.name] for each in context.covariates if each.clock is not None]
    file = as_file(inputs.data)
    if file is not None and file.recipe.time_format is not None:
        labels += columns_named(covariates)
    values = (inputs.weights, inputs.groups, inputs.vary_by, covariates, inputs.time, inputs.totals)
    only = not any(map(_may_refer_to_any_column, (*values, *further_values, *inputs.further_labels)))
    return Uses(parts, labels, text, others, only=only)


def open_data(requests: Sequence[Request], inputs: Inputs, fitted: Fitted | None = None) -> Table | None:
    """Return ``data`` as a table, or None if there is none. New rows are read as the fitted table was."""
    if inputs.data is None:
        return None
    context = None if fitted is None else fitted.context
    like = None if fitted is None else fitted.reading
    uses = uses_of(requests, inputs, context)
    table = open_table(inputs.data, uses, like)
    return label_rows(table, uses.parts) if as_file(inputs.data) or table.reading.keys else table


def _read(request: Request, data: Table | None, zero_fill: bool, fitted: Fitted | None) -> Side:
    """Return one side. For new rows, a table of its own takes the fit's value labels and missing marks."""
    spec = request.spec
    if fitted is not None and (hasattr(type(spec), "columns") or isinstance(spec, Mapping | pd.Series)):
        table = own_table(spec, request.role, request.fitted)
        spec = spec if table is None else with_codes_of(table, fitted.reading)
    if request.fitted is None:
        side = read_side(spec, data, request.role, zero_fill)
    else:
        side = read_new_side(spec, data, request.role, zero_fill, request.fitted)
    if len(side.values) == 0:
        raise InputError(f"{side.role}: has no rows.")
    return side


def _constant(spec: Constant, others: Sequence[Side], inputs: Inputs, data: Table | None) -> Side:
    """Return the side that stands for no x, with the rows of y, of the table, or of what B varies with."""
    if others:
        return constant_side(len(others[0].values), source=data)
    if spec.rows is not None:
        return constant_side(spec.rows)
    given = [each for each in (inputs.covariates, inputs.vary_by) if each is not None]
    tables = [data] if data is not None else [own_table(each, "covariates") for each in given]
    sides = [
        constant_side(len(table.frame), None if table.reading.indexless else table.frame.index, data)
        for table in tables
        if table is not None
    ]
    if data is None:
        sides += [constant_side(len(each) if ndim(each) else 1) for each in given]  # type: ignore[arg-type]
    side = max(sides, key=lambda each: len(each.values), default=None)
    if side is None or not len(side.values):
        raise InputError("data: has no rows.")
    return side


def _read_sides(
    requests: Sequence[Request], inputs: Inputs, data: Table | None, fitted: Fitted | None
) -> list[Side]:
    """Return a side for each request."""
    sides: list[Side] = []
    for request in requests:
        if isinstance(request.spec, Constant):
            sides.append(_constant(request.spec, sides, inputs, data))
        else:
            sides.append(_read(request, data, inputs.missing == "zero", fitted))
    return sides


def _weights(spec: object, roster: Roster, data: Table | None) -> Side:
    """Return the weights as a side of one column, so that they are screened like the others."""
    column = roster.column(spec, Role("weights"))
    name = "weights" if column.name is None else column.name
    source = data if isinstance(spec, str) else None
    return Side("weights", column.numbers("weights")[:, None], (str(name),), source=source, columns=(name,))


def _refuse_overlap(sides: Sequence[Side], data: Table | None) -> None:
    """Refuse a column of ``data`` that is chosen for two sides."""
    taken: dict[Hashable, str] = {}
    for side in (side for side in sides if data is not None and side.source is data):
        total = side.shape and side.shape.total  # both sides may have one electorate
        for column in side.columns:
            if column != total and taken.setdefault(column, side.role) != side.role:
                raise InputError(
                    f"Column {quote(column)} is chosen for both {taken[column]} and {side.role}. "
                    "Narrow the patterns, or list the columns by name."
                )


def _row_labels(index: pd.Index, sides: Sequence[Side], tables: Sequence[Table]) -> list[pd.Series]:
    """Return columns that may name the rows: the levels of the index, and the first unused ones of text."""
    numbered = isinstance(index, pd.RangeIndex)
    columns = [] if numbered else list(map(pd.Series, levels_of(index)))
    for table in (table for table in tables if table.frame.index.equals(index)):
        taken = {name for side in sides if side.source is table for name in side.columns}
        columns += label_columns(table.frame, taken)
    return list(filter(can_label, columns))[:LABEL_COLUMNS]


def _lagged_table(sides: Sequence[Side]) -> Table | None:
    """Return the table of a side that came from ``lagged`` and still has its times, if there is one."""
    tables = (side.source for side in sides if side.source is not None and side.source.reading.time)
    return next((table for table in tables if table.reading.time in table.frame.index.names), None)


def _groups(inputs: Inputs, roster: Roster, lagged: Table | None) -> Column | None:
    """Return each row's group. A panel's time points are its groups, unless the caller says otherwise."""
    if inputs.grouped:
        return roster.column(inputs.groups, Role("groups"))
    if inputs.groups is None and lagged is not None:
        times = lagged.frame.index.get_level_values(lagged.reading.time).to_series(lagged.frame.index)
        return roster.column(times, Role("groups"))
    return None


def _is_for_kept_rows(totals: object, roster: Roster) -> bool:
    """Return whether ``totals`` is a short array, which may leave out the rows that will be dropped."""
    if not isinstance(totals, list | tuple | np.ndarray) or (column := unlabelled_column(totals)) is None:
        return False
    return len(column.values) < len(roster.index) and column.values.dtype.kind in "fiu"


def _totals(inputs: Inputs, roster: Roster) -> Array:
    role = replace(TOTALS, name=inputs.totals_name)
    return roster.column(inputs.totals, role).numbers(role.name)


def _absent(y: Side, offered: pd.DataFrame | None, inputs: Inputs, roster: Roster) -> Absent:
    """Return what the caller's tables say of the cells of a response that is to be fitted."""
    return Absent(
        offered=None if offered is None else by_part.offered_mask(offered, y.parts),
        limits=None if inputs.limits is None else by_part.read_limits(inputs.limits, roster, y.parts),
        censored=inputs.detection_limit is not None,
    )


def open_rows(
    requests: Sequence[Request], inputs: Inputs, data: Table | None, log: Log, fitted: Fitted | None = None
) -> Opened:
    """Read and align the sides, and read every further value for their rows. No row is dropped yet."""
    sides, roster = align(_read_sides(requests, inputs, data, fitted), data)
    weights = None if inputs.weights is None else _weights(inputs.weights, roster, data)
    if fitted is None:
        _refuse_overlap([*sides, *filter(None, [weights])], data)
    context = None if fitted is None else fitted.context
    lagged = _lagged_table(sides) if fitted is None else None
    varies = inputs.varies or context is not None
    variables = read_variables(inputs, roster, context) if varies else None
    groups = _groups(inputs, roster, lagged)
    time = None if inputs.time is None else roster.column(inputs.time, Role("time"))
    totals = None
    if inputs.totals is not None and not (fitted and _is_for_kept_rows(inputs.totals, roster)):
        totals = _totals(inputs, roster)

    frequencies = None if weights is None or inputs.weight_kind == "importance" else weights.values[:, 0]
    offered = None
    if inputs.offered is not None and fitted is not None:
        offered = by_part.read_offered(inputs.offered, roster, fitted.layout.response)
    elif inputs.offered is not None and not by_part.is_nonzero(inputs.offered):
        sides[0], offered = by_part.read_y_and_offers(inputs.offered, sides[0], roster, frequencies)
    sides = [side.pooled(frequencies) for side in sides]
    absent = _absent(sides[0], offered, inputs, roster) if fitted is None else Absent()

    index = roster.index if roster.lent is None else roster.lent
    sides = [replace(side, index=index) for side in sides]
    labels = _row_labels(index, sides, roster.tables) if inputs.checks else []
    screen = Screen(sides, log, weights and replace(weights, index=index), labels, totals, absent)
    predictors = sides if fitted else sides[1:]
    tables = [data, *(side.source for side in predictors)]
    reading = next((table.reading for table in tables if table is not None), Reading())
    time_level = None if lagged is None else lagged.reading.time
    return Opened(screen, reading, roster, variables, groups, time, totals, time_level, offered)


def _drop_incomplete(opened: Opened, inputs: Inputs) -> None:
    """Drop or refuse, as ``missing`` says, the rows that lack a label, covariate, group, time or total."""
    missing = inputs.missing
    screen = opened.screen
    variables = opened.variables
    if variables is not None:
        screen.drop_incomplete(inputs.vary_by_name, variables.labels, missing, variables.remarks)
        screen.drop_incomplete("covariates", variables.numbers, missing)
    for role, column in (("groups", opened.groups), ("time", opened.time)):
        if column is not None:
            remarks = list(filter(None, [column.remark_on_na(role)]))
            screen.drop_incomplete(role, column.labels().to_frame(column.name or role), missing, remarks)
    if opened.totals is not None:
        screen.drop_incomplete(inputs.totals_name, pd.DataFrame({inputs.totals_name: opened.totals}), missing)
    if opened.offered is not None:
        screen.drop_incomplete("offered", opened.offered, missing)


def _note_new_parts(requests: Sequence[Request], inputs: Inputs, screen: Screen, fitted: Fitted) -> None:
    """Log a note for each side of new rows whose table seems to have parts that the fit lacks."""
    blocks = (fitted.layout.response, *fitted.layout.predictors)
    known = [name for block in blocks for name in (*block.sources, *block.parts)]
    known += [name for side in screen.sides for name in side.columns]
    known += [] if fitted.context is None else fitted.context.columns
    offered = by_part.names_in(inputs.offered)
    for spec in (inputs.totals, inputs.vary_by, inputs.covariates, *inputs.sample_sizes, *offered):
        if are_names(spec):
            known += [spec] if isinstance(spec, str) else list(spec)
    for request, side in zip(requests, screen.sides, strict=True):
        assert request.fitted is not None
        alone = request.spec is not None and not names_columns(request.spec)
        if note := new_parts_note(side, request.fitted, known, alone):
            screen.log.notes[f"new parts of {side.role}"] = note


def read_rows(requests: Sequence[Request], inputs: Inputs, fitted: Fitted | None = None) -> Opened:
    """Run the whole pipeline. The result's screen holds the rows that are kept, and a log of the others."""
    opened = open_rows(requests, inputs, open_data(requests, inputs, fitted), Log(), fitted)
    screen = opened.screen
    purpose = Purpose.FIT if fitted is None else fitted.purpose
    for side in screen.sides:
        refuse_single_part(side)
    if inputs.checks:
        screen.drop_totals(purpose)
    screen.drop_unusable(inputs.missing)
    _drop_incomplete(opened, inputs)
    if fitted is None:
        screen.settle_absent(by_part.is_nonzero(inputs.offered), inputs.keeps_uncontested)
    if not inputs.checks or not len(screen.kept):
        return opened
    if fitted is None:
        screen.refuse_transposed()
    screen.check_rows(purpose)
    if fitted is None:
        for columns in screen.columns():
            check_columns(columns, screen.log.notes)
    else:  # the fit has settled what each of its own columns is
        _note_new_parts(requests, inputs, screen, fitted)
    return opened


def kept_totals(opened: Opened, inputs: Inputs) -> Array | None:
    """Return the caller's ``totals`` for the rows that were kept."""
    if opened.totals is not None:
        return opened.totals[opened.screen.kept]
    return None if inputs.totals is None else _totals(inputs, Roster(opened.screen.index))

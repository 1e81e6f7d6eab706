"""New predictor rows, matched by name to the parts of a fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.data.arguments.sides import (
    Side,
    align,
    names_columns,
    numbers_of,
    pick_columns,
    read_side,
    shaped_side,
)
from bayescoda.data.build import open_table, read_column
from bayescoda.data.context import Cases, Context
from bayescoda.data.context_columns import drop_incomplete, read_columns
from bayescoda.data.design import Block, Layout
from bayescoda.data.inputs import Inputs
from bayescoda.data.screening.screen import Log, Screen
from bayescoda.errors import InputError, listing, quote
from bayescoda.files.reader import as_file, as_frame
from bayescoda.names import find, matches


def columns_of(block: Block) -> list[str]:
    return list(block.parts) if block.category is None else [block.category]


def _unshaped(spec: Any, table: pd.DataFrame | None, block: Block) -> pd.DataFrame | None:
    """The frame that holds a shaped side's original columns, if the new rows come in that form."""
    frame = (
        table if table is not None and names_columns(spec) and spec == columns_of(block) else as_frame(spec)
    )
    if block.shape is None or frame is None:
        return None
    has = [
        all(matches(name, list(frame.columns)) for name in names)
        for names in (block.shape.needs, block.parts)
    ]
    return frame if has[0] or not has[1] else None


def _read_block(spec: Any, table: pd.DataFrame | None, block: Block, role: str, zero_fill: bool) -> Side:
    if block.shape is not None and (source := _unshaped(spec, table, block)) is not None:
        return shaped_side(block.shape, source, role, zero_fill)
    if block.category is not None and table is not None and names_columns(spec):
        spec = pick_columns(table, spec, role).set_axis([block.category], axis=1)
    elif block.category is None:
        if isinstance(spec, Mapping):
            spec = pd.DataFrame({name: np.atleast_1d(value) for name, value in spec.items()})
        elif isinstance(spec, pd.Series):
            spec = spec.to_frame().T
        elif not names_columns(spec) and not hasattr(spec, "columns") and _is_vector(spec):
            spec = [spec]
    elif isinstance(spec, str | list | tuple) and table is None and np.ndim(spec) < 2:
        spec = pd.Categorical(np.atleast_1d(spec))
    if (frame := as_frame(spec)) is not None:
        names = list(frame.columns)
        indicators = set(block.parts) <= set(map(str, names))
        wanted = list(block.parts) if indicators else columns_of(block)
        spec = frame.iloc[:, [find(name, names, role) for name in wanted]]
        spec = spec.astype("category") if len(wanted) == 1 else spec
    side = read_side(spec, table, role)
    if not side.labelled:
        if len(side.parts) != len(block.parts):
            raise InputError(f"{role}: has {len(side.parts)} parts, but the fit has {listing(block.parts)}.")
        return replace(side, parts=block.parts)
    if side.category is None:
        order = [find(part, side.parts, role) for part in block.parts]
        if len(side.parts) > len(block.parts):
            raise InputError(f"{role}: chose {listing(side.parts)}, but the fit has {listing(block.parts)}.")
        return replace(side, values=side.values[:, order], parts=block.parts)
    places = [find(level, block.parts, role, "fitted category") for level in side.parts]
    values = (
        side.values @ np.eye(len(block.parts))[places] if places else np.full((len(side.values), 1), np.nan)
    )
    return replace(side, values=values, parts=block.parts)


def _is_vector(spec: Any) -> bool:
    return np.ndim(spec[0]) == 0 if isinstance(spec, list | tuple) and spec else getattr(spec, "ndim", 2) == 1


def _context_columns(
    context: Context, inputs: Inputs, frames: list[Any], screen: Screen
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The fit's factors and covariates: as given, or else found by name among the columns and row labels."""
    tables = [table for table in map(as_frame, frames) if table is not None]
    known = tables[0] if tables else None
    found = []
    for role, wanted in (("vary_by", context.factors), ("covariates", context.covariates)):
        names, spec = [each.name for each in wanted], getattr(inputs, role)

        frame = read_columns(spec, known, role, screen)
        if frame.shape[1] == len(names) and not (hasattr(spec, "columns") or isinstance(spec, Mapping)):
            frame = frame if set(frame.columns) == set(names) else frame.set_axis(names, axis=1)
        frame = frame.rename(columns=lambda name, names=names, role=role: names[find(name, names, role)])
        for name in (name for name in names if name not in frame):
            table = next((t for t in tables if matches(name, [*t.columns, *t.index.names])), None)
            if table is None:
                raise InputError(
                    f"{role}: B varies with {quote(name)}, so each new row needs it. Put that column in the "
                    f"table, or give {role}=."
                )
            frame[name] = read_columns([name], table, role, screen).iloc[:, 0].to_numpy()
        found.append(frame)
    return found[0], found[1]


def new_rows(layout: Layout, inputs: Inputs, context: Context | None = None, totals: Any = None) -> Cases:
    """Closed, stacked predictors, and where B is for each. Columns that the fit does not use are ignored.

    ``totals``, a column's name or a value for each row, takes the place of the rows' own sums.
    """
    x: Any = inputs.x
    data, blocks = inputs.data, layout.predictors
    names = [block.name for block in blocks]
    if data is None and not isinstance(x, str) and as_file(x) is not None:
        x, data = None, x
    if isinstance(x, Mapping) and (layout.several or list(x) == names):
        given = {find(name, names, "x", "predictor"): spec for name, spec in x.items()}
        if absent := [name for m, name in enumerate(names) if m not in given]:
            raise InputError(f"x: the fit also needs the predictor {listing(absent)}.")
        specs = [given[m] for m in range(len(blocks))]
    else:
        every = [name for block in blocks for name in columns_of(block)]
        if layout.several and (len(set(every)) < len(every) or not (x is None or hasattr(x, "columns"))):
            raise InputError(f"x: give a mapping with an entry for each predictor: {listing(names)}.")
        specs = [columns_of(block) if x is None else x for block in blocks]
    needed = [
        block.shape.needs if block.shape and x is None else spec
        for block, spec in zip(blocks, specs, strict=True)
    ]
    table = open_table(data, needed)
    roles = (
        [f"x[{name!r}]" for name in names]
        if layout.several
        else ["x" if layout.response.name == "y" else "y"]
    )
    sides = [
        _read_block(*each, inputs.missing == "zero")
        for each in zip(specs, [table] * len(specs), blocks, roles, strict=True)
    ]
    screen = Screen(align(sides), Log())
    columns = None if context is None else _context_columns(context, inputs, [table, *specs], screen)
    sizes = (
        None
        if totals is None
        else read_column(totals, table if table is not None else as_frame(x), "totals", screen)
    )
    screen.drop_unusable(inputs.missing)
    if columns is not None:
        drop_incomplete(screen, *columns, inputs.missing)
    screen.doubt_shares()
    screen.log.announce()
    if not len(screen.kept):
        raise InputError(f"{roles[0]}: has no usable rows.")
    values, index = np.hstack(screen.closed()), screen.index.copy()
    sums = screen.totals[0] if sizes is None else numbers_of(sizes.to_frame(), "totals")[screen.kept, 0]
    if context is None or columns is None:
        if inputs.varies:
            raise InputError("This fit has one B, so it takes neither vary_by nor covariates.")
        return Cases(values, index, totals=sums)
    labels, numbers = (frame.iloc[screen.kept] for frame in columns)
    return replace(context.place(values, index, labels, numbers), totals=sums)

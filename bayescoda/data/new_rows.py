"""New predictor rows, matched by name to the parts of a fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.data.build import open_table
from bayescoda.data.design import Block, Layout
from bayescoda.data.inputs import Inputs
from bayescoda.data.screening import Log, Screen
from bayescoda.data.sides import Side, align, names_columns, pick_columns, read_side
from bayescoda.errors import InputError, listing
from bayescoda.files.reader import as_file, as_frame
from bayescoda.names import find
from bayescoda.simplex.arrays import Array


def columns_of(block: Block) -> list[str]:
    return list(block.parts) if block.category is None else [block.category]


def _read_block(spec: Any, table: pd.DataFrame | None, block: Block, role: str) -> Side:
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


def new_rows(layout: Layout, inputs: Inputs) -> tuple[Array, pd.Index]:
    """Closed, stacked predictors and their row labels. Columns that the fit does not use are ignored."""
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
    table = open_table(data, specs)
    roles = [f"x[{name!r}]" for name in names] if layout.several else ["x"]
    sides = [_read_block(*each) for each in zip(specs, [table] * len(specs), blocks, roles, strict=True)]
    screen = Screen(align(sides), Log())
    screen.drop_unusable(inputs.missing)
    screen.doubt_shares()
    screen.log.announce()
    if not len(screen.kept):
        raise InputError("x: has no usable rows.")
    return np.hstack(screen.closed()), screen.index

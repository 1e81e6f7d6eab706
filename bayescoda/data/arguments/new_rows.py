"""One side of new rows, which may be a single row or some records, and must have the fit's parts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, listing
from bayescoda.core.names import find, matches
from bayescoda.data.arguments.sides import Side, names_columns, read_side
from bayescoda.data.arguments.values import are_names, is_xarray_table
from bayescoda.data.layout import Block
from bayescoda.files.table import Table, labelled_column


def _in_fitted_order(side: Side, fitted: Block) -> Side:
    """Return a side of new rows with exactly the fitted parts, in their order."""
    if side.parts == fitted.parts:
        return side
    if not side.named:
        if len(side.parts) != len(fitted.parts):
            raise InputError(
                f"{side.role}: has {len(side.parts)} parts, but the fit has {listing(fitted.parts)}."
            )
        return replace(side, parts=fitted.parts)
    if side.category is not None:  # labels, where the fit had a column for each
        places = [find(level, fitted.parts, side.role, "fitted category") for level in side.parts]
        values = side.values @ np.eye(len(fitted.parts))[places] if places else side.values
        return replace(side, values=values, parts=fitted.parts)
    order = [find(part, side.parts, side.role) for part in fitted.parts]
    if len(side.parts) > len(fitted.parts):
        raise InputError(
            f"{side.role}: chose {listing(side.parts)}, but the fit has {listing(fitted.parts)}."
        )
    return replace(side, values=side.values[:, order], parts=fitted.parts)


def _named_records(spec: object, fitted: Block) -> pd.DataFrame | None:
    """Return series, named tuples or a labelled array as a frame, if their names are the fit's."""
    records = [spec] if hasattr(spec, "_asdict") else spec
    if is_xarray_table(spec) and spec.dims[1] in spec.indexes:
        frame = spec.to_pandas()
    elif isinstance(records, list | tuple) and records and all(map(_is_record, records)):
        frame = pd.DataFrame([each._asdict() if hasattr(each, "_asdict") else dict(each) for each in records])
        frame = frame.set_index("Index").rename_axis(None) if "Index" in frame else frame  # from itertuples
    else:
        return None
    return frame if any(matches(name, list(frame)) for name in fitted.sources) else None


def _is_record(row: object) -> bool:
    return isinstance(row, pd.Series | Mapping) or (isinstance(row, tuple) and hasattr(row, "_asdict"))


def _as_rows(spec: Any, data: Table | None, fitted: Block) -> object:
    """Return the argument for new rows with a single one, a vector of parts or a label, made into a table."""
    if fitted.category is not None:
        labels = data is None and (isinstance(spec, str | int | float) or are_names(spec))
        return pd.Categorical(np.atleast_1d(spec)) if labels else spec
    if spec is None or names_columns(spec) or (hasattr(spec, "index") and hasattr(spec, "iloc")):
        return spec
    if (frame := _named_records(spec, fitted)) is not None:
        return frame
    if isinstance(spec, list | tuple):
        return [spec] if spec and np.ndim(spec[0]) == 0 else spec
    is_vector = len(getattr(spec, "shape", ())) == 1 and labelled_column(spec) is None
    return np.ma.atleast_2d(spec if np.ma.is_masked(spec) else np.asarray(spec)) if is_vector else spec


def read_new_side(spec: object, data: Table | None, role: str, zero_fill: bool, fitted: Block) -> Side:
    """Return a side as ``read_side`` does, with the ``fitted`` parts in their order."""
    side = read_side(_as_rows(spec, data, fitted), data, role, zero_fill, fitted)
    return _in_fitted_order(side.pooled(), fitted)

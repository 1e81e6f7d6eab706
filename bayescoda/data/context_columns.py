"""Reading ``vary_by`` and ``covariates``: by name, from the index, or as values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.data.arguments.sides import Side, align, names_columns, numbers_of
from bayescoda.data.screening.screen import Screen
from bayescoda.errors import InputError, counted, listing, quote
from bayescoda.files.columns import pick_column, tidy_labels
from bayescoda.files.reader import as_frame
from bayescoda.names import refuse_repeats, select

_NAMES = {"vary_by": "group", "covariates": "z"}


def _picked(spec: Any, table: pd.DataFrame, role: str) -> pd.DataFrame:
    names = [*table.columns, *(name for name in table.index.names if name and name not in table.columns)]
    picked = pd.concat([pick_column(table, names[k], role) for k in select(spec, names, role)], axis=1)
    picked.attrs = table.attrs
    return picked


def _as_columns(spec: Any, table: pd.DataFrame | None, role: str, size: int) -> tuple[pd.DataFrame, bool]:
    """The columns, and whether they came with row labels."""
    if names_columns(spec) and not (table is None and len(spec) == size and not isinstance(spec, str)):
        if table is None:
            raise InputError(f"{role}: {spec!r} names columns, so give the table as data=.")
        return _picked(spec, table, role), True
    if isinstance(spec, pd.Series):
        return spec.to_frame(_NAMES[role] if spec.name is None else spec.name), True
    if isinstance(spec, Mapping):
        return pd.DataFrame({name: np.broadcast_to(value, size) for name, value in spec.items()}), False
    if (frame := as_frame(spec)) is not None:
        return frame, isinstance(spec, pd.DataFrame)
    if np.ndim(spec) not in (1, 2):
        raise InputError(f"{role}: needs names of columns, or one value a row.")
    frame = pd.DataFrame(np.asarray(spec))
    names = (
        [f"{_NAMES[role]}{k + 1}" for k in range(frame.shape[1])] if frame.shape[1] > 1 else [_NAMES[role]]
    )
    return frame.set_axis(names, axis=1), False


def read_columns(spec: Any, table: pd.DataFrame | None, role: str, screen: Screen) -> pd.DataFrame:
    """Labels or numbers for each row that the screen was given. Call it before any is dropped."""
    if spec is None:
        return pd.DataFrame(index=screen.index)
    frame, labelled = _as_columns(spec, table, role, len(screen.index))
    refuse_repeats(list(frame.columns), role)
    places = Side(role, np.arange(len(frame))[:, None], (), frame.index if labelled else None)
    frame = frame.iloc[align([screen.sides[0], places])[1].values[:, 0]]
    frame = frame.set_axis(screen.index).rename(columns=str)
    if role == "covariates":
        return _as_numbers(frame)
    return pd.DataFrame(
        {name: tidy_labels(column).to_numpy() for name, column in frame.items()}, screen.index
    )


def _as_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    dates = {name: column for name, column in frame.items() if column.dtype.kind == "M"}
    frame = frame.assign(**{name: c.dt.year + (c.dt.dayofyear - 1) / 365.25 for name, c in dates.items()})
    try:
        values = numbers_of(frame, "covariates", one_unit=False) if frame.shape[1] else np.empty(frame.shape)
    except InputError as error:
        raise InputError(f"{error} For a column of labels, use vary_by.") from None
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"covariates: {quote(frame.columns[column])} is infinite in row {quote(frame.index[row])}."
        )
    return pd.DataFrame(values, frame.index, frame.columns)


def drop_incomplete(screen: Screen, labels: pd.DataFrame, numbers: pd.DataFrame, missing: str) -> None:
    for role, frame in (("vary_by", labels), ("covariates", numbers)):
        holes = frame.iloc[screen.kept].isna()
        if (rows := holes.any(axis=1).to_numpy()).any() and missing != "drop":
            raise InputError(
                f"{role}: values are missing in {counted(rows.sum(), 'row')}: {listing(screen.index[rows])} "
                f"(in {listing(frame.columns[holes.any()])}). Fill them in, or drop those rows with "
                "missing='drop' (--missing drop)."
            )
        screen.drop(rows, "with missing values")

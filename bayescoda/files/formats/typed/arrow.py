"""Arrow's types as pandas columns, where its own conversion would lose a value or hide a number."""

from contextlib import suppress
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_EXACT = 2**53  # a float holds every whole number up to here


def _from_decimals(column: Any) -> Any:
    """By way of text, since that rounds correctly. Whole numbers too long for 64 bits are codes."""
    text = column.cast(pa.string())
    if column.type.scale > 0:
        return text.cast(pa.float64())
    try:
        return column.cast(pa.int64())
    except pa.ArrowInvalid:
        return text


def _simpler(column: Any) -> Any:
    kind = column.type
    if pa.types.is_decimal(kind):
        return _from_decimals(column)
    if pa.types.is_float16(kind):
        return pa.array(column.to_numpy(zero_copy_only=False).astype("float32"), from_pandas=True)
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        with suppress(pa.ArrowInvalid):  # some writers do not mark their text as such
            return column.cast(pa.large_string())
    return column


def _with_gaps(column: Any) -> Any:
    """Truth values and long whole numbers with blanks among them; None for any other column."""
    if not column.null_count:
        return None
    if pa.types.is_boolean(column.type):
        return pd.BooleanDtype().__from_arrow__(column)
    if column.type in (pa.int64(), pa.uint64()):
        ends = [end or 0 for end in pc.min_max(column).as_py().values()]
        if max(map(abs, ends)) >= _EXACT:
            return (pd.Int64Dtype() if column.type == pa.int64() else pd.UInt64Dtype()).__from_arrow__(column)
    return None


def as_frame(table: Any) -> pd.DataFrame:
    """Columns that pandas wrote come back as it had them, its index too."""
    columns = [_simpler(column) for column in table.columns]
    simpler = pa.Table.from_arrays(columns, table.schema.names, metadata=table.schema.metadata)
    frame = simpler.to_pandas()
    frame.attrs = {}
    stored_index = (simpler.schema.pandas_metadata or {}).get("index_columns", [])
    in_frame = [
        column for name, column in zip(table.schema.names, columns, strict=True) if name not in stored_index
    ]
    for k, column in enumerate(in_frame):
        if (exact := _with_gaps(column)) is not None:
            frame.isetitem(k, exact)
    return frame

"""Finding a table's columns by name, and reading one as labels."""

from typing import Any

import numpy as np
import pandas as pd

from bayescoda.errors import InputError, listing, quote
from bayescoda.files.reading import reading_of
from bayescoda.names import find, matches, select, tidy, unknown

NO_LABEL = ("", "NA", "N/A", "#N/A", "NaN", "..")  # "None" and "-" can be real categories; these cannot


def _names_labels(spec: Any, column: pd.Series) -> bool:
    levels = list(column.dropna().unique()[:1000])
    try:
        return 2 * len(levels) <= len(column) and len(select(spec, levels, "")) > 1
    except InputError:
        return False


def pick_columns(table: pd.DataFrame, spec: Any, role: str) -> pd.DataFrame:
    reading = reading_of(table)
    try:
        aliases = {reading.recipe["values"]: reading.pivoted} if reading.pivoted else {}
        return table.iloc[:, select(spec, list(table.columns), role, aliases)]
    except InputError as error:
        for labels in (table.index[:1000], table.iloc[:1000, 0]):
            try:
                found = select(spec, list(labels), role)
            except InputError:
                continue
            if len(found) > 1:
                raise InputError(
                    f"{role}: {listing(list(labels)[k] for k in found)} label rows, not columns, so the "
                    "table looks transposed. Each row must be an observation, and each column a part."
                ) from None
        for name, column in table.iloc[:20_000].items():
            if column.dtype.kind not in "fiub" and _names_labels(spec, column):
                raise InputError(
                    f"{role}: {spec!r} names labels in column {quote(name)}, so the table looks long. Give "
                    f"--pivot {quote(name)} and --values (in Python, pivot= and values= of bc.read_table)."
                ) from None
        raise error


def pick_column(table: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """One column, or a level of the index, by name."""
    if (
        name in ("", "row")
        and not matches(name, list(table.columns))
        and table.index.names in ([None], ["row"])
    ):
        return table.index.to_series(name="row")  # a first column without a name
    if not matches(name, list(table.columns)) and (level := matches(name, list(table.index.names))):
        return table.index.get_level_values(level[0]).to_series(index=table.index)
    if not matches(name, list(table.columns)):
        raise unknown(name, [*table.columns, *filter(None, table.index.names)], role, "column")
    return table.iloc[:, find(name, list(table.columns), role)]


def tidy_labels(column: pd.Series) -> pd.Series:
    """Labels as tidy text, with None where there is none. The label 3.0 is 3."""
    codes, levels = pd.factorize(column)
    names = [tidy(int(v) if isinstance(v, float) and v.is_integer() else v) for v in levels]
    known = np.array([None if name in NO_LABEL else name for name in [*names, ""]], dtype=object)
    return pd.Series(known[codes], column.index, dtype=object)

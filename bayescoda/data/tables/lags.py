"""Autoregressive designs from one series or a panel."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.arguments import whole_number
from bayescoda.data.arguments.parts import Parts, Shape
from bayescoda.data.arguments.sides import SHAPE, patterns_in, shaped_side
from bayescoda.data.dependence import mark_lagged, mark_latest
from bayescoda.errors import DataWarning, InputError, counted, listing, quote, warn
from bayescoda.files.cells import TEXT
from bayescoda.files.columns import pick_column, pick_columns
from bayescoda.files.reader import as_file, as_table
from bayescoda.files.reading import reading_of, remember
from bayescoda.files.shaping import long_hint
from bayescoda.files.times import time_steps
from bayescoda.names import tidy
from bayescoda.simplex.arrays import Array

_STAGGERED = (
    " The time points of all units are pooled. If units are observed at different times, pair each with "
    "its own previous row: --within-unit (within_unit=True)."
)


def lagged(
    data: Any,
    *,
    parts: Any,
    time: str,
    unit: str | None = None,
    lags: int = 1,
    time_format: str | None = None,
    within_unit: bool = False,
) -> tuple[pd.DataFrame, Any]:
    """Pair each composition with the ones before it, for an AR(p) fit.

    The time points are those that occur anywhere in the data, and one step leads from each to the
    next, however far apart they are. A unit that misses one is not paired across the gap.

    Parameters
    ----------
    data : DataFrame or path
        A row for each unit and time, in any order.
    parts : pattern, list of str, or the result of ``parts``
        One column of labels gives a sequence of states, with a 0/1 column for each.
    time : str
        A first column without a name is ``"row"``.
    unit : str, optional
        The column that tells the series of a panel apart.
    lags : int
    time_format : str, optional
        A ``strptime`` format, for times that could be read in two ways.
    within_unit : bool
        Pair each row with its unit's previous one, for units that are observed at different times.

    Returns
    -------
    y : DataFrame
        Indexed by (unit, time), or by time alone, in order. A panel's time points become the default
        ``groups`` of whatever is fitted to it.
    x : DataFrame, or a dict of them (``"lag1"``, ``"lag2"``, ...) for several lags

    Examples
    --------
    >>> y, x = bc.lagged(bc.examples.elections(), parts="party_*", time="year", unit="region")
    >>> bc.scls(y=y, x=x).coef.shape
    (4, 4)
    """
    return lag_table(data, parts, time, unit, lags, time_format, within_unit)[:2]


def lag_table(
    data: Any, parts: Any, time: str, unit: str | None, lags: int, time_format: str | None, within_unit: bool
) -> tuple[pd.DataFrame, Any, pd.DataFrame]:
    """``lagged``'s y and x, and the whole table at y's rows, for its other columns."""
    panel = _read_panel(data, parts, time, unit, time_format, within_unit)
    earlier = [panel.rows_back(k + 1) for k in range(panel.usable(lags))]
    paired = np.min(earlier, axis=0) >= 0
    if not paired.any():
        raise InputError(
            f"lags: no series has {lags + 1} consecutive time "
            f"points.{'' if within_unit or unit is None else _STAGGERED}"
        )
    first = pd.Series(panel.steps).groupby(panel.units).transform("min").to_numpy()
    if (after_gap := ~paired & (panel.steps >= first + lags)).any():
        warn(
            f"{counted(after_gap.sum(), 'row')} after a gap in time cannot be a response: "
            f"{listing(panel.values.index[after_gap])}.{'' if unit is None else _STAGGERED}",
            DataWarning,
        )
    if (unused := ~np.isin(panel.units, panel.units[paired])).any():
        warn(
            f"Left out {listing(panel.values.index[unused].get_level_values(0).unique())}: too few "
            "consecutive time points. Check that each unit is always spelled the same way.",
            DataWarning,
        )
    return mark_lagged(panel.values[paired]), panel.predictors(earlier, paired), panel.table[paired]


def latest(
    data: Any,
    *,
    parts: Any,
    time: str,
    unit: str | None = None,
    lags: int = 1,
    time_format: str | None = None,
    within_unit: bool = False,
) -> Any:
    """The ``x`` from which to forecast: each unit's compositions at the last ``lags`` time points.

    The arguments are those of ``lagged``. A unit that misses one of those time points is left out,
    with a warning.

    Examples
    --------
    >>> bc.latest(bc.examples.elections(), parts="party_*", time="year", unit="region").shape
    (30, 4)
    """
    return latest_table(data, parts, time, unit, lags, time_format, within_unit)[0]


def latest_table(
    data: Any, parts: Any, time: str, unit: str | None, lags: int, time_format: str | None, within_unit: bool
) -> tuple[Any, pd.DataFrame]:
    """``latest``'s x, and the whole table at its rows."""
    panel = _read_panel(data, parts, time, unit, time_format, within_unit)
    earlier = [panel.rows_back(k) for k in range(panel.usable(lags))]
    ready = (panel.steps == panel.steps.max()) & (np.min(earlier, axis=0) >= 0)
    if not ready.any():
        raise InputError(f"lags: no series has all of the last {lags} time points.")
    if (behind := ~np.isin(panel.units, panel.units[ready])).any():
        names = panel.values.index[behind].get_level_values(0).unique()
        warn(f"Left out {listing(names)}: the latest time points are missing.", DataWarning)
    return mark_latest(panel.predictors(earlier, ready)), panel.table[ready]


@dataclass(frozen=True)
class _Panel:
    """Rows sorted by unit and time, with both as numbers."""

    values: pd.DataFrame
    units: Array
    steps: Array
    table: pd.DataFrame

    def usable(self, lags: int) -> int:
        if whole_number("lags", lags) > self.steps.max() + 1:
            raise InputError(f"lags: {lags} is more than the {self.steps.max() + 1} time points allow.")
        return lags

    def rows_back(self, back: int) -> Array:
        """For each row, the position of the same unit ``back`` steps earlier, or -1."""
        places = pd.MultiIndex.from_arrays([self.units, self.steps])
        return places.get_indexer(pd.MultiIndex.from_arrays([self.units, self.steps - back]))

    def predictors(self, earlier: list[Array], wanted: Array) -> Any:
        frames = [
            mark_lagged(self.values.iloc[rows[wanted]].set_axis(self.values.index[wanted]))
            for rows in earlier
        ]
        return frames[0] if len(frames) == 1 else {f"lag{k + 1}": frame for k, frame in enumerate(frames)}


def _read_panel(
    data: Any, parts: Any, time: str, unit: str | None, time_format: str | None, within_unit: bool
) -> _Panel:
    keys = {"time": time} if unit is None else {"unit": unit, "time": time}
    file = as_file(data)
    # Read as text, 01.2020 stays a month and unit 007 stays apart from unit 7.
    table = as_table(
        data
        if file is None
        else replace(
            file,
            text=[*file.text, *keys.values()],
            on=list(keys.values()) if file.pivot else (),
            fitted=patterns_in([parts]),
        )
    )
    labels = {role: _plain(pick_column(table, name, role)) for role, name in keys.items()}
    index = pd.MultiIndex.from_arrays(list(labels.values()))
    index = index.get_level_values(0) if unit is None else index
    steps = time_steps(labels["time"], time_format)
    units = np.zeros(len(table), dtype=int) if unit is None else _unit_codes(labels["unit"])
    if (repeated := pd.MultiIndex.from_arrays([units, steps]).duplicated()).any():
        remedy = "Name the column that tells the series apart as unit." if unit is None else "Keep one."
        hint = long_hint(table, parts if isinstance(parts, str) else None) if repeated.mean() > 0.3 else ""
        raise InputError(f"time: {listing(index[repeated].unique())} is repeated.{hint or ' ' + remedy}")
    if within_unit:  # counted back from each unit's last row, so that all end together
        back = pd.Series(steps).groupby(units).rank(ascending=False).to_numpy(int)
        steps = back.max() - back
    table = remember(
        table.set_axis(index),
        recipe=reading_of(table).recipe | ({"within_unit": True} if within_unit else {}),
    )
    values, order = (
        _values(table, parts, [column.name for column in labels.values()]),
        np.lexsort((steps, units)),
    )
    return _Panel(values.iloc[order], units[order], steps[order], table.iloc[order])


def _values(table: pd.DataFrame, parts: Any, keys: list[Any]) -> pd.DataFrame:
    """The parts as numbers, remembering how they were made."""
    spec = parts if isinstance(parts, Parts | Shape) else Parts(parts)
    if isinstance(spec, Parts):
        spec = replace(
            spec,
            columns=[str(name) for name in pick_columns(table, spec.columns, "parts") if name not in keys],
        )
    side = shaped_side(spec, table, "parts", zero_fill=False)
    shape = side.shape if side.category is None else Shape((side.category,), levels=side.parts)
    values = remember(pd.DataFrame(side.values, table.index, side.parts), recipe=reading_of(table).recipe)
    if shape is not None:
        values.attrs[SHAPE] = {"parts": list(side.parts), "shape": vars(shape)}
    return values


def _plain(column: pd.Series) -> pd.Series:
    """Labels that were kept as text, as whole numbers where nothing is lost by it."""
    if not isinstance(column.dtype, pd.CategoricalDtype) or column.cat.ordered:
        return column
    text = column.astype(TEXT)
    return text.astype(int) if text.str.fullmatch(r"(?:0|[1-9]\d{0,15})").all() else column.astype(object)


def _unit_codes(column: pd.Series) -> Array:
    names = column.map(tidy, na_action="ignore")
    if (blank := names.isna() | (names == "")).any():
        raise InputError(
            f"unit: column {quote(column.name)} is empty in rows {listing(column.index[blank])}."
        )
    return pd.factorize(names.astype(TEXT), sort=True)[0]

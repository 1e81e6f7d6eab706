"""Autoregressive designs from one series or a panel."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescoda.core.aliases import TableLike
from bayescoda.core.arguments import whole_number
from bayescoda.core.errors import InputError, count_of, listing, quote
from bayescoda.core.notes import Note
from bayescoda.data.arguments.parts import Parts
from bayescoda.data.arguments.sides import patterns_in, shaped_side
from bayescoda.data.arguments.values import ColumnNames
from bayescoda.data.inputs import AnyTable
from bayescoda.data.time.calendar import UNEVEN, Calendar, read_calendar
from bayescoda.files.cells import TEXT
from bayescoda.files.labels import NA
from bayescoda.files.opening import open_table
from bayescoda.files.parsing import Uses
from bayescoda.files.reader import as_file
from bayescoda.files.reading import Reading, Shape
from bayescoda.files.shaping import long_hint
from bayescoda.files.table import Column, Table
from bayescoda.simplex.arrays import Array

_STAGGERED = (
    " The time points of all units are pooled. If units are observed at different times, pair each with "
    "its own previous row: --within-unit (within_unit=True)."
)
_MANY_REPEATS = 0.3  # if this share of the rows repeat a time, the table may be long
Lags = Table | dict[str, Table]  # one, or several by name


def lag_name(steps: int) -> str:
    """Return the name of the predictor that lies so many steps back, where there are several."""
    return f"lag{steps}"


def steps_back(name: str) -> int | None:
    """Undo ``lag_name``, or return None for a name that is no lag's."""
    number = name.removeprefix("lag")
    return int(number) if number != name and number.isdecimal() else None


@dataclass(frozen=True)
class Series:
    """How a table holds one series or a panel. ``lagged`` describes each field."""

    parts: ColumnNames | Parts | Shape
    time: str
    unit: str | None
    lags: int
    time_format: str | None
    within_unit: bool
    freq: str | None = None


def _public(lags: Lags) -> pd.DataFrame | dict[str, pd.DataFrame]:
    return lags.public() if isinstance(lags, Table) else {name: lag.public() for name, lag in lags.items()}


def lagged(
    data: TableLike,
    *,
    parts: ColumnNames | Parts,
    time: str,
    unit: str | None = None,
    lags: int = 1,
    time_format: str | None = None,
    freq: str | None = None,
    within_unit: bool = False,
) -> tuple[pd.DataFrame, pd.DataFrame | dict[str, pd.DataFrame]]:
    """Pair each composition with the ones before it, for an AR(p) fit.

    The time points are those that occur anywhere in the data, and one step leads from each to the
    next, however far apart they are. Uneven gaps get a warning; ``bc.forecast`` allows for their lengths.
    A unit that misses one is not paired across the gap.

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
    freq : str, optional
        The step of the times, in pandas' words, such as ``"QS"``, ``"6MS"``, ``"SMS"`` or ``"6h"``; or
        ``"MMWR"`` for epidemiological weeks. It settles what labels such as 2012-1 mean, and times that do
        not keep it are refused. By default it is worked out. For dates, a fit's note says how.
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
    y, x, _ = lag_table(data, Series(parts, time, unit, lags, time_format, within_unit, freq))
    return y.public(), _public(x)


def lag_table(data: AnyTable, series: Series) -> tuple[Table, Lags, Table]:
    """Return ``lagged``'s y and x, and the whole table at y's rows, for its other columns."""
    panel = read_panel(data, series)
    lags = series.lags
    unit = series.unit
    earlier = [panel.rows_back(k + 1) for k in range(panel.usable(lags))]
    paired = np.min(earlier, axis=0) >= 0
    if not paired.any():
        hint = "" if series.within_unit or unit is None else _STAGGERED
        raise InputError(f"lags: no series has {lags + 1} consecutive time points.{hint}")
    first = pd.Series(panel.steps).groupby(panel.units).transform("min").to_numpy()
    if (after_gap := ~paired & (panel.steps >= first + lags)).any():
        Note(
            "rows_dropped",
            f"{count_of(after_gap.sum(), 'row')} after a gap in time cannot be a response: "
            f"{listing(panel.index[after_gap])}.{'' if unit is None else _STAGGERED}",
        ).warn()
    if (unused := ~np.isin(panel.units, panel.units[paired])).any():
        Note(
            "rows_dropped",
            f"Left out {listing(panel.index[unused].get_level_values(0).unique())}: too few "
            "consecutive time points. Check that each unit is always spelled the same way.",
        ).warn()
    notes = (*panel.notes, *_notes_on_steps(panel.calendar, earlier[0][paired], np.flatnonzero(paired)))
    y = _rows(panel.values, paired).knowing(latest=True, notes=notes)
    x = replace(panel, values=panel.values.knowing(notes=notes)).predictors(earlier, paired, latest=False)
    return y, x, _rows(panel.table, paired).knowing(notes=(*panel.table.reading.notes, *notes))


def _notes_on_steps(calendar: Calendar, earlier: Array, later: Array) -> list[Note]:
    """Return notes on the steps from some ``earlier`` to some ``later`` rows, and warn if they differ."""
    if calendar.scale.is_ambiguous:  # the dates can be read in two ways, so only their order is known
        return []
    codes = calendar.ranks[earlier] * len(calendar.ranks) + calendar.ranks[later]
    distinct = np.unique(codes, return_index=True)[1]
    rows = np.c_[earlier[distinct], later[distinct]].ravel()
    pairs = calendar.take(rows, units=np.arange(len(rows)) // 2)
    # Plain numbers and years speak for themselves.
    notes = [pairs.note] if pairs.scale.dates is not None or pairs.frequency else []
    if pairs.is_even and (pairs.frequency is None or pairs.gaps[0] == 1):
        return notes
    spacing = f"{UNEVEN}, {pairs.spacing}"
    if pairs.is_even:
        spacing = f"The times are {pairs.step.length(pairs.gaps[0])} apart"
    text = f"{spacing}, and each gap is taken as one step."
    text += " bc.forecast (bayescoda forecast) allows for their lengths."
    return [*notes, Note("uneven_times", text).warn()]


def latest(
    data: TableLike,
    *,
    parts: ColumnNames | Parts,
    time: str,
    unit: str | None = None,
    lags: int = 1,
    time_format: str | None = None,
    freq: str | None = None,
    within_unit: bool = False,
) -> pd.DataFrame | dict[str, pd.DataFrame]:
    """The ``x`` from which to forecast: each unit's compositions at the last ``lags`` time points.

    The arguments are those of ``lagged``. A unit that misses one of those time points is left out,
    with a warning.

    Examples
    --------
    >>> bc.latest(bc.examples.elections(), parts="party_*", time="year", unit="region").shape
    (30, 4)
    """
    return _public(latest_table(data, Series(parts, time, unit, lags, time_format, within_unit, freq))[0])


def latest_table(data: AnyTable, series: Series, like: Reading | None = None) -> tuple[Lags, Table]:
    """Return ``latest``'s x, and the whole table at its rows. ``like`` is how the fitted table was read."""
    panel = read_panel(data, series, like)
    lags = series.lags
    earlier = [panel.rows_back(k) for k in range(panel.usable(lags))]
    ready = (panel.steps == panel.steps.max()) & (np.min(earlier, axis=0) >= 0)
    if not ready.any():
        raise InputError(f"lags: no series has all of the last {lags} time points.")
    if (behind := ~np.isin(panel.units, panel.units[ready])).any():
        names = panel.index[behind].get_level_values(0).unique()
        Note("rows_dropped", f"Left out {listing(names)}: the latest time points are missing.").warn()
    return panel.predictors(earlier, ready, latest=True), _rows(panel.table, ready)


def _rows(table: Table, rows: Array) -> Table:
    return table.holding(table.frame.iloc[rows])


@dataclass(frozen=True)
class Panel:
    """Rows sorted by unit and time, with both as numbers."""

    values: Table  # the parts
    units: Array  # each row's unit, numbered from 0
    steps: Array  # and its time point
    table: Table  # all the columns
    calendar: Calendar  # its ranks differ from the steps ``within_unit``
    notes: tuple[Note, ...]  # the warnings that its times were given

    def take(self, rows: Array) -> "Panel":
        values = _rows(self.values, rows)
        table = _rows(self.table, rows)
        return Panel(values, self.units[rows], self.steps[rows], table, self.calendar.take(rows), self.notes)

    @property
    def index(self) -> pd.Index:
        return self.values.frame.index

    def usable(self, lags: int) -> int:
        """Return ``lags``, or refuse more of them than there are time points."""
        if whole_number("lags", lags) > self.steps.max() + 1:
            raise InputError(f"lags: {lags} is more than the {self.steps.max() + 1} time points allow.")
        return lags

    def rows_back(self, back: int) -> Array:
        """Return, for each row, the position of the same unit ``back`` steps earlier, or -1."""
        places = pd.MultiIndex.from_arrays([self.units, self.steps])
        return places.get_indexer(pd.MultiIndex.from_arrays([self.units, self.steps - back]))

    def predictors(self, earlier: list[Array], wanted: Array, latest: bool) -> Lags:
        """Return x for the ``wanted`` rows, under their labels. ``earlier`` holds positions for each lag."""
        frames = (self.values.frame.iloc[rows[wanted]].set_axis(self.index[wanted]) for rows in earlier)
        lags = [self.values.holding(frame).knowing(latest=latest) for frame in frames]
        return lags[0] if len(lags) == 1 else {lag_name(k): lag for k, lag in enumerate(lags, 1)}


def _open(data: AnyTable, series: Series, keys: list[str], like: Reading | None) -> Table:
    """Open the table, with its ``keys``, the columns of the unit and the time, as text."""
    if (file := as_file(data)) is not None:
        # Read as text, 01.2020 stays a month and unit 007 stays apart from unit 7.
        on = keys if file.recipe.pivot else ()
        data = file.with_options(text=[*file.recipe.text, *keys], on=on)
    parts = [series.parts.needs] if isinstance(series.parts, Shape) else patterns_in([series.parts])
    table = open_table(data, Uses(parts, only=True), like)
    recipe = table.reading.recipe.with_times(series.time_format, series.freq)
    recipe = replace(recipe, within_unit=series.within_unit)
    return table.knowing(recipe=recipe, indexless=False)


def read_panel(
    data: AnyTable, series: Series, like: Reading | None = None, needs_gaps: bool = False
) -> Panel:
    """Return a table's rows sorted by unit and time. Refuse a time that a unit has twice.

    ``needs_gaps`` says that the times' order is not enough.
    """
    parts = series.parts
    unit = series.unit
    keys = {"time": series.time} if unit is None else {"unit": unit, "time": series.time}
    table = _open(data, series, list(keys.values()), like)
    columns = {role: table.column(name, role) for role, name in keys.items()}
    labels = {role: _plain(column.values) for role, column in columns.items()}
    index = pd.MultiIndex.from_arrays(list(labels.values()))
    index = index.get_level_values(0) if unit is None else index
    units = np.zeros(len(index), dtype=int) if unit is None else _unit_codes(columns["unit"])
    calendar = read_calendar(columns["time"].holding(labels["time"]), units)
    steps = calendar.ranks
    if (repeated := pd.MultiIndex.from_arrays([units, steps]).duplicated()).any():
        remedy = "Name the column that tells the series apart as unit." if unit is None else "Keep one."
        pattern = parts if isinstance(parts, str) else None
        hint = long_hint(table, pattern) if repeated.mean() > _MANY_REPEATS else ""
        raise InputError(f"time: {listing(index[repeated].unique())} is repeated.{hint or ' ' + remedy}")
    notes = tuple(calendar.checked(labels["time"], needs_gaps))
    if series.within_unit:  # counted back from each unit's last row, so that all end together
        back = pd.Series(steps).groupby(units).rank(ascending=False).to_numpy(int)
        steps = back.max() - back
    table = table.holding(table.frame.set_axis(index)).knowing(time=index.names[-1])
    values = _values(table, parts, list(index.names))
    order = np.lexsort((steps, units))
    return Panel(values, units, steps, table, calendar, notes).take(order)


def _values(table: Table, parts: ColumnNames | Parts | Shape, keys: list[str]) -> Table:
    """Return the parts as numbers, with a record of how they were made."""
    spec = parts if isinstance(parts, Parts | Shape) else Parts(parts)
    if isinstance(spec, Parts):
        chosen = table.columns(spec.columns, "parts").names
        spec = replace(spec, columns=[str(name) for name in chosen if name not in keys])
    side = shaped_side(spec, table, "parts", zero_fill=False).pooled()
    if side.remark is not None:
        side.remark.warn()
    shape = side.shape if side.category is None else Shape((side.category,), levels=side.parts)
    reading = replace(
        table.reading.for_other_tables(), time=table.reading.time, parts=side.parts, shape=shape
    )
    return Table(pd.DataFrame(side.values, table.frame.index, side.parts), reading)


def _plain(column: pd.Series) -> pd.Series:
    """Return labels that were kept as text as whole numbers, where nothing is lost by it."""
    if not isinstance(column.dtype, pd.CategoricalDtype) or column.cat.ordered:
        return column
    text = column.astype(TEXT)
    return text.astype(int) if text.str.fullmatch(r"(?:0|[1-9]\d{0,15})").all() else column.astype(object)


def _unit_codes(column: Column) -> Array:
    """Return each row's unit as a number, in the order of their names. Refuse a blank name."""
    names = column.labels(known=NA)
    if (blank := names.isna()).any():
        raise InputError(f"unit: column {quote(column.name)} is empty in rows {listing(names.index[blank])}.")
    return pd.factorize(names, sort=True)[0]

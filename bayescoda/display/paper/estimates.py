"""The numbers of a result's table, before they are rounded and laid out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np
import pandas as pd

from bayescoda.simplex.arrays import Array

NO_WIDTH = 1e-7  # an interval that is narrower is a solver's rounding


@dataclass(frozen=True, eq=False)
class Estimates:
    """What one result gives to a table.

    Attributes
    ----------
    caption : str
        What is estimated, without a full stop.
    cells : DataFrame
        Blocks from ``cells_of``, one under another.
    notes : list of str
        The sentences beneath the table: the kind of interval, the rows and the model.
    row_parts, column_parts : mapping
        The full name of the part behind each label. Results side by side are matched by these too.
    """

    caption: str
    cells: pd.DataFrame
    notes: Sequence[str]
    row_parts: Mapping[str, str] = field(default_factory=dict)
    column_parts: Mapping[str, str] = field(default_factory=dict)


def cells_of(
    rows: pd.Index,
    columns: pd.Index,
    estimate: Array,
    interval: Sequence[Array] | None = None,
    errors: Sequence[Array] | None = None,
    unit: str = "share",
) -> pd.DataFrame:
    """Return a block of a table, with a line for each cell. Its index is the row's labels and the column's.

    The arrays hold (rows, columns) values in any shape. ``errors`` are the Monte Carlo errors of the
    estimates and of the intervals' ends. ``unit`` is ``"share"``, ``"ratio"``, ``"count"`` or ``"seats"``.
    A caller may then mark cells as ``undetermined``.
    """
    lower, upper = (np.nan, np.nan) if interval is None else map(np.ravel, interval)
    levels = [rows.get_level_values(k).map(_as_text).repeat(len(columns)) for k in range(rows.nlevels)]
    index = pd.MultiIndex.from_arrays(
        [*levels, np.tile(columns.to_numpy(object), len(rows))], names=[*rows.names, columns.name]
    )
    numbers = {"estimate": np.ravel(estimate), "lower": lower, "upper": upper}
    numbers["error"], numbers["end_error"] = (0.0, 0.0) if errors is None else map(np.ravel, errors)
    return pd.DataFrame(numbers | {"unit": unit, "undetermined": False}, index)


def _as_text(label: object) -> str:
    """Return a row's label as text, with a date at midnight as the date alone."""
    return str(label).removesuffix(" 00:00:00") if isinstance(label, pd.Timestamp) else str(label)


def monte_carlo_errors(draws: Array, ci_prob: float, effective: Array | None = None) -> list[Array]:
    """Return the Monte Carlo standard errors of each quantity's mean, and of its interval's worse end.

    The draws are the first axis, and any that are NaN are left out. They count as ``effective`` independent
    ones, by default as many as there are. A quantile's error is half the gap between the quantiles whose
    levels lie one binomial standard error to each side of its own.
    """
    ordered = np.sort(draws.reshape(len(draws), -1), axis=0)  # NaN comes last
    count = np.maximum((~np.isnan(ordered)).sum(axis=0), 1)
    size = count if effective is None else np.fmax(np.fmin(effective, count), 1)
    tail = (1 - ci_prob) / 2
    step = np.sqrt(tail * (1 - tail) / size)

    def quantile(level: Array) -> Array:
        places = np.rint(np.clip(level, 0, 1) * (count - 1)).astype(int)
        return np.take_along_axis(ordered, places[None], axis=0)[0]

    of_ends = [(quantile(end + step) - quantile(end - step)) / 2 for end in (tail, 1 - tail)]
    of_mean = np.ma.masked_invalid(ordered).std(axis=0).filled(0) / np.sqrt(size)
    return [of_mean, np.fmax(*of_ends)]


def normal_errors(width: Array, ci_prob: float, count: float) -> list[Array]:
    """Return ``monte_carlo_errors`` for ``count`` independent normal draws, from their interval's width."""
    tail = (1 - ci_prob) / 2
    normal = NormalDist()
    end = normal.inv_cdf(1 - tail)
    of_mean = width / (2 * end) / np.sqrt(count)
    return [of_mean, of_mean * np.sqrt(tail * (1 - tail)) / normal.pdf(end)]

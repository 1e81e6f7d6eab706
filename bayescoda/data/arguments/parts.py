"""Shaping one side: pooling its small parts, and adding what is left of a total."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescoda.core.arguments import finite_number, probability
from bayescoda.core.errors import InputError, count_of, listing, quote
from bayescoda.core.names import fold
from bayescoda.core.notes import Note
from bayescoda.data.arguments.values import ColumnNames
from bayescoda.files.reading import Shape
from bayescoda.files.table import Table
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.wholes import PERCENT, all_whole, allowed_excess, whole_of_part

OTHER = "other"  # the part that small ones are pooled into


@dataclass(frozen=True)
class Parts:
    """Columns of a table, and how to shape them into one side. See ``parts``."""

    columns: ColumnNames
    pool: float | None = None
    total: str | float | None = None
    complement: bool = False
    table: Table | None = None  # where the columns are, if not in ``data``


def parts(
    columns: ColumnNames,
    *,
    pool: float | None = None,
    total: str | float | None = None,
    complement: bool = False,
) -> Parts:
    """Name columns of ``data`` as ``y`` or ``x``, and shape them. A fit shapes new rows in the same way.

    Among ``covariates``, it takes only the columns, and makes a composition of their counts or amounts.

    Parameters
    ----------
    columns : pattern or list of str
    pool : float, optional
        Add up the parts with under this share of the whole, as ``"other"``.
    total : column name or number, optional
        Add what is left of each row's total as ``"remainder"``, such as non-voters from an electorate.
    complement : bool
        If the side is one share, of 1 or of 100, add its complement.

    Examples
    --------
    >>> y = bc.parts("father_high", complement=True)
    >>> list(bc.scls(data=bc.examples.education(), y=y, x="mother_*").coef.columns)
    ['father_high', 'not father_high']
    """
    if pool is not None:
        probability("pool (a share: write 3% as 0.03)", pool)
    if total is not None and not isinstance(total, str) and finite_number("total", total) <= 0:
        raise InputError(f"total: must be a column's name or a positive number; got {total!r}.")
    return Parts(columns, pool, total, complement)


def with_remainder(
    shape: Shape, frame: pd.DataFrame, totals: Array | float | None, role: str
) -> pd.DataFrame:
    """Return a frame of parts with one more: what they leave of ``totals``, if there are any."""
    return frame if totals is None else frame.assign(**{shape.rest: _remainder(frame, totals, role)})


def with_pooled(shape: Shape, frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame of parts with the shape's small ones added up as "other"."""
    if not shape.pooled:
        return frame
    pooled = frame[list(shape.pooled)].sum(axis=1, skipna=False)
    return frame.drop(columns=list(shape.pooled)).assign(**{OTHER: pooled})


def _remainder(frame: pd.DataFrame, totals: Array | float, role: str) -> Array:
    """Return what the parts leave of each row's total. Refuse parts that add up to more."""
    totals = np.broadcast_to(np.asarray(totals, dtype=float), len(frame))
    values = frame.to_numpy()
    rest = totals - values.sum(axis=1)
    if (over := rest < -allowed_excess(values, totals) - 1e-9).any():
        raise InputError(
            f"{role}: the parts add up to more than the total in {count_of(over.sum(), 'row')}: "
            f"{listing(frame.index[over], 5)}. Check the total, or leave those rows out with --where."
        )
    return np.maximum(rest, 0)


def _total_of_lone_share(frame: pd.DataFrame, role: str) -> float:
    """Return the whole that a lone column is a share of. Refuse counts, and warn of what may be counts."""
    values = frame.to_numpy()
    values = values[~np.isnan(values)]
    if (whole := whole_of_part(values)) is None:
        raise InputError(
            f"{role}: {quote(frame.columns[0])} reaches {values.max():g}, so it is no share. Give its total."
        )
    if whole == PERCENT and all_whole(values):
        Note(
            "shares_or_counts",
            f"{role}: {quote(frame.columns[0])} was read as percentages. If it holds counts, give their "
            "total.",
        ).warn()
    return float(whole)


def plan(spec: Parts, frame: pd.DataFrame, role: str) -> Shape:
    """Return the shape of a side from the rows to be fitted, with nothing pooled yet."""
    shape = Shape(tuple(frame.columns), spec.total)
    if frame.shape[1] == 1 and spec.complement and spec.total is None:
        shape = replace(shape, total=_total_of_lone_share(frame, role), rest=f"not {frame.columns[0]}")
    if shape.total is not None and shape.rest in frame:
        raise InputError(f"{role}: already has a part called {quote(shape.rest)}.")
    return shape


def plan_pooling(shape: Shape, frame: pd.DataFrame, share: float, frequencies: Array | None) -> Shape:
    """Return the shape with the parts to pool: those under ``share`` of the whole, and any called "other".

    ``frame`` holds the columns and any remainder, and ``frequencies`` the rows' frequency weights.
    """
    sums = frame.sum() if frequencies is None else frame.mul(frequencies, axis=0).sum()
    is_small = dict(zip(frame.columns, sums < share * sums.sum(), strict=True))
    small = [name for name in shape.columns if is_small[name]]
    small += [name for name in shape.columns if small and not is_small[name] and fold(name) == OTHER]
    return replace(shape, pooled=tuple(small))

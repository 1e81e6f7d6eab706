"""Shaping one side: pooling its small parts, and adding what is left of a total."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.arguments import finite_number, probability
from bayescoda.errors import DataWarning, InputError, counted, listing, quote, warn
from bayescoda.files.columns import pick_column
from bayescoda.names import matches

OTHER = "other"


@dataclass(frozen=True)
class Parts:
    """Columns of a table, and how to shape them into one side. See ``parts``."""

    columns: Any
    pool: float | None = None
    total: str | float | None = None
    complement: bool = False
    table: Any = None  # where the columns are, if not in ``data``


def parts(
    columns: Any, *, pool: float | None = None, total: str | float | None = None, complement: bool = False
) -> Parts:
    """Name columns of ``data`` as ``y`` or ``x``, and shape them. A fit shapes new rows in the same way.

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


@dataclass(frozen=True)
class Shape:
    """How a side was made from its columns, to make it again from new rows."""

    columns: tuple[str, ...]
    total: str | float | None = None
    rest: str = "remainder"
    pooled: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()  # if its one column holds labels

    @property
    def needs(self) -> list[str]:
        return [*self.columns, *([self.total] if isinstance(self.total, str) else [])]

    def apply(self, frame: pd.DataFrame, totals: Any, role: str) -> pd.DataFrame:
        """``frame`` holds the columns as numbers."""
        if self.total is not None:
            frame = frame.assign(**{self.rest: _remainder(frame, totals, role)})
        if self.pooled:
            pooled = frame[list(self.pooled)].sum(axis=1, skipna=False)
            frame = frame.drop(columns=list(self.pooled)).assign(**{OTHER: pooled})
        return frame


def _remainder(frame: pd.DataFrame, totals: Any, role: str) -> np.ndarray:
    totals = np.broadcast_to(np.asarray(totals, dtype=float), len(frame))
    rest = totals - frame.to_numpy().sum(axis=1)
    rounding = 0 if (frame % 1 == 0).all(axis=None) and np.ptp(totals) else 0.011 * totals
    if (over := rest < -rounding - 1e-9).any():
        raise InputError(
            f"{role}: the parts add up to more than the total in {counted(over.sum(), 'row')}: "
            f"{listing(frame.index[over], 5)}. Check the total, or leave those rows out with --where."
        )
    return np.maximum(rest, 0)


def _whole_of(frame: pd.DataFrame, role: str) -> float:
    largest = np.nanmax(frame.to_numpy(), initial=0)
    if largest > 100:
        raise InputError(
            f"{role}: {quote(frame.columns[0])} reaches {largest:g}, so it is no share. Give its total."
        )
    if 1 < largest <= 100 and (frame % 1 == 0).all(axis=None):
        warn(
            f"{role}: {quote(frame.columns[0])} was read as percentages. If it holds counts, give their "
            "total.",
            DataWarning,
        )
    return 1.0 if largest <= 1 else 100.0


def plan(spec: Parts, frame: pd.DataFrame, totals: Any, role: str) -> Shape:
    """Settle the shape from the rows that are to be fitted."""
    shape = Shape(tuple(frame.columns), spec.total)
    if frame.shape[1] == 1 and spec.complement and spec.total is None:
        totals = _whole_of(frame, role)
        shape = replace(shape, total=totals, rest=f"not {frame.columns[0]}")
    if shape.total is not None and shape.rest in frame:
        raise InputError(f"{role}: already has a part called {quote(shape.rest)}.")
    if spec.pool is not None:
        sums = shape.apply(frame, totals, role).sum()
        small = [name for name in frame if sums[name] < spec.pool * sums.sum()]
        small += [name for name in frame if small and name not in small and matches(OTHER, [name])]
        shape = replace(shape, pooled=tuple(small))
    return shape


def total_column(table: pd.DataFrame, total: Any, role: str) -> pd.DataFrame | None:
    return pick_column(table, total, f"{role} (its total)").to_frame() if isinstance(total, str) else None

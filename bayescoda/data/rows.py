"""Validated observations: the rows themselves, or their cross-products."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TypedDict

import numpy as np
import pandas as pd

from bayescoda.data.context import Cases, take_rows
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.wholes import are_percentages


@dataclass(frozen=True, eq=False)
class Rows:
    """The observations. Each side is closed, and several predictors stand side by side."""

    y: Array  # (rows, response parts)
    x: Array  # (rows, predictor parts)
    index: pd.Index
    totals: Array  # each response row's sum before closure
    counted: bool  # whether the response was whole numbers
    weights: Array | None = None
    x_totals: Array | None = None  # the first predictor's sums before closure, where they are known
    groups: Array | None = None  # rows with the same number are not independent
    terms: Array | None = None  # these four are as in ``Cases``
    z: Array | None = None
    offered: Array | None = None
    measured: Array | None = None
    limits: Array | None = None  # (rows, response parts) of detection limits, if there is more than one
    x_counts: Array | None = None  # if x was sampled: its counts, while ``x`` holds the expected true shares
    x_noise: Array | None = None  # as in ``Cases``

    @property
    def cases(self) -> Cases:
        """These rows, as rows to predict."""
        return Cases(
            self.x,
            self.index,
            self.terms,
            self.z,
            x_noise=self.x_noise,
            offered=self.offered,
            measured=self.measured,
        )

    @property
    def may_be_percentages(self) -> bool:
        """Whether each response adds up to about 100, so that whole numbers need not be counts."""
        complete = self.totals if self.measured is None else self.totals[self.measured.all(axis=1)]
        return are_percentages(complete if len(complete) else self.totals, self.y.shape[1])

    @property
    def are_labels(self) -> bool:
        """Whether each response is a single label, which is a count of one."""
        return bool(self.counted and self.totals.max() == 1)

    @property
    def counts(self) -> Array:
        """The response before closure, rounded to whole numbers."""
        return np.rint(self.y * self.totals[:, None])

    @property
    def row_weights(self) -> Array:
        """The weights, or a 1 for each row if there are none."""
        return np.ones(len(self.y)) if self.weights is None else self.weights

    def take(self, rows: Array) -> "Rows":
        """Return the rows at some positions, or under a mask."""
        return Rows(
            y=self.y[rows],
            x=self.x[rows],
            index=self.index[rows],
            totals=self.totals[rows],
            counted=self.counted,
            **{name: take_rows(getattr(self, name), rows) for name in _OPTIONAL},
        )

    def reweighted(self, factor: float) -> "Rows":
        """Return the rows with every weight multiplied by ``factor``."""
        return self if factor == 1 else replace(self, weights=factor * self.row_weights)


_OPTIONAL = [each.name for each in fields(Rows) if each.default is None]  # arrays with an entry for each row


class RowChanges(TypedDict, total=False):
    """New values for some of the fields of ``Rows``."""

    y: Array
    x: Array
    index: pd.Index
    totals: Array
    counted: bool
    weights: Array | None
    x_totals: Array | None
    groups: Array | None
    terms: Array | None
    z: Array | None
    offered: Array | None
    measured: Array | None
    limits: Array | None
    x_counts: Array | None
    x_noise: Array | None


def joined(chunks: Sequence[Rows]) -> Rows:
    """Return the rows of a table's chunks, one under another."""
    return Rows(
        y=np.concatenate([chunk.y for chunk in chunks]),
        x=np.concatenate([chunk.x for chunk in chunks]),
        index=chunks[0].index.append([chunk.index for chunk in chunks[1:]]),
        totals=np.concatenate([chunk.totals for chunk in chunks]),
        counted=all(chunk.counted for chunk in chunks),
        **{name: _concatenate([getattr(chunk, name) for chunk in chunks]) for name in _OPTIONAL},
    )


def _concatenate(arrays: Sequence[Array | None]) -> Array | None:
    """Join an optional field of several chunks, which all have it or all lack it."""
    present = [array for array in arrays if array is not None]
    return np.concatenate(present) if present else None


@dataclass(frozen=True, eq=False)
class Moments:
    """Weighted cross-products, with the response on the modelled scale. Those of chunks add up."""

    xx: Array  # X'WX
    xy: Array  # X'WY
    yy: Array  # Y'WY
    n_rows: int
    weight: float  # the sum of the weights
    weight_squares: float  # the sum of their squares

    @classmethod
    def of(cls, x: Array, y: Array, weights: Array | None) -> "Moments":
        """Return the cross-products of x and y, each of shape (rows, parts)."""
        n_rows = len(y)
        if weights is None:
            return cls(x.T @ x, x.T @ y, y.T @ y, n_rows, n_rows, n_rows)
        wx = x * weights[:, None]
        wy = y * weights[:, None]
        return cls(wx.T @ x, wx.T @ y, wy.T @ y, n_rows, float(weights.sum()), float(weights @ weights))

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            self.xx + other.xx,
            self.xy + other.xy,
            self.yy + other.yy,
            self.n_rows + other.n_rows,
            self.weight + other.weight,
            self.weight_squares + other.weight_squares,
        )

    @property
    def mean_x(self) -> Array:
        """The weighted mean of x. It follows from X'WY, since each row of y sums to one."""
        return self.xy.sum(axis=1) / self.weight

    def scaled(self, factor: float) -> "Moments":
        """Return the cross-products with every weight multiplied by ``factor``."""
        return Moments(
            factor * self.xx,
            factor * self.xy,
            factor * self.yy,
            self.n_rows,
            factor * self.weight,
            factor**2 * self.weight_squares,
        )


@dataclass(frozen=True)
class Dropped:
    """How many rows were left out of a fit, though they may hold part of a total."""

    missing: int = 0  # those with missing values
    empty_x: int = 0  # those in which a predictor is all zero
    uncontested: int = 0  # those with under two parts of y on offer

    def __add__(self, other: "Dropped") -> "Dropped":
        return Dropped(
            self.missing + other.missing, self.empty_x + other.empty_x, self.uncontested + other.uncontested
        )

"""Splitting rows into training and test sets."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError
from bayescoda.data.build import build_with_rows
from bayescoda.data.dependence import canonical_order
from bayescoda.data.design import Design
from bayescoda.data.inputs import Inputs
from bayescoda.data.time.calendar import calendar_of_index, read_calendar
from bayescoda.data.weighting import repeats as repeated_rows, settle_kind, written_out
from bayescoda.files.labels import in_order
from bayescoda.files.table import Column
from bayescoda.simplex.arrays import Array

_USUAL_FOLDS = 10


@dataclass(frozen=True)
class Split:
    """The positions of the rows to fit and of those to predict. Repeats and folds count from 1."""

    repeat: int
    fold: int
    train: Array
    test: Array


def random_splits(units: Array, folds: int | None, repeats: int, seed: int) -> list[Split]:
    """Return k-fold splits that keep each unit whole. ``units`` numbers each row's, from 0."""
    count = units.max() + 1
    folds = min(_USUAL_FOLDS, count) if folds is None else folds
    if not 2 <= folds <= count:
        raise InputError(f"folds: there are only {count} rows or groups to put in {max(folds, 2)} folds.")
    rng = np.random.default_rng(seed)
    splits = []
    for repeat in range(repeats):
        fold_of = (rng.permutation(count) % folds)[units]
        splits += [
            Split(repeat + 1, k + 1, np.flatnonzero(fold_of != k), np.flatnonzero(fold_of == k))
            for k in range(folds)
        ]
    return splits


def forward_splits(steps: Array, folds: int | None) -> list[Split]:
    """Return a split for each of the last time points, which is predicted from all that came before it.

    ``steps`` numbers each row's time point, from 0.
    """
    last = steps.max()
    folds = min(_USUAL_FOLDS, (last + 1) // 2) if folds is None else folds
    if not 1 <= folds <= last:
        raise InputError(f"folds: {last + 1} time points allow at most {last} forward folds.")
    return _forward(steps, np.arange(last - folds + 1, last + 1)[:, None])


def forward_blocks(steps: Array, folds: int | None) -> list[Split]:
    """Cut the last two thirds of the time points into blocks, each to be predicted from all before it.

    A long series then has many rows to judge by, at the cost of a few fits.
    """
    count = steps.max() + 1
    tested = np.arange(-(-count // 3), count)
    folds = min(_USUAL_FOLDS, len(tested)) if folds is None else folds
    if not 1 <= folds <= len(tested):
        raise InputError(f"folds: {count} time points allow at most {len(tested)} forward folds.")
    return _forward(steps, np.array_split(tested, folds))


def _forward(steps: Array, blocks: Iterable[Array]) -> list[Split]:
    return [
        Split(1, k, np.flatnonzero(steps < block[0]), np.flatnonzero(np.isin(steps, block)))
        for k, block in enumerate(blocks, 1)
    ]


@dataclass(frozen=True)
class RowsToSplit:
    """A caller's rows, with any frequencies written out as repeated rows, and what their folds follow."""

    design: Design
    positions: Array  # of each row, in the caller's table
    times: Column | None  # as ``time=`` gave them
    groups: Array | None  # each row's, numbered from 0 in the order of their labels
    time_level: str | None  # the level of the rows' index in which ``lagged`` put their times
    time_format: str | None  # as this caller stated it
    freq: str | None  # likewise

    @classmethod
    def read(cls, inputs: Inputs, time_format: str | None = None, freq: str | None = None) -> "RowsToSplit":
        design, opened = build_with_rows(inputs)
        design = settle_kind(design, "importance")
        recipe = design.reading.recipe.with_times(time_format, freq)
        design = replace(design, reading=replace(design.reading, recipe=recipe))
        rows = opened.screen.kept
        if design.has_frequencies:
            rows = rows[repeated_rows(design)]
        times = opened.time and opened.time.holding(opened.time.values.iloc[rows])
        groups = None
        if opened.groups is not None:
            labels = opened.groups.labels().iloc[rows]
            groups = pd.Index(in_order(labels)).get_indexer(labels)
        return cls(written_out(design), rows, times, groups, opened.lagged, time_format, freq)

    @property
    def has_times(self) -> bool:
        return self.times is not None or self.time_level is not None

    @cached_property
    def steps(self) -> Array:
        """Each row's place among the distinct times: those of ``time=``, or else of ``lagged``."""
        index = self.design.rows.index
        recipe = self.design.reading.recipe
        level = self.time_level
        if level is not None and (self.times is None or self.times.name == level):
            calendar = calendar_of_index(index, level, recipe)
            if self.freq is not None:  # ``lagged`` has checked the rest
                calendar.checked(index.get_level_values(level).to_series(index))
            return calendar.ranks
        assert self.times is not None
        calendar = read_calendar(replace(self.times, reading=replace(self.times.reading, recipe=recipe)))
        calendar.checked(self.times.values)
        return calendar.ranks

    def at_random(self, folds: int | None, repeats: int, seed: int) -> list[Split]:
        """Return random splits of the groups, or of the rows. Refuse any argument on how to read times."""
        for name, value in (("time_format", self.time_format), ("freq", self.freq)):
            if value is not None:
                raise InputError(f"{name}: there are no times to read. Give time too.")
        units = np.argsort(canonical_order(self.design)) if self.groups is None else self.groups
        return random_splits(units, folds, repeats, seed)

"""Splitting rows into training and test sets."""

from dataclasses import dataclass

import numpy as np

from bayescoda.core.errors import InputError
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


def forward_splits(times: Column, folds: int | None, time_format: str | None) -> list[Split]:
    """Return a split for each of the last time points, which is predicted from all that came before it."""
    steps = times.steps(time_format)
    last = steps.max()
    folds = min(_USUAL_FOLDS, (last + 1) // 2) if folds is None else folds
    if not 1 <= folds <= last:
        raise InputError(f"folds: {last + 1} time points allow at most {last} forward folds.")
    tested = range(last - folds + 1, last + 1)
    return [
        Split(1, k, np.flatnonzero(steps < t), np.flatnonzero(steps == t)) for k, t in enumerate(tested, 1)
    ]

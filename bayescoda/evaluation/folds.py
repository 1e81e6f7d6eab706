"""Splitting rows into training and test sets."""

from dataclasses import dataclass

import numpy as np

from bayescoda.core.errors import InputError
from bayescoda.files.table import Column
from bayescoda.simplex.arrays import Array


@dataclass(frozen=True)
class Split:
    repeat: int
    fold: int
    train: Array
    test: Array


def random_splits(units: Array, folds: int | None, repeats: int, seed: int) -> list[Split]:
    """K-fold splits that keep the rows of each unit, numbered from 0, together."""
    count = units.max() + 1
    folds = min(10, count) if folds is None else folds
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
    """Each of the last time points, predicted from all that came before it."""
    steps = times.steps(time_format)
    last = steps.max()
    folds = min(10, (last + 1) // 2) if folds is None else folds
    if not 1 <= folds <= last:
        raise InputError(f"folds: {last + 1} time points allow at most {last} forward folds.")
    tested = range(last - folds + 1, last + 1)
    return [
        Split(1, k, np.flatnonzero(steps < t), np.flatnonzero(steps == t)) for k, t in enumerate(tested, 1)
    ]

"""Rows that are not independent: groups that the caller names, or the time points of a panel."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, counted, quote
from bayescoda.core.notes import Note
from bayescoda.data.design import Dependence, Design
from bayescoda.simplex.arrays import Array

_FEWEST_GROUPS = 1.5  # one group would have no scatter to measure


def with_groups(design: Design, labels: pd.Series, by_default: bool) -> Design:
    name = "groups" if labels.name is None else str(labels.name)
    codes, levels = pd.factorize(labels, sort=True)
    if by_default and len(levels) == design.n_rows:
        return replace(design, dependence=Dependence(name, by_default, series=True))
    if len(levels) < 2:
        if by_default:  # what one step does to all units alike is part of its B
            return design
        raise InputError(f"groups: {quote(name)} has one group, and at least two are needed.")
    return replace(design.with_rows(groups=codes), dependence=Dependence(name, by_default))


def count_groups(design: Design) -> int | None:
    groups = None if design.held is None else design.held.groups
    return None if groups is None else len(pd.unique(groups))


def effective_groups(design: Design) -> float | None:
    """Their number or, where a memory leaves most of them little weight, Kish's effective number."""
    if design.memory is None or design.rows.groups is None:
        return count_groups(design)
    weights = np.bincount(design.rows.groups, design.rows.row_weights)
    return max(float(weights.sum() ** 2 / (weights @ weights)), _FEWEST_GROUPS)


def describe_groups(design: Design, verb: str) -> list[Note]:
    """A sentence on how the groups were used; none without groups."""
    dependence = design.dependence
    count = count_groups(design)
    if dependence is None or count is None:
        return []
    text = f"The {counted(count, 'group')} of {quote(dependence.name)} were {verb}"
    if dependence.by_default:
        text += ", since a panel's units can share a swing; groups=False (--no-groups) turns that off"
    return [Note("groups", text + ".")]


def series_notes(design: Design) -> list[Note]:
    if design.dependence is None or not design.dependence.series:
        return []
    return [
        Note(
            "dependent_rows",
            "These rows are one time series, so they cannot be resampled validly: the result holds only if "
            "the lags capture all its dependence, with no trend. Group it into long blocks with groups=, "
            "or judge it by cross_validate with time=.",
        )
    ]


def canonical(design: Design) -> Design:
    """The rows in their canonical order, with any groups numbered as they then appear."""
    design = design.take(canonical_order(design))
    groups = design.rows.groups
    return design if groups is None else design.with_rows(groups=pd.factorize(groups)[0])


def canonical_order(design: Design) -> Array:
    """An order of the rows that their own order, their scale and the order of parts do not affect.

    A seed then gives one p-value, however the table was sorted.
    """
    y = design.rows.y
    x = design.rows.x
    # Sums of powers are symmetric in the parts. The second key separates rows such as indicators.
    key = np.einsum("ij,ij->i", y, y) + np.pi * np.einsum("ij,ij->i", x, x)
    key += np.sqrt(2) * (y @ y.mean(axis=0)) + np.e * (x @ x.mean(axis=0))
    key += np.log(design.rows.row_weights / design.rows.row_weights.max())
    return np.argsort(key.round(11), kind="stable")

"""What resampling must know of the rows: which depend on each other, and an order that ignores sorting.

Dependent rows are groups that the caller names, or the time points of a panel.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, count_of, quote
from bayescoda.core.notes import Note
from bayescoda.data.design import Dependence, Design
from bayescoda.simplex.arrays import Array

_KEY_DECIMALS = 11  # so that rounding error does not decide the order of equal rows
_FEWEST_GROUPS = 1.5  # one group would have no scatter to measure
_FEW_REPLICATES = 0.1  # as a share of the rows: so few cannot measure the noise by themselves


def with_groups(design: Design, labels: pd.Series, by_default: bool) -> Design:
    """Return the design with a group for each row.

    ``by_default`` says that the labels are a panel's time points, which the caller did not ask for. With one
    row at each, the rows are a time series instead.
    """
    name = "groups" if labels.name is None else str(labels.name)
    codes, levels = pd.factorize(labels, sort=True)
    if by_default and len(levels) == design.n_rows:
        return replace(design, dependence=Dependence(name, by_default, series=True))
    if len(levels) < 2:
        if by_default:  # what one step does to all units alike is part of its B
            return design
        raise InputError(f"groups: {quote(name)} has one group, and at least two are needed.")
    return replace(design.with_rows(groups=codes), dependence=Dependence(name, by_default))


def is_paired(design: Design, factor: int) -> bool:
    """Whether x is labels, and the groups of this column of ``vary_by`` have about one row for each.

    A group's own response to a label cannot then be told from the noise, unless y is a label too. Groups
    that each have a single label are no pairs.
    """
    layout = design.layout
    rows = design.rows
    if not layout.has_x or rows.are_labels or any(block.category is None for block in layout.predictors):
        return False
    assert rows.terms is not None
    labels = [rows.x[:, layout.rows_of([m])].argmax(axis=1) for m in range(len(layout.predictors))]
    cells = len(np.unique(np.column_stack([rows.terms[:, factor], *labels]), axis=0))
    groups = len(np.unique(rows.terms[:, factor]))
    return cells > groups and design.n_observations - cells < _FEW_REPLICATES * design.n_observations


def count_groups(design: Design) -> int | None:
    """Return the number of groups, or None if the rows have none."""
    groups = None if design.held is None else design.held.groups
    return None if groups is None else len(pd.unique(groups))


def effective_groups(design: Design) -> float | None:
    """Return the number of groups or, under a ``memory``, Kish's effective number of them."""
    if design.memory is None or design.rows.groups is None:
        return count_groups(design)
    weights = np.bincount(design.rows.groups, design.rows.row_weights)
    return max(float(weights.sum() ** 2 / (weights @ weights)), _FEWEST_GROUPS)


def describe_groups(design: Design, verb: str) -> list[Note]:
    """Return a note that the groups were ``verb``, such as "resampled whole", if there are any."""
    dependence = design.dependence
    count = count_groups(design)
    if dependence is None or count is None:
        return []
    text = f"The {count_of(count, 'group')} of {quote(dependence.name)} were {verb}"
    if dependence.by_default:
        text += ", since a panel's units can share a swing; groups=False (--no-groups) turns that off"
    return [Note("groups", text + ".")]


def series_notes(design: Design) -> list[Note]:
    """Return a note that resampling is not valid, if the rows are one time series."""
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
    """Return the design with its rows in canonical order, and any groups numbered as they then appear."""
    design = design.take(canonical_order(design))
    groups = design.rows.groups
    return design if groups is None else design.with_rows(groups=pd.factorize(groups)[0])


def canonical_order(design: Design) -> Array:
    """Return an order of the rows that their own order, their scale and the order of parts do not affect.

    A seed then gives one p-value, however the table was sorted.
    """
    y = design.rows.y
    x = design.rows.x
    # Sums of squares are symmetric in the parts, and the products with the means separate rows such as
    # indicators. The irrational factors keep different rows from tying.
    key = np.einsum("ij,ij->i", y, y) + np.pi * np.einsum("ij,ij->i", x, x)
    key += np.sqrt(2) * (y @ y.mean(axis=0)) + np.e * (x @ x.mean(axis=0))
    key += np.log(design.rows.row_weights / design.rows.row_weights.max())
    return np.argsort(key.round(_KEY_DECIMALS), kind="stable")

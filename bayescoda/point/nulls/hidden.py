"""The note ``constraints_bind``: the constraints on B hide a departure from a null.

The note depends only on the data and the null, so a test and its posterior counterparts give the same one.
"""

from collections.abc import Sequence

import numpy as np

from bayescoda.core.errors import listing
from bayescoda.core.notes import Note
from bayescoda.data.design import Design
from bayescoda.point.nulls.gains import Cut, cut_against, cut_between_columns, may_be_a_bend
from bayescoda.point.nulls.hypothesis import Hypothesis
from bayescoda.simplex.arrays import Array


def _kept_in_words(cut: Cut) -> str:
    """Return ``none`` or, say, ``only 12%``."""
    percent = round(100 * cut.share)
    return f"only {percent}%" if percent else "none"


def _on_difference(cut: Cut | None, claim: str) -> list[Note]:
    """Return a note if the constraints cut what least squares finds, the ``claim``, down to chance."""
    if cut is None or not cut.is_within_chance:
        return []
    text = (
        f"Least squares without constraints finds that {claim}, but B's cells must lie between 0 and 1, and "
        f"then {_kept_in_words(cut)} of that difference is left. So a large p-value, or a small Bayes factor "
        "or probability, is no evidence for the null. The mean may be steeper than any B: yields=True or "
        "smooth='x' can follow y further."
    )
    return [Note("constraints_bind", text)]


def on_independence(design: Design) -> list[Note]:
    """Return a note if the constraints hide that y depends on x."""
    cut = cut_against(design, Hypothesis.of_independence(design.layout))
    return _on_difference(cut, "y depends on x")


def on_cells(design: Design, b0: Array) -> list[Note]:
    """Return a note if the constraints hide that a single predictor's B differs from ``b0``."""
    cut = cut_against(design, Hypothesis.of_cells(design.layout, b0))
    return _on_difference(cut, "B differs from b0")


def on_rows(design: Design, rows: Sequence[int]) -> list[Note]:
    """Return a note if the constraints hide that these rows of B differ."""
    cut = cut_against(design, Hypothesis.without_rows(design.layout, rows[1:], rows[0]))
    names = listing(design.layout.row_names[row] for row in sorted(rows))
    return _on_difference(cut, f"the rows {names} differ")


def on_columns(design: Design, columns: Sequence[int]) -> list[Note]:
    """Return a note if the constraints hide that these columns of B differ."""
    names = listing(design.layout.response.parts[column] for column in sorted(columns))
    return _on_difference(cut_between_columns(design, columns), f"the columns {names} differ")


def on_predictors(design: Design, predictors: Sequence[int]) -> list[Note]:
    """Return a note if these predictors matter, and the mixture has no room for most of what they add."""
    layout = design.layout
    tested = np.isin(layout.block_of_row, predictors)
    if tested.all():
        return on_independence(design)
    cut = cut_against(design, Hypothesis.without_rows(layout, np.flatnonzero(tested)))
    if cut is None or may_be_a_bend(design, predictors):
        return []
    names = listing(layout.predictors[m].name for m in sorted(predictors))
    it = "it" if len(predictors) == 1 else "them"
    text = (
        f"Least squares without constraints finds that y depends on {names}, but the mixture has no room for "
        f"{it}: the weights add up to one, and a mixture gains {_kept_in_words(cut)} of what least squares "
        "does. So a small weight, Bayes factor or probability is no evidence of absence. Give "
        f"{it} as covariates= (--covariates) instead."
    )
    return [Note("constraints_bind", text)]

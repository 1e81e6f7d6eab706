"""The notes that a departure from a null is hidden: ``constraints_bind`` and ``one_row_decides``.

They depend only on the data and the null, so a test and its posterior counterparts give the same ones.
"""

from collections.abc import Sequence

import numpy as np

from bayescoda.core.errors import listing, quote
from bayescoda.core.notes import Note
from bayescoda.data.design import Design
from bayescoda.point.nulls.gains import Cut, Departure, may_be_a_bend
from bayescoda.point.nulls.hypothesis import Hypothesis
from bayescoda.simplex.arrays import Array


def _kept_in_words(cut: Cut) -> str:
    """Return ``none`` or, say, ``only 12%``."""
    percent = round(100 * cut.share)
    return f"only {percent}%" if percent else "none"


def _on_one_row(departure: Departure, claim: str) -> list[Note]:
    """Return a note if what least squares finds, the ``claim``, rests on a single row."""
    row = departure.deciding_row()
    if row is None:
        return []
    label = quote(departure.design.rows.index[row])
    text = (
        f"Least squares without constraints finds that {claim}, but most of the evidence is in row {label} "
        "of the data. A test cannot tell a single row from noise, so a large p-value is no evidence for the "
        "null. Check that row, and ask again without it."
    )
    return [Note("one_row_decides", text)]


def _on_difference(departure: Departure, claim: str) -> list[Note]:
    """Return a note if the constraints cut the ``claim`` down to chance, or else if one row decides it."""
    cut = departure.cut()
    if cut is None or not cut.is_within_chance:
        return _on_one_row(departure, claim)
    text = (
        f"Least squares without constraints finds that {claim}, but B's cells must lie between 0 and 1, and "
        f"then {_kept_in_words(cut)} of that difference is left. So a large p-value, or a small Bayes factor "
        "or probability, is no evidence for the null. The mean may be steeper than any B: yields=True or "
        "smooth='x' can follow y further."
    )
    return [Note("constraints_bind", text)]


def on_independence(design: Design) -> list[Note]:
    """Return a note if the constraints or one row hide that y depends on x."""
    departure = Departure.from_null(design, Hypothesis.of_independence(design.layout))
    return _on_difference(departure, "y depends on x")


def on_cells(design: Design, b0: Array) -> list[Note]:
    """Return a note if the constraints or one row hide that a single predictor's B differs from ``b0``."""
    departure = Departure.from_null(design, Hypothesis.of_cells(design.layout, b0))
    return _on_difference(departure, "B differs from b0")


def on_rows(design: Design, rows: Sequence[int]) -> list[Note]:
    """Return a note if the constraints or one row hide that these rows of B differ."""
    departure = Departure.from_null(design, Hypothesis.without_rows(design.layout, rows[1:], rows[0]))
    names = listing(design.layout.row_names[row] for row in sorted(rows))
    return _on_difference(departure, f"the rows {names} differ")


def on_columns(design: Design, columns: Sequence[int]) -> list[Note]:
    """Return a note if the constraints or one row hide that these columns of B differ."""
    names = listing(design.layout.response.parts[column] for column in sorted(columns))
    return _on_difference(Departure.between_columns(design, columns), f"the columns {names} differ")


def on_predictors(design: Design, predictors: Sequence[int]) -> list[Note]:
    """Return a note if these predictors matter, and the mixture has no room for most of what they add."""
    layout = design.layout
    tested = layout.rows_of(predictors)
    if tested.all():
        return on_independence(design)
    names = listing(layout.predictor_names[m] for m in sorted(predictors))
    departure = Departure.from_null(design, Hypothesis.without_rows(layout, np.flatnonzero(tested)))
    cut = departure.cut()
    if cut is None or may_be_a_bend(design, predictors):
        return _on_one_row(departure, f"y depends on {names}")
    it = "it" if len(predictors) == 1 else "them"
    text = (
        f"Least squares without constraints finds that y depends on {names}, but the mixture has no room for "
        f"{it}: the weights add up to one, and a mixture gains {_kept_in_words(cut)} of what least squares "
        "does. So a small weight, Bayes factor or probability is no evidence of absence. Give "
        f"{it} as covariates= (--covariates) instead, and try yields=True with that."
    )
    return [Note("constraints_bind", text)]

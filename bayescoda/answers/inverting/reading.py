"""The new responses: rows, or a batch as a tally of them."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from bayescoda.answers.inverting.instrument import Instrument
from bayescoda.core.aliases import SideLike
from bayescoda.core.errors import InputError, count_of, listing
from bayescoda.core.names import find, matches
from bayescoda.core.notes import Note
from bayescoda.data.build import build_cases
from bayescoda.data.context import Cases
from bayescoda.data.design import Design, Rows
from bayescoda.data.inputs import Inputs
from bayescoda.data.layout import Block
from bayescoda.data.screening.screen import Purpose
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.wholes import is_whole, were_counts

_SMALL_BATCH = 10  # a batch with fewer rows may be a tally that lacks its weights


def _is_tally(y: Mapping[object, object] | pd.Series, labels: tuple[str, ...]) -> bool:
    """Whether y holds numbers under labels. A plain series of 0 and 1 holds the labels themselves."""
    if isinstance(y, Mapping):
        return bool(y) and all(isinstance(count, Real) for count in y.values())
    if y.dtype.kind not in "fiu" or y.index.nlevels > 1:
        return False
    if y.name in ("count", "proportion"):  # as value_counts names its result
        return True
    are_labels = all(matches(value, labels) for value in y.dropna().unique())
    return not are_labels and any(matches(key, labels) for key in y.index)


def _as_row(y: SideLike | None, response: Block) -> SideLike | None:
    """Turn a tally of labels, by name or as a vector in their order, into one row of counts.

    Any other y is returned as it is.
    """
    labels = response.parts
    if isinstance(y, pd.Series) and y.index.nlevels == 1:  # a frame's value_counts has labels of one level
        y = y.set_axis(y.index.get_level_values(0))
    tally = y if isinstance(y, Mapping | pd.Series) else None
    if isinstance(y, list | tuple) or (isinstance(y, np.ndarray) and y.ndim == 1):
        is_vector = len(y) == len(labels) and all(isinstance(each, Real) for each in y)
        if is_vector and not all(matches(each, labels) for each in y):
            tally = dict(zip(labels, y, strict=True))
    if tally is None or not _is_tally(tally, labels):
        return y
    row = np.zeros((1, len(labels)))
    for label, count in tally.items():
        row[0, find(label, labels, "y", "fitted category")] += count
    return pd.DataFrame(row, columns=labels)


def _design(instrument: Instrument, cases: Cases) -> Design:
    """Return the new responses as a design without predictors, under the fit's power."""
    assert cases.sums is not None
    layout = instrument.layout
    whole = were_counts(cases.x, cases.sums)
    rows = Rows(
        cases.x, np.empty((len(whole), 0)), cases.index, instrument.totals(cases, whole), bool(whole.all())
    )
    return Design(replace(layout, power=1.0), rows).with_power(layout.power)


def _cases(instrument: Instrument, inputs: Inputs, purpose: Purpose) -> Cases:
    """Read and check the new responses. They stand where a prediction's x would, in ``Cases.x``."""
    if inputs.y is None and inputs.data is None:
        raise InputError("invert: give the new responses as y, or a table that holds them as data.")
    if instrument.has_labels and inputs.data is None:
        inputs = replace(inputs, y=_as_row(inputs.y, instrument.layout.response))
    return build_cases(inputs, instrument.to_match(purpose), "y")


def rows(instrument: Instrument, inputs: Inputs) -> tuple[Design, Cases]:
    """Return the new responses as a design, and as cases that say which B each one has."""
    cases = _cases(instrument, inputs, Purpose.EACH)
    return _design(instrument, cases), cases


def _weighted_cases(instrument: Instrument, inputs: Inputs) -> tuple[Cases, Array]:
    """Return the new rows and how many cases each stands for. Weights are read as totals would be."""
    if inputs.weights is None:
        cases = _cases(instrument, inputs, Purpose.SUM)
        return cases, np.ones(len(cases.x))
    as_totals = replace(inputs, weights=None, totals=inputs.weights, totals_name="weights")
    cases = _cases(instrument, as_totals, Purpose.SUM)
    assert cases.totals is not None
    weights = cases.totals
    wrong = ~((weights >= 0) & is_whole(weights) & np.isfinite(weights))
    if wrong.any():
        raise InputError(
            "weights: say how many cases each row stands for, so they must be whole numbers, 0 or more. "
            f"They are not in {listing(cases.index[wrong], 5)}."
        )
    return cases, weights


def _one_label_a_row(cases: Cases, weights: Array) -> tuple[Cases, Array]:
    """Split rows of counts into a row for each label that occurs, and return each one's count too."""
    assert cases.sums is not None
    if not were_counts(cases.x, cases.sums).all():
        raise InputError(
            "y: a batch needs labels or their counts. Shares do not say how many cases there are."
        )
    counts = np.rint(cases.x * cases.sums[:, None])
    rows, labels = np.nonzero(counts)
    labelled = replace(cases.take(rows), x=np.eye(counts.shape[1])[labels], sums=np.ones(len(rows)))
    return labelled, counts[rows, labels] * weights[rows]


def batch(instrument: Instrument, inputs: Inputs) -> tuple[Design, Cases, Array]:
    """Return the distinct responses as a design and as cases, and how many of the batch had each."""
    cases, counts = _weighted_cases(instrument, inputs)
    n_rows = len(counts)
    is_tally = inputs.weights is not None
    if instrument.has_labels:
        cases, counts = _one_label_a_row(cases, counts)
    if not counts.any():
        raise InputError("weights: are all zero, so the batch is empty.")
    cases = cases.take(counts > 0)
    counts = counts[counts > 0]
    keys = np.column_stack([each for each in (cases.x, cases.sums, cases.terms, cases.z) if each is not None])
    _, first, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    each_once = instrument.has_labels and len(first) == counts.sum()
    if not is_tally and counts.sum() == n_rows and (n_rows < _SMALL_BATCH or each_once):
        Note(
            "guessed_reading",
            f"The batch was read as {count_of(n_rows, 'case')}, one for each row. If the rows are a tally, "
            "give their counts as weights (--weights). Counts of predicted labels need a fit whose y is a "
            "label.",
        ).warn()
    cases = cases.take(first)
    return _design(instrument, cases), cases, np.bincount(places.ravel(), counts).astype(np.int64)

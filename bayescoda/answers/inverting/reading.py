"""The new responses: rows, or a batch as a tally of them."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.answers.inverting.instrument import Instrument
from bayescoda.core.errors import InputError, counted, listing
from bayescoda.core.names import find, matches
from bayescoda.core.notes import Note
from bayescoda.data.build import build_cases
from bayescoda.data.context import Cases
from bayescoda.data.design import Block, Design, Rows
from bayescoda.data.inputs import Inputs
from bayescoda.data.screening.screen import Purpose
from bayescoda.simplex.arrays import Array

_SMALL_BATCH = 10


def _is_tally(y: Any, labels: tuple[str, ...]) -> bool:
    """Numbers under labels. A plain series of 0 and 1 holds the labels themselves."""
    if isinstance(y, Mapping):
        return bool(y) and all(isinstance(count, Real) for count in y.values())
    if not isinstance(y, pd.Series) or y.dtype.kind not in "fiu" or y.index.nlevels > 1:
        return False
    are_labels = all(matches(value, labels) for value in y.dropna().unique())
    return (
        y.name in ("count", "proportion") or not are_labels and any(matches(key, labels) for key in y.index)
    )


def _as_row(y: Any, response: Block) -> Any:
    """A tally of labels, by name or as a vector in their order, as one row of counts."""
    if isinstance(y, pd.Series) and y.index.nlevels == 1:  # a frame's value_counts has labels of one level
        y = y.set_axis(y.index.get_level_values(0))
    if (isinstance(y, list | tuple) or (isinstance(y, np.ndarray) and y.ndim == 1)) and len(y) == len(
        response.parts
    ):
        is_vector = all(isinstance(each, Real) for each in y)
        y = (
            dict(zip(response.parts, y, strict=True))
            if is_vector and not all(matches(each, response.parts) for each in y)
            else y
        )
    if not _is_tally(y, response.parts):
        return y
    row = np.zeros((1, len(response.parts)))
    for label, count in y.items():
        row[0, find(label, response.parts, "y", "fitted category")] += count
    return pd.DataFrame(row, columns=response.parts)


def _design(instrument: Instrument, cases: Cases) -> Design:
    assert cases.sums is not None
    counts = cases.x * cases.sums[:, None]
    layout = instrument.layout
    whole = np.abs(counts - np.rint(counts)).max(axis=1) <= 1e-6
    rows = Rows(
        cases.x, np.empty((len(counts), 0)), cases.index, instrument.totals(cases, whole), bool(whole.all())
    )
    return Design(replace(layout, power=1.0), rows).with_power(layout.power)


def _cases(instrument: Instrument, inputs: Inputs, purpose: Purpose) -> Cases:
    if inputs.y is None and inputs.data is None:
        raise InputError("invert: give the new responses as y, or a table that holds them as data.")
    if instrument.has_labels and inputs.data is None:
        inputs = replace(inputs, y=_as_row(inputs.y, instrument.layout.response))
    return build_cases(inputs, instrument.to_match(purpose), "y")


def rows(instrument: Instrument, inputs: Inputs) -> tuple[Design, Cases]:
    """The responses as a design, and where B is for each."""
    cases = _cases(instrument, inputs, Purpose.EACH)
    return _design(instrument, cases), cases


def _weighted_cases(instrument: Instrument, inputs: Inputs) -> tuple[Cases, Array]:
    """A value for each new row is read as totals are, so the weights go that way."""
    if inputs.weights is None:
        cases = _cases(instrument, inputs, Purpose.SUM)
        return cases, np.ones(len(cases.x))
    as_totals = replace(inputs, weights=None, totals=inputs.weights, totals_name="weights")
    cases = _cases(instrument, as_totals, Purpose.SUM)
    assert cases.totals is not None
    if (
        wrong := ~((cases.totals >= 0) & (cases.totals == np.rint(cases.totals)) & np.isfinite(cases.totals))
    ).any():
        raise InputError(
            "weights: say how many cases each row stands for, so they must be whole numbers, 0 or more. "
            f"They are not in {listing(cases.index[wrong], 5)}."
        )
    return cases, cases.totals


def _one_label_a_row(cases: Cases, weights: Array) -> tuple[Cases, Array]:
    assert cases.sums is not None
    counts = cases.x * cases.sums[:, None]
    if np.abs(counts - np.rint(counts)).max() > 1e-6:
        raise InputError(
            "y: a batch needs labels or their counts. Shares do not say how many cases there are."
        )
    rows, labels = np.nonzero(np.rint(counts))
    labelled = replace(cases.take(rows), x=np.eye(counts.shape[1])[labels], sums=np.ones(len(rows)))
    return labelled, np.rint(counts)[rows, labels] * weights[rows]


def batch(instrument: Instrument, inputs: Inputs) -> tuple[Design, Cases, Array]:
    """The distinct responses, where B is for each, and how many cases had it."""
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
            f"The batch was read as {counted(n_rows, 'case')}, one for each row. If the rows are a tally, "
            "give their counts as weights (--weights). Counts of predicted labels need a fit whose y is a "
            "label.",
        ).warn()
    cases = cases.take(first)
    return _design(instrument, cases), cases, np.bincount(places.ravel(), counts).astype(np.int64)

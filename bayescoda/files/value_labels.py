"""Stata's and SPSS's labelled columns. They become categories, and keep their codes for use as numbers."""

from collections import Counter
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.files.labels import as_number, label_text

Codes = Mapping[str, float]  # by label


def _distinct(labels: Mapping[Any, str], present: list[Any]) -> dict[Any, str]:
    """Where codes share a label, or one reads as an unlabelled value, each takes its code: Lake (2)."""
    given = {code: label for code, label in labels.items() if label_text(label)}
    bare = [label_text(value) for value in present if value not in given]
    counts = Counter([*map(label_text, given.values()), *bare])
    return {
        code: label if counts[label_text(label)] == 1 else f"{label_text(label)} ({label_text(code)})"
        for code, label in given.items()
    }


def _hold_the_amounts(labels: Mapping[Any, str]) -> bool:
    """Encoding a column of text leaves labels such as 2012 and 2016, with codes that only number them."""
    amounts = [as_number(label_text(label)) for label in labels.values()]
    others = [amount for code, amount in zip(labels, amounts, strict=True) if amount != code]
    return 2 * sum(isinstance(amount, float) for amount in others) > len(labels)


def with_labels(column: pd.Series, labels: Mapping[Any, str], ordered: bool) -> tuple[pd.Series, str]:
    """The column as a category, and its codes as ``codes_in`` reads them. ``ordered`` ranks it by code."""
    present = column.dropna().unique().tolist()
    named = _distinct(labels, present)
    codes = sorted({*present, *named})
    if not ordered:
        codes.sort(key=lambda code: (code in named, named.get(code, code)))
    categories = pd.Index([named.get(code, code) for code in codes])
    places = pd.Index(codes).get_indexer(column)
    values = pd.Series(pd.Categorical.from_codes(places, categories, ordered), column.index, name=column.name)
    numbered = {} if _hold_the_amounts(labels) else named
    lines = (
        f"{float(code)!r} {label_text(label)}" for code, label in numbered.items() if isinstance(code, Real)
    )
    return values, "\n".join(lines)


def codes_in(text: str) -> Codes:
    pairs = (line.split(" ", 1) for line in text.split("\n") if line)
    return {label: float(code) for code, label in pairs}


def decoded(column: pd.Series, codes: Codes) -> pd.Series:
    """With each label that has a code as that number."""
    if not codes or pd.api.types.is_numeric_dtype(column):
        return column
    places, levels = pd.factorize(column)
    values = np.array([*(codes.get(label_text(level), level) for level in levels), np.nan], dtype=object)
    return pd.Series(values[places], column.index, name=column.name).infer_objects()

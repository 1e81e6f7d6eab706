"""Stata's and SPSS's labelled columns. They become categories, and keep their codes for use as numbers."""

from collections import Counter
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.core.names import fold, plain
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


def hold_the_amounts(codes: Codes) -> bool:
    """Encoding a column of text leaves labels such as 2012 and 2016, with codes that only number them."""
    amounts = ((as_number(label), code) for label, code in codes.items())
    differing = sum(isinstance(amount, float) and amount != code for amount, code in amounts)
    return differing > 1 or 2 * differing > len(codes)


def labels_meant(text: str, codes: Codes) -> list[str]:
    """Those that answer to a text which spells none: by their code, or without what tells twins apart."""
    if any(plain(label) == plain(text) for label in codes):
        return []
    amounts = hold_the_amounts(codes)
    return [
        label
        for label, code in codes.items()
        if fold(label) == fold(f"{text} ({label_text(code)})")
        or (code == as_number(text) and not (amounts and isinstance(as_number(label), float)))
    ]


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
    lines = (
        f"{float(code)!r} {label_text(label)}" for code, label in named.items() if isinstance(code, Real)
    )
    return values, "\n".join(lines)


def codes_in(text: str) -> Codes:
    pairs = (line.split(" ", 1) for line in text.split("\n") if line)
    return {label: float(code) for code, label in pairs}


def decoded(column: pd.Series, codes: Codes) -> pd.Series:
    """With each label that has a code as that number."""
    if not codes or hold_the_amounts(codes) or pd.api.types.is_numeric_dtype(column):
        return column
    places, levels = pd.factorize(column)
    values = np.array([*(codes.get(label_text(level), level) for level in levels), np.nan], dtype=object)
    return pd.Series(values[places], column.index, name=column.name).infer_objects()

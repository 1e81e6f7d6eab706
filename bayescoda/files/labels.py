"""Labels."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import date, time, timedelta
from numbers import Number, Real
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import fold, plain, tidy

BLANK = ("", "#N/A", "NaN", "..")  # "None" and "-" can be real categories; these cannot
NA = ("NA", "N/A")  # and these are either: R's mark of a missing value, or Namibia


def label_text(value: object) -> str:
    """The label 3.0 is 3, since any column of codes turns to floats once it has a blank."""
    whole = isinstance(value, float | np.floating) and value.is_integer()
    return tidy(int(value) if whole else value)  # type: ignore[call-overload]


def can_label(column: pd.Series) -> bool:
    """Whether it holds text or the like, and no lists, shapes or bytes."""
    if column.dtype != object:
        return column.dtype.kind == ("U" if isinstance(column.dtype, pd.ArrowDtype) else "O")
    kinds = set(map(type, column.dropna()))
    return all(issubclass(kind, str | Number | np.bool_ | date | time | timedelta | UUID) for kind in kinds)


def beside_na(labels: Iterable[object]) -> list[str]:
    return [text for text in map(label_text, labels) if text not in BLANK + NA]


def are_two_letter_codes(labels: Sequence[str]) -> bool:
    """Whether NA would be at home among them, as it is beside EU and SA."""
    return bool(labels) and all(re.fullmatch("[A-Z]{2}", label) for label in labels)


def in_order(labels: Iterable[str]) -> tuple[str, ...]:
    """The distinct labels by their spelling or, if all are numbers, by size."""
    levels = sorted(set(labels))
    numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce")
    if numbers.isna().any():
        return tuple(levels)
    return tuple(levels[k] for k in np.argsort(numbers.to_numpy(), kind="stable"))


def as_number(label: str) -> float | str:
    """Its value, if it is a number that a float holds exactly; otherwise the label itself."""
    if re.fullmatch(r"[+\-]?\d{1,15}([.,]\d*)?", label):
        return float(label.replace(",", "."))
    return plain(label)


def match_levels(
    labels: Collection[str], levels: Sequence[str], role: str, labels_were_numbers: bool, by_value: bool
) -> dict[str, str]:
    """The level that each label means, for those that mean one.

    A number has lost its spelling, so it matches by value. Text does only ``by_value``, when the levels have
    lost theirs: otherwise 1.10 is not 1.1.
    """
    keys: list[Callable[[str], object]] = [str, fold, plain, *([as_number] if by_value else [])]
    meant: dict[str, str] = {}
    for key in [as_number] if labels_were_numbers else keys:
        levels_by_key: dict[object, list[str]] = {}
        for level in levels:
            levels_by_key.setdefault(key(level), []).append(level)
        for label in (label for label in labels if label not in meant):
            found = levels_by_key.get(key(label), [])
            if len(found) > 1:
                raise InputError(
                    f"{role}: {quote(label)} could mean any of the fitted labels {listing(found)}. Give it "
                    "as text, spelled as it was fitted."
                )
            if found:
                meant[label] = found[0]
    return meant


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

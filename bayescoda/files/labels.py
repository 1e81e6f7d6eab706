"""Labels as text: which are missing, which level a new one means, and value labels.

Stata and SPSS keep a labelled column as codes with value labels. It becomes a category here, and keeps its
codes in case it is used as numbers.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import date, time, timedelta
from numbers import Number, Real
from typing import TypeVar
from uuid import UUID

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import fold, plain, tidy

BLANK = ("", "#N/A", "NaN", "..")  # "None" and "-" can be real categories; these cannot
NA = ("NA", "N/A")  # and these are either: R's mark of a missing value, or Namibia

Codes = Mapping[str, float]  # the code behind each value label
Code = TypeVar("Code", bound=float | str)
Label = TypeVar("Label")

_LIKE_A_FORMULA = re.compile(r"'* *[=+\-@\t\r]")


def label_text(value: object) -> str:
    """Return a value as a tidy label. 3.0 becomes 3, since a column of codes with a blank turns to floats."""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return tidy(value)


def float_type(column: pd.Series) -> type[np.floating]:
    """Return the precision in which a column keeps its numbers. Stata's default is single."""
    kind = column.cat.categories.dtype if isinstance(column.dtype, pd.CategoricalDtype) else column.dtype
    return (
        np.dtype(f"f{kind.itemsize}").type if kind.kind == "f" and hasattr(kind, "itemsize") else np.float64
    )


def label_texts(values: Iterable[object], column: pd.Series) -> list[str]:
    """Return some of a column's values as labels. pandas widens a single 0.2 to 0.20000000298 as it goes."""
    narrow = float_type(column)
    return [label_text(narrow(value) if isinstance(value, float) else value) for value in values]


def escaped(label: Label) -> Label | str:
    """Put an apostrophe before a label that a spreadsheet would run, or that would read as so escaped."""
    return f"'{label}" if isinstance(label, str) and _LIKE_A_FORMULA.match(label) else label


def unescaped(label: Label) -> Label | str:
    """Undo ``escaped``. Any other apostrophe, as in 's-Hertogenbosch, belongs to the label."""
    if isinstance(label, str) and label.startswith("'") and _LIKE_A_FORMULA.match(label):
        return label[1:]
    return label


def can_label(column: pd.Series) -> bool:
    """Return whether a column holds text or the like, and no lists, shapes or bytes."""
    if column.dtype != object:
        return column.dtype.kind == ("U" if isinstance(column.dtype, pd.ArrowDtype) else "O")
    kinds = set(map(type, column.dropna()))
    return all(issubclass(kind, str | Number | np.bool_ | date | time | timedelta | UUID) for kind in kinds)


def beside_na(labels: Iterable[object]) -> list[str]:
    """Return the labels that could not mark a missing value."""
    return [text for text in map(label_text, labels) if text not in BLANK + NA]


def are_two_letter_codes(labels: Sequence[str]) -> bool:
    """Return whether NA would be at home among them, as it is beside EU and SA."""
    return bool(labels) and all(re.fullmatch("[A-Z]{2}", label) for label in labels)


def in_order(labels: Iterable[str]) -> tuple[str, ...]:
    """Return the distinct labels, sorted by their spelling or, if all are numbers, by size."""
    levels = sorted(set(labels))
    numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce")
    if numbers.isna().any():
        return tuple(levels)
    return tuple(levels[k] for k in np.argsort(numbers.to_numpy(), kind="stable"))


def as_number(label: str) -> float | str:
    """Return a label's value if it is a number that a float holds exactly; otherwise its ``plain`` text."""
    if re.fullmatch(r"[+\-]?\d{1,15}([.,]\d*)?", label):
        return float(label.replace(",", "."))
    return plain(label)


def _as_single(label: str) -> float | str:
    """Return ``as_number`` of a label, with 0.2 for the single-precision 0.20000000298023224."""
    number = as_number(label)
    if isinstance(number, str) or number.is_integer() or float(np.float32(number)) != number:
        return number
    return float(str(np.float32(number)))


def match_levels(
    labels: Collection[str], levels: Sequence[str], role: str, labels_were_numbers: bool, by_value: bool
) -> dict[str, str]:
    """Return the level that each label means, for those that mean one.

    A number has lost its spelling, so it matches by value. Text does only ``by_value``, when the levels have
    lost theirs: otherwise 1.10 is not 1.1.
    """
    keys: list[Callable[[str], object]] = [str, fold, plain, *([as_number] if by_value else [])]
    meant: dict[str, str] = {}
    for key in [as_number, _as_single] if labels_were_numbers else keys:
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


def _distinct_labels(labels: Mapping[Code, str], present: list[Code]) -> dict[Code, str]:
    """Return the value labels, told apart by their codes where needed, as in ``Lake (2)``.

    That is so where codes share a label, or a label reads as one of the unlabelled values ``present``.
    """
    given = {code: label for code, label in labels.items() if label_text(label)}
    bare = [label_text(value) for value in present if value not in given]
    counts = Counter([*map(label_text, given.values()), *bare])
    return {
        code: label if counts[label_text(label)] == 1 else f"{label_text(label)} ({label_text(code)})"
        for code, label in given.items()
    }


def hold_the_amounts(codes: Codes) -> bool:
    """Return whether the labels are the real numbers, and the codes only count them.

    Encoding a column of text leaves that: labels such as 2012 and 2016, with the codes 1 and 2.
    """
    amounts = ((as_number(label), code) for label, code in codes.items())
    differing = sum(isinstance(amount, float) and amount != code for amount, code in amounts)
    return differing > 1 or 2 * differing > len(codes)


def labels_meant(text: str, codes: Codes) -> list[str]:
    """Return the value labels that a text means without spelling any of them.

    It may give their code, or leave out the code that tells apart labels such as ``Lake (2)`` and ``Lake
    (3)``.
    """
    if any(plain(label) == plain(text) for label in codes):
        return []
    amounts = hold_the_amounts(codes)
    return [
        label
        for label, code in codes.items()
        if fold(label) == fold(f"{text} ({label_text(code)})")
        or (code == as_number(text) and not (amounts and isinstance(as_number(label), float)))
    ]


def with_labels(column: pd.Series, labels: Mapping[Code, str], ordered: bool) -> tuple[pd.Series, str]:
    """Return a coded column as a category, and its codes as text for ``codes_in``.

    The categories are ranked by code if ``ordered``, and otherwise only sorted by label.
    """
    present = column.dropna().unique().tolist()
    named = _distinct_labels(labels, present)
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
    """Return the codes in a text that has a code, a space and a label on each line."""
    pairs = (line.split(" ", 1) for line in text.split("\n") if line)
    return {label: float(code) for code, label in pairs}


def decoded(column: pd.Series, codes: Codes) -> pd.Series:
    """Return a column with its value labels replaced by their codes, unless the labels hold the amounts."""
    if not codes or hold_the_amounts(codes) or pd.api.types.is_numeric_dtype(column):
        return column
    places, levels = pd.factorize(column)
    values = np.array([*(codes.get(label_text(level), level) for level in levels), np.nan], dtype=object)
    return pd.Series(values[places], column.index, name=column.name).infer_objects()

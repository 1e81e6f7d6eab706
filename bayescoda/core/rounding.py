"""Rounding for display: a number gets as many digits as the width of its interval supports."""

import math
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

_STEPS = 5  # an interval spans at least this many steps of the last digit, and under ten times as many
_MISSING = "-"
_CELL = re.compile(r"([-\d,.]+) (\([-\d,.]+ to [-\d,.]+\))")  # what ``cell`` writes
# The columns of a summary that are in the units of its interval.
_ESTIMATES = ("mean", "estimate", "yield", "sd", "lower", "upper", "scls", "identified_min", "identified_max")


def decimals(width: float, most: int = 6) -> int:
    """Return the decimal places for a value whose interval is this wide: -1 for tens, -2 for hundreds."""
    if not 0 < width < math.inf:
        return most
    return min(-math.floor(math.log10(width / _STEPS) + 1e-9), most)


def rounded(value: float, places: int) -> str:
    """Return a value as text with thousands separators, or a dash if it is not finite."""
    if not math.isfinite(value):
        return _MISSING
    value = round(value, places) + 0.0  # adding zero turns -0.0 into 0.0
    return f"{value:,.{max(places, 0)}f}"


def numbers(mean: float, lower: float, upper: float, most: int = 6) -> list[str]:
    """Return an estimate and its interval as three texts, rounded alike.

    The estimate keeps a significant digit, if ``most`` decimals can show one.
    """
    places = decimals(upper - lower, most)
    if mean and math.isfinite(mean):
        to_first_digit = -math.floor(math.log10(abs(mean)))
        places = min(max(places, to_first_digit), most)
    return [rounded(value, places) for value in (mean, lower, upper)]


def people(mean: float, lower: float, upper: float) -> list[str]:
    """Return a count and its interval as three texts, without decimals."""
    return numbers(mean, lower, upper, most=0)


def percentages(mean: float, lower: float, upper: float, most: int = 2) -> list[str]:
    """Return a share and its interval as percentages, without the % sign and to whole points or finer."""
    width = 100 * (upper - lower)
    is_whole = width < 1e-6 and abs(100 * mean - round(100 * mean, 0)) < 1e-6
    if math.isnan(width):  # a point estimate
        most = 1
    places = 0 if is_whole else max(decimals(width, most), 0)
    return [rounded(100 * value, places) for value in (mean, lower, upper)]


def cell(texts: list[str]) -> str:
    """Return three texts as ``49 (35 to 63)``, or the first alone if its interval is absent or a point."""
    mean, lower, upper = texts
    return mean if mean == lower == upper or lower == _MISSING else f"{mean} ({lower} to {upper})"


def split_cell(text: str) -> tuple[str, str]:
    """Undo ``cell``: return the estimate and its bracket. Any other text is returned whole, with ``""``."""
    found = _CELL.fullmatch(text)
    return (found[1], found[2]) if found else (text, "")


def percent(probability: float) -> str:
    """Return an interval's probability as text, such as ``95%``."""
    return f"{100 * probability:g}%"


def chance(probability: float, settled: bool = False) -> str:
    """Return a chance as text. Draws cannot show certainty, unless the count is ``settled``."""
    if settled or 0.01 <= probability <= 0.99:
        return f"{probability:.0%}"
    return "over 99%" if probability > 0.5 else "under 1%"


def share_in_words(mean: float, lower: float, upper: float, ci_prob: float = 0.95) -> str:
    """Return a share and its interval as ``49% (95% interval 35% to 63%)``."""
    middle, low, high = percentages(mean, lower, upper)
    return f"{middle}%" if low == high else f"{middle}% ({percent(ci_prob)} interval {low}% to {high}%)"


def matrix(
    summary: pd.DataFrame, rows: pd.Index, columns: pd.Index, form: Callable[..., list[str]] = percentages
) -> pd.DataFrame:
    """Return a summary that has a row for each cell as a matrix of text.

    The summary's first column is the estimate. ``form`` rounds it together with ``lower`` and ``upper``.
    """
    ends = summary.reindex(columns=[summary.columns[0], "lower", "upper"]).to_numpy(float)
    texts = np.array([cell(form(*each)) for each in ends], dtype=object)
    return pd.DataFrame(texts.reshape(len(rows), len(columns)), rows, columns)


def to_precision(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with its estimates as text, to two decimals or as many as each interval supports.

    A table without intervals is returned as it is.
    """
    if not all(end in table and pd.api.types.is_float_dtype(table[end]) for end in ("lower", "upper")):
        return table
    places = [max(decimals(width), 2) if width > 1e-12 else 3 for width in table["upper"] - table["lower"]]
    estimates = [name for name in _ESTIMATES if name in table]
    return table.assign(**{name: list(map(rounded, table[name], places)) for name in estimates})

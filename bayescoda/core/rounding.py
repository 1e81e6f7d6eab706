"""Numbers as people quote them: to the precision that their interval allows."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

_STEPS = 5  # an interval spans at least this many steps of the last digit, and under ten times as many
_MISSING = "-"
_ESTIMATES = ("mean", "estimate", "yield", "sd", "lower", "upper", "scls", "identified_min", "identified_max")


def decimals(width: float, most: int = 6) -> int:
    """For a value whose interval is this wide. It is negative for tens, hundreds and so on."""
    if not 0 < width < math.inf:
        return most
    return min(-math.floor(math.log10(width / _STEPS) + 1e-9), most)


def rounded(value: float, places: int) -> str:
    if not math.isfinite(value):
        return _MISSING
    return f"{round(value, places) + 0.0:,.{max(places, 0)}f}"


def numbers(mean: float, lower: float, upper: float, most: int = 6) -> list[str]:
    """The three, rounded alike. The mean keeps a digit, if ``most`` decimals can show one."""
    places = decimals(upper - lower, most)
    if mean and math.isfinite(mean):
        places = min(max(places, -math.floor(math.log10(abs(mean)))), most)
    return [rounded(value, places) for value in (mean, lower, upper)]


def people(mean: float, lower: float, upper: float) -> list[str]:
    return numbers(mean, lower, upper, most=0)


def percentages(mean: float, lower: float, upper: float, most: int = 2) -> list[str]:
    """Of shares, without the sign. They are never coarser than whole points."""
    width = 100 * (upper - lower)
    is_whole = width < 1e-6 and abs(100 * mean - round(100 * mean, 0)) < 1e-6
    places = 0 if is_whole else max(decimals(width, 1 if math.isnan(width) else most), 0)
    return [rounded(100 * value, places) for value in (mean, lower, upper)]


def cell(texts: list[str]) -> str:
    """``49 (35 to 63)``, or the value alone if nothing is in doubt."""
    mean, lower, upper = texts
    return mean if mean == lower == upper or lower == _MISSING else f"{mean} ({lower} to {upper})"


def share_in_words(mean: float, lower: float, upper: float, ci_prob: float = 0.95) -> str:
    """``49% (95% interval 35% to 63%)``."""
    middle, low, high = percentages(mean, lower, upper)
    return f"{middle}%" if low == high else f"{middle}% ({100 * ci_prob:g}% interval {low}% to {high}%)"


def matrix(
    summary: pd.DataFrame, rows: pd.Index, columns: pd.Index, form: Callable[..., list[str]] = percentages
) -> pd.DataFrame:
    """A summary with a row for each cell, as a matrix of text. Its first column is the estimate."""
    ends = summary.reindex(columns=[summary.columns[0], "lower", "upper"]).to_numpy(float)
    texts = np.array([cell(form(*each)) for each in ends], dtype=object)
    return pd.DataFrame(texts.reshape(len(rows), len(columns)), rows, columns)


def to_precision(table: pd.DataFrame) -> pd.DataFrame:
    """If it has intervals, its estimates as text, with two decimals or as many as each interval allows."""
    if not all(end in table and pd.api.types.is_float_dtype(table[end]) for end in ("lower", "upper")):
        return table
    places = [max(decimals(width), 2) if width > 1e-12 else 3 for width in table["upper"] - table["lower"]]
    estimates = [name for name in _ESTIMATES if name in table]
    return table.assign(**{name: list(map(rounded, table[name], places)) for name in estimates})

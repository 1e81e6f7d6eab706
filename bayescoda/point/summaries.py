"""Draws of B, from a posterior or a bootstrap, as tables and as single rows."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from bayescoda.core.arguments import probability
from bayescoda.core.errors import InputError
from bayescoda.data.layout import Layout
from bayescoda.simplex.arrays import Array, interval


def describe_draws(draws: Array, index: pd.Index, ci_prob: float) -> pd.DataFrame:
    """Return the mean, sd and equal-tailed interval of each quantity. The draws are the first axis."""
    flat = draws.reshape(len(draws), -1)
    lower, upper = interval(flat, probability("ci_prob", ci_prob))
    columns = {"mean": flat.mean(axis=0), "sd": flat.std(axis=0, ddof=1), "lower": lower, "upper": upper}
    return pd.DataFrame(columns, index=index)


def describe_places(
    each: Iterable[Array], keys: pd.DataFrame, index: pd.Index, ci_prob: float
) -> pd.DataFrame:
    """Stack ``describe_draws`` of each place, with the columns of ``keys`` as outer levels of the index."""
    table = pd.concat([describe_draws(draws, index, ci_prob) for draws in each])
    if not keys.shape[1]:
        return table
    outer = [pd.Index(column).repeat(len(index)) for _, column in keys.items()]
    inner = [table.index.get_level_values(k) for k in range(index.nlevels)]
    return table.set_axis(pd.MultiIndex.from_arrays(outer + inner))


def in_points(changes: Array, sign: str = "") -> str:
    """Write draws of a change as their mean and interval, with digits to suit the interval's width."""
    lower, upper = interval(changes, 0.95)
    digits = int(np.clip(1 - np.floor(np.log10(upper - lower + 1e-9)), 1, 3))
    form = f"{sign}.{digits}f"
    return f"{changes.mean():{form}} percentage points (95% interval {lower:{form}} to {upper:{form}})"


def row_draws(
    layout: Layout, draws: Array, row: Hashable, parts: Iterable[Hashable] | None = None
) -> tuple[Array, list[str]]:
    """Return the draws of one row of B and their labels; with ``parts``, of those parts and the rest."""
    values = draws[:, layout.row(row, "row")]
    names = list(layout.response.parts)
    return (values, names) if parts is None else against_rest(layout, values, parts)


def against_rest(layout: Layout, values: Array, parts: Iterable[Hashable]) -> tuple[Array, list[str]]:
    """Return these response parts of ``values``, then the sum of any others, and their labels."""
    chosen = [layout.column(part, "parts") for part in ([parts] if isinstance(parts, str) else parts)]
    if not chosen or len(set(chosen)) < len(chosen):
        raise InputError(f"parts: give one or more different response parts; got {parts!r}.")
    rest = [k for k in range(layout.shape[1]) if k not in chosen]
    groups = [[k] for k in chosen] + ([rest] if rest else [])
    names = [layout.response.parts[group[0]] if len(group) == 1 else "the rest" for group in groups]
    return np.stack([values[..., group].sum(axis=-1) for group in groups], axis=-1), names

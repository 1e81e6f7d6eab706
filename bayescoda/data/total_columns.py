"""Columns that are not parts, because they add up other columns."""

import re
from dataclasses import dataclass

import numpy as np

from bayescoda.data.checks import OVERRIDE, says_total
from bayescoda.errors import InputError, quote
from bayescoda.simplex.arrays import Array


@dataclass(frozen=True)
class Columns:
    """What the checks need to know of one side's shares. Those of a table's pieces add up."""

    role: str
    parts: tuple[str, ...]
    n_rows: int
    gram: Array

    @classmethod
    def of(cls, role: str, parts: tuple[str, ...], shares: Array) -> "Columns":
        return cls(role, parts, len(shares), shares.T @ shares)

    def __add__(self, other: "Columns") -> "Columns":
        return Columns(self.role, self.parts, self.n_rows + other.n_rows, self.gram + other.gram)

    def size_of(self, combination: Array) -> float:
        """The root mean square of a linear combination of the shares."""
        return float(np.sqrt(max(combination @ self.gram @ combination, 0) / self.n_rows))


def _is_named_total(name: str) -> bool:
    return says_total(name) or any(map(says_total, re.split(r"[_.: ]", name)))


def refuse_total_column(columns: Columns) -> None:
    """A column that is the sum of the others takes half of every row."""
    if columns.n_rows < 3 or len(columns.parts) < 3:
        return
    means = columns.gram.sum(axis=1) / columns.n_rows
    k = int(means.argmax())
    spread = np.sqrt(max(columns.gram[k, k] / columns.n_rows - means[k] ** 2, 0))
    half = np.hypot(means[k] - 0.5, spread) <= 0.0025 and np.count_nonzero(means) > 2
    if half or (_is_named_total(columns.parts[k]) and means[k] - spread >= 0.48):
        raise InputError(
            f"{columns.role}: column {quote(columns.parts[k])} looks like the total of the other columns, "
            f"not a part. Leave it out. {OVERRIDE}"
        )

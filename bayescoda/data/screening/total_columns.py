"""Columns that are not parts, because they add up other columns."""

import re
from dataclasses import dataclass

import numpy as np

from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.notes import Note
from bayescoda.data.arguments.sides import Side
from bayescoda.data.screening.checks import OVERRIDE, says_total
from bayescoda.simplex.arrays import Array

_FEWEST_ROWS = 5
_ROUNDING = 0.001  # of a share
_WHOLES = re.compile(r"turnout|electorate|electors|registered|eligible|ballots|(?<!in)valid", re.IGNORECASE)


@dataclass(frozen=True)
class Columns:
    """What the checks need to know of one side's shares. Those of a table's chunks add up."""

    role: str
    parts: tuple[str, ...]
    n_rows: int
    gram: Array
    least: Array  # each part's smallest share

    @classmethod
    def of(cls, role: str, parts: tuple[str, ...], shares: Array) -> "Columns":
        return cls(role, parts, len(shares), shares.T @ shares, shares.min(axis=0))

    def __add__(self, other: "Columns") -> "Columns":
        least = np.minimum(self.least, other.least)
        return Columns(self.role, self.parts, self.n_rows + other.n_rows, self.gram + other.gram, least)

    @property
    def means(self) -> Array:
        return self.gram.sum(axis=1) / self.n_rows

    @property
    def sds(self) -> Array:
        return np.sqrt(np.maximum(np.diag(self.gram) / self.n_rows - self.means**2, 0))

    def size_of(self, combination: Array) -> float:
        """The root mean square of a linear combination of the shares."""
        return float(np.sqrt(max(combination @ self.gram @ combination, 0) / self.n_rows))


def is_named_total(name: str) -> bool:
    return says_total(name) or any(map(says_total, re.split(r"[_.: ]", name)))


def _refuse_total(columns: Columns) -> None:
    """A column that is the sum of the others takes half of every row."""
    if columns.n_rows < 3 or len(columns.parts) < 3:
        return
    means = columns.means
    k = int(means.argmax())
    spread = columns.sds[k]
    half = np.hypot(means[k] - 0.5, spread) <= 0.0025 and np.count_nonzero(means) > 2
    if half or (is_named_total(columns.parts[k]) and means[k] - spread >= 0.48):
        raise InputError(
            f"{columns.role}: column {quote(columns.parts[k])} looks like the total of the other columns, "
            f"not a part. Leave it out. {OVERRIDE}"
        )


def near_total_note(columns: Columns) -> Note | None:
    """A turnout is the parties and a little more, so it takes just over half of every row."""
    if columns.n_rows < _FEWEST_ROWS:
        return None
    k = int(columns.means.argmax())
    mean = columns.means[k]
    sd = columns.sds[k]
    others = np.delete(columns.sds, k).max()
    always_above = columns.least[k] >= 0.5 - _ROUNDING
    just_above = always_above and mean <= 0.6 and sd < 0.6 * others
    about_equal = abs(mean - 0.5) <= 0.03 and sd < 0.15 * others
    named = always_above and _WHOLES.search(columns.parts[k]) is not None
    if not (just_above or about_equal or named):
        return None
    return Note(
        "suspect_total",
        f"{columns.role}: column {quote(columns.parts[k])} is {mean / max(1 - mean, 1e-9):.2f} times the "
        "sum of the other columns, so it may be their total, with a rest that they lack. It was fitted as "
        "a part. If it is a total, leave it out, or give it as --x-total or --y-total (in Python, total= "
        "of bc.parts).",
    )


def find_subtotal(columns: Columns) -> tuple[str, list[str]] | None:
    """A column that is the sum of two or more others, and those."""
    norms = np.sqrt(np.diag(columns.gram))
    means = columns.means
    used = np.flatnonzero(norms)
    if len(used) < 3 or columns.n_rows < 5:
        return None
    values, axes = np.linalg.eigh(columns.gram[np.ix_(used, used)])
    if values[0] > 0.003**2 * columns.n_rows:  # no combination of the columns is near zero
        return None
    from scipy.optimize import nnls

    root = (axes * np.sqrt(np.maximum(values, 0))).T
    for k in np.argsort(-means[used])[:60]:
        total = used[k]
        smaller = np.flatnonzero(means[used] < means[used[k]])
        rows_with_some = (means[total] * columns.n_rows / norms[total]) ** 2
        named = is_named_total(columns.parts[total])
        if len(smaller) < 2 or rows_with_some < (3 if named else 7):
            continue
        members = used[smaller[nnls(root[:, smaller], root[:, k], maxiter=50 * len(smaller))[0] > 0.5]]
        gap = columns.size_of(np.isin(range(len(means)), members) - np.eye(len(means))[total])
        spread = columns.sds[total]
        # Rounding may leave a gap, but one far smaller than the members and than the total's own changes.
        if len(members) > 1 and gap < max(
            1e-7, min(0.002, 0.03 * spread, 0.03 * np.sort(means[members])[-2])
        ):
            return columns.parts[total], [columns.parts[member] for member in members]
    return None


def check_columns(columns: Columns, notes: dict[str, Note]) -> None:
    """Refuse a total or a subtotal. Where shares are already in doubt for not adding up, say why instead."""
    _refuse_total(columns)
    if (found := find_subtotal(columns)) is None:
        if note := near_total_note(columns):
            notes[f"near total of {columns.role}"] = note
        return
    cause = f"column {quote(found[0])} looks like the total of {listing(found[1])}, not a part. Leave it out."
    if columns.role not in notes:
        raise InputError(f"{columns.role}: {cause} {OVERRIDE}")
    notes[columns.role] = notes[columns.role].followed_by(f"The {cause}")


def refuse_repeated_percentages(side: Side) -> None:
    """A count over its percentage gives the row's base. Two such pairs that agree on it are no accident."""
    values = side.values[:100]
    whole = (values == np.rint(values)).all(axis=0)
    largest = values.max(axis=0)
    shares = np.flatnonzero((largest <= 100) & (~whole | (largest.max() > 100)))
    counts = np.flatnonzero(whole & (~np.isin(range(len(whole)), shares) | (largest > 100)))
    if len(values) < 4 or not 0 < len(shares) * len(counts) <= 1000:
        return
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.where(values > 0, np.log(values), np.nan)
        pairs = [
            (c, p)
            for c in counts
            for p in shares
            if 2 * (~np.isnan(logs[:, c] + logs[:, p])).sum() > len(values)
        ]
        bases = np.array([logs[:, c] - logs[:, p] for c, p in pairs]).reshape(len(pairs), len(values))
        sums = np.log(values[:, counts].sum(axis=1))
    for n, (c, p) in enumerate(pairs):
        others = [k for k, pair in enumerate(pairs[:n]) if pair[0] != c and pair[1] != p]
        candidates = np.vstack([bases[others], sums - np.log(100), sums])
        # Counts that are nearly in proportion would agree too, so the columns must differ among themselves.
        contrasts = np.vstack([logs[:, [pairs[k][0] for k in others]].T, sums, sums]) - logs[:, c]
        gaps = np.ma.masked_invalid(np.abs(candidates - bases[n]))
        limit = np.minimum(np.ma.masked_invalid(contrasts).std(axis=1) / 10, 0.03)
        if (
            ((gaps < limit[:, None]).sum(axis=1) >= np.maximum(0.8 * gaps.count(axis=1), 4))
            .filled(False)
            .any()
        ):
            raise InputError(
                f"{side.role}: column {quote(side.parts[p])} looks like {quote(side.parts[c])} again, as a "
                "percentage. Choose the counts or the percentages; ! leaves columns out, as in "
                f"'votes*,!*pct'. {OVERRIDE}"
            )

"""Columns that are not parts, because they add up other columns, or are counted in another."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import fold
from bayescoda.core.notes import Note
from bayescoda.data.arguments.sides import Side
from bayescoda.data.screening.checks import OVERRIDE, says_total
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.wholes import PERCENT, ROUNDING, columns_of_shares_and_counts

_FEWEST_ROWS = 5  # in fewer, a column may match a sum of others by chance
_LAST_DIGIT = 0.001  # of a printed share
_HALF = 0.0025  # a total's share is within this of a half, in root mean square
_NAMED_HALF = 0.48  # or, if it is called a total, its mean less its sd reaches this
_NEAR_ZERO = 0.003  # the root mean square under which a combination of shares may be zero but for rounding
_MOST_CANDIDATES = 60  # only so many of the largest columns are tried as subtotals, each by a regression
_LARGEST_GAP = 0.002  # the most that rounding leaves between a subtotal's share and its members' sum,
_RELATIVE_GAP = 0.03  # which is also at most this much of the subtotal's sd, and of its second member
_PEEKED_ROWS = 100  # searched for percentages that repeat counts,
_MOST_PAIRS = 1000  # unless there are more pairs of such columns than this
_WHOLES = re.compile(r"turnout|electorate|electors|registered|eligible|ballots|(?<!in)valid", re.IGNORECASE)
_OF_WHICH = re.compile(
    r"\b(of ?wh(ich|om)|o/w|thereof|davon|darunter|di cui|de l[oa]s (cuales|que)"
    r"|dont(?= (?!know|care|vote|mind|agree|like|want|use|have))"  # the French word, and not "don't"
    r"|d[oa]s quais|waarvan|varav|heraf|hvorav|joista|w tym|z toho|в том числе|из них)\b"
)

Subset = tuple[int, tuple[int, ...]]  # the position of a column, and those of the columns counted in it


def _subsets(parts: tuple[str, ...], shares: Array) -> frozenset[Subset]:
    """Return the runs of columns that are called "of which", and never exceed the column before them.

    The name alone proves nothing, since all the parts may be so called under a total that was left out.
    """
    words = (re.sub(r"[_.]", " ", fold(part)) for part in parts)
    runs = defaultdict(list)
    whole = None
    for k, name in enumerate(words):
        if not _OF_WHICH.search(name):
            whole = k
        elif whole is not None:
            runs[whole].append(k)
    return frozenset(
        (whole, tuple(run))
        for whole, run in runs.items()
        if (shares[:, run].sum(axis=1) <= shares[:, whole] + _LAST_DIGIT).all()
    )


@dataclass(frozen=True)
class Columns:
    """What the checks need to know of one side's shares. Those of a table's chunks add up."""

    role: str
    parts: tuple[str, ...]
    n_rows: int
    gram: Array  # (parts, parts): the cross-products of the shares
    least: Array  # each part's smallest share
    subsets: frozenset[Subset]

    @classmethod
    def of(cls, role: str, parts: tuple[str, ...], shares: Array) -> "Columns":
        return cls(role, parts, len(shares), shares.T @ shares, shares.min(axis=0), _subsets(parts, shares))

    def __add__(self, other: "Columns") -> "Columns":
        least = np.minimum(self.least, other.least)
        gram = self.gram + other.gram
        return Columns(
            self.role, self.parts, self.n_rows + other.n_rows, gram, least, self.subsets & other.subsets
        )

    @property
    def means(self) -> Array:
        """Each part's mean share, which follows from the cross-products since each row sums to one."""
        return self.gram.sum(axis=1) / self.n_rows

    @property
    def sds(self) -> Array:
        return np.sqrt(np.maximum(np.diag(self.gram) / self.n_rows - self.means**2, 0))

    def size_of(self, combination: Array) -> float:
        """Return the root mean square of a linear combination of the shares."""
        return float(np.sqrt(max(combination @ self.gram @ combination, 0) / self.n_rows))


def is_named_total(name: str) -> bool:
    """Return whether a column's name, or a word in it, says that it is a total."""
    return says_total(name) or any(map(says_total, re.split(r"[_.: ]", name)))


def _refuse_total(columns: Columns) -> None:
    """Refuse a column that is the sum of the others, and so takes half of every row."""
    if columns.n_rows < 3 or len(columns.parts) < 3:
        return
    means = columns.means
    k = int(means.argmax())
    spread = columns.sds[k]
    half = np.hypot(means[k] - 0.5, spread) <= _HALF and np.count_nonzero(means) > 2
    if half or (is_named_total(columns.parts[k]) and means[k] - spread >= _NAMED_HALF):
        raise InputError(
            f"{columns.role}: column {quote(columns.parts[k])} looks like the total of the other columns, "
            f"not a part. Leave it out. {OVERRIDE}"
        )


def near_total_note(columns: Columns) -> Note | None:
    """Return a note on a column that is the sum of the others and a little more, as a turnout is.

    Such a column takes just over half of every row, and its share varies less than the others do.
    """
    if columns.n_rows < _FEWEST_ROWS:
        return None
    k = int(columns.means.argmax())
    mean = columns.means[k]
    sd = columns.sds[k]
    others = np.delete(columns.sds, k).max()
    always_above = columns.least[k] >= 0.5 - _LAST_DIGIT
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
    """Return a column that is the sum of two or more others, and those others, if there is one.

    Each large column is regressed on the smaller ones by non-negative least squares. Its members are those
    whose coefficients are over a half.
    """
    norms = np.sqrt(np.diag(columns.gram))
    means = columns.means
    used = np.flatnonzero(norms)
    if len(used) < 3 or columns.n_rows < _FEWEST_ROWS:
        return None
    values, axes = np.linalg.eigh(columns.gram[np.ix_(used, used)])
    if values[0] > _NEAR_ZERO**2 * columns.n_rows:  # no combination of the columns is near zero
        return None
    from scipy.optimize import nnls

    root = (axes * np.sqrt(np.maximum(values, 0))).T  # it has the same cross-products as the rows
    for k in np.argsort(-means[used])[:_MOST_CANDIDATES]:
        total = used[k]
        smaller = np.flatnonzero(means[used] < means[total])
        rows_with_some = (means[total] * columns.n_rows / norms[total]) ** 2  # Kish's effective number
        rows_needed = 3 if is_named_total(columns.parts[total]) else 7
        if len(smaller) < 2 or rows_with_some < rows_needed:
            continue
        coefficients, _ = nnls(root[:, smaller], root[:, k], maxiter=50 * len(smaller))
        members = used[smaller[coefficients > 0.5]]
        if len(members) > 1 and _adds_up(columns, total, members):
            return columns.parts[total], [columns.parts[member] for member in members]
    return None


def _adds_up(columns: Columns, total: int, members: Array) -> bool:
    """Return whether one column is the sum of some others, but for rounding."""
    difference = np.zeros(len(columns.parts))
    difference[members] = 1
    difference[total] = -1
    second_member = np.sort(columns.means[members])[-2]
    allowed = min(_LARGEST_GAP, _RELATIVE_GAP * columns.sds[total], _RELATIVE_GAP * second_member)
    return columns.size_of(difference) < max(1e-7, allowed)


def find_subsets(columns: Columns) -> list[tuple[str, str]]:
    """Return each "of which" column that holds anything, with the column in which it is counted."""
    names = columns.parts
    return [
        (names[k], names[whole]) for whole, run in sorted(columns.subsets) for k in run if columns.gram[k, k]
    ]


def check_columns(columns: Columns, notes: dict[str, Note]) -> None:
    """Refuse a total or a subtotal, and add to ``notes`` a column that is nearly a total, or a subset.

    If ``notes`` already says that the side's shares do not add up, a subtotal is named there as the cause.
    """
    _refuse_total(columns)
    if (found := find_subtotal(columns)) is None:
        for subset, whole in find_subsets(columns):
            notes[f"{subset} in {columns.role}"] = Note(
                "suspect_total",
                f"{columns.role}: column {quote(subset)} looks like a subset of {quote(whole)}. Both were "
                f"fitted as parts, so it counts twice. Leave it out, as with {quote(f'!{subset}')}.",
            )
        if note := near_total_note(columns):
            notes[f"near total of {columns.role}"] = note
        return
    cause = f"column {quote(found[0])} looks like the total of {listing(found[1])}, not a part. Leave it out."
    if columns.role not in notes:
        raise InputError(f"{columns.role}: {cause} {OVERRIDE}")
    notes[columns.role] = notes[columns.role].followed_by(f"The {cause}")


def refuse_repeated_percentages(side: Side) -> None:
    """Refuse a side that holds some counts, and the same again as percentages.

    A count over its percentage gives the row's base. It is no accident if that base agrees with another
    pair's, or with the sum of the counts.
    """
    values = side.values[:_PEEKED_ROWS]
    shares, counts = columns_of_shares_and_counts(values)
    if len(values) < 4 or not 0 < len(shares) * len(counts) <= _MOST_PAIRS:
        return
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.where(values > 0, np.log(values), np.nan)
        sums = np.log(values[:, counts].sum(axis=1))
    positive = values > 0
    pairs = [(c, p) for c in counts for p in shares if (positive[:, c] & positive[:, p]).mean() > 0.5]
    bases = np.array([logs[:, c] - logs[:, p] for c, p in pairs]).reshape(len(pairs), len(values))
    for n, (c, p) in enumerate(pairs):
        others = [k for k, pair in enumerate(pairs[:n]) if pair[0] != c and pair[1] != p]
        candidates = np.vstack([bases[others], sums - np.log(PERCENT), sums])
        gaps = np.ma.masked_invalid(np.abs(candidates - bases[n]))
        # Counts that are nearly in proportion would agree too, so the columns must differ among themselves.
        other_counts = logs[:, [pairs[k][0] for k in others]].T
        contrasts = np.vstack([other_counts, sums, sums]) - logs[:, c]
        limit = np.minimum(np.ma.masked_invalid(contrasts).std(axis=1) / 10, ROUNDING)
        rows_agreeing = (gaps < limit[:, None]).sum(axis=1)
        rows_needed = np.maximum(0.8 * gaps.count(axis=1), 4)
        if (rows_agreeing >= rows_needed).filled(False).any():
            raise InputError(
                f"{side.role}: column {quote(side.parts[p])} looks like {quote(side.parts[c])} again, as a "
                "percentage. Choose the counts or the percentages; ! leaves columns out, as in "
                f"'votes*,!*pct'. {OVERRIDE}"
            )

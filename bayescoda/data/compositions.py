"""Covariates that are the parts of a whole: finding them, closing them, and moving a share between them.

One part cannot rise alone, so the data say nothing of what that would do. Every value that reaches the model
is therefore made to add up to the whole, whether it is of a fitted row, a new row or a question.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.notes import Note
from bayescoda.simplex.arrays import Array, close
from bayescoda.simplex.wholes import EXACT, WHOLES, all_whole, misses_by_more_than_rounding, whole_of

_CANCELLED = 0.1  # parts offset each other, so their sum has under this share of their summed variances
_TRACE = 1e-12  # of the whole: less than this is an error of floating point


@dataclass(frozen=True)
class Composition:
    """Covariates whose values add up to one whole in every row."""

    parts: tuple[str, ...]
    whole: int  # 1 for shares, and 100 for percentages

    @property
    def note(self) -> Note:
        """The note that tells the user how these covariates were read."""
        return Note(
            "reading",
            f"covariates: {listing(self.parts)} add up to {self.whole}, so they were taken as one "
            "composition. A part's effect is that of its rising while the others fall in proportion. For one "
            "part against another, use contrast, or against= of effect.",
        )

    def _values(self, given: pd.DataFrame, role: str) -> Array:
        """Return the parts in a table, (rows, parts), with 0 for any that it lacks. Refuse negative ones."""
        values = given.reindex(columns=list(self.parts), fill_value=0).to_numpy(float)
        if (negative := values < -_TRACE * self.whole).any():
            row, part = np.argwhere(negative)[0]
            raise InputError(
                f"{role}: {quote(self.parts[part])} is {values[row, part]:g} in row "
                f"{quote(given.index[row])}. It is a part of a composition, so it must be zero or more."
            )
        return values.clip(0)

    def closed(self, given: pd.DataFrame, role: str) -> Array:
        """Return the parts in a table, scaled to the whole. Warn if they seem to lack something."""
        values = self._values(given, role)
        sums = values.sum(axis=1)
        if not sums.all():
            raise InputError(
                f"{role}: {listing(self.parts)} are all zero in row {quote(given.index[sums.argmin()])}. "
                "They are the parts of a composition, so give at least one of them a share."
            )
        missed = min(
            (misses_by_more_than_rounding(values / whole) for whole in (self.whole, *WHOLES)),
            key=np.count_nonzero,
        )
        are_counts = self.whole == 1 and all_whole(values) and values.max() > 1
        if missed.any() and not are_counts:
            Note(
                "incomplete_shares",
                f"{role}: {listing(self.parts)} are shares of {self.whole}, but add up to "
                f"{sums[missed][0]:g} in row {quote(given.index[missed][0])}. Each row was scaled to "
                f"{self.whole}.",
            ).warn()
        return self.whole * close(values)

    def of_amounts(self, given: pd.DataFrame, role: str) -> Array:
        """Return the parts in a table of counts or amounts, as shares. Those of an empty row are missing."""
        values = self._values(given, role)
        return self.whole * close(np.where(values.any(axis=1, keepdims=True), values, np.nan))

    def completed(self, given: pd.DataFrame, usual: Array, role: str) -> Array:
        """Return rows that add up to the whole, (rows, parts), from a table that has some or all parts.

        Parts that are left out share what the others leave, in the proportions of the ``usual`` composition.
        """
        left_out = ~np.isin(self.parts, given.columns)
        if not left_out.any():
            return self.closed(given, role)
        values = self._values(given, role)
        sums = values.sum(axis=1)
        if sums.max() > self.whole * (1 + EXACT):
            raise InputError(
                f"{role}: {listing(self.parts)} add up to {self.whole}, so {sums.max():g} is too much for "
                f"{listing(name for name in self.parts if name in given)}. Give shares of {self.whole}."
            )
        values[:, left_out] = np.outer((self.whole - sums).clip(0), close(usual[left_out]))
        return self.whole * close(values)

    def ends_of_move(self, values: Array, usual: Array, part: str, against: str | None, by: float) -> Array:
        """Return rows before and after ``part`` gains ``by`` from another: (2, rows, parts).

        Without a part to gain ``against``, all the others fall in proportion. The move is centred on
        ``values``, or on the nearest composition from which no part would fall below zero.
        """
        names = np.array(self.parts)
        rises = names == part
        falls = ~rises if against is None else names == against
        stays = ~(rises | falls)
        values = values.clip(0) + _TRACE * usual  # so that parts which are all zero have proportions too
        pool = values[:, ~stays].sum(axis=1, keepdims=True).clip(abs(by), self.whole)
        middle = values[:, rises].clip(abs(by) / 2, pool - abs(by) / 2)
        shares = np.array([middle - by / 2, middle + by / 2])
        ends = np.empty((2, *values.shape))
        ends[..., rises] = shares
        ends[..., falls] = (pool - shares) * close(values[:, falls])
        ends[..., stays] = (self.whole - pool) * close(values[:, stays])
        return ends


def _complement(triangle: Array, first: int) -> list[int]:
    """Return the columns that, with the ``first``, come nearest to adding up to 1.

    ``triangle`` is R of the QR decomposition of the columns, followed by one of ones. In the non-negative
    regression of 1 minus the first column on the others, its fellow parts have a slope of 1 and the rest 0.
    """
    from scipy.optimize import nnls

    columns = triangle[:, :-1]
    ones = triangle[:, -1]
    others = np.delete(np.arange(columns.shape[1]), first)
    slopes = nnls(columns[:, others], ones - columns[:, first], maxiter=100 * len(others))[0]
    chosen = others[np.rint(slopes) == 1]
    # A column of small numbers can get that slope by chance, but the sum is then nearer without it.
    miss = columns[:, [first, *chosen]].sum(axis=1) - ones
    helps = np.linalg.norm(miss[:, None] - columns[:, chosen], axis=0) > np.linalg.norm(miss)
    return sorted([first, *chosen[helps]])


def _nearly_whole(shares: pd.DataFrame) -> list[list[str]]:
    """Return the sets of columns that add up to about 1, of which no two have a column in common."""
    values = shares.to_numpy(float)
    variances = values.var(axis=0)
    triangle = np.asarray(np.linalg.qr(np.c_[values, np.ones(len(values))], mode="r"))
    found: list[list[int]] = []
    for first in np.argsort(-variances):
        taken = {column for each in found for column in each}
        chosen = [] if first in taken else _complement(triangle, first)
        if len(chosen) < 2 or taken.intersection(chosen):
            continue
        sums = values[:, chosen].sum(axis=1)
        if whole_of(sums, len(chosen), wholes=[1]) and sums.var() < _CANCELLED * variances[chosen].sum():
            found.append(chosen)
    return [list(shares.columns[chosen]) for chosen in sorted(found)]


def find_compositions(numbers: pd.DataFrame) -> tuple[list[Composition], list[Note]]:
    """Return the compositions among some covariates, and a caution for each set that is only nearly one.

    Such a set is not closed, because what it lacks may be a small part that was left out on purpose.
    """
    compositions: list[Composition] = []
    cautions = []
    for whole in WHOLES:
        taken = [name for each in compositions for name in each.parts]
        shares = numbers.drop(columns=taken) / whole
        shares = shares.loc[:, (shares.min() >= -_TRACE) & (shares.max() <= 1 + EXACT)]
        for parts in _nearly_whole(shares) if shares.shape[1] > 1 else []:
            missed = misses_by_more_than_rounding(shares[parts].to_numpy(float))
            if missed.any():
                cautions.append(_nearly_note(numbers.loc[missed, parts], whole))
            else:
                compositions.append(Composition(tuple(parts), whole))
    return compositions, cautions


def _nearly_note(missing: pd.DataFrame, whole: int) -> Note:
    """Return the caution for columns that nearly add up to a whole, from the rows in which they miss it."""
    sums = missing.sum(axis=1)
    worst = int(np.argmax(np.abs(sums - whole)))
    return Note(
        "incomplete_shares",
        f"covariates: {listing(missing.columns)} add up to about {whole}, but to {sums.iloc[worst]:g} in row "
        f"{quote(sums.index[worst])}, so they were not taken as a composition. Each one's effect is then "
        "against the little that they leave, and may mean nothing. Add the part that is missing, or divide "
        "each row by its sum.",
    )

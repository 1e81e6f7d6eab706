"""What would make a total wrong: units counted twice, left out, unfinished, or unlike the rest."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescoda.answers.totals.regression import NORMAL_80
from bayescoda.answers.totals.units import Units
from bayescoda.core.errors import InputError, count_of, listing
from bayescoda.core.names import find
from bayescoda.core.notes import Note
from bayescoda.data.context import Cases
from bayescoda.data.design import Design
from bayescoda.data.layout import Block
from bayescoda.data.screening.total_rows import is_proof
from bayescoda.files.reading import as_key
from bayescoda.simplex.arrays import Array, by_weight

_NO_VOTE = re.compile(
    r"(?<![a-z])(abstain\w*|abstentions?|(non|not)[ _-]?vot\w*|did[ _-]?not[ _-]?vote|"
    r"blanks?|nulls?|invalid|spoil(t|ed))(?![a-z])",
    re.IGNORECASE,
)
_LOW_TURNOUT = 0.65  # of that in most units
_FEWEST_TO_COMPARE = 5  # units: fewer do not show what turnout is usual
_NORMAL_60 = 0.2533  # the 60th percentile of a standard normal
_SCATTER_SDS = 5  # an unfinished unit's log turnout is low by this many sds of the others'
_POISSON_SDS = 4  # and by this many of its own count's
_UNLIKE_SDS = 0.5  # the reported and the waiting units differ if their means are this far apart
_UNLIKE_ERRORS = 3.3  # and this many standard errors, which chance gives once in 1,000 times
_NEARLY_ALL = 0.9  # of the fitted rows: a new table that matches so many is taken to hold them
_FEWEST_MATCHES = 4  # provided that they are at least this many
_REVISED = 0.02  # of a unit's x: by this much it may have been corrected since the fit


def non_voters(response: Block, named: str | Sequence[str] | None = None) -> Array:
    """Mark the parts that cannot lead: those that the caller ``named``.

    By default they are a total's remainder and any whose name says so, if two other parts are left.
    """
    if named is not None:
        names = [named] if isinstance(named, str) else named
        chosen = [find(name, response.parts, "non_voters", "part of y") for name in names]
        if len(response.parts) - len(set(chosen)) < 2:
            raise InputError("non_voters: must leave at least two parts of y to compete.")
        return np.isin(np.arange(len(response.parts)), chosen)
    shape = response.shape
    remainder = None if shape is None or shape.total is None else shape.rest
    found = np.array([part == remainder or bool(_NO_VOTE.search(part)) for part in response.parts])
    return found & ((~found).sum() >= 2)


def _amounts(x: Array, sums: Array) -> Array:
    """Return x as amounts, rounded so that equal rows compare equal."""
    return np.round(x * sums[:, None], 7)


def _names(index: pd.Index) -> pd.Index | None:
    """Return the row labels as keys, or None if they are only numbers."""
    return pd.Index([as_key(label) for label in index]) if index.dtype.kind == "O" and len(index) else None


def _by_name(ours: Array, theirs: Array, our_names: pd.Index, their_names: pd.Index, slack: float) -> Array:
    """Mark their rows that have the name of one of ours, and its amounts to within the share ``slack``."""
    left, right = (
        pd.DataFrame({"name": names, "row": range(len(names))}) for names in (our_names, their_names)
    )
    pairs = left.merge(right, on="name")
    first = ours[pairs["row_x"]]
    second = theirs[pairs["row_y"]]
    alike = np.abs(first - second).sum(axis=1) <= slack * first.sum(axis=1)
    return np.isin(np.arange(len(theirs)), pairs["row_y"][alike])


def already_fitted(design: Design, new: Cases) -> Array:
    """Mark the new rows that are fitted ones: with the same name and x, or an x that chance cannot match."""
    rows = design.rows
    if rows.x_totals is None or new.sums is None or any(block.category for block in design.layout.predictors):
        return np.zeros(len(new.x), dtype=bool)
    ours = _amounts(rows.x, rows.x_totals)
    theirs = _amounts(new.x, new.sums)
    our_names = _names(rows.index)
    their_names = _names(new.index)
    if our_names is not None and their_names is not None and 2 * our_names.nunique() > len(our_names):
        # In a panel, the same name with a like x is the next step.
        return _by_name(ours, theirs, our_names, their_names, _REVISED * (design.dependence is None))
    # Rows that are only numbered may have been numbered afresh, or share a number by chance.
    labels = defaultdict(set)
    for row in np.flatnonzero(np.isin(ours[:, 0], theirs[:, 0])):
        labels[ours[row].tobytes()].add(rows.index[row])
    found = [labels.get(row.tobytes(), set()) for row in theirs]
    matched = np.array([len(each) == 1 for each in found])
    if max(_NEARLY_ALL * len(ours), _FEWEST_MATCHES) <= matched.sum() <= len(ours):
        return matched
    same_label = np.array([label in each for label, each in zip(new.index, found, strict=True)])
    with_sums = np.c_[theirs, new.sums]
    return matched & ((same_label & is_proof(with_sums, 1)) | is_proof(with_sums, len(ours) * len(theirs)))


def repeat_notes(design: Design, new: Cases) -> list[Note]:
    """Return notes on units that stand twice in one table, with the same label and x."""
    notes = []
    rows = design.rows
    for kind, x, sums, index in (
        ("fitted", rows.x, rows.x_totals, rows.index),
        ("new", new.x, new.sums, new.index),
    ):
        if sums is None or (names := _names(index)) is None or 2 * names.nunique() < len(names):
            continue
        again = pd.DataFrame(_amounts(x, sums)).assign(name=names).duplicated().to_numpy()
        if again.any():
            notes.append(
                Note(
                    "repeated_rows",
                    f"The {kind} rows have {listing(index[again].unique(), 5)} more than once, with the "
                    "same x, and each copy was counted. Remove the copies if they are a mistake.",
                )
            )
    return notes


def left_out_notes(design: Design, n_new: int) -> list[Note]:
    """Return notes on the rows that the fit dropped, whose votes are in no total.

    If as many had missing values as there are new rows, those are taken to be the units that had not
    reported.
    """
    missing = 0 if design.dropped.missing == n_new else design.dropped.missing
    without_x = "bc.project (bayescoda project) counts units that have no earlier result."
    as_new = "They are counted only if you give them among the new rows, with offered and totals."
    dropped = [
        (missing, "with missing values", without_x),
        (design.dropped.empty_x, "where x is all zero", without_x),
        (design.dropped.uncontested, "with one part on offer", as_new),
    ]
    return [
        Note(
            "units_left_out",
            f"The fit dropped {count_of(count, 'row')} {reason}, so these totals may lack the votes counted "
            f"there. {remedy}",
        )
        for count, reason, remedy in dropped
        if count
    ]


def unfinished(units: Units) -> Array:
    """Mark the units whose turnout is far below that of most, by more than the others' scatter or chance."""
    logs = np.log(units.turnout)
    if units.frequencies.sum() < _FEWEST_TO_COMPARE:
        return np.zeros(len(units), dtype=bool)
    order = np.argsort(logs)
    # The upper units are the yardstick, since up to half may be unfinished.
    per_mille = np.array([600, 750, 900])
    middle, usual, high = logs[order][by_weight(units.frequencies[order], per_mille, 1001)]
    scatter = (high - middle) / (NORMAL_80 - _NORMAL_60)
    expected = units.base * np.exp(usual)
    least_gap = np.maximum(-np.log(_LOW_TURNOUT), _SCATTER_SDS * scatter)
    gap = np.maximum(least_gap, _POISSON_SDS / np.sqrt(expected))
    return logs < usual - gap


def unfinished_note(units: Units, found: Array) -> Note:
    """Return the note that names the units marked in ``found``, the largest first."""
    ratios = units.turnout
    order = np.flatnonzero(found)[np.argsort(-units.base[found], kind="stable")]
    return Note(
        "unfinished_units",
        f"Turnout looks unfinished in {count_of(units.frequencies[found].sum(), 'unit')}: "
        f"{listing(units.cases.index[order], 5)}. It is about "
        f"{np.median(ratios[found]) / np.median(ratios[~found]):.0%} of that elsewhere. They were taken as "
        "final, so the totals are too low if they are still counting.",
    )


def unlike_note(
    reported: Units, waiting: Units, parts: Sequence[str], covariates: Sequence[str]
) -> Note | None:
    """Return a note on whatever clearly differs between the reported and the waiting units, if anything."""
    ours, theirs = (np.c_[each.cases.x, np.log(each.base), each.covariates] for each in (reported, waiting))
    both = np.vstack([ours, theirs])
    frequencies = np.r_[reported.frequencies, waiting.frequencies]
    sds = np.sqrt(np.average((both - np.average(both, 0, frequencies)) ** 2, 0, frequencies))
    gaps = np.abs(np.average(ours, 0, reported.frequencies) - theirs.mean(axis=0)) / (sds + 1e-9)
    limit = max(_UNLIKE_SDS, _UNLIKE_ERRORS * np.sqrt(1 / reported.frequencies.sum() + 1 / len(theirs)))
    names = [name for name, gap in zip([*parts, "size", *covariates], gaps, strict=True) if gap > limit]
    if not names:
        return None
    return Note(
        "unrepresentative",
        f"The {count_of(reported.frequencies.sum(), 'reported unit')} do not resemble the rest, in "
        f"{listing(names, 5)}. The intervals are wider for it, but units unlike any that have reported can "
        "still surprise.",
    )

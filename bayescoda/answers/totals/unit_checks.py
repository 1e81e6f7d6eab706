"""What would make a total wrong: units counted twice, left out, unfinished, or unlike the rest."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescoda.answers.totals.units import Units
from bayescoda.core.errors import counted, listing
from bayescoda.core.notes import Note
from bayescoda.data.context import Cases
from bayescoda.data.design import Block, Design
from bayescoda.data.screening.total_rows import is_proof
from bayescoda.files.reading import as_key
from bayescoda.simplex.arrays import Array, by_weight

_NO_VOTE = re.compile(
    r"(?<![a-z])(abstain\w*|abstentions?|(non|not)[ _-]?vot\w*|did[ _-]?not[ _-]?vote|"
    r"blanks?|nulls?|invalid|spoil(t|ed))(?![a-z])",
    re.IGNORECASE,
)
_LOW_TURNOUT = 0.65  # of that in most units
_REVISED = 0.02  # of a unit's x: by this much it may have been corrected since the fit


def non_voters(response: Block) -> Array:
    """The parts that cannot lead, if two others can: the remainder of a total, and those named as no vote."""
    shape = response.shape
    remainder = None if shape is None or shape.total is None else shape.rest
    found = np.array([part == remainder or bool(_NO_VOTE.search(part)) for part in response.parts])
    return found & ((~found).sum() >= 2)


def _amounts(x: Array, sums: Array) -> Array:
    return np.round(x * sums[:, None], 7)


def _names(index: pd.Index) -> pd.Index | None:
    """Row labels as keys, unless they are only numbers."""
    return pd.Index([as_key(label) for label in index]) if index.dtype.kind == "O" and len(index) else None


def _by_name(ours: Array, theirs: Array, our_names: pd.Index, their_names: pd.Index, slack: float) -> Array:
    left, right = (
        pd.DataFrame({"name": names, "row": range(len(names))}) for names in (our_names, their_names)
    )
    pairs = left.merge(right, on="name")
    first = ours[pairs["row_x"]]
    second = theirs[pairs["row_y"]]
    alike = np.abs(first - second).sum(axis=1) <= slack * first.sum(axis=1)
    return np.isin(np.arange(len(theirs)), pairs["row_y"][alike])


def already_fitted(design: Design, new: Cases) -> Array:
    """The new rows that are fitted ones: with the same name and x, or an x that chance cannot match."""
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
    if max(0.9 * len(ours), 4) <= matched.sum() <= len(ours):  # the new table holds all of the fitted one
        return matched
    same_label = np.array([label in each for label, each in zip(new.index, found, strict=True)])
    with_sums = np.c_[theirs, new.sums]
    return matched & ((same_label & is_proof(with_sums, 1)) | is_proof(with_sums, len(ours) * len(theirs)))


def repeat_notes(design: Design, new: Cases) -> list[Note]:
    """For units that stand twice in one table, with the same label and x."""
    notes = []
    rows = design.rows
    for kind, x, sums, index in (
        ("fitted", rows.x, rows.x_totals, rows.index),
        ("new", new.x, new.sums, new.index),
    ):
        if sums is None or (names := _names(index)) is None or 2 * names.nunique() < len(names):
            continue
        if (again := pd.DataFrame(_amounts(x, sums)).assign(name=names).duplicated().to_numpy()).any():
            notes.append(
                Note(
                    "repeated_rows",
                    f"The {kind} rows have {listing(index[again].unique(), 5)} more than once, with the "
                    "same x, and each copy was counted. Remove the copies if they are a mistake.",
                )
            )
    return notes


def left_out_notes(design: Design, n_new: int) -> list[Note]:
    """As many rows with missing values as there are new ones are those that had not reported."""
    missing = 0 if design.dropped.missing == n_new else design.dropped.missing
    dropped = [(missing, "with missing values"), (design.dropped.empty_x, "where x is all zero")]
    return [
        Note(
            "units_left_out",
            f"The fit dropped {counted(count, 'row')} {reason}, and any votes counted there are not in these "
            "totals. bc.project (bayescoda project) counts units that have no earlier result.",
        )
        for count, reason in dropped
        if count
    ]


def unfinished(units: Units) -> Array:
    """The units whose turnout is far below that of most, by more than the others' scatter or chance."""
    logs = np.log(units.turnout)
    if units.copies.sum() < 5:
        return np.zeros(len(units), dtype=bool)
    order = np.argsort(logs)
    # The upper units are the yardstick, since up to half may be unfinished.
    middle, usual, high = logs[order][by_weight(units.copies[order], np.array([600, 750, 900]), 1001)]
    scatter = (high - middle) / (1.2816 - 0.2533)
    expected = units.base * np.exp(usual)
    gap = np.maximum(np.maximum(-np.log(_LOW_TURNOUT), 5 * scatter), 4 / np.sqrt(expected))
    return logs < usual - gap


def unfinished_note(units: Units, found: Array) -> Note:
    ratios = units.turnout
    order = np.flatnonzero(found)[np.argsort(-units.base[found], kind="stable")]
    return Note(
        "unfinished_units",
        f"Turnout looks unfinished in {counted(units.copies[found].sum(), 'unit')}: "
        f"{listing(units.cases.index[order], 5)}. It is about "
        f"{np.median(ratios[found]) / np.median(ratios[~found]):.0%} of that elsewhere. They were taken as "
        "final, so the totals are too low if they are still counting.",
    )


def unlike_note(
    reported: Units, waiting: Units, parts: Sequence[str], covariates: Sequence[str]
) -> Note | None:
    """What differs between the two sets of units by over half an sd, and by more than chance."""
    ours, theirs = (np.c_[each.cases.x, np.log(each.base), each.covariates] for each in (reported, waiting))
    both = np.vstack([ours, theirs])
    copies = np.r_[reported.copies, waiting.copies]
    sds = np.sqrt(np.average((both - np.average(both, 0, copies)) ** 2, 0, copies))
    gaps = np.abs(np.average(ours, 0, reported.copies) - theirs.mean(axis=0)) / (sds + 1e-9)
    limit = max(0.5, 3.3 * np.sqrt(1 / reported.copies.sum() + 1 / len(theirs)))
    names = [name for name, gap in zip([*parts, "size", *covariates], gaps, strict=True) if gap > limit]
    if not names:
        return None
    return Note(
        "unrepresentative",
        f"The {counted(reported.copies.sum(), 'reported unit')} do not resemble the rest, in "
        f"{listing(names, 5)}. The intervals are wider for it, but units unlike any that have reported can "
        "still surprise.",
    )

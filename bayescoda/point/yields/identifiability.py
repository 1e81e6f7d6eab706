"""Which yields the data cannot determine, and the notes that say so. A flag is one predictor part's."""

import numpy as np

from bayescoda.core.errors import listing
from bayescoda.core.notes import Note
from bayescoda.data.design import Design
from bayescoda.simplex.arrays import Array

_ROUNDING = 1e-6  # two parts whose cosine over the rows is less never meet
_SAME_TOTALS = 0.9  # x and y count the same things if their totals agree in more of the rows than this


def linked_sets(design: Design) -> Array:
    """Label each part by the first of the parts that rows link it to, directly or through others.

    The data show the ratios of yields only within such a set.
    """
    gram = design.moments.xx
    blocks = design.layout.block_of_row
    meet = gram > _ROUNDING * np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
    links = (meet & (blocks[:, None] == blocks)) | np.eye(len(gram), dtype=bool)
    sets = np.arange(len(gram))
    while ((nearer := np.where(links, sets, len(gram)).min(axis=1)) != sets).any():
        sets = nearer
    return sets


def never_mixed(design: Design) -> Array:
    """Flag the parts that share no row with another part of their predictor."""
    sets = linked_sets(design)
    return np.asarray(np.bincount(sets)[sets] == 1)


def in_separate_sets(design: Design) -> Array:
    """Flag the parts that mix with some of their predictor's, while others mix only among themselves."""
    sets = linked_sets(design)
    blocks = design.layout.block_of_row
    mixed = ~never_mixed(design)
    leaders = mixed & (sets == np.arange(len(sets)))
    return np.asarray(mixed & (np.bincount(blocks, leaders)[blocks] > 1))


def newly_mixed(design: Design, x: Array) -> Array:
    """Flag the parts that these rows mix with some that no fitted rows link them to."""
    sets = linked_sets(design)
    blocks = design.layout.block_of_row
    present = (x > _ROUNDING).astype(float)
    unlinked = (blocks[:, None] == blocks) & (sets[:, None] != sets)
    return np.asarray((unlinked & (present.T @ present > 0)).any(axis=1))


def counts_the_same_people(design: Design) -> bool:
    """Return whether x and y are counts whose totals vary between rows, and nearly always agree."""
    rows = design.at_hand.rows
    if rows.x_totals is None or not rows.counted or np.ptp(rows.totals) == 0 or rows.totals.max() <= 1:
        return False
    return not rows.may_be_percentages and bool(
        np.isclose(rows.totals, rows.x_totals, rtol=1e-6).mean() > _SAME_TOTALS
    )


def names_of(design: Design, flags: Array) -> str:
    """List the flagged predictor parts, for a message."""
    return listing(name for name, flag in zip(design.layout.row_names, flags, strict=True) if flag)


def unlinked_notes(design: Design, outcome: str) -> list[Note]:
    """Say which yields no rows inform. ``outcome`` is a sentence on what the fit did with them."""
    notes = []
    if (alone := never_mixed(design)).any():
        notes.append(
            Note(
                "undetermined",
                f"The data say nothing of the yields of {names_of(design, alone)}: a yield shows only in a "
                f"row that mixes its part with others. {outcome}",
            )
        )
    if (apart := in_separate_sets(design)).any():
        sets = linked_sets(design)
        named = " and ".join(f"({names_of(design, sets == first)})" for first in np.unique(sets[apart]))
        notes.append(
            Note(
                "undetermined",
                f"No row mixes the sets {named}, so the data give the ratios of yields within each set, and "
                "say nothing of those between sets.",
            )
        )
    return notes


def curve_notes(design: Design) -> list[Note]:
    """Say where estimated yields may be no more than a way to bend the mean."""
    notes = []
    if design.layout.shape == (2, 2) and not never_mixed(design).all():
        notes.append(
            Note(
                "undetermined",
                "With two parts on each side, the data can hardly tell unequal yields from any other curve "
                "in the mean. Trust the predictions, and read the yields only if you know that the parts "
                "differ so.",
            )
        )
    if counts_the_same_people(design) and design.memory is None:  # with one, yields are growth rates
        notes.append(
            Note(
                "undetermined",
                "x and y have the same total in each row, as counts of the same people or things do, and "
                "those have no yields. The estimated ones only describe a curve in the mean, and B is then "
                "no table of who went where. For that, use bc.transfers.",
            )
        )
    return notes

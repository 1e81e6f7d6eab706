"""In words, what the data cannot say of yields."""

import numpy as np

from bayescoda.data.design import Design, Layout
from bayescoda.errors import listing
from bayescoda.simplex.arrays import Array

_PURE = 1 - 1e-6  # a row with this share in one part holds nothing else but rounding
_SAME_TOTALS = 0.9  # of the rows


def mixed_in(layout: Layout, x: Array) -> Array:
    """The parts that share some row with another part of their predictor."""
    blocks = layout.block_of_row
    largest = np.maximum.reduceat(x, np.flatnonzero(np.diff(blocks, prepend=-1)), axis=1)
    return np.asarray(((x > 0) & (largest[:, blocks] < _PURE)).any(axis=0))


def never_mixed(design: Design) -> Array:
    return ~mixed_in(design.layout, design.at_hand.rows.x)


def counts_the_same_people(design: Design) -> bool:
    rows = design.at_hand.rows
    if rows.x_totals is None or not rows.counted or np.ptp(rows.totals) == 0 or rows.totals.max() <= 1:
        return False
    percentages = np.abs(rows.totals - 100).max() <= 2
    return not percentages and bool(np.isclose(rows.totals, rows.x_totals, rtol=1e-6).mean() > _SAME_TOTALS)


def names_of(design: Design, flags: Array) -> str:
    return listing(name for name, flag in zip(design.layout.row_names, flags, strict=True) if flag)


def pure_rows_note(design: Design, outcome: str) -> list[str]:
    if not (alone := never_mixed(design)).any():
        return []
    return [
        f"The data say nothing of the yields of {names_of(design, alone)}: a yield shows only in a row that "
        f"mixes its part with others. {outcome}"
    ]


def curve_notes(design: Design) -> list[str]:
    """Where estimated yields may be no more than a way to bend the mean."""
    notes = []
    if design.layout.shape == (2, 2) and not never_mixed(design).all():
        notes.append(
            "With two parts on each side, the data can hardly tell unequal yields from any other curve in "
            "the mean. Trust the predictions, and read the yields only if you know that the parts differ "
            "so."
        )
    if counts_the_same_people(design):
        notes.append(
            "x and y have the same total in each row, as counts of the same people or things do, and those "
            "have no yields. The estimated ones only describe a curve in the mean, and B is then no table of "
            "who went where. For that, use bc.transfers."
        )
    return notes

"""The two margins of each unit: making them count the same people, and what they alone allow."""

from dataclasses import replace
from typing import Literal, TypeAlias, get_args

import numpy as np

from bayescoda.core.arguments import one_of
from bayescoda.core.errors import InputError, count_of, listing, quote
from bayescoda.core.notes import Note
from bayescoda.data.design import Design
from bayescoda.data.layout import Block, Layout
from bayescoda.simplex.arrays import Array, close
from bayescoda.simplex.wholes import were_counts

#: What to do about units whose two totals differ. ``transfers`` describes each.
Changes: TypeAlias = Literal["raise", "parts", "rescale", "drop"]

ENTERED = "entered"
LEFT = "left"
_MOST_CHANGE = 0.1  # people move, die and come of age, so a unit's totals may differ by this share
_SPARE_PEOPLE = 2  # and by this many more, which matters only in a tiny unit


def _with_counts(design: Design, x: Array, y: Array) -> Design:
    """Return the design with these counts as its two sides."""
    return design.with_rows(
        x=close(x), y=close(y), x_totals=x.sum(axis=1), totals=y.sum(axis=1), counted=True
    )


def _apportion(shares: Array, totals: Array) -> Array:
    """Turn each row of shares into whole numbers that add up to its total, by the largest remainders."""
    exact = shares * totals[:, None]
    counts = np.floor(exact + 1e-9)
    ranks = np.argsort(np.argsort(counts - exact, axis=1, kind="stable"), axis=1)
    return counts + (ranks < (totals - counts.sum(axis=1))[:, None])


def as_counts(design: Design, totals: Array | None) -> Design:
    """Return the design in whole people on both sides. Shares need each unit's number, as ``totals``."""
    rows = design.rows
    if totals is not None:
        sizes = np.rint(totals)
        if (wrong := ~(np.isfinite(sizes) & (sizes >= 1))).any():
            raise InputError(f"totals: must be 1 or more, and is not in {listing(rows.index[wrong])}.")
        return _with_counts(design, _apportion(rows.x, sizes), _apportion(rows.y, sizes))
    assert rows.x_totals is not None
    if not rows.counted or not were_counts(rows.x, rows.x_totals).all():
        raise InputError(
            "transfers needs whole counts on both sides. For shares, name a column of each unit's number of "
            "people as totals (--totals)."
        )
    return _with_counts(design, np.rint(rows.x * rows.x_totals[:, None]), rows.counts)


def _with_entries_and_exits(design: Design, growth: Array) -> Design:
    """Add each unit's net ``growth`` as a part: of x where people entered, and of y where they left."""
    rows = design.rows
    layout = design.layout
    assert rows.x_totals is not None
    sides = [np.rint(rows.x * rows.x_totals[:, None]), rows.counts]
    blocks = [*layout.predictors, layout.response]
    added = [(ENTERED, growth.clip(0)), (LEFT, (-growth).clip(0))]
    for side, (name, people) in enumerate(added):
        if name in blocks[side].parts:
            raise InputError(f"changes: would add a part {quote(name)}, but there is one. Rename it.")
        if people.any():
            sides[side] = np.c_[sides[side], people]
            blocks[side] = Block(blocks[side].name, (*blocks[side].parts, name))
    if rows.offered is not None and sides[1].shape != rows.offered.shape:  # anyone may leave
        design = design.with_rows(offered=np.c_[rows.offered, np.ones(len(growth), dtype=bool)])
    return replace(_with_counts(design, *sides), layout=Layout(blocks[1], (blocks[0],)))


def differ_much(design: Design) -> Array:
    """Mark the units whose two totals are too far apart to be rescaled unasked."""
    rows = design.rows
    assert rows.x_totals is not None
    return np.abs(rows.totals - rows.x_totals) > _MOST_CHANGE * rows.totals + _SPARE_PEOPLE


def reconcile(design: Design, changes: Changes) -> tuple[Design, list[Note]]:
    """Deal with units whose totals differ, and say how many people that touched."""
    one_of("changes", changes, get_args(Changes))
    rows = design.rows
    assert rows.x_totals is not None
    growth = rows.totals - rows.x_totals
    said = []
    far = differ_much(design)
    which = f"by over {_MOST_CHANGE:.0%} in {count_of(far.sum(), 'row')}: {listing(rows.index[far])}"
    if changes == "parts" and growth.any():
        text = (
            f"On balance {growth.clip(0).sum():,.0f} people entered "
            f"{count_of((growth > 0).sum(), 'unit')}, and {(-growth).clip(0).sum():,.0f} left "
            f"{(growth < 0).sum():,}. They are parts of their own."
        )
        return _with_entries_and_exits(design, growth), [Note("transfers", text)]
    if far.any() and (changes == "raise" or (changes == "drop" and far.all())):
        raise InputError(
            f"y and x must count the same individuals, but their totals differ {which}. Set changes "
            "(--changes) to 'parts' for entries and exits, to 'rescale' or to 'drop'; or add a part for "
            "those who are absent from one side, such as non-voters."
        )
    if far.any() and changes == "drop":
        said.append(f"Dropped {rows.totals[far].sum():,.0f} people, since the totals differ {which}.")
        design = design.take(np.flatnonzero(~far))
        growth = growth[~far]
    if growth.any():
        said.append(
            f"x was rescaled to y's total in {count_of((growth != 0).sum(), 'unit')}, which adds or removes "
            f"{np.abs(growth).sum():,.0f} people ({np.abs(growth).sum() / design.rows.totals.sum():.1%})."
        )
    if far.any():
        return design, [Note("totals_differ", " ".join(said)).warn()]
    return design, [Note("transfers", text) for text in said]


def contested(design: Design, given: Layout) -> Array:
    """Return the positions of the units that offer two of the ``given`` parts of y. Leaving is no choice."""
    if (offered := design.rows.offered) is None:
        return np.arange(design.n_rows)
    return np.flatnonzero(offered[:, : given.shape[1]].sum(axis=1) > 1)


def reversed_design(design: Design) -> Design:
    """Return the same rows, with x as the response. Any part of it may lie behind a part of y."""
    layout = design.layout
    rows = design.rows
    turned = Layout(replace(layout.predictors[0], name="y"), (replace(layout.response, name="x"),))
    assert rows.x_totals is not None
    swapped = design.with_rows(y=rows.x, x=rows.y, totals=rows.x_totals, x_totals=rows.totals, offered=None)
    return replace(swapped, layout=turned)


def margins_of(design: Design) -> tuple[Array, Array]:
    """Return x and y in people, with a row for each unit. Where a unit's totals differ, y's is used."""
    return design.rows.x * design.rows.totals[:, None], design.rows.counts


def unit_bounds(x: Array, y: Array, free: Array) -> tuple[Array, Array]:
    """Return the fewest and the most people that each cell can hold (Duncan and Davis, 1953).

    Each is (units, rows, columns). A cell must take those for whom its row, or its column, has no other room.
    """
    rows = x[:, :, None]
    columns = y[:, None]
    no_room_in_row = rows - ((y @ free.T)[:, :, None] - columns)
    no_room_in_column = columns - ((x @ free)[:, None] - rows)
    most = np.minimum(rows, columns) * free
    return np.clip(np.maximum(no_room_in_row, no_room_in_column), 0, most), most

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
from bayescoda.simplex.wholes import are_percentages, are_shares, were_counts

#: What to do about units whose two totals differ. ``transfers`` describes each.
Changes: TypeAlias = Literal["raise", "parts", "rescale", "drop"]

ENTERED = "entered"
LEFT = "left"
NON_VOTERS = "non-voters"
_MOST_CHANGE = 0.1  # people move, die and come of age, so a unit's totals may differ by this share
_SPARE_PEOPLE = 2  # and by this many more, which matters only in a tiny unit
_OFFER = "If x counts everyone and y only the voters, give non_voters=True (--non-voters)."
_MAY_BE_PERCENTAGES = (
    "Every row adds up to about 100, and was taken for so many people. These may be percentages, so name a "
    "column of each unit's number of people as totals (--totals), even if that is 100."
)
_IF_PERCENTAGES = "If the counts are percentages, the bounds are no proof."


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


def _in_people(shares: Array, sums: Array, sizes: Array | None) -> Array:
    """Return one side in whole people: its own counts, or its shares of the units' ``sizes``."""
    if sizes is not None:
        return _apportion(shares, sizes)
    if not were_counts(shares, sums).all():
        raise InputError(
            "transfers needs whole counts on both sides. Round any estimated numbers of people. For shares, "
            "name a column of each unit's number of people as totals (--totals)."
        )
    return np.rint(shares * sums[:, None])


def as_counts(design: Design, totals: Array | None, y_has_only_voters: bool) -> tuple[Design, list[Note]]:
    """Return the design in whole people on both sides, and a note if shares were made into counts.

    Shares need each unit's number of people, as ``totals``. If y has only the voters, those are for x alone.
    """
    rows = design.rows
    assert rows.x_totals is not None
    sizes = None if totals is None else np.rint(totals)
    if sizes is not None and (wrong := ~(np.isfinite(sizes) & (sizes >= 1))).any():
        raise InputError(f"totals: must be 1 or more, and is not in {listing(rows.index[wrong])}.")
    if y_has_only_voters and (not rows.counted or are_shares(rows.totals, rows.y.shape[1])):
        raise InputError(
            "non_voters: y holds shares, which do not say how many voted. Give y as numbers of votes. If x "
            "is of the voters too, give non_voters=False (--non-voters none)."
        )
    if y_has_only_voters and sizes is None and are_shares(rows.x_totals, rows.x.shape[1]):
        raise InputError(
            "non_voters: x holds shares, which do not say how many could have voted. Name a column of each "
            "unit's number of people as totals (--totals)."
        )
    x = _in_people(rows.x, rows.x_totals, sizes)
    y = _in_people(rows.y, rows.totals, None if y_has_only_voters else sizes)
    if sizes is None and any(are_percentages(side.sum(axis=1), side.shape[1]) for side in (x, y)):
        Note("shares_or_counts", _MAY_BE_PERCENTAGES).warn()
        return _with_counts(design, x, y), [Note("made_counts", _IF_PERCENTAGES)]
    sides = {"x": (rows.x * rows.x_totals[:, None], x), "y": (rows.y * rows.totals[:, None], y)}
    made = [name for name, (given, people) in sides.items() if not np.allclose(given, people)]
    text = (
        f"The counts of {' and '.join(made)} were made from shares and each unit's total. That assumes that "
        "the shares are of the very people whom the total counts: shares of residents, with a total of "
        "votes, assume equal turnout in every group. The bounds rest on that too, and are no proof."
    )
    return _with_counts(design, x, y), [Note("made_counts", text)] if made else []


def _with_parts(design: Design, role: str, of_x: tuple[str, Array], of_y: tuple[str, Array]) -> Design:
    """Add a part to each side, as its name and each unit's people in it, unless it holds nobody."""
    layout = design.layout
    offered = design.rows.offered
    sides = list(counts_of(design))
    blocks = [*layout.predictors, layout.response]
    for side, (name, people) in enumerate([of_x, of_y]):
        if people.any():
            if name in blocks[side].parts:
                raise InputError(f"{role}: would add a part {quote(name)}, but there is one. Rename it.")
            sides[side] = np.c_[sides[side], people]
            blocks[side] = Block(blocks[side].name, (*blocks[side].parts, name))
    if offered is not None and sides[1].shape != offered.shape:  # anyone may leave, or stay at home
        design = design.with_rows(offered=np.c_[offered, np.ones(len(offered), dtype=bool)])
    return replace(_with_counts(design, *sides), layout=Layout(blocks[1], (blocks[0],)))


def with_non_voters(design: Design) -> Design:
    """Add those whom x counts and y does not as a part of y."""
    x, y = (people.sum(axis=1) for people in counts_of(design))
    absent = (x - y).clip(0)
    if not absent.any():
        raise InputError(
            "non_voters: no unit has more people in x than in y. If x is of the voters, give "
            "non_voters=False (--non-voters none). If y has the non-voters already, give their parts' names."
        )
    return _with_parts(design, "non_voters", ("", 0 * absent), (NON_VOTERS, absent))


def non_voters_note(design: Design) -> Note:
    """Say how many of the people who are left in the table ``with_non_voters`` added."""
    people = design.rows.counts.sum(axis=0)
    absent = people[design.layout.response.parts.index(NON_VOTERS)]
    return Note(
        "transfers",
        f"x counts everyone and y only the voters, so the other {absent:,.0f} of {people.sum():,.0f} people "
        "were taken as non-voters.",
    )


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
        with_both = _with_parts(design, "changes", (ENTERED, growth.clip(0)), (LEFT, (-growth).clip(0)))
        return with_both, [Note("transfers", text)]
    offer = f" {_OFFER}" if (growth[far] < 0).any() else ""
    if far.any() and (changes == "raise" or (changes == "drop" and far.all())):
        raise InputError(
            f"y and x must count the same individuals, but their totals differ {which}.{offer} For people "
            "who came or went, set changes (--changes) to 'parts', to 'drop', or to 'rescale', which assumes "
            "that every part of x changed at the same rate."
        )
    if far.any() and changes == "drop":
        said.append(f"Dropped {rows.totals[far].sum():,.0f} people, since the totals differ {which}.")
        design = design.take(np.flatnonzero(~far))
        growth = growth[~far]
    if growth.any():
        said.append(
            f"x was rescaled to y's total in {count_of((growth != 0).sum(), 'unit')}, which adds or removes "
            f"{np.abs(growth).sum():,.0f} people ({np.abs(growth).sum() / design.rows.totals.sum():.1%}). "
            "The estimates assume that every part of x changed at the same rate, as under equal turnout. The "
            "bounds assume only that no unit both gained and lost people."
            f"{offer if changes == 'rescale' else ''}"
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


def counts_of(design: Design) -> tuple[Array, Array]:
    """Return x and y in people, as they were counted, with a row for each unit."""
    rows = design.rows
    sizes = rows.totals if rows.x_totals is None else rows.x_totals
    return np.rint(rows.x * sizes[:, None]), rows.counts


def margins_of(design: Design) -> tuple[Array, Array]:
    """Return x and y in people, with a row for each unit. Where a unit's totals differ, y's is used."""
    return design.rows.x * design.rows.totals[:, None], design.rows.counts


def unit_bounds(x: Array, y: Array, free: Array) -> tuple[Array, Array]:
    """Return the fewest and the most people that each cell can hold (Duncan and Davis, 1953).

    Each is (units, rows, columns). A cell must take those for whom its row, or its column, has no other room.
    Where a unit's totals differ, those who came or went on balance may have been in any row.
    """
    rows = x[:, :, None]
    columns = y[:, None]
    growth = (y.sum(axis=1) - x.sum(axis=1))[:, None, None]
    came = growth.clip(0)
    went = (-growth).clip(0)
    no_room_in_row = rows - went - ((y @ free.T)[:, :, None] - columns)
    no_room_in_column = columns - came - ((x @ free)[:, None] - rows)
    most = np.minimum(rows + came, columns) * free
    return np.clip(np.maximum(no_room_in_row, no_room_in_column), 0, most), most

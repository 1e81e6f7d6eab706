"""Which cells of B are left open by rows that lack parts of y, and the notes that say so.

A row shows the ratios between the parts that it both offers and measures, for the parts of x that it holds.
So a row of B is determined only if such rows link all its cells, directly or through others.
"""

import numpy as np

from bayescoda.core.errors import listing, quote
from bayescoda.core.notes import Note
from bayescoda.data.context import Cases
from bayescoda.data.design import Design
from bayescoda.mean.partial import observable
from bayescoda.simplex.arrays import Array

_NAMED = 4  # rows of B in a note


def _links(design: Design, free: Array) -> Array:
    """Flag the pairs of cells in each row of B that the data link: (x parts, y parts, y parts)."""
    seen = observable(design)
    links = []
    for holds, cells in zip(design.rows.x.T > 0, free, strict=True):
        together = 1.0 * (seen[holds] & cells)
        linked = (together.T @ together > 0) | np.diag(cells)
        while ((further := linked @ linked) != linked).any():
            linked = further
        links.append(linked)
    return np.array(links)


def unlinked_cells(design: Design, free: Array) -> Array:
    """Flag the ``free`` cells of B that lie outside the largest linked set of their row.

    A part of x that never occurs has none, since its whole row is open for another reason.
    """
    if not design.is_partial:
        return np.zeros(free.shape, dtype=bool)
    links = _links(design, free)
    largest = links[np.arange(len(links)), links.sum(axis=2).argmax(axis=1)]
    return free & ~largest & (design.rows.x.T > 0).any(axis=1, keepdims=True)


def unlinked_notes(design: Design, free: Array, outcome: str) -> list[Note]:
    """Name those cells. ``outcome`` is a sentence on what the fit did with them."""
    unlinked = unlinked_cells(design, free)
    if not unlinked.any():
        return []
    layout = design.layout
    parts = np.array(layout.response.parts, dtype=object)
    rows = np.flatnonzero(unlinked.any(axis=1))
    named = [f"from {quote(layout.row_keys[j])} to {listing(parts[unlinked[j]])}" for j in rows[:_NAMED]]
    if len(rows) > _NAMED:
        named.append(f"and others in {len(rows) - _NAMED} more rows of B")
    text = (
        f"The data do not determine the shares that go {'; '.join(named)}. Wherever those parts of x occur, "
        "those parts of y are never on offer and measured beside the others. The other cells of those rows "
        f"of B are known only in ratio to each other. {outcome}"
    )
    return [Note("undetermined", text)]


def newly_linked(design: Design, free: Array, cases: Cases) -> Array:
    """Flag the cases that offer, to a part of x that they hold, parts that the fitted rows do not link."""
    flags = np.zeros(len(cases.index), dtype=bool)
    rows = np.flatnonzero(unlinked_cells(design, free).any(axis=1))
    if not len(rows):
        return flags
    links = _links(design, free)
    offered = np.ones((len(flags), free.shape[1]), dtype=bool) if cases.offered is None else cases.offered
    for j in rows:
        cells = offered & free[j]
        flags |= (cases.x[:, j] > 0) & ((cells @ ~links[j]) & cells).any(axis=1)
    return flags

"""Noticing zeros of y that are no choice: the part was probably not on offer."""

import numpy as np

from bayescoda.core.errors import in_series, quote
from bayescoda.core.notes import Note
from bayescoda.data.design import Design
from bayescoda.mean import Mean
from bayescoda.simplex.arrays import Array

_FAR_ABOVE = 20  # times the least that shows: 10 expected counts, where 0 has a chance of 1 in 20,000
_LEAST_SHARE = 0.0005  # shares are taken to be no finer than this, so a part under 1% is never suspected
_FAINT = 0.03  # the most rows with only a trace of the part, for each row of zero and each that has it
_FEWEST_ROWS = 15  # with and without the part; among fewer, a gap may be chance
_SHARE_OF_ROWS = 0.05
_LISTED_PARTS = 5


def _least_that_shows(design: Design) -> Array:
    """Return the share under which a part may read as zero, (rows, 1): half a count, or half the least."""
    rows = design.rows
    if rows.counted:
        return 0.5 / rows.totals[:, None]
    return np.full((len(rows.y), 1), max(rows.y.min(where=rows.y > 0, initial=1) / 2, _LEAST_SHARE))


def suggest_offered(
    design: Design, mean: Mean, transition: Array, log_limit: Array | None = None
) -> list[Note]:
    """Return a note if some parts are zero in many rows where neither chance nor a limit explains it.

    There the fit expects far more than the least that would show. And where the part is present, its values
    do not trail off towards zero, as those of a part that scatters widely would. ``log_limit`` holds the
    cells' detection limits on the modelled scale, if the likelihood has any.
    """
    rows = design.rows
    observable = rows.cases.observable
    zeros = rows.y == 0 if observable is None else (rows.y == 0) & observable
    many = max(_FEWEST_ROWS, _SHARE_OF_ROWS * design.n_observations)
    if design.sum(zeros).max() < many:
        return []
    least = np.broadcast_to(_least_that_shows(design), rows.y.shape)
    if log_limit is not None and design.layout.power == 1:
        least = np.maximum(least, np.exp(log_limit))
    expected = design.layout.to_shares(mean.of_rows(transition, {}, rows.cases))
    unexplained = design.sum(zeros & (expected >= _FAR_ABOVE * least))
    present = design.sum(rows.y > 0)
    faint = design.sum((rows.y > 0) & (rows.y < _FAR_ABOVE * least))
    has_gap = (present >= _FEWEST_ROWS) & (faint <= _FAINT * np.minimum(present, unexplained))
    suspects = np.flatnonzero((unexplained >= many) & has_gap)
    if not suspects.size:
        return []
    counts = design.sum(zeros)
    found = [f"{quote(design.layout.response.parts[k])} in {counts[k]:,.0f} rows" for k in suspects]
    listed = found if len(found) <= _LISTED_PARTS else [*found[: _LISTED_PARTS - 1], "others"]
    text = (
        f"y is exactly zero for {in_series(listed)}, too often for chance. The fit reads that as a choice, "
        "which lowers B's column for every row. If a part was not on offer there, give offered='nonzero' "
        "(--offered nonzero), or a table of what was."
    )
    return [Note("not_offered", text)]

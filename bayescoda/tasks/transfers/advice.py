"""Notes on what a table of individuals may have been given wrongly, or too little of."""

import numpy as np

from bayescoda.core import part_matching
from bayescoda.core.errors import listing
from bayescoda.core.notes import Note
from bayescoda.data.design import Layout
from bayescoda.simplex.arrays import Array
from bayescoda.tasks.transfers.ensemble import Ensemble
from bayescoda.tasks.transfers.margins import unit_bounds

_LITTLE_LOYALTY = 0.4  # between elections most voters stay, and the fit of ranked ballots keeps about a fifth
_FEW_RESPONDENTS = 20
_CONFLICT = 1.0  # the sd of the log factor that the cells need, to be squared with the survey


def on_the_diagonal(layout: Layout, ensemble: Ensemble, table: Array, was_ruled_out: bool) -> list[Note]:
    """Which cells "diagonal" meant; or a hint, if the margins allow it and the fit finds little loyalty."""
    x = layout.predictors[0].parts
    y = layout.response.parts
    cells = part_matching.pairs_of_one_thing(x, y)
    if was_ruled_out:
        pooled = [x[j] for j, k in part_matching.pairs(x, y) if (j, k) not in cells]
        kept = f" For {listing(pooled)} it stays possible, since that stands for no one choice." * bool(
            pooled
        )
        text = f"Nobody in  {listing(x[j] for j, _ in cells)} was allowed to choose the same again.{kept}"
        return [Note("transfers", text)]
    if len(cells) < 2:
        return []
    rows, columns = np.transpose(cells)
    forced = unit_bounds(ensemble.x, ensemble.y, ensemble.free)[0][:, rows, columns]
    loyalty = table[rows, columns].sum() / (table[rows].sum() + 1e-9)
    if forced.max() > 0.5 or not ensemble.free[rows, columns].any() or loyalty >= _LITTLE_LOYALTY:
        return []
    return [
        Note(
            "transfers",
            f"The sides have parts of the same names, but only about {loyalty:.0%} of their people seem to "
            "stay. If nobody can choose the same one twice, as on ranked ballots, give "
            "impossible='diagonal' (--impossible diagonal). Otherwise this needs no action.",
        )
    ]


def on_conflict(stray: float) -> list[Note]:
    if stray < _CONFLICT:
        return []
    message = Note(
        "survey_conflict",
        "The survey disagrees strongly with what the units' totals suggest, and the table follows the "
        "survey as far as the totals allow. Check that its rows are x's parts and its columns y's, in order.",
    )
    return [message.warn()]


def on_thin_parts(layout: Layout, survey: Array) -> list[str]:
    names = np.array([*layout.row_names, *layout.response.parts])
    thin = names[np.r_[np.nansum(survey, axis=1), np.nansum(survey, axis=0)] < _FEW_RESPONDENTS]
    if not len(thin):
        return []
    return [
        f"It has under {_FEW_RESPONDENTS} in {listing(dict.fromkeys(thin))}, and so says little of those."
    ]

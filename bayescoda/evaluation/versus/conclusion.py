"""The sentence that answers a referee: what did the Bayesian fit change, and was it worth it?"""

import numpy as np
import pandas as pd

from bayescoda.core.errors import in_series
from bayescoda.evaluation.versus.causes import DIFFERS, UNKNOWN, UNSPLIT
from bayescoda.evaluation.versus.held_out import SLIGHT, HeldOut
from bayescoda.posterior.record import Posterior

_CAUSES = {
    "weighting": "the likelihood's weighting",
    "boundary": "the boundary",
    "prior": "the prior",
    UNSPLIT: "the boundary or the prior",
}


def _why(causes: pd.Series) -> str:
    """Return a clause with the cause of the cells that differ or, if they have several, each one's count."""
    counts = causes.value_counts()
    if UNKNOWN in counts:
        return "for a cause that cannot be told"
    if len(counts) == 1:
        return f"mainly through {_CAUSES[counts.index[0]]}"
    return in_series(
        [f"{counts[cause]} through {words}" for cause, words in _CAUSES.items() if cause in counts]
    )


def _change(cells: pd.DataFrame) -> str:
    """Return a clause on how many cells moved, how far, and why."""
    compared = cells["difference"].count()
    if not compared:
        return "The data determine no row of B"
    moved = cells[cells["differs"]]
    if moved.empty:
        return f"The Bayesian fit moved no cell from SCLS by over {DIFFERS} posterior sds"
    largest = 100 * (moved["bayes"] - moved["scls"]).abs().max()
    points = np.format_float_positional(largest, precision=2, fractional=False, trim="-")  # two digits
    return (
        f"The Bayesian fit moved {len(moved):,} of {compared:,} cells from SCLS by over {DIFFERS} posterior "
        f"sds (by up to {points} percentage points), {_why(moved['cause'])}"
    )


def _worth(errors: HeldOut | None) -> str:
    """Return a clause on whether the fit predicts better. It claims only what ``errors`` found clear."""
    if errors is None or errors.against_scls == "unknown":
        return "whether it predicts better cannot be told without bc.cross_validate"
    error, difference, standard_error = errors.table.loc["scls"]
    if errors.against_scls == "slight" or not error:
        clause = f"its held-out error is within {SLIGHT:.0%} of SCLS's"
    else:
        size = f"{abs(difference) / error:.1%} {'lower' if difference > 0 else 'higher'}"
        noise = f"standard error {standard_error / error:.1%}"
        clause = f"its held-out error is {size} than SCLS's ({noise})"
        if errors.against_scls == "unclear":
            clause = f"its held-out error is not clearly different from SCLS's ({size}, {noise})"
    if errors.against_scls == "worse":
        return f"{clause}, so for prediction SCLS is the better choice"
    if errors.against_mean != "better":
        return f"{clause}, though it is not shown to predict better than the mean of y does"
    if errors.against_scls == "better":
        return f"{clause}, so for prediction it was worth it"
    return f"{clause}, so the case for it rests on its intervals and not on prediction"


def conclude(fit: Posterior, cells: pd.DataFrame, errors: HeldOut | None) -> str:
    """Return the closing sentence."""
    if not fit.converged:
        return "The Bayesian fit did not converge, so neither what it changed nor its worth can be told."
    if not fit.verdict.trusted:
        return f"{_change(cells)}; but its own verdict says not to rely on it."
    return f"{_change(cells)}; {_worth(errors)}."

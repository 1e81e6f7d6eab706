"""B as people quote it."""

from typing import Any

import numpy as np
import pandas as pd

from bayescoda.core import rounding
from bayescoda.simplex.naming import Naming

_MOST_ROWS = 30
_MOST_PARTS = 15


def _commonest(sizes: np.ndarray, most: int) -> np.ndarray:
    return np.sort(np.argsort(-sizes, kind="stable")[:most])


def share_matrix(fit: Any, summary: pd.DataFrame | None) -> pd.DataFrame:
    """In percent, with the intervals of a summary. A large B is cut to its commonest parts."""
    weights = fit.design.moments.xy
    (rows, columns) = Naming.of_layout(fit.layout).axes
    j = _commonest(weights.sum(axis=1), _MOST_ROWS)
    k = _commonest(weights.sum(axis=0), _MOST_PARTS)
    cells = pd.DataFrame({"mean": fit.coefficients.ravel()})
    if summary is not None:
        cells[["lower", "upper"]] = summary[["lower", "upper"]].to_numpy()
    table = rounding.matrix(cells.iloc[(j[:, None] * len(columns) + k).ravel()], rows[j], columns[k])
    loose = fit.unidentified
    table.iloc[[fit.layout.row_keys[row] in loose for row in j]] = "undetermined"
    return table


def caption(fit: Any, intervals: str | None) -> str:
    """``intervals`` says what stands in the brackets."""
    what = "each row's part" if fit.log_yields is None else "the output of each row's part"
    text = f"How {what} is shared out, in percent" + (f", with {intervals}" if intervals else "")
    if fit.context is not None:
        text += ". B varies, and this is the common one"
    if fit.layout.shape[0] > _MOST_ROWS or fit.layout.shape[1] > _MOST_PARTS:
        text += ". Only the commonest parts are shown"
    return text

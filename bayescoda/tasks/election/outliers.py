"""The reported units that are furthest from what the others predict."""

import numpy as np
import pandas as pd

from bayescoda.core.errors import listing
from bayescoda.core.notes import Note
from bayescoda.tasks.election.model import NightModel
from bayescoda.tasks.election.reading.live_table import LiveTable, holds_shares

_LISTED = 100
_OUTSIZE = 5


def size_doubts(table: LiveTable) -> list[Note]:
    """Sizes that look mistyped, in the units that the model cannot check."""
    earlier = table.x.to_numpy().sum(axis=1)
    votes = table.y.to_numpy().sum(axis=1)
    is_open = table.counted < 1
    ratios = table.totals / np.where(earlier > 0, earlier, np.nan)
    usual = (
        np.nanmedian(ratios) if not (np.isnan(ratios).all() or holds_shares(table.x.to_numpy())) else np.nan
    )
    second_largest = np.sort(earlier)[-2:][0]
    others = votes[~table.is_new] / np.maximum(table.counted[~table.is_new], 1e-9)
    reasons = {
        "its totals are far from its earlier total": is_open
        & (np.abs(np.log(ratios / usual)) > np.log(_OUTSIZE)),
        "its earlier total is many times any other's": is_open & (earlier > _OUTSIZE * second_largest),
        "it has no earlier result, and is far larger than any other unit": (
            table.is_new & (votes > 2 * max(others.max(initial=0), earlier.max()))
        ),
    }
    return [
        Note("suspect_value", f"Check {listing(table.names[found], 5)}: {reason}. It was taken as it stands.")
        for reason, found in reasons.items()
        if found.any()
    ]


def outlier_table(table: LiveTable, model: NightModel) -> pd.DataFrame:
    units = model.swing.reported
    (expected, distances) = model.swing.left_out
    worst = (np.abs(units.votes - expected) / np.sqrt(units.votes + expected + 1)).argmax(axis=1)
    rows = np.argsort(-distances, kind="stable")[:_LISTED]
    columns = {
        "y_part": table.y.columns[model.standing][worst[rows]],
        "counted": units.votes[rows, worst[rows]],
        "expected": expected[rows, worst[rows]],
        "distance": distances[rows],
    }
    return pd.DataFrame(columns, table.names[model.reported[rows]])

"""A projection's figures as a desk would quote them."""

import numpy as np
import pandas as pd

from bayescoda.election_night.record import Night
from bayescoda.errors import counted


def chance(probability: float, settled: bool = False) -> str:
    """Draws cannot show that something is certain, unless the count is ``settled``."""
    if settled or 0.01 <= probability <= 0.99:
        return f"{probability:.0%}"
    return "over 99%" if probability > 0.5 else "under 1%"


def votes(value: float, sd: float) -> str:
    """Rounded to about a tenth of the sd."""
    return f"{round(value, -max(int(np.log10(max(sd, 1))) - 1, 0)):,.0f}"


def heading(night: Night) -> str:
    final, partly, waiting = night.progress.sum(axis=0)
    share = night.counted[:, ~night.idle].sum() / night.draws[..., ~night.idle].mean(axis=0).sum()
    partial = f", and {partly:,} partly counted" if partly else ""
    about = f": about {min(share, 0.99):.0%} of the votes" if partly or waiting else ""
    return f"{final:,} of {counted(final + partly + waiting, 'unit')} in{partial}{about}"


def results(summary: pd.DataFrame, ci_prob: float = 0.95) -> pd.DataFrame:
    """Rows of ``Projection.summary``, as text."""

    def line(row: pd.Series) -> dict[str, str]:
        competes, settled = not np.isnan(row["share"]), row["sd"] < 1e-3
        return {
            "counted": f"{row['counted']:,.0f}",
            "projected": votes(row["mean"], row["sd"]),
            "share": f"{row['share']:.1%}" if competes else "",
            f"{100 * ci_prob:g}% interval": f"{row['share_lower']:.1%} to {row['share_upper']:.1%}"
            if competes
            else "",
            "chance of leading": chance(row["prob_first"], settled) if competes else "",
        }

    return pd.DataFrame([line(row) for _, row in summary.iterrows()], summary.index.rename(None))


def leaders(summary: pd.DataFrame) -> list[str]:
    """The two parties with the largest shares."""
    return list(summary["share"].fillna(-1).nlargest(2).index)


def lead(margin: pd.DataFrame, a: str, b: str, ci_prob: float = 0.95) -> str:
    """From the table of ``Projection.margin``."""
    row, points = margin.loc["votes"], margin.loc["points"]
    if row["sd"] < 1e-3:
        return f"{a} leads {b} by {row['mean']:,.0f} votes, or {points['mean']:.1f} points."
    too_close = "It is too close to call. " if 0.1 < row["prob_ahead"] < 0.9 else ""
    return too_close + (
        f"{a} is projected to lead {b} by {points['mean']:.1f} points ({100 * ci_prob:g}% interval "
        f"{points['lower']:.1f} to {points['upper']:.1f}), or about {votes(row['mean'], row['sd'])} votes. "
        f"Its chance of ending ahead is {chance(row['prob_ahead'])}."
    )


def region_lines(night: Night, regions: pd.DataFrame, ci_prob: float = 0.95) -> pd.DataFrame:
    """A line for each region of ``Projection.regions``, the closest races first."""
    assert night.regions is not None
    shares, chances = (
        regions[name].to_numpy().reshape(night.counted.shape) for name in ("share", "prob_first")
    )
    order, rows = np.argsort(-np.nan_to_num(shares, nan=-1), axis=1), np.arange(len(shares))
    valid = np.maximum(night.draws[..., ~night.idle].sum(axis=-1), 1e-9)
    leads = 100 * (night.draws[:, rows, order[:, 0]] - night.draws[:, rows, order[:, 1]]) / valid
    lower, upper = np.quantile(leads, [(1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=0)
    best, parts, settled = (
        chances[rows, order[:, 0]],
        np.array(night.parts),
        ~night.progress[:, 1:].any(axis=1),
    )
    columns = {
        "units in": [f"{each[0]:,} of {each.sum():,}" for each in night.progress],
        "leader": parts[order[:, 0]],
        "over": parts[order[:, 1]],
        "by points": [f"{each:.1f}" for each in leads.mean(axis=0)],
        f"{100 * ci_prob:g}% interval": np.where(
            settled, "final", [f"{a:.1f} to {b:.1f}" for a, b in zip(lower, upper, strict=True)]
        ),
        "chance of winning": [chance(best[k], not night.progress[k, 1:].any()) for k in rows],
    }
    table = pd.DataFrame(columns, night.regions)
    if night.seats is not None:
        table["seats"] = [f"{each:,.0f}" for each in night.seats]
    return table.iloc[np.lexsort([leads.mean(axis=0), best])]


def seat_lines(night: Night, seats: pd.DataFrame, ci_prob: float = 0.95) -> pd.DataFrame:
    """Rows of ``Projection.seats``, as text."""
    settled = not night.progress[:, 1:].any()
    columns = {
        "seats": seats["mean"].map("{:,.0f}".format),
        f"{100 * ci_prob:g}% interval": seats["lower"].map("{:,.0f} to ".format)
        + seats["upper"].map("{:,.0f}".format),
        "chance of the most": [chance(each, settled) for each in seats["prob_most"]],
        "chance of a majority": [chance(each, settled) for each in seats["prob_majority"]],
    }
    return pd.DataFrame(columns).rename_axis(None)


def outlier_lines(outliers: pd.DataFrame) -> pd.DataFrame:
    numbers = outliers[["counted", "expected"]].map("{:,.0f}".format)
    return pd.concat(
        [
            outliers["y_part"].rename("party"),
            numbers,
            outliers["distance"].map("{:.1f}".format).rename("sds off"),
        ],
        axis=1,
    )

"""A projection's figures as a desk would quote them."""

import numpy as np
import pandas as pd

from bayescoda.core import rounding
from bayescoda.core.errors import counted
from bayescoda.core.names import find
from bayescoda.simplex.naming import Naming
from bayescoda.tasks.election.record import Night


def chance(probability: float, settled: bool = False) -> str:
    """Draws cannot show that something is certain, unless the count is ``settled``."""
    if settled or 0.01 <= probability <= 0.99:
        return f"{probability:.0%}"
    return "over 99%" if probability > 0.5 else "under 1%"


def votes(row: pd.Series) -> str:
    """The mean of a row of a summary, to the precision of its interval."""
    return rounding.people(row["mean"], row["lower"], row["upper"])[0]


def _points(mean: float, lower: float, upper: float) -> list[str]:
    """However wide the interval, a decimal shows which side of a tie or of a majority a figure is on."""
    is_close = any(min(abs(each), abs(each - 50)) < 1 for each in (mean, lower, upper))
    places = max(rounding.decimals(upper - lower, most=2), int(is_close)) if upper > lower + 1e-9 else 1
    return [rounding.rounded(each, places) for each in (mean, lower, upper)]


def naming_of(night: Night) -> Naming:
    return Naming.of(night.parts)


def heading(night: Night) -> str:
    final, partly, waiting = night.progress.sum(axis=0)
    share = night.counted[:, ~night.idle].sum() / night.draws[..., ~night.idle].mean(axis=0).sum()
    partial = f", and {partly:,} partly counted" if partly else ""
    about = f": about {min(share, 0.99):.0%} of the votes" if partly or waiting else ""
    return f"{final:,} of {counted(final + partly + waiting, 'unit')} in{partial}{about}"


def results(summary: pd.DataFrame, ci_prob: float = 0.95) -> pd.DataFrame:
    """Rows of ``Projection.summary``, as text."""

    def line(row: pd.Series) -> list[str]:
        if np.isnan(row["share"]):
            return [f"{row['counted']:,.0f}", votes(row), "", "", ""]
        share, lower, upper = _points(*100 * row[["share", "share_lower", "share_upper"]])
        leading = chance(row["prob_first"], settled=row["sd"] < 1e-3)
        return [f"{row['counted']:,.0f}", votes(row), f"{share}%", f"{lower}% to {upper}%", leading]

    columns = ["counted", "projected", "share", f"{100 * ci_prob:g}% interval", "chance of leading"]
    lines = [line(row) for _, row in summary.iterrows()]
    return pd.DataFrame(lines, Naming.of(list(summary.index)).columns, columns)


def leaders(summary: pd.DataFrame) -> list[str]:
    """The two parties with the largest shares."""
    return list(summary["share"].fillna(-1).nlargest(2).index)


def lead(night: Night, margin: pd.DataFrame, a: str, b: str, ci_prob: float = 0.95) -> str:
    """From the table of ``Projection.margin``."""
    row = margin.loc["votes"]
    points = margin.loc["points"]
    a, b = (naming_of(night).columns[find(part, night.parts, "margin", "part")] for part in (a, b))
    mean, lower, upper = _points(*points[["mean", "lower", "upper"]])
    if row["sd"] < 1e-3:
        return f"{a} leads {b} by {row['mean']:,.0f} votes, or {points['mean']:.1f} points."
    too_close = "It is too close to call. " if 0.1 < row["prob_ahead"] < 0.9 else ""
    return too_close + (
        f"{a} is projected to lead {b} by {mean} points ({100 * ci_prob:g}% interval "
        f"{lower} to {upper}), or about {votes(row)} votes. "
        f"Its chance of ending ahead is {chance(row['prob_ahead'])}."
    )


def region_lines(night: Night, regions: pd.DataFrame, ci_prob: float = 0.95) -> pd.DataFrame:
    """A line for each region of ``Projection.regions``, the closest races first."""
    assert night.regions is not None
    shares, chances = (
        regions[name].to_numpy().reshape(night.counted.shape) for name in ("share", "prob_first")
    )
    order = np.argsort(-np.nan_to_num(shares, nan=-1), axis=1)
    rows = np.arange(len(shares))
    valid = np.maximum(night.draws[..., ~night.idle].sum(axis=-1), 1e-9)
    leads = 100 * (night.draws[:, rows, order[:, 0]] - night.draws[:, rows, order[:, 1]]) / valid
    lower, upper = np.quantile(leads, [(1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=0)
    best = chances[rows, order[:, 0]]
    parts = np.array(naming_of(night).columns)
    settled = ~night.progress[:, 1:].any(axis=1)
    points = list(map(_points, leads.mean(axis=0), lower, upper))
    columns = {
        "units in": [f"{each[0]:,} of {each.sum():,}" for each in night.progress],
        "leader": parts[order[:, 0]],
        "over": parts[order[:, 1]],
        "by points": [mean for mean, _, _ in points],
        f"{100 * ci_prob:g}% interval": np.where(
            settled, "final", [f"{low} to {high}" for _, low, high in points]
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
    return pd.DataFrame(columns).rename(naming_of(night).response.label).rename_axis(None)


def outlier_lines(night: Night, outliers: pd.DataFrame) -> pd.DataFrame:
    numbers = outliers[["counted", "expected"]].map("{:,.0f}".format)
    return pd.concat(
        [
            outliers["y_part"].map(naming_of(night).response.label).rename("party"),
            numbers,
            outliers["distance"].map("{:.1f}".format).rename("sds off"),
        ],
        axis=1,
    )

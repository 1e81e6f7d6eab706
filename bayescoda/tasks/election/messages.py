"""A projection's figures as a desk would quote them."""

import numpy as np
import pandas as pd

from bayescoda.core import rounding
from bayescoda.core.errors import count_of
from bayescoda.core.names import find
from bayescoda.core.rounding import chance, percent
from bayescoda.simplex.naming import Naming
from bayescoda.tasks.election.record import Night

_SETTLED_SD = 1e-3  # in votes: a result with a smaller sd is a count
_TOO_CLOSE = (0.1, 0.9)  # a race whose leader's chance lies between these is not called


def votes(row: pd.Series) -> str:
    """Return the mean of a row of a summary as text, to the precision of its interval."""
    return rounding.people(row["mean"], row["lower"], row["upper"])[0]


def _points(mean: float, lower: float, upper: float) -> list[str]:
    """Round a figure in points, and its interval, to the precision that the interval allows.

    However wide that is, a decimal shows which side of a tie or of a majority a figure is on.
    """
    is_close = any(min(abs(each), abs(each - 50)) < 1 for each in (mean, lower, upper))
    places = max(rounding.decimals(upper - lower, most=2), int(is_close)) if upper > lower + 1e-9 else 1
    return [rounding.rounded(each, places) for each in (mean, lower, upper)]


def naming_of(night: Night) -> Naming:
    """Return the short names and the colours that the parties are shown with."""
    return Naming.of(night.parts)


def heading(night: Night) -> str:
    """Say how many units are in, and about what share of the votes they hold."""
    final, partly, waiting = night.progress.sum(axis=0)
    share = night.counted[:, ~night.non_voters].sum() / night.draws[..., ~night.non_voters].mean(axis=0).sum()
    partial = f", and {partly:,} partly counted" if partly else ""
    about = f": about {min(share, 0.99):.0%} of the votes" if partly or waiting else ""
    return f"{final:,} of {count_of(final + partly + waiting, 'unit')} in{partial}{about}"


def results(summary: pd.DataFrame, ci_prob: float = 0.95) -> pd.DataFrame:
    """Return the rows of ``Projection.summary`` as text."""

    def line(row: pd.Series) -> list[str]:
        if np.isnan(row["share"]):
            return [f"{row['counted']:,.0f}", votes(row), "", "", ""]
        share, lower, upper = _points(*100 * row[["share", "share_lower", "share_upper"]])
        leading = chance(row["prob_first"], settled=row["sd"] < _SETTLED_SD)
        return [f"{row['counted']:,.0f}", votes(row), f"{share}%", f"{lower}% to {upper}%", leading]

    columns = ["counted", "projected", "share", f"{percent(ci_prob)} interval", "chance of leading"]
    lines = [line(row) for _, row in summary.iterrows()]
    return pd.DataFrame(lines, Naming.of(list(summary.index)).columns, columns)


def leaders(summary: pd.DataFrame) -> list[str]:
    """Return the two parties with the largest shares."""
    return list(summary["share"].fillna(-1).nlargest(2).index)


def lead(night: Night, margin: pd.DataFrame, a: str, b: str, ci_prob: float = 0.95) -> str:
    """Say how far ``a`` leads ``b``, from the table of ``Projection.margin``."""
    row = margin.loc["votes"]
    points = margin.loc["points"]
    a, b = (naming_of(night).columns[find(part, night.parts, "margin", "part")] for part in (a, b))
    mean, lower, upper = _points(*points[["mean", "lower", "upper"]])
    if row["sd"] < _SETTLED_SD:
        return f"{a} leads {b} by {row['mean']:,.0f} votes, or {points['mean']:.1f} points."
    too_close = "It is too close to call. " if _TOO_CLOSE[0] < row["prob_ahead"] < _TOO_CLOSE[1] else ""
    return too_close + (
        f"{a} is projected to lead {b} by {mean} points ({percent(ci_prob)} interval "
        f"{lower} to {upper}), or about {votes(row)} votes. "
        f"Its chance of ending ahead is {chance(row['prob_ahead'])}."
    )


def region_lines(night: Night, regions: pd.DataFrame, ci_prob: float = 0.95) -> pd.DataFrame:
    """Return a line of text for each region of ``Projection.regions``, with the closest races first."""
    assert night.regions is not None
    shares = regions["share"].to_numpy().reshape(night.counted.shape)
    chances = regions["prob_first"].to_numpy().reshape(night.counted.shape)
    order = np.argsort(-np.nan_to_num(shares, nan=-1), axis=1)
    leader = order[:, 0]
    runner_up = order[:, 1]
    rows = np.arange(len(shares))
    valid = np.maximum(night.draws[..., ~night.non_voters].sum(axis=-1), 1e-9)
    leads = 100 * (night.draws[:, rows, leader] - night.draws[:, rows, runner_up]) / valid
    lower, upper = np.quantile(leads, [(1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=0)
    best = chances[rows, leader]
    parts = np.array(naming_of(night).columns)
    settled = ~night.progress[:, 1:].any(axis=1)
    points = list(map(_points, leads.mean(axis=0), lower, upper))
    intervals = [f"{low} to {high}" for _, low, high in points]
    columns = {
        "units in": [f"{each[0]:,} of {each.sum():,}" for each in night.progress],
        "leader": parts[leader],
        "over": parts[runner_up],
        "by points": [mean for mean, _, _ in points],
        f"{percent(ci_prob)} interval": np.where(settled, "final", intervals),
        "chance of winning": [chance(best[k], not night.progress[k, 1:].any()) for k in rows],
    }
    table = pd.DataFrame(columns, night.regions)
    if night.seats is not None:
        table["seats"] = [f"{each:,.0f}" for each in night.seats]
    return table.iloc[np.lexsort([leads.mean(axis=0), best])]


def seat_lines(night: Night, seats: pd.DataFrame, ci_prob: float = 0.95) -> pd.DataFrame:
    """Return the rows of ``Projection.seats`` as text."""
    settled = not night.progress[:, 1:].any()
    intervals = seats["lower"].map("{:,.0f} to ".format) + seats["upper"].map("{:,.0f}".format)
    columns = {
        "seats": seats["mean"].map("{:,.0f}".format),
        f"{percent(ci_prob)} interval": intervals,
        "chance of the most": [chance(each, settled) for each in seats["prob_most"]],
        "chance of a majority": [chance(each, settled) for each in seats["prob_majority"]],
    }
    return pd.DataFrame(columns).rename(naming_of(night).response.label).rename_axis(None)


def outlier_lines(night: Night, outliers: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of ``Projection.outliers`` as text."""
    parties = outliers["y_part"].map(naming_of(night).response.label).rename("party")
    numbers = outliers[["counted", "expected"]].map("{:,.0f}".format)
    distances = outliers["distance"].map("{:.1f}".format).rename("sds off")
    return pd.concat([parties, numbers, distances], axis=1)

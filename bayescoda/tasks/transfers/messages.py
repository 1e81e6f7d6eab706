"""A table of individuals as people quote it."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescoda.core import rounding
from bayescoda.point.result import record_of
from bayescoda.simplex.naming import Naming

if TYPE_CHECKING:
    from bayescoda.tasks.transfers.result import Transfers

KEY = (
    "'The margins allow' is what the units' counts prove by themselves. 'Assumed' is the share of the "
    "interval's width that no number of units would remove."
)
_MOVES = 5
_LOYALTIES = 3
REGIONS_LIMIT = (
    "The intervals allow each unit its own odds ratios. Only vary_by allows that for a whole region."
)


def naming_of(result: "Transfers") -> Naming:
    return Naming.of_layout(record_of(result.forward).layout)


def caption(ci_prob: float = 0.95) -> str:
    return f"Where each row's people went, in percent, with {100 * ci_prob:g}% intervals"


def share_matrix(result: "Transfers", ci_prob: float = 0.95, origins: bool = False) -> pd.DataFrame:
    shares = result.shares(origins=origins, ci_prob=ci_prob)
    cells = pd.DataFrame({end: shares[end].to_numpy().ravel() for end in ("mean", "lower", "upper")})
    return rounding.matrix(cells, *naming_of(result).axes)


def region_matrix(result: "Transfers", regions: pd.DataFrame) -> pd.DataFrame:
    """From the table of ``Transfers.regions``: the shares, with a block of rows for each region."""
    rows, columns = naming_of(result).axes
    cells = regions[["share", "share_lower", "share_upper"]].set_axis(["mean", "lower", "upper"], axis=1)
    return rounding.matrix(cells, pd.MultiIndex.from_product([regions.index.unique(0), rows]), columns)


def people_lines(result: "Transfers", ci_prob: float = 0.95) -> pd.DataFrame:
    """A row for each cell. The bounds are rounded outwards, so that they still hold."""

    def line(row: pd.Series) -> list[str]:
        mean, lower, upper = rounding.people(row["mean"], row["lower"], row["upper"])
        step = 10.0 ** -rounding.decimals(row["upper"] - row["lower"], most=0)
        least = np.floor(row["bound_lower"] / step + 1e-6)
        most = np.ceil(row["bound_upper"] / step - 1e-6)
        bounds = f"{abs(least) * step:,.0f} to {abs(most) * step:,.0f}"
        return [mean, f"{lower} to {upper}", bounds, f"{row['assumed']:.0%}"]

    summary = result.summary(ci_prob=ci_prob)
    columns = ["people", f"{100 * ci_prob:g}% interval", "the margins allow", "assumed"]
    return naming_of(result).table(
        pd.DataFrame([line(row) for _, row in summary.iterrows()], summary.index, columns)
    )


def findings(result: "Transfers", ci_prob: float = 0.95) -> list[str]:
    """The largest moves from one part to another, and then the largest loyalties."""
    naming = naming_of(result)
    shares = result.shares(ci_prob=ci_prob)
    table = result.table.to_numpy()
    largest = [divmod(int(c), table.shape[1]) for c in np.argsort(-table, axis=None) if table.flat[c] >= 0.5]
    loyalties = set(naming.loyalties)

    def sentence(j: int, k: int) -> str:
        ends = [shares[end].iloc[j, k] for end in ("mean", "lower", "upper")]
        (start, end) = naming.in_words(j, k)
        people = rounding.people(*(table[j].sum() * each for each in ends))[0]
        went = "stayed" if (j, k) in loyalties else f"went to {end}"
        share = rounding.share_in_words(ends[0], ends[1], ends[2], ci_prob)
        return f"Of {start}, {share} {went}: about {people} people."

    moves = [cell for cell in largest if cell not in loyalties][:_MOVES]
    return [sentence(*cell) for cell in moves + [cell for cell in largest if cell in loyalties][:_LOYALTIES]]

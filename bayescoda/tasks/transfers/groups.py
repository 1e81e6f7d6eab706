"""How groups vote: each row's turnout, its support among voters, and the gaps between rows.

The rows of a table of individuals are the groups, and its columns the candidates and any non-voters.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
import pandas as pd

from bayescoda.answers.totals.projection import chance_of_leading
from bayescoda.core.arguments import one_of
from bayescoda.core.errors import InputError
from bayescoda.data.layout import Block, Layout
from bayescoda.point.summaries import describe_draws
from bayescoda.simplex.arrays import Array, interval, largest
from bayescoda.tasks.transfers.margins import ENTERED

#: Whom a share is of: all the people of its row, or those of them who voted.
Among: TypeAlias = Literal["all", "voters"]

DIFFERENT = "prob_prefer_different"
_COMPARED = 4  # a summary compares the largest groups, up to so many
_NOBODY = 1e-9


def shares_of(people: Array) -> Array:
    """Close each row of one or many tables. A row that holds nobody is NaN."""
    sums = people.sum(axis=-1, keepdims=True)
    return people / np.where(sums > _NOBODY, sums, np.nan)


class Gap(NamedTuple):
    """How much more of one group than of another chose a candidate. All three are positions."""

    higher: int
    lower: int
    candidate: int


@dataclass(frozen=True, eq=False)
class Groups:
    """Draws of a table of individuals, with the columns that are votes."""

    layout: Layout
    people: Array  # (draws, rows, columns)
    is_vote: Array  # for each column

    @property
    def non_voters(self) -> list[str]:
        """The names of the columns that are no vote."""
        return np.compress(~self.is_vote, self.layout.response.parts).tolist()

    def among(self, among: Among) -> "Groups":
        """Return the table whose rows hold just these people: all of it, or its columns of votes."""
        if one_of("among", among, get_args(Among)) == "all" or self.is_vote.all():
            return self
        response = self.layout.response
        votes = Block(response.name, tuple(np.compress(self.is_vote, response.parts).tolist()))
        people = self.people[..., self.is_vote]
        return Groups(replace(self.layout, response=votes), people, self.is_vote[self.is_vote])

    @cached_property
    def shares(self) -> Array:
        """Each cell's share of its row: (draws, rows, columns)."""
        return shares_of(self.people)

    @property
    def turnout(self) -> Array:
        """The share of each row that voted: (draws, rows)."""
        return self.shares[..., self.is_vote].sum(axis=-1)

    @property
    def leads(self) -> Array:
        """The chance that each column has the most votes of each row: (rows, columns)."""
        chances = chance_of_leading(self.people, ~self.is_vote)
        return np.where(np.isnan(self.shares[0]), np.nan, chances)

    def pair(self, a: object, b: object) -> tuple[int, int]:
        """Return the positions of two rows that a caller wants to compare."""
        rows = self.layout.row(a, "a"), self.layout.row(b, "b")
        if rows[0] == rows[1]:
            raise InputError("a and b must be two different parts of x.")
        return rows

    def gaps(self, a: int, b: int) -> Array:
        """Return row a's shares less row b's: (draws, columns)."""
        gaps = self.shares[:, a] - self.shares[:, b]
        return np.where(np.abs(gaps) < _NOBODY, 0, gaps)  # equal shares differ by rounding alone

    def chance_of_differing(self, a: int, b: int) -> float:
        """Return the chance that two rows give the most votes to different candidates. A tie is shared."""
        if np.isnan(self.gaps(a, b)).any():
            return np.nan
        of_a, of_b = (chance_of_leading(self.people[None, :, j], ~self.is_vote) for j in (a, b))
        return float((of_a * (1 - of_b)).sum(axis=1).mean())

    def gap_table(self, a: int, b: int, ci_prob: float) -> pd.DataFrame:
        """Return the table that ``Transfers.gap`` describes."""
        gaps = self.gaps(a, b)
        table = describe_draws(gaps, self.layout.column_index, ci_prob)
        table["prob_positive"] = np.where(np.isnan(gaps[0]), np.nan, (gaps > 0).mean(axis=0))
        return table.assign(**{DIFFERENT: self.chance_of_differing(a, b)})

    def conclusions(self, a: int, b: int, ci_prob: float) -> Array:
        """Return what a report would conclude of two rows: a number for each column, and one more.

        A column's is the sign of its gap, or 0 if the interval holds zero. The last is 1 if the two rows more
        likely than not prefer different candidates.
        """
        lower, upper = interval(self.gaps(a, b), ci_prob)
        return np.r_[(lower > 0) * 1 - (upper < 0), self.chance_of_differing(a, b) > 0.5]

    @property
    def largest_rows(self) -> list[int]:
        """The rows to summarise, in their own order. Those who ``entered`` a unit are no group."""
        sizes = self.people.sum(axis=2).mean(axis=0) * (np.array(self.layout.row_names) != ENTERED)
        return [j for j in largest(sizes, _COMPARED) if sizes[j] > _NOBODY]

    def clearest_gaps(self) -> list[Gap]:
        """Return, for each two of the ``largest_rows``, the gap that lies the most sds from zero."""
        found = []
        for a, b in combinations(self.largest_rows, 2):
            gaps = self.gaps(a, b)
            scores = gaps.mean(axis=0) / (gaps.std(axis=0) + _NOBODY)
            k = int(np.abs(scores).round(6).argmax())  # two candidates tie, and the first is taken
            found.append(Gap(a, b, k) if scores[k] >= 0 else Gap(b, a, k))
        return found


def turning_points(reported: Array, findings: Mapping[float, Array], assumed: float) -> Array:
    """Return, for each ``reported`` finding, the association nearest the ``assumed`` one that changes it.

    ``findings`` holds them under each association that was tried. One that never changes gets NaN.
    """
    nearest_first = np.array(sorted(findings, key=lambda power: abs(power - assumed)))
    changed = np.array([findings[power] != reported for power in nearest_first])
    return np.where(changed.any(axis=0), nearest_first[changed.argmax(axis=0)], np.nan)

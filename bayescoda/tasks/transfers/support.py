"""How groups vote, in words: the tables and the sentences that lead a report of turnout and support."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from bayescoda.core import rounding
from bayescoda.core.errors import quote
from bayescoda.core.rounding import percent
from bayescoda.point.summaries import describe_draws
from bayescoda.simplex.arrays import Array, interval
from bayescoda.simplex.naming import Naming
from bayescoda.tasks.transfers.groups import Gap, Groups
from bayescoda.tasks.transfers.messages import naming_of
from bayescoda.tasks.transfers.result import HIGHEST_ASSOCIATION, Transfers, ensemble_of, groups_of

AT_ITS_WORD = (
    "Taking B at its word assumes that individuals behave exactly as the units' totals do. That is what "
    "other tools report, and its intervals leave out the error of that assumption."
)


@dataclass(frozen=True, eq=False)
class Support:
    """What is said of the groups in one result, with intervals of one probability."""

    result: Transfers
    ci_prob: float = 0.95

    @cached_property
    def voters(self) -> Groups:
        return groups_of(self.result).among("voters")

    @cached_property
    def _naming(self) -> Naming:
        return naming_of(self.result)

    @cached_property
    def _candidates(self) -> pd.Index:
        """The labels of the parts of y that are votes."""
        return self._naming.axes[1][groups_of(self.result).is_vote]

    @property
    def has_non_voters(self) -> bool:
        return not groups_of(self.result).is_vote.all()

    @property
    def title(self) -> str:
        what = "turnout, and support among its voters" if self.has_non_voters else "support"
        return f"Each group's {what}"

    @property
    def caption(self) -> str:
        return f"{self.title}, in percent, with {percent(self.ci_prob)} intervals"

    @property
    def figures(self) -> tuple[pd.Index, Array]:
        """The columns of the table to quote, and their draws: any turnout, and then the support."""
        if not self.has_non_voters:
            return self._candidates, self.voters.shares
        draws = np.dstack([groups_of(self.result).turnout, self.voters.shares])
        turnout = "the group's turnout" if "turnout" in self._candidates else "turnout"
        return self._candidates.insert(0, turnout).rename(""), draws

    def matrix(self) -> pd.DataFrame:
        """Return the ``figures`` as text."""
        columns, draws = self.figures
        cells = describe_draws(draws, pd.RangeIndex(draws[0].size), self.ci_prob)
        return rounding.matrix(cells, self._naming.axes[0], columns)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return each group's support, with its turnout, and the gaps between every two groups, by name."""
        voters = self.voters
        layout = voters.layout
        support = describe_draws(voters.shares, layout.cell_index, self.ci_prob)
        support["prob_preferred"] = voters.leads.ravel()
        if self.has_non_voters:
            support = support.join(self.result.turnout(ci_prob=self.ci_prob).add_prefix("turnout_"))
        gaps = {
            (layout.row_names[a], layout.row_names[b]): voters.gap_table(a, b, self.ci_prob)
            for a, b in combinations(range(layout.shape[0]), 2)
        }
        return {"support": support, "gaps": pd.concat(gaps, names=["a", "b"])}

    def points(self, gap: Gap) -> list[str]:
        """Return a gap and the ends of its interval, in points."""
        draws = self.voters.gaps(gap.higher, gap.lower)[:, gap.candidate]
        lower, upper = interval(draws, self.ci_prob)
        return rounding.percentages(draws.mean(), float(lower), float(upper))

    def _names(self, gap: Gap) -> tuple[str, str, str]:
        """Return the labels of a gap's two groups and of its candidate."""
        rows = self._naming.rows
        return rows[gap.higher], rows[gap.lower], self._candidates[gap.candidate]

    def is_clear(self, gap: Gap) -> bool:
        """Return whether a gap's interval leaves out zero."""
        return bool(self.voters.conclusions(gap.higher, gap.lower, self.ci_prob)[gap.candidate])

    def _gap_in_words(self, gap: Gap) -> str:
        higher, lower, candidate = map(quote, self._names(gap))
        mean, least, most = self.points(gap)
        size = f"{mean} points ({percent(self.ci_prob)} interval {least} to {most})"
        differing = rounding.chance(self.voters.chance_of_differing(gap.higher, gap.lower))
        if self.is_clear(gap):
            found = f"{higher} voters support {candidate} more than {lower} voters do, by {size}."
        else:
            found = (
                f"The data do not show that {higher} and {lower} voters differ: their gap in support for "
                f"{candidate} is {size}."
            )
        return f"{found} The chance that they prefer different candidates is {differing}."

    def findings(self) -> list[str]:
        """Return a sentence on the gap between each two large groups, and on whom each of them prefers."""
        voters = self.voters
        sentences = [self._gap_in_words(gap) for gap in voters.clearest_gaps()]
        leads = voters.leads
        for j in voters.largest_rows:
            k = int(leads[j].argmax())
            sentences.append(
                f"The chance that {quote(self._naming.rows[j])} voters prefer {quote(self._candidates[k])} "
                f"is {rounding.chance(leads[j, k])}."
            )
        return sentences

    def beside_literal(self) -> pd.DataFrame:
        """Return each of the summary's gaps as text, as reported and with B taken at its word."""
        literal = Support(self.result.literal(), self.ci_prob)
        gaps = self.voters.clearest_gaps()
        names = [f"{candidate}: {higher} less {lower}" for higher, lower, candidate in map(self._names, gaps)]
        answers = {"reported": self, "B at its word": literal}
        cells = {title: [rounding.cell(each.points(gap)) for gap in gaps] for title, each in answers.items()}
        return pd.DataFrame(cells, pd.Index(names, name="Gap in points"))

    def turning_points(self) -> Iterator[str]:
        """Yield, for each of the summary's gaps, a sentence on the association that would turn it."""
        if ensemble_of(self.result).survey is not None:  # which overrules the assumption
            return
        keys = self.voters.layout.row_keys
        for gap in self.voters.clearest_gaps():
            table = self.result.sensitivity(gap=(keys[gap.higher], keys[gap.lower]), ci_prob=self.ci_prob)
            higher, lower, _ = map(quote, self._names(gap))
            of_gap, of_preference = table["turns_at"].iloc[[gap.candidate, -1]]
            yield (
                f"For {higher} and {lower}, whether the gap is clear {_turn_in_words(of_gap)}. Whether they "
                f"prefer different candidates {_turn_in_words(of_preference)}."
            )


def _turn_in_words(association: float) -> str:
    if np.isnan(association):
        return f"is the same at any association from 0 to {HIGHEST_ASSOCIATION}"
    return f"would turn at an association of {association:g}"

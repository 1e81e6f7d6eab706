"""The report of a table of individuals: its verdict and its sections."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescoda.core.errors import counted
from bayescoda.display.flow import plot_flow
from bayescoda.display.sections import Picture, Sections
from bayescoda.display.verdict import Opening
from bayescoda.point.result import record_of
from bayescoda.simplex.naming import Naming
from bayescoda.tasks.transfers import messages
from bayescoda.tasks.transfers.plots import plot_sensitivity
from bayescoda.tasks.transfers.result import regions_of

_MOST_ROWS = 400


@dataclass(frozen=True)
class TransferSections:
    result: Any

    @property
    def heading(self) -> str:
        units = record_of(self.result.forward).design.n_rows
        return f"Transfers of {self.result.table.sum().sum():,.0f} people in {counted(units, 'unit')}"

    @property
    def naming(self) -> Naming:
        return messages.naming_of(self.result)

    def opening(self) -> Opening:
        result = self.result
        summary = self.result.summary()
        assumed = np.average(summary["assumed"], weights=summary["sd"] + 1e-12)
        limits = [
            f"About {assumed:.0%} of the intervals' width is assumption, which no number of units would "
            "remove. Only data on individuals, such as a survey, can.",
            *record_of(result.forward).undetermined_notes,
        ]
        headline = "The fits converged. The table rests on an assumption that aggregates cannot test."
        if not result.converged:
            headline = "Do not rely on this table: the sampler did not converge."
        lead = messages.caption(), messages.share_matrix(result)
        return Opening(
            result.verdict, headline, list(result.notes), messages.findings(result), limits, lead=lead
        )

    def table(self) -> Iterator[Any]:
        result = self.result
        yield Picture("Who moved where. Each band is a number of people.", lambda: plot_flow(result))
        yield "Turned round: where each row's people came from, in percent, with 95% intervals."
        yield messages.share_matrix(result, origins=True).T
        yield f"The numbers of people follow. {messages.KEY}"
        yield messages.people_lines(result)

    def regions(self) -> Iterator[Any]:
        lines = messages.region_matrix(self.result, self.result.regions())
        yield (
            f"{messages.caption()}. {messages.REGIONS_LIMIT}"
            + f" These are the first {_MOST_ROWS} rows." * (len(lines) > _MOST_ROWS)
        )
        yield lines.head(_MOST_ROWS)

    def sensitivity(self) -> Iterator[Any]:
        yield (
            "The association is the power that takes the odds ratios of aggregates to those of "
            "individuals. At 0 the two sides are unrelated within a unit. At 1, individuals behave as "
            "aggregates do."
        )
        yield Picture("The largest cells, from the aggregates alone.", lambda: plot_sensitivity(self.result))

    def contents(self) -> dict[str, tuple[str, Callable[[], Iterator[Any]]]]:
        forward = Sections(record_of(self.result.forward))
        every = {"table": ("The table", self.table)}
        if regions_of(self.result) is not None:
            every["regions"] = "Regions", self.regions
        every |= {
            "sensitivity": ("Sensitivity", self.sensitivity),
            "diagnostics": ("Diagnostics of y on x", forward.diagnostics),
        }
        if self.result.backward is not None:
            every["backward"] = (
                "Diagnostics of x on y",
                Sections(record_of(self.result.backward)).diagnostics,
            )
        return every | {
            "data": ("The data as read", forward.data),
            "settings": ("Settings and versions", forward.settings),
        }

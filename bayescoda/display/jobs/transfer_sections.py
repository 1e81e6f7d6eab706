"""The report of a table of individuals: its verdict and its sections."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.display.flow import plot_flow
from bayescoda.display.jobs.transfer_plots import plot_sensitivity
from bayescoda.display.sections import Picture, Sections
from bayescoda.display.verdict import Verdict
from bayescoda.errors import counted, quote
from bayescoda.point.result import record_of

_FINDINGS = 6


def _people(table: pd.DataFrame) -> pd.DataFrame:
    return table.map("{:,.0f}".format)


def _shares(table: pd.DataFrame) -> pd.DataFrame:
    return table.map("{:.0%}".format, na_action="ignore")


@dataclass(frozen=True)
class TransferSections:
    result: Any

    @property
    def heading(self) -> str:
        units = record_of(self.result.forward).design.n_rows
        return f"Transfers of {self.result.table.sum().sum():,.0f} people in {counted(units, 'unit')}"

    def verdict(self) -> Verdict:
        result, summary = self.result, self.result.summary()
        findings = [
            f"About {row['mean']:,.0f} went from {quote(start)} to {quote(end)} (95% interval "
            f"{row['lower']:,.0f} to {row['upper']:,.0f}; the margins allow {row['bound_lower']:,.0f} to "
            f"{row['bound_upper']:,.0f})."
            for (start, end), row in summary.nlargest(_FINDINGS, "mean").iterrows()
        ]
        assumed = np.average(summary["assumed"], weights=summary["sd"] + 1e-12)
        limits = [
            f"About {assumed:.0%} of the intervals' width is assumption, which no number of units would "
            "remove. Only data on individuals, such as a survey, can.",
            *record_of(result.forward).undetermined_notes,
        ]
        if not result.converged:
            headline = "Do not rely on this table: the sampler did not converge."
            return Verdict("bad", headline, list(result.notes), findings, limits)
        headline = "The fits converged. The table rests on an assumption that aggregates cannot test."
        return Verdict("caution", headline, list(result.notes), findings, limits)

    def table(self) -> Iterator[Any]:
        result, summary = self.result, self.result.summary()
        yield Picture("Who moved where, in people.", lambda: plot_flow(result))
        yield from ("The expected number of people:", _people(result.table))
        yield from ("Where each row's people went:", _shares(result.coef))
        yield from ("Where each column's people came from:", _shares(result.origins))
        yield (
            "Intervals hold 95%. The bounds are what the units' margins alone allow. The last column is "
            "the share of the interval's width that is assumption."
        )
        yield _people(summary.drop(columns="assumed")).join(_shares(summary[["assumed"]]))

    def sensitivity(self) -> Iterator[Any]:
        yield (
            "The association is the power that takes the odds ratios of aggregates to those of "
            "individuals. At 0 the two sides are unrelated within a unit. At 1, individuals behave as "
            "aggregates do."
        )
        yield Picture("The largest cells, from the aggregates alone.", lambda: plot_sensitivity(self.result))

    def contents(self) -> dict[str, tuple[str, Callable[[], Iterator[Any]]]]:
        forward = Sections(record_of(self.result.forward))
        every = {
            "table": ("The table", self.table),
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

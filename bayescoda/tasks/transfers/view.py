"""How a table of individuals is shown."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from bayescoda.core.errors import count_of, listing
from bayescoda.core.notes import Note
from bayescoda.core.rounding import percent
from bayescoda.display.paper import fit_methods
from bayescoda.display.paper.estimates import Estimates, cells_of, monte_carlo_errors
from bayescoda.display.paper.methods import cite
from bayescoda.display.views import (
    Item,
    Line,
    Opening,
    Picture,
    RowShares,
    Section,
    View,
    interval_table,
    json_rows,
)
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import Array, interval
from bayescoda.simplex.naming import Naming
from bayescoda.storage.kinds import Result
from bayescoda.tasks import ROWS_PRINTED, ROWS_REPORTED
from bayescoda.tasks.transfers import messages
from bayescoda.tasks.transfers.result import Transfers, groups_of, is_of_groups, regions_of
from bayescoda.tasks.transfers.support import AT_ITS_WORD, Support

_NOTES_OF_THE_METHOD = ("transfers", "made_counts", "totals_differ", "ecological", "survey")


class TransfersView(View[Transfers]):
    """The view of a result of ``transfers``."""

    @property
    def heading(self) -> str:
        units = record_of(self.result.forward).design.n_rows
        return f"Transfers of {self.result.table.sum().sum():,.0f} people in {count_of(units, 'unit')}"

    @property
    def naming(self) -> Naming:
        return messages.naming_of(self.result)

    @property
    def data_notes(self) -> tuple[Note, ...]:
        return record_of(self.result.forward).design.notes

    def flows(self) -> tuple[Result, Array]:
        return self.result.forward, self.result.table.to_numpy()

    def row_shares(self) -> RowShares:
        groups = groups_of(self.result) if self._support is None else self._support.voters
        whom = "the row's voters" if self._among_voters else "the row"
        return RowShares(groups.layout, groups.shares, groups.people.mean(axis=0), f"Share of {whom}")

    @cached_property
    def _support(self) -> Support | None:
        """What is said of how groups vote, if that is what the caller asked about."""
        return Support(self.result, self.ci_prob) if is_of_groups(self.result) else None

    @property
    def _among_voters(self) -> bool:
        """Whether the shares that lead the report leave out some non-voters."""
        return self._support is not None and self._support.has_non_voters

    def lead(self) -> tuple[str, pd.DataFrame]:
        """Return the table to quote, under its caption."""
        if self._support is not None:
            return self._support.caption, self._support.matrix()
        return messages.caption(self.ci_prob), messages.share_matrix(self.result, self.ci_prob)

    def _findings(self) -> list[str]:
        if self._support is not None:
            return self._support.findings()
        return messages.findings(self.result, self.ci_prob)

    @cached_property
    def _totals(self) -> pd.DataFrame:
        return messages.with_proof_only(self.result, self.result.totals(ci_prob=self.ci_prob))

    @cached_property
    def _regions(self) -> pd.DataFrame | None:
        if regions_of(self.result) is None:
            return None
        return messages.with_proof_only(self.result, self.result.regions(ci_prob=self.ci_prob))

    def lines(self) -> Iterator[Line]:
        result = self.result
        yield from self.lead()
        yield "\n".join(self._findings())
        if self._support is not None:
            yield self._support.beside_literal()
            yield "\n".join([AT_ITS_WORD, *self._support.turning_points()])
        yield messages.people_lines(result, self.ci_prob)
        yield messages.key(result)
        if self._regions is not None:
            shares = messages.region_matrix(result, self._regions)
            rest = "; --out and --json give the rest" if len(shares) > ROWS_PRINTED else ""
            yield f"\nThe shares in each region{rest}"
            yield shares.head(ROWS_PRINTED)
            yield messages.REGIONS_LIMIT
        yield from result.notes

    def as_json(self) -> dict[str, object]:
        result = self.result
        members = {
            "table": result.table.to_dict("index"),
            "coef": result.coef.to_dict("index"),
            "origins": result.origins.to_dict("index"),
            "summary": json_rows(messages.with_proof_only(result, result.summary(ci_prob=self.ci_prob))),
            "ci_prob": self.ci_prob,
            "totals": json_rows(self._totals),
            "n_rows": record_of(result.forward).design.n_rows,
        }
        if self._regions is not None:
            members["regions"] = json_rows(self._regions)
        if self._support is not None:
            members |= {name: json_rows(table) for name, table in self._support.tables().items()}
        return members | {"converged": result.converged} | self._judgement()

    def tables(self) -> dict[str, pd.DataFrame]:
        units = messages.with_proof_only(self.result, self.result.units(ci_prob=self.ci_prob))
        labels = list(units.columns[: list(units.columns).index("mean")])
        people = self.result.summary(ci_prob=self.ci_prob)
        tables = {
            "transfers.csv": self.result.table,
            "intervals.csv": interval_table(people["mean"].to_numpy(), people, self.ci_prob, "credible"),
            "shares.csv": self._totals,
            "units.csv": units.set_index(labels),
        }
        if self._regions is not None:
            tables["regions.csv"] = self._regions
        if self._support is not None:
            tables |= {f"{name}.csv": table for name, table in self._support.tables().items()}
        return tables

    def opening(self) -> Opening:
        result = self.result
        summary = result.summary()
        assumed = np.average(summary["assumed"], weights=summary["sd"] + 1e-12)  # every sd may be zero
        limits = [
            f"About {assumed:.0%} of the intervals' width is assumption, which no number of units would "
            "remove. Only data on individuals, such as a survey, can.",
            *record_of(result.forward).undetermined_notes,
        ]
        if self._support is not None:
            limits += self._support.turning_points()
        headline = "The fits converged. The table rests on an assumption that aggregates cannot test."
        if not result.converged:
            headline = "Do not rely on this table: the sampler did not converge."
        return Opening(
            verdict=result.verdict,
            headline=headline,
            checks=list(result.notes),
            findings=self._findings(),
            limits=limits,
            lead=self.lead(),
        )

    def sections(self) -> list[Section]:
        from bayescoda.display.sections import Sections

        sections = [Section("table", "The table", self._table_section)]
        if self._support is not None:
            sections.insert(0, Section("groups", "How the groups vote", self._groups_section))
        if regions_of(self.result) is not None:
            sections.append(Section("regions", "Regions", self._regions_section))
        sections.append(Section("sensitivity", "Sensitivity", self._sensitivity_section))
        forward = Sections(record_of(self.result.forward))
        sections.append(Section("diagnostics", "Diagnostics of y on x", forward.diagnostics))
        if self.result.backward is not None:
            backward = Sections(record_of(self.result.backward))
            sections.append(Section("backward", "Diagnostics of x on y", backward.diagnostics))
        sections.append(Section("data", "The data as read", forward.data))
        sections.append(Section("settings", "Settings and versions", forward.settings))
        return sections

    def _groups_section(self) -> Iterator[Item]:
        from bayescoda.tasks.transfers.plots import plot_support, plot_tomography, plot_units

        result = self.result
        yield Picture("Each group's support for each candidate, as a density.", lambda: plot_support(result))
        yield Picture("Each unit's support, with its 95% interval.", lambda: plot_units(result))
        if len(result.table) == 2 and messages.has_proved_lines(result):
            caption = "The tomography plot. A unit's counts allow any point on its line, and no other."
            yield Picture(caption, lambda: plot_tomography(result))

    def _table_section(self) -> Iterator[Item]:
        from bayescoda.display.plots.fits import plot_flow

        result = self.result
        yield Picture("Who moved where. Each band is a number of people.", lambda: plot_flow(result))
        if self._among_voters:
            yield f"{messages.caption()}. These shares are of everyone, and not of the voters."
            yield messages.share_matrix(result)
        yield "Turned round: where each row's people came from, in percent, with 95% intervals."
        yield messages.share_matrix(result, origins=True).T
        yield f"The numbers of people follow. {messages.key(result)}"
        yield messages.people_lines(result)

    def _regions_section(self) -> Iterator[Item]:
        shares = messages.region_matrix(self.result, self.result.regions())
        cut = f" These are the first {ROWS_REPORTED} rows." if len(shares) > ROWS_REPORTED else ""
        yield f"{messages.caption()}. {messages.REGIONS_LIMIT}{cut}"
        yield shares.head(ROWS_REPORTED)

    def _sensitivity_section(self) -> Iterator[Item]:
        from bayescoda.display.plots.intervals import plot_forest
        from bayescoda.tasks.transfers.plots import plot_sensitivity

        answers = {"Reported": self.result, "B at its word": self.result.literal()}
        yield AT_ITS_WORD
        if self._support is not None:
            yield self._support.beside_literal()
        yield Picture("The shares as reported, and with B taken at its word.", lambda: plot_forest(answers))
        yield (
            "The association is the power that takes the odds ratios of aggregates to those of "
            "individuals. At 0 the two sides are unrelated within a unit. At 1, individuals behave as "
            "aggregates do."
        )
        yield Picture("The largest cells, from the aggregates alone.", lambda: plot_sensitivity(self.result))

    def estimates(self) -> Estimates:
        naming = self.naming
        groups = groups_of(self.result)
        layout = groups.layout
        title = "Where the people of each row went" if self._support is None else self._support.title
        columns, draws = (naming.axes[1], groups.shares) if self._support is None else self._support.figures
        ends = interval(draws, self.ci_prob)
        errors = monte_carlo_errors(np.nan_to_num(draws), self.ci_prob)
        return Estimates(
            caption=title,
            cells=cells_of(naming.axes[0], columns, draws.mean(axis=0), ends, errors),
            notes=[
                f"Posterior means of each row's shares, with {percent(self.ci_prob)} equal-tailed intervals.",
                f"{self.heading}, pooled from Dirichlet-multinomial and normal likelihoods.",
            ],
            row_parts=dict(zip(naming.rows, layout.row_names, strict=True)),
            column_parts=dict(zip(naming.columns, layout.response.parts, strict=True)),
        )

    def _method_sentences(self) -> Iterator[str]:
        result = self.result
        forward = record_of(result.forward)
        rows, columns = forward.layout.shape
        yield (
            f"We estimated the {rows} by {columns} table of {result.table.sum().sum():,.0f} people from its "
            f"margins in {count_of(forward.design.n_rows, 'unit')}."
        )
        yield from fit_methods.data_sentences(forward.design)
        directions = "in one direction" if result.backward is None else "in both directions"
        yield (
            f"The model E[y | x] = xB {cite('tsagris2025')} was fitted {directions}, with a flat Dirichlet "
            "prior on each row of B, under a Dirichlet-multinomial likelihood and two normal ones, one of "
            f"them overdispersed {cite('brown1986')}. Their draws were pooled."
        )
        if not forward.constraints.free.all():
            yield f"We fixed {count_of((~forward.constraints.free).sum(), 'cell')} at zero."
        yield from fit_methods.variation_sentences(forward)
        yield from (note for note in result.notes if note.code in _NOTES_OF_THE_METHOD)
        yield "Each unit's table was then raked to both of its margins, and the tables were added up."
        if self._among_voters:
            yield f"Support is among each group's voters, without {listing(groups_of(result).non_voters)}."
        yield "What follows is of the Dirichlet-multinomial fit of y on x."
        yield from fit_methods.sampler_sentences(forward)
        if result.backward is not None:
            outcome = "met" if result.backward.diagnostics.ok else "did not meet"
            yield f"The fit of x on y {outcome} those criteria."

    def _software(self) -> str:
        return fit_methods.software_that_sampled(record_of(self.result.forward))

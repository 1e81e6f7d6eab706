"""How an election night's projection is shown."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayescoda.core.errors import in_series, listing
from bayescoda.core.rounding import percent
from bayescoda.display.paper.estimates import Estimates, cells_of, monte_carlo_errors
from bayescoda.display.paper.methods import cite, software
from bayescoda.display.views import Item, Line, Opening, Picture, Section, View, flat_columns, json_rows
from bayescoda.simplex.naming import Naming
from bayescoda.tasks.election import messages
from bayescoda.tasks.election.record import Night
from bayescoda.tasks.election.result import Projection, night_of

_REGIONS_PRINTED = 15
_REGIONS_REPORTED = 700
_OUTLIERS_PRINTED = 5
_PARTIES_IN_FINDINGS = 4


@dataclass(frozen=True, eq=False)
class ProjectionView(View[Projection]):
    """The view of a result of ``project``.

    ``rivals`` are the two parts whose margin the terminal and the JSON give; by default, the leaders.
    """

    rivals: Sequence[str] | None = None

    @property
    def _night(self) -> Night:
        return night_of(self.result)

    @property
    def heading(self) -> str:
        return messages.heading(self._night)

    @property
    def naming(self) -> Naming:
        return messages.naming_of(self._night)

    @property
    def _is_over(self) -> bool:
        """Whether no unit is waiting or partly counted."""
        return not self._night.progress[:, 1:].any()

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        result = self.result
        tables = {
            "summary": result.summary(ci_prob=self.ci_prob),
            "units": flat_columns(result.units(ci_prob=self.ci_prob)),
            "outliers": result.outliers(),
        }
        if self._night.regions is not None:
            tables["regions"] = result.regions(ci_prob=self.ci_prob)
        if self._night.seats is not None:
            tables["seats"] = result.seats(ci_prob=self.ci_prob)
        return tables

    def lines(self) -> Iterator[Line]:
        night = self._night
        tables = self._tables
        a, b = self.rivals or messages.leaders(tables["summary"])
        margin = self.result.margin(a, b, ci_prob=self.ci_prob)
        yield self.heading
        yield messages.results(tables["summary"], self.ci_prob)
        yield messages.lead(night, margin, a, b, self.ci_prob)
        if night.seats is not None:
            yield messages.seat_lines(night, tables["seats"], self.ci_prob)
        if night.regions is not None:
            yield "\nThe closest regions" if len(night.regions) > _REGIONS_PRINTED else "\nThe regions"
            yield messages.region_lines(night, tables["regions"], self.ci_prob).head(_REGIONS_PRINTED)
        if len(night.outliers):
            yield "The units furthest from expectation"
            yield messages.outlier_lines(night, self.result.outliers(_OUTLIERS_PRINTED))
        yield from (note for note in night.notes if note.category is None)  # the others were warnings

    def as_json(self) -> dict[str, object]:
        result = self.result
        night = self._night
        a, b = self.rivals or messages.leaders(self._tables["summary"])
        members = {name: json_rows(table) for name, table in self._tables.items()}
        members["margin"] = {"a": a, "b": b, **result.margin(a, b, ci_prob=self.ci_prob).to_dict("index")}
        if night.regions is not None:
            members["region_margins"] = json_rows(result.margin(a, b, by_region=True, ci_prob=self.ci_prob))
        if night.seats is not None:
            members["seat_distribution"] = json_rows(result.seat_distribution())
        final, partly_counted, waiting = night.progress.sum(axis=0).tolist()
        members["progress"] = {"final": final, "partly_counted": partly_counted, "waiting": waiting}
        return members | {"ci_prob": self.ci_prob, "converged": result.converged} | self._judgement()

    def tables(self) -> dict[str, pd.DataFrame]:
        return {f"{name}.csv": table for name, table in self._tables.items()}

    def _findings(self, summary: pd.DataFrame) -> list[str]:
        """Return a sentence on the party with the most seats, and one on each leader's share of the votes."""
        night = self._night
        label = self.naming.response.label
        findings = []
        if night.seats is not None:
            seats = self.result.seats()
            part = label(seats["mean"].idxmax())
            row = messages.seat_lines(night, seats).loc[part]
            finding = f"{part}: {row['seats']} of {night.seats.sum():,.0f} seats"
            if not self._is_over:
                finding += f" (95% interval {row['95% interval']})"
                finding += f". Its chance of a majority is {row['chance of a majority']}"
            findings.append(f"{finding}.")
        votes = messages.results(summary)
        for part in summary["share"].dropna().nlargest(_PARTIES_IN_FINDINGS).index.map(label):
            interval = "" if self._is_over else f" (95% interval {votes.loc[part, '95% interval']})"
            findings.append(f"{part}: {votes.loc[part, 'share']} of the votes{interval}.")
        return findings

    def opening(self) -> Opening:
        summary = self.result.summary()
        verdict = self.result.verdict
        a, b = messages.leaders(summary)
        headline = messages.lead(self._night, self.result.margin(a, b), a, b)
        if not verdict.trusted:
            headline = "Do not rely on this projection: the sampler did not converge."
        limits: list[str] = list(self.result.notes)
        if not self._is_over:
            limits.append("The waiting units are assumed to swing as like units have.")
        return Opening(
            verdict=verdict,
            headline=headline,
            checks=[],
            findings=self._findings(summary),
            limits=limits,
            limits_title="Warnings and assumptions",
        )

    def sections(self) -> list[Section]:
        night = self._night
        sections = [Section("votes", "Votes", self._votes_section)]
        if night.seats is not None:
            sections.append(Section("seats", "Seats", self._seats_section))
        if night.regions is not None:
            sections.append(Section("regions", "Regions", self._regions_section))
        if len(night.outliers):
            sections.append(Section("outliers", "Units to check", self._outliers_section))
        return sections

    def _votes_section(self) -> Iterator[Item]:
        from bayescoda.tasks.election import plots

        summary = self.result.summary()
        yield Picture("Each party's final share.", lambda: plots.plot_shares(self.result))
        yield messages.results(summary)
        if not self._is_over:
            a, b = messages.leaders(summary)
            yield Picture("How likely each final lead is.", lambda: plots.plot_lead(self.result, a, b))

    def _seats_section(self) -> Iterator[Item]:
        from bayescoda.tasks.election import plots

        yield messages.seat_lines(self._night, self.result.seats())
        if not self._is_over:
            yield Picture("The chance of each number of seats.", lambda: plots.plot_seats(self.result))

    def _regions_section(self) -> Iterator[Item]:
        races = messages.region_lines(self._night, self.result.regions())
        if len(races) > _REGIONS_REPORTED:
            yield f"These are the {_REGIONS_REPORTED} closest races."
        else:
            yield "The closest races are first."
        yield races.head(_REGIONS_REPORTED).rename_axis(None)

    def _outliers_section(self) -> Iterator[Item]:
        yield (
            "These units are the furthest from what the others predict. Over about 6 sds, check for a "
            "typing error or a changed boundary."
        )
        units = messages.outlier_lines(self._night, self.result.outliers())
        yield units.rename_axis([None] * units.index.nlevels)

    def estimates(self) -> Estimates:
        result = self.result
        night = self._night
        parties = pd.Index(self.naming.columns, name="party")
        summary = result.summary(ci_prob=self.ci_prob)
        votes = night.draws.sum(axis=1)
        errors = monte_carlo_errors(votes, self.ci_prob)
        valid = votes[:, ~night.non_voters].sum(axis=1, keepdims=True)
        share, *share_interval = summary[["share", "share_lower", "share_upper"]].to_numpy().T
        count, *interval = summary[["mean", "lower", "upper"]].to_numpy().T
        share_errors = monte_carlo_errors(votes / np.maximum(valid, 1), self.ci_prob)
        blocks = [
            cells_of(parties, pd.Index(["share"]), share, share_interval, share_errors),
            cells_of(parties, pd.Index(["votes"]), count, interval, errors, "count"),
        ]
        if night.seats is not None:
            seats, *interval = result.seats(ci_prob=self.ci_prob)[["mean", "lower", "upper"]].to_numpy().T
            blocks.append(
                cells_of(parties[~night.non_voters], pd.Index(["seats"]), seats, interval, unit="seats")
            )
        kind = f"Means with {percent(self.ci_prob)} equal-tailed intervals, from a regression of the swing."
        return Estimates(
            caption="The final result" if self._is_over else "The projected final result",
            cells=pd.concat(blocks),
            notes=[*([] if self._is_over else [kind]), f"{self.heading}.", *self._assumptions],
        )

    @property
    def _assumptions(self) -> list[str]:
        return [note for note in self._night.notes if note.code == "projection"]

    def _method_sentences(self) -> Iterator[str]:
        night = self._night
        yield f"We {'added up' if self._is_over else 'projected'} the final result with {self.heading}."
        yield from self._assumptions
        if self._is_over:
            return
        yield (
            "The reported units' votes were regressed on their earlier ones, with the model E[y | x] = xB "
            f"{cite('tsagris2025')} and a Dirichlet prior that favours a party keeping its voters."
        )
        if night.likelihood == "robust":
            yield f"The likelihood was a robust quasi-likelihood {cite('chandler2007')}."
        elif night.likelihood is not None:
            yield f"The likelihood was {night.likelihood}."
        outcome = "met" if night.converged else "did not meet"
        yield (
            f"The No-U-Turn sampler {cite('hoffman2014')}, with the seed {night.random_seed}, {outcome} the "
            f"criteria of convergence {cite('vehtari2021')}."
        )
        inputs = ["the earlier shares", "the units' sizes"]
        if night.covariates is None:
            inputs.append("any covariates")
        elif night.covariates:
            inputs.append(listing(night.covariates))
        yield (
            f"The residual swing and the turnout were regressed on {in_series(inputs)}, with a Gaussian "
            "process over the same."
        )
        yield (
            "Each party had its own regression, over the units where it was present, with a second Gaussian "
            "process in its strongholds. Its mean and its variance depended smoothly on its expected share."
        )
        if night.regions is not None:
            yield f"Each of the {len(night.regions):,} regions had a random effect."
        yield f"The uncounted votes were simulated {len(night.draws):,} times, and added to those counted."
        if night.seats is not None:
            yield f"Each region's leader took all of its seats, of {night.seats.sum():,.0f} in all."

    def _software(self) -> str:
        versions = self._night.versions
        return software(versions) if self._is_over else software(versions, ["pymc", "arviz"])

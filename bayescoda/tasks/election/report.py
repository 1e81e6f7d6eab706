"""The report of an election night's projection: its verdict and its sections."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from bayescoda.display.sections import Picture
from bayescoda.display.verdict import Opening
from bayescoda.simplex.naming import Naming
from bayescoda.tasks.election import messages, plots
from bayescoda.tasks.election.result import Projection, night_of

_MOST_REGIONS = 700
_LIMITS = "Warnings and assumptions"


@dataclass(frozen=True)
class NightSections:
    result: Projection

    @property
    def heading(self) -> str:
        return messages.heading(night_of(self.result))

    @property
    def naming(self) -> Naming:
        return messages.naming_of(night_of(self.result))

    @property
    def _is_over(self) -> bool:
        return not night_of(self.result).progress[:, 1:].any()

    def opening(self) -> Opening:
        night = night_of(self.result)
        summary = self.result.summary()
        a, b = messages.leaders(summary)
        lines = messages.results(summary)
        label = self.naming.response.label
        findings = [
            f"{part}: {lines.loc[part, 'share']} of the votes"
            + ("." if self._is_over else f" (95% interval {lines.loc[part, '95% interval']}).")
            for part in summary["share"].dropna().nlargest(4).index.map(label)
        ]
        if night.seats is not None:
            seats = self.result.seats()
            part = label(seats["mean"].idxmax())
            row = messages.seat_lines(night, seats).loc[part]
            majority = f"Its chance of a majority is {row['chance of a majority']}"
            doubt = f" (95% interval {row['95% interval']}). {majority}"
            findings.insert(
                0,
                f"{part}: {row['seats']} of {night.seats.sum():,.0f} seats{'' if self._is_over else doubt}.",
            )
        limits: list[str] = list(night.notes)
        if not self._is_over:
            limits.append("The waiting units are assumed to swing as like units have.")
        verdict = self.result.verdict
        headline = messages.lead(night, self.result.margin(a, b), a, b)
        if not verdict.trusted:
            headline = "Do not rely on this projection: the sampler did not converge."
        return Opening(verdict, headline, [], findings, limits, _LIMITS)

    def votes(self) -> Iterator[Any]:
        summary = self.result.summary()
        yield Picture("Each party's final share.", lambda: plots.plot_shares(self.result))
        yield messages.results(summary)
        if not self._is_over:
            a, b = messages.leaders(summary)
            yield Picture("How likely each final lead is.", lambda: plots.plot_lead(self.result, a, b))

    def seats(self) -> Iterator[Any]:
        yield messages.seat_lines(night_of(self.result), self.result.seats())
        if not self._is_over:
            yield Picture("The chance of each number of seats.", lambda: plots.plot_seats(self.result))

    def regions(self) -> Iterator[Any]:
        lines = messages.region_lines(night_of(self.result), self.result.regions())
        yield (
            f"These are the {_MOST_REGIONS} closest races."
            if len(lines) > _MOST_REGIONS
            else "The closest races are first."
        )
        yield lines.head(_MOST_REGIONS).rename_axis(None)

    def outliers(self) -> Iterator[Any]:
        yield (
            "These units are the furthest from what the others predict. Over about 6 sds, check for a "
            "typing error or a changed boundary."
        )
        lines = messages.outlier_lines(night_of(self.result), self.result.outliers())
        yield lines.rename_axis([None] * lines.index.nlevels)

    def contents(self) -> dict[str, tuple[str, Callable[[], Iterator[Any]]]]:
        night = night_of(self.result)
        every = {
            "votes": ("Votes", self.votes, True),
            "seats": ("Seats", self.seats, night.seats is not None),
            "regions": ("Regions", self.regions, night.regions is not None),
            "outliers": ("Units to check", self.outliers, len(night.outliers) > 0),
        }
        return {key: (title, steps) for key, (title, steps, wanted) in every.items() if wanted}

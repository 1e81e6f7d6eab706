"""The answers that are published on an election night."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri

from bayescoda.answers.totals.projection import chance_of_leading
from bayescoda.core.arguments import probability, whole_number
from bayescoda.core.errors import InputError
from bayescoda.core.names import find
from bayescoda.core.notes import Note
from bayescoda.core.publishing import Publishable
from bayescoda.point.summaries import describe_draws
from bayescoda.simplex.arrays import Array, interval
from bayescoda.storage.kinds import Packed
from bayescoda.storage.labels import index_facts, index_from
from bayescoda.storage.records import notes_facts, notes_from, present
from bayescoda.tasks.election import messages
from bayescoda.tasks.election.record import LEVELS, WIDEST_INTERVAL, Night, OpenUnits

_OUTLIER_COLUMNS = ["counted", "expected", "distance"]  # in the order of the saved array's columns


def _ratio(votes: Array, whole: Array) -> Array:
    """Return votes as a share of a whole, with NaN where nobody has voted."""
    return votes / np.where(whole > 0, whole, np.nan)


def _results(night: Night, counted: Array, draws: Array, index: pd.Index, ci_prob: float) -> pd.DataFrame:
    """Summarise draws of votes, (draws, parts) or (draws, regions, parts), beside those counted so far."""
    table = describe_draws(draws, index, ci_prob)
    table.insert(0, "counted", counted.ravel())
    valid = draws[..., ~night.non_voters].sum(axis=-1, keepdims=True)
    shares = _ratio(np.where(night.non_voters, np.nan, draws), valid)
    lower, upper = interval(shares, ci_prob)
    columns = {"share": shares.mean(axis=0), "share_lower": lower, "share_upper": upper}
    columns["prob_first"] = chance_of_leading(draws, night.non_voters)
    return table.assign(**{name: values.ravel() for name, values in columns.items()})


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Publishable):
    """The final result of an election as it stands to be, from ``project``. Intervals are equal-tailed."""

    _record: Night

    @property
    def notes(self) -> tuple[Note, ...]:
        """What was assumed, and every warning that was given."""
        return self._record.notes

    @property
    def converged(self) -> bool:
        """Whether the sampler converged."""
        return self._record.converged

    @property
    def _parts(self) -> pd.Index:
        return pd.Index(self._record.parts, name="y_part")

    @property
    def _regions(self) -> pd.Index:
        if self._record.regions is None:
            raise InputError("This projection has no regions. Give them as by (--by).")
        return self._record.regions

    @property
    def draws(self) -> xr.DataArray:
        """The draws of each part's final votes: (draw, y_part)."""
        return xr.DataArray(self._record.draws.sum(axis=1), {"y_part": list(self._parts)}, ("draw", "y_part"))

    @property
    def region_draws(self) -> xr.DataArray:
        """The draws of each part's final votes in each region: (draw, region, y_part)."""
        labels = {"region": list(self._regions), "y_part": list(self._parts)}
        return xr.DataArray(self._record.draws.copy(), labels, ("draw", *labels))

    def summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """A row for each part: its votes so far, its final votes and share, and the chance that it leads.

        Shares and ``prob_first`` leave out non-voters.
        """
        night = self._record
        return _results(night, night.counted.sum(axis=0), night.draws.sum(axis=1), self._parts, ci_prob)

    def regions(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """The ``summary`` of each region."""
        index = pd.MultiIndex.from_product([self._regions, self._parts])
        return _results(self._record, self._record.counted, self._record.draws, index, ci_prob)

    def margin(
        self, a: Hashable, b: Hashable, *, by_region: bool = False, ci_prob: float = 0.95
    ) -> pd.DataFrame:
        """The lead of ``a`` over ``b``: in votes, in points of all votes, and in points of their own two.

        ``prob_ahead`` is the chance that it ends above zero. ``by_region`` gives those rows for each region.
        """
        night = self._record
        first = find(a, night.parts, "margin", "part of y")
        second = find(b, night.parts, "margin", "part of y")
        if first == second:
            raise InputError("margin: give two different parts of y.")
        draws = night.draws if by_region else night.draws.sum(axis=1, keepdims=True)
        lead = draws[..., first] - draws[..., second]
        pair = draws[..., first] + draws[..., second]
        valid = draws[..., ~night.non_voters].sum(axis=-1)
        measures = {
            "votes": lead,
            "points": _ratio(100 * lead, valid),
            "two_party_points": _ratio(100 * lead, pair),
        }
        index: pd.Index = pd.Index(measures, name="measure")
        index = pd.MultiIndex.from_product([self._regions, index]) if by_region else index
        table = describe_draws(np.stack(list(measures.values()), axis=-1), index, ci_prob)
        return table.assign(prob_ahead=np.repeat((lead > 0).mean(axis=0), len(measures)))

    def units(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """The votes of each unit that is waiting or partly counted.

        The parts stand under ``"counted"``, ``"mean"``, ``"lower"`` and ``"upper"``.
        """
        units = self._record.units
        if probability("ci_prob", ci_prob) > WIDEST_INTERVAL:
            raise InputError(
                f"ci_prob: a unit's intervals are kept up to {WIDEST_INTERVAL}; got {ci_prob!r}."
            )
        # Each end lies between two of the kept quantiles, linearly in their normal scores.
        weights_at = make_interp_spline(ndtri(LEVELS), np.eye(len(LEVELS)), k=1)
        scores = ndtri([(1 - ci_prob) / 2, (1 + ci_prob) / 2])
        ends = np.tensordot(weights_at(scores), units.quantiles, 1)
        bounds = pd.Index(["counted", "mean", "lower", "upper"], name="bound")
        values = np.hstack([units.counted, units.mean, *np.maximum(ends, units.counted)])
        return pd.DataFrame(values, units.names.copy(), pd.MultiIndex.from_product([bounds, self._parts]))

    def outliers(self, count: int = 10) -> pd.DataFrame:
        """The reported units that are furthest from what the others predict, as typing errors are.

        Each has its most surprising part, that part's ``counted`` and ``expected`` votes, and a ``distance``
        in sds. At most 100 are kept.
        """
        return self._record.outliers.head(whole_number("count", count)).copy()

    @cached_property
    def _seat_draws(self) -> Array:
        """The seats of each part, (draws, parts). The leader of a region takes all of its seats."""
        night = self._record
        if night.seats is None:
            raise InputError("This projection has no seats. Give each region's as seats (--seats).")
        lots = np.random.default_rng([night.random_seed, 9]).random(night.draws.shape)  # they settle a tie
        votes = np.where(night.non_voters, -1, night.draws)
        winners = np.where(votes == votes.max(axis=-1, keepdims=True), lots, -1).argmax(axis=-1)
        return np.stack([(winners == k) @ night.seats for k in range(len(night.parts))], axis=-1)

    def seats(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """A row for each party: its seats, and its chances of the most seats and of more than half."""
        draws = self._seat_draws
        non_voters = self._record.non_voters
        tail = (1 - probability("ci_prob", ci_prob)) / 2
        table = describe_draws(draws, self._parts, ci_prob).assign(
            lower=np.quantile(draws, tail, axis=0, method="lower"),
            upper=np.quantile(draws, 1 - tail, axis=0, method="higher"),
            prob_most=chance_of_leading(draws, non_voters),
            prob_majority=(2 * draws > draws.sum(axis=1, keepdims=True)).mean(axis=0),
        )
        return table[~non_voters]

    def seat_distribution(self) -> pd.DataFrame:
        """The chance of each number of seats, with a column for each party."""
        draws = pd.DataFrame(self._seat_draws.astype(int), columns=self._parts)
        draws = draws.loc[:, ~self._record.non_voters]
        by_party = {part: seats.value_counts(normalize=True) for part, seats in draws.items()}
        chances = pd.concat(by_party, axis=1)
        return chances.fillna(0.0).sort_index().rename_axis(index="seats", columns="y_part")

    def _printed(self) -> list[str | pd.DataFrame]:
        return [messages.heading(self._record), messages.results(self.summary()), *self.notes]


def night_of(projection: Projection) -> Night:
    """Return the record behind a projection, for its plots and its view."""
    return projection._record  # noqa: SLF001


def pack(result: Projection) -> Packed:
    """Return all that is saved of a projection."""
    night = night_of(result)
    facts = {
        "parts": night.parts,
        "notes": notes_facts(night.notes),
        "converged": bool(night.converged),
        "random_seed": night.random_seed,
        "likelihood": night.likelihood,
        "covariates": night.covariates,
        "versions": night.versions,
        "regions": None if night.regions is None else index_facts(night.regions),
        "units": index_facts(night.units.names),
        "outliers": {"units": index_facts(night.outliers.index), "y_part": list(night.outliers["y_part"])},
    }
    arrays = {
        "idle": night.non_voters,
        "progress": night.progress,
        "counted": night.counted,
        "draws": night.draws,
        "seats": night.seats,
        "unit_counted": night.units.counted,
        "unit_mean": night.units.mean,
        "unit_quantiles": night.units.quantiles,
        "outliers": night.outliers[_OUTLIER_COLUMNS].to_numpy(float),
    }
    return Packed(facts, present(arrays))


def unpack(packed: Packed) -> Projection:
    """Rebuild the result that ``pack`` described."""
    facts = packed.facts
    arrays = packed.arrays
    outliers = pd.DataFrame(arrays["outliers"], index_from(facts["outliers"]["units"]), _OUTLIER_COLUMNS)
    outliers.insert(0, "y_part", facts["outliers"]["y_part"])
    units = OpenUnits(
        names=index_from(facts["units"]),
        counted=arrays["unit_counted"],
        mean=arrays["unit_mean"],
        quantiles=arrays["unit_quantiles"],
    )
    night = Night(
        parts=tuple(facts["parts"]),
        non_voters=arrays["idle"],
        regions=None if facts["regions"] is None else index_from(facts["regions"]),
        progress=arrays["progress"],
        counted=arrays["counted"],
        draws=arrays["draws"],
        seats=arrays.get("seats"),
        units=units,
        outliers=outliers,
        notes=notes_from(facts["notes"]),
        converged=facts["converged"],
        random_seed=facts["random_seed"],
        likelihood=facts.get("likelihood"),
        covariates=None if facts.get("covariates") is None else tuple(facts["covariates"]),
        versions=facts["versions"],
    )
    return Projection(night)

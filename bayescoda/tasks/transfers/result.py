"""The posterior of a table of individuals."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescoda.answers.totals.unit_checks import non_voters
from bayescoda.bayes.result import BayesFit
from bayescoda.core import progress
from bayescoda.core.aliases import ColumnLike
from bayescoda.core.arguments import finite_number, probability
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note
from bayescoda.core.publishing import Publishable
from bayescoda.data.arguments.values import Roster
from bayescoda.data.design import Design
from bayescoda.point.result import record_of
from bayescoda.point.summaries import describe_draws
from bayescoda.simplex.arrays import Array, interval
from bayescoda.storage.kinds import Packed
from bayescoda.storage.labels import label_facts, label_from
from bayescoda.storage.records import Facts, notes_facts, notes_from, present
from bayescoda.tasks.transfers import messages, subsets
from bayescoda.tasks.transfers.ensemble import Ensemble
from bayescoda.tasks.transfers.groups import DIFFERENT, Among, Groups, shares_of, turning_points
from bayescoda.tasks.transfers.margins import counts_of, unit_bounds

if TYPE_CHECKING:
    import xarray as xr

_NO_SPREAD = 1e-6  # a cell whose sd is under this share of its mean is fixed by the margins
HIGHEST_ASSOCIATION = 2
_POWERS_TRIED = np.linspace(0, HIGHEST_ASSOCIATION, 21).round(1).tolist()  # for where a finding turns
_SENSITIVITY_THINNING = 5  # other associations are tried on a fifth of the draws
_COUNT_COLUMNS = ("mean", "lower", "upper", "bound_lower", "bound_upper")
_SHARE_COLUMNS = ("share", "share_lower", "share_upper")
_DROPPED_BY_LITERAL = ("ecological", "survey", "survey_conflict", "general")  # notes on what is assumed


@dataclass(frozen=True, eq=False, repr=False)
class Transfers(Publishable):
    """The posterior of the table of individuals, from ``transfers``.

    Attributes
    ----------
    forward, backward : BayesFit
        The count fits of y on x and of x on y (None if that was not wanted), with their diagnostics.
    draws : array
        Tables of counts: (draws, predictor parts, response parts).
    notes : tuple of str
        What was assumed, and what was done about units whose totals differ.
    """

    forward: BayesFit
    backward: BayesFit | None
    draws: Array
    notes: tuple[Note, ...] = ()
    _ensemble: Ensemble | None = None
    _regions: pd.Series | None = None  # a label for each unit
    _non_voters: tuple[str, ...] | None = None  # the parts of y that are no vote; None goes by their names
    _is_of_groups: bool = False  # whether the caller asked how groups vote

    def __post_init__(self) -> None:
        """Add what bears on any such table, however it was made: its assumption, and its fits' faults."""
        notes = [Note.of(note) for note in self.notes]
        if all(note.code != "ecological" for note in notes):
            notes.append(Note("ecological", "The table rests on an assumption that aggregates cannot test."))
        for fit in filter(None, (self.forward, self.backward)):
            notes += [note for note in fit.diagnostics.messages if note.code == "not_converged"]
        # ``transfers`` gives its own warnings of shares, whereas the fit's advise another likelihood.
        notes += [note for note in self._design.cautions if note.code != "shares_or_counts"]
        object.__setattr__(self, "notes", tuple(dict.fromkeys(notes)))

    @property
    def _design(self) -> Design:
        return record_of(self.forward).design

    def _generator(self) -> np.random.Generator:
        return np.random.default_rng([self.forward.settings["random_seed"], 8])

    @property
    def converged(self) -> bool:
        """Whether the sampler converged in each direction."""
        return all(fit.diagnostics.ok for fit in (self.forward, self.backward) if fit is not None)

    @property
    def table(self) -> pd.DataFrame:
        """The expected number in each cell. Its margins are those of the data."""
        return self._design.layout.frame(self.draws.mean(axis=0))

    @property
    def coef(self) -> pd.DataFrame:
        """The table's rows as shares; NaN for a part that nobody was in."""
        return self.table.div(self.table.sum(axis=1), axis=0)

    @property
    def origins(self) -> pd.DataFrame:
        """The table's columns as shares: where each response part came from."""
        return self.table / self.table.sum()

    def shares(self, *, origins: bool = False, among: Among = "all", ci_prob: float = 0.95) -> pd.DataFrame:
        """``coef`` with its intervals: three matrices, under ``"mean"``, ``"lower"`` and ``"upper"``.

        With ``among="voters"`` the non-voters are left out, which gives each group's support among its
        voters. With ``origins``, they are the shares of each column instead.
        """
        groups = groups_of(self).among(among)
        draws = shares_of(groups.people.swapaxes(1, 2)).swapaxes(1, 2) if origins else groups.shares
        ends = draws.mean(axis=0), *interval(draws, probability("ci_prob", ci_prob))
        matrices = list(map(groups.layout.frame, ends))
        return pd.concat(matrices, axis=1, keys=["mean", "lower", "upper"], names=["bound"])

    def turnout(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """For each part of x, the share of its people who voted: the mean, sd and interval."""
        groups = groups_of(self)
        if groups.is_vote.all():
            raise InputError("turnout: no part of y holds non-voters. Give non_voters to bc.transfers.")
        return describe_draws(groups.turnout, groups.layout.row_index, ci_prob)

    def preferred(self) -> pd.DataFrame:
        """For each part of x, the chance that each part of y has the most of its votes."""
        voters = groups_of(self).among("voters")
        return voters.layout.frame(voters.leads)

    def gap(
        self, a: Hashable, b: Hashable, *, among: Among = "voters", ci_prob: float = 0.95
    ) -> pd.DataFrame:
        """For each part of y, its share of row ``a`` less its share of row ``b``: the mean, sd and interval.

        ``prob_positive`` is the chance that a's share is the larger. ``prob_prefer_different`` is the chance
        that the two give the most votes to different candidates, and is the same for every part.
        """
        groups = groups_of(self).among(among)
        return groups.gap_table(*groups.pair(a, b), ci_prob)

    @property
    def idata(self) -> "xr.DataTree":
        """The labelled draws, in ArviZ's container: ``people``, ``share``, ``support`` and any ``turnout``.

        ``support`` is among voters. The draws are pooled from several fits, and stand as one chain. For
        their convergence, see ``forward`` and ``backward``.
        """
        import xarray as xr

        from bayescoda.inference import compat

        groups = groups_of(self)
        voters = groups.among("voters")
        draws = {
            "people": (("x_part", "y_part"), groups.people),
            "share": (("x_part", "y_part"), groups.shares),
            "support": (("x_part", "candidate"), voters.shares),
        }
        if voters is not groups:
            draws["turnout"] = (("x_part",), groups.turnout)  # type: ignore[assignment]
        coords = {
            "chain": [0],
            "draw": np.arange(len(self.draws)),
            "x_part": groups.layout.row_names,
            "y_part": list(groups.layout.response.parts),
            "candidate": list(voters.layout.response.parts),
        }
        chain = {name: (("chain", "draw", *dims), each[None].copy()) for name, (dims, each) in draws.items()}
        return compat.container({"posterior": xr.Dataset(chain, coords)})

    def literal(self) -> "Transfers":
        """The same result with B taken at its word, as other tools of ecological inference report it.

        Individuals are then assumed to behave exactly as the units' totals do, in the fit of y on x. Any
        survey is left out. Nothing is sampled again.
        """
        ensemble = ensemble_of(self).literal()
        on_the_data = [note for note in self.notes if note.code not in _DROPPED_BY_LITERAL]
        notes = (*on_the_data, messages.LITERAL)
        return replace(self, backward=None, draws=ensemble.tables(), notes=notes, _ensemble=ensemble)

    def _unit_bounds(self) -> tuple[Array, Array]:
        """Return the least and the most that each unit's margins allow: (units, rows, columns)."""
        return unit_bounds(*counts_of(self._design), record_of(self.forward).constraints.free)

    def bounds(self) -> pd.DataFrame:
        """For each cell, the ``lower`` and ``upper`` count that the units' margins alone allow.

        Where a unit's totals differ, they assume only that it did not both gain and lose people. If the
        counts were made from shares and ``totals``, they are only as sure as those, and a note says so.
        """
        lower, upper = (end.sum(axis=0).ravel() for end in self._unit_bounds())
        return pd.DataFrame({"lower": lower, "upper": upper}, self._design.layout.cell_index)

    @cached_property
    def _assumed(self) -> Array:
        """For each cell, the share of its sd that would remain with any number of units."""
        if self._ensemble is None:
            return np.full(self.draws[0].size, np.nan)
        with progress.waiting("Separating data from assumption"):
            lasting = self._ensemble.with_endless_data(self._generator()).tables().std(axis=0)
        whole = self.draws.std(axis=0)
        fixed = whole <= _NO_SPREAD * (1 + self.draws.mean(axis=0))
        return np.where(fixed, 0, np.minimum(lasting / (whole + 1e-300), 1)).ravel()

    def summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """A row for each cell: the mean, sd and equal-tailed interval of its count, beside its ``bounds``.

        ``assumed`` is the share of the interval's width that would remain with any number of units.
        """
        table = describe_draws(self.draws, self._design.layout.cell_index, ci_prob)
        return table.join(self.bounds().add_prefix("bound_")).assign(assumed=self._assumed)

    def _totals_of(self, sets: list[Array], ci_prob: float) -> list[pd.DataFrame]:
        """Return the table that ``totals`` describes for each set of units, given by their positions."""
        ci_prob = probability("ci_prob", ci_prob)
        cells = self._design.layout.cell_index
        found = []
        least, most = self._unit_bounds()
        seed = self.forward.settings["random_seed"]
        with progress.waiting("Adding up the units"):
            each = list(subsets.tables_of(ensemble_of(self), sets, seed))
        for places, (mean, draws) in zip(sets, each, strict=True):
            bounds = {"bound_lower": least[places].sum(axis=0), "bound_upper": most[places].sum(axis=0)}
            table = describe_draws(np.clip(draws, *bounds.values()), cells, ci_prob).assign(mean=mean.ravel())
            in_row = pd.Series(mean.sum(axis=1).repeat(mean.shape[1]), cells)
            shares = table[["mean", "lower", "upper"]].div(in_row.where(in_row > 0), axis=0).clip(0, 1)
            table[list(_SHARE_COLUMNS)] = shares
            found.append(table.assign(**{name: ends.ravel() for name, ends in bounds.items()}))
        return found

    def totals(self, units: Iterable[Hashable] | Hashable = None, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """The table of some ``units``, or of all: each cell in people, and as a ``share`` of its row.

        ``units`` are row labels, or true and false for each row. The intervals allow each unit odds ratios
        of its own, but not a difference that all the chosen ones share. ``vary_by`` allows for that.
        """
        index = self._design.rows.index
        places = np.arange(len(index)) if units is None else subsets.chosen_units(units, index)
        return self._totals_of([places], ci_prob)[0]

    def regions(
        self, by: ColumnLike | Mapping[Hashable, object] | None = None, *, ci_prob: float = 0.95
    ) -> pd.DataFrame:
        """``totals`` for each region. Without ``by``, they are those that ``transfers`` was given.

        ``by`` is a label for each unit, as a Series, a mapping or an array; or it names a level of the index.
        """
        index = self._design.rows.index
        if by is None and self._regions is None:
            raise InputError("by: give each unit's region here, or to bc.transfers.")
        if isinstance(by, str) and by not in index.names:
            raise InputError(
                f"by: the result keeps no column {by!r}. Give the column itself, as table[{by!r}]."
            )
        if isinstance(by, str):
            by = index.get_level_values(by).to_series(index)
        labels = self._regions if by is None else subsets.read_regions(by, Roster(index, screened=True))
        assert labels is not None
        sets = subsets.members(labels)
        return pd.concat(self._totals_of(list(sets.values()), ci_prob), keys=list(sets), names=[labels.name])

    @progress.waiting("Finding each unit's table")
    def units(self, *, among: Among = "all", ci_prob: float = 0.95) -> pd.DataFrame:
        """Each unit's table: a row for each unit and cell, in people and as a ``share`` of the cell's row.

        The means meet both margins of their unit, and add up to ``table``. The intervals allow each unit odds
        ratios of its own. With ``among="voters"`` the non-voters have no rows, and shares are of voters.
        """
        layout = groups_of(self).among(among).layout
        shown = np.isin(self._design.layout.response.parts, layout.response.parts)
        level = probability("ci_prob", ci_prob)
        people, shares = subsets.of_each_unit(ensemble_of(self), shown, level, self._generator())
        least, most = (end[..., shown] for end in self._unit_bounds())
        columns = dict(zip(_COUNT_COLUMNS, np.clip([*people, least, most], least, most), strict=True))
        columns |= dict(zip(_SHARE_COLUMNS, shares, strict=True))
        labels = subsets.unit_and_cell_labels(self._design.rows.index, layout.cell_index)
        return labels.assign(**{name: values.ravel() for name, values in columns.items()})

    @cached_property
    def _tried(self) -> dict[float, Array]:
        """The draws of the table under each association that has been tried."""
        return {}

    def _at_power(self, association: float, among: Among) -> Groups:
        """Return the table under one association, without any survey."""
        if association not in self._tried:
            few = ensemble_of(self).thinned(_SENSITIVITY_THINNING)
            self._tried[association] = few.at_power(association).tables()
        return replace(groups_of(self), people=self._tried[association]).among(among)

    def sensitivity(
        self,
        associations: float | Sequence[float] | Array = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25),
        *,
        among: Among | None = None,
        gap: tuple[Hashable, Hashable] | None = None,
        ci_prob: float | None = None,
    ) -> pd.DataFrame:
        """Each cell's expected count under other powers of the odds ratios, a column for each.

        At 0 the two sides are unrelated within a unit, and at 1 individuals behave as aggregates do.
        Nothing is sampled again. A survey is left out, since it would overrule the assumption.

        Parameters
        ----------
        associations : one or more numbers from 0 to 2
        among : {"all", "voters"}, optional
            Give each cell's share of these people in its row, and not its count.
        gap : two parts of x, optional
            Give their ``gap``, by default among voters, and in a last line the chance that they prefer
            different candidates. The column ``turns_at`` is the association nearest the assumed one, to a
            tenth, at which a finding changes: a gap's interval comes to hold zero or ceases to, or that
            chance crosses a half. It is NaN if none from 0 to 2 changes it.
        ci_prob : float, optional
            The probability of those intervals, by default 0.95.
        """
        powers = [finite_number("associations", each) for each in np.atleast_1d(associations).tolist()]
        if not powers or min(powers) < 0 or max(powers) > HIGHEST_ASSOCIATION:
            raise InputError(
                f"associations: give one or more powers from 0 to {HIGHEST_ASSOCIATION}; "
                f"got {associations!r}."
            )
        columns = pd.Index(powers, name="association")
        if gap is not None:
            level = probability("ci_prob", 0.95 if ci_prob is None else ci_prob)
            return self._sensitivity_of_gap(columns, gap, among or "voters", level)
        if ci_prob is not None:
            raise InputError("ci_prob: says when a gap is clear, so it goes with gap.")
        tables = [self._at_power(power, among or "all") for power in powers]
        means = [(each.people if among is None else each.shares).mean(axis=0).ravel() for each in tables]
        return pd.DataFrame(np.transpose(means), tables[0].layout.cell_index, columns)

    def _sensitivity_of_gap(
        self, powers: pd.Index, gap: tuple[Hashable, Hashable], among: Among, ci_prob: float
    ) -> pd.DataFrame:
        """Return the table that ``sensitivity`` gives for a ``gap``."""
        if not isinstance(gap, tuple | list) or len(gap) != 2:
            raise InputError(f"gap: give two parts of x; got {gap!r}.")
        ensemble = ensemble_of(self)
        assumed = float(ensemble.powers.mean())
        reported = groups_of(self).among(among)
        if ensemble.survey is not None:  # the other associations leave it out, so this one must too
            reported = self._at_power(assumed, among)
        a, b = reported.pair(*gap)
        tables = [self._at_power(power, among) for power in powers]
        means = [np.r_[each.gaps(a, b).mean(axis=0), each.chance_of_differing(a, b)] for each in tables]
        found = {power: self._at_power(power, among).conclusions(a, b, ci_prob) for power in _POWERS_TRIED}
        index = pd.Index([*reported.layout.response.parts, DIFFERENT], name="y_part")
        turns_at = turning_points(reported.conclusions(a, b, ci_prob), found, assumed)
        return pd.DataFrame(np.transpose(means), index, powers).assign(turns_at=turns_at)

    def _printed(self) -> list[str | pd.DataFrame]:
        from bayescoda.tasks.transfers.view import TransfersView

        return [*TransfersView(self).lead(), *self.notes]


def groups_of(result: Transfers) -> Groups:
    """Return a result's draws, with the parts of y that are votes."""
    layout = record_of(result.forward).layout
    named = result._non_voters  # noqa: SLF001
    no_vote = non_voters(layout.response) if named is None else np.isin(layout.response.parts, named)
    return Groups(layout, result.draws, ~no_vote)


def is_of_groups(result: Transfers) -> bool:
    """Return whether ``transfers`` was given ``non_voters``, and so is shown by how its groups vote."""
    return result._is_of_groups  # noqa: SLF001


def regions_of(result: Transfers) -> pd.Series | None:
    """Return each unit's region, if ``transfers`` was given them."""
    return result._regions  # noqa: SLF001


def ensemble_of(result: Transfers) -> Ensemble:
    """Return the draws of the odds ratios behind a result, from which any unit's table is made."""
    if (ensemble := result._ensemble) is None:  # noqa: SLF001
        raise InputError("This needs a result from bc.transfers, not one put together from draws.")
    return ensemble


def pack(result: Transfers) -> Packed:
    """Return all that is saved of a table of individuals."""
    facts: Facts = {"notes": notes_facts(result.notes)}
    if (regions := regions_of(result)) is not None:
        facts["regions"] = {"name": label_facts(regions.name), "data": list(map(label_facts, regions))}
    facts |= {"non_voters": groups_of(result).non_voters, "is_of_groups": is_of_groups(result)}
    arrays = vars(ensemble_of(result)) | {"draws": result.draws}
    return Packed(facts, present(arrays), result.forward, result.backward)


def unpack(packed: Packed) -> Transfers:
    """Rebuild the result that ``pack`` described."""
    facts = packed.facts
    arrays = packed.arrays
    ensemble = Ensemble(**{each.name: arrays[each.name] for each in fields(Ensemble) if each.name in arrays})
    regions = None
    if saved := facts.get("regions"):
        regions = pd.Series(map(label_from, saved["data"]), name=label_from(saved["name"]), dtype=object)
    assert packed.fit is not None
    notes = notes_from(facts["notes"])
    named = tuple(facts["non_voters"]) if "non_voters" in facts else None
    of_groups = facts.get("is_of_groups", False)
    return Transfers(packed.fit, packed.backward, arrays["draws"], notes, ensemble, regions, named, of_groups)

"""The posterior of a table of individuals."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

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
from bayescoda.tasks.transfers.margins import margins_of, unit_bounds

_NO_SPREAD = 1e-6  # a cell whose sd is under this share of its mean is fixed by the margins
_HIGHEST_ASSOCIATION = 2
_SENSITIVITY_THINNING = 5  # the curves need only means, so they rest on a fifth of the draws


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

    def __post_init__(self) -> None:
        """Add what bears on any such table, however it was made: its assumption, and its fits' faults."""
        notes = [Note.of(note) for note in self.notes]
        if all(note.code != "ecological" for note in notes):
            notes.append(Note("ecological", "The table rests on an assumption that aggregates cannot test."))
        for fit in filter(None, (self.forward, self.backward)):
            notes += [note for note in fit.diagnostics.messages if note.code == "not_converged"]
        notes += record_of(self.forward).design.cautions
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

    def shares(self, *, origins: bool = False, ci_prob: float = 0.95) -> pd.DataFrame:
        """``coef`` with its intervals: three matrices, under ``"mean"``, ``"lower"`` and ``"upper"``.

        With ``origins``, they are the shares of each column instead.
        """
        mean = self.draws.mean(axis=0)
        frame = self._design.layout.frame
        sums = mean.sum(axis=0 if origins else 1, keepdims=True)
        sums = np.where(sums > 0, sums, np.nan)
        lower, upper = interval(self.draws, probability("ci_prob", ci_prob))
        matrices = [frame(people / sums).clip(0, 1) for people in (mean, lower, upper)]
        return pd.concat(matrices, axis=1, keys=["mean", "lower", "upper"], names=["bound"])

    def _unit_bounds(self) -> tuple[Array, Array]:
        """Return the least and the most that each unit's margins allow: (units, rows, columns)."""
        return unit_bounds(*margins_of(self._design), record_of(self.forward).constraints.free)

    def bounds(self) -> pd.DataFrame:
        """For each cell, the ``lower`` and ``upper`` count that the units' margins alone allow."""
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
            table[["share", "share_lower", "share_upper"]] = shares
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
    def units(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """Each unit's table: a row for each unit and cell, with its ``mean``, interval and bounds.

        The means meet both margins of their unit, and add up to ``table``. The intervals allow each unit odds
        ratios of its own.
        """
        ensemble = ensemble_of(self)
        rng = self._generator()
        ci_prob = probability("ci_prob", ci_prob)
        found = [
            [tables.mean(axis=0), *interval(ensemble.scatter(unit, tables, rng), ci_prob)]
            for unit, tables in enumerate(ensemble.unit_tables())
        ]
        mean, lower, upper = np.swapaxes(found, 0, 1)
        least, most = self._unit_bounds()
        index = self._design.rows.index
        cells = self._design.layout.cell_index
        names = [
            name or ("unit" if index.nlevels == 1 else f"unit_{k}") for k, name in enumerate(index.names)
        ]
        labels = index.set_names(names).to_frame(index=False).merge(cells.to_frame(index=False), how="cross")
        columns = {"mean": mean, "lower": lower, "upper": upper, "bound_lower": least, "bound_upper": most}
        return labels.assign(
            **{name: np.clip(values, least, most).ravel() for name, values in columns.items()}
        )

    def sensitivity(
        self, associations: float | Sequence[float] | Array = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25)
    ) -> pd.DataFrame:
        """Each cell's expected count under other powers of the odds ratios, a column for each.

        At 0 the two sides are unrelated within a unit, and at 1 individuals behave as aggregates do.
        Nothing is sampled again. A survey is left out, since it would overrule the assumption.
        """
        powers = [finite_number("associations", each) for each in np.atleast_1d(associations).tolist()]
        if not powers or min(powers) < 0 or max(powers) > _HIGHEST_ASSOCIATION:
            raise InputError(
                f"associations: give one or more powers from 0 to {_HIGHEST_ASSOCIATION}; "
                f"got {associations!r}."
            )
        few = ensemble_of(self).thinned(_SENSITIVITY_THINNING)
        tables = [few.at_power(power).tables().mean(axis=0).ravel() for power in powers]
        return pd.DataFrame(
            np.transpose(tables), self._design.layout.cell_index, pd.Index(powers, name="association")
        )

    def _printed(self) -> list[str | pd.DataFrame]:
        return [messages.caption(), messages.share_matrix(self), *self.notes]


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
    ensemble = ensemble_of(result)
    arrays = {
        "x": ensemble.x,
        "y": ensemble.y,
        "free": ensemble.free,
        "log_b": ensemble.log_b,
        "sources": ensemble.sources,
        "powers": ensemble.powers,
        "factors": ensemble.factors,
        "shifts": ensemble.shifts,
        "offsets": ensemble.offsets,
        "survey": ensemble.survey,
        "draws": result.draws,
    }
    return Packed(facts, present(arrays), result.forward, result.backward)


def unpack(packed: Packed) -> Transfers:
    """Rebuild the result that ``pack`` described."""
    facts = packed.facts
    arrays = packed.arrays
    ensemble = Ensemble(
        x=arrays["x"],
        y=arrays["y"],
        free=arrays["free"],
        log_b=arrays["log_b"],
        sources=arrays["sources"],
        powers=arrays["powers"],
        factors=arrays["factors"],
        shifts=arrays["shifts"],
        offsets=arrays.get("offsets"),
        survey=arrays.get("survey"),
    )
    regions = None
    if saved := facts.get("regions"):
        regions = pd.Series(map(label_from, saved["data"]), name=label_from(saved["name"]), dtype=object)
    assert packed.fit is not None
    notes = notes_from(facts["notes"])
    return Transfers(packed.fit, packed.backward, arrays["draws"], notes, ensemble, regions)

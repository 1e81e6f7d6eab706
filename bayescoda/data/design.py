"""The validated, labelled data that every estimator takes."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Protocol, TypeVar, Unpack

import numpy as np
import pandas as pd

from bayescoda.core.aliases import WeightKind
from bayescoda.core.errors import InputError, quote
from bayescoda.core.notes import Note
from bayescoda.data.context import Context
from bayescoda.data.layout import Layout
from bayescoda.data.rows import Dropped, Moments, RowChanges, Rows
from bayescoda.data.sampled import Correction
from bayescoda.files.reading import Reading
from bayescoda.simplex.arrays import Array, raise_to, weigh

T = TypeVar("T")


@dataclass(frozen=True)
class Dependence:
    """What is known of the dependence between rows: they are in groups, or are one time series."""

    name: str  # of the column that gave the groups
    by_default: bool = False  # the groups are a panel's time points, and the caller did not ask for them
    series: bool = False  # there are no groups: the rows are one time series


class Reread(Protocol):
    """Reads a source again, applies ``work`` to the rows of each chunk, and lists the results."""

    def __call__(self, work: Callable[[Rows], T], /) -> list[T]: ...


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Data ready to fit: the rows themselves or, past memory, only their cross-products.

    A design that was read in chunks has ``gathered`` in place of ``held``. It may also be able to read its
    source again (``reread``), keep a random ``sample`` of the rows, or bring them all into memory on demand
    (``fetch``).
    """

    layout: Layout
    held: Rows | None  # the rows, if they are in memory
    gathered: Moments | None = None  # their cross-products, if they are not
    notes: tuple[Note, ...] = ()
    reread: Reread | None = None
    weight_kind: WeightKind | None = None  # None until the caller, or a function's default, settles it
    dependence: Dependence | None = None
    memory: float | None = None  # the half-life that the weights already hold
    lagged_by: str | None = None  # the name of the times, if the sides came from ``lagged``
    context: Context | None = None  # what B varies with
    reading: Reading = field(default_factory=Reading)  # how its table was read
    sample: Rows | None = None  # drawn at random from rows that were not kept
    least_share: float | None = None  # and the smallest positive share of all their responses
    weight_scale: float = 1.0  # what their weights are multiplied by, when they are read again
    fetch: Callable[[], Rows] | None = None  # brings all the rows into memory, if they fit there
    dropped: Dropped = Dropped()
    correction: Correction | None = None  # what turned a sampled x into the expected true one
    _residuals: dict[bytes, Moments] = field(default_factory=dict, init=False)

    @property
    def cautions(self) -> list[Note]:
        """The notes on the table that bear on the verdict of whatever is fitted to it."""
        return [note for note in self.notes if note.severity != "info"]

    @property
    def rows(self) -> Rows:
        """All the rows, which are fetched if need be. It is an error if they cannot be had."""
        rows = self.fetched.held
        if rows is None:
            raise InputError(
                "This needs the rows themselves, but only their cross-products were kept. Pass the data, "
                "or a sample, as a DataFrame."
            )
        return rows

    @property
    def row_bytes(self) -> int:
        """The bytes that x and y take when all the rows are in memory."""
        return 8 * self.n_rows * sum(self.layout.shape)

    @property
    def has_rows(self) -> bool:
        """Whether to keep and show every row. A fit that needed only cross-products does not fetch them."""
        return self.held is not None or (self.fetch is not None and self.sample is not None)

    @property
    def fetched(self) -> "Design":
        """This design with its rows in memory, if they can be brought there."""
        return self if self.held is not None or self.fetch is None else self._with_fetched_rows

    @cached_property
    def _with_fetched_rows(self) -> "Design":
        assert self.fetch is not None
        return self._holding(self.fetch())

    def _holding(self, rows: Rows) -> "Design":
        held = rows.reweighted(self.weight_scale)
        return replace(self, held=held, gathered=None, sample=None, weight_scale=1.0)

    @cached_property
    def at_hand(self) -> "Design":
        """This design or, if only a sample of its rows was kept, a design of that sample."""
        return self if self.sample is None else self._holding(self.sample)

    def over_chunks(self, work: Callable[["Design"], T]) -> list[T]:
        """Apply ``work`` to a design of each chunk of rows, and list the results.

        Rows in memory are one chunk. ``work`` may be sent to other processes, so it should be small.
        """
        if self.held is not None or self.reread is None:
            return [work(Design(self.layout, self.rows))]
        counted = self.sample is not None and self.sample.counted
        return self.reread(partial(_on_chunk, work, self.layout, self.weight_scale, counted))

    @property
    def is_partial(self) -> bool:
        """Whether the rows say which parts of y were on offer, or measured. The mean is then not x C."""
        return self.held is not None and not (self.held.offered is None and self.held.measured is None)

    @property
    def has_offers(self) -> bool:
        """Whether some rows did not have every part of y on offer."""
        return self.held is not None and self.held.offered is not None

    @property
    def partial_by(self) -> str:
        """The arguments that made it partial, for the start of an error."""
        masks = {"offered": self.rows.offered, "missing='unmeasured'": self.rows.measured}
        return " and ".join(name for name, mask in masks.items() if mask is not None)

    def require_every_part(self, subject: str, remedy: str) -> None:
        """Refuse rows that lack some parts of y, on behalf of a ``subject`` that takes the mean for x B."""
        if self.is_partial:
            raise InputError(f"{self.partial_by}: {subject} needs every part of y in every row. {remedy}")

    def require_exact_x(self, reason: str) -> None:
        """Refuse a sampled x. ``reason`` says what cannot take it, and what to do instead."""
        if self.correction is not None:
            raise InputError(f"sampled_x: {reason}")

    @cached_property
    def target(self) -> Array:
        """The response on the modelled scale."""
        return raise_to(self.rows.y, self.layout.power)

    @cached_property
    def moments(self) -> Moments:
        """The weighted cross-products of x and ``target``."""
        return self.gathered or Moments.of(self.rows.x, self.target, self.rows.weights)

    @property
    def n_rows(self) -> int:
        return self.moments.n_rows if self.held is None else len(self.held.y)

    def residual_products(self, transition: Array) -> tuple[Array, Array]:
        """Return X'WR and R'WR for the residuals R = Y - X @ transition.

        They are computed from the rows where those are held, and otherwise from the cross-products.
        """
        if self.held is not None:
            key = transition.tobytes()
            if key not in self._residuals:  # a Bayesian fit asks several times, about SCLS
                residuals = self.target - self.held.x @ transition
                self._residuals[key] = Moments.of(self.held.x, residuals, self.held.weights)
            return self._residuals[key].xy, self._residuals[key].yy
        xr = self.moments.xy - self.moments.xx @ transition
        return xr, self.moments.yy - transition.T @ self.moments.xy - xr.T @ transition

    def take(self, rows: Array) -> "Design":
        """Return the design of the rows at some positions."""
        return replace(self.fetched, held=self.rows.take(rows))

    def with_rows(self, **changes: Unpack[RowChanges]) -> "Design":
        """Return the design with new values for some fields of its rows."""
        return replace(self.fetched, held=replace(self.rows, **changes))

    def with_working_response(self, y: Array) -> "Design":
        """Return the design with a stand-in for ``target``, which has every part of y in every row."""
        whole = self.with_rows(y=y, offered=None, measured=None)
        return replace(whole, layout=replace(self.layout, power=1.0))

    @property
    def weighted(self) -> bool:
        """Whether the rows have weights."""
        if self.held is not None:
            return self.held.weights is not None
        return not self.moments.n_rows == self.moments.weight == self.moments.weight_squares

    @property
    def has_frequencies(self) -> bool:
        """Whether the rows have frequency weights, which is what weights are unless they are called
        importance.
        """
        return self.weighted and self.weight_kind != "importance"

    @property
    def frequencies(self) -> Array:
        """How many observations each row stands for: its frequency weight, or else 1."""
        return self.rows.row_weights if self.has_frequencies else np.ones(len(self.rows.y))

    @property
    def n_observations(self) -> float:
        """The sum of the ``frequencies``."""
        return self.moments.weight if self.has_frequencies else self.n_rows

    @property
    def weight_of_one(self) -> Array:
        """The weight that each row loses when one of its observations is left out."""
        return self.rows.row_weights / np.maximum(self.frequencies, 1)

    def mean(self, values: Array) -> Array:
        """Return the weighted mean of values whose first axis is the rows."""
        return np.average(values, axis=0, weights=self.rows.weights)

    def sum(self, values: Array) -> Array:
        """Return the sum over all observations of values whose first axis is the rows."""
        return self.frequencies @ values

    def standard_error(self, values: Array, groups: Array | None = None) -> float:
        """Return the standard error of the weighted ``mean`` of one value a row.

        With ``groups``, a label for each row, only the groups are taken to be independent. One gives NaN.
        """
        shares = self.rows.row_weights / self.rows.row_weights.sum()
        if groups is not None:
            sums = np.bincount(pd.factorize(groups)[0], shares * (values - self.mean(values)))
            return float(np.sqrt(len(sums)) * sums.std(ddof=1)) if len(sums) > 1 else np.nan
        squares = (values - self.mean(values)) ** 2
        return float(np.sqrt(shares**2 / np.maximum(self.frequencies, 1) @ squares))

    def quantile(self, values: Array, share: float) -> float:
        """Return a quantile of one value a row, as if each row were repeated by its frequency."""
        if not self.has_frequencies:
            return float(np.quantile(values, share))
        order = np.argsort(values)
        ends = np.cumsum(self.frequencies[order])
        place = share * max(ends[-1] - 1, 0)
        around = np.searchsorted(ends, [np.floor(place), np.ceil(place)], side="right")
        low, high = values[order][np.minimum(around, len(values) - 1)]
        return float(low + (high - low) * (place % 1))

    @property
    def typical_total(self) -> float:
        """The median of the responses' sums."""
        return self.at_hand.quantile(self.at_hand.rows.totals, 0.5)

    def with_power(self, power: float) -> "Design":
        """Return the design whose modelled response is y to this power, closed."""
        if power == self.layout.power:
            return self
        if power < 0 and not self.rows.y.all():
            row, column = np.argwhere(self.rows.y == 0)[0]
            raise InputError(
                f"power: {power:g} is undefined at zero, and y has a zero in column "
                f"{quote(self.layout.response.parts[column])}, row {quote(self.rows.index[row])}. "
                "Use a positive power."
            )
        if self.layout.response.category is not None:
            raise InputError("power: has no effect on a categorical response. Leave it out.")
        return replace(self.fetched, layout=replace(self.layout, power=power), held=self.rows)

    def changed(self, change: Callable[[Rows], Rows]) -> "Design":
        """Return the design with ``change`` applied to its rows. If they are not held, that takes a pass."""
        if self.held is not None or self.reread is None:
            return replace(self, held=change(self.rows))
        fetch = self.fetch and partial(_fetch_changed, change, self.fetch)
        changed = replace(self, reread=partial(_reread_changed, change, self.reread), fetch=fetch)
        gathered = reduce(operator.add, changed.over_chunks(operator.attrgetter("moments")))
        return replace(changed, gathered=gathered, sample=self.sample and change(self.sample))

    def with_yields(self, logs: Array) -> "Design":
        """With each predictor as the shares of y that its parts give, in which the mean is linear."""
        return self.changed(partial(_with_yields, logs, self.layout.block_of_row))

    @property
    def size_in_words(self) -> str:
        """The numbers of rows and parts, as in ``31 rows, 3 x 3 parts``."""
        kept = "cross-products of " if self.held is None else ""
        return f"{kept}{self.n_rows:,} rows, {self.layout.shape[0]} x {self.layout.shape[1]} parts"

    def __repr__(self) -> str:
        return f"<{self.size_in_words}>"


def _with_yields(logs: Array, block_of_row: Array, rows: Rows) -> Rows:
    return replace(rows, x=weigh(rows.x, logs, block_of_row))


# These four are functions, not closures, so that a design can be pickled for other processes.


def _fetch_changed(change: Callable[[Rows], Rows], fetch: Callable[[], Rows]) -> Rows:
    return change(fetch())


def _on_changed(work: Callable[[Rows], T], change: Callable[[Rows], Rows], rows: Rows) -> T:
    return work(change(rows))


def _reread_changed(change: Callable[[Rows], Rows], reread: Reread, work: Callable[[Rows], T]) -> list[T]:
    return reread(partial(_on_changed, work, change))


def _on_chunk(work: Callable[[Design], T], layout: Layout, factor: float, counted: bool, rows: Rows) -> T:
    """Apply ``work`` to a design of one chunk, with the whole table's scale of weights and ``counted``."""
    return work(Design(layout, replace(rows.reweighted(factor), counted=counted)))

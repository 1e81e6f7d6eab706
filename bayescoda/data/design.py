"""The validated, labelled data that every estimator takes."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import find, matches
from bayescoda.core.notes import Note
from bayescoda.data.context import Cases, Context
from bayescoda.files.reading import Reading, Shape
from bayescoda.simplex.arrays import Array, raise_to
from bayescoda.simplex.wholes import whole_of


@dataclass(frozen=True)
class Family:
    """The names that further parts of a side would have."""

    patterns: tuple[str, ...]  # one that starts with ! leaves names out
    passed_over: tuple[str, ...] = ()  # the fitted table had these too, and they were not chosen


@dataclass(frozen=True)
class Block:
    """The labels of one composition: the response or a predictor."""

    name: str
    parts: tuple[str, ...]
    category: str | None = None  # the column's name, if the parts are its levels
    shape: Shape | None = field(default=None, compare=False)
    were_numbers: bool = field(default=False, compare=False)  # its levels have no spelling of their own
    family: Family | None = field(default=None, compare=False)

    @property
    def columns(self) -> list[str]:
        """Those of a table that holds the parts as they are."""
        return list(self.parts) if self.category is None else [self.category]

    @property
    def sources(self) -> list[str]:
        """Those of the table that it was made from."""
        return self.columns if self.shape is None else self.shape.needs


@dataclass(frozen=True)
class Layout:
    """The labels of B. With several predictors, its rows are theirs, stacked."""

    response: Block
    predictors: tuple[Block, ...]
    power: float = 1.0

    @property
    def several(self) -> bool:
        return len(self.predictors) > 1

    @cached_property
    def block_of_row(self) -> Array:
        return np.repeat(np.arange(len(self.predictors)), [len(block.parts) for block in self.predictors])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.block_of_row), len(self.response.parts)

    @cached_property
    def row_keys(self) -> list[Any]:
        """A part, or (predictor, part) with several predictors."""
        pairs = [(block.name, part) for block in self.predictors for part in block.parts]
        return pairs if self.several else [part for _, part in pairs]

    @cached_property
    def row_names(self) -> list[str]:
        """The rows as plain text: ``part`` or ``predictor:part``."""
        return [":".join(key) if self.several else key for key in self.row_keys]

    @property
    def row_index(self) -> pd.Index:
        if self.several:
            return pd.MultiIndex.from_tuples(self.row_keys, names=["predictor", "x_part"])
        return pd.Index(self.row_keys, name="x_part")

    @property
    def column_index(self) -> pd.Index:
        return pd.Index(self.response.parts, name="y_part")

    @property
    def cell_index(self) -> pd.MultiIndex:
        rows = self.row_keys if self.several else [(key,) for key in self.row_keys]
        cells = [(*row, part) for row in rows for part in self.response.parts]
        return pd.MultiIndex.from_tuples(cells, names=[*self.row_index.names, "y_part"])

    def frame(self, matrix: Array) -> pd.DataFrame:
        return pd.DataFrame(matrix, index=self.row_index, columns=self.column_index, copy=True)

    def row(self, key: Any, role: str) -> int:
        """The row that a part, a (predictor, part) pair or ``"predictor:part"`` names."""
        name = ":".join(map(str, key)) if isinstance(key, tuple) else key
        if self.several and not matches(name, self.row_names):
            found = matches(name, [part for _, part in self.row_keys])
            if len(found) > 1:
                raise InputError(
                    f"{role}: several predictors have a part {quote(name)}. "
                    f"Choose from {listing(self.row_names[k] for k in found)}."
                )
            if found:
                return found[0]
        return find(name, self.row_names, role, "predictor part")

    def column(self, key: Any, role: str) -> int:
        return find(key, self.response.parts, role, "response part")

    def predictor(self, name: Any) -> int:
        return find(name, [block.name for block in self.predictors], "predictor", "predictor")

    def to_shares(self, modelled: Array) -> Array:
        """Undo the power transform."""
        return raise_to(modelled, 1 / self.power)


@dataclass(frozen=True, eq=False)
class Rows:
    """The observations. Each side is closed, and the predictors stand side by side."""

    y: Array
    x: Array
    index: pd.Index
    totals: Array  # each response row's sum before closure
    counted: bool  # whether the response was whole numbers
    weights: Array | None = None
    x_totals: Array | None = None  # the first predictor's sums before closure, where they are known
    groups: Array | None = None  # rows with the same number are not independent
    terms: Array | None = None  # these two are as in ``Cases``
    z: Array | None = None

    @property
    def cases(self) -> Cases:
        return Cases(self.x, self.index, self.terms, self.z)

    @property
    def may_be_percentages(self) -> bool:
        """Whether each response adds up to about 100, so that whole numbers need not be counts."""
        return whole_of(self.totals, self.y.shape[1]) == 100

    @property
    def counts(self) -> Array:
        return np.rint(self.y * self.totals[:, None])

    @property
    def row_weights(self) -> Array:
        return np.ones(len(self.y)) if self.weights is None else self.weights

    def take(self, rows: Array) -> "Rows":
        each_row = {
            name: value for name, value in vars(self).items() if isinstance(value, np.ndarray | pd.Index)
        }
        taken: dict[str, Any] = {name: value[rows] for name, value in each_row.items()}
        return replace(self, **taken)


@dataclass(frozen=True, eq=False)
class Moments:
    """Weighted cross-products, with the response on the modelled scale."""

    xx: Array
    xy: Array
    yy: Array
    n_rows: int
    weight: float
    weight_squares: float

    @classmethod
    def of(cls, x: Array, y: Array, weights: Array | None) -> "Moments":
        wx, wy = (x, y) if weights is None else (x * weights[:, None], y * weights[:, None])
        sums = (len(y), len(y)) if weights is None else (float(weights.sum()), float(weights @ weights))
        return cls(wx.T @ x, wx.T @ y, wy.T @ y, len(y), *sums)

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            self.xx + other.xx,
            self.xy + other.xy,
            self.yy + other.yy,
            self.n_rows + other.n_rows,
            self.weight + other.weight,
            self.weight_squares + other.weight_squares,
        )

    @property
    def mean_x(self) -> Array:
        return self.xy.sum(axis=1) / self.weight

    def scaled(self, factor: float) -> "Moments":
        """With every weight multiplied by ``factor``."""
        xx, xy, yy = (factor * each for each in (self.xx, self.xy, self.yy))
        return Moments(xx, xy, yy, self.n_rows, factor * self.weight, factor**2 * self.weight_squares)


@dataclass(frozen=True)
class Dependence:
    """How the rows are known to hang together."""

    name: str  # of the column that gave the groups
    by_default: bool = False  # the groups are a panel's time points, and the caller did not ask for them
    series: bool = False  # there are no groups: the rows are one time series


@dataclass(frozen=True)
class Dropped:
    """How many rows were left out of a fit, though they may hold part of a total."""

    missing: int = 0  # those with missing values
    empty_x: int = 0  # those in which a predictor is all zero

    def __add__(self, other: "Dropped") -> "Dropped":
        return Dropped(self.missing + other.missing, self.empty_x + other.empty_x)


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Data ready to fit: the rows themselves or, past memory, only their cross-products."""

    layout: Layout
    held: Rows | None
    gathered: Moments | None = None
    notes: tuple[Note, ...] = ()
    # Reads the source again: it applies a function to each chunk's rows, and lists the results.
    reread: Callable[[Callable[[Rows], Any]], list[Any]] | None = None
    weight_kind: str | None = None  # None until the caller, or a function's default, settles it
    dependence: Dependence | None = None
    memory: float | None = None  # the half-life that the weights already hold
    context: Context | None = None
    reading: Reading = field(default_factory=Reading)  # how its table was read
    sample: Rows | None = None  # drawn at random from rows that were not kept
    least_share: float | None = None  # and the smallest positive share of all their responses
    weight_scale: float = 1.0  # what their weights are multiplied by, when they are read again
    fetch: Callable[[], Rows] | None = None  # brings all the rows into memory, if they fit there
    dropped: Dropped = Dropped()
    _residuals: dict[bytes, Moments] = field(default_factory=dict, init=False)

    @property
    def cautions(self) -> list[Note]:
        """The notes on the table that bear on the verdict of whatever is fitted to it."""
        return [note for note in self.notes if note.severity != "info"]

    @property
    def rows(self) -> Rows:
        rows = self.fetched.held
        if rows is None:
            raise InputError(
                "This needs the rows themselves, but only their cross-products were kept. Pass the data, "
                "or a sample, as a DataFrame."
            )
        return rows

    @property
    def row_bytes(self) -> int:
        """What all the rows take in memory."""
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
        held = _reweighted(rows, self.weight_scale)
        return replace(self, held=held, gathered=None, sample=None, weight_scale=1.0)

    @cached_property
    def at_hand(self) -> "Design":
        """This design or, if only a sample of its rows was kept, the sample's."""
        return self if self.sample is None else self._holding(self.sample)

    def over_chunks(self, work: Callable[["Design"], Any]) -> list[Any]:
        """One pass over all the rows. ``work`` may be sent to other processes, so it should be small."""
        if self.held is not None or self.reread is None:
            return [work(Design(self.layout, self.rows))]
        counted = self.sample is not None and self.sample.counted
        return self.reread(partial(_on_chunk, work, self.layout, self.weight_scale, counted))

    @cached_property
    def target(self) -> Array:
        """The response on the modelled scale."""
        return raise_to(self.rows.y, self.layout.power)

    @cached_property
    def moments(self) -> Moments:
        return self.gathered or Moments.of(self.rows.x, self.target, self.rows.weights)

    @property
    def n_rows(self) -> int:
        return self.moments.n_rows if self.held is None else len(self.held.y)

    def residual_products(self, transition: Array) -> tuple[Array, Array]:
        """X'R and R'R for the residuals R = Y - X @ transition, from the rows where they are held."""
        if self.held is not None:
            key = transition.tobytes()
            if key not in self._residuals:  # a Bayesian fit asks several times, about SCLS
                residuals = self.target - self.held.x @ transition
                self._residuals[key] = Moments.of(self.held.x, residuals, self.held.weights)
            return self._residuals[key].xy, self._residuals[key].yy
        xr = self.moments.xy - self.moments.xx @ transition
        return xr, self.moments.yy - transition.T @ self.moments.xy - xr.T @ transition

    def take(self, rows: Array) -> "Design":
        return replace(self.fetched, held=self.rows.take(rows))

    def with_rows(self, **changes: Any) -> "Design":
        return replace(self.fetched, held=replace(self.rows, **changes))

    @property
    def weighted(self) -> bool:
        if self.held is not None:
            return self.held.weights is not None
        return not self.moments.n_rows == self.moments.weight == self.moments.weight_squares

    @property
    def has_frequencies(self) -> bool:
        """Weights are frequencies until the caller, or a function's default, says otherwise."""
        return self.weighted and self.weight_kind != "importance"

    @property
    def frequencies(self) -> Array:
        """How many observations each row is."""
        return self.rows.row_weights if self.has_frequencies else np.ones(len(self.rows.y))

    @property
    def n_observations(self) -> float:
        return self.moments.weight if self.has_frequencies else self.n_rows

    @property
    def weight_of_one(self) -> Array:
        """The weight that each row loses when one of its observations is left out."""
        return self.rows.row_weights / np.maximum(self.frequencies, 1)

    def mean(self, values: Array) -> Any:
        """The weighted mean over the rows, which are the first axis."""
        return np.average(values, axis=0, weights=self.rows.weights)

    def sum(self, values: Array) -> Any:
        """The sum over all observations."""
        return self.frequencies @ values

    def standard_error(self, values: Array) -> float:
        """That of the ``mean``."""
        shares = self.rows.row_weights / self.rows.row_weights.sum()
        return float(np.sqrt(shares**2 / np.maximum(self.frequencies, 1) @ (values - self.mean(values)) ** 2))

    def quantile(self, values: Array, share: float) -> float:
        """Over all observations, as if each row were written out as often as it counts."""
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
        """With this done to its rows, whether they are held or read in chunks. That may take a pass."""
        if self.held is not None or self.reread is None:
            return replace(self, held=change(self.rows))
        fetch = self.fetch and partial(_after, change, self.fetch)
        changed = replace(self, reread=partial(_reread_after, change, self.reread), fetch=fetch)
        gathered = reduce(operator.add, changed.over_chunks(operator.attrgetter("moments")))
        return replace(changed, gathered=gathered, sample=self.sample and change(self.sample))

    def with_yields(self, logs: Array) -> "Design":
        """With each predictor as the shares of y that its parts give, in which the mean is linear."""
        return self.changed(partial(_with_yields, logs, self.layout.block_of_row))

    def __repr__(self) -> str:
        kept = "cross-products of " if self.held is None else ""
        return f"<{kept}{self.n_rows:,} rows, {self.layout.shape[0]} x {self.layout.shape[1]} parts>"


def weigh(x: Array, logs: Array, block_of_row: Array) -> Array:
    """close(x * r) for each predictor, from the logarithms of the yields r. Leading axes broadcast."""
    amounts = x * np.exp(logs)
    sums = np.add.reduceat(amounts, np.flatnonzero(np.diff(block_of_row, prepend=-1)), axis=-1)
    return amounts / (sums if sums.shape[-1] == 1 else sums[..., block_of_row])


def _with_yields(logs: Array, block_of_row: Array, rows: Rows) -> Rows:
    return replace(rows, x=weigh(rows.x, logs, block_of_row))


def _after(later: Callable[[Rows], Any], first: Callable[..., Rows], *arguments: Any) -> Any:
    return later(first(*arguments))


def _reread_after(
    change: Callable[[Rows], Rows], reread: Callable[..., Any], work: Callable[[Rows], Any]
) -> Any:
    return reread(partial(_after, work, change))


def _reweighted(rows: Rows, factor: float) -> Rows:
    return rows if factor == 1 else replace(rows, weights=factor * rows.row_weights)


def _on_chunk(work: Callable[[Design], Any], layout: Layout, factor: float, counted: bool, rows: Rows) -> Any:
    return work(Design(layout, replace(_reweighted(rows, factor), counted=counted)))

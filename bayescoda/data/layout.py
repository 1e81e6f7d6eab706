"""The labels of the response and the predictors, and so of the rows and columns of B."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, product
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, in_series, listing, quote
from bayescoda.core.names import find, matches
from bayescoda.core.notes import Note
from bayescoda.data.context import Factor
from bayescoda.files.reading import Shape
from bayescoda.simplex.arrays import Array, raise_to

_LISTED_EMPTY = 5  # combinations in a note


@dataclass(frozen=True)
class Crossing:
    """The columns of labels that make one predictor, and the combinations of their levels that occur."""

    factors: tuple[Factor, ...]
    combinations: tuple[tuple[str, ...], ...]  # a part for each, with the first factor changing slowest

    SEPARATOR: ClassVar[str] = ":"

    @classmethod
    def of(cls, factors: Sequence[Factor], combinations: Iterable[tuple[str, ...]]) -> "Crossing":
        def place(labels: tuple[str, ...]) -> list[int]:
            return [factor.levels.index(label) for factor, label in zip(factors, labels, strict=True)]

        return cls(tuple(factors), tuple(sorted(set(combinations), key=place)))

    @property
    def names(self) -> list[str]:
        return [factor.name for factor in self.factors]

    @cached_property
    def parts(self) -> tuple[str, ...]:
        """The name of each combination, such as ``drug:male``. That of no factors is ``all``."""
        return tuple(self.SEPARATOR.join(labels) or "all" for labels in self.combinations)

    def levels(self, k: int) -> list[str]:
        """Return the levels of factor ``k`` that occur, in their order."""
        present = {labels[k] for labels in self.combinations}
        return [level for level in self.factors[k].levels if level in present]

    def merged(self, other: "Crossing") -> "Crossing":
        """Return the crossing of these rows and of some others together."""
        factors = [
            ours if ours == theirs else replace(ours, levels=tuple(sorted({*ours.levels, *theirs.levels})))
            for ours, theirs in zip(self.factors, other.factors, strict=True)
        ]
        return Crossing.of(factors, self.combinations + other.combinations)

    @property
    def note(self) -> Note:
        """What the rows of B stand for, and which combinations have none."""
        if not self.factors:
            return Note("reading", "No x was given, so B has one row, 'all', which is the mean of y.")
        text = f"B has a row for each combination of {in_series(list(map(quote, self.names)))}."
        every = map(self.SEPARATOR.join, product(*map(self.levels, range(len(self.factors)))))
        if empty := list(islice((name for name in every if name not in self.parts), _LISTED_EMPTY + 1)):
            more = " and others" if len(empty) > _LISTED_EMPTY else ""
            text += f" There are no data for {listing(empty[:_LISTED_EMPTY])}{more}, and so no row."
        return Note("reading", text)


#: The predictor of a fit without x. It crosses no factors, so B has a single row.
NO_X = Crossing((), ((),))


@dataclass(frozen=True)
class Family:
    """The patterns that chose a side's columns. A new column that matches them may be a new part."""

    patterns: tuple[str, ...]  # one that starts with ! leaves names out
    passed_over: tuple[str, ...] = ()  # the fitted table had these too, and they were not chosen


@dataclass(frozen=True)
class Block:
    """The labels of one composition: the response or a predictor."""

    name: str
    parts: tuple[str, ...]
    category: str | None = None  # the column's name, if the parts are its levels
    shape: Shape | None = field(default=None, compare=False)  # how the parts were pooled or completed
    were_numbers: bool = field(default=False, compare=False)  # its levels have no spelling of their own
    family: Family | None = field(default=None, compare=False)
    crossing: Crossing | None = field(default=None, compare=False)  # if the parts are combinations of labels

    @property
    def columns(self) -> list[str]:
        """The columns of a table that holds the parts as they are."""
        if self.crossing is not None:
            return self.crossing.names
        return list(self.parts) if self.category is None else [self.category]

    @property
    def sources(self) -> list[str]:
        """The columns that the parts were made from, before any pooling or remainder."""
        return self.columns if self.shape is None else self.shape.needs


@dataclass(frozen=True)
class Layout:
    """The labels of B. With several predictors, its rows are theirs, stacked."""

    response: Block
    predictors: tuple[Block, ...]
    power: float = 1.0  # the response is raised to this, and closed, before it is modelled

    @property
    def several(self) -> bool:
        """Whether there is more than one predictor."""
        return len(self.predictors) > 1

    @property
    def has_x(self) -> bool:
        """Whether there is a predictor. Without one, B's single row is the mean of y."""
        return self.predictors[0].crossing != NO_X

    def require_x(self, subject: str) -> None:
        """Refuse what has no meaning without an x. ``subject`` begins the message."""
        if not self.has_x:
            raise InputError(
                f"{subject} needs a predictor x, and this model has none. Of a model without x, ask predict, "
                "effect, coef_at or variation."
            )

    @property
    def crossings(self) -> dict[int, Crossing]:
        """The predictors that cross several factors, by their numbers."""
        blocks = enumerate(self.predictors)
        return {m: block.crossing for m, block in blocks if block.crossing and block.crossing.factors}

    @property
    def notes(self) -> list[Note]:
        """What the rows of B stand for, where x is crossed factors or there is none."""
        return [block.crossing.note for block in self.predictors if block.crossing is not None]

    @cached_property
    def block_of_row(self) -> Array:
        """For each row of B, the number of the predictor that it belongs to."""
        return np.repeat(np.arange(len(self.predictors)), [len(block.parts) for block in self.predictors])

    @property
    def predictor_names(self) -> list[str]:
        return [block.name for block in self.predictors]

    @property
    def shapes(self) -> list[Shape | None]:
        """How the response, and then each predictor, was pooled or completed."""
        return [block.shape for block in (self.response, *self.predictors)]

    def rows_of(self, predictors: Sequence[int]) -> Array:
        """Flag the rows of B that belong to the predictors with these numbers."""
        return np.isin(self.block_of_row, predictors)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of B: (predictor parts, response parts)."""
        return len(self.block_of_row), len(self.response.parts)

    @cached_property
    def row_pairs(self) -> list[tuple[str, str]]:
        """The predictor and the part of each row."""
        return [(block.name, part) for block in self.predictors for part in block.parts]

    @cached_property
    def row_keys(self) -> list[Any]:
        """The label of each row: a part, or (predictor, part) with several predictors."""
        return self.row_pairs if self.several else [part for _, part in self.row_pairs]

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
        """The labels of B's cells, row by row."""
        rows = self.row_keys if self.several else [(key,) for key in self.row_keys]
        cells = [(*row, part) for row in rows for part in self.response.parts]
        return pd.MultiIndex.from_tuples(cells, names=[*self.row_index.names, "y_part"])

    def frame(self, matrix: Array) -> pd.DataFrame:
        """Return a labelled copy of a matrix that is shaped like B."""
        return pd.DataFrame(matrix, index=self.row_index, columns=self.column_index, copy=True)

    def row(self, key: object, role: str) -> int:
        """Return the row that a part, a (predictor, part) pair or ``"predictor:part"`` names.

        ``role`` is the argument that an error blames.
        """
        name = ":".join(map(str, key)) if isinstance(key, tuple) else key
        if self.several and not matches(name, self.row_names):
            found = matches(name, [part for _, part in self.row_pairs])
            if len(found) > 1:
                raise InputError(
                    f"{role}: several predictors have a part {quote(name)}. "
                    f"Choose from {listing(self.row_names[k] for k in found)}."
                )
            if found:
                return found[0]
        return find(name, self.row_names, role, "predictor part")

    def column(self, key: object, role: str) -> int:
        """Return the column that a response part names."""
        return find(key, self.response.parts, role, "response part")

    def predictor(self, name: object) -> int:
        """Return the number of the predictor with this name."""
        return find(name, self.predictor_names, "predictor", "predictor")

    def to_shares(self, modelled: Array) -> Array:
        """Undo the power transform."""
        return raise_to(modelled, 1 / self.power)

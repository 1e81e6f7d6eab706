"""The labels of a predictor that crosses several factors, or none."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product
from typing import ClassVar

from bayescoda.core.errors import in_series, listing, quote
from bayescoda.core.notes import Note
from bayescoda.data.context import Factor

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

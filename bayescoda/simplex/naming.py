"""How parts are shown: under short names or the reader's own labels, each with one colour on both sides."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayescoda.core.errors import InputError, quote
from bayescoda.core.names import fold, unknown
from bayescoda.core.part_matching import Shortened, shortened, shortened_alike

# Okabe and Ito's colour-blind-safe palette, with its black lightened and its yellow darkened.
_OKABE_ITO = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#C9B400")
_TOL_MUTED = ("#332288", "#882255", "#44AA99", "#999933", "#AA4499", "#117733", "#CC6677", "#AAAAAA")
COLOURS = _OKABE_ITO + _TOL_MUTED


@dataclass(frozen=True)
class Style:
    """What the reader asked for, by each part's full name, short name or label."""

    labels: Mapping[str, str] = field(default_factory=dict)
    colours: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, labels: Any, colours: Any) -> "Style":
        given = {"labels": labels, "colours": colours}
        for role, value in given.items():
            if value is not None and not isinstance(value, Mapping | pd.Series):
                raise InputError(f"{role}: must map parts to their {role}, as a dict does.")
        labels, colours = ({} if value is None else dict(value) for value in given.values())
        return cls(
            {str(key): str(text) for key, text in labels.items()}, {str(k): v for k, v in colours.items()}
        )


_STYLE: ContextVar[Style] = ContextVar("style")


@contextmanager
def styled(style: Style) -> Iterator[None]:
    token = _STYLE.set(style)
    try:
        yield
    finally:
        _STYLE.reset(token)


def _look_up(given: Mapping[str, Any], *spellings: str) -> Any:
    """The first that is there, exactly or else despite case."""
    folded = {fold(key): value for key, value in given.items()}
    for name in spellings:
        if (found := given.get(name, folded.get(fold(name)))) is not None:
            return found
    return None


@dataclass(frozen=True)
class Shown:
    """One side's parts."""

    parts: tuple[str, ...]
    short: tuple[str, ...]
    labels: tuple[str, ...]
    title: str  # what their names shared

    @classmethod
    def of(cls, parts: Sequence[str], short: Shortened, style: Style) -> "Shown":
        labels = [_look_up(style.labels, *pair) or pair[1] for pair in zip(parts, short.names, strict=True)]
        counts = Counter(map(fold, labels))  # parts that were given one label must still be told apart
        labels = [
            f"{label} ({name})" if counts[fold(label)] > 1 and label != name else label
            for label, name in zip(labels, short.names, strict=True)
        ]
        return cls(tuple(parts), short.names, tuple(labels), short.title)

    def label(self, part: Any) -> Any:
        return self.labels[self.parts.index(part)] if part in self.parts else part


@dataclass(frozen=True)
class Naming:
    """Of the predictors and the response. A result with one side has only the response."""

    predictors: Mapping[str, Shown]
    response: Shown
    style: Style

    @classmethod
    def of(cls, parts: Sequence[str], are_levels: bool = False) -> "Naming":
        """The levels of a column of labels keep their whole names."""
        style = _STYLE.get(Style())
        short = Shortened("", tuple(parts)) if are_levels else shortened(parts)
        return cls({}, Shown.of(parts, short, style), style)

    @classmethod
    def of_layout(cls, layout: Any) -> "Naming":
        style = _STYLE.get(Style())
        response = layout.response

        def shown(block: Any, short: Shortened) -> Shown:
            whole = Shortened(str(block.category or ""), block.parts)
            return Shown.of(block.parts, short if block.category is None else whole, style)

        alike = [shortened_alike(block.parts, response.parts) for block in layout.predictors]
        sides = {
            block.name: shown(block, pair[0]) for block, pair in zip(layout.predictors, alike, strict=True)
        }
        return cls(sides, shown(response, alike[0][1]), style)

    @property
    def _sides(self) -> list[Shown]:
        return [*self.predictors.values(), self.response]

    @property
    def rows(self) -> list[str]:
        several = len(self.predictors) > 1
        return [
            f"{name}: {each}" if several else each
            for name, side in self.predictors.items()
            for each in side.labels
        ]

    @property
    def columns(self) -> list[str]:
        return list(self.response.labels)

    @property
    def titles(self) -> tuple[str, str]:
        """Of x and y. They are blank if the names shared nothing that tells the sides apart."""
        x = self._sides[0].title if len(self.predictors) == 1 else ""
        y = self.response.title
        return ("", "") if x == y else (x, y)

    @property
    def axes(self) -> tuple[pd.Index, pd.Index]:
        """For a matrix."""
        x, y = self.titles
        return pd.Index(self.rows, name=x or "from"), pd.Index(self.columns, name=y or "to")

    def in_words(self, row: int, column: int) -> tuple[str, str]:
        """A cell's two parts, with their sides where those have titles."""
        labels = self.rows[row], self.columns[column]
        x, y = (
            quote(label) + f" ({title})" * bool(title)
            for label, title in zip(labels, self.titles, strict=True)
        )
        return x, y

    def _colours(self, sides: list[Shown]) -> list[Any]:
        """Parts with one label or one short name share a colour."""
        parts = [
            names for side in self._sides for names in zip(side.parts, side.short, side.labels, strict=True)
        ]
        number: dict[str, int] = {}
        for _, short, label in parts:
            known = number.get(fold(label), number.get(fold(short), len(set(number.values()))))
            number = {fold(label): known, fold(short): known} | number
        asked = {
            number[fold(names[2])]: found
            for names in parts
            if (found := _look_up(self.style.colours, *names))
        }

        def colour(*names: str) -> Any:
            place = number[fold(names[2])]
            return _look_up(self.style.colours, *names) or asked.get(place, COLOURS[place % len(COLOURS)])

        return [
            colour(*names)
            for side in sides
            for names in zip(side.parts, side.short, side.labels, strict=True)
        ]

    @property
    def row_colours(self) -> list[Any]:
        return self._colours(self._sides[:-1])

    @property
    def column_colours(self) -> list[Any]:
        return self._colours([self.response])

    @property
    def loyalties(self) -> list[tuple[int, int]]:
        """The cells that lead from a part to itself. Parts that are only numbered need not be the same."""

        def spellings(side: Shown) -> list[set[str]]:
            each = zip(side.parts, side.short, side.labels, strict=True)
            return [{part, *(fold(name) for name in names if not name.isdigit())} for part, *names in each]

        rows = [names for side in self._sides[:-1] for names in spellings(side)]
        columns = spellings(self.response)
        return [(j, k) for j, row in enumerate(rows) for k, column in enumerate(columns) if row & column]

    def table(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the parts in any level called x_part or y_part under their labels."""
        each = [(part, side.label(part)) for side in self._sides[:-1] for part in side.parts]
        of_x = dict(each) | {part: part for part, label in set(each) - set(dict(each).items())}
        of_y = dict(zip(self.response.parts, self.response.labels, strict=True))
        x_title, y_title = self.titles
        for level, labels, title in (("x_part", of_x, x_title or "from"), ("y_part", of_y, y_title or "to")):
            for axis in (axis for axis in (0, 1) if level in table.axes[axis].names):
                table = table.rename(labels, axis=axis, level=level)
                table = table.rename_axis(**{("index", "columns")[axis]: {level: title}})
        return table

    def unknown_part_errors(self, prefix: str = "") -> Iterator[InputError]:
        """An error for each label or colour that was given for no part. The shell's ``prefix`` is ``--``."""
        names = [name for side in self._sides for name in (*side.short, *side.parts)]
        labels = [label for side in self._sides for label in side.labels]
        for role, known in (("labels", names), ("colours", names + labels)):
            spellings = set(map(fold, known))
            for key in (key for key in getattr(self.style, role) if fold(key) not in spellings):
                yield unknown(key, list(dict.fromkeys(known)), prefix + role, "part")

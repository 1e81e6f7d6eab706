"""How parts are shown: under short names or the reader's own labels, each with one colour on both sides."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from bayescoda.core.errors import InputError, quote
from bayescoda.core.names import fold, unknown
from bayescoda.core.part_matching import Shortened, Spellings, pairs_as_shown, shortened, shortened_alike

if TYPE_CHECKING:
    from matplotlib.typing import ColorType

    from bayescoda.data.layout import Block, Layout

T = TypeVar("T")

# Okabe and Ito's colour-blind-safe palette, with its black lightened and its yellow darkened.
_OKABE_ITO = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#C9B400")
_TOL_MUTED = ("#332288", "#882255", "#44AA99", "#999933", "#AA4499", "#117733", "#CC6677", "#AAAAAA")
COLOURS = _OKABE_ITO + _TOL_MUTED


@dataclass(frozen=True)
class Style:
    """The labels and colours that the reader asked for, by a part's full name, short name or label."""

    labels: Mapping[str, str] = field(default_factory=dict)
    colours: Mapping[str, "ColorType"] = field(default_factory=dict)

    @classmethod
    def read(cls, labels: object, colours: object) -> "Style":
        """Return the style that a caller's ``labels=`` and ``colours=`` describe."""
        texts = {part: str(label) for part, label in _by_part(labels, "labels").items()}
        return cls(texts, _by_part(colours, "colours"))


def _by_part(given: object, role: str) -> dict[str, Any]:
    """Return a caller's mapping or series as a dictionary with text for keys."""
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{role}: must map parts to their {role}, as a dict does.")
    return {str(part): value for part, value in dict(given).items()}


_STYLE: ContextVar[Style] = ContextVar("style")


@contextmanager
def styled(style: Style) -> Iterator[None]:
    """Apply a style to every ``Naming`` that is made during a block."""
    token = _STYLE.set(style)
    try:
        yield
    finally:
        _STYLE.reset(token)


def _look_up(given: Mapping[str, T], *spellings: str) -> T | None:
    """Return the value of the first spelling that is a key, exactly or but for case; None if none is."""
    folded = {fold(key): value for key, value in given.items()}
    for name in spellings:
        if (found := given.get(name, folded.get(fold(name)))) is not None:
            return found
    return None


@dataclass(frozen=True)
class Shown:
    """The names of one side's parts: in full, shortened, and as the reader sees them."""

    parts: tuple[str, ...]
    short: tuple[str, ...]
    labels: tuple[str, ...]
    title: str  # what their names shared

    @classmethod
    def of(cls, parts: Sequence[str], short: Shortened, style: Style) -> "Shown":
        labels = [
            _look_up(style.labels, part, name) or name for part, name in zip(parts, short.names, strict=True)
        ]
        counts = Counter(map(fold, labels))  # parts that were given one label must still be told apart
        labels = [
            f"{label} ({name})" if counts[fold(label)] > 1 and label != name else label
            for label, name in zip(labels, short.names, strict=True)
        ]
        return cls(tuple(parts), short.names, tuple(labels), short.title)

    @property
    def spellings(self) -> list[Spellings]:
        return [Spellings(*names) for names in zip(self.parts, self.short, self.labels, strict=True)]

    def label(self, part: T) -> T | str:
        """Return a part's label. Anything that is not one of the parts is returned as it is."""
        return self.labels[self.parts.index(part)] if part in self.parts else part


@dataclass(frozen=True)
class Naming:
    """The labels and colours of a result's parts. A result with one side has only the response."""

    predictors: Mapping[str, Shown]
    response: Shown
    style: Style
    has_x: bool = True  # otherwise nothing goes from one part to another

    @classmethod
    def of(cls, parts: Sequence[str], are_levels: bool = False) -> "Naming":
        """Return the naming of one side. The levels of a column of labels keep their whole names."""
        style = _STYLE.get(Style())
        short = Shortened("", tuple(parts)) if are_levels else shortened(parts)
        return cls({}, Shown.of(parts, short, style), style)

    @classmethod
    def of_layout(cls, layout: "Layout") -> "Naming":
        """Return the naming of the rows and the columns of B."""
        style = _STYLE.get(Style())
        response = layout.response

        def shown(block: "Block", short: Shortened) -> Shown:
            whole = Shortened(str(block.category or ""), block.parts)
            return Shown.of(block.parts, short if block.category is None else whole, style)

        alike = [shortened_alike(block.parts, response.parts) for block in layout.predictors]
        sides = {
            block.name: shown(block, pair[0]) for block, pair in zip(layout.predictors, alike, strict=True)
        }
        return cls(sides, shown(response, alike[0][1]), style, layout.has_x)

    @property
    def _sides(self) -> list[Shown]:
        return [*self.predictors.values(), self.response]

    @property
    def rows(self) -> list[str]:
        """The label of each row of B, after its predictor's name if there are several."""
        several = len(self.predictors) > 1
        return [
            f"{name}: {each}" if several else each
            for name, side in self.predictors.items()
            for each in side.labels
        ]

    @property
    def columns(self) -> list[str]:
        """The label of each column of B."""
        return list(self.response.labels)

    @property
    def titles(self) -> tuple[str, str]:
        """The titles of x and y, which are blank if the names shared nothing that tells the sides apart."""
        x = self._sides[0].title if len(self.predictors) == 1 else ""
        y = self.response.title
        return ("", "") if x == y else (x, y)

    @property
    def _headings(self) -> tuple[str, str]:
        """What stands over the rows and the columns of B in a table."""
        x, y = self.titles
        return (x or "from", y or "to") if self.has_x else ("rows", y or "part")

    @property
    def axes(self) -> tuple[pd.Index, pd.Index]:
        """The index and the columns of a frame that shows B."""
        x, y = self._headings
        return pd.Index(self.rows, name=x), pd.Index(self.columns, name=y)

    def in_words(self, row: int, column: int) -> tuple[str, str]:
        """Return a cell's two parts for a sentence, each with its side's title if it has one."""

        def phrase(label: str, title: str) -> str:
            return f"{quote(label)} ({title})" if title else quote(label)

        x_title, y_title = self.titles
        return phrase(self.rows[row], x_title), phrase(self.columns[column], y_title)

    @property
    def _row_spellings(self) -> list[Spellings]:
        return [part for side in self.predictors.values() for part in side.spellings]

    def _colours(self, wanted: list[Spellings]) -> list["ColorType"]:
        """Return the colours of some parts. Parts with one label or one short name share a colour."""
        parts = self._row_spellings + self.response.spellings
        groups: dict[str, int] = {}  # the number of each name's colour
        for part in parts:
            unused = len(set(groups.values()))
            group = groups.get(fold(part.label), groups.get(fold(part.short), unused))
            groups.setdefault(fold(part.label), group)
            groups.setdefault(fold(part.short), group)
        asked = {
            groups[fold(part.label)]: found
            for part in parts
            if (found := _look_up(self.style.colours, *part))
        }

        def colour(part: Spellings) -> "ColorType":
            group = groups[fold(part.label)]
            return _look_up(self.style.colours, *part) or asked.get(group, COLOURS[group % len(COLOURS)])

        return [colour(part) for part in wanted]

    @property
    def row_colours(self) -> list[Any]:
        return self._colours(self._row_spellings)

    @property
    def column_colours(self) -> list[Any]:
        return self._colours(self.response.spellings)

    @property
    def loyalties(self) -> list[tuple[int, int]]:
        """The row and the column of each cell of B that leads from a part to itself."""
        return pairs_as_shown(self._row_spellings, self.response.spellings)

    def table(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table whose levels called x_part or y_part show labels, under their sides' titles."""
        of_x: dict[str, str] = {}
        for side in self.predictors.values():
            for part in side.parts:
                label = side.label(part)
                # A part that two predictors label differently keeps its full name.
                of_x[part] = label if of_x.get(part, label) == label else part
        of_y = dict(zip(self.response.parts, self.response.labels, strict=True))
        x_title, y_title = self._headings
        for level, labels, title in (("x_part", of_x, x_title), ("y_part", of_y, y_title)):
            for axis in ("index", "columns"):
                if level in getattr(table, axis).names:
                    table = table.rename(labels, axis=axis, level=level)
                    table = table.rename_axis(**{axis: {level: title}})
        return table

    def unknown_part_errors(self, prefix: str = "") -> Iterator[InputError]:
        """Yield an error for each label or colour given for no part. The shell's ``prefix`` is ``--``."""
        names = [name for side in self._sides for name in (*side.short, *side.parts)]
        labels = [label for side in self._sides for label in side.labels]
        checks = (("labels", self.style.labels, names), ("colours", self.style.colours, names + labels))
        for role, given, known in checks:
            spellings = set(map(fold, known))
            for key in given:
                if fold(key) not in spellings:
                    yield unknown(key, list(dict.fromkeys(known)), prefix + role, "part")

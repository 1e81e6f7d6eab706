"""How any result is shown: in the terminal, as JSON, as CSV tables, in a report and in a paper.

The shell prints through this module, so it and every view import Matplotlib only to draw.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeAlias, TypeVar

import pandas as pd

from bayescoda.core.notes import Note, Verdict
from bayescoda.data.layout import Layout
from bayescoda.display.paper.estimates import Estimates
from bayescoda.display.paper.methods import Methods, verdict_in_words
from bayescoda.point.summaries import describe_draws
from bayescoda.simplex.arrays import Array
from bayescoda.simplex.naming import Naming
from bayescoda.storage.kinds import Result, kind_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


Shown = TypeVar("Shown", bound=Result, covariant=True)


@dataclass(frozen=True)
class Picture:
    """A plot in a report. It is drawn late, so that a failure costs only this picture."""

    caption: str
    draw: Callable[[], "Axes | Figure"]


Line: TypeAlias = str | pd.DataFrame  # a paragraph or a table
Item: TypeAlias = Line | Picture


class Section(NamedTuple):
    """One section of a report. ``key`` is its id in the page."""

    key: str
    title: str
    items: Callable[[], Iterator[Item]]


@dataclass(frozen=True)
class Opening:
    """The top of a report."""

    verdict: Verdict
    headline: str
    checks: list[str]  # what was checked or assumed
    findings: list[str]
    limits: list[str]
    limits_title: str = "What the data could not determine"
    lead: tuple[str, pd.DataFrame] | None = None  # the table to quote, under its caption
    predictors: Sequence[str] = ()  # which of several matter; this comes before the table


@dataclass(frozen=True, eq=False)
class RowShares:
    """Draws of each cell's share of its row in a table of people, which the plots of B take for a fit."""

    layout: Layout
    draws: Array  # (draws, rows, columns)
    flows: Array  # the expected people in each cell
    title: str  # what the shares are of
    unidentified = ()

    @property
    def coefficients(self) -> Array:
        return self.draws.mean(axis=0)

    def summary(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        return describe_draws(self.draws, self.layout.cell_index, ci_prob)


@dataclass(frozen=True, eq=False)
class View(ABC, Generic[Shown]):
    """All the ways to show one kind of result. ``storage.kinds`` names the view of each kind.

    ``ci_prob`` is that of the intervals in ``lines``, ``as_json``, ``tables`` and ``estimates``. A report's
    are 95%.
    """

    result: Shown
    ci_prob: float = 0.95

    @property
    @abstractmethod
    def heading(self) -> str:
        """One line that says what the result is."""

    @property
    @abstractmethod
    def naming(self) -> Naming:
        """The labels and colours of its parts, in the style that is in force."""

    @property
    def data_notes(self) -> tuple[Note, ...]:
        """What was said while its data were read, if that is not among the result's own notes."""
        return ()

    @abstractmethod
    def lines(self) -> Iterator[Line]:
        """Yield what the terminal shows."""

    @abstractmethod
    def as_json(self) -> dict[str, object]:
        """Return the object that ``--json`` prints."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables that ``--out`` writes, by the names of their files."""
        return {}

    @abstractmethod
    def opening(self) -> Opening:
        """Return the top of the report."""

    @abstractmethod
    def sections(self) -> list[Section]:
        """Return the rest of the report."""

    @abstractmethod
    def estimates(self) -> Estimates:
        """Return the numbers of its table for a paper."""

    @abstractmethod
    def _method_sentences(self) -> Iterator[str]:
        """Yield the sentences on how it was made."""

    @abstractmethod
    def _software(self) -> str:
        """Return the sentence on the software that made it."""

    @property
    def verdict(self) -> Verdict:
        """The verdict that its table and its methods state."""
        return self.result.verdict

    def methods(self) -> Methods:
        """Return its methods paragraph."""
        return Methods([*self._method_sentences(), *verdict_in_words(self.verdict), self._software()])

    def flows(self) -> tuple[Result, Array | None]:
        """Return the fit that ``plot_flow`` draws, and the people in each of its cells if they are known."""
        return self.result, None

    def row_shares(self) -> RowShares | None:
        """Return what ``plot_forest`` and ``plot_coefficients`` draw, if this is a table of people."""
        return None

    def _judgement(self) -> dict[str, object]:
        """Return the members of the JSON object that hold the notes and the verdict."""
        return judgement([*self.data_notes, *self.result.notes], self.result.verdict)


def view_of(result: Result) -> View[Result]:
    """Return the view of any result."""
    view: type[View[Result]] = resolve_name(kind_of(result).view)
    return view(result)


def judgement(notes: Iterable[Note], verdict: Verdict) -> dict[str, object]:
    """Return the notes, each once, and the verdict, as members of a JSON object."""
    return {"notes": list(dict.fromkeys(notes)), "verdict": verdict.as_facts()}


def json_rows(table: pd.DataFrame) -> object:
    """Return a table as a list of JSON objects: one for each row, with its labels."""
    return table.reset_index(allow_duplicates=True).to_dict("records")


def flat_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Give a table one level of columns: a part's mean under its own name, then ``part_lower`` and so on."""
    if table.columns.nlevels == 1:
        return table
    names = [part if bound == "mean" else f"{part}_{bound}" for bound, part in table.columns]
    return table.set_axis(names, axis=1)


def interval_table(estimate: Array, summary: pd.DataFrame, ci_prob: float, kind: str) -> pd.DataFrame:
    """Return the table of ``intervals.csv``: each estimate, its summary's interval, and what that is."""
    table = pd.DataFrame({"estimate": estimate}, summary.index)
    return table.join(summary[["sd", "lower", "upper"]]).assign(ci_prob=ci_prob, interval=kind)

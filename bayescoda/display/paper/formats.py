"""A finished table in each format. Whatever a label holds, it stays text."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from html import escape
from typing import NamedTuple

import pandas as pd

from bayescoda.core.printing import without_mathematics

_LATEX_ESCAPES = str.maketrans(
    {mark: f"\\{mark}" for mark in "{}$&#_%"}
    | {mark: f"{{{mark}}}" for mark in "[]*"}  # after a row's end, these would be read as its options
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "≤": r"$\leq$",
        "≥": r"$\geq$",
        "−": "$-$",
    }
    | {mark: rf"\textsubscript{{{digit}}}" for digit, mark in enumerate("₀₁₂₃₄₅₆₇₈₉")}
)
_MARKDOWN_MARKS = re.compile(r"[\\`*_\[\]<>|&$~#@^]")
# What fits on a page of LaTeX's article class, in the sizes that are used.
_LETTERS_ACROSS = {r"\small": 72, r"\footnotesize": 78, r"\scriptsize": 84}
_LINES_DOWN = 38
_COLUMN_GAP = 2  # in letters


class Cell(NamedTuple):
    """The text of an estimate, and of its interval in brackets if it has one."""

    estimate: str
    interval: str = ""

    def __str__(self) -> str:
        return f"{self.estimate} {self.interval}".strip()


@dataclass(frozen=True, eq=False)
class PaperTable:
    """A table as text, ready for any format."""

    caption: str
    keys: Sequence[str]  # the headings of the rows' labels
    title: str  # what the columns are; it may be blank
    columns: Sequence[str]
    rows: Sequence[tuple[Sequence[str], Sequence[Cell]]]  # each row's labels, and its cells
    notes: Sequence[str]  # paragraphs
    numbers: pd.DataFrame  # a row for each cell, unrounded

    @property
    def headings(self) -> list[str]:
        """The headings in one line, with the columns' title beside the last key."""
        *outer, inner = self.keys
        return [*outer, " \\ ".join(filter(None, [inner, self.title])), *self.columns]

    def lines(self) -> Iterator[tuple[list[str], Sequence[Cell]]]:
        """Yield each row's labels and cells, with blanks for outer labels that repeat the row above."""
        above: Sequence[str] = ()
        for labels, cells in self.rows:
            outer = [each if labels[: k + 1] != above[: k + 1] else "" for k, each in enumerate(labels[:-1])]
            yield [*outer, labels[-1]], cells
            above = labels


def _one_line(text: str) -> str:
    """Return text without line breaks and control characters, which would end a row or spoil a file."""
    return "".join(c if c.isprintable() else " " for c in text)


def latex_text(text: str) -> str:
    """Return text that LaTeX prints as it stands."""
    escaped = _one_line(text).translate(_LATEX_ESCAPES)
    return re.sub(r"([-'])(?=\1)", r"\1{}", escaped)  # two of these would be joined into one mark


def _as_frame(table: PaperTable) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples([tuple(labels) for labels, _ in table.rows], names=table.keys)
    texts = [list(map(str, cells)) for _, cells in table.rows]
    frame = pd.DataFrame(texts, index, pd.Index(table.columns, name=table.title or None))
    if index.nlevels == 1:
        frame.index = index.get_level_values(0)
    frame.attrs = {"caption": table.caption, "notes": tuple(table.notes)}
    return frame


def _as_markdown(table: PaperTable) -> str:
    def text(given: str) -> str:
        return _MARKDOWN_MARKS.sub(r"\\\g<0>", _one_line(given))

    def note(given: str) -> str:
        """A result's name opens its note, and must not start a list."""
        return re.sub(r"^(\d*)([-+.)])", r"\1\\\2", text(given))

    grid = [table.headings, *([*labels, *map(str, cells)] for labels, cells in table.lines())]
    grid = [list(map(text, line)) for line in grid]
    widths = [max(3, *map(len, column)) for column in zip(*grid, strict=True)]
    keys = len(table.keys)
    rule = [":".ljust(width, "-") if k < keys else ":".rjust(width, "-") for k, width in enumerate(widths)]
    lines = [
        " | ".join(
            each.ljust(widths[k]) if k < keys else each.rjust(widths[k]) for k, each in enumerate(line)
        )
        for line in [grid[0], rule, *grid[1:]]
    ]
    body = "\n".join(f"| {line} |" for line in lines)
    return "\n\n".join([f"**{text(table.caption)}**", body, *map(note, table.notes)]) + "\n"


def _letters_across(grid: Sequence[Sequence[str]]) -> int:
    return sum(max(map(len, column)) + _COLUMN_GAP for column in zip(*grid, strict=True))


def _latex_grid(table: PaperTable) -> list[list[str]]:
    """Return the lines under the headings. If they would be too wide, intervals go under their estimates."""
    grid = [[*labels, *map(str, cells)] for labels, cells in table.lines()]
    if _letters_across([[*table.keys, *table.columns], *grid]) <= _LETTERS_ACROSS[r"\small"]:
        return grid
    grid = []
    for labels, cells in table.lines():
        grid.append([*labels, *(cell.estimate for cell in cells)])
        if any(cell.interval for cell in cells):
            grid.append([*[""] * len(labels), *(cell.interval for cell in cells)])
    return grid


def _halves(table: PaperTable) -> list[PaperTable]:
    """Split a table's columns between two tables. The notes go under the second."""

    def part(columns: slice) -> PaperTable:
        rows = [(labels, cells[columns]) for labels, cells in table.rows]
        return replace(table, columns=table.columns[columns], rows=rows)

    middle = (len(table.columns) + 1) // 2
    return [replace(part(slice(middle)), notes=[]), part(slice(middle, None))]


def _as_latex(table: PaperTable, is_continued: bool = False) -> str:
    """A table that is too long for a page runs over several, and one that is too wide is split."""

    def line(texts: Sequence[str]) -> str:
        return " & ".join(map(latex_text, texts)) + r" \\"

    grid = _latex_grid(table)
    headings = [*table.keys, *table.columns]
    across = _letters_across([headings, *grid])
    sizes = [size for size, most in _LETTERS_ACROSS.items() if across <= most]
    if not sizes and len(table.columns) > 1:
        first, second = _halves(table)
        return _as_latex(first, is_continued) + _as_latex(second, is_continued=True)

    font = (sizes[0] if sizes else r"\scriptsize") + r"\setlength{\tabcolsep}{4pt}"
    keys = len(table.keys)
    alignment = "l" * keys + "c" * len(table.columns)
    head = [r"\toprule", line(headings), r"\midrule"]
    if table.title:
        spanner = rf"\multicolumn{{{len(table.columns)}}}{{c}}{{{latex_text(table.title)}}}"
        head[1:1] = [rf"{'& ' * keys}{spanner} \\", rf"\cmidrule(l){{{keys + 1}-{len(headings)}}}"]
    body = [*map(line, grid), r"\bottomrule"]
    caption = rf"\caption{{{latex_text(table.caption)}{' (continued)' * is_continued}.}}"
    notes = [r"\par\smallskip\noindent\begin{minipage}{\linewidth}\footnotesize"]
    notes += [*(latex_text(note) + r"\par" for note in table.notes), r"\end{minipage}"]
    if len(grid) <= _LINES_DOWN:
        lines = [r"% Needs \usepackage{booktabs}", r"\begin{table}", rf"\centering{font}", caption]
        lines += [r"\smallskip", rf"\begin{{tabular}}{{{alignment}}}", *head, *body, r"\end{tabular}"]
        lines += [*notes, r"\end{table}"]
    else:
        lines = [r"% Needs \usepackage{booktabs,longtable}", rf"\begingroup{font}"]
        lines += [rf"\begin{{longtable}}{{{alignment}}}", rf"{caption} \\", *head, r"\endfirsthead"]
        lines += [*head, r"\endhead", *body, r"\end{longtable}", *notes, r"\endgroup"]
    return "\n".join(lines) + "\n"


def _as_html(table: PaperTable) -> str:
    """The styles are inline, so that they survive pasting into a word processor."""
    rule = "1px solid"

    def cell(tag: str, text: str, align: str, more: str = "") -> str:
        return f'<{tag} style="text-align:{align};padding:.15em .6em;{more}">{escape(text)}</{tag}>'

    keys = len(table.keys)
    borders = f"border-top:{rule};border-bottom:{rule}"
    head = [
        cell("th", each, "left" if k < keys else "right", borders) for k, each in enumerate(table.headings)
    ]
    rows = [
        [cell("th", label, "left", "font-weight:normal") for label in labels]
        + [cell("td", str(each), "right", "white-space:nowrap") for each in cells]
        for labels, cells in table.lines()
    ]
    notes = "<br>".join(map(escape, table.notes))
    foot = (
        f'<td colspan="{len(head)}" style="text-align:left;font-size:smaller;border-top:{rule}">{notes}</td>'
    )
    lines = [
        '<table style="border-collapse:collapse">',
        f'<caption style="caption-side:top;text-align:left">{escape(table.caption)}</caption>',
        f"<thead><tr>{''.join(head)}</tr></thead>",
        "<tbody>",
        *(f"<tr>{''.join(row)}</tr>" for row in rows),
        "</tbody>",
        f"<tfoot><tr>{foot}</tr></tfoot>",
        "</table>",
    ]
    # A fragment cannot declare its encoding, so all but ASCII is written as character references.
    return without_mathematics("\n".join(lines)).encode("ascii", "xmlcharrefreplace").decode() + "\n"


def _as_workbook(table: PaperTable) -> bytes:
    import xlsxwriter

    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # the same table gives the same file
        heading = book.add_format({"bold": True, "bottom": 1})

        def write(
            sheet_name: str, first: int, grid: Sequence[Sequence[object]]
        ) -> xlsxwriter.worksheet.Worksheet:
            """Write a grid from the row ``first``. ``write_string`` never makes a formula or a link."""
            sheet = book.add_worksheet(sheet_name)
            for row, line in enumerate(grid, first):
                for column, value in enumerate(line):
                    if isinstance(value, str):
                        sheet.write_string(row, column, value, heading if row == first else None)
                    elif pd.notna(value):
                        sheet.write_number(row, column, value)
            sheet.autofit()
            return sheet

        grid = [table.headings, *([*labels, *map(str, cells)] for labels, cells in table.rows)]
        sheet = write("Table", 1, grid)
        sheet.write_string(0, 0, table.caption)
        for row, note in enumerate(table.notes, len(grid) + 2):
            sheet.write_string(row, 0, note)
        numbers = table.numbers
        names = [str(name or "") for name in numbers.index.names]
        lines = ([*key, *values] for key, *values in numbers.itertuples(name=None))
        write("Numbers", 0, [[*names, *numbers.columns], *lines])
    return stream.getvalue()


FORMATS: dict[str, Callable[[PaperTable], pd.DataFrame | str | bytes]] = {
    "dataframe": _as_frame,
    "markdown": _as_markdown,
    "latex": _as_latex,
    "html": _as_html,
    "xlsx": _as_workbook,
}

"""Printing any result as tables or JSON, and writing its folder."""

import json
import math
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bayescoda.cli.options import REPORT_FILE, SAVED_FILE, Looks
from bayescoda.core import rounding
from bayescoda.core.notes import Note
from bayescoda.display.views import Line, View
from bayescoda.simplex.naming import Naming, Style, styled
from bayescoda.storage.kinds import Result
from bayescoda.storage.writing import check_writable, csv_text, write_files

_DECIMALS: dict[Hashable, int] = {"ess_bulk": 0, "r_hat": 3, "narrowing": 2}  # by column
_USUAL_DECIMALS = 4
_ENDLESS_WIDTH = 100_000  # characters


def _cell(value: object, column: Hashable = None) -> Text:
    if isinstance(value, float):
        decimals = _DECIMALS.get(column, _USUAL_DECIMALS)
        return Text("-" if math.isnan(value) else f"{value:.{decimals}f}")
    return Text("".join(c if c.isprintable() else " " for c in str(value)))


def print_table(table: pd.DataFrame) -> None:
    """Print a table, rounded. It is never narrowed to the terminal, since a cut number would mislead."""
    table = rounding.to_precision(table)
    names = [str(name or "") for name in table.index.names]
    if table.columns.name:
        names[-1] += f" \\ {table.columns.name}"
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name in names:
        shown.add_column(_cell(name))
    for name in table.columns:
        shown.add_column(_cell(name), justify="right")
    for key, *values in table.itertuples(name=None):
        labels = key if table.index.nlevels > 1 else [key]
        shown.add_row(*(_cell(str(label)) for label in labels), *map(_cell, values, table.columns))
    console = Console(width=_ENDLESS_WIDTH, force_jupyter=False)
    with console.capture() as printed:
        console.print(shown)
    print(*(line.rstrip() for line in printed.get().splitlines()), sep="\n")


def print_lines(lines: Iterable[Line]) -> None:
    """Print paragraphs and tables, in order."""
    for line in lines:
        if isinstance(line, pd.DataFrame):
            print_table(line)
        else:
            print(line)


def _finite(value: object) -> object:
    """Return a value with NaN as None and infinity as a string, since JSON has neither."""
    if isinstance(value, dict):
        return {str(key): _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def print_json(members: Mapping[str, object]) -> None:
    """Print one JSON object."""
    print(json.dumps(_finite(dict(members)), indent=2, default=str, allow_nan=False))


def print_notes(notes: Iterable[str]) -> None:
    """Print notes on standard error, where they stay out of a pipe."""
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


def print_reading(notes: Iterable[Note]) -> None:
    """Print what the reader passed over or reshaped. Rows that were dropped have had their warning."""
    print_notes(note for note in notes if note.code == "reading")


def announce(paths: Iterable[Path]) -> None:
    """Say which files were written."""
    print(f"Wrote {', '.join(map(str, paths))}", file=sys.stderr)


def file_in(out: Path, name: str) -> Path:
    """Return the file that ``--out`` means: itself, or ``name`` in it if it looks like a folder."""
    is_folder = out.is_dir() or not (out.suffix or out.exists())
    return out / name if is_folder else out


@contextmanager
def in_style(style: Style, naming: Callable[[], Naming]) -> Iterator[None]:
    """Put labels and colours in force. A misspelt part only warns, since the work is done by then."""
    with styled(style):
        for error in naming().unknown_part_errors(prefix="--"):
            print(f"Warning: {error}", file=sys.stderr)
        yield


def write_folder(view: View[Result], folder: Path, names: Sequence[str], title: str) -> None:
    """Write those of the named files that the result has: its tables, its saved form and its report."""
    from bayescoda.storage.netcdf import to_bytes

    tables = view.tables()
    contents = {}
    for name in names:
        if name == SAVED_FILE:
            contents[folder / name] = to_bytes(view.result)
        elif name == REPORT_FILE:
            from bayescoda.display.report import render

            contents[folder / name] = render(view.result, title).encode()
        elif name in tables:
            contents[folder / name] = csv_text(tables[name]).encode()
    write_files(contents)
    announce(contents)


@dataclass(frozen=True)
class Delivery:
    """Where a command's result goes, and in what form. ``files`` are the names that ``folder`` may get."""

    folder: Path | None
    files: Sequence[str]
    as_json: bool
    style: Style

    @classmethod
    def checked(
        cls,
        folder: Path | None,
        files: Sequence[str],
        as_json: bool,
        looks: Looks,
        inputs: Iterable[str | None],
    ) -> "Delivery":
        """Refuse, before the work starts, a style that has no use or files that cannot be written."""
        style = looks.read(draws=folder is not None, prints=not as_json)
        if folder is not None:
            check_writable([folder / name for name in files], filter(None, inputs))
        return cls(folder, files, as_json, style)

    def send(self, view: View[Result], title: str = "") -> None:
        """Print the result, and write its folder. ``title`` is that of the report."""
        with in_style(self.style, lambda: view.naming):
            try:  # a closed pipe must not lose the files, nor a full disk the table
                self._print(view)
            finally:
                if self.folder is not None:
                    write_folder(view, self.folder, self.files, title)

    def _print(self, view: View[Result]) -> None:
        print_reading(view.data_notes)
        if self.as_json:
            print_json(view.as_json())
            return
        print_lines(view.lines())

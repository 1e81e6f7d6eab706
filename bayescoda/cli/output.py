"""Printing any result as tables or JSON, and writing its folder."""

import json
import math
import os
import shlex
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bayescoda._version import __version__, versions
from bayescoda.cli import folder
from bayescoda.cli.filenames import COMMAND_FILE, PAPER_FILES, REPORT_FILE, SAVED_FILE
from bayescoda.cli.options import COMMAND_LINE, Looks
from bayescoda.core import rounding
from bayescoda.core.arguments import resolve_seed
from bayescoda.core.notes import Note, quiet
from bayescoda.display.views import Line, View
from bayescoda.simplex.naming import Naming, Style, styled
from bayescoda.storage.kinds import Result
from bayescoda.storage.writing import csv_text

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


def _paper_files(view: View[Result]) -> dict[str, str]:
    """Return the text of the files for a paper. If they cannot be made, that must not lose the result."""
    from bayescoda.display.paper.formats import FORMATS
    from bayescoda.display.paper.tables import table_of

    try:
        with quiet():  # the result has said it all
            table = table_of(view)
            markdown = str(FORMATS["markdown"](table))
            latex = str(FORMATS["latex"](table))
            methods = view.methods()
    except Exception as error:
        Note("report_failed", f"The table and the methods could not be written: {error!r}.").warn()
        return {}
    prose = "\n\n".join([methods.paragraph, *methods.references]) + "\n"
    return dict(zip(PAPER_FILES, [markdown, latex, prose, methods.bibtex], strict=True))


def _with_own_folder(words: Sequence[str]) -> Iterator[str]:
    """Yield the words, quoted for a shell, with the script's variable in place of the value of ``--out``."""
    remaining = iter(words)
    for word in remaining:
        if word == "--out":
            next(remaining, None)
        yield '--out "$out"' if word.partition("=")[0] == "--out" else shlex.quote(word)


def _script(words: Sequence[str], inputs: Iterable[str]) -> bytes:
    """Return a shell script that runs these words again from the present folder, and writes in its own."""
    libraries = ", ".join(f"{name} {number}" for name, number in versions().items() if name != "bayescoda")
    lines = [
        "#!/bin/sh",
        f"# Written by bayescoda {__version__}, with {libraries}.",
        "# With the same data, versions and machine, this repeats the run exactly.",
    ]
    if any(source == "-" or Path(source).is_fifo() for source in inputs):
        lines.append("# The data came through a pipe, and must be given again.")
    lines += [
        'out=$(CDPATH= cd -- "$(dirname -- "$0")" && pwd) || exit',
        f"cd {shlex.quote(os.getcwd())} || exit",
        " ".join(["bayescoda", *_with_own_folder(words)]),
    ]
    return os.fsencode("\n".join(lines) + "\n")


def write_folder(view: View[Result], title: str, delivery: "Delivery") -> None:
    """Write a result's folder: its tables, its saved form, its report, and the files for a paper."""
    from bayescoda.storage.netcdf import to_bytes

    texts = {name: csv_text(table) for name, table in view.tables().items()}
    if REPORT_FILE in delivery.files:
        from bayescoda.display.report import render

        texts[REPORT_FILE] = render(view.result, title)
    texts |= _paper_files(view)
    contents = {name: text.encode() for name, text in texts.items()}
    contents[SAVED_FILE] = to_bytes(view.result)
    contents[COMMAND_FILE] = _script(delivery.words, delivery.inputs)
    assert delivery.out is not None
    target = folder.Folder(delivery.out, delivery.inputs)
    announce(target.write(contents))
    print_notes(target.remarks)


@dataclass(frozen=True)
class Delivery:
    """Where a command's result goes, and in what form.

    ``files`` are those of ``filenames.FIXED_NAMES`` that ``out`` may get. ``inputs`` are the files that the
    command reads, and ``words`` the command that repeats it.
    """

    out: Path | None
    files: Sequence[str]
    as_json: bool
    style: Style
    inputs: Sequence[str]
    words: Sequence[str]
    seed: int | None = None

    @classmethod
    def checked(
        cls,
        out: Path | None,
        files: Sequence[str],
        as_json: bool,
        looks: Looks,
        inputs: Iterable[str | None],
    ) -> "Delivery":
        """Refuse, before the work starts, a style that has no use or files that cannot be written."""
        style = looks.read(draws=out is not None, prints=not as_json)
        sources = list(filter(None, inputs))
        if out is not None:
            folder.check(out, files, sources)
        return cls(out, files, as_json, style, sources, COMMAND_LINE.get())

    def seeded(self, given: int | None) -> "Delivery":
        """Return the delivery of a run that draws. If no seed was given, its command gains the one used."""
        seed = resolve_seed(given)
        words = list(self.words)
        if given is None:
            after_command = next(k for k, word in enumerate(words, 1) if not word.startswith("-"))
            words[after_command:after_command] = ["--seed", str(seed)]  # at the end, it might follow a --
        return replace(self, words=words, seed=seed)

    def send(self, view: View[Result], title: str = "") -> None:
        """Print the result, and write its folder. ``title`` is that of the report."""
        with in_style(self.style, lambda: view.naming):
            try:  # a closed pipe must not lose the files, nor a full disk the table
                self._print(view)
            finally:
                if self.out is not None:
                    write_folder(view, title, self)

    def _print(self, view: View[Result]) -> None:
        print_reading(view.data_notes)
        if self.as_json:
            print_json(view.as_json())
            return
        print_lines(view.lines())

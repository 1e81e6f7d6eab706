"""A file's bytes, from a path, a stream or a pipe, and the format that cuts them into cells."""

import csv
import io
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, TypeAlias

from bayescoda.core import limits
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note
from bayescoda.files.formats.blocks import Shortcut
from bayescoda.files.formats.body import Placing, table_chunks
from bayescoda.files.formats.chunks import Chunks, Wanted
from bayescoda.files.formats.containers import DAMAGE, ZIP, Content, damaged, head_of, measure, unpack
from bayescoda.files.formats.headers import read_lines
from bayescoda.files.formats.parquet import parquet_chunks
from bayescoda.files.formats.statistical import program_of, statistical_chunks
from bayescoda.files.formats.text import detect_encoding, text_rows
from bayescoda.files.formats.workbooks import workbook_rows
from bayescoda.files.reading import Reading, Recipe

TOO_LARGE = (
    "SCLS, TFLR and a posterior with one B read a file of any size in chunks, unless it must be pooled, "
    "pivoted, transposed or grouped. Otherwise, take a sample of its rows."
)
_BLOCK_BYTES = 1 << 24
# The values of ``Reading.format``, which are saved with a fit.
_TEXT = "text"
_WORKBOOK = "a workbook"
_PARQUET = "Parquet"
_FOLDER = "a folder of Parquet files"
_OF = "a file of "  # and then the program's name

#: A path, ``"-"`` for standard input, or an open file.
FileLike: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes] | io.IOBase


def _format_of(content: Content) -> str:
    """Return the kind of file, as its first bytes show it."""
    head = head_of(content.stream)
    if head.startswith((ZIP, b"\xd0\xcf\x11\xe0")):
        return _WORKBOOK
    if (program := program_of(head)) is not None:
        return _OF + program
    return _PARQUET if head.startswith(b"PAR1") else _TEXT


def _refuse_other_options(kind: str, recipe: Recipe, member: str | None) -> None:
    """Refuse a sheet or a member for a kind of file that has none."""
    if recipe.sheet is not None and kind != _WORKBOOK:
        raise InputError("a sheet was chosen, but this file is not a workbook.")
    if member is not None and kind in (_TEXT, _PARQUET):
        raise InputError("a member was chosen, but this file is neither an archive nor R's.")


def _cut(
    content: Content, recipe: Recipe, wanted: Wanted, shortcut: Shortcut, notes: list[Note], opened: ExitStack
) -> tuple[Chunks, Reading]:
    """Hand the content to its format's reader. Return the cells, and the form that they came in."""
    kind = _format_of(content)
    header = None if recipe.header is None else read_lines(recipe.header)
    placing = Placing(header, recipe.row_names, recipe.transpose)
    _refuse_other_options(kind, recipe, content.member)
    form = Reading(format=kind)
    if kind == _WORKBOOK:
        cells, merged = workbook_rows(content.seekable(), recipe.sheet)
        return table_chunks(cells, replace(placing, merged=merged), wanted, None, notes), form
    if kind == _PARQUET:
        return parquet_chunks(content.seekable(), wanted), form
    if kind != _TEXT:
        return statistical_chunks(kind.removeprefix(_OF), content, wanted, opened), form
    encoding = recipe.encoding or detect_encoding(content.stream)
    rows, delimiter = text_rows(content.stream, encoding, recipe.delimiter, shortcut)
    chunks = table_chunks(rows, placing, wanted, shortcut, notes)
    chunks = replace(chunks, size=content.size * len(shortcut.kept) // shortcut.width)
    return chunks, replace(form, encoding=encoding, delimiter=delimiter)


class Source:
    """A file that can be read many times. A stream's bytes are kept for that, as is a small unpacked file."""

    def __init__(self, given: FileLike) -> None:
        self.name = str(given) if isinstance(given, str | os.PathLike) else "input"
        self._path = None
        if isinstance(given, str | os.PathLike) and given != "-":
            self._path = Path(given).expanduser()
        self._given: FileLike | bytes = given  # once a stream has been read, its bytes
        self._measured: dict[str | None, tuple[int, bytes | None]] = {}  # what ``measure`` gave, by member

    @property
    def _is_stored(self) -> bool:
        """Whether it is a file or a folder on disk, rather than a stream or a pipe."""
        return self._path is not None and (os.path.isfile(self._path) or os.path.isdir(self._path))

    @property
    def _folder(self) -> Path | None:
        return self._path if self._path is not None and os.path.isdir(self._path) else None

    def _streamed(self) -> bytes:
        """Return all the bytes of a stream or a pipe, which are read only once."""
        if not isinstance(self._given, bytes):
            with ExitStack() as opened:
                if self._path is not None:
                    stream: Any = opened.enter_context(self._path.open("rb"))
                else:
                    stream = getattr(sys.stdin, "buffer", sys.stdin) if self._given == "-" else self._given
                self._given = _read_all(stream)
        return self._given

    def _content(self, member: str | None, opened: ExitStack) -> Content:
        """Open the file, and return what is inside any compression or archive."""
        path = self._path if self._is_stored else None
        raw: IO[bytes] = io.BytesIO(self._streamed()) if path is None else path.open("rb")
        opened.enter_context(raw)
        try:
            return self._unpacked(raw, path, member, opened)
        except (OSError, RuntimeError) as error:  # as bzip2 and a zip with a password report it
            raise damaged(error) from None

    def _unpacked(self, raw: IO[bytes], path: Path | None, member: str | None, opened: ExitStack) -> Content:
        stream, unused = unpack(raw, member, opened)
        if stream is raw:
            return Content(raw, len(self._streamed()) if path is None else path.stat().st_size, unused, path)
        if member not in self._measured:
            self._measured[member] = measure(stream)
        size, unpacked = self._measured[member]
        if unpacked is None:
            return Content(stream, size, unused, unpacking=True)
        return Content(io.BytesIO(unpacked), size, unused)

    def size(self, recipe: Recipe, wanted: Wanted) -> int:
        """Return the bytes that the table would take, or 0 if it can only be read whole.

        That is so for a stream, a workbook and a file of R.
        """
        if self._folder is not None:
            return parquet_chunks(self._folder, wanted).size
        if not self._is_stored:
            return 0
        with ExitStack() as opened:
            content = self._content(recipe.member, opened)
            if (kind := _format_of(content)) in (_WORKBOOK, _OF + "R"):
                return 0
            if kind == _TEXT and not limits.STREAM_BYTES < content.size <= limits.TABLE_BYTES:
                return content.size  # whatever its columns
            return _cut(content, recipe, wanted, Shortcut(), [], opened)[0].size

    @contextmanager
    def chunks(
        self, recipe: Recipe, wanted: Wanted, shortcut: Shortcut, notes: list[Note], to_hold: bool
    ) -> Iterator[tuple[Chunks, Reading]]:
        """Yield the cells, and the form that they came in.

        What is skipped is added to ``notes`` as it is met. With ``to_hold``, a table too large to hold is
        refused.
        """
        with ExitStack() as opened:
            if self._folder is not None:
                chunks = parquet_chunks(self._folder, wanted)
                form = Reading(format=_FOLDER)
            else:
                content = self._content(recipe.member, opened)
                if to_hold and _format_of(content) == _TEXT:
                    verb = "it unpacks to" if content.path is None else "it holds"
                    limits.check_table(verb, content.size, TOO_LARGE, copies=0)
                chunks, form = _cut(content, recipe, wanted, shortcut, notes, opened)
            if to_hold:
                limits.check_table("its columns unpack to", chunks.size, TOO_LARGE)
            yield chunks, replace(form, recipe=recipe, unread=chunks.unread)

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn whatever goes wrong in reading into an error that names the file."""
        name = "input" if self._path is None else self.name
        try:
            yield
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        except UnicodeError as error:
            raise InputError(f"{name}: cannot decode the text ({error}). Give --encoding.") from None
        except csv.Error as error:
            raise InputError(f"{name}: cannot split it into cells ({error}). Check its quotes.") from None
        except DAMAGE as error:
            raise InputError(f"{name}: {damaged(error)}") from None
        except OSError as error:
            raise InputError(f"{name}: cannot read the file ({error.strerror or error}).") from None


def _read_all(stream: IO[str] | IO[bytes]) -> bytes:
    """Return a stream's content as bytes, refusing it as soon as it is past the limit."""
    content = io.BytesIO()
    while block := stream.read(_BLOCK_BYTES):
        content.write(block.encode() if isinstance(block, str) else block)
        limits.check_table("the stream holds", content.tell(), "Save it to a file first.", copies=1)
    return content.getvalue()

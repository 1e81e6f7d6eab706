"""A file's bytes, from a path, a stream or a pipe, and the format that cuts them into cells."""

import csv
import io
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from bayescoda.core import limits
from bayescoda.core.errors import InputError
from bayescoda.core.notes import Note
from bayescoda.files.formats.blocks import Shortcut
from bayescoda.files.formats.body import Placing, table_chunks
from bayescoda.files.formats.chunks import Chunks, Wanted
from bayescoda.files.formats.containers import DAMAGE, ZIP, Content, damaged, head_of, measure, unpack
from bayescoda.files.formats.parquet import parquet_chunks
from bayescoda.files.formats.statistical import program_of, statistical_chunks
from bayescoda.files.formats.text import detect_encoding, text_rows
from bayescoda.files.formats.workbooks import workbook_rows
from bayescoda.files.reading import Reading, Recipe

TOO_LARGE = (
    "SCLS, TFLR and a posterior with one B read a file of any size in pieces, unless it must be pooled, "
    "pivoted, transposed or grouped. Otherwise, take a sample of its rows."
)
_TEXT = "text"
_WORKBOOK = "a workbook"
_PARQUET = "Parquet"
_FOLDER = "a folder of Parquet files"
_OF = "a file of "


def _format_of(content: Content) -> str:
    head = head_of(content.stream)
    if head.startswith((ZIP, b"\xd0\xcf\x11\xe0")):
        return _WORKBOOK
    if (program := program_of(head)) is not None:
        return _OF + program
    return _PARQUET if head.startswith(b"PAR1") else _TEXT


def _refuse_other_options(kind: str, recipe: Recipe, member: str | None) -> None:
    if recipe.sheet is not None and kind != _WORKBOOK:
        raise InputError("a sheet was chosen, but this file is not a workbook.")
    if member is not None and kind in (_TEXT, _PARQUET):
        raise InputError("a member was chosen, but this file is neither an archive nor R's.")


def _cut(
    content: Content, recipe: Recipe, wanted: Wanted, shortcut: Shortcut, notes: list[Note], opened: ExitStack
) -> tuple[Chunks, Reading]:
    kind = _format_of(content)
    placing = Placing(recipe.header, recipe.row_names, recipe.transpose)
    _refuse_other_options(kind, recipe, content.member)
    form = Reading(format=kind)
    if kind == _WORKBOOK:
        return table_chunks(
            workbook_rows(content.seekable(), recipe.sheet), placing, wanted, None, notes
        ), form
    if kind == _PARQUET:
        return parquet_chunks(content.seekable(), wanted), form
    if kind != _TEXT:
        return statistical_chunks(kind.removeprefix(_OF), content, wanted, opened), form
    encoding = recipe.encoding or detect_encoding(content.stream)
    rows, delimiter = text_rows(content.stream, encoding, recipe.delimiter, shortcut)
    pieces = table_chunks(rows, placing, wanted, shortcut, notes)
    pieces = replace(pieces, size=content.size * len(shortcut.kept) // shortcut.width)
    return pieces, replace(form, encoding=encoding, delimiter=delimiter)


class Source:
    """It can be read again and again. A stream is kept for that, and so is a small file once unpacked."""

    def __init__(self, given: Any) -> None:
        named = isinstance(given, str | os.PathLike) and given != "-"
        self.name = str(given) if named or isinstance(given, str) else "input"
        self._path = Path(given).expanduser() if named else None
        self._given: Any = given  # or, once a stream has been read, its bytes
        self._measured: dict[str | None, tuple[int, bytes | None]] = {}  # by member

    @property
    def _is_stored(self) -> bool:
        """On disk, rather than in a stream."""
        return self._path is not None and (os.path.isfile(self._path) or os.path.isdir(self._path))

    @property
    def _folder(self) -> Path | None:
        return self._path if self._path is not None and os.path.isdir(self._path) else None

    def _streamed(self) -> bytes:
        if not isinstance(self._given, bytes):
            with ExitStack() as opened:
                if self._path is not None:
                    stream: Any = opened.enter_context(self._path.open("rb"))
                else:
                    stream = getattr(sys.stdin, "buffer", sys.stdin) if self._given == "-" else self._given
                self._given = _all_of(stream)
        return self._given

    def _content(self, member: str | None, opened: ExitStack) -> Content:
        path = self._path if self._is_stored else None
        raw: Any = opened.enter_context(io.BytesIO(self._streamed()) if path is None else path.open("rb"))
        try:
            return self._inside(raw, path, member, opened)
        except (OSError, RuntimeError) as error:  # as bzip2 and a zip with a password report it
            raise damaged(error) from None

    def _inside(self, raw: IO[bytes], path: Path | None, member: str | None, opened: ExitStack) -> Content:
        stream, unused = unpack(raw, member, opened)
        if stream is raw:
            return Content(raw, len(self._given) if path is None else path.stat().st_size, unused, path)
        if member not in self._measured:
            self._measured[member] = measure(stream)
        size, unpacked = self._measured[member]
        if unpacked is None:
            return Content(stream, size, unused, unpacking=True)
        return Content(io.BytesIO(unpacked), size, unused)

    def size(self, recipe: Recipe, wanted: Wanted) -> int:
        """The bytes that the table would take; 0 for a stream, a workbook or R's, which are read whole."""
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
        """The cells, and the form that they came in. What is passed over goes to ``notes`` as it is met."""
        with ExitStack() as opened:
            if self._folder is not None:
                pieces = parquet_chunks(self._folder, wanted)
                form = Reading(format=_FOLDER)
            else:
                content = self._content(recipe.member, opened)
                if to_hold and _format_of(content) == _TEXT:
                    verb = "it unpacks to" if content.path is None else "it holds"
                    limits.check_table(verb, content.size, TOO_LARGE, copies=0)
                pieces, form = _cut(content, recipe, wanted, shortcut, notes, opened)
            if to_hold:
                limits.check_table("its columns unpack to", pieces.size, TOO_LARGE)
            yield pieces, replace(form, recipe=recipe, unread=pieces.unread)

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Whatever goes wrong in reading becomes an error that names the file."""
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


def _all_of(stream: Any) -> bytes:
    content = io.BytesIO()
    while block := stream.read(1 << 24):
        content.write(block.encode() if isinstance(block, str) else block)
        limits.check_table("the stream holds", content.tell(), "Save it to a file first.", copies=1)
    return content.getvalue()

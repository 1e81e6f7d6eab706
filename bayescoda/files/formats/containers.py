"""Compressed files and archives. Each is known by its first bytes, and unpacked as it is read."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import IO

from bayescoda.core import limits
from bayescoda.core.errors import InputError, listing
from bayescoda.core.names import find

ZIP = b"PK\x03\x04"
DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile)
CHOOSE = "Choose one with --member (in Python, member= of bc.read_table)."
# A pattern of a file's first bytes, and the module that unpacks it.
_COMPRESSED: dict[bytes, ModuleType] = {
    rb"\x1f\x8b": gzip,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2,
    rb"\xfd7zXZ": lzma,
}
_TABLES = (
    *(".csv", ".tsv", ".tab", ".xlsx", ".xls", ".ods", ".parquet", ".dta", ".sav", ".zsav"),
    *(".rds", ".rda", ".rdata", ".gz", ".bz2", ".xz"),
)
_MOST_LAYERS = 3  # of compression and archives, one inside another
_BLOCK_BYTES = 1 << 22


@dataclass(frozen=True)
class Content:
    """What is inside any compression or archive."""

    stream: IO[bytes]
    size: int  # counted no further than just past the limit for holding it
    member: str | None  # the caller's, if no archive has used it
    path: Path | None = None  # if it lies on disk as it is
    unpacking: bool = False  # whether it is unpacked as it is read, so that going back means starting again

    def seekable(self) -> IO[bytes]:
        """Return a stream in which seeking is cheap, for a format that is not read from start to end."""
        return _held(self.stream, self.size) if self.unpacking else self.stream


def head_of(stream: IO[bytes]) -> bytes:
    """Return the first bytes, which tell the format, and rewind the stream."""
    head = stream.read(16)
    stream.seek(0)
    return head


def damaged(error: Exception) -> InputError:
    """Return the error to raise when unpacking has failed."""
    return InputError(f"cannot decode its compression ({error}). It may be damaged or cut short.")


def measure(stream: IO[bytes]) -> tuple[int, bytes | None]:
    """Return the size that a stream unpacks to, counted to just past the limit, and its bytes if few.

    It is counted because a declared size can lie, and gzip's wraps round at 4 GB.
    """
    size = 0
    blocks = list[bytes]()
    while size <= limits.TABLE_BYTES and (block := stream.read(_BLOCK_BYTES)):
        size += len(block)
        blocks = [*blocks, block] if size <= limits.STREAM_BYTES else []
    stream.seek(0)
    is_small = size <= min(limits.STREAM_BYTES, limits.TABLE_BYTES)
    return size, b"".join(blocks) if is_small else None


def _held(stream: IO[bytes], size: int) -> IO[bytes]:
    """Return the whole stream in memory, if its ``size`` in bytes is within the limits."""
    limits.check_table("it unpacks to", size, "Unpack it first.", copies=1)
    return io.BytesIO(stream.read())


def _table_among(names: Sequence[str], member: str | None) -> str:
    """Return the name of the chosen ``member`` of an archive or, without one, of its only table."""
    names = [name for name in names if not name.startswith("__MACOSX") and Path(name).name[:1] != "."]
    if member is not None:
        choices = names if member in names else [Path(name).name for name in names]
        return names[find(member, choices, "member", "file")]
    tables = [name for name in names if name.lower().endswith(_TABLES)] or names
    if not tables:
        raise InputError("the archive is empty.")
    if len(tables) > 1:
        raise InputError(f"the archive holds several files: {listing(tables)}. {CHOOSE}")
    return tables[0]


def _from_archive(stream: IO[bytes], member: str | None, opened: ExitStack) -> IO[bytes] | None:
    """Open the table in a zip archive, or return None if the archive is itself a workbook."""
    archive = opened.enter_context(zipfile.ZipFile(stream))
    names = [name for name in archive.namelist() if not name.endswith("/")]
    if any(name.startswith("xl/") or name == "content.xml" for name in names):
        return None
    return archive.open(_table_among(names, member))


def unpack(stream: IO[bytes], member: str | None, opened: ExitStack) -> tuple[IO[bytes], str | None]:
    """Return the content inside any compression or archive, and ``member`` if no archive has used it."""
    for layer in range(_MOST_LAYERS):
        head = head_of(stream)
        inner = None
        if module := next((each for magic, each in _COMPRESSED.items() if re.match(magic, head)), None):
            inner = module.open(stream)
        elif head.startswith(ZIP):
            stream = _held(stream, measure(stream)[0]) if layer else stream
            inner = _from_archive(stream, member, opened) if zipfile.is_zipfile(stream) else None
            member = member if inner is None else None
        if inner is None:
            break
        stream = opened.enter_context(inner)
    stream.seek(0)
    return stream, member

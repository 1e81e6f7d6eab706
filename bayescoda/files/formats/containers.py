"""Compressed files, archives, and the files of Stata, SPSS and R. Each is known by its first bytes."""

import bz2
import gzip
import io
import lzma
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import pandas as pd

from bayescoda import limits
from bayescoda.errors import InputError, listing
from bayescoda.names import find, tidy

_COMPRESSED: dict[bytes, Any] = {
    b"\x1f\x8b": gzip,
    b"BZh9": bz2,
    b"BZh6": bz2,
    b"BZh1": bz2,
    b"\xfd7zXZ": lzma,
}
_TABLES = (
    ".csv",
    ".tsv",
    ".tab",
    ".xlsx",
    ".xls",
    ".ods",
    ".parquet",
    ".dta",
    ".sav",
    ".rds",
    ".rda",
    ".rdata",
    ".gz",
)
_CHOOSE = "Choose one with --member (in Python, member= of bc.read_table)."


def _head(stream: IO[bytes]) -> bytes:
    head = stream.read(16)
    stream.seek(0)
    return head


def _too_large() -> InputError:
    return InputError(
        f"it unpacks to more than the limit of {limits.TABLE_BYTES / 1e9:g} GB. Unpack it first."
    )


def _unpacked(stream: IO[bytes]) -> IO[bytes]:
    """A declared size can lie, so the limit is kept while unpacking."""
    content = io.BytesIO()
    while block := stream.read(1 << 22):
        if content.tell() + len(block) > limits.TABLE_BYTES:
            raise _too_large()
        content.write(block)
    content.seek(0)
    return content


def _from_archive(stream: IO[bytes], member: str | None) -> IO[bytes] | None:
    """The archive's table; None if it is a workbook."""
    with zipfile.ZipFile(stream) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
        if any(name.startswith("xl/") or name == "content.xml" for name in names):
            return None
        names = [
            name for name in names if not name.startswith("__MACOSX") and not Path(name).name.startswith(".")
        ]
        tables = [name for name in names if name.lower().endswith(_TABLES)] or names
        if member is not None:
            tables = [
                names[
                    find(
                        member, names if member in names else [Path(n).name for n in names], "member", "file"
                    )
                ]
            ]
        if len(tables) != 1:
            raise InputError(
                f"the archive holds several files: {listing(tables)}. {_CHOOSE}"
                if tables
                else "the archive is empty."
            )
        if archive.getinfo(tables[0]).file_size > limits.TABLE_BYTES:
            raise _too_large()
        with archive.open(tables[0]) as packed:
            return _unpacked(packed)


def unpack(stream: IO[bytes], member: str | None) -> tuple[IO[bytes], str | None]:
    """The content inside any compression or archive, and ``member`` if no archive has used it."""
    try:
        for _ in range(3):
            head, inner = _head(stream), None
            if module := next((each for magic, each in _COMPRESSED.items() if head.startswith(magic)), None):
                inner = _unpacked(module.open(stream))
            elif head.startswith(b"PK\x03\x04") and zipfile.is_zipfile(stream):
                inner = _from_archive(stream, member)
                member = member if inner is None else None
            if inner is None:
                break
            stream = inner
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(
            f"cannot decode its compression ({error}). It may be damaged or cut short."
        ) from None
    stream.seek(0)
    return stream, member


def _stata(stream: IO[bytes], member: str | None) -> pd.DataFrame:
    return pd.read_stata(stream)


def _spss(stream: IO[bytes], member: str | None) -> pd.DataFrame:
    try:
        import pyreadstat  # noqa: F401
    except ImportError:
        raise InputError("an SPSS file needs pyreadstat. Install it, or bayescoda's 'spss' extra.") from None
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "table.sav").write_bytes(stream.read())
        return pd.read_spss(path)


def _r(stream: IO[bytes], member: str | None) -> pd.DataFrame:
    import rdata

    several = _head(stream).startswith(b"RD")
    parsed = rdata.parser.parse_data(stream.read(), extension=".rda" if several else ".rds")
    found = rdata.conversion.convert(parsed, default_encoding="utf-8")
    objects = found if isinstance(found, dict) else {"": found}
    tables = {str(name): value for name, value in objects.items() if getattr(value, "ndim", 0) == 2}
    names = list(tables) if member is None else [list(tables)[find(member, list(tables), "member", "table")]]
    if len(names) != 1:
        raise InputError(
            f"it holds several tables: {listing(names)}. {_CHOOSE}"
            if names
            else "it holds no data frame or matrix."
        )
    table = tables[names[0]]
    return table.to_pandas() if hasattr(table, "to_pandas") else pd.DataFrame(table)


def _reader(head: bytes) -> tuple[str, Callable[[IO[bytes], str | None], pd.DataFrame]] | None:
    if head.startswith(b"<stata_dta>") or (
        len(head) > 3 and 102 <= head[0] <= 115 and head[1:3] in (b"\x01\x01", b"\x02\x01")
    ):
        return "Stata", _stata
    if head.startswith((b"$FL2", b"$FL3")):
        return "SPSS", _spss
    if head.startswith((b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\x00\x00")):
        return "R", _r
    return None


def statistical_table(stream: IO[bytes], member: str | None) -> tuple[str, pd.DataFrame] | None:
    """The program's name and its table; None for any other file."""
    if (found := _reader(_head(stream))) is None:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about attributes and classes that a table does not need
            table = found[1](stream, member)
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(f"cannot read it as a file of {found[0]} ({error}).") from None
    if table.empty:
        raise InputError("the file has no rows of data.")
    table.attrs = {}
    numbered = table.index.dtype.kind in "iu"
    table.index = pd.RangeIndex(1, len(table) + 1, name="row") if numbered else table.index.rename("row")
    return found[0], table.rename(columns=tidy)

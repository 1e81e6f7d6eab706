"""Output that is either whole or absent."""

import os
import shutil
import sys
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from stat import S_ISREG
from typing import BinaryIO, TypeVar

import pandas as pd

from bayescoda.core.errors import InputError
from bayescoda.core.process import DRAFT_NAME, draft_in, try_writing
from bayescoda.files.labels import escaped

FilePath = TypeVar("FilePath", bound=str | os.PathLike[str])
_SECONDS_TO_LOCK = 60  # far longer than a process takes to lock a draft that it has made


@contextmanager
def _explained(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a failure to write into an ``InputError`` that names the path."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write there ({error.strerror or error}).") from None


def _destination(path: str | os.PathLike[str]) -> Path:
    """Return the regular file that a path leads to, past any links."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: is a folder or a device, and a file must go there.")
    return target


def is_among(path: Path, inputs: Iterable[str | Path]) -> bool:
    """Return whether a path leads to the same file as one of the inputs."""
    sources = (Path(source).expanduser() for source in inputs)
    return path.exists() and any(source.exists() and path.samefile(source) for source in sources)


def check_writable(paths: Iterable[Path], inputs: Collection[str | Path]) -> None:
    """Refuse now what would fail, or would destroy an input, after the work is done."""
    for path in paths:
        with _explained(path):
            target = _destination(path)
            if is_among(target, inputs):
                raise InputError(f"{path}: is an input, and would be overwritten. Choose another --out.")
            try_writing(target.parent)


def _lock(stream: BinaryIO) -> None:
    """Lock a file until it is closed or its process ends. Raise an OSError if another has locked it.

    Windows needs no lock, since a file that is open cannot be removed there.
    """
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _remove_abandoned_drafts(folder: Path) -> None:
    """Remove the drafts that no process is still writing. An empty new one may be about to be locked."""
    with suppress(OSError):
        for name in filter(DRAFT_NAME.fullmatch, os.listdir(folder)):
            draft = folder / name
            with suppress(OSError):
                status = draft.lstat()
                has_begun = status.st_size > 0 or time.time() - status.st_mtime > _SECONDS_TO_LOCK
                if S_ISREG(status.st_mode) and has_begun:
                    with draft.open("r+b") as stream:
                        _lock(stream)
                    draft.unlink()


def write_files(contents: Mapping[FilePath, bytes]) -> None:
    """Write every file beside its place, and only then move them in."""
    drafts: dict[Path, Path] = {}
    try:
        with ExitStack() as still_open:
            for path, content in contents.items():
                with _explained(path):
                    target = _destination(path)
                    if all(target.parent != each.parent for each in drafts):
                        target.parent.mkdir(parents=True, exist_ok=True)
                        _remove_abandoned_drafts(target.parent)
                    drafts[target] = draft_in(target.parent)
                    stream = still_open.enter_context(drafts[target].open("xb", buffering=0))
                    _write_draft(stream, content)
                    with suppress(OSError):
                        shutil.copymode(target, drafts[target])
            if sys.platform == "win32":  # which cannot move an open file
                still_open.close()
            for target, draft in drafts.items():
                with _explained(target):
                    draft.replace(target)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def _write_draft(stream: BinaryIO, content: bytes) -> None:
    """Lock an unbuffered file, and put all of the content on the disk."""
    with suppress(OSError):  # some network drives have no locks, and there no draft is ever removed
        _lock(stream)
    left = memoryview(content)
    while left:
        left = left[stream.write(left) :]
    os.fsync(stream.fileno())


def csv_text(table: pd.DataFrame) -> str:
    """Return a table as CSV, with labels that no spreadsheet will run, and that ``read_table`` restores."""
    safe = table.rename(index=escaped, columns=escaped)
    safe.index.names = [escaped(name) for name in table.index.names]
    for k, kind in enumerate(table.dtypes):
        if kind.kind == "O":
            safe.isetitem(k, safe.iloc[:, k].map(escaped))
    return str(safe.to_csv(lineterminator="\n"))

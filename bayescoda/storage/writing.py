"""Output that is either whole or absent."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import pandas as pd

from bayescoda.core.errors import InputError

FilePath = TypeVar("FilePath", bound=str | os.PathLike[str])
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet runs a cell that starts with one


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
            nearest = next(folder for folder in target.parents if folder.exists())
            tempfile.TemporaryFile(dir=nearest).close()


def write_files(contents: Mapping[FilePath, bytes]) -> None:
    """Write every file beside its place, and only then move them in."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            with _explained(path):
                target = _destination(path)
                target.parent.mkdir(parents=True, exist_ok=True)
                drafts[target] = target.with_name(f".bayescoda-{secrets.token_hex(6)}.part")
                with drafts[target].open("xb") as stream:
                    stream.write(content)
                    stream.flush()
                    os.fsync(stream.fileno())
                with suppress(OSError):
                    shutil.copymode(target, drafts[target])
        for target, draft in drafts.items():
            with _explained(target):
                draft.replace(target)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def _as_text(label: Hashable) -> Hashable:
    """Put an apostrophe before a label that a spreadsheet would take for a formula."""
    return f"'{label}" if isinstance(label, str) and label.lstrip(" ").startswith(FORMULA_STARTS) else label


def csv_text(table: pd.DataFrame) -> str:
    """Return a table as CSV, with labels that no spreadsheet will run."""
    safe = table.rename(index=_as_text, columns=_as_text)
    safe.index.names = [_as_text(name) for name in table.index.names]
    return str(safe.to_csv(lineterminator="\n"))

"""Keeping an output folder: which files a run may replace or remove there, and which are somebody else's.

A record in the folder holds a digest of each file that was written. A file is ours only while it has that
digest. Anybody can edit the record, so it counts only for the folder's own files, under names that we use.
"""

import hashlib
import json
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from bayescoda.cli.filenames import FIXED_NAMES, OTHER_NAMES, PREDICTIONS_FILE, REPORT_FILE
from bayescoda.core.errors import InputError
from bayescoda.storage.writing import check_writable, is_among, write_files

RECORD_FILE = ".bayescoda.json"
_OURS = "bayescoda"  # marks a file that gave way, as in table.bayescoda.tex
_KEPT = "kept"  # marks a copy of a file that was replaced, as in report.kept.html


def check(folder: Path, names: Collection[str], inputs: Collection[str]) -> None:
    """Refuse, before the work starts, a folder in which these fixed names cannot be written."""
    check_writable([folder / name for name in (*names, RECORD_FILE)], inputs)
    if (folder / RECORD_FILE).expanduser().is_symlink():
        raise InputError(f"{folder / RECORD_FILE}: is a link, and the folder's record must go there.")


def _digest(path: Path) -> str | None:
    """Return the SHA-256 of a regular file, or None if there is none that can be read."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _read_record(folder: Path) -> dict[str, str] | None:
    """Return the digests in a folder's record, by name, or None if it is absent or damaged."""
    path = folder / RECORD_FILE
    with suppress(OSError, ValueError, LookupError, TypeError):
        if path.is_file() and not path.is_symlink():
            return dict(json.loads(path.read_bytes())["sha256"])
    return None


def _record(digests: Mapping[str, str | None]) -> bytes:
    return json.dumps({"sha256": digests}, indent=2).encode() + b"\n"


def _marked(name: str, mark: str) -> Iterator[str]:
    """Yield names such as table.MARK.tex, table.MARK2.tex and so on."""
    stem, suffix = os.path.splitext(name)
    return (f"{stem}.{mark}{number if number > 1 else ''}{suffix}" for number in count(1))


def _is_output(name: str) -> bool:
    """Whether any command gives a file this name."""
    unmarked = re.sub(rf"\.{_OURS}\d*(?=\.)", "", name)
    return name in (*FIXED_NAMES, PREDICTIONS_FILE) or unmarked in OTHER_NAMES


class Folder:
    """An output folder, as it stands when a run is about to write in it. ``inputs`` are the run's own."""

    def __init__(self, path: Path, inputs: Collection[str]) -> None:
        self._path = path.expanduser()
        self._inputs = inputs
        record = _read_record(self._path)
        listed = os.listdir(self._path) if self._path.is_dir() else []
        self._present = sorted(filter(_is_output, listed))
        self._ours = {
            name: digest
            for name, digest in (record or {}).items()
            if name in self._present and digest and _digest(self._path / name) == digest
        }
        #: What the user should be told of the files that were not simply written.
        self.remarks: list[str] = []

    def write(self, contents: Mapping[str, bytes]) -> list[Path]:
        """Write a run's files, remove what is ours of earlier runs, and return the paths written."""
        placed = {self._place(name): content for name, content in contents.items()}
        digests = {name: hashlib.sha256(content).hexdigest() for name, content in placed.items()}
        copies = dict(copy for name in placed if (copy := self._copy_to_keep(name, digests[name])))
        earlier = [name for name in self._present if name not in placed and name not in contents]
        remaining = {name: self._ours[name] for name in earlier if name in self._ours and self._is_read(name)}
        files = copies | placed | {RECORD_FILE: _record(digests | remaining)}
        write_files({self._path / name: content for name, content in files.items()})
        self._clear(earlier)
        return [self._path / name for name in placed]

    def _is_read(self, name: str) -> bool:
        """Whether this run read the file."""
        return is_among(self._path / name, self._inputs)

    def _is_disposable(self, name: str) -> bool:
        """Whether a file is our own earlier output, which is neither a link nor an input of this run."""
        return name in self._ours and not (self._path / name).is_symlink() and not self._is_read(name)

    def _is_free(self, name: str) -> bool:
        """Whether writing under this name would destroy nothing but our own earlier output."""
        return not os.path.lexists(self._path / name) or self._is_disposable(name)

    def _place(self, name: str) -> str:
        """Return the name under which a file is written: its own, unless it has to give way.

        An input of the run is never replaced, even under a name that ``check`` was not given.
        """
        if self._is_free(name) or (name in FIXED_NAMES and not self._is_read(name)):
            return name
        other = next(filter(self._is_free, _marked(name, _OURS)))
        self.remarks.append(
            f"{self._path / name} may hold your own work, so it was left. This run's is {other}."
        )
        return other

    def _copy_to_keep(self, name: str, new_digest: str) -> tuple[str, bytes] | None:
        """Return a name and the content for a copy of the file that is about to be replaced, if not ours."""
        path = self._path / name
        if name in self._ours or _digest(path) in (None, new_digest):
            return None
        copy = next(filter(self._is_free, _marked(name, _KEPT)))
        self.remarks.append(f"{path} is not recorded as bayescoda's own, so what it held is now in {copy}.")
        return copy, path.read_bytes()

    def _clear(self, earlier: list[str]) -> None:
        """Remove those of the earlier files that are ours, and remark on the others."""
        removed = []
        for name in earlier:
            if self._is_disposable(name):
                with suppress(OSError):  # it is then listed as left
                    (self._path / name).unlink()
                    removed.append(name)
        if removed:
            self.remarks.append(f"Removed an earlier run's {', '.join(removed)} from {self._path}.")
        if left := [name for name in earlier if name not in removed and not self._is_read(name)]:
            self.remarks.append(
                f"{self._path} also holds {', '.join(left)}, which this run did not write. Each may be "
                "stale, from an earlier fit, or may be your own, so none was removed."
            )


def record_report(path: Path) -> None:
    """If a report that was just written is an output folder's own, put it in that folder's record."""
    path = path.expanduser()
    record = _read_record(path.parent)
    if record is not None and path.name == REPORT_FILE:
        write_files({path.with_name(RECORD_FILE): _record(record | {REPORT_FILE: _digest(path)})})

"""A folder of Parquet files: which of them hold the table, and the columns that their paths hold."""

import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

import pandas as pd

from bayescoda.core.errors import InputError, quote
from bayescoda.core.names import tidy

# These keep outdated files beside the current ones, and only a log tells them apart.
_LOGS = {
    "_delta_log": "a Delta table",
    "metadata/*.metadata.json*": "an Iceberg table",
    ".hoodie": "a Hudi table",
    "_spark_metadata": "the output of a Spark stream",
}
_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"
_TRUTH = {"true": True, "false": False}
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.(0|\d*[1-9]))?")  # 007 and 1.10 would lose their spelling


def _refuse_logged_table(folder: Path) -> None:
    """Refuse a table whose log says which files count, a part of one, and a folder that holds one."""
    root = folder.resolve()
    while "=" in root.name:  # one partition
        root = root.parent
    roots = [root, root.parent] if root.name == "data" else [root]  # Iceberg's files lie beside its log
    for log, kind in _LOGS.items():
        if any(folder.rglob(log)) or any(any(each.glob(log)) for each in roots):
            raise InputError(
                f"it holds files of {kind}, and only its log says which rows are current. Read the table "
                "with its own library, and save it as plain Parquet (in Python, give the frame as data=)."
            )


def _refuse_unfinished(folder: Path) -> None:
    """Refuse a folder that Spark is still writing, or failed to. It may leave an empty _temporary behind."""
    for draft in folder.rglob("_temporary"):
        if any(path.is_file() for path in draft.rglob("*")) or not draft.with_name("_SUCCESS").exists():
            raise InputError(
                "it has a _temporary folder, so Spark has not finished writing it, and rows may be absent. "
                "Write it again or, if you know it to be whole, delete _temporary."
            )


def files_in(folder: Path) -> list[Path]:
    """Return a folder's files, with part.10 after part.9. Names that start with _ or . hold no data."""

    def order(path: Path) -> list[int | str]:
        return [int(item) if k % 2 else item for k, item in enumerate(re.split(r"(\d+)", str(path)))]

    def hidden(path: Path) -> bool:
        return any(name[0] in "._" and "=" not in name for name in path.relative_to(folder).parts)

    _refuse_logged_table(folder)
    _refuse_unfinished(folder)
    found = sorted((path for path in folder.rglob("*") if path.is_file() and not hidden(path)), key=order)
    for path in found:
        with path.open("rb") as stream:
            if stream.read(4) != b"PAR1":
                raise InputError(
                    f"cannot read the file: it is a folder, and {quote(path.name)} in it is not Parquet. "
                    "Name one file, or a folder of Parquet files alone."
                )
    if not found:
        raise InputError("cannot read the file: it is an empty folder.")
    return found


def keys_of(path: Path, folder: Path) -> dict[str, str | None]:
    """Return the keys in a file's path, as in year=2020/part.0.parquet, with None for a missing one."""
    keys = dict(name.split("=", 1) for name in path.relative_to(folder).parts[:-1] if "=" in name)
    return {tidy(unquote(key)): None if text == _NULL_KEY else unquote(text) for key, text in keys.items()}


def key_column(texts: Sequence[str | None], as_labels: bool) -> pd.Series:
    """Return one key's value in each file: numbers or truth values if all are, and otherwise a category."""
    column = pd.Series(texts, dtype=object)
    known = column.dropna()
    if not as_labels and all(map(_NUMBER.fullmatch, known)):
        return column.astype(int if all(text and "." not in text for text in texts) else float)
    if not as_labels and known.str.lower().isin(_TRUTH).all():
        return column.str.lower().map(_TRUTH).astype(bool if len(known) == len(column) else "boolean")
    return pd.Series(pd.Categorical(texts))

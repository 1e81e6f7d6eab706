"""A table with a row for each part and a column for each sample, turned the usual way round."""

import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoda.core.errors import InputError, count_of, listing, quote
from bayescoda.core.names import fold
from bayescoda.core.notes import Note
from bayescoda.files.cells import MISSING, TEXT, end_to_end, every_nth, looks_numeric
from bayescoda.files.formats.chunks import Wanted, left_out, only_numbers_rows
from bayescoda.files.labels import label_text, unescaped
from bayescoda.files.table import Table
from bayescoda.simplex.arrays import Array, spaced

_EXAMINED_ROWS = 30  # these show whether a column holds amounts
_NAMES_PARTS = re.compile(
    r"\W*(gene|otu|asv|zotu|taxon|taxa|taxonomy|tax|clade|species|genus|family|phylum|feature|probe|protein|"
    r"transcript|pathway|metabolite|cell.?type|part|party|candidate)s?([ _.]?(id|name|symbol)s?)?"
)
# Counting tools write these beside the samples. They hold numbers, but describe the part.
_ANNOTATIONS = re.compile(
    r"(gene|transcript|effective)?[ _.]?length|confidence|(ncbi[ _.]?)?tax(onomy)?[ _.]?id|"
    r"(entrez[ _.]?)?gene[ _.]?id|entrez([ _.]?id)?"
)
_CHROMOSOMES = {"chr", "chrom", "chromosome", "seqnames"}
_PLACES = {"start", "end", "stop", "strand", "width"}  # beside a chromosome; otherwise they may be samples


def names_parts(name: object) -> bool:
    """Return whether a column's name is one that usually stands over the names of parts."""
    return _NAMES_PARTS.fullmatch(fold(name)) is not None


def _only_counts_rows(frame: pd.DataFrame) -> bool:
    """Return whether a first column without a name holds row numbers, with the parts' names after it."""
    if frame.shape[1] < 3 or frame.columns[0] != "":
        return False
    first = frame.iloc[:_EXAMINED_ROWS, 0]
    second = frame.iloc[:_EXAMINED_ROWS, 1]
    return all(map(looks_numeric, first)) and not any(map(_is_amount, second))


def _part_names(frame: pd.DataFrame) -> tuple[pd.Index, pd.DataFrame]:
    """Return the parts' names, from the row labels or else the first column; and the other columns."""
    index = frame.index
    if not only_numbers_rows(index) and (index.name is not None or index.dtype.kind not in "iu"):
        return index.to_flat_index(), frame
    if _only_counts_rows(frame):  # as R's write.csv does
        frame = frame.iloc[:, 1:]
    first = frame.iloc[:, 0]
    examined = first.iloc[:_EXAMINED_ROWS]
    if all(map(looks_numeric, examined)) and first.name != "" and not names_parts(first.name):
        whole = all(re.fullmatch(r"\d+", label_text(cell)) for cell in examined)
        if not whole or not first.is_unique:
            raise InputError(
                f"transpose: the first column must name the parts, but {quote(first.name)} holds amounts."
            )
        Note(
            "guessed_reading",
            f"transpose: the numbers in column {quote(first.name)} were taken for the parts' names.",
        ).warn()
    return pd.Index(first), frame.iloc[:, 1:]


def _are_annotations(frame: pd.DataFrame) -> Array:
    """Return which columns describe the parts: they hold mostly words, or their names say so."""
    cells = frame.iloc[spaced(len(frame), _EXAMINED_ROWS)].to_numpy(dtype=object)
    worded = ~np.vectorize(_is_amount, "?")(cells).any(axis=0)
    for k in np.flatnonzero(worded):
        # A few of many names may be numbers.
        filled = frame.iloc[:, k].dropna().astype(object)
        filled = filled[~filled.astype(str).str.strip().str.lower().isin(MISSING)]
        worded[k] = 2 * sum(map(_is_amount, filled.iloc[:_EXAMINED_ROWS])) <= min(len(filled), _EXAMINED_ROWS)
    names = [fold(name) for name in frame.columns]
    placing = _CHROMOSOMES | _PLACES if _CHROMOSOMES.intersection(names) else set()
    return worded | [name in placing or _ANNOTATIONS.fullmatch(name) is not None for name in names]


def _is_amount(cell: object) -> bool:
    """Return whether a cell is a number. A bound such as <0.5 counts, so that it is refused and not lost."""
    if isinstance(cell, str):
        return looks_numeric(cell.lstrip(" <>≤≥"))
    return looks_numeric(cell) and cell == cell  # NaN is no amount


def _turned(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame's transpose, labelled by positions, in the narrowest type that holds it."""
    if all(kind == TEXT for kind in frame.dtypes):
        parts = every_nth(end_to_end([column for _, column in frame.items()]), len(frame))
        return pd.DataFrame({k: TEXT.__from_arrow__(part) for k, part in enumerate(parts)})
    if all(isinstance(kind, np.dtype) and kind.kind in "fiu" for kind in frame.dtypes):
        return pd.DataFrame(frame.to_numpy().T)
    if all(kind.kind in "fiu" for kind in frame.dtypes):
        return pd.DataFrame(frame.to_numpy(dtype=float, na_value=np.nan).T)
    return pd.DataFrame(frame.to_numpy(dtype=object, na_value=np.nan).T, dtype=object).infer_objects()


def transposed(table: Table, wanted: Wanted, escapes: bool = False) -> Table:
    """Return the table with the ``wanted`` parts as columns, and the samples' names as the rows' labels.

    ``escapes`` says that the cells are those of a CSV file, in which a name may be ``escaped``.
    """
    labels, frame = _part_names(table.frame)
    annotations = _are_annotations(frame) if frame.size else np.ones(frame.shape[1], bool)
    if annotations.all():
        raise InputError("transpose: the table has no column of samples beside the names of its parts.")
    notes = [
        Note("reading", f"Transposed the table: its {count_of((~annotations).sum(), 'column')} became rows.")
    ]
    if annotations.any():
        notes.append(
            Note("reading", f"Left out {listing(frame.columns[annotations], 5)}, which hold no sample.")
        )
    frame = frame.loc[:, ~annotations]
    names = [_part_name(unescaped(label) if escapes else label) for label in labels]
    first = frame.iloc[:, 0].tolist()

    def holds_labels(k: int) -> bool:
        return not _is_amount(first[k]) and str(first[k]).strip().lower() not in MISSING

    kept = wanted.among(names, holds_labels)
    turned = _turned(frame.iloc[kept])
    turned.columns = [names[k] for k in kept]
    turned.index = frame.columns.to_flat_index().rename("row")
    reading = replace(
        table.reading.for_other_tables(),
        recipe=replace(table.reading.recipe, transpose=True),
        encoding=table.reading.encoding,
        decimal=table.reading.decimal,
        named=True,
        unread=left_out(names, kept),
    )
    return Table(turned, reading).noting(*table.reading.notes, *notes)


def _part_name(label: Hashable) -> str:
    return ("" if not isinstance(label, tuple) and pd.isna(label) else label_text(label)) or "(blank)"


def with_repeats_summed(table: Table) -> Table:
    """Return the table with the parts that share a name added up. Genes and taxa often do."""
    frame = table.frame
    if not (repeated := frame.columns.duplicated(keep=False)).any():
        return table
    places, names = pd.factorize(frame.columns[repeated])
    sums = np.zeros((len(names), len(frame)))
    np.add.at(sums, places, table.holding(frame.loc[:, repeated]).numbers("sum_repeats").T)
    summed = pd.concat([frame.loc[:, ~repeated], pd.DataFrame(sums.T, frame.index, names)], axis=1)
    note = Note("reading", f"Added up the rows that repeat {listing(names, 5)}.")
    return table.holding(summed[frame.columns.unique()]).noting(note)

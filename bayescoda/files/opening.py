"""What ``data=`` means: a file or a frame, read afresh or as a fitted table was."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import cast

import pandas as pd

from bayescoda.core import progress
from bayescoda.core.aliases import Frame
from bayescoda.core.errors import InputError
from bayescoda.core.names import Spec, select, select_any
from bayescoda.core.notes import Note
from bayescoda.files.formats.chunks import Wanted, only_numbers_rows
from bayescoda.files.labels import can_label
from bayescoda.files.parsing import Uses
from bayescoda.files.reader import TableFile, as_file
from bayescoda.files.reading import Reading, Recipe, Where, as_conditions, as_facts, as_list
from bayescoda.files.shaping import keep_rows, shape, split_condition, without_marks
from bayescoda.files.source import FileLike, Source
from bayescoda.files.table import Table
from bayescoda.files.transposing import transposed

# These say where a file keeps its table, so another file may do without some. The rest say what cells mean.
_OF_THE_FORM = ("sheet", "member", "header", "delimiter", "encoding", "row_names", "transpose")


def _forms_to_try(asked: Recipe, earlier: Recipe) -> Iterator[Recipe]:
    """Yield the recipes to try on a new file: with all the earlier options, then with fewer and fewer."""
    inherited = asked.over(replace(earlier, text=(), decimal=None))
    optional = [name for name in _OF_THE_FORM if name in as_facts(earlier) and name not in as_facts(asked)]
    for count in range(len(optional) + 1):
        for left_out in combinations(optional, count):
            yield replace(inherited, **dict.fromkeys(left_out))  # type: ignore[arg-type]


def _parsed_like(file: TableFile, like: Reading) -> Table:
    """Read a file as a fitted table was read, dropping options of form until a wanted column appears.

    If none ever does, return the first table that could be read, or raise the first error.
    """
    wanted = [*file.uses.parts, *filter(None, [like.recipe.pivot])]
    file = replace(file, like=like).using(Uses(text=like.recipe.text))
    failures: list[Table | InputError] = []
    for recipe in _forms_to_try(file.recipe, like.recipe):
        try:
            table = replace(file, recipe=recipe).parsed()
        except InputError as error:
            failures.append(error)
            continue
        if select_any(wanted, table.names):
            return table
        failures.append(table)
    tables = [each for each in failures if isinstance(each, Table)]
    if not tables:
        raise InputError(str(failures[0]))
    return tables[0]


def _shaped_like(table: Table, asked: Recipe, earlier: Recipe, from_file: bool) -> Table:
    """Apply the fit's ``where`` and ``pivot``, as far as the table has their columns."""
    recipe = replace(asked.over(earlier), transpose=table.reading.recipe.transpose)
    if table.reading.pivoted or (asked.pivot is None and not table.has(recipe.pivot)):
        recipe = replace(recipe, pivot=None, values=None)  # it is wide already
    if not asked.on and not all(map(table.has, recipe.on)):
        recipe = replace(recipe, on=())
    if asked.where:
        return shape(table, recipe)
    # A wide frame is not filtered, since the caller has chosen its rows.
    conditions = [each for each in recipe.where if table.has(split_condition(each)[0])]
    if conditions and (from_file or recipe.pivot):
        size = len(table.frame)
        table, kept = keep_rows(table, conditions)
        if len(table.frame) < size:
            Note("guessed_reading", f"As in the fit: {kept} Give another --where to change that.").warn()
    return shape(table, replace(recipe, where=()))


def _with_value_labels_of(table: Table, like: Reading) -> Table:
    """Return a table in which a value label has the code that it had in the fit, whatever its file says."""
    codes = dict(table.reading.codes)
    for name, fitted in like.codes.items():
        codes[name] = f"{codes.get(name, '')}\n{fitted}"  # of two lines for one label, the later holds
    return table.knowing(codes=codes)


def with_codes_of(table: Table, like: Reading) -> Table:
    """Return a table with the fit's value labels, marks of a missing value, and format of times."""
    own = table.reading.recipe
    earlier = like.recipe
    table = without_marks(_with_value_labels_of(table, like), earlier.na_values)
    return table.knowing(
        recipe=replace(own, time_format=own.time_format or earlier.time_format, freq=own.freq or earlier.freq)
    )


@progress.waiting("Reading the data")
def open_table(data: object, uses: Uses | None = None, like: Reading | None = None) -> Table:
    """Return a caller's ``data``, a file or a frame, as a table.

    ``like`` is how a fitted table was read. It holds wherever the caller has not said otherwise.
    """
    file = as_file(data)
    uses = uses or Uses()
    if file is None:
        if (table := Table.of(data)) is None:
            raise InputError(f"data: must be a DataFrame or a file's path, not {type(data).__name__}.")
        table = table.trusting(uses.parts)
        if like is None:
            return table
        return _shaped_like(with_codes_of(table, like), Recipe(), like.recipe, from_file=False)
    if like is None:
        return file.using(uses).read()
    table = _with_value_labels_of(_parsed_like(file.using(uses), like), like)
    return _shaped_like(table, file.recipe, like.recipe, from_file=True)


def label_rows(table: Table, parts: Sequence[Spec] = ()) -> Table:
    """Return a file's table indexed by its keys, or by a first column that names rows and is no part."""
    frame = table.frame
    if not only_numbers_rows(frame.index) or table.reading.named:
        return table
    levels = [_uncoded(frame[key]) for key in table.reading.keys if key in frame]
    if levels:
        index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
        return table.holding(frame.set_axis(index))
    first = frame.iloc[:, 0]
    repeated_numbers = first.dtype.kind == "i" and not first.is_unique
    no_labels = first.dtype.kind == "f" or (first.dtype == object and not can_label(first))
    if no_labels or first.isna().any() or repeated_numbers:
        return table
    if 0 in select_any(parts, table.names):
        return table
    return table.holding(frame.set_axis(pd.Index(_uncoded(first))))


def _uncoded(column: pd.Series) -> pd.Series:
    return column.astype(object) if column.dtype == "category" else column


def read_table(
    path: FileLike | Frame,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | Sequence[int] | str | None = None,
    text: Sequence[str] = (),
    member: str | None = None,
    na_values: Sequence[str] = (),
    row_names: bool | None = None,
    where: Where = None,
    pivot: str | None = None,
    values: str | None = None,
    on: Sequence[str] = (),
    sum_repeats: bool = False,
    time_format: str | None = None,
    freq: str | None = None,
    transpose: bool = False,
) -> pd.DataFrame:
    """Read a table as ``data=`` does, with options that override each guess.

    Parameters
    ----------
    path : path, open file or DataFrame
        Delimited text, a workbook, Parquet, or a file of Stata, SPSS or R; compressed or in a zip archive.
        ``"-"`` is standard input. A DataFrame takes the options that are not about a file's form.
    sheet : str or int, optional
        A sheet's name, or its number counted from 1. Needed if several hold data.
    encoding, delimiter : str, optional
    decimal : {".", ","}, optional
        The other mark is then a thousands separator.
    header : int or list of int, optional
        The line that holds the column names, counted from 1; or several, which are joined.
    text : list of str
        Columns to keep as labels even if they look like numbers, such as coded categories.
    member : str, optional
        The file in an archive, or the table in an R file.
    na_values : list of str
        Further marks of a missing value, such as ``"***"``.
    row_names : bool, optional
        If the header has one name too few: whether the first column lacks it, or the last.
    where : str, list of str or mapping, optional
        Keep the rows that meet conditions such as ``"office=President"``, ``"year>=2000"`` or
        ``"area!=EU*"``.
    pivot, values : str, optional
        For a long table, the column whose labels become parts, and the column of numbers. Absent pairs are
        zeros. Afterwards the name of ``values`` stands for all the new columns.
    on : list of str
        With ``pivot``, the columns that name a unit. By default, the other columns of labels.
    sum_repeats : bool
        With ``pivot``, add up rows that repeat a unit and part. With ``transpose``, those that repeat a part.
    time_format : str, optional
        A ``strptime`` format, for times and covariates whose dates could be read in two ways.
    freq : str, optional
        The step of the times, as for ``lagged``. It also says what a covariate such as 2012-1 counts.
    transpose : bool
        The table has a row for each part, named in its first column, and a column for each sample. Columns
        that describe the parts are left out. The other options apply to the transposed table.

    Returns
    -------
    DataFrame
        With rows numbered from 1. A column with a cell that is not clearly a number stays text.
        A fit of it remembers these options, and applies them to a file that it is asked to predict.

    Examples
    --------
    >>> import io
    >>> bc.read_table(io.StringIO("town;yes;no\\nVic;1.204;45,5\\n"))["yes"].tolist()
    [1204]
    """
    recipe = Recipe(
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header=header,
        text=tuple(as_list(text)),
        member=member,
        na_values=tuple(as_list(na_values)),
        row_names=row_names,
        where=as_conditions(where),
        pivot=pivot,
        values=values,
        on=tuple(as_list(on)),
        sum_repeats=sum_repeats,
        time_format=time_format,
        freq=freq,
        transpose=transpose,
    )
    table = Table.of(path)
    if table is None:
        return TableFile(Source(cast(FileLike, path)), recipe).read().public()
    table = without_marks(table, recipe.na_values)
    table = transposed(table, Wanted()) if transpose else table
    frame = table.frame.copy()
    for k in select(recipe.text, table.names, "text") if recipe.text else []:
        frame.isetitem(k, frame.iloc[:, k].astype("category"))
    shaped = shape(table.holding(frame), recipe).public()
    shaped.attrs = getattr(path, "attrs", {}) | shaped.attrs
    return shaped

"""A data frame or a matrix from a file of R.

``rdata`` parses the file, and its vectors become columns here. A class says what a vector's bits mean, so a
vector whose class is not known is not read.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from bayescoda.core import limits
from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import find, tidy
from bayescoda.core.notes import Note
from bayescoda.files.cells import TEXT
from bayescoda.files.formats.chunks import CELL_BYTES, Chunks, Wanted, left_out, row_numbers
from bayescoda.files.formats.containers import CHOOSE, Content
from bayescoda.simplex.arrays import Array

if TYPE_CHECKING:
    from rdata.parser import RObject, RObjectInfo

    _Expander: TypeAlias = Callable[[RObject], tuple[RObjectInfo, Array]]

Values: TypeAlias = Array | pd.api.extensions.ExtensionArray

_ATOMIC = ("LGL", "INT", "REAL", "CPLX", "STR")
_REMEDY = "Save the table as CSV or Parquet, which can be read in chunks."
_STRING_BYTES = 400  # what rdata spends on each cell of text
_STRING_STARTS = (b"\x00\x04\x00\x09", b"\x00\x00\x80\x09")  # of one in ASCII, and in UTF-8
_INTEGER64_NA = np.iinfo(np.int64).min
_SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
# These change how R prints or treats a vector, but not what its values are.
_AS_THEY_STAND = {
    *("AsIs", "numeric", "double", "integer", "logical", "character", "matrix", "array", "table", "xtabs"),
    *("ts", "mts", "zoo", "zooreg", "yearmon", "yearqtr", "noquote", "glue", "labelled", "units", "avector"),
    *("acomp", "rcomp", "aplus", "rplus", "ccomp", "rmult", "vctrs_vctr", "pillar_num", "pillar_vctr"),
}


@dataclass(frozen=True)
class RValue:
    """One of the objects that ``rdata`` parses."""

    node: "RObject"

    @property
    def kind(self) -> str:
        """R's name for its type, such as INT, STR or VEC."""
        return str(self.node.info.type.name)

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        return _tagged(self.node.attributes)

    @property
    def classes(self) -> list[str]:
        return [name for name in self.texts_of("class") if name is not None]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.attributes["dim"].node.value)) if "dim" in self.attributes else ()

    @property
    def members(self) -> list["RValue"]:
        """The elements of a list."""
        return [RValue(_followed(each)) for each in self.node.value]

    def texts(self) -> Sequence[str | None]:
        """Return a vector as text, with None for a missing string. Any other object gives nothing."""
        if self.kind != "STR":
            return [str(each) for each in self.node.value] if self.kind in _ATOMIC else []
        return [_text(each) for each in self.node.value]

    def texts_of(self, attribute: str) -> Sequence[str | None]:
        """Return an attribute as text, or nothing if it is absent."""
        return self.attributes[attribute].texts() if attribute in self.attributes else []

    def floats(self) -> np.ndarray:
        """Return a vector as floats. R's NA is a NaN that makes arithmetic warn, so it becomes NumPy's."""
        values = np.ma.filled(np.ma.asarray(self.node.value).astype(float), np.nan)
        return np.where(np.isnan(values), np.nan, values)

    @property
    def unknown_class(self) -> str | None:
        """The name of its class if it cannot be read as a column, and otherwise None."""
        if self.kind not in _ATOMIC:
            return next((name for name in self.classes if name != "AsIs"), "list")
        if any(name in _READERS_BY_CLASS for name in self.classes):
            return None
        return next((name for name in self.classes if name not in _AS_THEY_STAND), None)

    def values(self) -> Values:
        """Return a vector as a flat array, read as its class directs."""
        known = (_READERS_BY_CLASS[name] for name in self.classes if name in _READERS_BY_CLASS)
        return next(known, _plain)(self)


def _followed(node: "RObject") -> "RObject":
    """Return the object that a reference points to, or the node itself if it is no reference."""
    return node if node.referenced_object is None else _followed(node.referenced_object)


def _text(char: "RObject") -> str | None:
    """Decode one string. R marks it as Latin-1 or UTF-8, or leaves it in its machine's own encoding."""
    from rdata.parser import CharFlags

    if char.value is None:
        return None
    if not char.info.gp & CharFlags.LATIN1:
        with suppress(UnicodeDecodeError):
            return str(char.value.decode())
    return str(char.value.decode("cp1252", "replace"))


def _tagged(pairs: "RObject | None") -> dict[str, RValue]:
    """Return the members of a pair list, such as an object's attributes or a workspace."""
    found = {}
    while pairs is not None and pairs.info.type.name == "LIST":
        if pairs.tag is not None:
            found[str(_text(_followed(pairs.tag).value))] = RValue(_followed(pairs.value[0]))
        pairs = pairs.value[1]
    return found


def _plain(vector: RValue) -> Values:
    """Return a vector whose class does not change what its values mean."""
    if vector.kind == "STR":
        return pd.array(vector.texts(), dtype=TEXT)
    if vector.kind == "REAL":
        return vector.floats()
    values = np.ma.getdata(vector.node.value)
    gaps = np.ma.getmaskarray(vector.node.value)
    if vector.kind == "LGL":
        return pd.arrays.BooleanArray(values.astype(bool), gaps)
    return pd.arrays.IntegerArray(values.astype(np.int32), gaps) if vector.kind == "INT" else values


def _factor(vector: RValue) -> Values:
    levels = pd.Categorical(vector.texts_of("levels"), pd.Index(vector.texts_of("levels")).dropna().unique())
    codes = np.append(levels.codes, -1)[np.nan_to_num(vector.floats()).astype(int) - 1]
    return pd.Categorical.from_codes(codes, levels.categories, ordered="ordered" in vector.classes)


def _integer64(vector: RValue) -> Values:
    """Return a vector of the bit64 package, which keeps each integer in the bits of a double."""
    values = np.ascontiguousarray(vector.node.value, dtype=np.float64).view(np.int64)
    gaps = values == _INTEGER64_NA
    return pd.arrays.IntegerArray(values, gaps) if gaps.any() else values


def _elapsed(seconds: np.ndarray) -> np.ndarray:
    return (np.where(np.isfinite(seconds), seconds, np.nan) * 1e6).round().astype("m8[us]")


def _date(vector: RValue) -> Values:
    return np.datetime64(0, "us") + _elapsed(np.floor(vector.floats()) * _SECONDS_IN["days"])


def _moment(vector: RValue) -> Values:
    """Return times in their zone or, if they name none that is known here, in UTC."""
    times = pd.DatetimeIndex(np.datetime64(0, "us") + _elapsed(vector.floats()), tz="UTC")
    if zone := next(iter(vector.texts_of("tzone")), None):
        with suppress(KeyError, ValueError):
            times = times.tz_convert(zone)
    return times.array


def _difference(vector: RValue) -> Values:
    unit = next(iter(vector.texts_of("units")), "secs")
    return _elapsed(vector.floats() * _SECONDS_IN[str(unit)])


def _labelled(vector: RValue) -> Values:
    """Return haven's codes, less those that SPSS had declared missing."""
    values = pd.Series(_plain(vector))
    declared = vector.attributes
    if "na_values" in declared:
        values = values.mask(values.isin(list(_plain(declared["na_values"]))))
    if "na_range" in declared:
        values = values.mask(values.between(*declared["na_range"].floats()))
    return values.array if isinstance(values.dtype, pd.api.extensions.ExtensionDtype) else values.to_numpy()


_READERS_BY_CLASS: dict[str, Callable[[RValue], Values]] = {
    "factor": _factor,
    "integer64": _integer64,
    "Date": _date,
    "POSIXct": _moment,
    "difftime": _difference,
    "ITime": _difference,
    "haven_labelled": _labelled,
}


def is_r(head: bytes) -> bool:
    return head.startswith((b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\x00\x00", b"A\n2\n", b"A\n3\n"))


@dataclass(frozen=True)
class _Column:
    """A column of the table, whose values are converted only if it is wanted."""

    name: str
    vector: RValue  # the one that holds it, which may be a matrix
    values: Callable[[], Values]


def _deferred_strings(state: "RObject") -> "tuple[RObjectInfo, list[RObject]]":
    """Return the text of ``as.character(numbers)``, which R saves as the numbers.

    ``rdata`` would spell out a missing one, and give a double more than R's 15 digits.
    """
    from rdata.parser import DEFAULT_ALTREP_MAP

    numbers, scipen = state.value
    vector = RValue(numbers)
    values = vector.floats()
    rounded = np.array([float(f"{value:.15g}") for value in values])
    if vector.kind == "INT":  # R writes no integer with an exponent
        scipen = replace(scipen, value=np.inf)
    state = replace(state, value=(replace(numbers, value=rounded), scipen))
    kind, texts = DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    for k in np.flatnonzero(np.isnan(values)):
        texts[k] = replace(texts[k], value=None)
    return kind, texts


def _parsed(content: bytes) -> "RObject":
    """Parse the file within the limits. R stores 1:n by its ends, so a few bytes can stand for many rows."""
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    size = len(content)
    strings = sum(map(content.count, _STRING_STARTS))
    limits.check_memory(f"its {strings:,} cells of text", _STRING_BYTES * strings, _REMEDY)

    def counted(expand: "_Expander") -> "_Expander":
        def within_limits(state: "RObject") -> "tuple[RObjectInfo, Array]":
            nonlocal size
            count, start, step = state.value
            size += CELL_BYTES * int(count)
            limits.check_table("it unpacks to", size, _REMEDY)
            kind, one = expand(replace(state, value=np.array([1, start, 1])))  # rdata cuts n:1 short
            return kind, (start + step * np.arange(int(count))).astype(one.dtype)

        return within_limits

    expanding = {name: counted(f) if b"compact" in name else f for name, f in DEFAULT_ALTREP_MAP.items()}
    expanding[b"deferred_string"] = _deferred_strings
    extension = ".rda" if content.startswith(b"RD") else ".rds"
    return parse_data(content, altrep_constructor_dict=expanding, extension=extension).object


def _is_frame(value: RValue) -> bool:
    return value.kind == "VEC" and "data.frame" in value.classes


def _is_table(value: RValue) -> bool:
    return _is_frame(value) or (value.kind in _ATOMIC and len(value.shape) == 2)


def _chosen(root: "RObject", member: str | None) -> RValue:
    """Return the chosen table or the only one, from a workspace, from a named list, or by itself."""
    value = RValue(root)
    if value.kind == "VEC" and not _is_frame(value):
        objects = dict(zip(map(str, value.texts_of("names")), value.members, strict=False))
    else:
        objects = _tagged(root) or {"": value}
    tables = {name: each for name, each in objects.items() if _is_table(each)}
    if member is not None:
        return list(tables.values())[find(member, list(tables), "member", "table")]
    if len(tables) > 1:
        raise InputError(f"it holds several tables: {listing(tables)}. {CHOOSE}")
    if not tables:
        classes = [name for each in objects.values() for name in each.classes[:1]]
        only = f", only objects of the class {listing(dict.fromkeys(classes))}" if classes else ""
        raise InputError(f"it holds no data frame or matrix{only}.")
    return next(iter(tables.values()))


def _dimension_names(matrix: RValue, axis: int) -> Sequence[str | None]:
    """Return the names of a matrix's rows (axis 0) or columns (axis 1), if it has any."""
    return matrix.attributes["dimnames"].members[axis].texts() if "dimnames" in matrix.attributes else []


def _columns(value: RValue, name: str) -> Iterator[_Column]:
    """Yield a table's columns. Those of a table inside a frame are named as R prints them: outer.inner."""
    prefix = f"{name}." if name else ""
    if _is_frame(value):
        for inner, member in zip(value.texts_of("names"), value.members, strict=True):
            yield from _columns(member, f"{prefix}{inner or ''}")
    elif _is_table(value):
        rows, width = value.shape
        flat = cache(value.values)
        inner_names = _dimension_names(value, 1) or [str(k + bool(name)) for k in range(width)]
        for k, inner in enumerate(inner_names):
            label = name if name and width == 1 else f"{prefix}{inner}"
            yield _Column(tidy(label), value, lambda k=k: flat()[k * rows : (k + 1) * rows])  # type: ignore[misc]
    else:
        yield _Column(tidy(name), value, value.values)


def _row_labels(table: RValue) -> pd.Index:
    """Return a table's row names or, if they only count the rows, numbers from 1."""
    if not _is_frame(table):
        names = _dimension_names(table, 0)
        return pd.Index(names, name="row") if names else row_numbers(1, table.shape[0])
    stored = table.attributes["row.names"]
    if stored.kind == "STR":
        return pd.Index(stored.texts(), name="row")
    numbers = stored.floats()
    if len(numbers) == 2 and np.isnan(numbers[0]):  # R's short way to write 1:n
        return row_numbers(1, int(abs(numbers[1])))
    counting = np.array_equal(numbers, np.arange(1, len(numbers) + 1))
    return row_numbers(1, len(numbers)) if counting else pd.Index(numbers.astype(int), name="row")


def _readable(columns: list[_Column], kept: list[int], wanted: Wanted) -> list[int]:
    """Return the kept columns that can be read, and refuse a wanted one of an unknown class.

    If every column is wanted, one that holds objects is only left out, with a warning.
    """
    unknown = {k: name for k in kept if (name := columns[k].vector.unknown_class) is not None}
    for k in sorted(set(unknown) & wanted.named([column.name for column in columns])):
        cause = f"column {quote(columns[k].name)} has R's class {quote(unknown[k])}, which cannot be read"
        if wanted.specs is not None or columns[k].vector.kind in _ATOMIC:
            raise InputError(f"{cause}. In R, leave it out, or convert it with as.numeric or as.character.")
        Note("guessed_reading", f"The file's {cause}, so it was left out.").warn()
    return [k for k in kept if k not in unknown]


def r_chunks(content: Content, wanted: Wanted) -> Chunks:
    """Return the wanted columns of a file of R, which is read whole, as one chunk."""
    limits.check_table("it unpacks to", content.size, _REMEDY)
    table = _chosen(_parsed(content.stream.read()), content.member)
    columns = list(_columns(table, ""))
    index = _row_labels(table)
    names = [column.name for column in columns]
    kept = wanted.among(
        names, lambda k: columns[k].vector.kind == "STR" or "factor" in columns[k].vector.classes
    )
    kept = _readable(columns, kept, wanted)
    if not len(index) or not kept:
        raise InputError("the file has no rows of data.")
    frame = pd.DataFrame({k: columns[k].values() for k in kept}, index)
    return Chunks(iter([frame.set_axis([names[k] for k in kept], axis=1)]), left_out(names, kept))

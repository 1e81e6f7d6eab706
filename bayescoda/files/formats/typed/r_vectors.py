"""R's vectors as columns. A class says what a vector's bits mean, so one that is not known is not read."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescoda.files.cells import TEXT

ATOMIC = ("LGL", "INT", "REAL", "CPLX", "STR")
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

    node: Any

    @property
    def kind(self) -> str:
        return str(self.node.info.type.name)

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        return tagged(self.node.attributes)

    @property
    def classes(self) -> list[str]:
        return self.texts_of("class")

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.attributes["dim"].node.value)) if "dim" in self.attributes else ()

    @property
    def members(self) -> list["RValue"]:
        return [RValue(_followed(each)) for each in self.node.value]

    def texts(self) -> list[Any]:
        if self.kind != "STR":
            return [str(each) for each in self.node.value] if self.kind in ATOMIC else []
        return [_text(each) for each in self.node.value]

    def texts_of(self, attribute: str) -> list[Any]:
        return self.attributes[attribute].texts() if attribute in self.attributes else []

    def floats(self) -> np.ndarray:
        """R's NA is a NaN that makes arithmetic warn, so it becomes NumPy's."""
        values = np.ma.filled(np.ma.asarray(self.node.value).astype(float), np.nan)
        return np.where(np.isnan(values), np.nan, values)

    @property
    def unknown_class(self) -> str | None:
        """What it is, if it cannot be read as a column."""
        if self.kind not in ATOMIC:
            return next((name for name in self.classes if name != "AsIs"), "list")
        if any(name in _CLASSES for name in self.classes):
            return None
        return next((name for name in self.classes if name not in _AS_THEY_STAND), None)

    def values(self) -> Any:
        """A flat array, if its class is known."""
        known = (_CLASSES[name] for name in self.classes if name in _CLASSES)
        return next(known, _plain)(self)


def _followed(node: Any) -> Any:
    return node if node.referenced_object is None else _followed(node.referenced_object)


def _text(char: Any) -> str | None:
    """R marks text as Latin-1 or UTF-8, or leaves it in its machine's own encoding."""
    from rdata.parser import CharFlags

    if char.value is None:
        return None
    if not char.info.gp & CharFlags.LATIN1:
        with suppress(UnicodeDecodeError):
            return str(char.value.decode())
    return str(char.value.decode("cp1252", "replace"))


def tagged(pairs: Any) -> dict[str, RValue]:
    """The members of a pair list, such as an object's attributes or a workspace."""
    found = {}
    while pairs is not None and pairs.info.type.name == "LIST":
        if pairs.tag is not None:
            found[str(_text(_followed(pairs.tag).value))] = RValue(_followed(pairs.value[0]))
        pairs = pairs.value[1]
    return found


def _plain(vector: RValue) -> Any:
    if vector.kind == "STR":
        return pd.array(vector.texts(), dtype=TEXT)
    if vector.kind == "REAL":
        return vector.floats()
    values = np.ma.getdata(vector.node.value)
    gaps = np.ma.getmaskarray(vector.node.value)
    if vector.kind == "LGL":
        return pd.arrays.BooleanArray(values.astype(bool), gaps)
    return pd.arrays.IntegerArray(values.astype(np.int32), gaps) if vector.kind == "INT" else values


def _factor(vector: RValue) -> Any:
    levels = pd.Categorical(vector.texts_of("levels"), pd.Index(vector.texts_of("levels")).dropna().unique())
    codes = np.append(levels.codes, -1)[np.nan_to_num(vector.floats()).astype(int) - 1]
    return pd.Categorical.from_codes(codes, levels.categories, ordered="ordered" in vector.classes)


def _integer64(vector: RValue) -> Any:
    values = np.ascontiguousarray(vector.node.value, dtype=np.float64).view(np.int64)
    gaps = values == _INTEGER64_NA
    return pd.arrays.IntegerArray(values, gaps) if gaps.any() else values


def _elapsed(seconds: np.ndarray) -> np.ndarray:
    return (np.where(np.isfinite(seconds), seconds, np.nan) * 1e6).round().astype("m8[us]")


def _date(vector: RValue) -> Any:
    return np.datetime64(0, "us") + _elapsed(np.floor(vector.floats()) * _SECONDS_IN["days"])


def _moment(vector: RValue) -> Any:
    """In its time zone or, if it names none that is known here, in UTC."""
    times = pd.DatetimeIndex(np.datetime64(0, "us") + _elapsed(vector.floats()), tz="UTC")
    if zone := next(iter(vector.texts_of("tzone")), None):
        with suppress(KeyError, ValueError):
            times = times.tz_convert(zone)
    return times.array


def _difference(vector: RValue) -> Any:
    return _elapsed(vector.floats() * _SECONDS_IN[next(iter(vector.texts_of("units")), "secs")])


def _labelled(vector: RValue) -> Any:
    """haven's codes, less those that SPSS had declared missing."""
    values = pd.Series(_plain(vector))
    declared = vector.attributes
    if "na_values" in declared:
        values = values.mask(values.isin(list(_plain(declared["na_values"]))))
    if "na_range" in declared:
        values = values.mask(values.between(*declared["na_range"].floats()))
    return values.array if isinstance(values.dtype, pd.api.extensions.ExtensionDtype) else values.to_numpy()


_CLASSES: dict[str, Callable[[RValue], Any]] = {
    "factor": _factor,
    "integer64": _integer64,
    "Date": _date,
    "POSIXct": _moment,
    "difftime": _difference,
    "ITime": _difference,
    "haven_labelled": _labelled,
}

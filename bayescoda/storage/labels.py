"""An index and its labels as JSON, and back, each with its type.

A label that JSON cannot hold is an object with its ``type`` and a ``value``. One of a class that is not
listed here is saved as its text, since to rebuild it a file would have to name code to run.
"""

import re
from base64 import b64decode, b64encode
from collections.abc import Callable, Hashable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from dateutil import tz

from bayescoda.simplex.labels import levels_of

Facts = dict[str, Any]  # a JSON object

_ZONED_TYPE = re.compile(r"datetime64\[(?P<unit>\w+), (?P<zone>.*)\]", re.DOTALL)
_FIXED_OFFSET = re.compile(r"(?P<kind>tzoffset|timezone)\((?:None|'(?P<name>.*)'), (?P<seconds>-?\d+)\)")
_ZONE_INFO = re.compile(r"ZoneInfo\('(?P<name>.*)'\)")
_DATEUTIL_FILE = re.compile(r"tzfile\('(?:.*zoneinfo[^/]*/)?(?P<name>\w[\w+\-/]*)'\)")


# Time zones.


def _zone_text(zone: tzinfo) -> str:
    """Return a zone as text. Its name alone loses an offset, and pandas 2 takes it for one of pytz's."""
    if isinstance(zone, timezone) and str(zone) != str(timezone(offset := zone.utcoffset(None))):
        return f"timezone('{zone}', {round(offset.total_seconds())})"
    return f"ZoneInfo('{zone}')" if isinstance(zone, ZoneInfo) else str(zone)


def _zone_from(text: str, example: str | None = None) -> tzinfo:
    """Undo ``_zone_text``. Failing that, take the offset of an ``example`` time, and failing that, UTC."""
    if fixed := _FIXED_OFFSET.fullmatch(text):
        offset = timedelta(seconds=int(fixed["seconds"]))
        is_dateutil = fixed["kind"] == "tzoffset"
        return tz.tzoffset(fixed["name"], offset) if is_dateutil else timezone(offset, fixed["name"])
    if (file := _DATEUTIL_FILE.fullmatch(text)) and (zone := tz.gettz(file["name"])):
        return zone
    if text == "tzutc()":
        return tz.tzutc()
    with suppress(TypeError, ValueError, LookupError, OSError):  # each library of zones has its own error
        named = _ZONE_INFO.fullmatch(text)
        return ZoneInfo(named["name"]) if named else pd.DatetimeTZDtype(tz=text).tz
    return (example and pd.Timestamp(example).tz) or UTC


# Single labels.


class _Type(NamedTuple):
    """One class of label, with the way to its value in JSON and back."""

    of: type
    to_json: Callable[[Any], Any]
    from_json: Callable[[Any], Any]


def _moment_facts(moment: datetime) -> list[str | None]:
    if moment.tzinfo is None:
        return [moment.isoformat(), None]
    return [moment.astimezone(UTC).isoformat(), _zone_text(moment.tzinfo)]


def _moment_from(moment: datetime, zone: str | None) -> datetime:
    return moment if zone is None else moment.astimezone(_zone_from(zone))


#: The keys are in saved files. A subclass comes before its base.
_TYPES = {
    "NA": _Type(type(pd.NA), lambda _: None, lambda _: pd.NA),
    "NaT": _Type(type(pd.NaT), lambda _: None, lambda _: pd.NaT),
    "Timestamp": _Type(pd.Timestamp, _moment_facts, lambda v: _moment_from(pd.Timestamp(v[0]), v[1])),
    "datetime": _Type(datetime, _moment_facts, lambda v: _moment_from(datetime.fromisoformat(v[0]), v[1])),
    "date": _Type(date, date.isoformat, date.fromisoformat),
    "time": _Type(time, time.isoformat, time.fromisoformat),
    "Timedelta": _Type(pd.Timedelta, str, pd.Timedelta),
    "timedelta": _Type(timedelta, lambda d: [d.days, d.seconds, d.microseconds], lambda v: timedelta(*v)),
    "Period": _Type(
        pd.Period, lambda p: [p.ordinal, p.freqstr], lambda v: pd.Period(ordinal=v[0], freq=v[1])
    ),
    "Interval": _Type(
        pd.Interval,
        lambda each: label_facts((each.left, each.right, each.closed)),
        lambda v: pd.Interval(*label_from(v)),
    ),
    "tuple": _Type(tuple, lambda t: list(map(label_facts, t)), lambda v: tuple(map(label_from, v))),
    "bytes": _Type(bytes, bytes.hex, bytes.fromhex),
    "complex": _Type(complex, str, complex),
    "Decimal": _Type(Decimal, str, Decimal),
    "Fraction": _Type(Fraction, str, Fraction),
    "UUID": _Type(UUID, str, UUID),
}


def label_facts(label: object) -> Any:
    """Return one label as JSON. NumPy's scalars are saved as Python's or pandas' own."""
    if isinstance(label, np.datetime64):
        label = pd.Timestamp(label)
    elif isinstance(label, np.timedelta64):
        label = pd.Timedelta(label)
    elif isinstance(label, np.generic):
        label = label.item()
    if label is None or isinstance(label, str | int | float):
        return label
    for name, kind in _TYPES.items():
        if isinstance(label, kind.of):
            return {"type": name, "value": kind.to_json(label)}
    return str(label)


def label_from(facts: Any) -> Any:
    """Rebuild the label that ``label_facts`` described."""
    return _TYPES[facts["type"]].from_json(facts["value"]) if isinstance(facts, dict) else facts


# Indexes.


def index_facts(index: pd.Index) -> list[Facts]:
    """Return the name, the type and the labels of each level of an index."""
    facts = [{"name": label_facts(level.name), **_level_facts(level)} for level in levels_of(index)]
    if isinstance(index, pd.MultiIndex):
        facts[0]["is_level"] = True  # even if it is the only one
    return facts


def index_from(facts: list[Facts]) -> pd.Index:
    """Rebuild the index that ``index_facts`` described."""
    levels = [_level_from(level) for level in facts]
    names: list[Hashable] = [label_from(level["name"]) for level in facts]
    if len(levels) > 1 or facts[0].get("is_level"):
        return pd.MultiIndex.from_arrays(levels, names=names)
    levels[0].name = names[0]
    return levels[0]


def _times_as_text(level: pd.Index) -> list[str | None]:
    return [None if label is pd.NaT else str(label) for label in level]


def _level_facts(level: pd.Index) -> Facts:
    dtype = level.dtype
    if isinstance(level, pd.RangeIndex):
        return {"range": [level.start, level.stop, level.step]}
    if isinstance(level, pd.CategoricalIndex):
        categories = _level_facts(level.categories)
        return {"categories": categories, "codes": level.codes.tolist(), "ordered": bool(level.ordered)}
    if isinstance(level, pd.IntervalIndex):
        return {"left": _level_facts(level.left), "right": _level_facts(level.right), "closed": level.closed}
    if isinstance(level, pd.PeriodIndex):  # the text of a period can be read in several ways
        return {"ordinals": level.asi8.tolist(), "dtype": str(dtype)}
    if isinstance(dtype, pd.DatetimeTZDtype):
        text = f"datetime64[{dtype.unit}, {_zone_text(dtype.tz)}]"
        return {"values": _times_as_text(level.tz_convert(UTC)), "dtype": text}
    if isinstance(level, pd.DatetimeIndex | pd.TimedeltaIndex):
        return {"values": _times_as_text(level), "dtype": str(dtype)}
    values = list(map(label_facts, level))
    if isinstance(dtype, pd.ArrowDtype):  # pandas cannot read most of these types from their text
        import pyarrow as pa

        schema = pa.schema({"labels": dtype.pyarrow_dtype}).serialize()
        return {"values": values, "arrow_schema": b64encode(schema).decode()}
    has_storage = isinstance(dtype, pd.StringDtype) and dtype.na_value is pd.NA
    return {"values": values, "dtype": f"string[{dtype.storage}]" if has_storage else str(dtype)}


def _level_from(facts: Facts) -> pd.Index:
    """Before format 4, only times had a ``dtype``, and dates were text that was marked as ``days``."""
    if "range" in facts:
        return pd.RangeIndex(*facts["range"])
    if "categories" in facts:
        categories = _level_from(facts["categories"])
        return pd.CategoricalIndex(pd.Categorical.from_codes(facts["codes"], categories, facts["ordered"]))
    if "closed" in facts:
        left = _level_from(facts["left"])
        return pd.IntervalIndex.from_arrays(left, _level_from(facts["right"]), facts["closed"])
    if "ordinals" in facts:
        return pd.Index(pd.arrays.PeriodArray(np.array(facts["ordinals"], np.int64), dtype=facts["dtype"]))
    values = list(map(date.fromisoformat if facts.get("days") else label_from, facts["values"]))
    if "arrow_schema" in facts:
        import pyarrow as pa

        schema = pa.ipc.read_schema(pa.py_buffer(b64decode(facts["arrow_schema"])))
        return pd.Index(pd.arrays.ArrowExtensionArray(pa.array(values, schema.types[0], from_pandas=True)))
    dtype = facts["dtype"]
    if zoned := _ZONED_TYPE.fullmatch(dtype or ""):
        zone = _zone_from(zoned["zone"], next(filter(None, facts["values"]), None))
        return pd.Index(values, dtype=f"datetime64[{zoned['unit']}, UTC]").tz_convert(zone)
    return pd.Index(values, dtype=dtype, tupleize_cols=False)

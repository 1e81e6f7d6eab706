"""Whatever labels the rows, a saved result opens, and each label comes back equal and with its type."""

import json
from datetime import UTC, date, timedelta, timezone
from enum import Enum
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from dateutil import tz
from hypothesis import given, settings, strategies as st
from pandas.testing import assert_index_equal

import bayescoda as bc
from bayescoda.storage.labels import index_facts, index_from
from tests.contract.scenarios import SAMPLING, wards

ZONES = [
    *(UTC, timezone(timedelta(hours=5, minutes=45)), timezone(timedelta(hours=-7), "PDT")),
    *(timezone(timedelta(hours=1), "CET"), ZoneInfo("Europe/Berlin"), ZoneInfo("America/Port-au-Prince")),
    *(tz.gettz("Europe/Berlin"), tz.tzutc(), tz.tzoffset(None, 3600), tz.tzoffset("BRST", -10800)),
]
SIZE = 4
units = st.sampled_from(["s", "ms", "us", "ns"])
whole = st.integers(0, 100)
seconds = st.integers(-(10**9), 2 * 10**9)  # from 1938 to 2033
stamps = st.builds(
    lambda s, zone: pd.Timestamp(s, unit="s", tz=zone), seconds, st.sampled_from([None, *ZONES])
)
scalars = st.one_of(
    *(st.none(), st.booleans(), st.integers(), st.floats(), st.text(max_size=4), st.binary(max_size=3)),
    *(
        st.dates(),
        st.times().map(lambda each: each.replace(fold=0)),
        st.timedeltas(),
        st.uuids(),
        st.fractions(),
        st.decimals(allow_nan=False),
    ),
    *(st.just(pd.NA), st.just(pd.NaT), stamps, stamps.map(pd.Timestamp.to_pydatetime)),
    seconds.map(pd.Timedelta),
    whole.map(lambda k: pd.Period("1900Q1", "Q-MAR") + k),
    whole.map(lambda k: pd.Interval(k, k + 0.5, "both")),
)
labels = st.recursive(scalars, lambda inner: st.tuples(inner, inner), max_leaves=3)


def lists(of, missing=False):
    return st.lists(of | st.none() if missing else of, min_size=SIZE, max_size=SIZE)


def typed(of, dtypes, missing=False):
    return st.builds(
        lambda values, dtype: pd.Index(values, dtype=dtype), lists(of, missing), st.sampled_from(dtypes)
    )


def dates(values, unit, zone):
    times = pd.to_datetime(values, unit="s").as_unit(unit)
    return times if zone is None else times.tz_localize(UTC).tz_convert(zone)


def periods(values, freq):
    return pd.PeriodIndex(
        [pd.NaT if k is None else pd.Period("1899-12-01", freq) + k for k in values], freq=freq
    )


arrow = pd.ArrowDtype
times = st.builds(dates, lists(seconds, True), units, st.sampled_from([None, *ZONES]))
plain = st.one_of(
    st.builds(lambda start, step: pd.RangeIndex(start, start + SIZE * step, step), whole, st.integers(1, 3)),
    typed(whole, ["int8", "uint16", "int64", "uint64", "float32", "float64", "complex128", object]),
    typed(whole, ["Int8", "UInt64", "Float32", arrow(pa.int32())], missing=True),
    typed(st.floats(width=32), ["float32", "float64"]),
    typed(st.booleans(), [bool, "boolean", arrow(pa.bool_())]),
    typed(st.text(max_size=3), [None, object, "string[python]", "string[pyarrow]", arrow(pa.string())], True),
    typed(st.dates(date(1700, 1, 1), date(2200, 1, 1)), [object, arrow(pa.date32())], missing=True),
    times,
    lists(seconds).map(
        lambda values: dates(values, "us", UTC).astype(arrow(pa.timestamp("us", "Asia/Tokyo")))
    ),
    st.builds(lambda values, unit: pd.to_timedelta(values, "s").as_unit(unit), lists(seconds, True), units),
    st.builds(
        periods, lists(whole, True), st.sampled_from(["Y", "Y-JUN", "Q-MAR", "M", "2M", "W-SAT", "D", "h"])
    ),
)
intervals = st.one_of(
    st.sampled_from(["left", "both"]).map(lambda closed: pd.interval_range(0.5, periods=SIZE, closed=closed)),
    st.sampled_from(ZONES).map(lambda zone: pd.IntervalIndex.from_breaks(dates(range(SIZE + 1), "us", zone))),
)
categories = st.builds(
    lambda levels, codes, ordered: pd.CategoricalIndex(pd.Categorical.from_codes(codes, levels, ordered)),
    intervals
    | st.sampled_from(
        [pd.Index(list("zayb")), pd.Index([4, 1, 3, 2]), pd.period_range("2020", "2023", freq="Y")]
    ),
    lists(st.integers(-1, SIZE - 1)),
    st.booleans(),
)
objects = lists(labels).map(lambda values: pd.Index(values, dtype=object, tupleize_cols=False))
levels = plain | intervals | categories
indexes = st.one_of(levels, objects, st.lists(levels, min_size=1, max_size=3).map(pd.MultiIndex.from_arrays))
names = st.none() | st.text(max_size=3) | st.integers() | st.tuples(st.text(max_size=2), whole)


def types_in(label):
    return (
        tuple(map(types_in, label))
        if isinstance(label, tuple)
        else (type(label), type(getattr(label, "tzinfo", None)))
    )


def assert_same(found, index):
    assert type(found) is type(index) and found.names == index.names
    for k in range(index.nlevels):
        ours, theirs = found.get_level_values(k), index.get_level_values(k)
        assert ours.dtype == theirs.dtype and list(map(str, ours)) == list(map(str, theirs))
        if theirs.dtype == object:
            assert list(map(types_in, ours)) == list(map(types_in, theirs))
        else:
            assert_index_equal(ours, theirs, exact=True)


@settings(max_examples=300)
@given(indexes, st.data())
def test_an_index_comes_back_as_it_was(index, data):
    index = index.copy()
    index.names = [data.draw(names) for _ in range(index.nlevels)]
    assert_same(index_from(json.loads(json.dumps(index_facts(index)))), index)


@given(index=indexes)
def test_a_fit_keeps_the_labels_of_its_rows(index, tmp_path_factory):
    shares = pd.DataFrame([[1, 9, 2, 8], [8, 2, 7, 3], [5, 5, 4, 6], [3, 7, 4, 6]], index, list("abcd"))
    fit = bc.scls(data=shares, y=["c", "d"], x=["a", "b"], checks=False)
    bc.save(fit, path := tmp_path_factory.getbasetemp() / "labels.nc")
    assert_same(bc.load(path).predict().index, fit.predict().index)


def test_a_label_of_any_other_class_comes_back_as_its_text():
    side = Enum("Side", ["LEFT"]).LEFT
    index = pd.Index([side, Path("a"), np.int8(3), np.datetime64("2020-01-02")], dtype=object)
    assert list(index_from(index_facts(index))) == ["Side.LEFT", "a", 3, pd.Timestamp("2020-01-02")]


def test_a_posterior_is_saved_whatever_its_labels_hold(tmp_path, unwarned):
    table = wards().set_axis(pd.Index(["a\0b", *map(str, range(55))], dtype=object)).filter(regex="^[xy]")
    fit = bc.fit(data=table.rename(columns={"xa": "x\0a"}), y="y*", x="x*", **SAMPLING)
    bc.save(fit, tmp_path / "fit.nc")
    assert bc.load(tmp_path / "fit.nc").predict().equals(fit.predict())


def test_regions_keep_their_type(tmp_path, unwarned):
    table = wards().assign(day=np.resize([date(2020, 1, 1), date(2020, 1, 2)], 56))
    moved = bc.transfers(data=table, y="y*", x="x*", by=table["day"], both_directions=False, **SAMPLING)
    bc.save(moved, tmp_path / "fit.nc")
    assert bc.load(tmp_path / "fit.nc").regions().equals(moved.regions())


@pytest.mark.parametrize("zone", [*ZONES, tz.tzlocal()], ids=str)
def test_zones_as_older_formats_spelled_them_give_the_same_instants(zone):
    times = pd.date_range("2024-03-01", periods=3, freq="MS", tz=UTC).tz_convert(zone)
    older = {"name": "day", "values": list(map(str, times)), "dtype": str(times.dtype)}
    assert list(index_from([older])) == list(times) == list(index_from(index_facts(times)))


def test_a_file_that_its_own_release_could_not_open_has_its_zone():
    """0.3.0 saved this SCLS fit of simulated data, whose rows span a change of the clocks."""
    found = bc.load(Path(__file__).parent / "frozen/format-3-zone.nc").predict().index
    times = pd.date_range("2024-03-28", periods=6).tz_localize(tz.gettz("Europe/Berlin"))
    assert list(map(str, found)) == list(map(str, times)) and found.name == "day"


@pytest.mark.parametrize("names", [["region", 0], [1, 0]])
def test_levels_that_are_named_by_numbers_keep_their_places(names):
    index = pd.MultiIndex.from_product([["N", "S"], [2020, 2021]], names=names)
    found = index_from(index_facts(index))
    assert list(found) == list(index) and list(found.names) == names

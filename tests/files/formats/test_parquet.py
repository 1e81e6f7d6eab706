"""Arrow's types, in Parquet and in frames."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.files.formats import parquet
from tests.data.votes import XS, YS, design, point, wards

TABLE = wards()
LONG = 2**53 + 1
TYPES = {
    "decimal": (pa.decimal128(6, 3), Decimal("12.345"), 12.345),
    "wide decimal": (pa.decimal256(50, 20), Decimal("0.1"), 0.1),
    "whole decimal": (pa.decimal128(38, 0), Decimal(LONG), LONG),
    "decimal past 64 bits": (pa.decimal128(38, 0), Decimal(10**30 + 1), str(10**30 + 1)),
    "long": (pa.int64(), LONG, LONG),
    "unsigned": (pa.uint64(), 2**64 - 1, 2**64 - 1),
    "byte": (pa.int8(), -3, -3),
    "half": (pa.float16(), np.float16(0.5), 0.5),
    "truth": (pa.bool_(), True, True),
    "text": (pa.string(), "1.10", "1.10"),
    "large text": (pa.large_string(), "007", "007"),
    "unmarked text": (pa.binary(), "Añora".encode(), "Añora"),
    "bytes": (pa.binary(), b"\x01\xc8", b"\x01\xc8"),
    "date": (pa.date32(), datetime.date(2020, 2, 29), datetime.date(2020, 2, 29)),
    "moment": (pa.timestamp("ms", "Europe/Madrid"), 0, pd.Timestamp("1970-01-01", tz="UTC")),
    "time": (pa.time32("ms"), 1000, datetime.time(0, 0, 1)),
    "duration": (pa.duration("s"), 90, pd.Timedelta(seconds=90)),
    "category": (pa.dictionary(pa.int8(), pa.string()), "a", "a"),
    "list": (pa.list_(pa.int8()), [1], [1]),
    "record": (pa.struct([("a", pa.int8())]), {"a": 1}, {"a": 1}),
}


@pytest.mark.parametrize("name", TYPES)
def test_each_type_keeps_its_value_and_spoils_no_fit(name, tmp_path):
    kind, stored, meant = TYPES[name]
    table = pa.Table.from_pandas(TABLE[XS + YS]).add_column(0, "v", pa.array([stored, None] * 12, kind))
    pq.write_table(table, path := tmp_path / "table.parquet")
    first, second = bc.read_table(path)["v"].tolist()[:2]
    assert first == meant and pd.isna(second)
    assert_allclose(point(path).predict(data=path), point(TABLE).predict())
    assert bc.inspect(path).n_rows == 24


@pytest.mark.parametrize(
    "form",
    [pd.DataFrame, pl.from_pandas, lambda t: pa.Table.from_pandas(t).to_pandas(types_mapper=pd.ArrowDtype)],
)
def test_decimals_in_a_frame_are_numbers(form):
    decimals = TABLE[XS + YS].map(lambda count: Decimal(f"{(1000 + count) / 1000:.3f}"))
    assert_allclose(point(form(decimals)).coef, point(decimals.astype(float)).coef)


def test_long_codes_of_polars_stay_apart_beside_a_blank(unwarned):
    table = pl.from_pandas(TABLE).with_columns(code=pl.Series([LONG, LONG - 1, None] * 8))
    assert design(table, vary_by="code", missing="drop").context.factors[0].levels == (
        str(LONG - 1),
        str(LONG),
    )


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(2020, 1972, -2, name="year"),
        pd.Index(np.arange(24) ** 2, name="id"),
        pd.period_range("2020Q1", periods=24, freq="Q", name="quarter"),
        pd.MultiIndex.from_product([["a", "b"], range(12)], names=["unit", "wave"]),
    ],
)
def test_a_named_index_is_read_as_pandas_reads_it(index, tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "_CHUNK_CELLS", 1)
    monkeypatch.setattr(parquet, "_PEEKED_ROWS", 5)
    TABLE.set_axis(index).to_parquet(path := tmp_path / "table.parquet")
    assert point(path).predict().index.equals(pd.read_parquet(path).index)
    assert bc.read_table(path).index.names == index.names

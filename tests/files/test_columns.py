"""Only the columns that are used are read, and the answer is that of the whole table."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.core.notes import quiet
from bayescoda.files.formats import blocks
from bayescoda.files.opening import open_table
from bayescoda.files.parsing import Uses
from tests.data.votes import XS, YS, design, point, wards, with_total, written

TABLE = wards().assign(size=np.arange(24) % 4 + 1)
FILLER = pd.DataFrame(np.random.default_rng(0).integers(100, size=(24, 300))).add_prefix("filler")
WIDE = pd.concat([FILLER, TABLE], axis=1)
WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path),
    "dta": lambda table, path: table.to_stata(path, write_index=False),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_unused_columns_stay_in_the_file(kind, tmp_path):
    WRITERS[kind](WIDE, path := tmp_path / f"table.{kind}")
    table = open_table(path, Uses(["old_*,!old_c"], only=True))
    assert {"ward", *XS} < set(table.names) and len(table.names) <= 12
    assert sorted(table.all_names) == sorted(WIDE)
    assert_allclose(point(path, weights="size").predict(data=path), point(TABLE, weights="size").predict())


def test_a_far_column_still_names_a_total(tmp_path):
    path = written(with_total(WIDE).assign(old_a=lambda table: table["old_a"] + 40), tmp_path)
    with pytest.warns(bc.DataWarning, match="Dropped 1 row of totals"):
        assert design(path).n_rows == 24


def test_a_far_column_of_codes_still_names_a_total(tmp_path):
    table = with_total(wards(300).assign(ward=list(map(str, range(300)))).join(FILLER.iloc[:, :9]))
    table = table[[*FILLER.columns[:9], "ward", *XS, *YS]].assign(old_a=table["old_a"] + 400)
    with pytest.warns(bc.DataWarning, match="Dropped 1 row of totals"):
        assert design(written(table, tmp_path)).n_rows == 300


def test_an_unused_column_still_proves_the_decimal_mark(tmp_path):
    thousands = (TABLE[XS + YS] + 1000).map(lambda count: f"{count:,}".replace(",", "."))
    path = written(pd.concat([FILLER.iloc[:, :50].assign(rate="0,5"), thousands], axis=1), tmp_path, sep=";")
    assert_allclose(design(path).rows.totals, (TABLE[YS] + 1000).sum(axis=1))


def test_a_far_column_is_still_the_nearest_name(tmp_path):
    with pytest.raises(bc.InputError, match="The nearest are 'filler299'"):
        point(written(WIDE, tmp_path), weights="filer299")


def test_a_far_column_is_still_a_new_part_unless_it_was_passed_over(tmp_path):
    path = written(WIDE.assign(old_d=50), tmp_path)
    with pytest.warns(bc.DataWarning, match="the fit has no part 'old_d'"):
        point(TABLE).predict(data=path)
    assert len(point(path, x=XS).predict(data=path)) == 24


def test_a_series_may_still_refer_to_any_column(tmp_path):
    table = WIDE.assign(id=np.arange(24)[::-1] + 100)
    found = design(written(table, tmp_path), weights=table.set_index("id")["size"].sort_index())
    assert_allclose(found.rows.weights, TABLE["size"])


def test_a_line_may_be_longer_than_a_cell_may():
    names = [f"taxon{k}" for k in range(20_000)]
    rows = ["\t".join(names), *("\t".join([str(k + 1)] * len(names)) for k in range(3))]
    found = open_table(
        io.StringIO("\n".join(rows).replace("taxon7\t", "a;b\t")), Uses(["taxon19999"], only=True)
    )
    assert found.frame["taxon19999"].tolist() == [1, 2, 3]


CELLS = [
    "7",
    "0.5",
    "",
    " 3",
    "NA",
    "north",
    '"a,b"',
    '"two\nlines"',
    '5" nail',
    ' "late"',
    '""',
    '"say ""so"""',
]


@settings(max_examples=150)
@given(
    st.lists(st.lists(st.sampled_from(CELLS), min_size=0, max_size=4).map(",".join), max_size=4),
    st.integers(0, 9),
    st.sampled_from(["\n", "\r\n", ",\n"]),
    st.sampled_from([Uses(), Uses(["c"], only=True)]),
)
def test_arrow_cuts_a_file_as_the_careful_reader_does(odd_rows, place, ending, uses):
    rows = ["a,b,c", *["1,2,3"] * (230 + place), *odd_rows, *["4,5,6"] * 40, "", "Source: made up"]

    def outcome(block_bytes):
        with pytest.MonkeyPatch.context() as patch, quiet():
            patch.setattr(blocks, "BLOCK_BYTES", block_bytes)
            patch.setattr(blocks, "_JOINED", 2)
            try:
                table = open_table(io.BytesIO(ending.join(rows).encode()), uses)
            except bc.InputError as error:
                return str(error)
        return table.frame.to_csv(), table.reading

    assert outcome(25) == outcome(10**6)


def test_arrow_cuts_the_middle_of_a_long_file(monkeypatch):
    parse, taken = blocks.Shortcut.parse, []
    monkeypatch.setattr(blocks.Shortcut, "parse", lambda *given: taken.append(parse(*given)) or taken[-1])
    assert bc.read_table(io.BytesIO(b"a,b,\n" + b"10,20,\n" * 300_000))["b"].sum() == 6_000_000
    assert sum(map(len, taken)) > 150_000

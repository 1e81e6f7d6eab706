"""Stored tables mean what their writer meant. All the tables are simulated."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.cli.inputs import read_cells
from bayescoda.files.labels import match_levels
from bayescoda.storage.writing import csv_text
from tests.data.votes import XS, YS, design, point, wards

TABLE = wards()


def planted(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if name.endswith(".parquet"):
            TABLE.to_parquet(folder / name)
        else:
            (folder / name).touch()


@pytest.mark.parametrize(
    ("mark", "rows", "read", "named"),
    [
        ("t/_delta_log/0.json", "t", "t", "Delta"),
        ("t/_delta_log/0.json", "t/year=2020", "t/year=2020", "Delta"),
        ("t/_delta_log/0.json", "t", ".", "Delta"),
        ("t/metadata/v1.metadata.json", "t/data", "t", "Iceberg"),
        ("t/metadata/v1.metadata.json", "t/data", "t/data", "Iceberg"),
        ("t/.hoodie/hoodie.properties", "t", "t", "Hudi"),
        ("t/_spark_metadata/0", "t", "t", "Spark stream"),
        ("t/_temporary/0/task/b.parquet", "t", "t", "not finished"),
    ],
)
def test_a_folder_whose_files_are_not_its_rows_is_refused_by_name(mark, rows, read, named, tmp_path):
    planted(tmp_path, mark, f"{rows}/a.parquet")
    with pytest.raises(bc.InputError, match=named):
        bc.read_table(tmp_path / read)


def test_a_finished_folder_is_read_even_beside_a_delta_table(tmp_path):
    planted(tmp_path, "plain/a.parquet", "plain/_SUCCESS", "other/_delta_log/0.json")
    (tmp_path / "plain/_temporary/0").mkdir(parents=True)
    assert len(bc.read_table(tmp_path / "plain")) == len(TABLE)


@pytest.mark.parametrize("writer", ["pandas", "polars"])
@pytest.mark.parametrize("levels", [[2018, 2019, 2021], [-1.0, 0.25, 2.5], [False, True, True]])
def test_a_partition_key_is_the_covariate_that_it_was(levels, writer, tmp_path):
    table = TABLE.assign(key=np.repeat(levels, 8))
    if writer == "pandas":
        table.to_parquet(tmp_path, partition_cols=["key"], index=False)
    else:
        pl.from_pandas(table).write_parquet(tmp_path, partition_by="key")
    assert bc.read_table(tmp_path).sort_values("ward")["key"].tolist() == table["key"].tolist()
    assert design(tmp_path, covariates="key").context.covariates[0].name == "key"


def test_a_partition_key_may_be_missing_or_a_code_or_a_class(tmp_path):
    planted(tmp_path, "n=1/code=007/a.parquet", "n=__HIVE_DEFAULT_PARTITION__/code=8/a.parquet")
    table = bc.read_table(tmp_path).iloc[[0, -1]]
    assert_allclose(table["n"], [1, np.nan])
    assert table["code"].tolist() == ["007", "8"]
    TABLE.assign(n=[1, 2] * 12, text=["1", "2"] * 12).to_parquet(
        tmp_path / "_t", partition_cols=["n", "text"]
    )
    assert list(point(tmp_path / "_t", x="n").coef.index) == ["1", "2"]
    assert set(bc.read_table(tmp_path / "_t")["text"]) == {"1", "2"}


@pytest.mark.parametrize("kind", ["float32", "Float32", "float32[pyarrow]", "category"])
def test_single_precision_is_compared_and_spelled_as_it_was_typed(kind):
    table = TABLE.assign(dose=pd.Series(np.float32([0.1, 0.2, 0.3] * 8)).astype(kind))
    counts = {"=0.2": 8, "!=0.2": 16, "<=0.2": 16, ">0.2": 8, ">=0.3": 8, "<0.1000001": 8}
    assert {each: len(bc.read_table(table, where=f"dose{each}")) for each in counts} == counts
    assert bc.read_table(table, na_values=["0.3"])["dose"].isna().sum() == 8
    assert list(bc.read_table(table, pivot="dose", values="old_a", on="ward"))[-3:] == ["0.1", "0.2", "0.3"]


def test_a_level_that_was_saved_widened_is_still_matched():
    levels = ["0.20000000298023224", "20240100"]
    assert match_levels(["0.2", "20240101"], levels, "", True, True) == {"0.2": levels[0]}


def workbook(rows, *ranges):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(list(row))
    for cells in ranges:
        book.active.merge_cells(cells)
    book.save(stream := io.BytesIO())
    stream.seek(0)
    return stream


def test_merged_labels_and_years_hold_for_their_rows_under_a_merged_header():
    head = [["Results"], [], ["region", "held", "old", "", "new", ""], ["", "", "Red", "Blue", "Red", "Blue"]]
    body = [["North" if k < 4 else "South", 2019 + k // 2 % 2, *TABLE.iloc[k, 1:5]] for k in range(8)]
    ranges = ["A1:F2", "A3:A4", "B3:B4", "C3:D3", "E3:F3", "A5:A8", "A9:A12", "A14:F16"]
    ranges += [f"B{top}:B{top + 1}" for top in (5, 7, 9, 11)]
    table = bc.read_table(workbook([*head, *body, [], ["Source: simulated"]], *ranges))
    assert list(table) == ["region", "held", "old Red", "old Blue", "new Red", "new Blue"]
    assert table.to_numpy().tolist() == body


def test_a_merged_number_is_repeated_only_if_it_describes_its_rows():
    rows = [[*TABLE, "wave"], *([*row, 1 + k // 12] for k, row in enumerate(TABLE.to_numpy()))]
    with pytest.warns(bc.DataWarning, match="'old_a' has numbers in merged cells, first on line 4"):
        table = bc.read_table(workbook(rows, "B4:B5", "H2:H13", "H14:H25"), where="wave=1")
    assert table["old_a"].isna().tolist() == [k == 3 for k in range(12)]


def test_labels_written_once_above_blanks_are_not_filtered_in_silence():
    once = TABLE.assign(region=[{0: "North", 12: "South"}.get(k) for k in range(24)])
    with pytest.warns(bc.DataWarning, match="'region' has each label once, and 22 blanks"):
        assert len(bc.read_table(io.StringIO(once.to_csv()), where="region!=North")) == 23
    flagged = TABLE.assign(flag=[{0: "late", 5: "late", 9: "void"}.get(k) for k in range(24)])
    assert len(bc.read_table(flagged, where="flag!=void")) == 23


def test_a_label_merged_over_samples_holds_for_each():
    rows = [["taxon", "s1", "s2", "s3", "s4"], ["batch", "A", "", "B", ""]]
    rows += [[f"t{k}", *TABLE.iloc[k, 1:5]] for k in range(5)]
    assert bc.read_table(workbook(rows, "B2:C2", "D2:E2"), transpose=True)["batch"].tolist() == list("AABB")


def test_merged_cells_over_samples_are_judged_by_their_row():
    rows = [["taxon", "s1", "s2", "s3", "s4"], ["year", 2020, "", 2021, ""], ["dose", 5, "", 10, ""]]
    rows += [[f"t{k}", *TABLE.iloc[k, 1:5]] for k in range(5)]
    ranges = ["B2:C2", "D2:E2", "B3:C3", "D3:E3"]
    with pytest.warns(bc.DataWarning, match="'dose' has numbers in merged cells"):
        table = bc.read_table(workbook(rows, *ranges), transpose=True)
    assert table["year"].tolist() == [2020, 2020, 2021, 2021] and table["dose"].count() == 2
    assert bc.read_table(workbook(rows, *ranges), transpose=True, text="dose")["dose"].count() == 4


def test_a_merged_amount_that_could_be_a_year_is_counted_once():
    rows = [["site", "a", "postal"], *([f"s{k}", 5 + k, n] for k, n in enumerate([2010, "", 1560, 197]))]
    with pytest.warns(bc.DataWarning, match="'postal' has numbers in merged cells"):
        assert bc.read_table(workbook(rows, "C2:C3"))["postal"].sum() == 2010 + 1560 + 197


def test_merged_labels_in_an_opendocument_sheet():
    def row(first, *numbers):
        cells = (f'<table:table-cell office:value-type="float" office:value="{n}"/>' for n in numbers)
        return f"<table:table-row>{first}{''.join(cells)}</table:table-row>"

    def text(word, rows=1):
        tag = f'table:table-cell office:value-type="string" table:number-rows-spanned="{rows}"'
        return f"<{tag}><text:p>{word}</text:p></table:table-cell>"

    rows = [row(text("region") + text("a") + text("b")), row(text("North", 2), 5, 9)]
    rows += [row("<table:covered-table-cell/>", 7, 3), row(text("South"), 4, 4)]
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="S">{"".join(rows)}</table:table>')
    stream.seek(0)
    assert bc.read_table(stream)["region"].tolist() == ["North", "North", "South"]


LABELS = st.builds("{}{}a{}".format, st.text("'", max_size=2), st.text("=+-@", max_size=2), st.integers(0, 9))


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.lists(LABELS, min_size=3, max_size=3, unique=True), st.booleans())
def test_our_own_csv_reads_back_with_its_labels(labels, transpose):
    table = pd.DataFrame(np.eye(3) + 0.25, labels, labels)
    back = bc.read_table(io.StringIO(csv_text(table)), transpose=transpose)
    assert list(back.index) == list(back.columns) == labels


def test_labels_that_look_like_numbers_or_start_with_an_apostrophe_read_back(tmp_path):
    labels = ["-30", "+60", "'-30", "'s-Hertogenbosch"]
    table = pd.DataFrame({"a": [0.5] * 4, "b": [-0.5] * 4, "kind": labels}, pd.Index(labels, name="=age"))
    assert csv_text(table).splitlines()[3:] == ["''-30,0.5,-0.5,''-30", f"{labels[3]},0.5,-0.5,{labels[3]}"]
    assert bc.read_table(io.StringIO(csv_text(table))).to_dict("list") == table.reset_index().to_dict("list")
    (tmp_path / "b.csv").write_text(csv_text(pd.DataFrame(0.8 * np.eye(2) + 0.1, labels[:2], labels[:2])))
    matrix = bc.from_matrix(tmp_path / "b.csv").coef
    assert list(matrix.index) == list(matrix.columns) == labels[:2]


@pytest.mark.parametrize("labels", [["1.1", "1.10"], ["007", "8"], ["NA", "Red"]])
def test_saved_coefficients_keep_the_spelling_of_their_parts(labels, tmp_path):
    table = pd.DataFrame(0.8 * np.eye(2) + 0.1, pd.Index(labels, name="x_part"), labels)
    (path := tmp_path / "coefficients.csv").write_text(csv_text(table))
    assert list(bc.from_matrix(path).coef.index) == list(read_cells(str(path)).frame.index) == labels


@pytest.mark.parametrize("name", ["new_of_which_independent", "new_darunter Briefwahl", "new_dont femmes"])
def test_an_of_which_column_is_named_and_left_out_of_the_command(name):
    table = TABLE.assign(**{name: TABLE["new_c"] * (np.arange(24) % 4) // 5})
    with pytest.warns(bc.DataWarning, match=f"'{name}' looks like a subset of 'new_c'"):
        assert "suspect_total" in [note.code for note in point(table).notes]
    assert f"new_*,!{name}" in bc.inspect(table).command


def test_parts_that_are_only_called_of_which_raise_no_alarm():
    point(TABLE.rename(columns={"new_b": "new_of which b", "new_c": "new_of which c"}))
    point(TABLE.assign(new_dont_know=TABLE["new_c"] // 9))
    point(TABLE.assign(new_of_which_none=0), y=[*YS, "new_of_which_none"])


def test_inspect_notes_a_column_that_a_total_leaves_out():
    found = bc.inspect(TABLE.assign(new_winner=TABLE["new_c"] // 2, new_valid=TABLE[YS].sum(axis=1)))
    assert any("'new_valid' does not count column 'new_winner'" in note for note in found.notes)


@pytest.mark.parametrize(("name", "first"), [("YYYYMM", 197301), ("stamp", 20240101), ("Year", 1990)])
def test_inspect_takes_a_packed_time_for_the_time(name, first):
    wide = TABLE[XS][:12].assign(**{name: first + np.arange(12)})
    long = wide.melt(name, var_name="series", value_name="amount").assign(amount=lambda t: t["amount"] % 7)
    for table in (long, long.astype({"amount": str}).replace({"amount": {"3": "Not available"}})):
        assert f"--pivot series --values amount --y amount --time {name} " in bc.inspect(table).command
    wide = TABLE[:12].assign(**{f"old_{name}": first + np.arange(12)})
    assert f"--x 'old_*,!old_{name}'" in bc.inspect(wide).command


def test_counts_near_two_thousand_are_no_years():
    found = bc.inspect(TABLE.assign(old_d=1990 + np.arange(24)))
    assert found.columns.loc["old_d", "kind"] == "counts"

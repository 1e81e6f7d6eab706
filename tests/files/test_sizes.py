"""A file is judged by what it unpacks to."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.core import limits
from bayescoda.point.result import record_of
from tests.data.votes import design, point, wards, with_total

TABLE = wards(3000)
TEXT = TABLE.to_csv(index=False).encode()


@pytest.mark.parametrize("level", range(1, 10))
def test_every_level_of_bzip2(level):
    assert len(bc.read_table(io.BytesIO(bz2.compress(TEXT[:2000].rpartition(b"\n")[0], level)))) > 50


def test_text_may_start_as_bzip2_does():
    assert list(bc.read_table(io.StringIO("BZh9,b\n1,2\n3,4\n"))) == ["BZh9", "b"]


@pytest.mark.parametrize("name", ["t.csv.gz", "t.csv.bz2", "t.csv.xz", "t.csv.zip", "t.parquet"])
def test_what_unpacks_past_the_limit_is_read_in_pieces_or_refused(name, tmp_path, monkeypatch):
    path = tmp_path / name
    TABLE.to_parquet(path, compression="zstd") if "parquet" in name else TABLE.to_csv(path, index=False)
    monkeypatch.setattr(limits, "TABLE_BYTES", path.stat().st_size + 1)
    for estimator in (bc.scls, bc.tflr):
        found = estimator(data=path, y="new_*", x="old_*")
        assert_allclose(found.predict(), estimator(data=TABLE, y="new_*", x="old_*").predict(), atol=1e-6)
    assert record_of(point(path)).design.held is None
    with pytest.raises(bc.InputError, match="unpacks? to more than the limit"):
        design(path, groups="ward")


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_large_file_that_is_cut_short_says_so(module, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", 1000)
    (tmp_path / "t").write_bytes(module.compress(TEXT)[:-40])
    with pytest.raises(bc.InputError, match="damaged or cut short"):
        point(tmp_path / "t")


def test_text_that_parquet_keeps_once_is_counted_for_each_row(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", 10**6)
    for name, first in {"early": 0, "late": 1500}.items():
        TABLE.assign(remark=np.where(TABLE.index >= first, "x" * 1000, "")).to_parquet(tmp_path / name)
        with pytest.raises(bc.InputError, match="unpack to more than the limit"):
            bc.read_table(tmp_path / name)
    assert design(tmp_path / "early").n_rows == 3000  # which does not need that column


def test_a_file_with_subtotals_is_held_if_it_can_be(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "STREAM_BYTES", 0)
    monkeypatch.setattr("bayescoda.files.formats.body._CHUNK_CELLS", 4000)
    pd.concat([with_total(TABLE[:9]), TABLE[9:]]).to_csv(tmp_path / "t.csv.gz", index=False)
    with pytest.warns(bc.DataWarning, match="Dropped 1 row of totals"):
        assert_allclose(point(tmp_path / "t.csv.gz").coef, point(TABLE).coef)


def test_a_file_that_has_changed_gives_no_fitted_values(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "STREAM_BYTES", 0)
    monkeypatch.setattr("bayescoda.files.formats.body._CHUNK_CELLS", 4000)
    TABLE.to_csv(path := tmp_path / "t.csv")
    fit = point(path)
    wards(3000, seed=1).to_csv(path)
    with pytest.raises(bc.InputError, match="has changed since it was fitted"):
        fit.predict()


def workbook(path, change, far="ZZ500", value=1):
    """A small table, a far cell and a second sheet, with the first sheet's XML changed."""
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("small")):
        for row in [["a", "b"], [1, 2], [3, 4]]:
            sheet.append(row)
    book.active[far].value, book.active[far].number_format = value, "0.00"
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name).decode()) if "sheet1.xml" in name else old.read(name))
    return path


CHANGES = {
    "none": lambda xml: xml,
    "no dimension": lambda xml: re.sub("<dimension.*?>", "", xml),
    "a stale dimension": lambda xml: re.sub("<dimension.*?>", '<dimension ref="A1:B3"/>', xml),
    "other attributes first": lambda xml: re.sub(r'<c (r="\w+") ([^>]*)>', r"<c \2 \1>", xml),
    "a prefix": lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
    "no places": lambda xml: re.sub(r'<c r="[AB]\d"', "<c", xml).replace('<c r="ZZ500"', "<c/>" * 701 + "<c"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_sheet_is_measured_before_it_is_read(change, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "WORKBOOK_CELLS", 10_000)
    path = workbook(tmp_path / "t.xlsx", CHANGES[change])
    assert len(bc.read_table(path, sheet="small")) == 2

    class Unopened:
        sheet_names = ["Sheet", "small"]
        from_filelike = classmethod(lambda cls, stream: cls)

    monkeypatch.setattr("python_calamine.CalamineWorkbook", Unopened)
    with pytest.raises(bc.InputError, match="sheet 'Sheet' reaches cell ZZ500, past the limit"):
        bc.read_table(path, sheet=1)


def test_text_that_a_workbook_keeps_once_is_counted_for_each_cell(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", 10**6)
    TABLE[:200].assign(remark="x" * 30_000).to_excel(tmp_path / "t.xlsx")
    with pytest.raises(bc.InputError, match="unpacks to more than the limit"):
        bc.read_table(tmp_path / "t.xlsx")


def test_a_far_cell_with_only_a_style_does_not_count(tmp_path):
    assert len(bc.read_table(workbook(tmp_path / "t.xlsx", str, "XFD1000000", None), sheet=1)) == 2


def open_document(path, rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table")
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        table = f'<table:table table:name="one">{rows}</table:table>'
        archive.writestr(
            "content.xml", f"<office:document-content {spaces}>{table}</office:document-content>"
        )
    return path


def test_an_open_document_is_measured_by_its_repeats(tmp_path):
    def row(times, cells, value='office:value-type="float" office:value="1"'):
        cell = f'<table:table-cell table:number-columns-repeated="{cells}" {value}/>'
        return f'<table:table-row table:number-rows-repeated="{times}">{cell}</table:table-row>'

    assert bc.read_table(open_document(tmp_path / "a.ods", row(4, 3) + row(10**6, 1000, ""))).shape == (3, 3)
    with pytest.raises(bc.InputError, match="reaches cell ALL1000000, past the limit"):
        bc.read_table(open_document(tmp_path / "b.ods", row(10**6, 1000)))

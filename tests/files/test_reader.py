import csv
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.core import limits
from bayescoda.core.notes import quiet
from bayescoda.files.reading import Reading, as_facts
from tests.helpers import seeds

CLEAN = """town,año_a,año_b,x1,x2
Vic,1204,45.5,30,70
Olot,310,200.25,55,45
Lleida,95,1800,90,10
Reus,640,700.5,62,38
"""
TABLE = pd.read_csv(io.StringIO(CLEAN))
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SIDES = {"y": "año_*", "x": "x1,x2"}
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows code page": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1204", "1.204").replace("1800", "1.800"),
    "thousands spaces": EUROPEAN.replace("1204", "1\u00a0204"),
    "thousands commas": CLEAN.replace("1204", '"1,204"'),
    "percent signs": TABLE.assign(x1=TABLE.x1.astype(str) + "%", x2=TABLE.x2.astype(str) + " %").to_csv(),
    "spaces": CLEAN.replace(",", " , "),
    "title": "Votes, by town\nSource: an office\n\n" + CLEAN,
    "padded title": "Votes,,,,\n,,,,\n" + CLEAN,
    "empty rows and footnotes": CLEAN.replace("Olot", "\n,,,,\nOlot")
    + "\n* Provisional\nSource: an office\n",
    "R's write.csv": CLEAN.replace("town", '""'),
    "R's write.table": CLEAN.replace("town,", ""),
    "Excel's hint": "sep=;\n" + EUROPEAN,
    "names in another case": CLEAN.replace("x1", " X1 "),
    "decomposed accents": CLEAN.replace("ñ", "n\u0303"),
    "totals row": CLEAN + "Total,2249,2746.25,237,163\n",
    "unnamed totals row": CLEAN + "Catalunya,2249,2746.25,237,163\n",
}


def written(folder, content):
    path = folder / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_same_fit(data):
    found = bc.scls(data=data, **SIDES)
    assert_allclose(found.coef, bc.scls(data=TABLE, **SIDES).coef, atol=1e-12)
    assert len(found.predict()) == 4


@pytest.mark.parametrize("form", FORMS)
def test_text_as_people_save_it(tmp_path, form, unwarned):
    assert_same_fit(written(tmp_path, FORMS[form]))
    assert bool(unwarned) == (form in ("Windows code page", "totals row", "unnamed totals row"))


def test_parquet_polars_and_workbooks(tmp_path):
    TABLE.to_parquet(tmp_path / "t.parquet")
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"About": ["Simulated"]}).to_excel(book, sheet_name="Notes")
        TABLE.to_excel(book, sheet_name="Votes", startrow=3, startcol=1, index=False)
    sheets = [bc.read_table(tmp_path / "t.xlsx", sheet=sheet) for sheet in ("votes", 2)]
    for data in (
        tmp_path / "t.parquet",
        polars.from_pandas(TABLE),
        polars.from_pandas(TABLE).lazy(),
        *sheets,
    ):
        assert_same_fit(data)
    with pytest.raises(bc.InputError, match="several sheets: 'Notes', 'Votes'"):
        bc.read_table(tmp_path / "t.xlsx")


@given(
    seeds,
    st.sampled_from(",;\t"),
    st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.booleans(),
)
def test_tables_survive_every_dialect(seed, delimiter, marks, encoding, end, quoting, framed):
    rng, names = np.random.default_rng(seed), ["Région", "a.b", "c, d (%)", "e [1]"]
    values = (10 ** rng.uniform(-1, 7, (rng.integers(2, 9), 3))).round(2)
    spell = str.maketrans({".": marks[0], ",": marks[1]})
    rows = [
        names,
        *([f"unit {k}", *(f"{v:,.2f}".translate(spell) for v in row)] for k, row in enumerate(values)),
    ]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=quoting)
    writer.writerows([["A title"], [], *rows, [], ["Note: simulated"]] if framed else rows)
    with quiet():
        table = bc.read_table(io.BytesIO(text.getvalue().encode(encoding)))
    assert list(table.columns) == names
    assert (table.iloc[:, 1:].to_numpy() == values).all()


@given(
    st.binary(max_size=200) | st.text('ab1,;.\t"\n -%', max_size=80).map(lambda t: f"a,b,c,d\n{t}".encode())
)
def test_any_bytes_give_a_fit_or_an_input_error(content):
    try:
        with quiet():
            found = bc.scls(data=io.BytesIO(content), y="a,b", x="c,d")
    except bc.InputError:
        return
    assert np.allclose(found.coef.sum(axis=1), 1)


def test_an_ambiguous_mark_is_asked_about(tmp_path):
    path = written(tmp_path, "a;b;c;d\n1,234;500;1;2\n800;2,500;3;1\n")
    with pytest.raises(bc.InputError, match="--decimal"):
        bc.scls(data=path, y="a,b", x="c,d")
    assert [bc.read_table(path, decimal=mark)["a"].iloc[0] for mark in ".,"] == [1234, 1.234]


def test_each_guess_can_be_overridden(tmp_path):
    path = written(tmp_path, "1|2|3\nkód|ő|b\n007|1|2\n".encode("cp1250"))
    table = bc.read_table(path, encoding="cp1250", delimiter="|", header=2, text=["kód"])
    assert table.to_dict("list") == {"kód": ["007"], "ő": [1], "b": [2]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *((CLEAN.replace("310", hole), "missing in 1 row: 'Olot'") for hole in ("NA", "-", "..", "")),
        (CLEAN.replace("310", "<0.5"), "'<0.5' in row 'Olot', which is a bound"),
        (CLEAN.replace("310", "31O"), "'31O' in row 'Olot', which is not a number"),
        (CLEAN.replace(".", "").replace("310", "３１０"), "not a number"),
        (CLEAN.replace("310", "-3"), r"negative value \(-3\) in row 'Olot'"),
        (CLEAN.replace("310", "3,10"), "line 3 has 6 cells"),
        (CLEAN.replace("año_b", "año_a"), "repeated"),
        (CLEAN.replace("x2", "x_2"), "nearest are 'x_2'"),
        (CLEAN.replace("Olot", '"Olot'), "quotation mark"),
        ("town,año_a,año_b,x1,x2\nA,1,2,3,1\nB,3,1,2,4\nC,2,5,4,1\nAll,6,8,9,6\n", "totals row"),
        (TABLE.set_index("town").T.to_csv(), "transposed"),
        ("", "empty"),
        (CLEAN.split("\n")[0], "no rows"),
        (b"\x1f\x8b\x08\x00\x00\x01\x02", "neither text|decode|no table"),
        (b"PK\x03\x04broken", "workbook"),
        (b"PAR1broken", "Parquet"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, content, message):
    with pytest.raises(bc.InputError, match=message):
        bc.scls(data=written(tmp_path, content), **SIDES)


def test_workbooks_past_a_limit_are_refused_unopened(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = 1, 1
    book.save(tmp_path / "sparse.xlsx")
    with pytest.raises(bc.InputError, match="XFD1000000, past the limit"):
        bc.read_table(tmp_path / "sparse.xlsx")
    monkeypatch.setattr(limits, "TABLE_BYTES", 10**6)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2 * 10**6))
    with pytest.raises(bc.InputError, match="unpacks to"):
        bc.read_table(tmp_path / "packed.xlsx")


def test_a_readings_keys_are_spelled_as_released_versions_saved_them():
    reading = Reading.from_facts({"doubtful": ["a"]})
    assert reading.like_thousands == ("a",)
    assert as_facts(reading)["doubtful"] == ("a",)

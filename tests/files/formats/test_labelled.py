"""Stata's and SPSS's columns are read as their own programs would use them."""

import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayescoda as bc
from bayescoda.core import limits
from bayescoda.data.build import build_cases
from bayescoda.data.inputs import Inputs
from bayescoda.files.formats import statistical
from tests.data.votes import SIDES, XS, design, point, unsampled, wards, written

TABLE = wards().assign(county=[1, 2, 3] * 8, age=np.arange(24) % 7 + 20)
COUNTIES = {"county": {1: "Union", 2: "Union", 3: "Lake", 4: "Elsewhere"}}


@pytest.fixture(params=["dta", "sav"])
def labelled(request, tmp_path):
    def write(table, labels):
        path = tmp_path / f"table.{request.param}"
        if request.param == "dta":
            table.to_stata(path, write_index=False, value_labels=labels)
        else:
            pyreadstat.write_sav(table, str(path), variable_value_labels=labels)
        return path

    return write


def test_codes_that_share_a_label_stay_apart(labelled):
    path = labelled(TABLE, COUNTIES)
    assert bc.read_table(path)["county"][:3].tolist() == ["Union (1)", "Union (2)", "Lake"]
    assert design(path, vary_by="county").context.factors[0].levels == ("Lake", "Union (1)", "Union (2)")


@pytest.mark.parametrize(
    ("condition", "count"),
    [("county=Lake", 8), ("county=Union", 16), ("county=Union (2)", 8), ("county!=3", 16), ("county>=2", 16)],
)
def test_a_condition_takes_a_label_or_a_code(labelled, condition, count):
    assert len(bc.read_table(labelled(TABLE, COUNTIES), where=condition)) == count


@pytest.mark.parametrize("opened", [str, bc.read_table])
def test_a_labelled_column_that_is_used_as_numbers_gives_its_codes(labelled, opened):
    table = TABLE.assign(old_a=TABLE["old_a"].mask(TABLE.index == 2, 0))
    data = opened(labelled(table, {"age": {20: "20 or younger"}, "old_a": {0: "none"}}))
    with pytest.warns(
        bc.DataWarning, match="read by its codes, such as (20 for '20 or younger'|0 for 'none')"
    ):
        found = design(data, covariates="age", weights="age").rows
    expected = design(table, covariates="age", weights="age").rows
    for name in ("x", "z", "weights"):
        assert_allclose(getattr(found, name), getattr(expected, name))


def test_a_lone_count_with_a_label_is_part_of_its_total(labelled):
    table = TABLE.assign(roll=5000, old_a=TABLE["old_a"].mask(TABLE.index == 2, 0))
    x = bc.parts("old_a", total="roll")
    with pytest.warns(bc.DataWarning, match="read by its codes"):
        assert_allclose(point(labelled(table, {"old_a": {0: "none"}}), x=x).coef, point(table, x=x).coef)


@pytest.mark.parametrize("mark", ["99", "Refused"])
def test_a_missing_value_is_marked_by_its_code_or_its_label(labelled, mark):
    path = labelled(TABLE.assign(age=TABLE["age"].mask(TABLE.index == 5, 99)), {"age": {99: "Refused"}})
    with pytest.warns(bc.DataWarning, match="Dropped 1 row with missing values: 6"):
        found = design(bc.read_table(path, na_values=[mark]), covariates="age", missing="drop")
    assert found.context.covariates[0].high == 26


def test_labels_that_are_the_amounts_win_over_their_codes(labelled):
    path = labelled(TABLE, {"county": {1: "2004", 2: "2008", 3: "2020"}})
    assert design(path, covariates="county").context.covariates[0].high == 2020


def test_labels_that_are_no_times_are_ordered_by_their_codes(labelled):
    path = labelled(TABLE[:3], {"county": {1: "Start", 2: "Middle", 3: "End"}})
    assert bc.lagged(path, parts=XS, time="county")[0].index.tolist() == ["Middle", "End"]


def test_a_labelled_key_joins_a_table_of_codes(labelled, tmp_path):
    first = labelled(TABLE[:3][["county", *XS]], COUNTIES)
    second = written(pd.DataFrame({"county": [3, 1, 2], "size": [30, 10, 20]}), tmp_path)
    assert bc.join(first, second, on="county")["size"].tolist() == [10, 20, 30]


@pytest.mark.parametrize("people", [(None, None), ("no", "no")])
def test_labelled_counts_are_added_up_with_the_rest(labelled, people):
    table = pd.DataFrame({"unit": ["a", "a", "b"], "yes": [0, 5, 7], "no": [1, 2, 3]})
    with pytest.warns(bc.DataWarning, match="read by its codes"):
        both = bc.join(
            labelled(table, {"yes": {0: "none"}}), table[1:], on="unit", sum_repeats=True, people=people
        )
    assert both["yes_first"].tolist() == [5, 7]


CHILDREN = {
    "county": {1: "0", 2: "1", 3: "2", 7: "Other", 8: "Unknown", 9: "Refused", 10: "Lost", 11: "Lost"}
}


@pytest.mark.parametrize(("mark", "blanks"), [("1", [1]), ("3", []), ("9", [3]), ("Lost", [4, 5])])
def test_a_mark_is_a_label_before_it_is_a_code(labelled, mark, blanks):
    path = labelled(TABLE[:6].assign(county=[1, 2, 3, 9, 10, 11]), CHILDREN)
    assert np.flatnonzero(bc.read_table(path, na_values=[mark])["county"].isna()).tolist() == blanks


def test_unused_labels_do_not_turn_amounts_into_codes(labelled):
    assert len(bc.read_table(labelled(TABLE, CHILDREN), where="county<2")) == 16


def test_new_rows_take_the_codes_of_the_fit(labelled, tmp_path, unwarned):
    found, fitted = unsampled(
        labelled(TABLE, {"county": {1: "low", 2: "mid", 3: "high"}}), covariates="county"
    )
    recoded = labelled(TABLE.assign(county=3 - TABLE["county"]), {"county": {2: "low", 1: "mid", 0: "high"}})
    for new in (recoded, written(TABLE.assign(county=["low", "mid", "high"] * 8), tmp_path)):
        assert_allclose(build_cases(Inputs(data=new), fitted).z, found.rows.z)


def test_two_labelled_keys_are_not_joined_by_their_codes(labelled):
    first = bc.read_table(labelled(TABLE[:2], {"county": {1: "Alabama", 2: "Alaska"}}))
    with pytest.raises(bc.InputError, match="no unit is in both"):
        bc.join(first, labelled(TABLE[:2], {"county": {1: "AK", 2: "AL"}}), on="county")


def test_labels_that_may_be_dates_are_not_ordered_by_their_codes(tmp_path):
    labels = {"county": {1: "01/02/2020", 2: "02/01/2020", 3: "03/01/2020"}}
    pyreadstat.write_sav(TABLE[:3], path := str(tmp_path / "table.sav"), variable_value_labels=labels)
    with pytest.raises(bc.InputError, match="day first or month first"):
        bc.lagged(path, parts=XS, time="county")


@pytest.mark.filterwarnings("error::ResourceWarning")
def test_text_stays_text(labelled):
    path = labelled(TABLE.assign(code=["1.1", "1.10", "2"] * 8, old_a=TABLE["old_a"].astype(str)), {})
    assert bc.read_table(path)["code"].nunique() == 3
    assert_allclose(point(path).coef, point(TABLE).coef)


def test_pieces_equal_the_whole(labelled, monkeypatch):
    table = wards(2400).assign(county=np.repeat([3, 1, 2], 800))
    sides = SIDES | {"data": labelled(table, COUNTIES), "x": "county"}
    whole = bc.scls(**sides)
    monkeypatch.setattr(limits, "TABLE_BYTES", 1000)
    monkeypatch.setattr(statistical, "_STATA_CHUNK_BYTES", 40_000)
    monkeypatch.setattr(statistical, "_SPSS_CHUNK_CELLS", 3000)
    pd.testing.assert_frame_equal(bc.scls(**sides).coef, whole.coef)
    with pytest.raises(bc.InputError, match="unpack to more than the limit"):
        bc.read_table(sides["data"])


def stata_with_format(folder, values, form):
    path = folder / "table.dta"
    pd.DataFrame({"t": np.array(values, float), "n": 1}).to_stata(path, write_index=False, version=118)
    path.write_bytes(path.read_bytes().replace(b"%10.0g", form.encode().ljust(6, b"\0"), 1))
    return path


@pytest.mark.parametrize(
    ("form", "stored", "meant"),
    [
        ("%ty", 2001, 2001),
        ("%tg", 7, 7),
        ("%td", 366, pd.Timestamp("1961-01-01")),
        ("%-td", 366, pd.Timestamp("1961-01-01")),
        ("%tw", 53, pd.Timestamp("1961-01-08")),
        ("%tm", 14, pd.Timestamp("1961-03-01")),
        ("%tq", 5, pd.Timestamp("1961-04-01")),
        ("%th", 3, pd.Timestamp("1961-07-01")),
        ("%tc", 21_915 * 86_400_000, pd.Timestamp("2020-01-01")),
        ("%tC", 21_915 * 86_400_000 + 27_000, pd.Timestamp("2020-01-01")),
    ],
)
def test_each_of_statas_formats_of_time(tmp_path, form, stored, meant):
    column = bc.read_table(stata_with_format(tmp_path, [stored, np.nan], form))["t"]
    assert column.iloc[0] == meant and pd.isna(column.iloc[1])


def test_statas_long_strings_are_read_beside_its_labels(tmp_path):
    options = {"write_index": False, "version": 118, "convert_strl": ["ward"], "value_labels": COUNTIES}
    TABLE.to_stata(tmp_path / "table.dta", **options)
    assert_array_equal(bc.read_table(tmp_path / "table.dta")["ward"], TABLE["ward"])


APRIL = (datetime.date(2020, 4, 1) - datetime.date(1582, 10, 14)).days * 86_400


@pytest.mark.parametrize(
    ("form", "stored", "meant"),
    [
        *(
            (form, APRIL, datetime.date(2020, 4, 1))
            for form in ("DATE11", "EDATE10", "QYR8", "MOYR8", "WKYR10")
        ),
        ("DATETIME20", APRIL + 61, pd.Timestamp("2020-04-01 00:01:01")),
        ("TIME8", 30 * 3600, pd.Timedelta(hours=30)),
        ("DTIME12", 90_000, pd.Timedelta(hours=25)),
        ("MONTH3", 4, 4),
        ("PCT6.1", 45.5, 45.5),
    ],
)
def test_each_of_spsss_formats(tmp_path, form, stored, meant):
    table, path = pd.DataFrame({"t": [stored, np.nan], "n": [1, 9]}), str(tmp_path / "table.zsav")
    pyreadstat.write_sav(table, path, compress=True, variable_format={"t": form}, missing_ranges={"n": [9]})
    found = bc.read_table(path)
    assert found["t"].iloc[0] == meant and found.iloc[1].isna().all()

"""New rows are read and screened as the fitted ones were."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayescoda as bc
from tests.data.votes import SIDES, XS, YS, point, wards, with_total, written

TABLE = wards()


def test_a_labelled_row_of_totals_is_dropped_unless_the_checks_are_off(tmp_path):
    path = written(with_total(TABLE), tmp_path)
    fit = point(TABLE)
    with pytest.warns(bc.DataWarning, match="Dropped 1 row of totals: 'Total'"):
        assert_allclose(fit.predict(data=path), fit.predict())
    assert (
        len(fit.predict(data=path, checks=False)) == len(point(TABLE, checks=False).predict(data=path)) == 25
    )


def test_without_labels_every_row_gets_its_answer():
    with pytest.warns(bc.DataWarning, match="They were kept"):
        assert len(point(TABLE).predict(x=with_total(TABLE)[XS].to_numpy())) == 25


def test_only_the_option_that_does_not_apply_is_left_out(tmp_path):
    table = TABLE.assign(old_a=TABLE["old_a"].mask(TABLE.index == 3, 9999), round=1)
    with pd.ExcelWriter(tmp_path / "old.xlsx") as book:
        table.to_excel(book, sheet_name="votes", index=False, startrow=2)
        table.to_excel(book, sheet_name="notes", index=False)
    options = {"sheet": "votes", "header": 3, "na_values": ["9999"], "text": ["round"], "where": "round=1"}
    with pytest.warns(bc.DataWarning, match="missing values"):
        fit = point(bc.read_table(tmp_path / "old.xlsx", **options), missing="drop")
    bc.save(fit, tmp_path / "fit.nc")
    new = table[:5].drop(columns="round")
    for rows in ({"data": written(new, tmp_path)}, {"data": new}, {"x": new}):
        with pytest.raises(bc.InputError, match="missing in 1 row"):
            bc.load(tmp_path / "fit.nc").predict(**rows)


def test_a_new_file_borrows_the_decimal_mark_that_the_fitted_one_proved(tmp_path):
    fit = point(written(TABLE.assign(old_a=TABLE["old_a"] + 0.5), tmp_path, sep=";", decimal=","))
    (tmp_path / "new.csv").write_text("ward;old_a;old_b;old_c\nA;1.200;300;500\n")
    assert_allclose(fit.predict(data=tmp_path / "new.csv"), fit.predict(x=[1200, 300, 500]))


def test_a_plain_file_is_read_as_such_after_a_fit_of_a_european_one(tmp_path):
    shares = TABLE.assign(**bc.closure(TABLE[XS]))
    fit = point(bc.read_table(written(shares, tmp_path, sep=";", decimal=","), delimiter=";", decimal=","))
    assert_allclose(fit.predict(data=written(shares, tmp_path)), fit.predict())


@pytest.mark.parametrize(
    "sides", [SIDES, {"y": YS, "x": XS}, {"y": "new_*", "x": bc.parts("old_*", pool=0.01)}, {"x": TABLE[XS]}]
)
def test_a_new_part_is_not_ignored_in_silence(sides, tmp_path):
    bc.save(point(TABLE, **sides), tmp_path / "fit.nc")
    new = TABLE.assign(old_d=TABLE[XS].sum(axis=1) / 4)
    with pytest.warns(bc.DataWarning, match="no part 'old_d'.* 20.0% of the whole"):
        bc.load(tmp_path / "fit.nc").predict(data=new)


def test_a_frame_that_is_the_side_is_all_parts():
    names = ["oak", "elm", "ash"]
    fit = bc.scls(y=TABLE[YS], x=TABLE[XS].set_axis(names, axis=1))
    with pytest.warns(bc.DataWarning, match="no part 'fir'"):
        fit.predict(x=TABLE[XS].set_axis(names, axis=1).assign(fir=100))


def test_columns_that_the_fit_left_out_raise_no_alarm():
    table = TABLE.assign(old_total=TABLE[XS].sum(axis=1), old_note="recount", age=40)
    fit = point(table, x="old_*,!old_total,!old_note")
    assert_allclose(fit.predict(data=table), fit.predict(x=table))


def test_a_long_table_has_zeros_for_absent_parts_and_names_new_ones(tmp_path):
    long = TABLE.melt("ward", var_name="party")
    fit = point(bc.read_table(written(long, tmp_path), pivot="party", values="value"))
    new = pd.DataFrame({"ward": "A", "party": ["old_a", "old_b", "Greens"], "value": [30, 50, 20]})
    with pytest.warns(bc.DataWarning, match="no part 'Greens'"):
        assert_allclose(fit.predict(data=written(new, tmp_path)), fit.predict(x=[30, 50, 0]))


def test_blanks_that_meant_zero_still_do_after_a_pass_in_chunks():
    holed = TABLE.assign(old_a=TABLE["old_a"].mask(TABLE.index == 3))
    fit = bc.scls(data=bc.cross_products(data=holed, **SIDES, missing="zero"))
    assert_allclose(fit.predict(data=holed), fit.predict(data=holed.fillna(0)))


def test_frequencies_decide_what_is_pooled():
    table = TABLE.assign(
        old_d=np.where(TABLE.index == 0, 500, 1), old_e=2, w=np.where(TABLE.index == 0, 30, 1)
    )
    x = bc.parts("old_*", pool=0.05)
    weighted = point(table, x=x, weights="w")
    assert list(weighted.coef.index) == [*XS, "old_d", "other"]


@pytest.mark.parametrize("delimiter", ";,\t")
def test_a_decimal_mark_that_was_given_holds_under_another_delimiter(delimiter, tmp_path):
    fit = point(bc.read_table(written(TABLE, tmp_path, sep=";"), decimal=","))
    (tmp_path / "new.csv").write_text("old_a;old_b;old_c\n882;1.914;2.484\n".replace(";", delimiter))
    assert_allclose(fit.predict(data=tmp_path / "new.csv"), fit.predict(x=[882, 1914, 2484]))


def test_new_rows_may_name_another_total():
    table = TABLE.assign(roll=TABLE[XS].sum(axis=1) + 100)
    fit, x = point(table, x=bc.parts("old_*", total="roll")), bc.parts("old_*", total="later")
    expected = fit.predict(data=table.assign(roll=2 * table["roll"]))
    assert_allclose(fit.predict(data=table.assign(later=2 * table["roll"]), x=x), expected)
    assert_allclose(fit.predict(data=table, x=pd.Index(XS)), fit.predict())


def test_records_are_matched_by_their_names():
    fit, rows = point(TABLE), TABLE[XS[::-1]][:2]
    labelled = xr.DataArray(rows.to_numpy(), dims=["row", "part"], coords={"part": list(rows)})
    for x in ([rows.iloc[0], rows.iloc[1]], list(rows.itertuples()), rows.to_dict("records"), labelled):
        assert_allclose(fit.predict(x=x), fit.predict()[:2])


@pytest.mark.parametrize("cell", [[1], {"a": 1}, b"\x01\xc8"])
def test_an_unused_column_may_hold_anything(cell):
    table = TABLE.assign(other=[cell] * len(TABLE))
    assert_allclose(point(table).predict(data=table), point(TABLE).predict())


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_the_fitted_marks_of_a_missing_value_hold_for_a_single_row(form):
    fit = point(bc.read_table(TABLE, na_values=["9999"]))
    with pytest.raises(bc.InputError, match="values are missing"):
        fit.predict(x=form({"old_a": 9999, "old_b": 3, "old_c": 4}))

"""Labels stay labels, and times stay times."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bayescoda as bc
from bayescoda.data.arguments.variables import cases_at
from bayescoda.data.build import build_cases
from bayescoda.data.inputs import Inputs
from tests.data.votes import SIDES, XS, design, point, unsampled, wards, written
from tests.helpers import of_class

TABLE = wards()
DAYS = pd.Series(pd.Timestamp("2019-11-13") + pd.to_timedelta(37 * np.arange(24), unit="D"))
MONTHS = pd.Series(pd.date_range("2019-03-01", periods=24, freq="MS"))
QUARTERS = pd.Series(pd.date_range("2019-01-01", periods=24, freq="QS"))
WEEKS = pd.Series(pd.date_range("2019-11-04", periods=24, freq="W-MON"))
YEARS = pd.Series(pd.date_range("1995-01-01", periods=24, freq="YS"))
SPELLINGS = {
    "ISO": (DAYS, DAYS.dt.strftime("%Y-%m-%d")),
    "day first": (DAYS, DAYS.dt.strftime("%d.%m.%Y")),
    "month first": (DAYS, DAYS.dt.strftime("%m/%d/%Y")),
    "named": (DAYS, DAYS.dt.strftime("%d %B %Y")),
    "date objects": (DAYS, DAYS.dt.date),
    "a category of dates": (DAYS, DAYS.astype("category")),
    "Arrow": (DAYS, DAYS.dt.date.astype("date32[pyarrow]")),
    "months": (MONTHS, MONTHS.dt.strftime("%Y-%m")),
    "dotted months": (MONTHS, MONTHS.dt.strftime("%m.%Y")),
    "Eurostat's months": (MONTHS, MONTHS.dt.strftime("%YM%m")),
    "named months": (MONTHS, MONTHS.dt.strftime("%b %Y")),
    "periods": (QUARTERS, QUARTERS.dt.to_period("Q")),
    "quarters": (QUARTERS, "Q" + QUARTERS.dt.quarter.astype(str) + QUARTERS.dt.strftime(" %Y")),
    "weeks": (WEEKS, WEEKS.dt.strftime("%G-W%V")),
    "seasons": (YEARS, YEARS.dt.strftime("%Y/") + ((YEARS.dt.year + 1) % 100).map("{:02}".format)),
}


def z_of(data, **arguments):
    return design(data, **arguments).rows.z[:, 0]


def new_rows(fitted, data, **arguments):
    return build_cases(Inputs(data=data, checks=None, **arguments), fitted)


@pytest.mark.parametrize("form", SPELLINGS)
def test_times_in_any_spelling_are_the_same_covariate(form, tmp_path):
    dates, spelled = SPELLINGS[form]
    right, table = z_of(TABLE.assign(t=dates), covariates="t"), TABLE.assign(t=spelled)
    for data in (table, written(table, tmp_path)):
        found, fitted = unsampled(data, covariates="t")
        assert_allclose(found.rows.z[:, 0], right)
        for k in (7, 15):  # alone, these could be read in another way
            assert_allclose(new_rows(fitted, written(table[k : k + 1], tmp_path, "new.csv")).z, right[k])
            for value in (spelled[k], dates[k]):
                assert_allclose(cases_at(found.context, {"t": value}).z, right[k])


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
@pytest.mark.parametrize("start", ["2024-12-31 23:59:50", "2024-10-27 00:59:50"])
def test_times_count_to_the_second_across_a_new_year_and_a_change_of_the_clocks(start, zone, tmp_path):
    times = pd.Series(pd.date_range(start, periods=24, freq="s", tz=zone and "UTC"))
    table = TABLE.assign(t=times if zone is None else times.dt.tz_convert(zone))
    for data in (table, written(table, tmp_path)):
        assert_allclose(z_of(data, covariates="t"), z_of(TABLE, covariates=np.arange(24)), atol=0.003)


@given(st.datetimes(pd.Timestamp("1700").to_pydatetime(), pd.Timestamp("2200").to_pydatetime()))
def test_a_time_is_shown_as_it_was_given(moment):
    times = pd.Timestamp(moment).floor("s") + pd.to_timedelta(np.arange(24), unit="h")
    (covariate,) = design(TABLE, covariates=times).context.covariates
    assert pd.Timestamp(covariate.show(covariate.low)) == times[0]


def test_dates_that_read_two_ways_are_asked_about(tmp_path):
    days = pd.Series([pd.Timestamp(2020, 1 + k // 2, 2 + k % 2) for k in range(24)])
    path = written(TABLE.assign(t=days.dt.strftime("%d/%m/%Y")), tmp_path)
    with pytest.raises(bc.InputError, match="two ways.*--time-format"):
        design(path, covariates="t")
    found, fitted = unsampled(bc.read_table(path, time_format="%d/%m/%Y"), covariates="t")
    assert_allclose(found.rows.z[:, 0], z_of(TABLE, covariates=days))
    assert_allclose(new_rows(fitted, path).z, found.rows.z)


def test_dates_packed_into_numbers_are_doubted_or_read_by_their_format():
    table = TABLE.assign(t=DAYS.dt.strftime("%Y%m%d").astype(int))
    with pytest.warns(bc.DataWarning, match="dates written as numbers"):
        design(table, covariates="t")
    assert_allclose(
        z_of(bc.read_table(table, time_format="%Y%m%d"), covariates="t"), z_of(TABLE, covariates=DAYS)
    )


def test_numbered_waves_and_a_files_booleans_are_numbers(tmp_path):
    table = TABLE.assign(t=[f"wave {k}" for k in range(24)], urban=np.arange(24) % 3 == 0)
    assert_allclose(z_of(table, covariates="t"), z_of(table, covariates=np.arange(24)))
    assert_allclose(z_of(written(table, tmp_path), covariates="urban"), z_of(table, covariates="urban"))


@pytest.mark.parametrize(
    "codes",
    [
        pd.Categorical([1, 2, 3] * 8),
        pd.Categorical([1, 2, 3] * 8, ordered=True),
        pd.Series(["1", "2", "3"] * 8, dtype="category"),
        pd.Series(["site 1", "site 2", "site 3"] * 8),
    ],
)
def test_a_category_is_never_a_slope(codes):
    table = TABLE.assign(site=codes)
    for covariates in ("site", codes, {"site": codes}, table[["site"]]):
        with pytest.raises(bc.InputError, match="use vary_by"):
            design(table, covariates=covariates)


def test_a_covariates_thousands_are_not_read_as_a_fraction_on_another_columns_word(tmp_path):
    pay = 800 + 70 * np.arange(24)
    table = TABLE.assign(
        pay=[f"{each:,}".replace(",", ".") for each in pay], lat=50.12345 + np.arange(24) ** 2 / 99
    )
    path = written(table, tmp_path, sep=";")
    for arguments in ({"covariates": "pay"}, {"covariates": "pay,lat"}, {"weights": "pay"}):
        with pytest.raises(bc.InputError, match="--decimal"):
            design(path, **arguments)
    assert_allclose(z_of(bc.read_table(path, decimal=","), covariates="pay"), z_of(TABLE, covariates=pay))


@pytest.mark.parametrize(
    "names", [["Income", "Age"], ["income", "age2024"], ["income_new", "age_new"], ["pay", "age"]]
)
def test_new_covariates_keep_their_names_before_their_places(names):
    table = TABLE.assign(age=np.arange(24.0), income=np.arange(24.0) % 7)
    found, fitted = unsampled(table, covariates=["age", "income"])
    renamed = table.rename(columns=dict(zip(["income", "age"], names, strict=True)))
    assert_allclose(new_rows(fitted, renamed, covariates=names).z, found.rows.z)


def test_the_region_na_is_a_label(tmp_path):
    table = TABLE.assign(region=["EU", "NA", "SA"] * 8)
    found, fitted = unsampled(table, vary_by="region")
    assert found.context.factors[0].levels == ("EU", "NA", "SA") == tuple(point(table, x="region").coef.index)
    with pytest.warns(bc.DataWarning, match="'NA' in column 'region' was kept as a label"):
        assert design(written(table, tmp_path), vary_by="region").context == found.context
    assert new_rows(fitted, written(table[1:2], tmp_path)).terms.item() == 1


def test_rs_na_among_words_is_missing_and_the_message_says_so(tmp_path):
    path = written(TABLE.assign(region=["north", "NA", "south"] * 8), tmp_path)
    for arguments in ({"vary_by": "region"}, {"groups": "region"}, {"x": "region"}):
        with pytest.raises(
            bc.InputError, match="missing in 8 rows.*'NA' in column 'region' is read as missing.*--text"
        ):
            design(path, **arguments)
    assert len(design(bc.read_table(path, text=["region"]), vary_by="region").context.factors[0].levels) == 3


def test_the_section_1_10_is_not_1_1(tmp_path):
    table = TABLE.assign(section=["1.1", "1.10", "1.2"] * 8)
    path = written(table, tmp_path)
    found, fitted = unsampled(path, vary_by="section")
    assert found.context.factors[0].levels == ("1.1", "1.10", "1.2")
    assert len(set(design(path, groups="section").rows.groups)) == 3
    assert len(bc.read_table(path, where="section=1.10")) == 8
    assert new_rows(fitted, written(table[1:2], tmp_path, "new.csv")).terms.item() == 1
    with pytest.raises(bc.InputError, match="can no longer be told apart.*text="):
        design(bc.read_table(path), vary_by="section")
    with pytest.raises(bc.InputError, match="could mean any of"):
        cases_at(found.context, {"section": 1.1})


def test_a_label_keeps_its_spelling_and_a_number_finds_it(tmp_path):
    path = written(TABLE.assign(section=["1.10", "1.20", "1.25"] * 8), tmp_path)
    for data in (path, bc.read_table(path)):
        context = design(data, vary_by="section").context
        assert context.factors[0].levels == ("1.10", "1.20", "1.25")
        assert cases_at(context, {"section": 1.2}).terms.item() == 1


def test_codes_that_are_floats_are_the_whole_numbers():
    fit = point(TABLE.assign(kind=pd.Categorical([1.0, 2.0, 3.0] * 8)), x="kind")
    assert list(fit.coef.index) == ["1", "2", "3"]
    for new in ("name,kind\nA,1\nB,3\n", "name,kind\nA,1.0\nB,3.0\n"):
        assert_array_equal(fit.predict(data=io.StringIO(new)), fit.coef.iloc[[0, 2]])
    assert_array_equal(fit.predict(x=[1, 3]), fit.coef.iloc[[0, 2]])
    assert_allclose(fit.contrast(increase="1.0", decrease=3.0), 0.1 * (fit.coef.iloc[0] - fit.coef.iloc[2]))


def test_a_party_called_na_survives_a_pivot_and_a_join():
    long = (
        TABLE.rename(columns={"old_a": "NA"}).melt("ward", var_name="party").replace({"ward": {"W00": "NA"}})
    )
    wide = bc.read_table(io.StringIO(long.to_csv(index=False)), pivot="party", values="value")
    assert wide["NA"].tolist() == TABLE["old_a"].tolist()
    assert len(bc.join(wide[["ward", "NA"]], wide[["ward", *XS[1:]]], on="ward")) == 24


def test_a_turnout_column_is_doubted():
    rng, table = np.random.default_rng(0), TABLE.copy()
    table["old_all"] = (table[XS].sum(axis=1) * rng.uniform(1.01, 1.1, 24)).round()
    with pytest.warns(bc.DataWarning, match="'old_all' is 1.0. times the sum of the other columns"):
        bc.scls(data=table, **SIDES)


def test_a_large_party_is_seldom_taken_for_a_total(unwarned):
    rng = np.random.default_rng(0)
    for _ in range(200):
        shares = rng.dirichlet(rng.choice([30, 300]) * np.array([rng.uniform(0.9, 1.5), 0.6, 0.4]), 12)
        design(y=shares, x=rng.dirichlet([2, 2], 12))
    assert len(of_class(unwarned, bc.DataWarning)) <= 4


@pytest.mark.parametrize("form", ["%b %d", "%y-%b-%d"])
def test_a_day_beside_a_named_month_is_not_a_year(form):
    days = pd.Series(pd.date_range("2024-03-20", periods=24))
    with pytest.warns(bc.DataWarning, match="was read as 20..-04-12"):
        found = z_of(TABLE.assign(when=days.dt.strftime(form)), covariates="when")
    assert_allclose(found, z_of(TABLE.assign(when=days), covariates="when"))
    series = TABLE.assign(when=days.dt.strftime(form))[::-1]
    assert list(bc.lagged(series, parts=XS, time="when")[0].index) == list(days.dt.strftime(form)[1:])


def test_two_digits_beside_evenly_spaced_months_are_years():
    found = z_of(TABLE.assign(when=MONTHS.dt.strftime("%b-%y")), covariates="when")
    assert_allclose(found, z_of(TABLE.assign(when=MONTHS), covariates="when"))


def test_new_months_are_not_taken_for_seasons():
    fitted = unsampled(TABLE.assign(when=DAYS), covariates="when")[1]
    with pytest.raises(bc.InputError, match="can be read in two ways"):
        build_cases(Inputs(data=TABLE[:2].assign(when=["2010-11", "2011-12"])), fitted)


def test_durations_are_read_back_from_text(tmp_path):
    table = TABLE.assign(since=DAYS - DAYS[0] + pd.to_timedelta(np.arange(24), "h"))
    found, fitted = unsampled(table, covariates="since")
    assert_allclose(build_cases(Inputs(data=written(table, tmp_path)), fitted).z, found.rows.z)

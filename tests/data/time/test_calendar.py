import re
import warnings
from datetime import date, datetime
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.data.context import Covariate
from bayescoda.data.tables.lags import Series, read_panel
from bayescoda.data.time.clock import in_years
from bayescoda.files.reading import Recipe
from bayescoda.point.result import record_of
from bayescoda.storage.records import _covariate_facts, _covariate_from

STAMP, ROME = pd.Timestamp, "Europe/Rome"


def table_at(times):
    return pd.DataFrame({"t": times, "a": np.arange(len(times)) + 5, "b": 9})


def calendar_of(times, time_format=None, freq=None):
    series = Series(["a", "b"], "t", None, 1, time_format, False, freq)
    return read_panel(table_at(times), series, needs_gaps=True).calendar


def labels(form, years, parts):
    return [
        form.format(y=year, p=part, yy=year % 100, n=(year + 1) % 100) for year in years for part in parts
    ]


def days(*numbers):
    """Return these days of each month from January to April 2021. A day past a month's end is its last."""
    return [STAMP(2021, month, 1) + pd.DateOffset(day=day) for month in (1, 2, 3, 4) for day in numbers]


def clock(start, periods, freq, zone):
    return pd.date_range(start, periods=periods, freq=freq).tz_localize(zone)


def panel_at(times, units=4):
    return pd.concat([table_at(times).assign(unit=k) for k in range(units)], ignore_index=True)


@pytest.mark.parametrize(
    ("times", "step", "coming", "season"),
    [
        ([1, 2, 3], "1", 4, None),
        ([0.1, 0.2, 0.3], "0.1", 0.4, None),
        ([2008, 2012, 2016], "4 years", 2020, None),
        ([2019.5, 2019.75, 2020.0], "3 months", 2020.25, 4),
        ([201911, 201912, 202001], "1 month", 202002, 12),
        ([20203, 20204, 20211], "3 months", 20212, 4),
        ([2019.3, 2019.4, 2020.1], "3 months", 2020.2, 4),
        ([2019.11, 2019.12, 2020.01], "1 month", 2020.02, 12),
        ([201951, 201952, 202001], "1 week", 202002, 52),
        ([20191230, 20191231, 20200101], "1 day", 20200102, 7),
        ([20191, 20192, 20201], "6 months", 20202, 2),
        ([201819, 201920, 202021], "1 year", 202122, None),
        (["2024-03-07", "2024-03-08", "2024-03-11"], "1 working day", "2024-03-12", 5),
        (["2024-03-04", "2024-03-11", "2024-03-19"], "1 week", "2024-03-26", 52),
        (pd.Categorical(["Jun", "Jul", "Aug"], ["Jun", "Jul", "Aug"], True), "1 month", "Sep", 12),
        (["2019 Q2", "2019 Q3", "2019 Q4"], "3 months", "2020 Q1", 4),
        (["Q2-2019", "Q3-2019", "Q4-2019"], "3 months", "Q1-2020", 4),
        (["2019-10", "2019-11", "2019-12"], "1 month", "2020-01", 12),
        (["2019M8", "2019M9", "2019M10"], "1 month", "2019M11", 12),
        (["2020-W51", "2020-W52", "2020-W53"], "1 week", "2021-W01", 52),
        (["2017/18", "2018/19", "2019/20"], "1 year", "2020/21", None),
        (["Oct 2019", "Nov 2019", "Dec 2019"], "1 month", "Jan 2020", 12),
        (["2019-11-30", "2019-12-31", "2020-01-31"], "1 month", "2020-02-29", 12),
        (["2020-01-06", "2020-02-03", "2020-03-02"], "4 weeks", "2020-03-30", 13),
        (["17/12/2019", "24/12/2019", "31/12/2019"], "1 week", "07/01/2020", 52),
        (["2012-11-06", "2016-11-08", "2020-11-03"], "4 years", "2024-11-03", None),
        (["wave 8", "wave 9", "wave 10"], "1", "wave 11", None),
        ([date(2020, 1, k) for k in (29, 30, 31)], "1 day", date(2020, 2, 1), 7),
        (pd.period_range("2019-10", periods=3, freq="M"), "1 month", pd.Period("2020-01"), 12),
        (pd.date_range("2020-03-28", periods=3, tz=ROME), "1 day", STAMP("2020-03-31", tz=ROME), 7),
        (
            pd.date_range("2020-10-25 01:00", periods=3, freq="h", tz=ROME),
            "1 hour",
            STAMP("2020-10-25 03:00", tz=ROME),
            24,
        ),
        (pd.to_timedelta([0, 2, 4], "D"), "2 days", pd.Timedelta(days=6), None),
        (pd.Categorical(["pre", "mid", "post"], ["pre", "mid", "post", "late"], True), "1", "late", None),
    ],
)
def test_even_times_give_their_step_and_the_next_label(times, step, coming, season):
    found = calendar_of(times)
    assert (found.step.length(), found.after(2, 1), found.step.season) == (step, coming, season)
    assert list(found.positions) == [-2, -1, 0]
    assert len(bc.lagged(table_at(times), parts=["a", "b"], time="t")[0]) == 2


@given(st.lists(st.integers(1, 15), min_size=1, max_size=8), st.sampled_from(["years", "dates", "numbers"]))
def test_positions_keep_the_lengths_of_the_gaps(gaps, kind):
    years = 1900 + np.cumsum([0, *gaps])
    times = {"years": years, "dates": [f"{year}-07-01" for year in years], "numbers": years - 1900}[kind]
    found = calendar_of(times)
    if kind != "numbers" or np.median(gaps) <= 12:
        assert list(np.diff(found.positions) * np.gcd.reduce(gaps)) == gaps
    assert found.positions[-1] == 0


@pytest.mark.parametrize(
    ("times", "words"),
    [
        ([1985, 1995, 2005, 2006], "from 1 year to 10 years"),
        ([f"{year}-06-01" for year in range(2000, 2020)] + ["2019-06-29"], "from 0.077 years to 1 years?"),
        (["2019-01", "2019-02", "2019-04"], "from 1 month to 2 months"),
        (["2005-05-05", "2010-05-06", "2015-05-07", "2017-06-08"], "from 2 years to 5 years"),
    ],
)
def test_lagged_warns_of_uneven_gaps_and_the_fit_remembers(times, words):
    with pytest.warns(bc.DataWarning, match=f"unevenly spaced, {words} apart"):
        y, x = bc.lagged(table_at(times), parts=["a", "b"], time="t")
    assert re.search(words, repr(bc.scls(y=y, x=x)))


@pytest.mark.filterwarnings("error")
def test_a_gap_that_no_pair_crosses_is_no_cause_for_a_warning():
    table = table_at([2000, 2001, 2002, 2015, 2016]).assign(unit=list("aaabb"))
    assert len(bc.lagged(table, parts=["a", "b"], time="t", unit="unit")[0]) == 3


SHIFTS = clock("2024-10-25", 12, "8h", "Europe/Berlin")
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
WEEKLY = list(pd.date_range("2023-01-02", periods=24, freq="7D").strftime("%Y-%m-%d"))


@pytest.mark.parametrize(
    ("times", "step", "coming", "season"),
    [
        # Changes of the clocks.
        (SHIFTS, "8 hours", STAMP("2024-10-29", tz="Europe/Berlin"), 3),
        (list(SHIFTS.astype(str)), "8 hours", "2024-10-29 00:00:00+01:00", 3),
        (
            clock("2024-03-08", 8, "12h", "America/New_York"),
            "12 hours",
            STAMP("2024-03-12", tz="America/New_York"),
            2,
        ),
        (
            clock("2024-03-29", 12, "6h", "UTC").tz_convert(ROME),
            "6 hours",
            STAMP("2024-04-01 02:00", tz=ROME),
            4,
        ),
        (
            clock("2024-03-28", 16, "6h", "UTC").tz_convert(ROME).tz_localize(None),
            "6 hours",
            STAMP("2024-04-01 02:00"),
            4,
        ),
        # Parts of a month.
        (days(1, 16), "1 half month", STAMP("2021-05-01"), 24),
        (days(15, 31)[:-1], "1 half month", STAMP("2021-04-30"), 24),
        ([f"{day:%d/%m/%Y}" for day in days(5, 20)], "1 half month", "05/05/2021", 24),
        (days(1, 15)[2:6], "2 weeks", STAMP("2021-03-29"), 26),
        # Fiscal years.
        (MONTHS[3:] + MONTHS[:3], "1 month", "Apr", 12),
        (["jul", "aug", "sept"], "1 month", "oct", 12),
        (["NOV", "DEC", "JAN"], "1 month", "FEB", 12),
        (["Aug", "Sept", "Oct"], "1 month", "Nov", 12),
        (["October", "November", "December", "January"], "1 month", "February", 12),
        (["Dec 18", "Dec 25", "Jan 01", "Jan 08"], "1 week", "Jan 15", 52),
        (["FY2019", "FY2020", "FY2021"], "1 year", "FY2022", None),
        (["FY98", "FY99", "FY00"], "1 year", "FY01", None),
        (["FY 1997-98", "FY 1998-99"], "1 year", "FY 1999-00", None),
        (["98/99", "99/00", "00/01"], "1 year", "01/02", None),
        (["2005-2009", "2010-2014", "2015-2019"], "5 years", "2020-2024", None),
        (labels("FY{y} Q{p}", [2020], [2, 3, 4]), "3 months", "FY2021 Q1", 4),
        (labels("Q{p} FY{yy:02}", [1999, 2000], [1, 2, 3, 4]), "3 months", "Q1 FY01", 4),
        (labels("{y}/{n} Q{p}", [2019], [2, 3, 4]), "3 months", "2020/21 Q1", 4),
        (["3Q19", "4Q19", "1Q20"], "3 months", "2Q20", 4),
        # Semesters and quarters.
        ([201903, 201904, 202001], "3 months", 202002, 4),
        (labels("{y}-{p}", [2012, 2013], [1, 2]), "6 months", "2014-1", 2),
        (labels("{p}/{y}", [2012, 2013], [1, 2]), "6 months", "1/2014", 2),
        (labels("{y}/{p}", [2012, 2013], [1, 2, 3, 4]), "3 months", "2014/1", 4),
        (labels("{y} S{p}", [2012, 2013], [1, 2]), "6 months", "2014 S1", 2),
        (labels("{y}-{p}", [2012], [1, 2, 3]), "1 month", "2012-4", 12),
        # Years of two digits.
        (["1/1/67", "1/1/68", "1/1/69"], "1 year", "1970-01-01", None),
        (["Nov-68", "Dec-68", "Jan-69"], "1 month", "Feb-69", 12),
        (["31/12/35", "31/12/55", "31/12/75", "31/12/95"], "20 years", "31/12/15", None),
        (["13/06/70", "13/06/25"], "55 years", "13/06/80", None),
        # Weeks.
        (["2014-W52", "2014-W53", "2015-W01"], "1 week", "2015-W02", 52),
        ([202551, 202552, 202553], "1 week", 202601, 52),
        (["2025 EW51", "2025 EW52"], "1 week", "2025 EW53", 52),
        (["2025 week 51", "2025 week 52"], "1 week", "2026 week 01", 52),
        (["2015-W51", "2015-W52", "2016-W01"], "1 week", "2016-W02", 52),
        (["2019-51", "2019-52", "2020-01"], "1 week", "2020-02", 52),
        (["2022.51", "2022.52", *labels("{y}.{p:02}", [2023], range(1, 20))], "1 week", "2023.20", 52),
        ([202250, 202251, 202300, 202301], "1 week", 202302, 52),
        # Midnight as a date, as a workbook gives it.
        (
            [date(2024, 3, 1), datetime(2024, 3, 1, 8), datetime(2024, 3, 1, 16)],
            "8 hours",
            STAMP("2024-03-02"),
            3,
        ),
        (
            [date(2024, 3, 1), datetime(2024, 3, 1, 12), date(2024, 3, 2)],
            "12 hours",
            STAMP("2024-03-02 12:00"),
            2,
        ),
    ],
)
def test_each_calendar_is_recognised(times, step, coming, season):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.DataWarning)  # some are guesses, as the next test shows
        found = calendar_of(times)
        y, _ = bc.lagged(table_at(times), parts=["a", "b"], time="t")
    assert (found.step.length(), found.after(len(times) - 1, 1), found.step.season) == (step, coming, season)
    assert list(found.positions) == list(range(1 - len(times), 1))
    assert list(y["a"]) == list(range(6, len(times) + 5))


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (labels("{y}-{p}", [2012, 2013], [1, 2]), "as half years. If they are months, give freq='MS'"),
        (labels("{y}-0{p}", [2012, 2013], [1, 2]), "as months. If they are half years, give freq='6MS'"),
        ([202001, 202002, 202101, 202102], "as half years. If they are months, give freq='MS'"),
        (labels("{y}0{p}", [2020, 2021], [1, 2, 3, 4]), "as quarters. If they are months, give freq='MS'"),
        (labels("{y}-{p}", [2012, 2013], [1, 2, 3]), "as months. If they are thirds of a year.*'4MS'"),
        ([20121, 20122, 20123, 20131], "as quarters. If they are thirds of a year.*'4MS'"),
        ([201551, 201552, 201601], "MMWR.*freq='W-SUN'"),
        (["2015-W51", "2015-W52", "2016-W01"], "MMWR.*freq='W-SUN'"),
        (["2021-W52", "2021-W53", "2022-W01"], "only an order.*no '2021-W53' in row 1"),
        ([202152, 202153, 202201], "only an order.*no 202153 in row 1"),
        (["2022-W51", "2022-W52", "2023-W00", "2023-W01"], "only an order. Week 0 is a part"),
        (list(map(int, labels("{y}{p:02}", range(2019, 2023), range(1, 14)))), "ends with number 13"),
        (list(map(int, labels("{y}{p:02}", [2022, 2023], range(1, 25)))), "ends with number 24"),
        ([f"Mar {day:02}" for day in range(1, 21)], "'Mar 20' is a day, give freq='D'"),
        ([*range(2101, 2113), *range(2201, 2213)], "If they are months.*freq='MS'"),
        ([*range(90, 100), *range(12)], "start again at 0 in row 10"),
        ([f"Week {k}" for k in [*range(40, 53), *range(1, 21)]], "start again at 'Week 1' in row 13"),
        ([3, 2, 1, *range(12, 3, -1)], "start again at 12 in row 3"),
        ([f"T-{k}" for k in range(10, 0, -1)], "'T-10' in row 0 is taken as the latest"),
        (["Dec", "Feb", "Jan"], "from January. The rows do not show their order"),
        (sorted(MONTHS), "from January. The rows do not show their order"),
    ],
)
def test_a_guess_says_what_would_settle_it(times, words):
    with pytest.warns(bc.DataWarning, match=words):
        calendar_of(times)


@pytest.mark.parametrize(
    ("times", "freq", "step", "coming"),
    [
        (labels("{y}-0{p}", [2012, 2013], [1, 2]), "6MS", "6 months", "2014-01"),
        (labels("{y}-{p}", [2012, 2013], [1, 2]), "M", "1 month", "2013-3"),
        (["2020-01", "2020-04", "2020-07"], "Q", "3 months", "2020-10"),
        ([202001, 202002], "2QS", "6 months", 202101),
        ([202001, 202002, 202101, 202102], "MS", "1 month", 202103),
        (labels("{y}-{p}", [2012, 2013], [1, 2, 3]), "4MS", "4 months", "2014-1"),
        ([202001, 202002], "W", "1 week", 202003),
        (["2025-W51", "2025-W52"], "MMWR", "1 week", "2025-W53"),
        (["2025-W51", "2025-W52"], "W-SAT", "1 week", "2025-W53"),
        (["2025-W51", "2025-W52"], "W", "1 week", "2026-W01"),
        (["01/02/2020", "01/03/2020", "01/04/2020"], "MS", "1 month", "01/05/2020"),
        (["01/02/2020", "01/03/2020", "01/04/2020"], "D", "1 day", "01/05/2020"),
        (days(1, 15)[2:6], "SMS", "1 half month", STAMP("2021-04-01")),
        (["2024-01-31", "2024-02-29"], "BME", "1 month", "2024-03-29"),
        (["2024-03-07", "2024-03-08"], pd.offsets.BDay(), "1 working day", "2024-03-11"),
        (["2019-04-01", "2020-04-01"], "Y-MAR", "1 year", "2021-04-01"),
        ([2008, 2012], "YS", "1 year", 2013),
        ([1, 2, 3], "QS", "3 months", 4),
        (range(1100, 1130), "D", "1 day", 1130),
        (range(2000, 2010), "W", "1 week", 2010),
        ([2111, 2112, 2201, 2202], "MS", "1 month", 2203),
        (["Mar 01", "Mar 02", "Mar 03"], "D", "1 day", "Mar 04"),
    ],
)
def test_a_stated_step_settles_the_calendar(times, freq, step, coming):
    found = calendar_of(times, freq=freq)
    assert (found.step.length(), found.after(len(times) - 1, 1)) == (step, coming)
    assert f"in steps of {step}, as stated" in found.note


@pytest.mark.parametrize(
    ("times", "freq", "words"),
    [
        (["2020-01", "2020-04", "2020-05"], "QS", "'2020-05' in row 2 lies 0.329 steps after '2020-04'"),
        (WEEKLY, "MS", "'2023-01-09' in row 1 lies"),
        (WEEKLY, "W-THU", "does not fall on '2023-01-02'"),
        (["2024-03-08", "2024-03-09", "2024-03-11"], "B", "does not fall on '2024-03-09' in row 1"),
        (["2020Q1", "2020Q2"], "MS", "'2020Q2' in row 1 cannot tell such steps apart"),
        ([2019, 2020], "QS", "2020 in row 1 cannot tell"),
        (["2025-W52", "2025-W53", "2026-W01"], "W-SUN", "'2025-W53' in row 1"),
        (WEEKLY, "SMS", "in row"),
        (WEEKLY, "fortnightly", "no step that is known"),
        (WEEKLY, 7, "no step that is known"),
    ],
)
def test_a_step_that_the_times_contradict_is_refused(times, freq, words):
    data = {"data": table_at(times).assign(c=lambda table: table["a"] ** 2, d=7), "time": "t", "freq": freq}
    for job in (bc.lagged, bc.latest, bc.forecast):
        with pytest.raises(bc.InputError, match=f"freq: .*{words}"):
            job(**data, parts="a,b")
    with pytest.raises(bc.InputError, match=f"freq: .*{words}"):
        bc.cross_validate(**data, y="a,b", x="c,d", checks=False)


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (["01/02/2020", "01/03/2020", "01/04/2020"], "two ways.*time_format=.*freq='MS'"),
        ([f"Jun-{year % 100:02}" for year in range(1930, 2030, 5)], "four digits"),
    ],
)
def test_ambiguous_labels_are_refused(times, words):
    with pytest.raises(bc.InputError, match=words):
        calendar_of(times)


@pytest.mark.parametrize(
    ("times", "settled", "words"),
    [
        ([f"0{k}/0{k + 1}/2020" for k in (1, 2, 3, 7, 8)], {"time_format": "%d/%m/%Y"}, "even.*two ways"),
        (labels("{y}0{p}", [2019, 2020, 2021], [1, 2]), {"freq": "6MS"}, "half years.*freq='MS'"),
    ],
)
def test_a_memory_warns_of_gaps_that_are_in_doubt(times, settled, words):
    y, x = bc.lagged(panel_at(times), parts="a,b", time="t", unit="unit")
    with pytest.warns(bc.DataWarning, match=f"memory: .*{words}"):
        fit = bc.scls(y=y, x=x, memory=2)
    assert "guessed_reading" in [note.code for note in fit.notes]
    with pytest.warns(bc.DataWarning, match=f"memory: .*{words}"):
        bc.cross_validate(y=y, x=x, time="t", methods=["scls"], memory=2, folds=1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The times are unevenly spaced")
        y, x = bc.lagged(panel_at(times), parts="a,b", time="t", unit="unit", **settled)
    assert "guessed_reading" not in [note.code for note in bc.scls(y=y, x=x, memory=2).notes]


def test_random_folds_refuse_what_is_said_of_times():
    data = {"data": pd.DataFrame(np.random.default_rng(0).uniform(size=(30, 6)), columns=list("abcdef"))}
    data |= {"y": "a,b", "checks": False}
    for name, value in (("freq", "MS"), ("time_format", "%Y")):
        with pytest.raises(bc.InputError, match=f"{name}: there are no times"):
            bc.compare_predictors(**data, x={"u": "c,d", "v": "e,f"}, **{name: value})
    with pytest.raises(bc.InputError, match="freq: there are no times"):
        bc.cross_validate(**data, x="c,d", freq="MS")
    as_released = bc.cross_validate(**data, x="c,d", methods=["scls"], folds=2, time_format="%Y")
    assert len(as_released) == 2


def test_months_without_a_year_follow_the_rows_of_each_unit():
    table = panel_at(MONTHS[6:] + MONTHS[:6]).drop([0, 1])  # the first unit begins in September
    for data in (table, table[::-1]):
        y, x = bc.lagged(data, parts="a,b", time="t", unit="unit")
        assert (y["a"] == x["a"] + 1).all() and len(y) == 42
    weights = record_of(bc.scls(y=y, x=x, memory=1)).design.rows.row_weights
    assert_allclose(weights / weights.max(), 0.5 ** (16 - y["a"]))


@pytest.mark.parametrize(
    ("times", "slip"),
    [
        (WEEKLY, "2023-03-O6"),
        (WEEKLY, "2023-02-30"),
        (WEEKLY, "Total"),
        ([f"{day:%d/%m/%Y}" for day in days(5, 20)], "31/02/2021"),
        (labels("{y}Q{p}", [2019, 2020], [1, 2, 3, 4]), "2019Q5"),
        (labels("{y}-{p:02}", [2019, 2020], range(1, 13)), "2019-13"),
        (list(map(int, labels("{y}{p:02}", [2019, 2020], range(1, 13)))), 201913),
        (list(map(int, labels("{y}{p:02}", [2019, 2020], range(1, 13)))), 20194),
        ([int(day.replace("-", "")) for day in WEEKLY], 20230230),
        (list(map(str, range(2000, 2010))), "2OO3"),
        ([f"wave {k}" for k in range(9)], "wvae 3"),
        (labels("{p} {y}", [2019], MONTHS), "Arp 2019"),
    ],
)
def test_an_unreadable_time_is_named_with_its_row(times, slip):
    table = table_at([*times[:3], slip, *times[4:]])
    with pytest.raises(bc.InputError, match=f"cannot read '?{slip}'? in row 3 of column 't'"):
        bc.lagged(table, parts="a,b", time="t")


@pytest.mark.parametrize(
    ("times", "slip", "is_refused"),
    [
        (range(2009, 2021), 20200, True),
        (range(2009, 2021), 2200, False),
        (range(2009, 2021), 202, False),
        (range(2009, 2021), 2002, False),
        (WEEKLY, "2123-06-12", False),
        (range(1850, 1901, 10), 1960, False),
        (range(1000, 1026, 5), 1080, False),
        (range(2016, 2020), 20190, True),
        (range(2018, 2021), 20200, True),
        (WEEKLY, "1923-06-12", False),
        (WEEKLY, "2024-06-12", False),
        (range(1, 13), 120, False),
        (range(1950, 2021, 10), 2021, False),  # it would make the step a year
        (days(1, 16), STAMP("2021-04-15"), False),  # and this, a fortnight
        (pd.bdate_range("2024-03-04", periods=10), STAMP("2024-03-16"), False),
    ],
)
def test_a_stray_time_is_named_with_its_row(times, slip, is_refused):
    table = panel_at(list(times))
    table.loc[len(times) - 1, "t"] = slip
    words = f"'?{slip}'? in row {len(times) - 1}\\b"
    for job in (bc.lagged, bc.latest, bc.forecast):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            with pytest.raises(bc.InputError if is_refused else bc.DataWarning, match=words):
                job(table, parts="a,b", time="t", unit="unit")


@pytest.mark.parametrize(
    "times",
    [[1985, 1995, *range(2005, 2021)], [0, 1, 2, 3, 7, 14, 28, 90], [1, 1000, 1500, 1600, 1700, 1820]],
)
def test_a_design_with_long_gaps_has_no_strays(times):
    assert calendar_of(times).positions[-1] == 0  # any warning fails the test


@pytest.mark.parametrize("slip", [20170, 2107, 217])
def test_a_mistyped_year_among_four_is_named(slip):
    with pytest.raises((bc.InputError, bc.DataWarning), match=f"{slip} in row 1, far from"):
        calendar_of([2016, slip, 2018, 2019])


@pytest.mark.parametrize("slip", ["2019-13", "2019-00"])
def test_a_month_that_one_unit_mistypes_is_refused(slip):
    table = panel_at(labels("{y}-{p:02}", [2019, 2020], range(1, 13)))
    table.loc[30, "t"] = slip
    with pytest.raises(bc.InputError, match=f"cannot read '{slip}' in row 30"):
        bc.lagged(table, parts="a,b", time="t", unit="unit")


@pytest.mark.parametrize(("form", "freq"), [("%Y-W%W", "W-SUN"), ("%Y-W%U", "W-SAT"), ("%Y-%W", "W-SUN")])
@pytest.mark.parametrize("year", [2019, 2020, 2021, 2024])
def test_weeks_that_begin_with_week_zero(form, freq, year):
    times = list(pd.date_range(f"{year}-11-01", periods=16, freq=freq).strftime(form))
    found = calendar_of(times[:-1])
    assert (found.step.length(), found.after(14, 1), found.positions[0]) == ("1 week", times[-1], -14)
    years, clock = in_years(pd.Series(times), "t", Recipe(), None, False)
    assert_allclose(np.diff(years) * 365.25, 7, atol=0.1)
    assert_allclose(in_years(pd.Series(times[-1:]), "t", Recipe(), clock, False)[0], years[-1])


def test_weekly_units_may_report_on_different_weekdays():
    weeks = [table_at(pd.date_range(f"2023-01-0{2 + k}", periods=9, freq="7D")) for k in range(3)]
    table = pd.concat(weeks, keys=range(3), names=["unit"]).reset_index("unit")
    found = read_panel(table, Series("a,b", "t", "unit", 1, None, False)).calendar
    assert (found.step.length(), found.step.season) == ("1 week", 52)
    assert list(found.positions) == 3 * list(range(-8, 1))


def test_a_covariate_is_read_by_the_same_calendar_after_saving():
    for times, years, new, year in [
        (labels("{y}-0{p}", range(2010, 2016), [1, 2]), 2010 + np.arange(12) / 2, "2016-02", 2016.5),
        ([f"1/1/{year}" for year in range(62, 74)], np.arange(1962, 1974), "1/1/61", 1961),
        (
            labels("FY{y} Q{p}", range(2010, 2013), [1, 2, 3, 4]),
            2010 + np.arange(12) / 4,
            "FY2013 Q2",
            2013.25,
        ),
    ]:
        recipe = Recipe(freq="6MS" if new == "2016-02" else None)
        values, clock = in_years(pd.Series(times), "t", recipe, None, False)
        assert_allclose(values, years, atol=0.01)
        saved = _covariate_from(_covariate_facts(Covariate("t", 0, 1, 0, 1, clock))).clock
        assert_allclose(in_years(pd.Series([new]), "t", Recipe(), saved, False)[0], year, atol=0.01)
    with pytest.raises(bc.InputError, match="cannot read '2023-02-30' in row 24"):
        in_years(pd.Series([*WEEKLY, "2023-02-30"]), "t", Recipe(), None, False)
    with pytest.raises(bc.InputError, match="have no '2021-W53' in row 1"):
        in_years(pd.Series(["2021-W52", "2021-W53", "2022-W01"]), "t", Recipe(), None, False)
    with pytest.warns(bc.DataWarning, match="'1923-06-19' in row 24, far from"):
        in_years(pd.Series([*WEEKLY, "1923-06-19"]), "t", Recipe(), None, False)


def by_offset(freq, form=None, zone=None):
    """Return a writer of times that pandas counts, from the start of a year."""

    def write(year, count):
        times = pd.date_range(f"{year}-03-25", periods=count, freq=freq).tz_localize(zone)
        return list(times if form is None else times.strftime(form))

    return write


def by_number(form, parts, kind=str):
    return lambda year, count: list(
        map(kind, labels(form, range(year, year + count), range(1, parts + 1))[:count])
    )


def mmwr_weeks(year, count):
    """Number the weeks by their Wednesdays, as the definition does."""
    wednesdays = pd.date_range(f"{year}-11-01", periods=count, freq="W-WED")
    return [f"{day.year}-W{(day.day_of_year + 6) // 7:02}" for day in wednesdays]


# A writer of times, the ``freq`` that states their step, and how many steps make their cycle.
CALENDARS = {
    "years": (by_offset("YS", "%Y"), "YS", None),
    "two-digit years": (by_offset("YE", "%m/%d/%y"), "YE", None),
    "fiscal years": (by_number("FY{yy:02}", 1), "Y-MAR", None),
    "seasons": (by_number("{y}/{n:02}", 1), "Y", None),
    "semesters": (by_number("{y}-{p}", 2), "6MS", 2),
    "halves": (by_number("H{p} {y}", 2), "2QS", 2),
    "terms": (by_number("{y}{p}", 3, int), "4MS", 3),
    "quarters": (by_number("{y}Q{p}", 4), "QS", 4),
    "fiscal quarters": (by_number("FY{y} Q{p}", 4), "Q-MAR", 4),
    "quarters' ends": (by_offset("QE"), "QE", 4),
    "periods": (
        lambda year, count: list(pd.period_range(str(year), periods=count, freq="Q-JUN")),
        "Q-JUN",
        4,
    ),
    "months": (by_offset("MS", "%B %Y"), "MS", 12),
    "packed months": (by_number("{y}{p:02}", 12, int), "M", 12),
    "half months": (by_offset("SMS", "%Y-%m-%d"), "SMS", 24),
    "half months' ends": (by_offset("SME"), "SME", 24),
    "ISO weeks": (by_offset("W-MON", "%G-W%V"), "W", 52),
    "MMWR weeks": (lambda year, count: mmwr_weeks((1997, 2014, 2025)[year % 3], count), "MMWR", 52),
    "days": (by_offset("D", "%d.%m.%Y"), "D", 7),
    "working days": (by_offset("B"), "B", 5),
    "a change of the clocks": (
        lambda year, count: by_offset("6h", zone=ROME)(1996 + year % 30, count),
        "6h",
        4,
    ),
}
ROWS, AHEAD = 28, 3


def forecast_at(times, **options):
    rng = np.random.default_rng(0)
    share = 0.3 + 0.1 * np.sin(np.pi * np.arange(ROWS) / 2) + np.arange(ROWS) / 200
    table = pd.DataFrame(rng.multinomial(900, np.c_[share, 1 - share]), columns=["a", "b"]).assign(t=times)
    return bc.forecast(table, parts="a,b", time="t", steps=AHEAD, random_seed=1, **options)


@cache
def plain_forecast(season):
    return forecast_at(range(ROWS), season=season if season and 2 * season <= ROWS else False).summary()


def check_one_forecast(name, year, is_stated):
    write, freq, season = CALENDARS[name]
    times = write(year, ROWS + AHEAD)
    is_stated = is_stated or name == "terms"  # thirds of a year are never inferred
    found = forecast_at(times[:ROWS], freq=freq if is_stated else None).summary()
    assert list(found.index.get_level_values("t")) == times[ROWS:]
    assert_allclose(found, plain_forecast(season))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*read as half years")
@settings(max_examples=10, derandomize=True, deadline=None)
@given(name=st.sampled_from(list(CALENDARS)), year=st.integers(1945, 2020), is_stated=st.booleans())
def test_one_series_has_one_forecast_in_any_calendar(name, year, is_stated):
    check_one_forecast(name, year, is_stated)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*read as half years")
@pytest.mark.parametrize("name", CALENDARS)
@settings(max_examples=10, derandomize=True, deadline=None)
@given(year=st.integers(1945, 2020), is_stated=st.booleans())
def test_one_series_has_one_forecast_in_every_calendar(name, year, is_stated):
    check_one_forecast(name, year, is_stated)


def test_a_slip_in_one_unit_leaves_the_labels_of_the_others():
    table = panel_at(pd.date_range("2023-09-30", periods=6, freq="ME"))
    table.loc[2, "t"] = STAMP("2023-11-29")
    found = read_panel(table, Series("a,b", "t", "unit", 1, None, False)).calendar
    assert found.after(found.ranks.max(), 1) == STAMP("2024-03-31")


@pytest.mark.slow
def test_the_calendar_is_said_and_kept(tmp_path):
    times = labels("{y}-0{p}", range(2000, 2014), [1, 2])
    said = "The times were read as half years, in steps of 6 months, as stated."
    bc.save(forecast_at(times, freq="6MS"), tmp_path / "forecast.nc")
    assert said in bc.load(tmp_path / "forecast.nc").methods().replace("\n", " ")
    y, x = bc.lagged(table_at(times), parts="a,b", time="t", freq="6MS")
    bc.save(bc.scls(y=y, x=x, memory=2), tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    assert said in fit.methods().replace("\n", " ") and record_of(fit).design.reading.recipe.freq == "6MS"

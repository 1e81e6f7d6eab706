import re
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import bayescoda as bc
from bayescoda.data.tables.lags import Series, read_panel

STAMP, ROME = pd.Timestamp, "Europe/Rome"


def table_at(times):
    return pd.DataFrame({"t": times, "a": np.arange(len(times)) + 5, "b": 9})


def timeline_of(times, time_format=None):
    return read_panel(table_at(times), Series(["a", "b"], "t", None, 1, time_format, False)).timeline()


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
        ([201903, 201904, 202001], "3 months", 202002, 4),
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
    found = timeline_of(times)
    assert (found.step.length(), found.after(2, 1), found.step.season) == (step, coming, season)
    assert list(found.positions) == [-2, -1, 0]
    assert len(bc.lagged(table_at(times), parts=["a", "b"], time="t")[0]) == 2


@given(st.lists(st.integers(1, 15), min_size=1, max_size=8), st.sampled_from(["years", "dates", "numbers"]))
def test_positions_keep_the_lengths_of_the_gaps(gaps, kind):
    years = 1900 + np.cumsum([0, *gaps])
    times = {"years": years, "dates": [f"{year}-07-01" for year in years], "numbers": years - 1900}[kind]
    found = timeline_of(times)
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

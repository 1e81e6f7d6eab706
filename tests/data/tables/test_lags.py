import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc

PANEL = {"parts": "party_*", "time": "year", "unit": "region"}


def test_lags_pair_within_units_in_any_row_order():
    table = bc.examples.elections(4)
    y, x = bc.lagged(table.sample(frac=1, random_state=0), **PANEL, lags=2)
    indexed = table.set_index(["region", "year"])
    assert len(y) == 16
    for frame, year in [(y, 1995), (x["lag1"], 1992), (x["lag2"], 1988)]:
        assert frame.loc["R03", 1995].tolist() == indexed.loc["R03", year].tolist()


def test_gaps_and_repeats():
    table = bc.examples.elections(3)
    with pytest.warns(bc.DataWarning, match="after a gap"):
        y, _ = bc.lagged(table.query("not (region == 'R02' and year == 1988)"), **PANEL)
    assert y.loc["R02"].index.tolist() == [1984, 1995, 1999]
    with pytest.warns(bc.DataWarning, match="Left out 'RO1'"):
        bc.lagged(table.assign(region=["RO1", *table["region"][1:]]), **PANEL)
    with pytest.raises(bc.InputError, match="'R01', 1980.* repeated"):
        bc.lagged(pd.concat([table, table[:1]]), **PANEL)


@pytest.mark.parametrize(
    "times",
    [
        ["9", "10", "11"],
        ["2019Q4", "2020Q1", "2020Q2"],
        ["Q4 2019", "Q1 2020", "Q3 2020"],
        ["2020M9", "2020M10", "2021M1"],
        ["12/2019", "1/2020", "10/2020"],
        ["25/12/2019", "03/04/2020", "01/05/2020"],
        ["12/25/2019", "03/04/2020", "05/01/2020"],
        ["2019-12-25", "2020-04-03", "2020-05-01"],
        ["Dec 2019", "February 2020", "Apr 2020"],
        ["3rd March 2019", "1 April 2019", "2 Jan 2020"],
        ["wave 2", "wave 9", "wave 10"],
    ],
)
def test_times_sort_as_times(times):
    table = pd.DataFrame({"t": times, "a": [1, 2, 3], "b": 5}).iloc[[2, 0, 1]]
    y, x = bc.lagged(table, parts="a,b", time="t")
    assert (y["a"].tolist(), x["a"].tolist()) == ([2, 3], [1, 2])


def test_ambiguous_dates_ask_for_a_format():
    table = pd.DataFrame({"t": ["03/04/2020", "04/03/2020"], "a": [1, 2], "b": 5})
    with pytest.raises(bc.InputError, match="--time-format"):
        bc.lagged(table, parts="a,b", time="t")
    assert bc.lagged(table, parts="a,b", time="t", time_format="%d/%m/%Y")[0]["a"].tolist() == [1]


@pytest.mark.parametrize("lags", [1, 2])
def test_forecasts_iterate_predict_towards_the_stationary_composition(lags):
    table = bc.examples.elections()
    y, x = bc.lagged(table, **PANEL, lags=lags)
    found, start = bc.scls(y=y, x=x), bc.latest(table, **PANEL, lags=lags)
    path, first = found.forecast(x=start, steps=300), found.predict(x=start)
    second = found.predict(x=first if lags == 1 else {"lag1": first, "lag2": start["lag1"]})
    assert_allclose(path.loc[[1, 2]], np.vstack([first, second]))
    assert_allclose(path.iloc[-1], found.stationary(), atol=1e-8)


def test_the_catalan_analysis(shared, unwarned):
    parts = ["CiU", "PSC", "PP", "IC", "ERC", "Cs", "Other"]
    y, x = bc.lagged(shared / "catalan_elections.csv", parts=parts, time="year", unit="comarca")
    train = y.index.get_level_values("year") <= 2003
    data = {"y": y[train], "x": x[train]}
    fits = [bc.scls(**data), bc.tflr(**data), bc.fit(**data, random_seed=1)]
    assert fits[0].coef.loc["CiU", "CiU"] == pytest.approx(0.847, abs=0.001)
    assert_allclose(fits[0].coef.loc["Cs"], 1 / 7, atol=1e-6)
    ignoring_x = bc.jsd(y[~train], bc.closure(y[train]).mean()).mean()
    for found in fits:
        assert found.unidentified == ("Cs",)
        assert bc.jsd(y[~train], found.predict(x=x[~train])).mean() < ignoring_x
    assert fits[2].diagnostics.ok and fits[2].summary().loc["Cs", "mostly_prior"].all()

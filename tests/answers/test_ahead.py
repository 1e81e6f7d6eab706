"""The time and the size that a panel's next row is taken to have."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from tests.studies.forecasts import LAND, land_cover

B = np.array([[0.7, 0.2, 0.1], [0.15, 0.7, 0.15], [0.1, 0.2, 0.7]])


def test_each_unit_gets_the_intervals_of_its_own_total():
    table = land_cover(0, range(2000, 2008), [40] * 10 + [4000] * 15, B)
    (y, x), last = bc.lagged(table, **LAND), bc.latest(table, **LAND)
    fit = bc.fit(y=y, x=x, likelihood="robust", chains=2, random_seed=1)
    for answer in (fit.forecast, fit.predict_interval):
        found = answer(x=last)
        assert_allclose(found, answer(x=last, totals=last.sum(axis=1)))
        widths = (found["upper"] - found["lower"]).mean(axis=1).to_numpy()
        assert widths[:10].min() > 4 * widths[10:].max()
        for unlike in (bc.closure(last), [[50.5, 29.3, 20.2]], [[2, 1, 1]]):
            with pytest.warns(bc.DataWarning, match="median total"):
                answer(x=unlike)


def test_a_time_that_is_given_is_used_as_given(unwarned):
    table = land_cover(0, range(1984, 2021, 4), [500] * 8)
    table["town"] *= 1 + (table["year"] - 1984) ** 2 // 100
    (y, x), last = bc.lagged(table, **LAND), bc.latest(table, **LAND)
    fit = bc.fit(
        y=y, x=x, covariates="year", likelihood="robust", chains=2, draws=100, tune=100, random_seed=1
    )

    def at(year):
        """An array has no time of its own to move on."""
        return fit.predict(x=last.to_numpy(), covariates={"year": year})

    assert abs(at(2024) - at(2028)).max(axis=None) > 1e-4
    for found, year in (
        (fit.predict(x=last), 2024),
        (fit.predict(x=last, covariates={"year": 2028}), 2028),
        (fit.forecast(x=last, covariates={"year": 2024})["mean"], 2024),
        (fit.forecast(x=y.xs(2020, level="year", drop_level=False))["mean"], 2024),
    ):
        assert_allclose(found, at(year), atol=1e-9)

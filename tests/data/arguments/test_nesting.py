"""Groups within groups, whose names repeat."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.core.notes import quiet
from bayescoda.data.build import build_design
from bayescoda.data.inputs import Inputs
from bayescoda.simplex.arrays import close, draw_dirichlet
from tests.studies.yields import B

SIDES = {"y": "y*", "x": "x*"}


def counties(states):
    """Adams sends more to y1 in every other state, and less in the rest. Clark does the opposite."""
    rng = np.random.default_rng(0)
    rows = np.arange(240)
    state = rows % len(states)
    county = rows // len(states) % 2
    tilt = np.where((state + county) % 2 == 0, 0.7, -0.7)
    x = rng.dirichlet(np.ones(3), len(rows))
    own = close(B * np.exp(np.outer(tilt, [1, 0, 0]))[:, None])
    y = draw_dirichlet(rng, 100 * np.einsum("ij,ijk->ik", x, own))
    table = pd.DataFrame(np.c_[x, y], columns=["x1", "x2", "x3", "y1", "y2", "y3"])
    names = {"state": np.array(states)[state], "county": np.array(["Adams", "Clark"])[county]}
    return table.assign(**names, wave=rows % 3), own


TABLE, _ = counties(["Iowa", "Ohio"])


def levels(vary_by, data=TABLE):
    context = build_design(Inputs(data=data, **SIDES, vary_by=vary_by)).context
    return {factor.name: factor.levels for factor in context.factors}


def test_nested_groups_are_told_apart_and_cross_with_others(tmp_path):
    TABLE.to_csv(tmp_path / "counties.csv", index=False)
    paths = ("Iowa/Adams", "Iowa/Clark", "Ohio/Adams", "Ohio/Clark")
    expected = {"state": ("Iowa", "Ohio"), "county": paths, "wave": ("0", "1", "2")}
    assert (
        levels(["state/county", "wave"]) == levels("state/county,wave", tmp_path / "counties.csv") == expected
    )
    assert levels("wave/state/county")["county"][0] == "0/Iowa/Adams"
    assert levels(["state", "county"])["county"] == ("Adams", "Clark")


def test_a_column_with_a_slash_in_its_name_is_one_column():
    assert levels("state/county", TABLE.assign(**{"state/county": TABLE["wave"]})) == {
        "state/county": tuple("012")
    }


@pytest.mark.parametrize(
    ("vary_by", "message"),
    [("state/city", "'city'"), (["state/county", "county/state"], "within"), ("state/state", "within")],
)
def test_bad_nesting_is_refused(vary_by, message):
    with pytest.raises(bc.InputError, match=message):
        levels(vary_by)


def test_each_county_has_its_own_b_after_saving_too(tmp_path):
    # Two states would say so little of the scales that the sampler would take ten times as long.
    table, own = counties(["Idaho", "Illinois", "Indiana", "Iowa", "Kansas", "Ohio"])
    with quiet():  # this seed's noise happens to follow a curve in x
        fit = bc.fit(data=table, **SIDES, likelihood="robust", vary_by="state/county", random_seed=1)
    bc.save(fit, tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    for row in range(12):
        at = table.loc[row, ["state", "county"]]
        assert_allclose(fit.coef_at(at)["mean"], own[row].ravel(), atol=0.05)
    assert_allclose(fit.predict(data=table[::-1])[::-1], fit.predict())
    assert "random effect of 'county' within 'state' is clear" in repr(fit)
    assert bc.plot_groups(fit, "county").axes[0].get_yticklabels()[0].get_text() == "Ohio/Clark"
    with pytest.warns(bc.DataWarning, match="'Iowa/Story'"):
        fit.coef_at(state="Iowa", county="Story")
    with pytest.raises(bc.InputError, match="'county' lies within 'state'"):
        fit.coef_at(county="Adams")

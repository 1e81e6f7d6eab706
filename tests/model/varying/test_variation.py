"""A B that varies: its answers against their definitions. ``test_density.py`` checks its density."""

from functools import partial

import numpy as np
import pandas as pd
import pytensor
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayescoda as bc
from bayescoda.display.report import render
from bayescoda.point.result import record_of
from tests.model.test_density import COUNTS, UNOPTIMISED, WEIGHTS, N, V, X, Y
from tests.studies import real_data
from tests.studies.varying import B, simulate

RNG = np.random.default_rng(0)
LABELS = pd.DataFrame({"wide": RNG.integers(3, size=N), "narrow": RNG.choice(["a", "b"], N)})
Z = RNG.normal(50, 10, N)
CASES = {
    "dirichlet": {"vary_by": LABELS, "covariates": Z, "impossible": [("x1", "y2")], "weights": WEIGHTS},
    "gaussian": {"covariates": Z, "likelihood": "gaussian", "weights": WEIGHTS},
    "smooth": {"vary_by": LABELS["narrow"], "covariates": Z, "smooth": "covariates"},
    "counts": {
        "vary_by": LABELS["wide"],
        "y": COUNTS,
        "likelihood": "dirichlet_multinomial",
        "x": {"u": X, "v": V},
    },
}
SIDES = {"y": "y*", "x": "x*", "vary_by": "group", "covariates": "z"}
BRIEF = {"chains": 1, "draws": 100, "tune": 100, "target_accept": 0.8}  # all set, so nothing is retried


@pytest.mark.parametrize("family", CASES)
def test_pymc_sees_the_same_tilts_and_can_invert_their_transform(family):
    model = bc.Model(**{"y": Y, "x": X} | CASES[family])
    problem = model._problem
    pymc_model = model.pymc_model
    effects = pymc_model["effects"]
    blocks = problem.first_point(0)
    values = dict(zip(pymc_model.value_vars, blocks, strict=True))
    tilt, drawn = pymc_model.replace_rvs_by_values([pymc_model["tilt"], effects])
    inputs = pymc_model.replace_rvs_by_values(effects.owner.inputs[2:])
    back = pymc_model.rvs_to_transforms[effects].forward(drawn, None, None, *inputs)
    function = pytensor.function(list(values), [tilt, back], mode=UNOPTIMISED, on_unused_input="ignore")
    found = function(*(each if variable.ndim else each[0] for variable, each in values.items()))
    assert_allclose(found[0], problem.constrain(np.concatenate(blocks))["tilt"], atol=1e-9)
    assert_allclose(found[1], values[pymc_model.rvs_to_values[effects]], atol=1e-8)


@pytest.fixture(scope="module")
def varying():
    table, truth = simulate(np.random.default_rng(0))
    table.loc[0, "group"] = "lone"
    return table, truth, bc.fit(data=table, **SIDES, likelihood="robust", random_seed=1)


def test_each_row_is_predicted_by_its_own_b(varying):
    table, truth, fit = varying
    row = table.iloc[5]
    own = fit.coef_at(group=row["group"], z=row["z"])["mean"].unstack()
    assert fit.diagnostics.ok and np.allclose(own.sum(axis=1), 1)
    assert_allclose(fit.predict().iloc[5], row.filter(like="x").to_numpy(float) @ own, atol=0.002)
    given = fit.predict(
        x=table.filter(like="x").to_numpy(),
        vary_by=table["group"].to_numpy(),
        covariates=table["z"].to_numpy(),
    )
    assert_allclose(given, fit.predict(data=table))
    assert_allclose(fit.coef_at()["mean"], fit.coef.to_numpy().ravel())
    assert fit.region("x1", at={"group": row["group"], "z": row["z"]}).contains(own.loc["x1"])
    assert_frame_equal(fit.reference.coef, bc.scls(data=table, y="y*", x="x*").coef)


def test_an_effect_is_in_shares_and_in_the_users_units(varying):
    table, truth, fit = varying
    mean = table["z"].mean()
    change = fit.coef_at(z=mean + 5)["mean"] - fit.coef_at(z=mean - 5)["mean"]
    assert_allclose(fit.effect("z", by=10)["mean"], change, atol=1e-12)
    assert_allclose(10 * fit.effect("z")["mean"], change, atol=0.002)
    assert np.corrcoef(fit.effect("z")["mean"], truth["effect"].ravel())[0, 1] > 0.9
    assert fit.variation["clear"].all() and "coef is the common B" in repr(fit)


def test_an_unseen_group_is_wider_and_a_far_value_warns(varying):
    table, _, fit = varying
    with pytest.warns(bc.DataWarning, match="not fitted"):
        new, seen = (fit.predict_interval(data=table[1:30].assign(group=group)) for group in ("new", "g1"))
    assert (new["upper"] - new["lower"]).mean(axis=None) > 1.2 * (seen["upper"] - seen["lower"]).mean(
        axis=None
    )
    with pytest.warns(bc.DataWarning, match="far outside the fitted range"):
        fit.predict(data=table.assign(z=500))
    with pytest.raises(bc.InputError, match="varies with 'group'"):
        fit.predict(data=table.drop(columns="group"))


def test_nothing_is_lost_or_claimed_where_nothing_varies(unwarned):
    table = simulate(np.random.default_rng(1), 0, 0)[0]
    options = {"likelihood": "robust", "chains": 2, "draws": 400, "random_seed": 1}
    fit = bc.fit(data=table, **SIDES, **options)
    plain = bc.fit(data=table, y="y*", x="x*", **options)
    assert not fit.variation["clear"].any() and "cannot tell the random effect of 'group' from zero" in repr(
        fit
    )
    losses = bc.compare(varying=fit, plain=plain)["loo_jsd"]
    assert losses["varying"] < 1.02 * losses["plain"]


def test_it_saves_plots_and_cross_validates(varying, tmp_path, unwarned):
    table, _, fit = varying
    bc.save(fit, tmp_path / "fit.nc")
    loaded, new = bc.load(tmp_path / "fit.nc"), table.assign(group="new")[:5]
    assert_frame_equal(loaded.predict_interval(data=new), fit.predict_interval(data=new))
    page = render(loaded, "")
    assert "How B varies" in page and 'class="excuse"' not in page and "tilt" in loaded.idata.prior
    shown = bc.plot_groups(fit, rows="x1", parts="y1").axes[0].lines[0].get_xdata()
    assert shown[-1] == pytest.approx(fit.coef_at(group="g0")["mean"].iloc[0], abs=0.005)
    curve = bc.plot_effect(fit, "z").axes[0].lines[0].get_xydata()
    assert curve[0, 1] == pytest.approx(fit.coef_at(z=curve[0, 0])["mean"].iloc[0], abs=0.005)
    own = partial(bc.fit, likelihood="robust", vary_by="group", covariates="z", **BRIEF)
    scores = bc.cross_validate(
        data=table, y="y*", x="x*", methods={"own": own, "tflr": "tflr"}, folds=2, random_seed=1
    )
    assert scores.groupby("method")["jsd"].mean().pipe(lambda means: means["own"] < 0.7 * means["tflr"])


def test_a_panel_varies_by_its_index_and_time_moves_on(unwarned):
    panel = {"data": bc.examples.elections(8), "parts": "party_*", "time": "year", "unit": "region"}
    (y, x), start = bc.lagged(**panel), bc.latest(**panel)
    options = {"vary_by": "region", "covariates": "year", "impossible": [("party_a", "party_c")]}
    fit = bc.fit(y=y, x=x, **options, likelihood="robust", **BRIEF, random_seed=1)
    assert fit.coef_at(region="R03", year=1984).loc[("party_a", "party_c"), "upper"] == 0
    step = record_of(fit).context.time_step
    first = fit.predict(
        x=start.to_numpy(),
        vary_by=start.index.get_level_values(0).to_numpy(),
        covariates={"year": 1999 + step},
    )
    assert step == 4 and np.allclose(fit.forecast(x=start, steps=2).loc[1, "mean"], first)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(z=3), "'z' is constant"),
        (lambda t: t.assign(z2=2 * t["z"] + 1), "'z', 'z2' are collinear"),
        (lambda t: t.assign(z=t["z"].where(t.index != 4)), "covariates: values are missing in 1 row: 4"),
        (lambda t: t.assign(group=t["group"].where(t.index != 4)), "vary_by: values are missing"),
        (lambda t: t.assign(group="all"), "has one label"),
        (lambda t: t.assign(z=t["group"]), "use vary_by"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(bc.InputError, match=message):
        bc.Model(data=change(simulate(np.random.default_rng(0))[0]), **SIDES | {"covariates": "z*"})


@pytest.mark.parametrize("prior", [1, "learned"])
@pytest.mark.parametrize("family", CASES)
def test_a_draw_leads_back_to_its_point(family, prior):
    problem = bc.Model(**{"y": Y, "x": X} | CASES[family], prior=prior)._problem
    point, noise = np.concatenate(problem.first_point(0)), problem.sizes[-1]
    assert_allclose(problem.point_at(problem.constrain(point))[:-noise], point[:-noise], atol=1e-7)


@pytest.mark.parametrize(("drift", "least", "most"), [(0, 0.7, 1.3), (0.5, 0.05, 0.5)])
def test_groups_that_drift_their_own_way_make_a_row_worth_less(drift, least, most):
    """The same noise counts for less if it follows the covariate within each group than if it is shuffled."""
    rng, group, z = np.random.default_rng(0), np.arange(720) // 36, np.arange(720) % 36
    x, slopes = rng.dirichlet(np.ones(3), 720), rng.normal(0, drift, (20, 3))
    noise = rng.normal(0, 0.1, (720, 3)) + slopes[group] * (z[:, None] / 18 - 1)
    shuffled = noise[np.lexsort([rng.random(720), group])]
    in_order, apart = (
        bc.Model(
            y=bc.closure(x @ B * np.exp(each)), x=x, vary_by=group, covariates=z, likelihood="robust"
        )._problem.tuning["worth"]
        for each in (noise, shuffled)
    )
    assert least < in_order / apart < most


@pytest.mark.slow
def test_auto_judges_a_likelihoods_mean_with_one_b(shared):
    """The counts' likelihood biases the crackers' mean, which a covariate's tilt must not hide."""
    train = real_data.split("cracker_brands", 0)[0]
    model = bc.Model(data=train, **real_data.SIDES, likelihood="auto", covariates="z_*")
    assert "predicted worse than by TFLR" in model._problem.choice


def test_a_robust_row_is_worth_the_same_with_frequencies_as_repeated(unwarned):
    """Each group drifts in a way of its own, so that neighbours in time set the worth."""
    rng = np.random.default_rng(0)
    group, year = np.divmod(np.arange(120), 30)
    x, copies = rng.dirichlet([3, 3], 120), rng.integers(1, 4, 120)
    y = bc.closure(x * np.exp(np.c_[0.4 * np.sin(year / 3 + 2 * group), rng.normal(0, 0.05, 120)]))
    rows = {"y": y, "x": x, "vary_by": group, "covariates": year}
    weighted = bc.Model(**rows, weights=copies, likelihood="robust")
    repeated = bc.Model(**{name: each.repeat(copies, 0) for name, each in rows.items()}, likelihood="robust")
    assert weighted._problem.tuning["worth"] == pytest.approx(repeated._problem.tuning["worth"], rel=1e-6)

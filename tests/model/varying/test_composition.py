"""A composition among the covariates: its effects against a simulated truth, and against dropping a part."""

import io
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayescoda as bc
from bayescoda.display.report import render
from bayescoda.inference.extra_moves import recentre
from bayescoda.simplex.arrays import close
from tests.studies.varying import B

N = 240
PARTS = ["low", "mid", "high"]
TILTS = np.array([[0.8, 0, -0.8], [0, 0.4, 0], [-0.6, 0, 0.9]])  # of B's columns, for all of each part
OPTIONS = {"y": "y*", "x": "x*", "likelihood": "robust", "chains": 2, "cores": 1, "random_seed": 1}
BRIEF = {"chains": 1, "draws": 100, "tune": 100, "target_accept": 0.8}  # all set, so nothing is retried


def true_b(shares):
    return close(B * np.exp(shares @ TILTS)[..., None, :])


def simulated():
    """Percentages with zeros, rounded to one decimal, beside a covariate and groups that do nothing."""
    rng = np.random.default_rng(0)
    x = rng.dirichlet([2, 2, 2], N)
    shares = close(rng.dirichlet([3, 2, 1], N) * np.c_[np.ones((N, 2)), rng.random(N) > 0.2])
    y = [rng.dirichlet(200 * mean) for mean in np.einsum("ij,ijk->ik", x, true_b(shares))]
    columns = ["x1", "x2", "x3", "y1", "y2", "y3", *PARTS]
    table = pd.DataFrame(np.c_[x, y, (100 * shares).round(1)], columns=columns)
    return table.assign(age=rng.normal(50, 10, N), group=np.resize(list("pqrs"), N))


TABLE = simulated()
USUAL = bc.closure(TABLE[PARTS]).mean().to_numpy()
MEAN_X = TABLE.filter(like="x").mean().to_numpy()


@pytest.fixture(scope="module")
def whole():
    return bc.fit(data=TABLE, covariates=["low", "age", "mid", "high"], **OPTIONS)


def assert_near(table, expected, sds):
    assert (np.abs(table["mean"] - np.ravel(expected)) < sds * table["sd"]).all()


def test_effects_and_contrasts_recover_the_truth(whole):
    assert whole.verdict.trusted
    assert whole.variation["clear"].to_dict() == {"low": True, "mid": True, "high": True, "age": False}
    step = np.array([-0.05, 0, 0.05])
    change = true_b(USUAL + step) - true_b(USUAL - step)
    assert_near(whole.effect("high", against="low", by=10), change, 3)
    contrast = whole.contrast(increase="high", decrease="low")
    assert_near(contrast, MEAN_X @ change, 3)
    assert contrast["sd"].max() < 0.1 * contrast["mean"].abs().max()
    step = 1e-4 * np.r_[-close(USUAL[:2]), 1]
    assert_near(whole.effect("high"), (true_b(USUAL + step) - true_b(USUAL - step)) / 0.02, 3)


def test_the_answers_agree_with_each_other(whole, unwarned):
    curve = whole.coef_at(high=[20, 40])["mean"]
    assert_allclose(whole.effect("high", by=20, at={"high": 30})["mean"], curve[40] - curve[20])
    ends = pd.DataFrame({"high": [0, 100], "mid": 0, "low": [100, 0], "age": 60})
    predicted = whole.predict(x=[MEAN_X, MEAN_X], covariates=ends).to_numpy()
    contrast = whole.contrast(increase="high", decrease="low", by=1, at={"age": 60})
    assert_near(contrast, predicted[1] - predicted[0], 0.1)  # predictions use fewer draws
    assert_allclose(whole.contrast(increase="low", decrease="high", by=-1, at={"age": 60}), contrast)


def test_questions_that_have_no_answer_are_refused(whole):
    refusals = {
        "against: must be another part": partial(whole.effect, "low", against="low"),
        "against: is for the parts of a composition": partial(whole.effect, "age", against="low"),
        "cannot change by 120": partial(whole.effect, "low", by=120),
        "decrease: must be another part": partial(whole.contrast, increase="low", decrease="x1"),
        "'age' is not one": partial(whole.contrast, increase="age", decrease="low"),
        "is a share, at most 1": partial(whole.contrast, increase="low", decrease="mid", by=10),
        "parts of one composition": partial(bc.plot_effect, whole, ["low", "mid"]),
    }
    for message, question in refusals.items():
        with pytest.raises(bc.InputError, match=message):
            question()


def test_a_saved_fit_keeps_its_composition(whole, tmp_path):
    bc.save(whole, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert_frame_equal(loaded.effect("mid"), whole.effect("mid"))
    shares = TABLE[["low", "age", "mid", "high"]].to_numpy() / [100, 1, 100, 100]
    assert_allclose(loaded.predict(data=TABLE, covariates=shares), whole.predict(data=TABLE))


def test_groups_are_recentred_beside_a_composition():
    problem = bc.Model(data=TABLE, y="y*", x="x*", covariates=PARTS, vary_by="group")._problem
    rng = np.random.default_rng(0)
    before = problem.draw_prior(rng, 20)
    after = recentre(problem, before, rng)
    assert not np.allclose(after["B"], before["B"])
    cases = problem.design.rows.cases
    assert_allclose(problem.means(after, cases), problem.means(before, cases))


def predicted(graph, idata):
    how = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    drawn = pm.sample_posterior_predictive(idata, model=graph, var_names=["y_mean"], **how)
    return drawn.posterior_predictive["y_mean"].mean(["chain", "draw"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The effect of Potentials")
def test_pymc_closes_the_composition_of_new_rows(unwarned):
    model = {"data": TABLE, "y": "y*", "x": "x*", "covariates": ["low", "age", "mid", "high"]}
    fit = bc.fit(**OPTIONS | model | BRIEF)  # with so few draws, predictions use them all
    graph = bc.Model(**model, likelihood="robust").pymc_model
    new = TABLE.assign(**7 * TABLE[PARTS])[:4]
    pm.set_data({"x": new.filter(like="x"), "covariates": new[list(graph.coords["term"])]}, model=graph)
    means = predicted(graph, fit.idata)
    assert_allclose(means, fit.predict(data=TABLE[:4]), atol=1e-9)
    pm.set_data({"covariates": np.zeros((4, 4))}, model=graph)
    with pytest.raises(bc.InputError, match="not all zero"):
        predicted(graph, fit.idata)


@pytest.mark.slow
def test_the_shell_takes_counts_as_a_composition_and_forecasts_with_it(run, unwarned, no_pictures):
    homes = np.random.default_rng(0).poisson([40, 20, 1], (48, 3))
    table = bc.examples.elections(8).assign(**dict(zip(PARTS, homes.T, strict=True)))
    table.to_csv("homes.csv", index=False)
    panel = "homes.csv --time year --unit region"
    model = "--y 'party_*' --covariates year --covariate-parts low,mid,high --seed 1"
    run(f"fit {panel} {model} --likelihood robust --no-groups --out chain")
    fit = bc.load("chain/fit.nc")
    assert list(fit.idata.posterior["source"]) == ["year", "low,mid,high"]
    ahead = pd.read_csv(io.StringIO(run(f"predict chain {panel}").out))
    latest = bc.latest(table, parts="party_*", time="year", unit="region")
    shares = bc.closure(table.groupby("region").last()[PARTS]).set_axis(latest.index)
    expected = fit.forecast(x=latest, covariates=shares)["mean"]
    assert_allclose(ahead[expected.columns], expected)


@pytest.mark.slow
def test_neither_the_order_nor_dropping_a_part_changes_the_answers(whole):
    closed = TABLE.assign(**100 * bc.closure(TABLE[PARTS]))
    contrast = whole.effect("high", against="low", by=10)
    turned = bc.fit(data=TABLE, covariates=["age", "high", "mid", "low"], **OPTIONS)
    dropped = bc.fit(data=closed, covariates=["mid", "high", "age"], **OPTIONS)
    for other, against, sds in ((turned, "low", 0.15), (dropped, None, 0.6)):
        effect = other.effect("high", against=against, by=10)
        assert_near(contrast, effect["mean"], sds)
        assert np.median(effect["sd"] / contrast["sd"]) == pytest.approx(1, abs=0.15)
        assert (other.predict(data=closed) - whole.predict(data=closed)).abs().mean(axis=None) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("more", [{"smooth": True}, {"yields": True}])
def test_it_works_beside_groups_and_other_options(more, unwarned, no_pictures):
    table = TABLE.assign(junior=TABLE["age"] < 50, senior=TABLE["age"] >= 50)
    varying = {"covariates": ["junior", *PARTS, "senior"], "vary_by": "group"}
    fit = bc.fit(data=table, **varying, **more, **OPTIONS | BRIEF)
    step = np.array([-0.05, 0, 0.05])
    expected = MEAN_X @ (true_b(USUAL + step) - true_b(USUAL - step))
    assert_near(fit.contrast(increase="high", decrease="low", at={"group": "new"}), expected, 4)
    assert_near(fit.contrast(increase="senior", decrease="junior", by=1), np.zeros(3), 4)
    assert list(fit.variation.index[:6]) == ["junior", "senior", *PARTS, "group"]
    assert "with the other parts in proportion" in render(fit, "A fit")

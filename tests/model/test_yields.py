"""A posterior with yields: its answers against their definitions. ``test_density`` checks its density."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.bayes.describing import with_yield_gain
from bayescoda.display.report import render
from bayescoda.inference import surrogate
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import close
from tests.point.test_yields import two_sets
from tests.studies import real_data, yields as study

FARMS = {"data": bc.examples.harvests(24), "y": "tonnes_*", "x": "area_*"}
SIDES, ROBUST = {"y": "y*", "x": "x*"}, {"likelihood": "robust", "yields": True, "random_seed": 1}


@pytest.fixture(scope="module")
def simulated():
    table, (truth,) = study.simulate(np.random.default_rng(3), scale=0.35, n=600)
    return table, truth, bc.fit(data=table, **SIDES, **ROBUST)


@pytest.fixture(scope="module")
def by_region():
    return bc.fit(**FARMS, **ROBUST, vary_by="region", covariates="year", chains=2)


def test_the_truth_is_recovered(simulated):
    _, truth, fit = simulated
    table = fit.yields_at(ci_prob=0.995)
    assert fit.diagnostics.ok and ((table["lower"] < truth) & (truth < table["upper"])).all()
    assert np.log(fit.yields).sum() == pytest.approx(0, abs=1e-12)
    assert_allclose(fit.coef, study.B, atol=0.04)
    assert_allclose(fit.reference.yields, truth, rtol=0.15)


def test_predictions_are_the_mean_over_the_draws(by_region):
    new = FARMS["data"][7:8]
    at = {"region": new["region"].item(), "year": new["year"].item()}
    draws = record_of(by_region).draws_at(at)
    shares = close(new.filter(like="area").to_numpy() * draws["yields"])
    assert_allclose(
        by_region.predict(data=new).iloc[0],
        np.einsum("dj,djk->k", shares, draws["B"]) / len(shares),
        atol=5e-4,
    )


def test_only_the_yields_of_crops_vary(by_region):
    early, late = (by_region.yields_at(year=year)["mean"] for year in (2005, 2019))
    assert by_region.diagnostics.ok and np.diag(by_region.coef).min() > 0.98
    assert (late / early)["area_maize"] / (late / early)["area_wheat"] == pytest.approx(
        np.exp(14 * 0.015), rel=0.05
    )
    assert "B is held the same" in " ".join(by_region.notes) and by_region.variation["clear"].all()
    with pytest.warns(bc.DataWarning, match="not fitted"):
        unseen = by_region.yields_at(region="elsewhere")
    assert (unseen["sd"] > 2 * by_region.yields_at(region="R01")["sd"]).all()


def test_invert_undoes_the_yields(simulated):
    _, truth, fit = simulated
    x = np.array([[0.6, 0.2, 0.2], [0.2, 0.3, 0.5]])
    assert_allclose(fit.invert(y=close(x * truth) @ study.B)["mean"], x, atol=0.06)


def test_known_yields_only_change_x(simulated):
    table, truth, _ = simulated
    known = bc.fit(data=table, **SIDES, yields=truth, random_seed=1)
    plain = bc.fit(y=table.filter(like="y"), x=bc.closure(table.filter(like="x") * truth), random_seed=1)
    assert_allclose(known.predict(data=table), plain.predict(), atol=1e-3)
    with pytest.raises(bc.InputError, match="did not estimate yields"):
        known.yields_at()


def test_pure_rows_leave_them_at_their_prior(simulated):
    with pytest.warns(bc.IdentificationWarning, match="stay at their prior"):
        fit = bc.fit(y=simulated[0].filter(like="y"), x=np.eye(3)[np.arange(600) % 3], **ROBUST)
    # The scale's mean square is 2.5^2 / 6, and summing to zero leaves two thirds of that.
    assert np.log(record_of(fit).draws["yields"]).std() == pytest.approx(np.sqrt(2.5**2 / 9), rel=0.12)


def test_ratios_within_sets_that_never_meet_are_not_called_equal():
    with pytest.warns(bc.IdentificationWarning, match="No row mixes the sets"):
        fit = bc.fit(**two_sets(), **ROBUST)
    assert "from equal" not in " ".join(fit.notes)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"yields": True}, {"vary_by": np.arange(600) % 3}])
def test_pymcs_own_sampler_starts_where_one_transform_depends_on_another(simulated, options, unwarned):
    given = {"data": simulated[0], **SIDES, "likelihood": "robust", "random_seed": 1} | options
    ours, theirs = bc.fit(**given), bc.fit(**given, sampler="pymc", chains=1, draws=150, tune=200)
    assert (abs(theirs.summary()["mean"] - ours.summary()["mean"]) < ours.summary()["sd"]).all()


def test_a_fit_without_them_names_the_option(simulated, tmp_path):
    with pytest.warns(bc.MisfitWarning, match=r"yields=True \(--yields\).*about \d\d% smaller") as raised:
        fit = bc.fit(data=simulated[0], **SIDES, likelihood="robust", random_seed=1)
    bc.save(fit, tmp_path / "fit.nc")
    assert str(raised[0].message) in bc.load(tmp_path / "fit.nc").notes
    assert repr(fit).count("yields=True") == 1 and "not linear" not in repr(fit)


def test_equal_yields_raise_few_alarms():
    assert study.false_alarms(6).mean(axis=None) <= 0.05


def test_groups_that_differ_in_b_raise_no_alarm(unwarned):
    """With one B, their x and their B together bend the mean as yields would."""
    rng, group = np.random.default_rng(0), np.arange(300) % 3
    x = close(rng.gamma(2 + 8 * np.eye(3)[group]))
    own = close(study.B * np.exp(np.array([[2.4, 0, 0], [0, 0, 0], [-2.0, 1.0, 0]]))[group, None])
    y = close(rng.gamma(500 * np.einsum("ij,ijk->ik", x, own)))
    found = [bc.Model(y=y, x=x, likelihood="robust", vary_by=each)._problem for each in (None, group)]
    assert [with_yield_gain(each).yield_gain is None for each in found] == [False, True]


def test_a_slow_fit_names_them_before_it_retries(monkeypatch, capsys, unwarned):
    monkeypatch.setattr("bayescoda.inference.retries.MIN_ESS", 10**6)
    monkeypatch.setattr("bayescoda.inference.modes.varying.resumed", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        bc.fit(**FARMS, likelihood="robust", covariates="year", chains=2, random_seed=1)
    assert "will sample again. The parts of x seem to give unequal amounts" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["robust", "dirichlet", "gaussian"])
def test_the_surrogate_agrees_with_plain_nuts(likelihood, monkeypatch, unwarned):
    monkeypatch.setattr(surrogate, "_LEAST_SAMPLE", 400)
    table = study.simulate(np.random.default_rng(1), n=5000)[0]
    quick, plain = (
        bc.fit(data=table, **SIDES, **ROBUST | {"likelihood": likelihood}, exact=each)
        for each in (False, True)
    )
    assert "ran on a surrogate" in " ".join(quick.notes) and quick.diagnostics.ok
    ours, theirs = (pd.concat([fit.yields_at(), fit.summary().reset_index()]) for fit in (quick, plain))
    assert (abs(ours["mean"] - theirs["mean"]).to_numpy() < 0.2 * theirs["sd"].to_numpy()).all()
    assert_allclose(ours["sd"], theirs["sd"], rtol=0.15)


def test_the_report_and_the_plot_show_them(by_region):
    page = render(by_region, "Farms")
    assert 'id="yields"' in page and "times as much as one of" in page and "could not be" not in page
    assert [each.get_text() for each in bc.plot_yields(by_region).get_yticklabels()] == list(
        by_region.yields.index.str.removeprefix("area_")
    )


def test_the_microbiomes_yields_are_the_published_ones(shared, unwarned):
    published = pd.DataFrame(study.PUBLISHED).T.to_numpy()
    assert (abs(study.microbiome() - published) <= np.maximum(0.1, 0.1 * published)).all(axis=None)


def test_the_crops_stay_themselves(shared, unwarned):
    fit = bc.fit(data=real_data.table_of("us_crops"), **real_data.SIDES, **ROBUST, chains=2, draws=300)
    assert np.diag(fit.coef).min() >= 0.97

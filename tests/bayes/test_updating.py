"""An earlier fit as the prior of the next."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.cli.inputs import bayes_arguments
from bayescoda.cli.options import Bayes
from bayescoda.core.notes import quiet
from bayescoda.point.result import record_of
from tests.studies.simulated import updating


def test_the_prior_that_a_fit_leaves_is_its_posterior_under_any_order_and_prefix(fit, education):
    table = education["data"].iloc[:, [2, 0, 1, 4, 5, 3]].rename(columns=lambda name: f"later_{name}")
    model = bc.Model(data=table, y="later_father_*", x="later_mother_*", prior=fit)
    drawn = model.sample_prior(draws=2000, random_seed=1).prior
    ours = drawn["B"].sel(x_part=list("later_" + fit.coef.index), y_part=list("later_" + fit.coef.columns))
    ours = ours.values.reshape(-1, 9)
    theirs = record_of(fit).draws["B"].reshape(-1, 9)
    assert_allclose((ours.mean(axis=0) - theirs.mean(axis=0)) / theirs.std(axis=0), 0, atol=0.15)
    assert_allclose(ours.std(axis=0), theirs.std(axis=0), rtol=0.12)
    assert_allclose(np.corrcoef(ours.T), np.corrcoef(theirs.T), atol=0.12)
    quartiles = np.quantile(record_of(fit).draws["precision"], [0.25, 0.75])
    assert_allclose(np.quantile(drawn["precision"], [0.25, 0.75]), quartiles, rtol=0.04)


def test_what_cannot_be_carried_over_is_refused(fit, two_fit, education):
    renamed = education["data"].rename(columns={"father_high": "father_top"})
    for call, message in [
        (
            lambda: bc.Model(**education | {"data": renamed}, prior=fit),
            "only the earlier fit has 'father_high'",
        ),
        (lambda: bc.Model(**education, power=0.5, prior=fit), "same power"),
        (two_fit.as_prior, "mixture="),
        (lambda: fit.as_prior(weight=1.5), "weight must be"),
        (lambda: fit.as_prior(weight=0), "weight must be"),
    ]:
        with pytest.raises(bc.InputError, match=message):
            call()


def test_the_shell_sets_every_prior_and_takes_a_saved_fit(fit, tmp_path):
    bc.save(fit, tmp_path / "fit.nc")
    flags = Bayes(
        prior=str(tmp_path),
        prior_weight=0.5,
        prior_precision="median=30,log_sd=1",
        prior_sigma="lower=0.01,upper=0.1",
        prior_mixture="u=2,v=3",
        prior_vary_by="own=0.2",
        prior_smooth="0.3",
    )
    expected = bc.Prior(
        rows=fit.as_prior(weight=0.5).rows,
        precision=bc.LogNormal(median=30, log_sd=1),
        sigma=bc.LogNormal.between(0.01, 0.1),
        mixture={"u": 2.0, "v": 3.0},
        vary_by={"own": 0.2},
        smooth=0.3,
    )
    assert {name: repr(value) for name, value in bayes_arguments(flags, True, "").items()} == {
        "prior": repr(expected)
    }
    for flags in (Bayes(prior_weight=0.5), Bayes(prior_precision="100,2")):
        with pytest.raises(bc.InputError, match="--prior-"):
            bayes_arguments(flags, True, "")


def agrees(found):
    return found["gap"] < 0.3 and 0.88 < found["least"] <= found["most"] < 1.12 and found["prediction"] < 1.1


@pytest.mark.slow
@pytest.mark.parametrize("design", ["x collinear, sorted", "B near its corners"])
def test_updating_in_halves_agrees_with_one_fit(design):
    assert agrees(next(updating.in_halves(*updating.simulated(design, 0))))


@pytest.mark.slow
def test_updates_chain_through_saved_fits_and_a_weight_is_that_of_the_rows(tmp_path, unwarned):
    y, x, likelihood = updating.simulated("x collinear", 0)
    prior = None
    for rows, weight in zip(np.split(np.arange(120), 3), (1, 0.5, 1), strict=True):
        bc.save(updating.fitted(y[rows], x[rows], likelihood, prior), tmp_path / "fit.nc")
        last = bc.load(tmp_path / "fit.nc")
        prior = last.as_prior(weight=weight)
    whole = bc.fit(y=y, x=x, weights=np.repeat([0.5, 0.5, 1], 40), cores=1, random_seed=1)
    assert agrees(updating.against(last, whole, x.mean(axis=0)))
    assert "likelihood of 40 earlier rows" in repr(last) and not last.notes
    with quiet():
        earlier = bc.fit(y=y[:80], x=x[:80], weights=np.full(80, 0.5), cores=1, random_seed=1)
    before, after = (record_of(fit).draws["B"].var(axis=0).sum(axis=1) for fit in (earlier, whole))
    assert_allclose(record_of(last).narrowing, 1 - after / before, atol=0.12)  # what the new rows removed

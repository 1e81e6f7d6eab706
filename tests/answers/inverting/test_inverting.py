import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

import bayescoda as bc
from bayescoda.answers.inverting.calibration import Features
from bayescoda.answers.inverting.tempered_smc import TemperedSMC
from bayescoda.core.notes import quiet
from tests.helpers import of_class, seeds
from tests.studies.instruments import classified, scored, sources

QUICK = {"chains": 2, "checks": False, "random_seed": 1}
pytestmark = pytest.mark.usefixtures("unwarned")


@pytest.fixture(scope="module")
def test():
    table = pd.DataFrame({"truth": ["well", "well", "ill", "ill"], "test": ["neg", "pos"] * 2})
    return bc.fit(
        data=table.loc[table.index.repeat([398, 2, 18, 102])].reset_index(), y="test", x="truth", **QUICK
    )


@pytest.fixture(scope="module")
def lakes():
    (b, other, observe), labels = sources(0), np.repeat([0, 1, 2], 8)
    with quiet():
        fit = bc.fit(
            y=observe(b[labels]), x=pd.Categorical(labels), likelihood="dirichlet_multinomial", **QUICK
        )
    return fit, b, other, observe


@pytest.mark.parametrize("prior", [[[0.1, 0.5, 3, 1]], [[1, 1, 1, 1], [0.2, 0.2, 0.2, 0.2]]])
def test_the_particles_agree_with_a_conjugate_posterior(prior):
    prior, counts = np.array(prior, float), np.array([0, 2, 30, 400])
    population = TemperedSMC(
        lambda x: np.log(x) @ counts, prior, np.zeros(4, int), (4000, 1), np.random.default_rng(0)
    )
    x = population.draw(40).reshape(-1, 4)
    weights = softmax([stats.dirichlet_multinomial.logpmf(counts, each, counts.sum()) for each in prior])
    for k in range(4):
        ends = np.quantile(x[:, k], [0.05, 0.5, 0.95])
        levels = [stats.beta.cdf(ends, each[k], each.sum() - each[k]) for each in prior + counts]
        assert_allclose(weights @ levels, [0.05, 0.5, 0.95], atol=0.03)


@given(seeds)
@settings(max_examples=10)
def test_the_calibrations_information_is_the_slope_of_its_score(seed):
    rng = np.random.default_rng(seed)
    features, slopes, weights = (
        Features(rng.normal(size=(9, 3, 2)), rng.normal(size=(9, 2))),
        rng.normal(size=8),
        rng.random(9),
    )

    def score(at):
        return weights @ features.under(softmax(features.logits(at), axis=1))

    right = [(score(slopes + step) - score(slopes - step)) / 2e-5 for step in 1e-5 * np.eye(8)]
    assert_allclose(features.information(softmax(features.logits(slopes), axis=1), weights), right, atol=1e-6)


@pytest.mark.parametrize(("sharpness", "size"), [(1, 700), (3, 3000)])  # the larger batch is subsampled
def test_scores_become_calibrated_probabilities_and_a_prevalence(sharpness, size):
    classes, logs = classified(600, [1 / 3] * 3, 0)
    new, new_logs = classified(size, [0.7, 0.25, 0.05], 1)
    y, new_y = (softmax(sharpness * each, axis=1)[:, ::-1] for each in (logs, new_logs))
    fit = bc.fit(y=y, x=pd.Categorical(classes), likelihood="robust", **QUICK)
    assert np.abs(fit.invert(y=new_y)["mean"] - softmax(new_logs, axis=1)).mean(axis=None) < 0.025
    shifted = fit.invert(y=new_y[:50], prior=[14, 5, 1])["mean"]
    assert np.abs(shifted - softmax(new_logs[:50] + np.log([14, 5, 1]), axis=1)).mean(axis=None) < 0.03
    found = scored(fit.invert(y=new_y, batch=True, ci_prob=0.99), np.bincount(new) / size)
    assert found["error"] < 4
    is_sure = new_y.max(axis=1, keepdims=True) > 0.99
    tied = fit.invert(y=np.where(is_sure, new_y.round(), new_y), batch=True)
    assert 0.02 < (tied["upper"] - tied["lower"]).max(axis=None) < 0.15


@pytest.mark.slow
def test_a_simulated_classifiers_batches_are_covered():
    """A small batch is uncertain by its own cases, and one larger than the fit by the calibration."""
    coverages = []
    for seed in range(20):
        classes, logs = classified(120, [1 / 3] * 3, seed)
        y = softmax(3 * logs, axis=1)
        fit = bc.fit(y=y, x=pd.Categorical(classes), likelihood="robust", draws=200, **QUICK)
        mix = np.random.default_rng([seed, 1]).dirichlet([1, 1, 1])
        for size in (50, 600):
            new, logs = classified(size, mix, [seed, size])
            found = fit.invert(y=softmax(3 * logs, axis=1), batch=True, ci_prob=0.9)
            coverages.append(scored(found, np.bincount(new, minlength=3) / size)["coverage"])
    assert np.reshape(coverages, (-1, 2)).mean(axis=0).min() > 0.78


def test_a_batch_is_the_same_in_every_form(test):
    labels, tally = ["neg"] * 2955 + ["pos"] * 45, pd.DataFrame({"test": ["pos", "neg"], "n": [45, 2955]})
    right = test.invert(y=labels, batch=True)
    for form in (
        {"y": {"pos": 45, "neg": 2955}},
        {"y": pd.Series(labels).value_counts()},
        {"y": pd.DataFrame({"pos": [40, 5], "neg": [55, 2900]})},
        {"data": tally, "weights": "n"},
        {"y": ["pos", "neg"], "weights": [45, 2955]},
    ):
        assert_allclose(test.invert(**form, batch=True), right)
    assert (
        0.005 < right["mean"]["ill"].item() < 0.015 and "among these 3,000 cases" in right.attrs["notes"][0]
    )


def test_a_tally_without_its_weights_gets_a_warning(test, unwarned):
    test.invert(data=pd.DataFrame({"test": ["pos", "neg"], "n": [45, 2955]}), batch=True)
    assert "read as 2 cases" in of_class(unwarned, bc.DataWarning)[0]
    test.invert(y={"pos": 45, "neg": 2955})
    assert "give batch=True" in of_class(unwarned, bc.DataWarning)[1]


def test_pure_sources_give_a_mixture_with_the_doubt_about_yields(lakes):
    fit, b, _, observe = lakes
    x = np.random.default_rng(0).dirichlet([2, 2, 2], 210)  # past 200 rows, the sampler takes fewer steps
    y = observe(bc.closure(x * [1.4, 1, 0.7]) @ b)
    found = fit.invert(y=y, mixture=True, ci_prob=0.9)
    assert scored(found, x)["coverage"] > 0.85 and "yields that differ" in " ".join(found.attrs["notes"])
    assert "mixture=True" in fit.invert(y=y).attrs["notes"][-1]


@pytest.mark.parametrize("share", [0, 0.3])
def test_an_unknown_source_is_found_and_not_invented(lakes, share):
    fit, b, other, observe = lakes
    y = observe(np.tile((1 - share) * np.array([0.5, 0.3, 0.2]) @ b + share * other, (10, 1)))
    found = fit.invert(y=y, mixture=True, unknown=True).xs("unknown", axis=1, level=1)
    assert abs(found["mean"].mean() - share) < 0.05 and scored(found, share, 0.005)["coverage"] >= 0.9


def test_draws_are_those_behind_the_intervals(fit, education):
    rows = education["data"][:3]
    for answer, last in ((fit.invert, "x_part"), (fit.predict_interval, "y_part")):
        draws, table = answer(data=rows, draws=True), answer(data=rows)
        assert draws.dims == ("draw", "row", last) and list(draws["row"]) == list(rows.index)
        assert_allclose(draws.quantile(0.975, "draw"), table["upper"])
    sizes = {"x": np.eye(3), "totals": 100, "fitted_totals": 100}
    assert_allclose(fit.project(**sizes, draws=True).mean("draw"), fit.project(**sizes)["mean"])


def test_a_forecasts_draws_keep_their_units():
    votes, panel = bc.examples.elections(8), {"parts": "party_*", "time": "year", "unit": "region"}
    (y, x), last = bc.lagged(votes, **panel), bc.latest(votes, **panel)
    fit = bc.fit(y=y, x=x, likelihood="robust", **QUICK)
    draws = fit.forecast(x=last, steps=2, draws=True).sel(region="R03", step=2)
    assert_allclose(draws.quantile(0.025, "draw"), fit.forecast(x=last, steps=2).loc[2].loc["R03"]["lower"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weights": [1, 2]}, "weights: applies to a batch"),
        ({"population": True}, "population: applies to a batch"),
        ({"batch": True, "mixture": True}, "mixture: applies"),
        ({"unknown": True}, "Add mixture=True"),
        ({"batch": True, "weights": [0.5, 2]}, "whole numbers"),
        ({"batch": True, "y": {"neg": 0.9, "pos": 0.1}}, "Shares do not say"),
        ({"batch": "no"}, "True or False"),
        ({"draws": True, "ci_prob": 0.9}, "does not apply to draws"),
    ],
)
def test_refusals(test, options, words):
    with pytest.raises(bc.InputError, match=words):
        test.invert(**{"y": ["neg", "pos"]} | options)

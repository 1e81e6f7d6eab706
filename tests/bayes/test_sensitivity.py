"""Power-scaling, against ArviZ, exact posteriors and real refits."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import stats

import bayescoda as bc
from bayescoda.core import limits
from bayescoda.point.result import record_of
from bayescoda.posterior import predictive, sensitivity
from tests.helpers import sample, seeds

QUICK = {"random_seed": 1, "cores": 1}
PRIOR = np.array([[8.0, 3, 2], [2, 2, 9], [4, 4, 1.5]])
STEP = np.sqrt(2)  # from its inverse to it is one doubling

pytestmark = pytest.mark.usefixtures("unwarned")


def psens(record, component, log_density):
    posterior = {"B": record.run.posterior["B"]}
    group = {f"log_{component}": {"y": log_density.reshape(*posterior["B"].shape[:2], -1)}}
    if az.__version__.startswith("0."):
        data = az.InferenceData(
            **{k: az.dict_to_dataset(v) for k, v in {"posterior": posterior, **group}.items()}
        )
        return az.psens(data, component=component)["B"].values.ravel()
    return az.psense(az.from_dict({"posterior": posterior, **group}), group=component)["B"].values.ravel()


@pytest.mark.parametrize("likelihood", ["dirichlet", "robust"])
def test_the_gradients_are_those_of_arviz(education, likelihood):
    fit = bc.fit(**education, likelihood=likelihood, prior=PRIOR, **QUICK)
    record = record_of(fit)
    table = fit.prior_sensitivity()
    log_prior = sum(record.problem.log_prior(record.draws).values())
    assert_allclose(table["prior"], psens(record, "prior", log_prior), rtol=0.02)
    by_row = predictive.log_likelihood(record.problem, record.draws)
    assert_allclose(table["likelihood"], psens(record, "likelihood", by_row), rtol=0.02)


def test_the_shifts_of_labels_are_those_of_the_conjugate_posterior():
    counts = np.array([[9, 2, 1], [3, 10, 2], [1, 4, 12]])
    rows, columns = np.divmod(np.arange(9).repeat(counts.ravel()), 3)
    fit = bc.fit(y=np.eye(3)[columns], x=np.eye(3)[rows], prior=PRIOR, draws=4000, **QUICK)
    table = fit.prior_sensitivity()
    after = PRIOR + counts
    sds = np.sqrt([stats.dirichlet(row).var() for row in after])
    for name, scaled in {"prior": PRIOR - 1, "likelihood": counts, "concentration": PRIOR}.items():
        slopes = (bc.closure(after + 1e-6 * scaled) - bc.closure(after)) / 1e-6
        assert_allclose(table[f"{name}_shift"], (np.log(2) * slopes / sds).ravel(), atol=0.07)


@given(seeds)
def test_the_units_of_a_cell_and_the_constant_of_a_density_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    cells = rng.beta(0.5, 2, (200, 2))
    log_density = np.log(cells[:, 0]) + rng.normal(size=200)
    moved = sensitivity._gradients(1 - 3 * cells, log_density + 1e4)
    assert_allclose(moved, sensitivity._gradients(cells, log_density), rtol=1e-5)


def test_a_flat_prior_is_insensitive_to_powers_though_it_pulls(education):
    table = bc.fit(**education, likelihood="robust", prior=1, **QUICK).prior_sensitivity()
    assert_allclose(table[["prior", "prior_shift"]], 0, atol=1e-4)
    assert table.loc[("mother_low", "father_low"), "concentration_shift"] < -0.3


def test_fixed_cells_have_zeros():
    y, x = sample(0)
    impossible = np.array([[False, True, True], [True, False, False], [False, False, False]])
    table = bc.fit(y=y, x=x, impossible=impossible, prior=2, **QUICK).prior_sensitivity()
    assert (table[:4] == 0).all(axis=None) and (table[4:].abs() > 0).all(axis=None)


def test_many_rows_take_fewer_draws_or_are_refused(fit, monkeypatch):
    whole = fit.prior_sensitivity()
    monkeypatch.setattr(sensitivity, "_MOST_VALUES", 31 * 3 * 2000)
    thinned = fit.prior_sensitivity()
    assert thinned["prior"].equals(whole["prior"]) and not thinned.equals(whole)
    assert_allclose(thinned["likelihood"], whole["likelihood"], atol=0.03)
    monkeypatch.setattr(sensitivity, "_MOST_VALUES", 31 * 3 * 399)
    with pytest.raises(bc.InputError, match="31 rows are too many"):
        fit.prior_sensitivity()


@pytest.mark.slow
def test_a_streamed_file_has_the_sensitivity_of_its_rows(tmp_path, monkeypatch):
    path = tmp_path / "rows.csv"
    bc.examples.simulate("B3", 500, random_seed=1).to_csv(path, index=False)
    arguments = {"data": path, "y": "y*", "x": "x*", "likelihood": "gaussian", "prior": 5 * PRIOR, **QUICK}
    held = bc.fit(**arguments).prior_sensitivity()
    monkeypatch.setattr(limits, "STREAM_BYTES", 0)
    streamed = bc.fit(**arguments)
    assert record_of(streamed).design.held is None
    assert_allclose(streamed.prior_sensitivity(), held, rtol=0.2, atol=0.1)


@pytest.mark.slow
def test_the_shift_for_a_learned_concentration_is_that_of_refits(education):
    arguments = {**education, **QUICK, "likelihood": "robust", "draws": 4000}
    fit = bc.fit(**arguments, prior="learned")
    low, high = (bc.fit(**arguments, prior=fit.concentration * step).coef for step in (1 / STEP, STEP))
    refitted = (high - low).to_numpy().ravel() / fit.summary()["sd"].to_numpy()
    assert_allclose(fit.prior_sensitivity()["concentration_shift"], refitted, atol=0.1)


def test_a_changed_model_is_refused(fit):
    record = record_of(fit)
    with pytest.raises(bc.InputError, match="was changed"):
        sensitivity.table(replace(record, run=replace(record.run, changed=True)))


def refit(arguments, prior_power=1.0, likelihood_power=1.0):
    """Sample with B's prior and the likelihood raised to powers. The robust one keeps its sandwich."""
    prior = prior_power * (PRIOR - 1) + 1
    if arguments["likelihood"] == "robust":
        model = bc.Model(**arguments, prior=prior, checks=False)
        tuning = model._problem.tuning
        tuning |= {name: likelihood_power * tuning[name] for name in ("worth", "worths")}
    else:
        weights = np.full(len(arguments["y"]), likelihood_power)
        model = bc.Model(**arguments, prior=prior, weights=weights, weight_kind="frequency", checks=False)
    return model.fit(draws=4000, **QUICK)


def shifts_found_and_refitted(likelihood):
    y, x = sample(4, 25, precision=40)
    y = np.random.default_rng(0).multinomial(60, y) if likelihood == "dirichlet_multinomial" else y
    arguments = {"y": y, "x": x, "likelihood": likelihood}
    fit = refit(arguments)
    table = fit.prior_sensitivity()
    sds = fit.summary()["sd"].to_numpy()
    for name in ("prior", "likelihood"):
        low, high = (refit(arguments, **{f"{name}_power": power}).coef for power in (1 / STEP, STEP))
        yield table[f"{name}_shift"], (high - low).to_numpy().ravel() / sds


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["dirichlet", "gaussian", "dirichlet_multinomial", "robust"])
def test_the_shifts_are_those_of_refits(likelihood):
    for found, refitted in shifts_found_and_refitted(likelihood):
        assert np.abs(refitted).max() > 0.4
        assert_allclose(found, refitted, atol=0.1)

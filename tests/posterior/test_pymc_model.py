"""PyMC's own predictions from ``Model.pymc_model``, against the fit's."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from tests.posterior.fitted_kinds import KINDS, N, X, Z, fit_of, kinds, model_of

NEW_X = np.array([[8.0, 1, 1], [0, 2, 2], [10, 30, 60], [0.3, 0.3, 0.4]])  # not closed
NEW_V = np.array([[1.0, 0], [1, 3], [2, 2], [0, 5]])
NEW_GROUPS = list("dacd")
NEW_Z = np.array([40.0, 50, 55, 65])
NEW_TOTALS = np.array([50, 100, 200, 400])
UNCOMPILED = {"mode": "FAST_COMPILE"}


def predicted(graph, idata, names):
    drawn = pm.sample_posterior_predictive(
        idata, model=graph, var_names=names, progressbar=False, random_seed=1, compile_kwargs={**UNCOMPILED}
    )
    return [drawn.posterior_predictive[name].values.reshape(600, -1, 3) for name in names]


def new_rows(kind, graph):
    """The same new rows, as PyMC's data and as the arguments of a prediction."""
    if kind == "two":
        return {"x": np.c_[NEW_X, NEW_V]}, {"x": {"u": NEW_X, "v": NEW_V}}
    if "vary_by" not in KINDS[kind]:
        return {"x": NEW_X}, {"x": NEW_X}
    terms = [[graph.coords["term"].index(f"group={label}")] for label in NEW_GROUPS]
    data = {"x": NEW_X, "vary_by": terms, "covariates": NEW_Z[:, None]}
    return data, {"x": NEW_X, "vary_by": NEW_GROUPS, "covariates": NEW_Z}


@pytest.mark.filterwarnings("ignore:The effect of Potentials")
@kinds()
def test_pymc_predicts_new_rows_as_a_loaded_fit_does(kind, tmp_path, unwarned):
    bc.save(fit_of(kind), tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    graph = model_of(kind).pymc_model
    data, arguments = new_rows(kind, graph)
    totals = {"totals": NEW_TOTALS} if "totals" in graph else {}
    pm.set_data(data | totals, model=graph)
    (means,) = predicted(graph, fit.idata, ["y_mean"])
    # Under a power, predict takes the mean of the draws first, and then undoes the power.
    assert_allclose(means.mean(axis=0), fit.predict(**arguments), atol=1e-3 if kind == "power" else 1e-9)
    if kind == "robust":
        assert "y" not in graph
        return
    (y,) = predicted(graph, fit.idata, ["y"])
    if totals:
        assert (y.sum(axis=2) == NEW_TOTALS).all()
    shares = bc.closure(y.clip(0).reshape(-1, 3) ** (1 / KINDS[kind].get("power", 1))).reshape(y.shape)
    expected = fit.predict_interval(**arguments, **totals, ci_prob=0.8)
    widths = (expected["upper"] - expected["lower"]).to_numpy()
    lower, upper = np.quantile(shares, [0.1, 0.9], axis=0)
    assert ((upper - lower) / widths).mean() == pytest.approx(1, abs=0.07)
    assert (np.abs(lower - expected["lower"].to_numpy()) < 0.25 * widths).all()


@kinds(quick=(), without=set(KINDS) - {"learned", "full", "yields", "varying", "varying yields"})
def test_the_free_variables_of_a_fit_give_its_parameters(kind):
    graph = model_of(kind).pymc_model
    draw = fit_of(kind).idata.posterior.isel(chain=0, draw=7)
    function = graph.compile_fn(
        graph.deterministics, inputs=graph.free_RVs, on_unused_input="ignore", **UNCOMPILED
    )
    values = function({each.name: draw[each.name].values for each in graph.free_RVs})
    for variable, value in zip(graph.deterministics, values, strict=True):
        assert_allclose(value, draw[variable.name], atol=1e-10)


def test_pymc_draws_y_from_the_prior_at_new_rows():
    graph = model_of("dirichlet").pymc_model
    pm.set_data({"x": NEW_X}, model=graph)
    drawn = pm.sample_prior_predictive(5, model=graph, random_seed=1, compile_kwargs={**UNCOMPILED})
    assert drawn.prior_predictive["y"].shape == (1, 5, 4, 3)
    assert_allclose(drawn.prior_predictive["y"].sum("y_part"), 1)


@pytest.mark.parametrize(
    ("kind", "options", "data", "message"),
    [
        ("dirichlet", {}, {"x": -NEW_X}, "x: each predictor"),
        ("dirichlet", {}, {"x": 0 * NEW_X}, "x: each predictor"),
        ("dirichlet", {}, {"x": np.nan * NEW_X}, "x: each predictor"),
        ("counts", {}, {"x": NEW_X}, "totals: needs a row for each"),
        ("counts", {}, {"totals": np.full(N, 2.5)}, "totals: needs whole"),
        pytest.param(
            "varying",
            {},
            {"x": NEW_X, "covariates": NEW_Z[:, None]},
            "vary_by: needs a row for each",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            "varying",
            {},
            {"x": NEW_X, "vary_by": np.ones((4, 1))},
            "covariates: needs a row for each",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            "varying", {}, {"vary_by": np.zeros((N, 1))}, "vary_by: each column", marks=pytest.mark.slow
        ),
        pytest.param(
            "varying",
            {"smooth": "covariates"},
            {"covariates": Z[::-1, None]},
            "smooth surface",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_rows_that_cannot_be_predicted_are_refused(kind, options, data, message):
    graph = model_of(kind, **options).pymc_model
    pm.set_data(data, model=graph)
    with pytest.raises(bc.InputError, match=message):
        pm.draw(graph["y"], **UNCOMPILED)


@pytest.mark.parametrize(
    ("kind", "x"), [("dirichlet", X[::-1]), pytest.param("robust", X[:4], marks=pytest.mark.slow)]
)
def test_nothing_is_fitted_while_other_data_are_set(kind, x):
    model = model_of(kind)
    graph = model.pymc_model
    point = {each.name: np.zeros(6 if each.ndim else ()) for each in graph.value_vars}
    logp = graph.compile_logp(**UNCOMPILED)
    before = logp(point)
    pm.set_data({"x": x}, model=graph)
    for refused in (model.fit, lambda: logp(point)):
        with pytest.raises(bc.InputError, match="data were changed"):
            refused()
    pm.set_data({"x": X}, model=graph)
    assert logp(point) == before and not model._changed()

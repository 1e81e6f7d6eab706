"""A sampled x: the correction against oracles, its uncertainty, new rows, the notes and the refusals."""

import io
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import bayescoda as bc
from bayescoda.cli import main
from bayescoda.data import sampled
from bayescoda.data.weighting import resampled_weights
from bayescoda.model.sampled import added_scatter
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import close
from bayescoda.simplex.dirichlet_mixture import DirichletMixture, Samples
from bayescoda.sklearn import SimplexRegressor
from tests.studies.designs import sampled as study

QUICK = study.SAMPLING | {"draws": 1200, "random_seed": 1}
XS = ["xa", "xb", "xc"]
TRUE = ["ta", "tb", "tc"]


def table_of(case="plain", rows=300, seed=0):
    arguments, x, _ = study.simulate(case, np.random.default_rng(seed), rows)
    table = pd.DataFrame(arguments["x"], columns=XS).assign(n=arguments["x"].sum(axis=1))
    table[TRUE] = x
    table[["ya", "yb", "yc"]] = arguments["y"]
    return table


TABLE = table_of()
SHARES = TABLE.assign(**bc.closure(TABLE[XS]))
SIDES = {"y": "y*", "x": "x*"}


def codes(result):
    return [note.code for note in result.notes]


@pytest.fixture(scope="module")
def fit():
    return bc.fit(data=TABLE, **SIDES, sampled_x=True, **QUICK)


def test_the_posterior_is_that_of_quadrature():
    alpha = np.array([[2.0, 9.0], [12.0, 3.0]])
    mixture = DirichletMixture(2, np.r_[np.log(alpha).ravel(), np.log([0.3, 0.7])])
    samples = Samples(np.array([[3.0, 4.0]]), np.ones((1, 1)), np.zeros((1, 2, 0)))
    grid = np.linspace(0, 1, 20_001)
    density = (0.3 * stats.beta.pdf(grid, 2, 9) + 0.7 * stats.beta.pdf(grid, 12, 3)) * stats.binom.pmf(
        3, 7, grid
    )
    expected = np.average(grid, weights=density)
    mean, covariance = mixture.posterior(samples)
    assert_allclose(mean[0], [expected, 1 - expected], atol=1e-6)
    variance = np.average((grid - expected) ** 2, weights=density)
    assert_allclose(covariance[0], [[variance, -variance], [-variance, variance]], atol=1e-6)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 3), st.integers(2, 4))
def test_the_gradients_are_those_of_finite_differences(seed, components, parts):
    rng = np.random.default_rng(seed)
    features = np.c_[np.ones(5), rng.normal(size=5)]
    samples = Samples(rng.poisson(3, (5, parts)) + 0.0, features, rng.normal(size=(5, parts, 1)))
    mixture = DirichletMixture(components, rng.normal(size=components * (parts + 2) + parts + 1))
    step = 1e-7 * rng.normal(size=len(mixture.parameters))
    moved = replace(mixture, parameters=mixture.parameters + step)
    before, scores = mixture.scores(samples)
    assert_allclose(moved.scores(samples)[0] - before, scores @ step, atol=1e-9)
    change = np.log(moved.posterior(samples)[0] / mixture.posterior(samples)[0])[:, 1]
    assert_allclose(change, mixture.slopes_of_log_mean(samples, 1) @ step, atol=1e-9)


@pytest.mark.parametrize(
    "case",
    ["plain", *(pytest.param(each, marks=pytest.mark.slow) for each in ("two clusters", "size follows x"))],
)
def test_the_correction_removes_the_bias(case):
    table = table_of(case, 3000)
    plain, corrected = (bc.scls(data=table, **SIDES, sampled_x=each).coef for each in (False, True))
    assert np.abs(plain - study.B).max(axis=None) > 0.06
    assert_allclose(corrected, study.B, atol=0.025)


@pytest.mark.slow
@pytest.mark.parametrize(("case", "least", "most"), [("plain", 0.8, 0.99), ("overdispersed", 0, 0.4)])
def test_a_slice_of_the_study_covers_only_where_the_assumptions_hold(case, least, most, unwarned):
    assert least <= np.mean([study.simulated(case, seed)[0]["coverage"] for seed in range(20)]) <= most


def test_large_samples_change_next_to_nothing():
    counts = np.random.default_rng(0).multinomial(2000, close(TABLE[TRUE].to_numpy()))
    plain, corrected = (bc.tflr(y=TABLE.filter(like="y"), x=counts, sampled_x=each) for each in (False, True))
    assert_allclose(corrected.coef, plain.coef, atol=0.004)


@pytest.mark.parametrize("case", ["covariate", "vary_by"])
def test_what_is_left_of_x_does_not_follow_the_other_variables(case):
    """Otherwise their tilts would take up the bias."""
    arguments, x, _ = study.simulate(case, np.random.default_rng(1), 1000)
    in_group = close(arguments["x"])[:, 0].reshape(-1, 10).mean(axis=1).repeat(10)
    other = arguments["covariates"]["z"] if case == "covariate" else in_group
    alone = {name: arguments[name] for name in ("y", "x", "sampled_x")}
    left = [x - bc.Model(**each, checks=False)._problem.design.rows.x for each in (alone, arguments)]
    without, conditional = (np.corrcoef(each[:, 0], other)[0, 1] for each in left)
    assert without > 0.15 and abs(conditional) < 0.09


def test_the_added_scatter_is_that_of_refitting_the_mixture():
    design = record_of(bc.scls(data=TABLE, **SIDES, sampled_x=True)).design
    x = design.rows.x
    precisions = 1 / (x @ study.B)
    gradients = []
    for weights in resampled_weights(design, np.random.default_rng(0), 150):
        moved = sampled.refitted(design.with_rows(weights=weights)).rows.x
        gradients.append((x.T @ (precisions * ((moved - x) @ study.B))).ravel())
    basis = np.kron(np.eye(3), np.eye(3) - 1 / 3)  # the changes that keep the rows' sums
    found = basis @ added_scatter(design, study.B, precisions, None) @ basis
    assert_allclose(np.diag(found), np.var(gradients @ basis, axis=0), rtol=0.35)


def test_the_posterior_is_wider_than_if_the_correction_were_known(fit):
    known = bc.fit(y=TABLE.filter(like="y"), x=record_of(fit).design.rows.x, likelihood="robust", **QUICK)
    assert fit.likelihood == "robust" and {"likelihood", "sampled_x"} <= set(codes(fit))
    assert fit.summary()["sd"].mean() > 1.03 * known.summary()["sd"].mean()


def test_sizes_may_be_given_in_any_form(tmp_path):
    right = bc.scls(data=TABLE, **SIDES, sampled_x=True)
    SHARES.to_csv(tmp_path / "shares.csv", index=False)
    for data, sizes in ((tmp_path / "shares.csv", "n"), (SHARES, TABLE["n"][::-1]), (SHARES, {"x": "n"})):
        found = bc.scls(data=data, **SIDES, sampled_x=sizes)
        assert_allclose(found.coef, right.coef, atol=1e-6)
    assert_allclose(found.predict(data=SHARES), right.predict(), atol=1e-6)
    holed = SHARES.assign(n=TABLE["n"].mask(TABLE.index == 3))
    with pytest.warns(bc.DataWarning, match="Dropped 1 row"):
        assert len(bc.scls(data=holed, **SIDES, sampled_x="n", missing="drop").predict()) == len(TABLE) - 1


def test_weights_of_any_small_scale_give_one_point_estimate():
    weights = np.resize([1.0, 3.0], len(TABLE))
    first, second = (bc.scls(data=TABLE, **SIDES, sampled_x=True, weights=weights * k) for k in (1e-2, 1e-5))
    assert_allclose(first.coef, second.coef, atol=1e-6)


def test_a_part_that_was_never_counted_is_undetermined():
    with pytest.warns(bc.IdentificationWarning):
        assert bc.scls(data=TABLE.assign(xd=0), **SIDES, sampled_x=True, checks=False).unidentified == ("xd",)


def test_new_rows_are_samples_unless_they_are_said_to_be_exact(fit, tmp_path):
    bc.save(fit, tmp_path / "fit.nc")
    shares = np.array([[0.6, 0.2, 0.2]])
    for each in (fit, bc.load(tmp_path / "fit.nc")):
        assert_allclose(each.predict(data=TABLE), fit.predict())
        exact = each.predict(x=shares, sampled_x=False)
        assert_allclose(exact, shares @ fit.coef.to_numpy())
        assert_allclose(each.predict(x=[[3, 1, 1]]), each.predict(x=shares, sampled_x=5))
        assert each.predict(x=[[3, 1, 1]]).iloc[0, 0] < exact.iloc[0, 0] - 0.05
    assert bc.load(tmp_path / "fit.nc").methods() == fit.methods()


def test_a_predictor_that_a_mapping_leaves_out_of_new_rows_is_given_as_in_the_fit():
    table = TABLE.assign(**table_of(seed=1)[XS].set_axis(["pa", "pb", "pc"], axis=1))
    both = bc.scls(data=table, y="y*", x={"first": "x*", "second": "p*"}, sampled_x=True)
    assert_allclose(both.predict(data=table, sampled_x={"second": True}), both.predict(data=table))


def test_new_counts_that_belie_the_fits_one_size_are_noted():
    of_twenty = bc.scls(data=SHARES, **SIDES, sampled_x=20)
    with pytest.warns(bc.DataWarning, match="a sample of 20"):
        of_twenty.predict(x=[[800, 200, 0]])
    assert_allclose(of_twenty.predict(x=[[16, 4, 0]]), of_twenty.predict(x=[[80, 20, 0]]))


def test_intervals_follow_how_well_the_new_x_is_known(fit):
    new = table_of(rows=1500, seed=1)
    x = close(new[TRUE].to_numpy())
    y = new.filter(like="y").to_numpy()
    widths = []
    for values, sizes in ((np.random.default_rng(0).multinomial(5, x), True), (x, False)):
        bounds = fit.predict_interval(x=values, sampled_x=sizes, ci_prob=0.9, checks=False)
        assert 0.84 < ((bounds["lower"] <= y) & (y <= bounds["upper"])).mean(axis=None) < 0.96
        widths.append((bounds["upper"] - bounds["lower"]).mean(axis=None))
    assert widths[0] > 1.3 * widths[1]


def test_a_corrected_fit_is_of_the_same_data_as_a_plain_one(fit):
    assert len(bc.compare(corrected=fit, plain=bc.scls(data=TABLE, **SIDES))) == 2


def test_the_bootstrap_and_cross_validation_refit_the_correction():
    how = {"n_resamples": 60, "random_seed": 1}
    refitted = bc.bootstrap(data=TABLE, **SIDES, sampled_x=True, **how)
    fixed = bc.bootstrap(y=TABLE.filter(like="y"), x=record_of(refitted.fit).design.rows.x, **how)
    assert refitted.summary()["sd"].mean() > 1.08 * fixed.summary()["sd"].mean()
    table = TABLE.assign(half=TABLE.index % 2)
    methods = {"corrected": "scls", "plain": partial(bc.scls, sampled_x=False)}
    scores = bc.cross_validate(data=table, **SIDES, sampled_x=True, groups="half", folds=2, methods=methods)
    for name, option in (("corrected", True), ("plain", False)):
        errors = []
        for train, test in ((table[::2], table[1::2]), (table[1::2], table[::2])):
            predicted = bc.scls(data=train, **SIDES, sampled_x=option).predict(data=test)
            errors.append(bc.jsd(test.filter(like="y"), predicted).mean())
        assert_allclose(np.sort(scores["jsd"][scores["method"] == name]), np.sort(errors), rtol=1e-5)


def test_the_shell_and_scikit_learn_agree_with_python(tmp_path, capsys):
    right = bc.scls(data=TABLE, **SIDES, sampled_x=True)
    model = SimplexRegressor(sampled_x=True).fit(TABLE[XS], TABLE.filter(like="y"))
    assert_allclose(model.predict(TABLE[XS]), right.predict())
    file = tmp_path / "shares.csv"
    SHARES.to_csv(file, index=False)

    def shell(*words):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, words)))
        assert stop.value.code == 0
        return capsys.readouterr().out

    bc.save(bc.scls(data=SHARES, **SIDES, sampled_x="n"), tmp_path / "fit.nc")
    exact = right.predict(data=SHARES, sampled_x=False)
    for flags, expected in (([], right.predict()), (["--no-sampled-x"], exact)):
        printed = pd.read_csv(io.StringIO(shell("predict", tmp_path / "fit.nc", file, *flags)))
        assert_allclose(printed.iloc[:, -3:], expected, atol=1e-6)
    printed = shell("fit", file, "--y", "y*", "--x", "x*", "--method", "scls", "--sample-sizes", "n")
    assert f"{right.coef.iloc[0, 0]:.4f}" in printed


def test_the_note_gives_the_size_of_the_bias():
    plain = bc.scls(data=table_of(rows=2000), **SIDES)
    (note,) = (note for note in plain.notes if note.code == "sampling_noise")
    usual = study.B.mean(axis=0)
    pulled = 1 - np.linalg.norm(plain.coef - usual) / np.linalg.norm(study.B - usual)
    assert any(f"about {pulled + miss:.0%} of the way" in note for miss in np.arange(-3, 4) / 100)


def test_the_note_is_silent_where_x_is_no_small_sample():
    rng = np.random.default_rng(0)
    y = close(TABLE.filter(like="y").to_numpy())
    x = close(TABLE[TRUE].to_numpy())
    for sides in (
        {"y": rng.multinomial(TABLE["n"], y), "x": TABLE[XS]},  # the same people
        {"y": rng.multinomial(rng.binomial(TABLE["n"], 0.8) + 1, y), "x": TABLE[XS]},  # or most of them
        {"y": y, "x": np.rint(100 * x)},
        {"y": y, "x": rng.multinomial(2000, x)},
        {"y": y, "x": SHARES[XS]},
    ):
        assert "sampling_noise" not in codes(bc.scls(**sides, checks=False))


def test_an_x_that_is_nearly_all_noise_is_doubted():
    counts = np.random.default_rng(0).multinomial(20, [0.3, 0.3, 0.4], len(TABLE))
    found = bc.Model(y=TABLE.filter(like="y"), x=counts, sampled_x=True)._problem.reference
    assert "sampling_noise" in codes(found)


def test_a_correction_of_the_very_people_in_y_is_doubted():
    arguments = study.simulate("same people", np.random.default_rng(0))[0]
    assert "sampling_noise" in codes(bc.scls(**arguments))


PANEL = dict(zip("yx", bc.lagged(TABLE.assign(t=TABLE.index), parts="x*", time="t"), strict=True))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": SHARES}, "holds shares"),
        ({"sampled_x": 0}, "at least 1"),
        ({"sampled_x": 1}, "samples of one"),
        ({"sampled_x": "xa"}, "both x and sampled_x"),
        ({"sampled_x": {"u": True}}, "sampled_x: .*'u'"),
        ({"data": TABLE.assign(x=np.resize(["a", "b"], len(TABLE))), "x": "x"}, "holds labels"),
        ({"likelihood": "dirichlet"}, "sampled_x: .*robust"),
        ({"smooth": "x"}, "sampled_x: a surface"),
        ({"x": None, "covariates": "n"}, "sampled_x"),
        (PANEL | {"data": None}, "sampled_x: .*lagged"),
    ],
)
def test_what_has_no_meaning_is_refused(arguments, message):
    with pytest.raises(bc.InputError, match=message):
        bc.Model(**{"data": TABLE, **SIDES, "sampled_x": True} | arguments)


def test_questions_that_need_more_are_refused(fit):
    by_row = bc.scls(data=SHARES, **SIDES, sampled_x=TABLE["n"])
    for ask, message in (
        (partial(fit.predict, data=SHARES), "holds shares"),
        (partial(fit.predict, x=np.eye(3)), "holds shares"),
        (partial(fit.predict, x=np.eye(3)[[0, 1, 2, 0]]), "shares or samples of one"),
        (partial(fit.predict, sampled_x=False), "describes new rows"),
        (partial(fit.project, data=TABLE), "sampled_x: project"),
        (partial(fit.forecast, x=TABLE[XS]), "sampled_x: forecast"),
        (partial(by_row.predict, data=SHARES), "say whether"),
        (partial(bc.scls(data=TABLE, **SIDES).predict, data=TABLE, sampled_x=True), "as exact"),
    ):
        with pytest.raises(bc.InputError, match=message):
            ask()

"""The ordinary designs: a response without x, crossed factors, and pairs."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import stats

import bayescoda as bc
from bayescoda.core.notes import quiet
from bayescoda.data.build import build_design
from bayescoda.data.chunks import passes
from bayescoda.data.inputs import Inputs
from bayescoda.display.fit_view import FitView
from bayescoda.display.report import render
from bayescoda.point.result import record_of
from bayescoda.posterior.criticism import association
from tests.helpers import seeds
from tests.studies.designs import ordinary
from tests.studies.designs.ordinary import CELLS, animals, clusters, cohort, curve, donors

pytestmark = pytest.mark.usefixtures("unwarned")
QUICK = {"likelihood": "robust", "chains": 2, "draws": 300, "tune": 200, "cores": 1, "random_seed": 1}
DRUG = {"increase": "drug", "decrease": "control"}


def fitted(table, **options):
    with quiet():
        return bc.fit(data=table, y="cell_*", **QUICK | options)


def crossed(table, x=("treatment", "sex")):
    return bc.scls(data=table, y="cell_*", x=list(x))


def said(fit, code):
    return " ".join(note for note in fit.notes if note.code == code)


@pytest.fixture(scope="module")
def by_age():
    return fitted(cohort(0, slope=1), covariates="age")


@pytest.fixture(scope="module")
def by_both():
    return fitted(animals(0, sizes=(16, 4, 6, 12), interaction=0.1), x=["treatment", "sex"])


# No x.


def test_without_x_the_mean_follows_the_true_curve(by_age):
    ages = np.array([-1.5, 0, 1])
    assert_allclose(by_age.predict(covariates={"age": ages}), curve(ages, 1), atol=0.02)
    assert list(by_age.coef.index) == ["all"] and not said(by_age, "mean_misfit")


def test_new_rows_without_x_may_come_in_any_form(by_age):
    new = pd.DataFrame({"age": [-1.0, 0.5]}, ["p", "q"])
    right = by_age.predict(data=new)
    for covariates in (new, new["age"], {"age": new["age"]}):
        pd.testing.assert_frame_equal(by_age.predict(covariates=covariates), right)
    for covariates in ([-1, 0.5], new.to_numpy(), {"age": [-1, 0.5]}):
        assert_allclose(by_age.predict(covariates=covariates), right)
    assert_allclose(by_age.predict(covariates=0.5), right[1:])
    assert len(by_age.predict()) == 60


def test_groups_alone_need_no_x():
    table = donors(0)
    fit = fitted(table, vary_by="donor")
    own = bc.closure(table.groupby("donor")[CELLS].sum())
    assert_allclose(fit.predict(vary_by=list(own.index)), own, atol=0.01)
    new, seen = (fit.predict_interval(vary_by={"donor": name}, kind="mean") for name in ("new", "D01"))
    assert (new["upper"] - new["lower"] > 3 * (seen["upper"] - seen["lower"])).all(axis=None)
    assert "In a typical group" in FitView(fit).opening().findings[0]
    bc.plot_forest(fit)


def test_a_forgotten_x_is_refused_and_told_the_ways_to_fit():
    table = cohort(0, 1).assign(years=lambda table: 50 + 10 * table["age"], batch=np.arange(60) % 6)
    for options in ({}, {"groups": "batch"}, {"x": "years"}):
        with pytest.raises(bc.InputError, match="covariates="):
            fitted(table, **options)


def test_what_needs_an_x_is_refused_by_name(by_age):
    table = cohort(0, 1)
    for subject, call in {
        "yields": partial(fitted, table, covariates="age", yields=True),
        "sampled_x": partial(fitted, table, covariates="age", sampled_x=True),
        "invert": partial(by_age.invert, data=table),
        "project": partial(by_age.project, data=table),
        "versus_scls": by_age.versus_scls,
        "A contrast": partial(by_age.contrast, increase="all", decrease="all"),
        "A hypothesis": by_age.bayes_factor,
        "A step in time": by_age.stationary,
        "A flow": partial(bc.plot_flow, by_age),
        "transfers": partial(bc.transfers, data=table, y="cell_*", x=None, covariates="age"),
    }.items():
        with pytest.raises(bc.InputError, match=f"{subject}.* needs a predictor x"):
            call()
    with pytest.raises(bc.InputError, match="x: this fit has none"):
        by_age.predict(x=table[["age"]])


def test_nothing_that_is_shown_speaks_of_an_x_that_is_not_there(by_age, no_pictures):
    page = re.sub(r"(?s)<(style|script).*?</\1>|<[^>]*>", " ", render(by_age, "Cells"))
    lines = " ".join(each if isinstance(each, str) else each.to_string() for each in FitView(by_age).lines())
    for text in (page, lines, str(by_age.methods()), by_age.to_table(format="markdown"), str(by_age.verdict)):
        assert not re.findall(r".{30}(?:(?<!No )\bx\b|predictor\b|SCLS|scls).{0,30}", " ".join(text.split()))
    assert (
        "age: one sd" in page
        and "age: one sd" in lines
        and "age: one sd" in by_age.to_table(format="markdown")
    )


def test_a_curve_that_the_covariate_misses_is_noted():
    table = cohort(0, 1).assign(age=lambda table: np.exp(table["age"]))
    assert "smooth=True" in said(fitted(table, covariates="age"), "mean_misfit")


@pytest.mark.slow
def test_a_fit_without_x_agrees_with_dirichlet_regression(shared):
    table = ordinary.lake_table()
    fit = bc.fit(data=table, y="sand,silt,clay", covariates="log_depth", random_seed=1)
    oracle = ordinary.dirichlet_regression(bc.closure(table.iloc[:, :3].to_numpy()), table["log_depth"])
    assert_allclose(fit.predict(), oracle(table["log_depth"]), atol=0.015)


@pytest.mark.slow
def test_cross_validation_without_x_sets_the_covariates_against_the_mean():
    methods = {"mean": "scls", "age": partial(bc.fit, **QUICK)}
    scores = bc.cross_validate(data=cohort(0, 1), y="cell_*", covariates="age", methods=methods, folds=3)
    errors = scores.groupby("method")["jsd"].mean()
    assert errors["age"] < 0.1 * errors["mean"]


# Factors.


@settings(max_examples=8)
@given(seeds)
def test_contrasts_are_those_of_the_plain_cell_means(seed):
    rng = np.random.default_rng(seed)
    cells = pd.MultiIndex.from_product([["no", "yes"], ["no", "yes", "1:10"], ["f", "m"]], names=list("abc"))
    table = cells.repeat(rng.integers(1, 4, len(cells))).to_frame(index=False)
    table[CELLS] = rng.dirichlet([5, 5, 5], len(table))
    means = table.groupby(list("abc")).mean()
    fit = crossed(table.sample(frac=1, random_state=0), "abc")
    effects = means.loc["yes"] - means.loc["no"]
    of_a = partial(fit.contrast, increase={"a": "yes"}, decrease={"a": "no"})
    assert_allclose(of_a(), effects.mean(), atol=1e-7)
    by_c = effects.groupby("c").mean()
    assert_allclose(of_a(between=("m", "f")), by_c.loc["m"] - by_c.loc["f"], atol=1e-7)
    simple = fit.contrast(increase="yes:1:10:m", decrease=("no", "1:10", "m"), by=0.5)
    assert_allclose(simple, effects.loc["1:10", "m"] / 2, atol=1e-7)
    with pytest.raises(bc.InputError, match="several factors have 'yes'"):
        fit.contrast(increase="yes", decrease="no")


def test_the_effects_that_are_shown_are_the_fits_contrasts(by_both):
    shown = pd.DataFrame(FitView(by_both).as_json()["effects"]).set_index(["effect", "y_part"])
    interaction = by_both.contrast(**DRUG, between=("male", "female"))
    assert_allclose(shown.loc["treatment: drug - control"], by_both.contrast(**DRUG))
    assert_allclose(shown.loc["(treatment: drug - control) x (sex: male - female)"], interaction)
    assert interaction.loc["cell_t", "lower"] < 0.1 < interaction.loc["cell_t", "upper"]
    assert "the 4 combinations of 'treatment' and 'sex'" in str(by_both.methods())


def test_factors_may_be_codes_flags_or_an_array_and_keep_their_declared_order():
    table = animals(0)
    right = crossed(table).coef.to_numpy()
    is_drug = table["treatment"] == "drug"
    codes = table.assign(
        treatment=pd.Categorical(1 * is_drug), sex=pd.Categorical(1 + (table["sex"] == "male"))
    )
    for other in (codes, table.assign(treatment=is_drug)):
        assert_allclose(crossed(other).coef, right)
        assert_allclose(crossed(other).predict(data=other[::-1]), right.repeat(8, axis=0)[::-1])
    assert_allclose(bc.scls(y=table[CELLS], x=table[["treatment", "sex"]].to_numpy()).coef, right)
    ordered = table.assign(sex=pd.Categorical(table["sex"], ["male", "unknown", "female"]))
    assert list(crossed(ordered).coef.index[:2]) == ["control:male", "control:female"]
    assert list(bc.scls(y=table[CELLS], x=pd.get_dummies(table["sex"])).coef.index) == ["female", "male"]


def test_new_rows_of_factors_are_read_by_name():
    fit = crossed(animals(0))
    new = pd.DataFrame({"sex": ["male"], "treatment": ["drug"]})
    for rows in ({"x": new}, {"x": {"sex": "male", "treatment": "drug"}}, {"x": "drug:male"}):
        assert_allclose(fit.predict(**rows), fit.coef.loc[["drug:male"]])
    assert_allclose(fit.predict(data=new, x=["sex", "treatment"]), fit.coef.loc[["drug:male"]])
    with pytest.raises(bc.InputError, match="'placebo'"):
        fit.predict(data=new.assign(treatment="placebo"))
    with pytest.raises(bc.InputError, match="'treatment'"):
        fit.predict(data=new[["sex"]])


def test_an_empty_combination_is_said_and_never_averaged_over():
    table = animals(0)
    fit = crossed(table[:24])
    assert "no data for 'drug:male'" in said(fit, "reading")
    for call in (partial(fit.predict, data=table), partial(fit.contrast, **DRUG)):
        with pytest.raises(bc.InputError, match="combination 'drug:male'"):
            call()


def test_a_level_whose_rows_were_dropped_has_no_part_in_a_main_effect(monkeypatch):
    table = animals(0).assign(batch=["p", "q", "r", "r"] * 8).sort_values("batch")
    monkeypatch.setattr(passes, "CHUNK_ROWS", 6)
    table.loc[table["batch"] == "r", CELLS[0]] = np.nan
    means = bc.closure(table.dropna()[CELLS]).groupby(table["treatment"]).mean()
    sides = {"y": table[CELLS], "x": table[["treatment", "batch"]], "missing": "drop"}
    with quiet():
        fits = (
            bc.scls(**sides),
            bc.scls(data=bc.cross_products(**sides)),
            bc.tflr(data=bc.cross_products(**sides)),
        )
    for fit in fits:
        assert_allclose(fit.contrast(**DRUG), means.loc["drug"] - means.loc["control"], atol=1e-6)


def test_categorical_amounts_are_not_crossed():
    y = animals(0)[CELLS]
    counts = pd.DataFrame({"a": [1, 2, 3, 1] * 8, "b": [2, 1, 1, 3] * 8})
    coded = counts.astype("category")
    assert_allclose(bc.scls(y=y, x=bc.closure(counts).astype("category")).coef, bc.scls(y=y, x=counts).coef)
    for shaping in ({"total": 10}, {"pool": 0.01}):
        fit = bc.scls(data=y.join(counts), y=CELLS, x=bc.parts(["a", "b"], **shaping))
        assert_allclose(fit.predict(data=coded[:2]), fit.predict()[:2])
    assert_allclose(bc.scls(y=y, x=counts).predict(x=coded[:2]), bc.scls(y=y, x=counts).predict()[:2])
    of_ten = (bc.scls(data=y.join(x), y=CELLS, x=bc.parts(["a", "b"], total=10)) for x in (coded, counts))
    assert_allclose(*(each.coef for each in of_ten))


def test_codes_are_crossed_with_a_flag_and_noted_beside_a_number():
    table = animals(0)
    coded = table.assign(
        treatment=table["treatment"] == "drug", sex=pd.Categorical(1 + (table["sex"] == "male"))
    )
    assert_allclose(crossed(coded).coef, crossed(table).coef)
    with quiet():
        assert "read as amounts" in said(crossed(coded.astype({"treatment": int})), "guessed_reading")


def test_what_is_no_crossing_or_no_contrast_is_refused():
    table = animals(0)
    with pytest.raises(bc.InputError, match="make each of them text or categorical"):
        crossed(table.assign(sex=np.arange(32) % 2))
    with pytest.raises(bc.InputError, match="values are missing"):
        crossed(table.assign(sex=table["sex"].mask(table.index == 3)))
    for first, second in ((["a:b", "a"], ["c", "b:c"]), (["a:b", "a:b", "a", "a"], ["c", "b:c", "c", "c"])):
        with pytest.raises(bc.InputError, match="look alike"):
            crossed(table.assign(treatment=np.resize(first, 32), sex=np.resize(second, 32)))
    for arguments in ({"decrease": "male"}, {"between": ("drug", "control")}, {"between": "sex"}):
        with pytest.raises(bc.InputError, match="levels of"):
            crossed(table).contrast(**DRUG | arguments)
    with pytest.raises(bc.InputError, match="between: is for an interaction"):
        crossed(table, ["treatment"]).contrast(**DRUG, between=("male", "female"))


@pytest.mark.parametrize("interaction", [0, 0.2])
def test_an_additive_fit_notes_factors_that_interact(interaction):
    fit = fitted(animals(0, interaction=interaction), x={"u": "treatment", "v": "sex"}, **ordinary.BRIEFLY)
    assert ("x=['treatment', 'sex']" in said(fit, "mean_misfit")) == bool(interaction)


@pytest.mark.slow
def test_a_slice_of_the_study():
    assert 0.8 < ordinary.factors(4).mean(axis=None) <= 1
    found = ordinary.pairs(2)
    assert found["noted"].all() and found.filter(like="vary_by width").max(axis=None) < 2


@pytest.mark.slow
def test_the_shell_fits_and_predicts_both_designs(run, no_report):
    table = animals(0).assign(age=np.arange(32.0) % 7)
    table.to_csv("cells.csv", index=False)
    how = "--y 'cell_*' --likelihood robust --chains 2 --random-seed 1 --json"
    for flags, options in (
        ("--x treatment,sex", {"x": ["treatment", "sex"]}),
        ("--covariates age", {"covariates": "age"}),
    ):
        printed = run(f"fit cells.csv {how} {flags} --out saved")
        fit = bc.fit(data=table, y="cell_*", **options, likelihood="robust", chains=2, random_seed=1)
        assert printed["effects"] == FitView(fit).as_json()["effects"]
        assert_allclose(
            pd.DataFrame(run("predict saved cells.csv --json")["predictions"])[CELLS], fit.predict()
        )
    assert "--covariates" in run("fit cells.csv --y 'cell_*'", status=2).err


# Pairs.


def test_groups_send_a_paired_design_to_vary_by():
    table = donors(0, lost=2)
    after = 1.0 * (table["condition"] == "after")
    assert "vary_by" in said(fitted(table, x="condition", groups="donor"), "pairing_unused")
    assert "vary_by" in said(
        fitted(table.assign(after=after), covariates="after", groups="donor"), "pairing_unused"
    )


@pytest.mark.parametrize(("shared", "x_by_group"), [(0.3, False), (0.9, True)])
def test_ordinary_clusters_get_no_note_on_pairs(shared, x_by_group):
    fit = bc.fit(**clusters(0, shared, x_by_group), **QUICK)
    assert not said(fit, "pairing_unused") and "pairs within the groups" in fit.verdict.checked


@pytest.mark.parametrize("design", [{"response_sd": 0.02}, {"lost": 3}])
def test_vary_by_gives_about_the_paired_interval(design):
    """With an effect for each cell, these donors once left no noise to measure, or were held at zero."""
    table = donors(0, **design)
    fit = fitted(table, x="condition", vary_by="donor", groups="donor")
    found = fit.contrast(increase="after", decrease="before", by=1).loc["cell_t"]
    changes = table.pivot(index="donor", columns="condition", values="cell_t").dropna() @ [1, -1] / 20_000
    low, high = stats.ttest_1samp(changes, 0).confidence_interval()
    assert_allclose(found[["lower", "upper"]], [low, high], atol=0.3 * (high - low))
    assert not said(fit, "pairing_unused") and "paired within 'donor'" in str(fit.methods())


def test_a_paired_fit_owns_its_effect_and_states_only_the_priors_that_it_used():
    table = donors(0).assign(sex=lambda rows: np.where(rows["donor"] < "D06", "female", "male"))
    fit = fitted(table, x=["condition", "sex"], vary_by="donor")
    assert not said(fit, "no_association")
    assert association._pvalue(record_of(fit).design) > 0.05  # the donors hide it
    assert association._differs_within_pairs(record_of(fit).design)
    assert "groups on single cells" not in str(fit.methods()) and "groups on whole" in str(fit.methods())


def test_the_association_within_pairs_is_that_of_a_paired_t_test():
    table = donors(0)
    design = build_design(Inputs(data=table, y=CELLS[:2], x="condition", vary_by="donor"))
    shares = table.assign(share=design.rows.y[:, 0]).pivot(index="donor", columns="condition", values="share")
    pvalue = association._pvalue(association._within(design, design.rows.terms[:, 0]), means=len(shares))
    assert_allclose(pvalue, stats.ttest_rel(shares["after"], shares["before"]).pvalue, rtol=1e-6)


def test_groups_of_one_label_each_are_no_pairs():
    table = donors(0)
    for groups, paired in ((table["donor"], True), (table["donor"] + table["condition"], False)):
        design = build_design(Inputs(data=table, y=CELLS, x="condition", vary_by=groups))
        assert design.context.factors[0].paired == paired

"""The methods paragraph follows each option of a fit, and cites what it uses."""

import inspect
import pickle
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import bayescoda as bc
from bayescoda._version import versions
from bayescoda.core.notes import quiet
from bayescoda.display.paper.references import ARTICLES
from bayescoda.point.methods import METHODS
from tests.contract.scenarios import SAMPLING, wards

TABLE = wards()
PLAIN = {"data": TABLE, "y": "y*", "x": "x*", **SAMPLING, "draws": 100, "tune": 100, "target_accept": 0.8}
HOLED = TABLE.assign(xb=TABLE["xb"].mask(TABLE.index == 5))
BLANK = TABLE.assign(yb=TABLE["yb"].mask(TABLE.index == 5))
TWO = {"x": {"u": "x*", "v": "v*"}}
ROBUST = {"likelihood": "robust"}
GAUSSIAN = {"likelihood": "gaussian"}
AGE = ROBUST | {"covariates": "age"}
PANEL = dict(zip("yx", bc.lagged(TABLE.assign(t=range(len(TABLE))), parts="y*", time="t"), strict=True))
PRECISE = bc.Prior(precision=bc.LogNormal(median=70, log_sd=0.5))

#: An option, its value, the options that it needs beside it, and the words that it alone must bring.
CHANGES = [
    ("y", ["ya", "yb"], {}, "regressed the composition ('ya', 'yb') on"),
    ("x", "v*", {}, "on the composition ('va', 'vb')"),
    ("x", "region", {}, "'region' (5 categories)"),
    ("x", ["region", "side"], {"data": TABLE.assign(side=TABLE.index < 28)}, "9 combinations of 'region'"),
    ("x", None, AGE, "with a multinomial logit link"),
    ("x", TWO["x"], {}, "mixed with weights that were estimated"),
    ("data", TABLE[:30], {}, "in 30 rows"),
    ("missing", "drop", {"data": HOLED, "missing": "zero"}, "Dropped 1 row with missing"),
    ("missing", "zero", {"data": HOLED, "missing": "drop"}, "missing share was taken as zero"),
    ("missing", "unmeasured", {"data": BLANK, "missing": "zero"}, "not measured ('yb' in 1 row)"),
    ("offered", {"yb": TABLE.index != 5}, {"data": BLANK, "missing": "zero"}, "on offer ('yb' in 1 row)"),
    ("checks", False, {}, "not screened"),
    ("likelihood", "gaussian", {}, "likelihood was Gaussian."),
    ("likelihood", "dirichlet_multinomial", {}, "likelihood was Dirichlet-multinomial."),
    ("likelihood", "robust", {}, "sandwich variance (Chandler and Bate, 2007)"),
    ("likelihood", "auto", {}, "chose that likelihood"),
    ("prior", 2.5, {}, "concentration 2.5."),
    ("prior", [1, 2, 3], {}, "concentrations 1, 2 and 3."),
    ("prior", 1 + np.eye(3), {}, "2 on the diagonal, and 1 elsewhere"),
    ("prior", 1 + np.tri(3), {}, "row by row, of (2, 1, 1), (2, 2, 1), (2, 2, 2)"),
    ("x", bc.parts("x*", total="roll"), {}, "'remainder' was what the others left of 'roll'"),
    ("prior", "learned", {}, "learned concentration"),
    ("prior", PRECISE, {}, "(median 70, log-sd 0.5)"),
    ("prior", bc.Prior(mixture=[3, 1]), TWO, "Dirichlet prior with concentration 3 and 1"),
    ("prior", bc.Prior(covariates=0.3), AGE, "0.3 for the effect of the covariates"),
    ("detection_limit", 0.002, {}, "censored below 0.002"),
    ("detection_limit", {"ya": 0.002, "yb": 0.001, "yc": 0.003}, {}, "below 0.002 for 'ya', 0.001 for 'yb'"),
    ("detection_limit", np.linspace([0.001] * 3, 0.004, len(TABLE)), {}, "row and part, from 0.001 to 0.004"),
    ("covariance", "full", GAUSSIAN, "LKJ(2) prior (Lewandowski et al., 2009)"),
    ("mixture", {"u": 0.8, "v": 0.2}, TWO, "fixed at 0.8 and 0.2"),
    ("weights", "w", {}, f"count as {TABLE['w'].sum()} observations"),
    ("weight_kind", "importance", {"weights": "w"}, "importance weights"),
    ("groups", "batch", ROBUST, "dependence in the 10 groups of 'batch'"),
    ("vary_by", "section", ROBUST, "random effects of 'section' (3 groups)"),
    ("covariates", "age", ROBUST, "the covariate 'age'"),
    ("smooth", "covariates", AGE, "Gaussian process (Matérn 3/2) over the covariates"),
    ("impossible", [("xa", "yc")], {}, "fixed 1 cell of B at zero"),
    ("power", 0.5, {}, "raised to the power 0.5"),
    ("yields", True, ROBUST, "an estimated yield"),
    ("yields", [4, 1, 2], {}, "a known yield (2, 0.5 and 1"),
    ("sampled_x", True, ROBUST, "regression calibration (Rosner et al., 1989)"),
    ("memory", 9, PANEL | {"data": None}, "halved with every 9 time steps"),
    pytest.param("sampler", "pymc", {}, "with PyMC's No-U-Turn", marks=pytest.mark.slow),
    ("draws", 123, {}, "chains of 123 draws"),
    ("tune", 156, {}, "after 156 tuning steps"),
    ("chains", 1, {}, "1 chain of"),
    ("target_accept", 0.93, {}, "rate of 0.93"),
    ("random_seed", 77, {}, "the seed 77."),
]
NO_EFFECT = {"cores": 2, "progressbar": True}  # these change no draw


def methods_of(**options):
    with quiet():
        return bc.fit(**PLAIN | options).methods()


@cache
def plain():
    return methods_of()


@pytest.mark.parametrize(
    ("option", "value", "beside", "words"),
    CHANGES,
    ids=lambda each: each[:20] if isinstance(each, str) else "",
)
def test_it_follows_an_option(option, value, beside, words):
    assert words not in (methods_of(**beside) if beside else plain())
    assert words in methods_of(**beside | {option: value}).paragraph


def test_every_option_is_changed():
    changed = {getattr(each, "values", each)[0] for each in CHANGES}
    assert {*changed, *NO_EFFECT, "exact"} == set(inspect.signature(bc.fit).parameters)
    assert methods_of(**NO_EFFECT) == plain()


@pytest.mark.slow
def test_it_names_a_surrogate_unless_the_fit_is_exact():
    options = {"data": bc.examples.two_predictors(20_000), "x": "u*"}
    assert "surrogate" in methods_of(**options) and "surrogate" not in methods_of(**options, exact=True)


def test_it_gives_the_settings_and_the_diagnostics_as_they_came_out(fit, education):
    found = fit.diagnostics
    assert (
        f"met the criteria of convergence (Vehtari et al., 2021): the largest R-hat was {found.max_rhat:.3f}"
        in fit.methods()
    )
    assert f"sample size was {found.min_ess:,.0f}" in fit.methods()
    assert "did not meet" in plain() and "must not be relied on" in plain()
    with quiet():
        unseeded = bc.fit(**PLAIN | {"random_seed": None})
    assert f"the seed {unseeded.settings['random_seed']}." in unseeded.methods()
    assert "an earlier fit that counts as 31 rows" in methods_of(**education, prior=fit)


def test_the_bibtex_holds_just_what_is_cited(fit, education):
    results = [fit, bc.bootstrap(**education, method="tflr", groups=np.arange(31) // 2, n_resamples=20)]
    keys = [re.findall(r"@article\{(\w+),", result.methods().bibtex) for result in results]
    for result, found in zip(results, keys, strict=True):
        methods = result.methods()
        assert sorted(re.findall(r"\\citep\{(\w+)\}", methods.latex)) == sorted(found)
        assert all(ARTICLES[key].in_text in methods.paragraph for key in found) and methods.bibtex.isascii()
        assert pickle.loads(pickle.dumps(methods)).latex == methods.latex
    assert {"tsagris2025", "pymc2023", "hoffman2014"} < set(keys[0]) and "arviz" in " ".join(keys[0])
    assert set(keys[1]) == {"tsagris2025", "fiksel2022", "efron1979", "hesterberg2015"}
    assert f"with the seed {results[1].random_seed}." in results[1].methods()
    assert {method.article for method in METHODS.values()} <= {None, *ARTICLES}


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("storage/frozen/*.nc")), ids=lambda path: path.stem
)
def test_every_kind_of_result_has_its_table_and_keeps_its_versions(path, tmp_path, monkeypatch, unwarned):
    monkeypatch.setitem(versions(), "bayescoda", "9.9")  # as if it were opened in a later release
    result = bc.load(path)
    methods = result.methods()
    table = result.to_table("markdown")
    assert "Tsagris, 2025" in methods and "nan" not in table and "<table" in result._repr_html_()
    assert "bayescoda 0." in methods and "9.9" not in methods
    bc.save(result, tmp_path / "again.nc")
    again = bc.load(tmp_path / "again.nc")
    assert again.methods() == methods and again.to_table("markdown") == table


def test_the_reference_of_a_loaded_fit_keeps_its_versions(fit, tmp_path, monkeypatch):
    before = fit.reference.methods()
    bc.save(fit, tmp_path / "fit.nc")
    monkeypatch.setitem(versions(), "numpy", "9.9")
    assert bc.load(tmp_path / "fit.nc").reference.methods() == before != fit.reference.methods()


def test_it_says_how_a_panel_was_prepared(unwarned):
    assert "an earlier one, by 't'" in bc.tflr(**PANEL).methods()
    assert "an earlier one, by 't'" in methods_of(**PANEL, data=None, groups=False)
    series = HOLED.assign(t=range(len(TABLE)))
    pooled = bc.parts("x*,v*", pool=0.1)
    methods = bc.forecast(series, parts=pooled, time="t", missing="zero", random_seed=1).methods()
    assert "'va', 'vb' were pooled" in methods and "taken as zero" in methods

"""Tables for a paper: their numbers, their digits, and labels that stay text in every format."""

import io
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from markdown_it import MarkdownIt
from numpy.testing import assert_allclose
from scipy import stats

import bayescoda as bc
from bayescoda.display.paper.estimates import monte_carlo_errors, normal_errors
from bayescoda.display.paper.formats import FORMATS, Cell, PaperTable
from tests.helpers import lacking, sample

AWKWARD = ["a_b_c", "50% & more", "C:\\x {y}", "<b>$5 $6</b>", "=1+1", "[x] *y* | #z ~ ^ --"]


def numbers_in(text):
    return [float(each.replace(",", "")) for each in re.findall(r"[\d,.]+", text)]


def assert_rounds_to(texts, *columns):
    """Each printed number is the true one, to half a unit of its last digit."""
    for text, *values in zip(texts, *columns, strict=True):
        for printed, value in zip(re.findall(r"[\d.]+", text), values, strict=True):
            assert abs(float(printed) - value) <= 0.5001 * 10.0 ** -len(printed.partition(".")[2]), text


class Cells(HTMLParser):
    """The text of each cell of an HTML table, and the tags that it has."""

    def __init__(self, html):
        super().__init__()
        self.texts = []
        self.tags = set()
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def awkward():
    y, x = sample(0, n=60, p=6, d=6, precision=200)
    sides = {"y": pd.DataFrame(y, columns=AWKWARD), "x": pd.DataFrame(x, columns=AWKWARD)}
    return bc.bootstrap(**sides, n_resamples=50, random_seed=1)


@pytest.mark.parametrize("ci_prob", [0.5, 0.95])
def test_a_posteriors_cells_are_its_summary(fit, ci_prob):
    table = fit.to_table(ci_prob=ci_prob)
    summary = fit.summary(ci_prob=ci_prob)
    assert_rounds_to(table.to_numpy().ravel(), summary["mean"], summary["lower"], summary["upper"])
    (notes,) = table.attrs["notes"]
    assert f"{ci_prob:.0%} equal-tailed" in notes and "31 rows" in notes and "Dirichlet likelihood" in notes
    assert table.index.name == "mother" and list(table.columns) == ["low", "medium", "high"]


def test_a_point_fit_has_the_intervals_of_a_bootstrap(education):
    summary = bc.bootstrap(**education, n_resamples=399, random_seed=0).summary()
    texts = bc.scls(**education).to_table(percent=True).to_numpy().ravel()
    assert_rounds_to(texts, *(100 * summary[name] for name in ("estimate", "lower", "upper")))


def test_weights_and_yields_stand_beside_b(two_fit):
    weights = two_fit.to_table()["weight"]
    assert_rounds_to(weights[weights != ""], *two_fit.mixture[["estimate", "lower", "upper"]].to_numpy().T)
    narrower = two_fit.to_table(ci_prob=0.5)["weight"]
    assert numbers_in(narrower.iloc[0])[1] > numbers_in(weights.iloc[0])[1]

    farms = {"data": bc.examples.harvests(), "y": "tonnes_*", "x": "area_*"}
    found = bc.bootstrap(**farms, yields=True, n_resamples=20, random_seed=1)
    summary = found.yield_summary()
    table = found.to_table(percent=True)  # a yield is no share, so it stays as it is
    assert_rounds_to(table["yield"], summary["estimate"], summary["lower"], summary["upper"])
    assert "does not show that it is known exactly" in table.attrs["notes"][0]


def test_what_the_data_do_not_determine_has_no_number(unwarned):
    y, x = sample(1)
    fit = bc.scls(y=y, x=np.c_[x, np.zeros(len(x))])
    table = fit.to_table()
    assert set(table.iloc[3]) == {"undetermined"} and "advise caution" in table.attrs["notes"][0]
    assert len(pd.read_excel(io.BytesIO(fit.to_table("xlsx")), "Numbers", engine="openpyxl")) == 9


def test_a_short_run_prints_fewer_digits_and_says_that_it_failed(education, fit, unwarned):
    short = bc.fit(**education, chains=2, draws=20, tune=100, random_seed=1).to_table(ci_prob=0.5)

    def digits(table):
        return len(re.findall(r"\d", "".join(table.to_numpy().ravel())))

    assert digits(short) < digits(fit.to_table(ci_prob=0.5))
    assert "must not be relied on (flagged: not converged)" in short.attrs["notes"][0]


def test_the_monte_carlo_errors_are_the_scatter_over_repeated_runs():
    runs = stats.gamma(1.5).rvs((1000, 600), random_state=0)  # skewed, as a cell near zero is
    of_mean, of_ends = monte_carlo_errors(runs, 0.9)
    assert_allclose(of_mean.mean(), runs.mean(axis=0).std(), rtol=0.1)
    assert_allclose(of_ends.mean(), np.quantile(runs, 0.95, axis=0).std(), rtol=0.1)
    normal = stats.norm.rvs(size=(1000, 600), random_state=0)
    scatter = [normal.mean(axis=0).std(), np.quantile(normal, 0.95, axis=0).std()]
    assert_allclose(normal_errors(2 * 1.645, 0.9, 1000), scatter, rtol=0.1)
    assert_allclose(monte_carlo_errors(runs, 0.9, np.full(600, 250))[0], 2 * of_mean)
    assert_allclose(monte_carlo_errors(np.r_[runs, np.full((50, 600), np.nan)], 0.9), [of_mean, of_ends])


def test_results_side_by_side_are_matched_by_label(education, fit, two, two_fit):
    turned = bc.scls(**education | {"data": education["data"].iloc[:, ::-1]})
    table = bc.to_table({"Bayes": fit, "turned": turned, "SCLS": fit.reference})
    assert table["turned"].equals(table["SCLS"])
    assert table["Bayes"].tolist() == fit.to_table().to_numpy().ravel().tolist()
    assert [note.split(":")[0] for note in table.attrs["notes"]] == list(table.columns)

    nested = bc.to_table([bc.scls(**two | {"x": "u*"}), two_fit])
    assert nested.loc[("u1", "y1"), "(2)"] == two_fit.to_table().iloc[0, 0]
    assert set(nested.loc["v: v1", "(1)"]) == {"–"}


def test_labels_stay_text_in_markdown_html_and_a_workbook(awkward):
    markdown = MarkdownIt("gfm-like", {"linkify": False}).render(awkward.to_table("markdown"))
    for html in (markdown, awkward.to_table("html")):
        cells = Cells(html)
        assert all(cells.texts.count(label) == 2 for label in AWKWARD)
        assert not cells.tags & {"b", "em", "a", "s"}
    book = openpyxl.load_workbook(io.BytesIO(awkward.to_table("xlsx")))
    assert [cell.value for cell in book["Table"][2]][1:] == AWKWARD
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    numbers = [row[2:] for row in book["Numbers"].iter_rows(min_row=2, values_only=True)]
    assert_allclose(numbers, awkward.summary()[["estimate", "lower", "upper"]], atol=1e-15)


@given(st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=8))
def test_any_label_comes_back_from_markdown_and_html(label):
    table = PaperTable("", ["from"], "", [label], [(["a"], [Cell("1")])], [], pd.DataFrame())
    markdown = MarkdownIt("gfm-like", {"linkify": False}).render(FORMATS["markdown"](table))
    assert label in Cells(markdown).texts and label in Cells(FORMATS["html"](table)).texts


@pytest.mark.slow
def test_latex_compiles_and_prints_the_labels(awkward, fit, tmp_path):
    if not all(map(shutil.which, ["pdflatex", "bibtex", "pdftotext"])):
        lacking("LaTeX is not installed.")
    fit.to_table(path=tmp_path / "narrow.tex")
    awkward.to_table(path=tmp_path / "wide.tex", percent=True)
    bc.to_table({"A & B": awkward, "[2]": fit}, path=tmp_path / "long.tex")
    (tmp_path / "works.bib").write_text(fit.methods().bibtex)
    body = fit.methods().latex + r"\input{narrow}\input{wide}\clearpage\input{long}\bibliography{works}"
    head = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{lmodern,booktabs,longtable,natbib}"
    text = rf"{head}\bibliographystyle{{plainnat}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "paper.tex").write_text(text)
    latex = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper"]
    for command in (latex, ["bibtex", "paper"], latex, latex, ["pdftotext", "-layout", "paper.pdf"]):
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    printed = (tmp_path / "paper.txt").read_text("utf-8")
    assert all(printed.count(label) >= 3 for label in AWKWARD)
    assert "Bürkner" in printed and "(continued)" in printed
    assert not re.search("undefined|Overfull", (tmp_path / "paper.log").read_text("latin-1"))


def test_a_file_takes_its_format_from_its_name(fit, tmp_path):
    for name, format in {"a.md": "markdown", "a.tex": "latex", "a.html": "html"}.items():
        fit.to_table(path=tmp_path / name, labels={"low": "Zürich"})
        assert (tmp_path / name).read_text("utf-8") == fit.to_table(format, labels={"low": "Zürich"})
    assert fit.to_table(path=tmp_path / "a.xlsx") == (tmp_path / "a.xlsx").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"format": "word"}, "format"),
        ({"path": "table.csv"}, "path: must end in"),
        ({"format": "latex", "path": "table.xlsx"}, "no name for a table"),
        ({"ci_prob": 95}, "ci_prob"),
        ({"labels": {"lowest": "x"}}, "labels"),
    ],
)
def test_what_does_not_apply_is_refused(fit, arguments, message):
    with pytest.raises(bc.InputError, match=message):
        fit.to_table(**arguments)


def test_only_results_stand_side_by_side(fit):
    for results in ([], [fit, fit.coef], {1: fit, "1": fit}):
        with pytest.raises(bc.InputError, match="results:"):
            bc.to_table(results)


def test_a_notebook_shows_labels_as_text(awkward, fit, education):
    test = bc.independence_test(**education, n_resamples=19)
    for result in (awkward, awkward.fit, fit, fit.verdict, fit.diagnostics, fit.methods(), test):
        cells = Cells(result._repr_html_())
        assert "b" not in cells.tags and len("".join(cells.texts)) > 40
    assert set(AWKWARD) <= set(Cells(awkward.fit._repr_html_()).texts)


def test_the_notes_name_the_kind_of_weights_that_the_intervals_took(education):
    sized = bc.scls(**education, weights=np.full(31, 100))
    stated = bc.scls(**education, weights=np.full(31, 100), weight_kind="importance")
    assert sized.to_table("markdown") == stated.to_table("markdown") and sized.methods() == stated.methods()

    counts = pd.DataFrame({"x": list("aaabbb"), "y": list("uvwuvw"), "n": [800, 100, 100, 200, 500, 300]})
    table = bc.scls(data=counts, y="y", x="x", weights="n").to_table()
    half_width = 1.96 * np.sqrt(0.8 * 0.2 / 1000)
    assert_allclose(numbers_in(table.iloc[0, 0]), [0.8, 0.8 - half_width, 0.8 + half_width], atol=0.008)
    assert "frequency weights" in table.attrs["notes"][0]


def test_the_notes_say_what_each_pooled_part_holds():
    y, _ = sample(0)
    x = pd.DataFrame(np.random.default_rng(0).dirichlet([12, 9, 4, 1, 1], len(y)), columns=list("abcde"))
    fits = [bc.scls(data=x, y=y, x=bc.parts(list(x), pool=share)) for share in (0.08, 0.2)]
    first, second = bc.to_table(fits).attrs["notes"]
    assert "The parts 'd', 'e' were pooled" in first and "The parts 'c', 'd', 'e' were pooled" in second

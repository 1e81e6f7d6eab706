import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgba
from playwright.sync_api import sync_playwright

import bayescoda as bc
from bayescoda.display import sections
from bayescoda.display.report import render
from bayescoda.point.result import record_of
from tests.helpers import lacking, of_class

SECTIONS = [
    "verdict",
    "coefficients",
    "regions",
    "versus",
    "check",
    "rows",
    "prior",
    "diagnostics",
    "loo",
    "data",
    "settings",
    "methods",
]


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        lacking("Chromium is not on the PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


def opened(browser, fit, folder, images):
    page, problems = browser.new_page(), []
    address = bc.write_report(fit, folder / "report.html", title="<i>title").as_uri()
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("request", lambda r: r.url == address or r.url.startswith("data:") or problems.append(r.url))
    page.goto(address)
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 100)") == [True] * images
    assert not problems and page.locator(".excuse, b, i, script").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    return page, page.locator("section").evaluate_all("all => all.map(section => section.id)")


def test_a_bayesian_report_in_chromium(browser, fit, tmp_path):
    page, found = opened(browser, fit, tmp_path, images=12)
    assert found == SECTIONS and not pyplot.get_fignums()
    assert "no reason to distrust" in page.inner_text("#verdict")
    assert f"{fit.coef.iloc[0, 0]:.2f}" in page.inner_text("#coefficients")
    assert page.inner_text("#versus").endswith(fit.versus_scls().conclusion)
    assert page.locator("#versus img").count() == 2 and page.inner_text("main").count("Null hypothesis") == 1


def test_the_mixture_section_opens_with_its_own_note_though_cautions_follow_it():
    rng = np.random.default_rng(0)
    y, first, second = rng.dirichlet(np.ones(3), (3, 30))
    y[0] *= 0.8  # a row that falls short of its whole
    with pytest.warns(bc.DataWarning):
        fit = bc.scls(y=y, x={"first": first, "second": second})
    assert fit.notes[-1].code != "mixture_range"
    assert next(sections.Sections(record_of(fit)).mixture()).code == "mixture_range"


def test_two_predictors_add_the_mixture(browser, two_fit, tmp_path):
    page, found = opened(browser, two_fit, tmp_path, images=13)
    assert "mixture" in found and "the prior decides" in page.inner_text("#verdict")


def test_a_point_report_is_shorter_and_escapes_labels(browser, tmp_path):
    table = bc.examples.education().set_axis(
        ["<b>", "$x$", "c", "<script>alert(1)</script>", "&amp;", "票"], axis=1
    )
    fit = bc.tflr(y=table.iloc[:, :3], x=table.iloc[:, 3:])
    page, found = opened(browser, fit, tmp_path, images=6)
    assert found == ["verdict", "coefficients", "regions", "test", "check", "data", "settings", "methods"]
    assert "'<b>'" in page.inner_text("#verdict") and "<script>" not in fit._repr_html_()


def test_the_verdict_warns(unwarned):
    table = bc.examples.simulate("B3", 200)
    misfit = bc.fit(data=table, y="y*", x="x*", likelihood="gaussian", chains=2, random_seed=1)
    assert "Treat the intervals with caution" in render(misfit, "")
    y = (table.filter(like="y") * 50).round()
    short = render(bc.fit(y=y, x=table.filter(like="x"), likelihood="dirichlet_multinomial", draws=20), "")
    assert "Do not rely on this fit" in short and "B describes aggregates" in short
    assert not of_class(unwarned, bc.BayescodaWarning)


def test_a_plot_that_fails_says_why(fit, monkeypatch):
    monkeypatch.setattr(sections, "plot_flow", lambda fit: 1 / 0)
    with pytest.warns(bc.BayescodaWarning, match="ZeroDivisionError"):
        assert "A plot could not be drawn: division by zero" in render(fit.reference, "")


CUT_OFF = """[...document.querySelectorAll('th, td')].filter(
    cell => cell.getBoundingClientRect().right > document.body.getBoundingClientRect().right).length"""


@pytest.mark.parametrize("parts", [3, 7, 25])
def test_no_table_is_cut_off_at_any_width(browser, parts, tmp_path, unwarned, request):
    if parts < 25:  # the widest pictures are enough to show that none widens the page
        request.getfixturevalue("no_pictures")
    rng = np.random.default_rng(0)
    names = [f"{k}_Wählergemeinschaft_für_das_Umland{k}" for k in range(parts)]
    y, x = (pd.DataFrame(rng.dirichlet(np.ones(parts), 60), columns=names) for _ in range(2))
    page = browser.new_page()
    page.goto(bc.write_report(bc.scls(y=y, x=x), tmp_path / "report.html").as_uri())
    for width in (320, 400, 600, 800, 1200):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(CUT_OFF) == 0 and page.evaluate(
            "document.documentElement.scrollWidth <= innerWidth"
        )


def test_the_report_leads_with_the_matrix_under_the_readers_labels(browser, fit, tmp_path, no_pictures):
    path = bc.write_report(fit, tmp_path / "report.html", labels={"low": "Primary", "father_high": "Degree"})
    page = browser.new_page()
    page.goto(path.as_uri())
    table, cell = page.inner_text("#verdict table"), fit.summary().iloc[0] * 100
    assert f"Primary\t{cell['mean']:.0f} ({cell['lower']:.0f} to {cell['upper']:.0f})" in table
    assert "mother\tPrimary\tmedium\tDegree" in table and "\nhigh\t" in table
    first, *_, last = page.locator("#verdict ul").first.locator("li").all_inner_texts()
    assert "largest share" not in first and "largest share" in last


def test_a_part_has_one_colour_on_both_sides(education):
    fit = bc.scls(**education | {"y": ["father_high", "father_low", "father_medium"]})
    ax = bc.plot_flow(fit, colours={"mother_low": "gold"})
    left, right = ([bar.get_facecolor() for bar in bars] for bars in ax.containers)
    assert right == [left[2], left[0], left[1]] and left[0] == to_rgba("gold") and len(set(left)) == 3
    for wrong, message in (
        ({"labels": {"lwo": "x"}}, "no part 'lwo'"),
        ({"colours": {"low": "rde"}}, "no colour"),
    ):
        with pytest.raises(bc.InputError, match=message):
            bc.plot_flow(fit, **wrong)


def test_an_undetermined_row_is_not_quoted(education, unwarned, no_pictures):
    fit = bc.scls(**education | {"data": education["data"].assign(mother_none=0.0)})
    assert render(fit, "").count(">undetermined<") == 3

import os
import shutil

import pytest
from matplotlib import pyplot
from playwright.sync_api import sync_playwright

import bayescoda as bc
from bayescoda.display import sections
from bayescoda.display.report import render

SECTIONS = ["verdict", "coefficients", "regions", "test", "check", "diagnostics", "loo", "data", "settings"]


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on the PATH.")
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
    page, found = opened(browser, fit, tmp_path, images=9)
    assert found == SECTIONS and not pyplot.get_fignums()
    assert "no reason to distrust" in page.inner_text("#verdict")
    assert f"{fit.coef.iloc[0, 0]:.3f}" in page.inner_text("#coefficients")


def test_two_predictors_add_the_mixture(browser, two_fit, tmp_path):
    page, found = opened(browser, two_fit, tmp_path, images=10)
    assert "mixture" in found and "the prior decides" in page.inner_text("#verdict")


def test_a_point_report_is_shorter_and_escapes_labels(browser, tmp_path):
    table = bc.examples.education().set_axis(
        ["<b>", "$x$", "c", "<script>alert(1)</script>", "&amp;", "票"], axis=1
    )
    fit = bc.tflr(y=table.iloc[:, :3], x=table.iloc[:, 3:])
    page, found = opened(browser, fit, tmp_path, images=6)
    assert found == [name for name in SECTIONS if name not in ("diagnostics", "loo")]
    assert "'<b>'" in page.inner_text("#verdict") and "<script>" not in fit._repr_html_()


def test_the_verdict_warns(unwarned):
    table = bc.examples.simulate("B3", 200)
    misfit = bc.fit(data=table, y="y*", x="x*", likelihood="gaussian", random_seed=1)
    assert "Treat the intervals with caution" in render(misfit, "")
    y = (table.filter(like="y") * 50).round()
    short = render(bc.fit(y=y, x=table.filter(like="x"), likelihood="dirichlet_multinomial", draws=20), "")
    assert "Do not rely on this fit" in short and "B describes aggregates" in short
    assert bc.BayescodaWarning not in unwarned


def test_a_plot_that_fails_says_why(fit, monkeypatch):
    monkeypatch.setattr(sections, "plot_flow", lambda fit: 1 / 0)
    with pytest.warns(bc.BayescodaWarning, match="ZeroDivisionError"):
        assert "A plot could not be drawn: division by zero" in render(fit.reference, "")

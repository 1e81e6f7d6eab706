"""Every example that a reader can see runs: docstrings, the README, the manual and the notebooks."""

import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import nbclient
import nbformat
import pytest

import bayescoda as bc
from bayescoda.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
MODULES = [found.name for found in pkgutil.walk_packages(bc.__path__, "bayescoda.")]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_docstrings(unwarned):
    results = [doctest.testmod(importlib.import_module(name), extraglobs={"bc": bc}) for name in MODULES]
    assert sum(result.attempted for result in results) > 50 and not any(result.failed for result in results)


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page.parent != ROOT), id=page.name) for page in PAGES],
)
def test_a_pages_examples_run(page, unwarned):
    text = page.read_text("utf-8")
    namespace = {}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, namespace)
        for line in re.findall(r"^bayescoda (.*)", code.replace("\\\n", ""), re.MULTILINE):
            with pytest.raises(SystemExit) as stop:
                main(shlex.split(line, comments=True))
            assert stop.value.code == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_api_page_lists_every_export():
    text = (ROOT / "docs/reference/api.md").read_text("utf-8")
    assert [name for name in bc.__all__ if f"`{name}" not in text or not hasattr(bc, name)] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_notebooks(path):
    notebook = nbclient.execute(nbformat.read(path, 4), timeout=900, kernel_name="python3")
    assert any(
        "image/png" in out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])
    )

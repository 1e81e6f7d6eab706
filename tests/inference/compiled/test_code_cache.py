"""Compilation happens once, in fresh processes too."""

import os
import shutil
import subprocess
import sys

import pytest

from bayescoda.inference.compiled import code_cache
from bayescoda.model.kernels import fingerprint

FIT = """
import sys, bayescoda as bc
fit = bc.fit(data=bc.examples.simulate(sys.argv[1], int(sys.argv[2])), y="y*", x="x*", random_seed=1)
print(fit.diagnostics.ok, "pymc" in sys.modules)
"""


def fit_afresh(cache, *arguments):
    environment = os.environ | {"BAYESCODA_CACHE": str(cache)}
    command = [sys.executable, "-c", FIT, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


@pytest.mark.slow
def test_other_data_and_sizes_compile_nothing(tmp_path):
    first, second = fit_afresh(tmp_path, "B3", "30"), fit_afresh(tmp_path, "B10", "70")
    assert "compiling the Dirichlet model" in first.stderr and first.stdout == "True True\n"
    assert "compiling" not in second.stderr and second.stdout == "True False\n"


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    assert fit_afresh(tmp_path / "file" / "cache", "B3", "30").stdout == "True True\n"


def test_damaged_code_is_never_loaded(fit, tmp_path, monkeypatch):
    stored = code_cache._path("copy").read_bytes()
    monkeypatch.setenv("BAYESCODA_CACHE", str(tmp_path))
    for content, loads in [(stored, True), (stored[:-1] + b"?", False), (b"", False)]:
        code_cache._path("copy").write_bytes(content)
        assert (code_cache.load("copy") is not None) == loads


@pytest.mark.parametrize(
    ("file", "counts"),
    [
        ("model/kernels/tilts.py", True),
        ("model/kernels/new.py", True),
        ("model/graph.py", True),
        ("model/likelihoods/dirichlet.py", True),
        ("inference/compiled/c_density.py", True),
        ("inference/nuts.py", False),
        ("model/problem.py", False),
    ],
)
def test_only_an_edit_to_what_is_compiled_changes_the_key(file, counts, tmp_path, monkeypatch):
    copy = shutil.copytree(
        fingerprint.PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__")
    )
    monkeypatch.setattr(fingerprint, "PACKAGE", copy)
    before = fingerprint.fingerprint.__wrapped__()
    with (copy / file).open("a") as source:
        source.write("x = 1\n")
    assert (fingerprint.fingerprint.__wrapped__() != before) == counts

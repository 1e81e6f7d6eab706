"""Compilation happens once, in fresh processes too."""

import os
import subprocess
import sys

from bayescoda.bayes import machine_code

FIT = """
import sys, bayescoda as bc
fit = bc.fit(data=bc.examples.simulate(sys.argv[1], int(sys.argv[2])), y="y*", x="x*", random_seed=1)
print(fit.diagnostics.ok, "pymc" in sys.modules)
"""


def fit_afresh(cache, *arguments):
    environment = os.environ | {"BAYESCODA_CACHE": str(cache)}
    command = [sys.executable, "-c", FIT, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


def test_other_data_and_sizes_compile_nothing(tmp_path):
    first, second = fit_afresh(tmp_path, "B3", "30"), fit_afresh(tmp_path, "B10", "70")
    assert "compiling the Dirichlet model" in first.stderr and first.stdout == "True True\n"
    assert "compiling" not in second.stderr and second.stdout == "True False\n"


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    assert fit_afresh(tmp_path / "file" / "cache", "B3", "30").stdout == "True True\n"


def test_damaged_code_is_never_loaded(fit, tmp_path, monkeypatch):
    stored = machine_code._path("copy").read_bytes()
    monkeypatch.setenv("BAYESCODA_CACHE", str(tmp_path))
    for content, loads in [(stored, True), (stored[:-1] + b"?", False), (b"", False)]:
        machine_code._path("copy").write_bytes(content)
        assert (machine_code.load("copy") is not None) == loads

import os
import subprocess
import sys

import pytest


@pytest.mark.slow
def test_a_fit_after_compile_compiles_nothing(run, tmp_path):
    def said(*words):
        environment = os.environ | {"BAYESCODA_CACHE": str(tmp_path / "cache")}
        command = [sys.executable, "-m", "bayescoda", *words]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr

    assert "compiling" in said("compile", "--likelihood", "robust")
    fit = "fit parents.csv --y father* --x mother* --likelihood robust --seed 1"
    assert "compiling" not in said(*fit.split())


def test_compile_refuses_an_unknown_likelihood(run):
    assert "dirichlet" in run("compile --likelihood dirichelt", 2).err

import os
import subprocess
import sys
from itertools import product

import pytest

import bayescoda as bc
from bayescoda.inference.compiled import c_density
from bayescoda.inference.sampling import suits_pinning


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


def test_compile_all_reaches_the_pinned_and_the_plain_model_of_several_predictors(run, monkeypatch):
    reached = set()

    def fit(*, y, x, **_):
        if isinstance(x, dict):
            problem = bc.Model(y=y, x=x, likelihood="dirichlet_multinomial", checks=False)._problem
            reached.add((problem.family, suits_pinning(problem)))

    monkeypatch.setattr(bc, "fit", fit)
    monkeypatch.setattr(c_density, "lifting_code", lambda: None)
    run("compile --all --likelihood dirichlet_multinomial")
    assert reached == set(product(["dirichlet_multinomial", "categorical"], [True, False]))

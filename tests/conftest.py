import gc
import json
import os
import shlex

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

import bayescoda as bc
from bayescoda.cli import main
from bayescoda.core.notes import quiet
from bayescoda.display import report
from tests.helpers import lacking
from tests.studies.harness import SHARED

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare the garbage collector from walking the imported libraries again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def shared():
    if os.environ.get("BAYESCODA_WITHOUT_DATA"):
        pytest.skip("BAYESCODA_WITHOUT_DATA is set.")
    if not SHARED.is_dir():
        lacking("The real data are not beside the checkout.")
    return SHARED


@pytest.fixture(scope="session")
def education():
    return {"data": bc.examples.education(), "y": "father_*", "x": "mother_*"}


@pytest.fixture(scope="session")
def two():
    return {"data": bc.examples.two_predictors(), "y": "y*", "x": {"u": "u*", "v": "v*"}}


@pytest.fixture(scope="session")
def fit(education):
    return bc.fit(**education, random_seed=1)


@pytest.fixture(scope="session")
def two_fit(two):
    return bc.fit(**two, random_seed=1)


@pytest.fixture
def unwarned():
    """For tests that are not about the package's warnings, which otherwise fail a test."""
    with quiet() as gathered:
        yield gathered


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    bc.examples.education().to_csv("parents.csv")
    bc.examples.two_predictors().assign(w=np.arange(200) % 3 + 1).to_csv("two.csv", index=False)
    bc.examples.elections(8).assign(w=np.arange(48) + 1, side=list("ns") * 24).to_csv(
        "votes.csv", index=False
    )

    def command(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        captured = capsys.readouterr()
        assert stop.value.code == status, captured.err
        return json.loads(captured.out) if "--json" in line else captured

    return command


@pytest.fixture
def no_report(monkeypatch):
    """Write an empty report, for a test that does not read it. A report takes longer than its fit."""
    monkeypatch.setattr(report, "render", lambda result, title: "")


@pytest.fixture
def no_pictures(monkeypatch):
    """Leave the pictures out of a report, for a test that reads only its text."""
    monkeypatch.setattr(report, "_drawn", lambda picture: report._Block(text=picture.caption))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")

import os

import matplotlib
import pytest
from hypothesis import settings

import bayescoda as bc
from bayescoda.errors import quiet
from tests.studies.harness import SHARED

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("The real data are not beside the checkout.")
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


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")

"""The contract of ``test_answers.py``, for fits without x, of crossed factors, and of pairs."""

from functools import cache

import numpy as np
import pytest

import bayescoda as bc
from tests.contract.answers import ANSWERS, Answer, Asked
from tests.contract.scenarios import OTHER_ORDER, SAME_ORDER, Given, N, applies, share_draws, wards
from tests.contract.test_answers import ask, mismatch

pytestmark = pytest.mark.usefixtures("unwarned")

TABLE = wards().assign(
    dose=np.repeat(["low", "high"], 28)[np.arange(N + 8) * 5 % 56], pair=np.arange(N + 8) // 2
)
TABLE["phase"] = np.resize(["before", "after"], N + 8)
WEIGHTED = {"y": "y*", "weights": "w", "weight_kind": "frequency", "likelihood": "robust"}
OPTIONS = {
    "no x": WEIGHTED | {"covariates": ["age", "at"], "vary_by": ["region"], "groups": "batch", "power": 0.8},
    "factors": WEIGHTED | {"x": ["dose", "region"]},
    "pairs": {"y": "y*", "x": "phase", "vary_by": ["pair"], "likelihood": "robust"},
}
GIVEN = {name: Given(name, TABLE[:N], options, TABLE[N : N + 4]) for name, options in OPTIONS.items()}
DOSE = {"increase": "high", "decrease": "low"}
OF_ANY = ["BayesFit.coef", "BayesFit.predict", "BayesFit.predict_interval (mean)", "BayesFit.residuals"]
OWN = {
    "no x": {
        "effect": ANSWERS["BayesFit.effect"],
        "variation": ANSWERS["BayesFit.variation"],
        "coef_at": Answer(lambda a: a.bayes.coef_at(age=55 * a.given.age_unit, region="NA")),
    },
    "factors": {
        "main effect": Answer(lambda a: a.bayes.contrast(**DOSE)),
        "interaction": Answer(lambda a: a.bayes.contrast(**DOSE, between=("NA", "EU"))),
        "SCLS": ANSWERS["PointFit.predict"],
        "its interaction": Answer(lambda a: a.point.contrast(**DOSE, between=("NA", "EU"))),
        "cross_products": Answer(lambda a: bc.scls(data=a.call(bc.cross_products)).coef),
    },
    "pairs": {"contrast": Answer(lambda a: a.bayes.contrast(increase="after", decrease="before", by=1))},
}


def answers(asked):
    every = {name: ANSWERS[name] for name in OF_ANY} | OWN[asked.given.name]
    return {name: ask(answer, asked) for name, answer in every.items()}


@cache
def expected(name):
    return answers(Asked(GIVEN[name]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "change"),
    [(name, change) for name in GIVEN for change in SAME_ORDER + OTHER_ORDER if applies(change, GIVEN[name])],
)
def test_the_answers_do_not_depend_on_how_the_data_are_given(name, change, tmp_path, monkeypatch):
    share_draws(monkeypatch, GIVEN[name])
    right = expected(name)
    found = answers(Asked(change(GIVEN[name], tmp_path, monkeypatch)))
    assert {key: wrong for key in right if (wrong := mismatch(found[key], right[key]))} == {}

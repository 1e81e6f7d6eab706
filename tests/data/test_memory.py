from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from tests.studies.forecasts import LAND, land_cover

B = np.array([[0.7, 0.2, 0.1], [0.15, 0.7, 0.15], [0.1, 0.2, 0.7]])
TABLE = land_cover(0, range(2000, 2020), [200] * 10, B)
Y, X = bc.lagged(TABLE, **LAND)
AGES = 2019 - Y.index.get_level_values("year").to_numpy()


@pytest.mark.parametrize("method", [bc.scls, bc.tflr, bc.median_regression])
def test_a_memory_is_a_half_life(method):
    own = np.arange(len(Y)) % 3 + 1
    for given, weights in ((None, 1), (own, own)):
        right = method(y=Y, x=X, weights=weights * 0.5 ** (AGES / 3))
        assert_allclose(
            method(y=Y[::-1], x=X, memory=3, weights=None if given is None else pd.Series(own, Y.index)).coef,
            right.coef,
            atol=1e-6,
        )


def test_ages_survive_the_loss_of_rows():
    kept = (AGES < 3) | (AGES > 13)
    right = bc.scls(y=Y[kept], x=X[kept], weights=0.5 ** (AGES[kept] / 2))
    assert_allclose(bc.scls(y=Y[kept], x=X[kept], memory=2).coef, right.coef, atol=1e-9)


def test_within_unit_counts_ages_back_from_each_units_last_row():
    staggered = TABLE.assign(year=TABLE["year"] + 7 * TABLE["unit"].str[1:].astype(int))
    y, x = bc.lagged(staggered, **LAND, within_unit=True)
    assert_allclose(bc.scls(y=y, x=x, memory=2).coef, bc.scls(y=Y, x=X, memory=2).coef, atol=1e-9)


def test_intervals_widen_by_what_is_forgotten(tmp_path, unwarned):
    """Four exact copies of each row make its noise look like a pattern, of which the fit warns."""
    fit = partial(bc.fit, y=Y, x=X, likelihood="robust", groups=False, chains=2, random_seed=1)
    whole, short, copies = fit(), fit(memory=2), fit(memory=2, weights=np.full(len(Y), 4))
    ratio = (short.summary()["sd"] / whole.summary()["sd"]).mean()
    assert ratio > np.sqrt(190 / 58) and (copies.summary()["sd"] < 0.75 * short.summary()["sd"]).all()
    bc.save(short, tmp_path / "fit.nc")
    assert "190 rows count as about 58" in repr(bc.load(tmp_path / "fit.nc"))


def test_cross_validation_remembers_from_each_folds_own_end():
    methods = {"shared": "scls", "own": partial(bc.scls, memory=1), "plain": "no_change"}
    scores = bc.cross_validate(y=Y, x=X, time="year", folds=2, memory=5, methods=methods)
    found, (past, now) = scores[scores["fold"] == 1].set_index("method")["jsd"], (AGES > 1, AGES == 1)
    for name, memory in (("shared", 5), ("own", 1)):
        right = bc.scls(y=Y[past], x=X[past], memory=memory).predict(x=X[now])
        assert found[name] == pytest.approx(bc.jsd(Y[now], right).mean())
    assert found["plain"] == pytest.approx(bc.jsd(Y[now], X[now]).mean())


def test_no_change_matches_parts_by_name():
    table = bc.examples.education()
    found = bc.baselines.no_change(y=table.filter(like="father"), x=table.filter(like="mother").iloc[:, ::-1])
    assert_allclose(found.predict(data=table), table.filter(like="mother"))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (partial(bc.scls, y=Y.to_numpy(), x=X.to_numpy(), memory=3), "bc.lagged"),
        (partial(bc.scls, y=Y, x=X, memory=0), "positive"),
        (partial(bc.scls, y=Y, x=X, memory=True), "finite number"),
        (partial(bc.cross_validate, y=Y, x=X, memory=3), "Give time too"),
        (partial(bc.cross_validate, y=Y, x=X, memory=3, time="year", methods="no_change"), "would not use"),
        (partial(bc.baselines.no_change, y=Y, x=X.add_suffix("land")), "same parts"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(bc.InputError, match=words):
        call()

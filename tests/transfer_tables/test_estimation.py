import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.transfer_tables.estimation import rake


def test_raking_keeps_the_odds_ratio_and_meets_both_margins():
    table = rake(np.array([[[0.9, 0.1], [0.2, 0.8]]]), np.array([[30.0, 70]]), np.array([[55.0, 45]]))[0]
    assert_allclose([*table.sum(axis=1), *table.sum(axis=0)], [30, 70, 55, 45], rtol=1e-5)
    assert table[0, 0] * table[1, 1] / (table[0, 1] * table[1, 0]) == pytest.approx(36)


def test_taking_b_at_its_word_recovers_simulated_voters(unwarned):
    rng, b = np.random.default_rng(0), np.array([[0.8, 0.1, 0.1], [0.2, 0.7, 0.1], [0.1, 0.2, 0.7]])
    x = rng.multinomial(400, rng.dirichlet([1, 1, 1], 80))
    tables = rng.multinomial(x, b)
    data = {"y": tables.sum(axis=1), "x": x, "random_seed": 1}
    literal = bc.transfers(**data, both_directions=False, association=1, association_sd=0)
    assert_allclose(literal.coef, bc.closure(tables.sum(axis=0)), atol=0.04)
    assert_allclose(literal.table.sum(axis=1), x.sum(axis=0), rtol=1e-5)
    assert (np.diag(bc.transfers(**data, both_directions=False).coef) < np.diag(literal.coef)).all()


def test_both_sides_must_count_the_same_people(education):
    with pytest.raises(bc.InputError, match="whole counts"):
        bc.transfers(**education)
    with pytest.raises(bc.InputError, match="same individuals.* 1 row: 1"):
        bc.transfers(y=[[20, 30], [5, 45]], x=[[25, 25], [70, 5]])


def test_swapping_the_sides_turns_the_table(unwarned):
    rng, b = np.random.default_rng(1), np.array([[0.5, 0.45, 0.05], [0.05, 0.6, 0.35], [0.3, 0.05, 0.65]])
    x = rng.multinomial(400, rng.dirichlet([1, 1, 1], 60))
    y = rng.multinomial(x, b).sum(axis=1)
    there, back = bc.transfers(y=y, x=x, random_seed=1), bc.transfers(y=x, x=y, random_seed=1)
    assert_allclose(there.table, back.table.T, atol=0.003 * x.sum())
    assert there.coef.iloc[0, 1] > there.coef.iloc[0, 2] + 0.2

import os

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.optimize import minimize

seeds = st.integers(0, 2**31)


def lacking(reason):
    """Skip a test whose data or program is absent. In CI, where a skip would go unseen, fail it."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def of_class(notes, category):
    """Those of the gathered warnings that have this class."""
    return [note for note in notes if note.category is category]


def sample(seed, n=40, p=3, d=3, precision=20.0):
    """``y`` and ``x`` from a random B."""
    rng = np.random.default_rng(seed)
    x = rng.dirichlet(np.ones(p), n)
    y = rng.standard_gamma(precision * x @ rng.dirichlet(np.ones(d), p) + 0.05)
    return y / y.sum(axis=1, keepdims=True), x


def steep_vote(slope=1.12, effect=0.2):
    """A vote that follows the last one, by default more steeply than any B, and swings with education."""
    rng = np.random.default_rng(0)
    past = rng.uniform(0.2, 0.8, 150)
    degree = rng.uniform(0.1, 0.5, 150)
    now = rng.normal(0.5 + slope * (past - 0.5) + effect * (degree - 0.3), 0.02)
    x = {"past": np.c_[past, 1 - past], "degree": np.c_[degree, 1 - degree]}
    return {"y": np.c_[now, 1 - now], "x": x}


def slsqp(loss, sizes, parts):
    """An independent minimum over C >= 0, with equal row sums in each block that add up to one."""
    starts, shape = np.cumsum([0, *sizes[:-1]]), (sum(sizes), parts)
    leader = np.repeat(starts, sizes)

    def equations(c):
        sums = c.reshape(shape).sum(axis=1)
        return np.r_[np.delete(sums - sums[leader], starts), sums[starts].sum() - 1]

    return minimize(
        lambda c: loss(c.reshape(shape)),
        np.full(shape, 1 / parts / len(sizes)).ravel(),
        method="SLSQP",
        bounds=[(1e-12, 1)] * (shape[0] * parts),
        constraints={"type": "eq", "fun": equations},
        options={"ftol": 1e-14, "maxiter": 2000},
    ).fun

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

"""A small fit of each kind, to simulated data that its model describes. Each is made once."""

from functools import cache

import numpy as np
import pytest

import bayescoda as bc
from bayescoda.core.notes import quiet

N = 80
RNG = np.random.default_rng(0)
B = np.array([[0.7, 0.2, 0.1], [0.1, 0.7, 0.2], [0.2, 0.2, 0.6]])
SPARSE = np.array([[0.8, 0.19, 0.01], [0.1, 0.88, 0.02], [0.3, 0.6, 0.1]])
X = RNG.dirichlet(np.ones(3), N)
V = RNG.dirichlet(np.ones(2), N)
YIELDS = np.array([0.5, 1, 2])
GROUP = np.array(list("abcd"))[np.arange(N) % 4]
Z = RNG.normal(50, 10, N)
TILTED = bc.closure(X @ B * np.exp(np.outer(np.arange(N) % 4 - 1.5 + (Z - 50) / 10, [0.3, 0, -0.3])))


def shares(mean, precision=60):
    return bc.closure(RNG.standard_gamma(precision * mean))


def gaussian(sds):
    noise = RNG.normal(0, sds, (N, 3))
    return X @ B + noise - noise.mean(axis=1, keepdims=True)


TRACES = shares(X @ SPARSE)
VARYING = {"y": shares(TILTED), "vary_by": GROUP, "covariates": Z}
KINDS = {
    "dirichlet": {"y": shares(X @ B)},
    "zeros": {"y": TRACES * (TRACES > 0.01), "detection_limit": 0.01},
    "gaussian": {"y": gaussian(0.02), "likelihood": "gaussian"},
    "full": {"y": gaussian([0.005, 0.01, 0.04]), "likelihood": "gaussian", "covariance": "full"},
    "counts": {
        "y": RNG.multinomial(RNG.integers(4, 9, N), shares(X @ B)),
        "likelihood": "dirichlet_multinomial",
    },
    "categorical": {"y": RNG.multinomial(1, X @ B), "likelihood": "dirichlet_multinomial"},
    "robust": {"y": shares(X @ B), "likelihood": "robust"},
    "learned": {"y": shares(X @ B), "prior": "learned", "impossible": np.eye(3, k=2, dtype=bool)},
    "two": {"y": shares(0.6 * X @ B + 0.4 * V @ B[:2]), "x": {"u": X, "v": V}},
    "power": {"y": bc.closure(shares(X @ B) ** 2), "power": 0.5},
    "known yields": {"y": shares(bc.closure(X * YIELDS) @ B), "yields": YIELDS},
    "yields": {"y": shares(bc.closure(X * YIELDS) @ B), "yields": True},
    "varying": VARYING,
    "varying yields": VARYING | {"yields": True},
}


def kinds(quick=("dirichlet",), without=()):
    """Parametrise a test by kind. All but the ``quick`` ones are slow."""
    names = [name for name in KINDS if name not in without]
    return pytest.mark.parametrize(
        "kind", [pytest.param(name, marks=[pytest.mark.slow] * (name not in quick)) for name in names]
    )


def model_of(kind, **changes):
    with quiet():
        return bc.Model(**{"x": X, **KINDS[kind], **changes})


@cache
def fit_of(kind):
    with quiet():
        return model_of(kind).fit(chains=2, cores=1, draws=300, tune=300, target_accept=0.9, random_seed=1)

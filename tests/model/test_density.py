"""The PyMC graph and the machine code that nutpie calls, against stock PyMC, for every option."""

import ctypes

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

import bayescoda as bc
from bayescoda.inference.compiled import c_density
from bayescoda.posterior import predictive
from tests.helpers import sample

N = 600  # more than one block of the kernels
RNG = np.random.default_rng(0)
Y, X = sample(1, N, 3, 4, precision=80)
V, WEIGHTS = RNG.dirichlet(np.ones(2), N), RNG.uniform(0.5, 2, N)
COUNTS = RNG.multinomial(RNG.integers(2, 60, N), Y)
LABELS = np.eye(4)[RNG.integers(4, size=N)]
FAMILIES = {
    "dirichlet": {},
    "gaussian": {"likelihood": "gaussian"},
    "full": {"likelihood": "gaussian", "covariance": "full"},
    "counts": {"likelihood": "dirichlet_multinomial", "y": COUNTS},
    "categorical": {"y": LABELS},
}
OPTIONS = {
    "plain": {},
    "prior, weights, impossible": {
        "prior": RNG.uniform(0.5, 3, (3, 4)),
        "weights": WEIGHTS,
        "impossible": np.eye(3, 4, dtype=bool) & [True, False, True, False],
    },
    "estimated mixture": {"x": {"u": X, "v": V}, "weights": WEIGHTS, "prior": 1.5},
    "fixed mixture": {"x": {"u": X, "v": V}, "mixture": [0.7, 0.3]},
    "power": {"power": 0.5},
    "categorical predictor": {"x": pd.Categorical(RNG.choice(list("abc"), N))},
}
# An estimated mixture is one more model to compile for each likelihood, and make test needs only one.
CASES = [
    pytest.param(f, o, marks=[pytest.mark.slow] * (o == "estimated mixture" and f != "dirichlet"))
    for f in FAMILIES
    for o in OPTIONS
    if o != "power" or "y" not in FAMILIES[f]
]


def machine_code(model, point):
    return evaluated(c_density.density(model._problem), point)


def evaluated(density, point):
    doubles = ctypes.POINTER(ctypes.c_double)
    function = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, doubles, doubles, doubles, ctypes.c_void_p)
    gradient, value = np.empty(len(point)), np.empty(1)
    pointers = (array.ctypes.data_as(doubles) for array in (point, gradient, value))
    assert function(density.logp.address)(len(point), *pointers, density.table.ctypes.data) == 0
    return value[0], gradient


def graph(model, point):
    variables, pieces = model.pymc_model.value_vars, np.split(point, np.cumsum(model._problem.sizes)[:-1])
    logp = model.pymc_model.logp()
    function = pytensor.function(variables, [logp, *pytensor.grad(logp, variables)], mode="FAST_COMPILE")
    value, *slopes = function(*(p if v.ndim else p[0] for v, p in zip(variables, pieces, strict=True)))
    return value, np.hstack(slopes)


class Stock:
    """The same posterior from PyMC's own distributions, reading one flat point."""

    def __init__(self):
        self.point, self.used, self.logp = pt.dvector(), 0, 0

    def take(self, count):
        self.used += count
        return self.point[self.used - count : self.used]

    def simplex(self, prior, pivot, scales=1.0):
        possible = np.flatnonzero(prior)
        free = self.take(len(possible) - 1)
        log_ratios = pt.log(pt.sinh(scales * pt.softplus(free)))
        self.logp += pt.log(pytensor.grad(log_ratios.sum(), free)).sum()
        logs = pt.set_subtensor(pt.zeros(len(prior))[possible[possible != pivot]], log_ratios)
        shares = pt.special.softmax(logs[possible], axis=0)
        self.logp += pm.logp(pm.Dirichlet.dist(prior[possible]), shares) + pt.log(shares).sum()
        return pt.set_subtensor(pt.zeros(len(prior))[possible], shares)

    def positive(self, median, sd, count=1):
        logs = self.take(count)
        self.logp += (pm.logp(pm.LogNormal.dist(np.log(median), np.float64(sd)), pt.exp(logs)) + logs).sum()
        return pt.exp(logs)

    def correlation_factor(self):
        """The LKJ(2) density in three dimensions is det(R) over 3 pi^2 / 16, in R's entries."""
        free, below = self.take(3), np.tril_indices(3, -1)
        rows = pt.set_subtensor(pt.eye(3)[below], free)
        factor = rows / pt.sqrt((rows**2).sum(axis=1, keepdims=True))
        matrix = factor @ factor.T
        jacobian = pt.stack([pytensor.grad(matrix[j, k], free) for j, k in zip(*below, strict=True)])
        self.logp += pt.log(pt.linalg.det(matrix) * pt.abs(pt.linalg.det(jacobian)) / (3 * np.pi**2 / 16))
        return factor

    def rows(self, family, y, mean):
        if family == "categorical":
            return pm.logp(pm.Categorical.dist(mean), y.argmax(axis=1))
        if family in ("dirichlet", "counts"):
            a = self.positive(100, 2)[0] * mean
            law = (
                pm.Dirichlet.dist(a)
                if family == "dirichlet"
                else pm.DirichletMultinomial.dist(y.sum(axis=1), a)
            )
            return pm.logp(law, y)
        residuals = (y - mean) @ linalg.helmert(4).T
        if family == "gaussian":
            return pm.logp(pm.Normal.dist(0, self.positive(0.05, 1.5)[0]), residuals).sum(axis=1)
        factor = self.positive(0.05, 1.5, 3)[:, None] * self.correlation_factor()
        return pm.logp(pm.MvNormal.dist(np.zeros(3), cov=factor @ factor.T), residuals)


def stock(family, arguments, problem, point):
    given, model = arguments["x"], Stock()
    blocks = (
        list(given.values()) if isinstance(given, dict) else [given if given is X else np.eye(3)[given.codes]]
    )
    sizes = [block.shape[1] for block in blocks]
    prior = np.ones((sum(sizes), 4)) * arguments.get("prior", 1) * ~arguments.get("impossible", np.False_)
    pivots = {name: each.start.argmax(axis=-1) for name, each in problem.simplices.items()}
    scales = np.split(problem.simplices["B"].scales, np.cumsum((prior > 0).sum(axis=1) - 1)[:-1])
    b = pt.stack([model.simplex(*row) for row in zip(prior, pivots["B"], scales, strict=True)])
    a = model.simplex(np.ones(2), pivots["a"]) if "a" in pivots else np.array(arguments.get("mixture", [1.0]))
    mean = sum(a[m] * pt.dot(block, b[sum(sizes[:m]) :][: sizes[m]]) for m, block in enumerate(blocks))
    y = bc.closure(Y ** arguments["power"]) if "power" in arguments else arguments["y"]
    rows = model.rows(family, y, mean) * arguments.get("weights", 1)
    logp = model.logp + rows.sum()
    return pytensor.function(
        [model.point], [logp, pytensor.grad(logp, model.point), rows], mode="FAST_COMPILE"
    )(point)


@pytest.mark.parametrize(("family", "option"), CASES)
def test_against_stock_pymc(family, option):
    arguments = {"y": Y, "x": X} | FAMILIES[family] | OPTIONS[option]
    model = bc.Model(**arguments)
    problem = model._problem
    point = np.concatenate(problem.first_point(3))
    value, gradient, rows = stock(family, arguments, problem, point)
    for ours in (graph(model, point), machine_code(model, point)):
        assert_allclose(ours[0], value, rtol=1e-8)
        assert_allclose(ours[1], gradient, rtol=1e-8, atol=1e-8)
    # The pointwise values put every density of shares on the Dirichlet's measure.
    rows = rows + np.log(4) / 2 * arguments.get("weights", 1) * (family in ("gaussian", "full"))
    if option == "power":
        steps = 1e-6 * Y.min(axis=1)[:, None, None] * (np.eye(4)[:3] - np.eye(4)[3])
        moved = bc.closure((Y[:, None] + steps) ** 0.5) - bc.closure((Y[:, None] - steps) ** 0.5)
        rows += np.linalg.slogdet(moved[..., :3] / (2 * steps[:, :1, :1]))[1]
    pointwise = predictive.log_likelihood(problem, problem.constrain(point[None]))[0]
    assert_allclose(pointwise, rows, rtol=1e-8, atol=1e-4 if option == "power" else 1e-8)


@pytest.mark.parametrize(
    ("y", "given", "limit"),
    [
        (Y * (Y > 0.1), None, None),
        (Y * (Y > 0.1), 0.09, 0.09),
        (COUNTS, None, 0.5 / COUNTS.sum(axis=1)[:, None]),
    ],
)
def test_censored_zeros_against_scipy_and_finite_differences(y, given, limit):
    model, shares = bc.Model(y=y, x=X, detection_limit=given, weights=WEIGHTS, checks=False), bc.closure(y)
    limit = shares[shares > 0].min() / 2 if limit is None else limit
    assert (y == 0).sum() > 20

    def rows(point):
        values = model._problem.constrain(point)
        b, precision = values["B"], values["precision"]
        c = precision * X @ b
        seen = special.xlogy(c - 1, np.where(y > 0, shares, 1)) - special.gammaln(c)
        unseen = np.log(special.gammainc(c, precision * limit)) - c * np.log(precision)
        return WEIGHTS * (special.gammaln(precision) + np.where(y > 0, seen, unseen).sum(axis=1))

    def logp(point):
        prior = 3 * np.log(6) + np.log(model._problem.constrain(point)["B"]).sum()
        scales, free = model._problem.simplices["B"].scales, point[:-1]
        prior += np.log(scales * special.expit(free) / np.tanh(scales * np.logaddexp(free, 0))).sum()
        return rows(point).sum() + prior + stats.norm.logpdf(point[-1], np.log(100), 2)

    point = np.concatenate(model._problem.first_point(0))
    slopes = [(logp(point + step) - logp(point - step)) / 2e-5 for step in 1e-5 * np.eye(len(point))]
    for value, gradient in (graph(model, point), machine_code(model, point)):
        assert_allclose(value, logp(point), rtol=1e-10)
        assert_allclose(gradient, slopes, rtol=1e-6, atol=1e-5)
    assert_allclose(
        predictive.log_likelihood(model._problem, model._problem.constrain(point[None]))[0], rows(point)
    )

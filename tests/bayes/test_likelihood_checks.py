"""The Laplace draws by which "auto" judges likelihoods should match NUTS, and compile nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.inference.compiled import c_density
from bayescoda.point.result import record_of
from bayescoda.posterior import laplace_draws

pytestmark = pytest.mark.usefixtures("unwarned")
B = np.array([[0.8, 0.2, 0.0], [0.1, 0.6, 0.3], [0.03, 0.2, 0.77]])


def simulated(rows=150, precision=40):
    rng = np.random.default_rng(0)
    x = rng.dirichlet([1, 1, 1], rows)
    return rng, x, bc.closure(rng.standard_gamma(precision * x @ B))


@pytest.mark.parametrize("likelihood", ["dirichlet", "gaussian", "dirichlet_multinomial"])
@pytest.mark.parametrize("options", [{}, {"impossible": [("x1", "y3")], "weights": np.arange(150) % 3 + 1}])
def test_laplace_draws_are_near_those_of_nuts(likelihood, options):
    rng, x, y = simulated()
    y = rng.multinomial(60, y) if "multinomial" in likelihood else y.round(2)  # both leave zeros
    exact = record_of(bc.fit(y=y, x=x, likelihood=likelihood, prior="learned", **options, random_seed=1))
    draws = laplace_draws.with_one_b(exact.problem)[1]
    for name in ("B", *exact.problem.likelihood.dims):
        mean, sd = exact.draws[name].mean(axis=0), exact.draws[name].std(axis=0)
        assert (np.abs(draws[name].mean(axis=0) - mean) <= 0.5 * sd + 1e-9).all()
        assert_allclose(draws[name].std(axis=0), sd, rtol=0.5, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"yields": True},
        {"vary_by": np.arange(400) % 5},
        {"yields": True, "covariates": np.arange(400), "smooth": "covariates"},
    ],
    ids=lambda options: " ".join(options),
)
def test_likelihoods_are_rejected_without_compiling(options, monkeypatch):
    monkeypatch.setattr(
        c_density, "density", lambda problem: pytest.fail(f"{problem.structure} was compiled")
    )
    rng, x, y = simulated(400, 2000)
    y[:20] = rng.dirichlet([1, 1, 1], 20)
    assert "took the robust" in bc.Model(y=y, x=x, likelihood="auto", **options)._problem.choice


def test_the_true_likelihood_is_kept_without_compiling(monkeypatch):
    monkeypatch.setattr(c_density, "density", lambda problem: pytest.fail("It was compiled"))
    _, x, y = simulated()
    assert "kept the Dirichlet" in bc.Model(y=y, x=x, likelihood="auto")._problem.choice

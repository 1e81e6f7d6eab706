import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import gammaln, softmax

import bayescoda as bc
from bayescoda.point.result import record_of
from bayescoda.simplex.arrays import draw_dirichlet
from tests.helpers import of_class

SHORT = {"chains": 2, "draws": 200, "tune": 200, "random_seed": 1}
B = np.array([[0.75, 0.15, 0.1], [0.15, 0.7, 0.15], [0.1, 0.2, 0.7]])


def simulated(n, b=B, precision=80, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.dirichlet([2, 3, 1.5], n)
    return draw_dirichlet(rng, precision * x @ b), x


@pytest.mark.parametrize("precision", [30, 1000])
def test_invert_agrees_with_quadrature(precision, unwarned):
    y, x = simulated(43, precision=precision)
    fit = bc.fit(y=y[3:], x=x[3:], random_seed=1)
    prior = np.array([1, 2, 1.5])
    found = fit.invert(y=y[:3], prior=prior, ci_prob=0.9)
    draws = record_of(fit).draws
    first, second = np.meshgrid(*2 * [(np.arange(300) + 0.499) / 300])
    grid = np.stack([first, second, 1 - first - second], axis=-1)[first + second < 0.999]
    shapes = draws["precision"][::25, None, None] * (grid @ draws["B"][::25])
    constants = gammaln(shapes).sum(axis=-1)
    for row in range(3):
        logs = shapes @ np.log(y[row]) - constants + stats.dirichlet(prior).logpdf(grid.T)
        weights = softmax(logs, axis=1).mean(axis=0)
        mean = weights @ grid
        sd = np.sqrt(weights @ (grid - mean) ** 2)
        assert (np.abs(found["mean"].iloc[row] - mean) < 0.1 * sd).all()
        for part in range(3):
            values, cells = np.unique(grid[:, part].round(6), return_inverse=True)
            mass = np.bincount(cells, weights)
            ends = np.interp([0.05, 0.95], mass.cumsum() - mass / 2, values)
            assert_allclose(
                [found[end].iloc[row, part] for end in ("lower", "upper")], ends, atol=0.15 * sd[part]
            )


@pytest.mark.parametrize("likelihood", ["dirichlet", "gaussian", "dirichlet_multinomial", "robust"])
def test_invert_covers_and_project_adds_up_after_loading(likelihood, tmp_path, unwarned):
    shares, x = simulated(400)
    y = np.random.default_rng(1).multinomial(300, shares)
    bc.save(bc.fit(y=y[:150], x=x[:150], likelihood=likelihood, chains=2, random_seed=1), tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    found = fit.invert(y=y[150:], ci_prob=0.9)
    assert_allclose(found["mean"].sum(axis=1), 1)
    assert 0.85 < ((found["lower"] <= x[150:]) & (x[150:] <= found["upper"])).mean(axis=None) < 0.95
    total = fit.project(x=x[150:], totals=300)
    assert total["mean"].sum() == pytest.approx(y.sum()) and total["prob_first"].idxmax() == total.index[1]
    assert (np.abs(total["mean"] - y.sum(axis=0)) < 3 * total["sd"]).all()
    # Each unit's own noise, and the doubt about a mean of 150 units, shared by 250.
    assert_allclose(total["sd"], (y - 300 * x @ B).std(axis=0) * np.sqrt(250 + 250**2 / 150), rtol=0.25)


def test_what_y_cannot_tell_is_said(unwarned):
    y, x = simulated(200, B[[0, 1, 1]], 300)
    fit = bc.fit(y=y, x=x, random_seed=1)
    found = fit.invert(y=[y[0], [0.02, 0.02, 0.96]])
    widths, (alike, unreachable) = (found["upper"] - found["lower"]).iloc[0], found.attrs["notes"]
    assert (
        widths.iloc[1] > 2 * widths.iloc[0] and f"{fit.coef.index[1]!r} from {fit.coef.index[2]!r}" in alike
    )
    assert "the y of 1," in unreachable and unreachable in of_class(unwarned, bc.DataWarning)


def test_the_prevalence_of_a_batch_with_another_mix(unwarned):
    rng = np.random.default_rng(0)
    classes = np.r_[rng.integers(3, size=900), rng.choice(3, 600, p=[0.7, 0.25, 0.05])]
    y = draw_dirichlet(rng, 4 * B[classes])
    fit = bc.fit(y=y[:900], x=pd.Categorical(classes[:900]), likelihood="robust", random_seed=1)
    found, truth = fit.invert(y=y[900:], batch=True, ci_prob=0.99), np.bincount(classes[900:]) / 600
    assert (
        (found["lower"] < truth) & (truth < found["upper"]) & (found["upper"] - found["lower"] < 0.2)
    ).all(axis=None)
    assert (fit.invert(y=y[900:])["mean"].to_numpy().argmax(axis=1) == classes[900:]).mean() > 0.85


def test_project_predicts_totals_and_warns_of_unlike_units():
    shares, x = simulated(90)
    sizes = np.arange(200, 2000, 20)
    y, x = (np.rint(each * sizes[:, None] * turnout) for each, turnout in ((shares, 0.8), (x, 1)))
    fit = bc.fit(y=y[:30], x=x[:30], likelihood="dirichlet_multinomial", random_seed=1)
    with pytest.warns(bc.DataWarning, match="do not resemble the rest, in 'size'"):
        found = fit.project(x=x[30:])
    assert (
        found["mean"].sum() == pytest.approx(y.sum(), rel=0.002)
        and "from x's totals" in found.attrs["notes"][0]
    )
    with pytest.raises(bc.InputError, match="fitted_totals"):
        bc.fit(y=shares, x=x, random_seed=1).project(x=x, totals=500)


def test_both_use_each_rows_own_b(unwarned):
    rng, (_, x), groups = np.random.default_rng(0), simulated(240), np.arange(240) % 8
    tilted = bc.closure((B * np.exp(rng.normal(0, 0.6, (8, 1, 3)))).reshape(-1, 3)).reshape(8, 3, 3)
    y = rng.multinomial(2000, np.einsum("ij,ijk->ik", x, tilted[groups]))
    fit = bc.fit(y=y[:160], x=x[:160], vary_by=groups[:160].astype(str), likelihood="robust", **SHORT)
    new = groups[160:].astype(str)
    assert np.abs(fit.invert(y=y[160:], vary_by=new)["mean"] - x[160:]).mean(axis=None) < 0.02
    seen, unseen = (
        fit.project(x=x[160:], vary_by=labels, totals=2000) for labels in (new, np.full(80, "new"))
    )
    assert_allclose(seen["mean"], y.sum(axis=0), rtol=0.01)
    assert (unseen["sd"] > 10 * seen["sd"]).all()

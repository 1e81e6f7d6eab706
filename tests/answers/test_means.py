"""Intervals for the mean of a row. With ``-s``, the slow test prints the coverage that the manual gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import bayescoda as bc

B = np.array([[0.7, 0.2, 0.1], [0.15, 0.6, 0.25], [0.1, 0.3, 0.6]])
GROUPS = 12  # that are fitted
SAMPLING = {"chains": 2, "draws": 400, "tune": 300, "cores": 1, "progressbar": False}


def test_the_mean_is_x_times_each_draw_of_b(fit):
    x = np.array([[0.5, 0.3, 0.2], [0.1, 0.1, 0.8]])
    expected = x @ fit.idata.posterior["B"].values.reshape(-1, 3, 3)
    assert_allclose(fit.predict_interval(x=x, kind="mean", draws=True), expected)
    found = fit.predict_interval(x=x, kind="mean", ci_prob=0.8)
    assert_allclose([found["lower"], found["upper"]], np.quantile(expected, [0.1, 0.9], axis=0))
    assert fit.predict_interval(kind="mean").index.equals(fit.predict().index)


def test_what_does_not_apply_to_the_mean_is_refused(fit, run):
    for name in ("totals", "random_seed"):
        with pytest.raises(bc.InputError, match=f"{name}: is for the noise"):
            fit.predict_interval(kind="mean", **{name: 0})
    with pytest.raises(bc.InputError, match=r"kind: .*'mean'"):
        fit.predict_interval(kind="confidence")
    bc.save(fit, "fit.nc")
    for flags, message in {
        "": "--kind goes with --interval",
        "--interval --project": "--interval alone",
        "--interval --totals 50": "totals: is for the noise",
    }.items():
        assert message in run(f"predict fit.nc parents.csv --kind mean {flags}", 2).err


def simulate(case, rng, n=120, new=24):
    """Return the arguments of a fit, those of new rows, and the true means of the new rows."""
    x = rng.dirichlet(np.ones(3), n + new)
    group = np.arange(n + new) % GROUPS
    group[n:] += GROUPS * (case == "unseen groups")
    varies = case.endswith("groups")
    own_b = softmax(np.log(B) + 0.3 * varies * rng.normal(size=(2 * GROUPS, 3, 3)), axis=2)
    weighed = bc.closure(x * ([0.5, 1, 2] if case == "yields" else 1))
    mean = np.einsum("ij,ijk->ik", weighed, own_b[group])
    y = np.array([rng.dirichlet(60 * each) for each in mean])
    options = {"power": {"power": 0.5}, "yields": {"yields": True}}.get(case, {})
    if case == "power":
        y = bc.closure(y**2)
        mean = bc.closure(mean**2)
    fitted = {"y": y[:n], "x": x[:n], **options}
    rows = {"x": x[n:]}
    if varies:
        fitted["vary_by"] = {"group": group[:n]}
        rows["vary_by"] = {"group": group[n:]}
    return fitted, rows, mean[n:]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["one B", "power", "yields", "seen groups", "unseen groups"])
def test_the_interval_covers_the_true_mean(case, unwarned):
    covered = []
    for seed in range(60):
        fitted, rows, truth = simulate(case, np.random.default_rng([seed, len(case)]))
        fit = bc.fit(**fitted, likelihood="dirichlet", checks=False, random_seed=seed, **SAMPLING)
        found = fit.predict_interval(**rows, kind="mean", ci_prob=0.9)
        covered.append(np.mean((found["lower"] <= truth) & (truth <= found["upper"])))
    print(f"\n{case}: {np.mean(covered):.3f} ± {np.std(covered) / np.sqrt(len(covered)):.3f}")
    assert 0.84 < np.mean(covered) < 0.96

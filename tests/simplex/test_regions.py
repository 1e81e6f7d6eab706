import numpy as np
import pytest
from matplotlib.path import Path
from scipy import stats

import bayescoda as bc
from bayescoda.simplex.regions import DensityRegion, EllipsoidRegion

both = pytest.mark.parametrize("kind", [DensityRegion, EllipsoidRegion])


def region_of(kind, alpha, size=4000):
    return kind(np.random.default_rng(0).dirichlet(alpha, size), list("abcdefgh"[: len(alpha)]), 0.9)


@both
@pytest.mark.parametrize("alpha", [[3, 9], [20, 5, 8], [30, 0.7, 1], [9, 1, 2, 5, 1, 3]])
def test_holds_its_share_of_new_draws(kind, alpha):
    fresh = np.random.default_rng(1).dirichlet(alpha, 4000)
    assert region_of(kind, alpha).contains(fresh).mean() == pytest.approx(0.9, abs=0.025)


@both
def test_outline_is_in_the_simplex_and_agrees_with_contains(kind):
    region = region_of(kind, [12, 1, 2])
    ring, points = region.outline(), np.random.default_rng(2).dirichlet([6, 1, 1], 2000)
    assert ring.min() >= 0 and np.allclose(ring.sum(axis=1), 1) and (ring[0] == ring[-1]).all()
    assert (Path(ring[:, :2]).contains_points(points[:, :2]) == region.contains(points)).mean() > 0.99
    assert not region.contains([1.01, -0.005, -0.005])


def test_density_region_is_near_the_exact_one():
    law, grid = stats.dirichlet([10, 3, 5]), np.random.default_rng(3).dirichlet([1, 1, 1], 5000)
    exact = law.pdf(grid.T) >= np.quantile(law.pdf(law.rvs(20_000, random_state=0).T), 0.1)
    ours = region_of(DensityRegion, [10, 3, 5]).contains(grid)
    assert (ours & exact).sum() / (ours | exact).sum() > 0.9


@both
def test_flat_clouds_and_labels(kind):
    draws = np.c_[np.random.default_rng(0).dirichlet([20, 20], 1000), np.zeros(1000)]
    region = kind(draws, "abc", 0.95)
    assert region.contains({"c": 0, "a": 50, "b": 50}) and not region.contains([0.45, 0.45, 0.1])
    with pytest.raises(bc.InputError, match="three parts"):
        region_of(kind, [2, 2, 2, 2], 200).outline()

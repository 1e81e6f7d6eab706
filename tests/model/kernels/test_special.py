import mpmath
import numpy as np
from numpy.testing import assert_allclose
from scipy.special import digamma, gammaln

from bayescoda.model.kernels.special import gamma_tail_into, lgamma_digamma_into


def test_log_gamma_and_digamma_match_scipy():
    x = np.r_[np.geomspace(1e-8, 1e8, 200_001), np.linspace(0.5, 3, 10_001)]
    ours = np.empty((2, len(x)))
    lgamma_digamma_into(x, *ours)
    exact = np.array([gammaln(x), digamma(x)])
    assert (np.abs(ours - exact) <= 1e-10 * np.maximum(1, np.abs(exact))).all()


def test_the_incomplete_gamma_tail_matches_mpmath():
    def tail(c, log_t):
        t = mpmath.exp(log_t)
        return mpmath.log(mpmath.hyp1f1(1, c + 1, t, maxterms=10**6)) - t

    grid = np.meshgrid([1e-8, 0.01, 0.7, 5, 39, 60, 900, 1e5], [1e-8, 0.02, 1, 12, 39.9, 40.1, 62, 1000])
    c, t = (values.ravel() for values in grid)
    ours = np.empty((4, len(c)))
    gamma_tail_into(c, t, *ours)
    with mpmath.workdps(40):
        exact = [
            [float(mpmath.diff(tail, (a, mpmath.log(b)), order)) for a, b in zip(c, t, strict=True)]
            for order in [(0, 0), (1, 0), (0, 1)]
        ]
    assert_allclose(ours[:3], exact, rtol=1e-9, atol=1e-10)

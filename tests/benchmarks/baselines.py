"""What a competent user would write without bayescoda."""

import numpy as np
import quadprog


def close(values):
    return values / values.sum(axis=1, keepdims=True)


def plain_posterior(y, x, sampler, **settings):
    """Stock PyMC with the same priors. Returns the draws of B."""
    import pymc as pm

    with pm.Model():
        b = pm.Dirichlet("B", np.ones((x.shape[1], y.shape[1])))
        precision = pm.LogNormal("precision", np.log(100), 2)
        pm.Dirichlet("y", precision * pm.math.dot(x, b), observed=y)
        trace = pm.sample(nuts_sampler=sampler, chains=4, random_seed=1, progressbar=False, **settings)
    return trace.posterior["B"].values


def programme(x, parts):
    """The paper's matrices for quadprog."""
    rows = x.shape[1]
    limits = np.c_[np.kron(np.eye(rows), np.ones((parts, 1))), np.eye(rows * parts)]
    return np.kron(x.T @ x, np.eye(parts)), limits, np.r_[np.ones(rows), np.zeros(rows * parts)], rows


def dense_scls(y, x):
    y, x = close(y), close(x)
    hessian, *rest = programme(x, y.shape[1])
    return quadprog.solve_qp(hessian, (x.T @ y).ravel(), *rest)[0].reshape(x.shape[1], -1)


def em_step(b, y, x):
    return close(b * (x.T @ (y / (x @ b))))


def em_steps_to(loss, y, x):
    """How many steps EM needs to come within 1e-6 of a loss. Counting them is not timed."""
    b, constant, steps = np.full((x.shape[1], y.shape[1]), 1 / y.shape[1]), (y * np.log(y)).sum(), 0
    while constant - (y * np.log(x @ b)).sum() > loss + 1e-6:
        b, steps = em_step(b, y, x), steps + 1
    return steps


def em(y, x, steps):
    y, x = close(y), close(x)
    b = np.full((x.shape[1], y.shape[1]), 1 / y.shape[1])
    for _ in range(steps):
        b = em_step(b, y, x)
    return b


def permutation_pvalue(y, x, resamples):
    rng, (hessian, *rest) = np.random.default_rng(0), programme(x, y.shape[1])

    def minimum(rows):
        return quadprog.solve_qp(hessian, (rows.T @ y).ravel(), *rest)[1]

    observed = minimum(x)
    hits = sum(minimum(x.take(rng.permutation(len(x)), axis=0)) <= observed for _ in range(resamples))
    return (1 + hits) / (1 + resamples)

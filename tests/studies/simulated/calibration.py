"""Simulation-based calibration: a truth drawn from the prior must rank uniformly in its posterior.

The priors are drawn here from SciPy and NumPy, apart from the package's own code.

Run: python -m tests.studies.simulated.calibration
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import linalg, stats

import bayescoda as bc
from bayescoda.data.design import Design, Rows
from bayescoda.data.layout import Block, Layout
from bayescoda.point.result import record_of
from tests.studies.harness import gather, options, show

ROWS, KEPT, BINS = 40, 99, 10
WRONG = "gaussian with independent residuals"
MODELS = (
    "dirichlet",
    "gaussian",
    "gaussian, full covariance",
    "counts",
    "two predictors",
    WRONG,
    "learned prior",
)


def _dirichlet(rng, concentration):
    logs = stats.loggamma.rvs(concentration, random_state=rng)
    shares = np.exp(logs - logs.max(axis=1, keepdims=True))
    return shares / shares.sum(axis=1, keepdims=True)


def _gaussian(rng, model, x, mean):
    """Gaussian responses leave the simplex, so they go in as a design that skips validation."""
    basis = linalg.helmert(3)
    scales = rng.lognormal(np.log(0.05), 1.5, 2)
    if "full" in model:
        correlation = 2 * rng.beta(2, 2) - 1  # LKJ(2) in two dimensions
        covariance = np.outer(scales, scales) * [[1, correlation], [correlation, 1]]
        truth, arguments = {"covariance": basis.T @ covariance @ basis}, {"covariance": "full"}
    else:
        covariance, truth, arguments = scales[0] ** 2 * np.eye(2), {"sigma": scales[0]}, {}
    y = mean + rng.multivariate_normal([0, 0], covariance, ROWS) @ basis
    layout = Layout(Block("y", ("y1", "y2", "y3")), (Block("x", ("x1", "x2", "x3")),))
    design = Design(layout, Rows(y, x, pd.RangeIndex(ROWS), np.ones(ROWS), False))
    if model == WRONG:  # the same squares, spread over three dimensions a row instead of two
        design = Design(layout, None, replace(design.moments, weight=ROWS * 3 / 2))
    return truth, arguments | {"data": design, "likelihood": "gaussian"}


def _simulate(rng, model):
    b, x = rng.dirichlet(np.ones(3), 3), rng.dirichlet(np.ones(3), ROWS)
    truth, prior = {}, {}
    if model == "learned prior":
        truth, prior = {"concentration": 0.2 + rng.lognormal(-1, 1.5)}, {"prior": "learned"}
        b = _dirichlet(rng, np.full((3, 3), truth["concentration"]))
    truth["B"], mean = b, x @ b
    if model.startswith("gaussian"):
        noise, arguments = _gaussian(rng, model, x, mean)
        return truth | noise, arguments
    truth["precision"] = rng.lognormal(np.log(100), 2)
    if model == "two predictors":
        second, v, a = rng.dirichlet(np.ones(3), 4), rng.dirichlet(np.ones(4), ROWS), rng.dirichlet([1, 1])
        truth |= {"B": np.vstack([b, second]), "a": a}
        x, mean = {"u": x, "v": v}, a[0] * mean + a[1] * v @ second
    y = _dirichlet(rng, truth["precision"] * mean)
    if model in ("counts", "learned prior"):  # counts, since shares from a sparse B underflow
        counts = rng.multinomial(rng.integers(5, 200, ROWS), y)
        return truth, {"y": counts, "x": x, "likelihood": "dirichlet_multinomial"} | prior
    return truth, {"y": y, "x": x}


def replicate(model, number):
    rng = np.random.default_rng([MODELS.index(model), number])
    truth, arguments = _simulate(rng, model)
    fit = bc.fit(**arguments, checks=False, cores=1, random_seed=rng, progressbar=False)
    records = []
    for name, value in truth.items():
        draws = record_of(fit).draws[name][:: 4000 // KEPT][:KEPT].reshape(KEPT, -1)
        ranks = (draws < np.ravel(value)).sum(axis=0)
        # The second weight and the covariance's lower triangle would only repeat the others.
        for k in {"a": [0], "covariance": [0, 1, 2, 4, 5, 8]}.get(name, range(len(ranks))):
            records.append({"model": model, "quantity": f"{name}[{k}]", "rank": ranks[k]})
    return [record | {"converged": fit.diagnostics.ok} for record in records]


def uniformity(ranks):
    return stats.chisquare(np.bincount(ranks * BINS // (KEPT + 1), minlength=BINS)).pvalue


def run(replicates, models=MODELS, workers=1, csv=""):
    ranks = gather(replicate, product(models, range(replicates)), workers, csv)
    pvalues = ranks.groupby(["model", "quantity"], sort=False)["rank"].apply(uniformity)
    table = pvalues.groupby("model", sort=False).agg(quantities="size", smallest_p="min")
    table["bonferroni_p"] = (table["smallest_p"] * table["quantities"]).clip(upper=1)
    converged = ranks.groupby("model")["converged"].mean()
    return table.assign(uniform=table["bonferroni_p"] >= 0.05, converged=converged)


if __name__ == "__main__":
    given = options(__doc__, replicates=300, only="")
    show(
        "Uniformity of the ranks",
        run(given.replicates, [m for m in MODELS if given.only in m], workers=given.workers, csv=given.csv),
    )

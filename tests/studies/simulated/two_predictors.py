"""Several predictors: how often 95% intervals hold the true weights, and what default fits give.

Run: python -m tests.studies.simulated.two_predictors
"""

from itertools import product
from typing import NamedTuple

import numpy as np

import bayescoda as bc
from tests.studies.harness import gather, options, show

SECOND = bc.closure([[20, 40, 40], [10, 30, 60], [30, 35, 35], [50, 40, 30]])
SAME = np.eye(3)
INNER = np.array([[0.7, 0.2, 0.1], [0.2, 0.6, 0.2], [0.1, 0.3, 0.6]])
SHORT_CHAINS = {
    "chains": 2,
    "draws": 300,
    "tune": 200,
    "target_accept": 0.9,
    "cores": 1,
    "progressbar": False,
}


class Truth(NamedTuple):
    """The weight and the B of each predictor, and how the rows are drawn."""

    weights: tuple[float, ...]
    matrices: tuple[np.ndarray, ...]
    correlated: bool = False  # each later predictor is a noisy copy of the first
    uneven: bool = False  # the precision falls from 200 to 10 as the first part of the first predictor grows


DESIGNS = {
    "correlated, B = I": Truth((0.5, 0.5), (SAME, SAME), correlated=True),
    "interior": Truth((0.6, 0.4), (INNER, SECOND)),
    "edge of the range": Truth((0.3, 0.7), (SAME, SECOND)),
    "no weight": Truth((1, 0), (INNER, SECOND)),
    "no weight, correlated, B = I": Truth((1, 0), (SAME, SAME), correlated=True),
    "uneven weights": Truth((0.9, 0.1), (SAME, SAME)),
    "three predictors": Truth((0.6, 0.4, 0), (SAME, INNER, INNER)),
    "uneven noise": Truth((0.7, 0.3), (SAME, SAME), uneven=True),
    "a weight near zero": Truth((0.97, 0.03), (SAME, SAME)),
}
FIRST_SEED = 1000  # the intervals were designed on the seeds below it


def simulate(truth, n, rng):
    """Return y and the named predictors."""
    first = rng.dirichlet([3, 3, 3], n)
    x = [first]
    for b in truth.matrices[1:]:
        x.append(bc.closure(rng.gamma(40 * first if truth.correlated else np.full((n, len(b)), 3))))
    mean = sum(a * each @ b for a, each, b in zip(truth.weights, x, truth.matrices, strict=True))
    precision = np.geomspace(200, 10, n)[first[:, :1].argsort(axis=0).argsort(axis=0)] if truth.uneven else 60
    return {"y": bc.closure(rng.gamma(precision * mean)), "x": dict(zip("uvw", x, strict=False))}


def holds(lower, upper, truth):
    return np.asarray((lower <= np.add(truth, 1e-9)) & (np.subtract(truth, 1e-9) <= upper))


def intervals(design, n, seed, method):
    """One record for each predictor. ``plain`` is for the equal-tailed interval of the weight's draws."""
    truth = DESIGNS[design]
    data = simulate(truth, n, np.random.default_rng([seed, n, list(DESIGNS).index(design)]))
    if method == "bootstrap":
        result = bc.bootstrap(**data, n_resamples=199, random_seed=seed, progressbar=False)
        table = result.mixture_summary()
        cells = result.summary().assign(truth=np.vstack(truth.matrices).ravel()).dropna()
        more = {"cells": holds(cells["lower"], cells["upper"], cells["truth"]).mean()}
    else:
        fit = bc.fit(**data, likelihood=method, **SHORT_CHAINS, random_seed=seed)
        table = fit.mixture
        plain = fit.idata.posterior["a"].quantile([0.025, 0.975], ["chain", "draw"]).to_numpy()
        more = {"plain": holds(*plain, truth.weights)}
    table = table.assign(
        covers=holds(table["lower"], table["upper"], truth.weights),
        range=holds(table["identified_min"], table["identified_max"], truth.weights),
        width=table["upper"] - table["lower"],
        **more,
    )
    return table.reset_index().assign(design=design, n=n, method=method).to_dict("records")


def coverage(seeds, designs=DESIGNS, sizes=(60, 300), methods=("dirichlet", "robust", "bootstrap"), **how):
    """The least coverage of any predictor's weight, and the mean width, by design, rows and method."""
    records = gather(
        intervals, product(designs, sizes, range(FIRST_SEED, FIRST_SEED + seeds), methods), **how
    )
    keys = ["design", "n", "method"]
    means = records.groupby([*keys, "predictor"], sort=False).mean().groupby(keys, sort=False)
    table = means.min().filter(["covers", "plain", "range", "cells"]).assign(width=means["width"].mean())
    return table.unstack("method", sort=False).dropna(axis=1)


def replicate(n, seed):
    table = bc.examples.two_predictors(n, random_seed=seed)
    fit = bc.fit(data=table, y="y*", x={"u": "u*", "v": "v*"}, cores=1, random_seed=seed, progressbar=False)
    mean = table.iloc[:, :7].to_numpy() @ np.vstack([0.6 * bc.examples.matrix("B3"), 0.4 * SECOND])
    weight = fit.mixture.loc["u"]
    record = {
        "n": n,
        "converged": fit.diagnostics.ok,
        "range holds 0.6": weight.identified_min <= 0.6 <= weight.identified_max,
    }
    return [record | {"error of the mean": np.abs(fit.predict().to_numpy() - mean).mean(), **weight}]


def run(seeds, sizes=(200, 2000), workers=1):
    return gather(replicate, product(sizes, range(seeds)), workers).groupby("n").mean()


if __name__ == "__main__":
    given = options(__doc__, seeds=10, replicates=36, methods="dirichlet,robust,bootstrap")
    found = coverage(given.replicates, methods=given.methods.split(","), workers=given.workers, csv=given.csv)
    show("Coverage of 95% intervals", found, 2)
    show("Default fits, as means over the seeds", run(given.seeds, workers=given.workers))

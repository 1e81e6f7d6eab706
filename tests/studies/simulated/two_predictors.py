"""Default fits of two predictors with weights 0.6 and 0.4: convergence, the mean, and the range.

Run: python -m tests.studies.simulated.two_predictors
"""

from itertools import product

import numpy as np

import bayescoda as bc
from tests.studies.harness import gather, options, show

SECOND = bc.closure([[20, 40, 40], [10, 30, 60], [30, 35, 35], [50, 40, 30]])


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


def run(seeds, sizes=(200, 2000), workers=1, csv=""):
    return gather(replicate, product(sizes, range(seeds)), workers, csv).groupby("n").mean()


if __name__ == "__main__":
    given = options(__doc__, seeds=10)
    show("Means over the seeds", run(given.seeds, workers=given.workers, csv=given.csv))

"""Does updating in two halves agree with one fit of all the rows? It prints the table in priors.md.

    python -m tests.studies.simulated.updating

The rival takes, as the second half's prior, independent Dirichlets with each row's mean and variance.
"""

import numpy as np
import pandas as pd

import bayescoda as bc
from bayescoda.core.notes import quiet
from bayescoda.point.result import record_of
from bayescoda.posterior.notes import concentrations_like

SEEDS = 3
B = np.array([[0.8, 0.15, 0.05], [0.1, 0.8, 0.1], [0.05, 0.15, 0.8]])
CORNERS = np.array([[0.98, 0.02, 0], [0, 0.99, 0.01], [0.005, 0, 0.995]])
LARGE = 0.6 * np.eye(8) + 0.05
#: The concentration of x's parts, B, the number of rows, and the likelihood.
DESIGNS = {
    "x spread out": (0.5, B, 120, "dirichlet"),
    "x collinear": (5, B, 120, "dirichlet"),
    "x collinear, sorted": (5, B, 120, "dirichlet"),  # each half then has its own range of x
    "B near its corners": (1, CORNERS, 120, "dirichlet"),
    "8 x 8": (2, LARGE, 300, "dirichlet"),
    "robust, x collinear": (5, B, 120, "robust"),
    "robust, B near its corners": (1, CORNERS, 120, "robust"),
}


def fitted(y, x, likelihood, prior=None):
    with quiet():
        return bc.fit(y=y, x=x, likelihood=likelihood, prior=prior, cores=1, random_seed=1)


def against(fit, whole, typical_x):
    """The largest gap between means in sds, and the ratios of sds: least, most, and of a prediction."""
    ours = record_of(fit).draws["B"]
    theirs = record_of(whole).draws["B"]
    ratios = ours.std(axis=0) / theirs.std(axis=0)
    return {
        "gap": np.abs((ours.mean(axis=0) - theirs.mean(axis=0)) / theirs.std(axis=0)).max(),
        "least": ratios.min(),
        "most": ratios.max(),
        "prediction": ((typical_x @ ours).std(axis=0) / (typical_x @ theirs).std(axis=0)).mean(),
    }


def in_halves(y, x, likelihood):
    half = len(y) // 2
    whole = fitted(y, x, likelihood)
    first = fitted(y[:half], x[:half], likelihood)
    priors = {"prior=fit": first, "Dirichlets": concentrations_like(record_of(first).draws["B"])}
    for way, prior in priors.items():
        updated = fitted(y[half:], x[half:], likelihood, prior)
        yield {"way": way, **against(updated, whole, x.mean(axis=0))}


def simulated(name, seed):
    spread, b, n_rows, likelihood = DESIGNS[name]
    rng = np.random.default_rng(seed)
    x = rng.dirichlet(np.full(len(b), spread), n_rows)
    x = x[np.argsort(x[:, 0])] if "sorted" in name else x
    return bc.closure(rng.gamma(60 * x @ b) + 1e-9), x, likelihood


def main():
    results = [
        {"design": name, **result}
        for name in DESIGNS
        for seed in range(SEEDS)
        for result in in_halves(*simulated(name, seed))
    ]
    worst = {"gap": "max", "least": "min", "most": "max", "prediction": "mean"}
    print(pd.DataFrame(results).groupby(["design", "way"], sort=False).agg(worst).round(2))


if __name__ == "__main__":
    main()

"""Does versus_scls name a cause that was planted alone, and claim only gains that are real?

python -m tests.studies.versus.planted
"""

from itertools import product

import numpy as np
import pandas as pd

import bayescoda as bc
from bayescoda.evaluation.versus.causes import STEPS
from bayescoda.evaluation.versus.held_out import compare_errors
from bayescoda.point.result import record_of
from tests.studies.harness import gather, options, show

INSIDE = np.array([[0.5, 0.3, 0.2], [0.25, 0.5, 0.25], [0.2, 0.3, 0.5]])
WITH_ZERO = np.array([[0.6, 0.4, 0.0], [0.25, 0.5, 0.25], [0.2, 0.3, 0.5]])
PLANTED = ("nothing", "prior", "weighting", "boundary")
ROWS = 100
NEW_ROWS = 20_000


def rows(planted, rng, n):
    """Simulated y and x. For the weighting, the rows count from 5 to 5,000, and so scatter unequally."""
    x = rng.dirichlet([3, 3, 3], n)
    mean = x @ (WITH_ZERO if planted == "boundary" else INSIDE)
    if planted == "weighting":
        return rng.multinomial(np.exp(rng.uniform(np.log(5), np.log(5000), n)).astype(int), mean), x
    return bc.closure(rng.standard_gamma(50 * mean)), x


def fitted(planted, robust, seed):
    """A strong prior is worth 300 counts a row, and is centred up to 0.05 from the truth."""
    y, x = rows(planted, np.random.default_rng(seed), ROWS)
    likelihood = "dirichlet_multinomial" if planted == "weighting" else "dirichlet"
    prior = 300 * (INSIDE + [0.05, 0, -0.05]) if planted == "prior" else None
    return bc.fit(
        y=y, x=x, likelihood="robust" if robust else likelihood, prior=prior, cores=1, random_seed=seed
    )


def one(planted, robust, seed):
    fit = fitted(planted, robust, seed)
    cells = fit.versus_scls().cells
    causes = cells["cause"].iloc[[2]] if planted == "boundary" else cells["cause"]  # the zero cell
    y, x = rows(planted, np.random.default_rng([seed, 1]), NEW_ROWS)
    ours, theirs = (
        np.mean((bc.closure(y) - np.asarray(each.predict(x=x))) ** 2) for each in (fit, fit.reference)
    )
    claims = compare_errors(record_of(fit)).against_scls == "better"
    return [
        {"planted": planted, "fit": "robust" if robust else "likelihood", "cells": len(causes)}
        | {"differ": (causes != "").sum()}
        | {step: (causes == step).sum() for step in STEPS}
        | {"true gains": ours < theirs, "claimed": claims, "wrongly": claims and ours >= theirs}
    ]


def study(seeds, workers=1, csv=""):
    table = gather(one, product(PLANTED, (False, True), seeds), workers, csv)
    return pd.DataFrame(table.groupby(["planted", "fit"], sort=False).sum())


if __name__ == "__main__":
    given = options(__doc__, seeds=40)
    show(
        "Cells by the cause named, and fits by the claim", study(range(given.seeds), given.workers, given.csv)
    )

"""Parts that are not on offer or not measured: Britain in 2017, coverage, and broken assumptions.

Run: python -m tests.studies.designs.parts
"""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import bayescoda as bc
from bayescoda.simplex.arrays import close, draw_dirichlet
from bayescoda.simplex.measures import jsd
from tests.studies.harness import SHARED, gather, options, show
from tests.studies.simulated.coverage import SAMPLING
from tests.studies.yields import _uneven_counts

ROWS = 150
NEW_ROWS = 40
NOISES = {
    "Dirichlet": lambda rng, mean: draw_dirichlet(rng, 60 * mean),
    "counts": lambda rng, mean: rng.multinomial(200, draw_dirichlet(rng, 60 * mean)),
    "uneven counts": _uneven_counts,
}
#: The gaps, the noise, the likelihood and the kind of mean.
SETTINGS = [
    ("none", "Dirichlet", "robust", "one B"),
    ("offered", "Dirichlet", "dirichlet", "one B"),
    ("offered", "Dirichlet", "robust", "one B"),
    ("offered", "uneven counts", "robust", "one B"),
    ("unmeasured", "Dirichlet", "dirichlet", "one B"),
    ("unmeasured", "counts", "dirichlet_multinomial", "one B"),
    ("unmeasured, with limits", "Dirichlet", "dirichlet", "one B"),
    ("unmeasured", "Dirichlet", "robust", "one B"),
    ("unmeasured", "uneven counts", "robust", "one B"),
]
LOOKS = [
    (gaps, "Dirichlet", "robust", kind)
    for gaps, kind in product(["none", "offered", "unmeasured"], ["yields", "varying"])
]
FAULTS = [
    (gaps, "Dirichlet", "robust", "one B") for gaps in ("offered, one heir", "unmeasured, because small")
]


def britain(seed, methods):
    """Each method's summed JSD over three random folds, over plain TFLR's."""
    table = pd.read_csv(SHARED / "jobs" / "election_gb_2017.csv")
    x = table.filter(regex="^x_")
    y = table.filter(regex="^y_")
    fold_of = np.random.default_rng(seed).permutation(len(y)) % 3
    told = {"offered": "nonzero", "checks": False}
    sampled = partial(bc.fit, **told, **SAMPLING, random_seed=seed)
    fitters = {
        "plain TFLR": partial(bc.tflr, checks=False),
        "plain TFLR, closed afterwards": partial(bc.tflr, checks=False),
        "SCLS": partial(bc.scls, **told),
        "TFLR": partial(bc.tflr, **told),
        "default fit": sampled,
        "robust fit": partial(sampled, likelihood="robust"),
    }
    errors = dict.fromkeys(["plain TFLR", *methods], 0.0)
    for name, fold in product(errors, range(3)):
        held = fold_of == fold
        fit = fitters[name](y=y[~held], x=x[~held])
        stood = y[held] > 0
        predicted = fit.predict(x=x[held], offered=None if name.startswith("plain") else stood).to_numpy()
        if name.endswith("afterwards"):
            predicted = close(predicted * stood.to_numpy())
        errors[name] += jsd(close(y[held].to_numpy(float)), predicted).sum()
    return [{"method": name, "error": error / errors["plain TFLR"]} for name, error in errors.items()]


def _own_b(b, has, gaps):
    """Each row's B over its parts on offer. With one heir, the last part takes all that is withdrawn."""
    own = b * has[:, None]
    if gaps == "offered, one heir":
        own[..., -1] += 1 - own.sum(axis=-1)
    return close(own)


def _censored(y):
    """Zeros for the lowest fifth of the last part, and that limit as a share of each row's measured parts."""
    limit = np.quantile(y[:, -1], 0.2)
    y = np.where((y < limit) & (np.arange(4) == 3), 0, y)
    shares = np.minimum(limit / np.nansum(y, axis=1, keepdims=True), 0.99)
    return {"y": y, "detection_limit": shares * [np.nan, np.nan, np.nan, 1]}


def simulate(rng, gaps, noise, kind):
    """The arguments of a fit, the true B, and new rows that have every part.

    Each of the first two parts of y, of four, is missing from 40% of the rows.
    """
    count = ROWS + NEW_ROWS
    b = rng.dirichlet(np.full(4, 2), 3)
    x = rng.dirichlet(np.ones(3), count)
    z = rng.normal(size=count)
    z = (z - z[:ROWS].mean()) / z[:ROWS].std()
    shares = close(x * np.exp(0.5 * rng.normal(size=3))) if kind == "yields" else x
    slopes = 0.3 * rng.normal(size=4) + 0.1 * rng.normal(size=(3, 4))
    own = close(b * np.exp(z[:, None, None] * slopes * (kind == "varying")))
    has = (rng.random((count, 4)) > [0.4, 0.4, 0, 0]) | (gaps == "none")
    has[ROWS:] = True
    if gaps.startswith("offered"):
        own = _own_b(own, has, gaps)
    y = NOISES[noise](rng, np.einsum("ij,ijk->ik", shares, own))
    if gaps.endswith("small"):
        has[:ROWS, :2] = y[:ROWS, :2] > np.quantile(y[:ROWS, :2], 0.4, axis=0)

    def predictors(rows):
        return {"x": x[rows], "checks": False} | ({"covariates": z[rows]} if kind == "varying" else {})

    fitted = slice(ROWS)
    arguments = predictors(fitted) | {"yields": kind == "yields"}
    if gaps.startswith("offered"):
        arguments |= {"y": y[fitted], "offered": has[fitted]}
    else:
        arguments |= {"y": np.where(has, y, np.nan)[fitted], "missing": "unmeasured"}
    if gaps.endswith("limits"):
        arguments |= _censored(arguments["y"])
    new = predictors(slice(ROWS, None))
    if noise.endswith("counts"):
        new["totals"] = y[ROWS:].sum(axis=1)
    return arguments, b, new, close(y[ROWS:])


def _misplaced(coefficients, b):
    return 50 * np.abs(np.asarray(coefficients) - b).sum(axis=1).mean()


def recovered(gaps, noise, likelihood, kind, seed):
    """How one simulated table's B and new rows are recovered, and what TFLR makes of zeros for the gaps."""
    rng = np.random.default_rng([seed, *(sum(name.encode()) for name in (gaps, noise, kind))])
    arguments, b, new, new_y = simulate(rng, gaps, noise, kind)
    fit = bc.fit(**arguments, likelihood=likelihood, **SAMPLING, random_seed=seed)
    cells = fit.summary(ci_prob=0.9)
    bounds = fit.predict_interval(**new, ci_prob=0.9)
    as_zeros = bc.tflr(
        y=np.nan_to_num(arguments["y"]), x=arguments["x"], yields=arguments["yields"], checks=False
    )
    covers_new = (bounds["lower"].to_numpy() <= new_y) & (new_y <= bounds["upper"].to_numpy())
    record = {
        "covers B": ((cells["lower"] <= b.ravel()) & (b.ravel() <= cells["upper"])).mean(),
        "covers new rows": covers_new.mean(),
        "misplaced": _misplaced(fit.coef, b),
        "misplaced as zeros": _misplaced(as_zeros.coef, b),
        "warned of the mean": any(note.code == "mean_misfit" for note in fit.notes),
        "converged": fit.diagnostics.ok,
    }
    return [{"gaps": gaps, "noise": noise, "likelihood": likelihood, "mean": kind} | record]


def coverage(settings, samples, workers=1):
    jobs = [(*setting, seed) for setting in settings for seed in range(samples)]
    found = gather(recovered, jobs, workers).groupby(["gaps", "noise", "likelihood", "mean"], sort=False)
    return found.mean().assign(**{"error of covers B": found["covers B"].sem()})


def main():
    given = options(__doc__, samples=120, looks=15, splits=2)
    methods = ["plain TFLR, closed afterwards", "SCLS", "TFLR", "default fit", "robust fit"]
    errors = gather(britain, [(seed, methods) for seed in range(given.splits)], given.workers)
    show("Britain in 2017", errors.groupby("method", sort=False)["error"].agg(["mean", "min", "max"]))
    show("One B", coverage(SETTINGS, given.samples, given.workers))
    show("Yields, and a B that varies", coverage(LOOKS, given.looks, given.workers))
    show("Broken assumptions", coverage(FAULTS, given.looks, given.workers))


if __name__ == "__main__":
    main()

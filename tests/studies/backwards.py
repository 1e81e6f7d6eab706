"""``invert`` in simulation and on three real data sets, and ``project`` on 282 real elections.

Run: python -m tests.studies.backwards
"""

from itertools import product

import numpy as np
import pandas as pd

import bayescoda as bc
from bayescoda.core.notes import quiet
from bayescoda.simplex.arrays import close, draw_dirichlet
from tests.studies import elections, real_data
from tests.studies.harness import gather, options, show
from tests.studies.simulated.coverage import SAMPLING

B = np.array([[0.75, 0.15, 0.1], [0.15, 0.7, 0.15], [0.1, 0.2, 0.7]])
AUTO = {"likelihood": "auto", "checks": False, "random_seed": 1, **SAMPLING}


def _holds(lower, upper, truth):
    return float(np.mean((np.asarray(lower) <= truth) & (truth <= np.asarray(upper))))


def simulated(likelihood, number):
    rng = np.random.default_rng(number)
    x = rng.dirichlet([2, 3, 1.5], 160)
    y = draw_dirichlet(rng, 80 * x @ B)
    y = rng.multinomial(rng.integers(30, 300, 160), y) if likelihood == "dirichlet_multinomial" else y
    fit = bc.fit(y=y[:60], x=x[:60], likelihood=likelihood, random_seed=rng, **SAMPLING)
    found = fit.invert(y=y[60:], ci_prob=0.9)
    return [{"likelihood": likelihood, "coverage": _holds(found["lower"], found["upper"], x[60:])}]


def _sides(name, fold):
    train, test, _ = real_data.split(name, fold)
    return [
        [close(rows.filter(regex=side).to_numpy(float)) for side in ("^y_", "^x_")] for rows in (train, test)
    ]


def instrument(name, fold):
    """The error is the share of the whole that is put in a wrong part."""
    (y, x), (new_y, truth) = _sides(name, fold)
    found, direct = bc.fit(y=y, x=x, **AUTO).invert(y=new_y, ci_prob=0.9), bc.fit(y=x, x=y, **AUTO)
    bounds = direct.predict_interval(x=new_y, ci_prob=0.9)
    estimates = {"invert": found["mean"], "x regressed on y": direct.predict(x=new_y), "y taken for x": new_y}
    coverages = [_holds(each["lower"] - 5e-4, each["upper"] + 5e-4, truth) for each in (found, bounds)]
    return [
        {
            "set": name,
            "method": method,
            "error": np.abs(np.asarray(x) - truth).sum(axis=1).mean() / 2,
            "coverage": held,
        }
        for (method, x), held in zip(estimates.items(), [*coverages, np.nan], strict=True)
    ]


def autopsies(fold, batches):
    (y, x), (new_y, new_x) = _sides("verbal_autopsy", fold)
    fit, rng, records = (
        bc.fit(y=y, x=pd.Categorical(x.argmax(axis=1)), **AUTO),
        np.random.default_rng(fold),
        [],
    )
    for _ in range(batches):
        mix = rng.dirichlet(np.ones(x.shape[1]))
        rows = rng.choice(len(new_y), 500, p=close(new_x @ (mix / new_x.sum(axis=0))))
        found, truth = fit.invert(y=new_y[rows], batch=True, ci_prob=0.9), new_x[rows].mean(axis=0)
        errors = [
            np.abs(each - truth).sum() / 2 for each in (found["mean"].to_numpy(), new_y[rows].mean(axis=0))
        ]
        held = _holds(found["lower"], found["upper"], truth)
        records += [
            {"method": "invert", "error": errors[0], "coverage": held},
            {"method": "the mean of y", "error": errors[1]},
        ]
    return records


def election_night(district, order):
    x, y, _ = elections.pooled(district)
    x, y = (side[(x.sum(axis=1) > 0) & (y.sum(axis=1) > 0)] for side in (x, y))
    ranks = (
        np.argsort(y.sum(axis=1))
        if order == "smallest first"
        else np.random.default_rng(list(district.encode())).permutation(len(y))
    )
    counted, rest, truth = ranks[: len(y) // 3], ranks[len(y) // 3 :], y.sum(axis=0)
    fit, sizes = bc.fit(y=y[counted], x=x[counted], **AUTO), y[rest].sum(axis=1)
    with quiet() as raised:
        found = fit.project(x=x[rest], totals=sizes, ci_prob=0.9)
    # The candidates have no earlier vote, so each swings from the party whose share follows theirs most
    # closely.
    with np.errstate(invalid="ignore", divide="ignore"):
        likeness = np.nan_to_num(np.corrcoef(close(y[counted]).T, close(x[counted]).T))
    party, so_far = likeness[: y.shape[1], y.shape[1] :].argmax(axis=1), close(y[counted].sum(axis=0))
    swung = close((so_far + (close(x[rest].sum(axis=0)) - close(x[counted].sum(axis=0)))[party]).clip(0))
    estimates = {"project": found["mean"].to_numpy(), "scaling up": so_far * truth.sum()}
    estimates["uniform swing"] = y[counted].sum(axis=0) + swung * sizes.sum()
    record = {name: 50 * np.abs(each - truth).sum() / truth.sum() for name, each in estimates.items()}
    record |= {
        "coverage": _holds(found["lower"], found["upper"], truth),
        "warned": any(note.category is bc.DataWarning for note in raised),
    }
    return [{"order": order} | record]


def main():
    given = options(__doc__, replicates=10, batches=15, every=1)
    jobs = product(("dirichlet", "gaussian", "dirichlet_multinomial", "robust"), range(given.replicates))
    if given.replicates:
        show("Inverting simulated rows", gather(simulated, jobs, given.workers).groupby("likelihood").mean())
    found = gather(instrument, product(("white_cells", "mock_microbiome"), range(3)), given.workers)
    show("Inverting held-out rows", found.groupby(["set", "method"]).mean(), 4)
    found = gather(autopsies, [(fold, given.batches) for fold in range(3)], given.workers)
    show("The prevalence of causes of death", found.groupby("method").mean())
    if given.every:
        jobs = product(elections.districts()[:: given.every], ("at random", "smallest first"))
        show("A third of the stations", gather(election_night, jobs, given.workers).groupby("order").mean())


if __name__ == "__main__":
    main()

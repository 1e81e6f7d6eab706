"""Held-out error and coverage on 13 real pairs of compositions, for "auto" beside the plain default.

The data's index.csv credits each set. Run: python -m tests.studies.real_data
"""

from itertools import product

import numpy as np
import pandas as pd

import bayescoda as bc
from tests.studies import grouped_sets
from tests.studies.harness import SHARED, gather, options, show
from tests.studies.simulated.coverage import SAMPLING, covers

SIDES = {"y": "y_*", "x": "x_*", "checks": False}


def names():
    return sorted(pd.read_csv(SHARED / "regression" / "index.csv")["name"])


def table_of(name):
    if name in grouped_sets.NAMES:
        return grouped_sets.table_of(name)
    if "__" not in name:
        return pd.read_csv(SHARED / "regression" / f"{name}.csv")
    table = pd.read_csv(SHARED / "tables" / f"{name}.csv")
    return table.assign(fold=np.random.default_rng(0).permutation(len(table)) % 3)


def fit(method, data, **arguments):
    likelihood = None if method == "default" else method
    return bc.fit(data=data, **SIDES, likelihood=likelihood, **{"cores": 1, "progressbar": False} | arguments)


def split(name, fold):
    """The training rows, the held-out rows, and their shares."""
    table = table_of(name)
    test = table[table["fold"] == fold]
    return table[table["fold"] != fold], test, bc.closure(test.filter(regex="^y_"))


def error(fitted, test, y):
    return bc.jsd(y, fitted.predict(data=test)).sum()


def point_errors(train, test, y):
    return {each.__name__: error(each(data=train, **SIDES), test, y) for each in (bc.scls, bc.tflr)}


def held_out(method, name, fold):
    """With default settings."""
    train, test, y = split(name, fold)
    fitted = fit(method, train, random_seed=1)
    counts = fitted.likelihood in ("robust", "dirichlet_multinomial") and (
        train.filter(regex="^y_") % 1 == 0
    ).all(axis=None)
    totals = test.filter(regex="^y_").sum(axis=1).to_numpy() if counts else None
    bounds = fitted.predict_interval(data=test, ci_prob=0.9, totals=totals)
    inside = (bounds["lower"] - 1e-9 <= y) & (y <= bounds["upper"] + 1e-9)
    record = {"method": method, "set": name, "error": error(fitted, test, y), **point_errors(train, test, y)}
    record |= {"predictive": inside.mean(axis=None), "converged": fitted.diagnostics.ok}
    return [record | {"robust": fitted.likelihood == "robust"}]


def population(method, name, number):
    table = table_of(name)
    closed = pd.concat([bc.closure(table.filter(regex=f"^{side}_")) for side in "xy"], axis=1)
    truth = bc.tflr(data=closed, **SIDES).coef.to_numpy()
    rng = np.random.default_rng([len(table), number])
    fitted = fit(method, closed.iloc[rng.integers(len(closed), size=200)], random_seed=rng, **SAMPLING)
    inner = np.abs(truth.ravel() - 0.5) < 0.495
    return [{"method": method, "set": name, "coverage": covers(fitted, truth)[inner].mean()}]


def other_populations():
    """Sets that played no part in designing the method: the margins of the larger tables of individuals."""
    index = pd.read_csv(SHARED / "tables" / "index.csv").query("units >= 240")
    return [
        f"{source}__{problem}"
        for source, problem in index.groupby(["source", "R"]).head(2)[["source", "problem"]].to_numpy()
    ]


def run(methods, chosen, samples=20, workers=1, folds=3):
    populations = [name for name in chosen if len(table_of(name)) >= (240 if "__" in name else 300)]
    tables = []
    if folds:
        found = gather(held_out, product(methods, chosen, range(folds)), workers)
        means = found.groupby(["method", "set"]).mean()
        means["error"] /= means[["scls", "tflr"]].min(axis=1)
        tables.append(means.drop(columns=["scls", "tflr"]))
    if samples:
        found = gather(population, product(methods, populations, range(samples)), workers)
        tables.append(found.groupby(["method", "set"]).mean())
    table = pd.concat(tables, axis=1).unstack("method")
    overall = table.mean()
    if folds:
        overall["error"] = np.exp(np.log(table["error"]).mean()).to_numpy()
    table.loc["All"] = overall
    return table


if __name__ == "__main__":
    given = options(__doc__, methods="auto,default", samples=20, folds=3, only="", others=0)
    chosen = [name for name in (other_populations() if given.others else names()) if given.only in name]
    show("Real data", run(given.methods.split(","), chosen, given.samples, given.workers, given.folds))

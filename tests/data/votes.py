"""Simulated wards, for tests of how rows are read."""

import numpy as np
import pandas as pd

import bayescoda as bc
from bayescoda.data.build import build_design
from bayescoda.data.inputs import Inputs
from bayescoda.data.pipeline import Fitted

B = np.array([[0.8, 0.1, 0.1], [0.15, 0.75, 0.1], [0.2, 0.2, 0.6]])
XS, YS = ["old_a", "old_b", "old_c"], ["new_a", "new_b", "new_c"]
SIDES = {"y": "new_*", "x": "old_*"}
QUICK = {"chains": 2, "cores": 1, "draws": 200, "random_seed": 1}


def wards(size=24, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.multinomial(rng.integers(400, 2000, size), rng.dirichlet([3, 3, 3], size))
    table = pd.DataFrame(np.c_[x, rng.multinomial(x, B).sum(axis=1)], columns=XS + YS)
    table.insert(0, "ward", [f"W{k:02}" for k in range(size)])
    return table


def design(data=None, **arguments):
    return build_design(Inputs(data=data, **SIDES | arguments))


def unsampled(data, **arguments):
    """A design, and what new rows are read against after a fit of it."""
    found = design(data, **arguments)
    return found, Fitted(found.layout, found.context, found.reading)


def written(table, folder, name="table.csv", **form):
    table.to_csv(folder / name, index=False, **form)
    return folder / name


def with_total(table, label="Total"):
    return pd.concat(
        [table, pd.DataFrame([{"ward": label, **table.select_dtypes("number").sum()}])], ignore_index=True
    )


def point(data, **arguments):
    return bc.scls(data=data, **SIDES | arguments)

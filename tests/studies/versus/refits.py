"""What versus_scls finds from the draws, beside real refits of real data.

python -m tests.studies.versus.refits
"""

from itertools import product

import numpy as np
import pandas as pd

import bayescoda as bc
from tests.studies.harness import SHARED, gather, options, show

SETS = {
    "education": ("father_", "mother_"),
    "white_cells": ("micro_", "image_"),
    "regression/cracker_brands": ("y_", "x_"),
}
MOST_ROWS = 40


def one(name, likelihood):
    table = pd.read_csv(SHARED / f"{name}.csv")[:MOST_ROWS]
    y, x = (table.filter(like=prefix) for prefix in SETS[name])

    def fit(rows, prior="learned"):
        sampling = {"cores": 1, "random_seed": 1}
        return bc.fit(y=y[rows], x=x[rows], likelihood=likelihood, prior=prior, checks=False, **sampling)

    whole = fit(y.index >= 0)
    found = whole.versus_scls()
    flat = fit(y.index >= 0, prior=1)
    prior_step = (whole.coef - flat.coef).to_numpy().ravel() / whole.summary()["sd"]
    errors = []
    for row in y.index:
        without = fit(y.index != row)
        predicted = [each.predict(x=x.loc[[row]], checks=False) for each in (without, without.reference)]
        errors.append([np.sum(np.asarray(bc.closure(y.loc[[row]]) - each) ** 2) for each in predicted])
    ours, theirs = np.transpose(errors)
    record = {
        "set": name,
        "likelihood": likelihood,
        "Bayes over refits": found.held_out.loc["bayes", "error"] / ours.mean(),
        "SCLS over refits": found.held_out.loc["scls", "error"] / theirs.mean(),
        "gain in SEs": found.held_out.loc["scls", "difference"] / found.held_out.loc["scls", "difference_se"],
        "by refits": (theirs - ours).mean() / pd.Series(theirs - ours).sem(ddof=0),
        "flagged": any(note.code == "approximate" for note in found.notes),
        "worst error of the prior's step": (found.cells["prior"] - prior_step).abs().max(),
    }
    return [record]


if __name__ == "__main__":
    given = options(__doc__)
    table = gather(one, product(SETS, ("dirichlet", "robust")), given.workers, given.csv)
    show("From the draws, and from refits", table.set_index(["set", "likelihood"]), 2)

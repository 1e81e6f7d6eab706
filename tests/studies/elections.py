"""Split-ticket voting in 282 New Zealand districts, whose true tables are known.

The data are the Electoral Commission's, as R's ei.Datasets gives them (Pavía; CC BY 4.0).

Run: python -m tests.studies.elections
"""

import numpy as np
import pandas as pd

import bayescoda as bc
from tests.studies.harness import SHARED, gather, options, show
from tests.studies.simulated.coverage import SAMPLING


def districts():
    return sorted(path.stem for path in (SHARED / "elections").glob("nz_????_??.csv"))


def _pooling(votes):
    """The matrix that adds up the parts with under 3% of the votes."""
    small = (votes.sum() < 0.03 * votes.to_numpy().sum()).to_numpy()
    kept = np.eye(len(small))[:, ~small]
    return np.c_[kept, small] if small.any() else kept


def pooled(district):
    """Party votes, candidate votes and the true table."""
    stations = pd.read_csv(SHARED / "elections" / f"{district}.csv")
    truth = pd.read_csv(SHARED / "elections" / f"{district}_truth.csv", index_col=0).to_numpy()
    x, y = stations.filter(like="party_"), stations.filter(like="candidate_")
    return x.to_numpy() @ _pooling(x), y.to_numpy() @ _pooling(y), _pooling(x).T @ truth @ _pooling(y)


def score(district):
    x, y, truth = pooled(district)
    data, votes = {"y": y, "x": x}, x.sum(axis=0)[:, None]
    moved = bc.transfers(**data, cores=1, random_seed=1, progressbar=False)
    fits = {
        "SCLS": bc.scls(**data),
        "TFLR": bc.tflr(**data),
        "Gaussian": bc.fit(**data, likelihood="gaussian", random_seed=1, **SAMPLING),
        "Dirichlet": bc.fit(**data, likelihood="dirichlet", random_seed=1, **SAMPLING),
        "counts": moved.forward,  # the count likelihood, with default settings
        "transfers": moved,
    }
    records = []
    for method, fit in fits.items():
        error = 50 * np.abs(fit.coef.to_numpy() * votes - truth).sum() / truth.sum()
        record = {"district": district, "year": district[3:7], "method": method, "error": error}
        if not isinstance(fit, bc.PointFit):
            table, scale = fit.summary(ci_prob=0.9), 1 if fit is moved else votes
            lower, upper = (table[end].to_numpy().reshape(truth.shape) * scale for end in ("lower", "upper"))
            record["coverage"] = ((lower <= truth) & (truth <= upper)).mean()
        if method in ("counts", "transfers"):
            record["converged"] = float(moved.forward.diagnostics.ok)
            record["converged"] *= method == "counts" or moved.backward.diagnostics.ok
        records.append(record)
    return records


def run(chosen, workers=1, csv=""):
    return gather(score, [(district,) for district in chosen], workers, csv)


def main():
    given = options(__doc__, years="2002,2008,2014,2020")
    found = run([name for name in districts() if name[3:7] in given.years], given.workers, given.csv)
    for measure in ("error", "coverage", "converged"):
        table = found.pivot_table(measure, "method", "year", margins=True, sort=False).drop(index="All")
        show(f"Mean {measure}", table, 2 if measure == "error" else 3)


if __name__ == "__main__":
    main()

"""Coverage and error of the posterior, beside SCLS with its bootstrap and TFLR.

Run: python -m tests.studies.simulated.coverage
"""

import numpy as np

import bayescoda as bc
from tests.studies.harness import gather, options, show

MATRICES, KINDS = ("B3", "B5", "B7", "B10"), ("exact", "rounded", "counts of 20")
SCENARIOS = [(kind, name) for kind in KINDS for name in MATRICES]
SCENARIOS += [("farm-like", "farms"), ("farm-like, prior 0.2", "farms")]
BOUNDARY = 0.05  # a cell this near 0 or 1 is reported apart
# Half of the default draws: their Monte Carlo error is far below that of the replicates.
SAMPLING = {"chains": 2, "draws": 500, "tune": 300, "cores": 1, "progressbar": False}


def simulate(rng, kind, name, n):
    """The data, and the recommended likelihood."""
    if kind.startswith("farm-like"):
        table = bc.examples.farms(n, random_seed=rng).to_numpy()
        return {"x": table[:, :10], "y": table[:, 10:]}, "dirichlet"
    table = bc.examples.simulate(name, n, random_seed=rng).to_numpy()
    x, y = table[:, :3], table[:, 3:]
    if kind == "counts of 20":
        return {"x": x, "y": rng.multinomial(20, y)}, "dirichlet_multinomial"
    return {"x": x, "y": y.round(2) if kind == "rounded" else y}, "dirichlet"


def covers(result, truth):
    table = result.summary(ci_prob=0.9)
    return ((table["lower"] <= truth.ravel()) & (truth.ravel() <= table["upper"])).to_numpy()


def replicate(kind, name, n, number):
    rng = np.random.default_rng([SCENARIOS.index((kind, name)), n, number])
    truth, (data, likelihood) = bc.examples.matrix(name), simulate(rng, kind, name, n)
    data["checks"] = False
    prior = 0.2 if kind.endswith("0.2") else 1
    fit = bc.fit(**data, likelihood=likelihood, prior=prior, random_seed=rng, **SAMPLING)
    resampled = bc.bootstrap(**data, n_resamples=199, random_seed=rng)
    record = {"data": kind, "B": name, "n": n}
    inner, zero = np.abs(truth.ravel() - 0.5) <= 0.5 - BOUNDARY, np.isin(truth.ravel(), (0, 1))
    row = number % len(truth)
    largest = [f"y{k + 1}" for k in np.argsort(truth[row])[::-1][:2]]
    pair = np.sort(truth[row])[::-1][:2]
    for method, result in {"posterior": fit, "bootstrap": resampled}.items():
        hit, key = covers(result, truth), f"x{row + 1}"
        record[f"inner {method}"] = hit[inner].mean()
        record[f"near {method}"] = hit[~inner & ~zero].mean()
        record[f"zero {method}"] = hit[zero].mean()
        whole = "inner" if truth[row].min() > 0 else "zero"
        record[f"region {whole} {method}"] = float(result.region(key, ci_prob=0.9).contains(truth[row]))
        if min(*pair, 1 - pair.sum()) >= BOUNDARY:
            region = result.region(key, ci_prob=0.9, parts=largest)
            record[f"region ternary {method}"] = float(region.contains([*pair, 1 - pair.sum()]))
    for method, result in {"posterior": fit, "scls": fit.reference, "tflr": bc.tflr(**data)}.items():
        record[f"error {method}"] = np.abs(result.coef.to_numpy() - truth).mean()
    leans = any("lean on the prior" in note for note in fit.notes)
    return [
        record
        | {
            "flagged misfit": float(any(note.code == "likelihood_misfit" for note in fit.notes)),
            "flagged prior": float(leans),
        }
    ]


def run(replicates, scenarios=tuple(SCENARIOS), workers=1, csv=""):
    """``replicates`` maps a number of rows to a number of replicates."""
    jobs = [(*each, n, k) for each in scenarios for n, count in replicates.items() for k in range(count)]
    return gather(replicate, jobs, workers, csv)


def main():
    given = options(__doc__, at_50=100, at_500=50)
    found = run({50: given.at_50, 500: given.at_500}, workers=given.workers, csv=given.csv)
    groups = found.groupby(["data", "B", "n"], sort=False)
    errors = groups["inner posterior"].sem().groupby("n").agg(["median", "max"])
    show("Cells", groups.mean().filter(regex="^(inner|error|flagged)"))
    show("Monte Carlo error of the inner cells' coverage", errors)
    pooled = found.drop(columns="B").groupby(["data", "n"], sort=False).mean()
    show("The boundary, and joint regions", pooled.filter(regex="^(near|zero|region)"), 2)


if __name__ == "__main__":
    main()

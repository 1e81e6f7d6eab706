"""How often does compare_predictors choose rightly? It prints the tables in docs/tasks/predictors.md.

Run: python -m tests.studies.simulated.selection
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import softmax

import bayescoda as bc
from bayescoda.cli.comparing import in_percent
from tests.studies.harness import SHARED, gather, options, show

#: The weights of the true predictors, how closely the others follow the first, and y's Dirichlet precision.
MIXTURES = {
    "two of six": ((0.6, 0.4), 0, 30),
    "two of six, all correlated": ((0.6, 0.4), 10, 30),
    "two of six, one of them weak": ((0.85, 0.15), 0, 30),
    "none of six": ((), 0, 30),
}
#: The weight of each true lag, and the numbers of units and of time points.
SERIES = {
    "order 1, a series of 200": ((1,), 1, 200),
    "order 2, a series of 200": ((0.55, 0.45), 1, 200),
    "order 1, a panel of 20 by 15": ((1,), 20, 15),
    "order 2, a panel of 20 by 15": ((0.55, 0.45), 20, 15),
}
STEEP = "a covariate among four"
UNRELATED = "unrelated series, with time= and no lags"
#: Each real election's further predictors, and what their shares add up to.
ELECTIONS = {"va_precinct_2017": {"z_degree": 1, "z_black": 1}, "gb_2017": {"z_leave": 100}}


def drawn(rng, concentrations):
    return bc.closure(rng.gamma(concentrations) + 1e-12)


def mixture(rng, weights, closeness, precision, n_rows=200, n_predictors=6):
    first = rng.dirichlet([2, 2, 2], n_rows)
    others = [drawn(rng, 2 + closeness * first) for _ in range(n_predictors - 1)]
    x = [first, *others]
    matrices = [0.6 * np.eye(3)[rng.permutation(3)] + 0.4 * rng.dirichlet([1, 1, 1], 3) for _ in weights]
    means = [weight * each @ b for weight, each, b in zip(weights, x, matrices, strict=False)]
    y = drawn(rng, precision * (sum(means) if means else np.full((n_rows, 3), 1 / 3)))
    return {"y": y, "x": {f"p{m + 1}": each for m, each in enumerate(x)}}


def steep(rng, n_rows=200, n_predictors=4):
    """A vote that follows the last one more steeply than one for one, and swings with the next predictor."""
    shares = np.c_[rng.uniform(0.2, 0.8, n_rows), rng.uniform(0.1, 0.5, (n_rows, n_predictors - 1))]
    mean = 0.5 + 1.12 * (shares[:, 0] - 0.5) + 0.2 * (shares[:, 1] - 0.3)
    y = drawn(rng, 500 * np.c_[mean, 1 - mean])
    return {"y": y, "x": {f"p{m + 1}": np.c_[each, 1 - each] for m, each in enumerate(shares.T)}}


def autoregression(rng, weights, n_units, n_times, lags=4):
    b = 0.85 * np.eye(3) + 0.05
    states = list(rng.dirichlet([5, 5, 5], (len(weights), n_units)))
    for _ in range(n_times + 20):
        states.append(drawn(rng, 80 * sum(weight * states[-1 - k] for k, weight in enumerate(weights)) @ b))
    index = pd.MultiIndex.from_product([range(n_times), range(n_units)], names=["time", "unit"])
    table = pd.DataFrame(np.vstack(states[-n_times:]), index, ["a", "b", "c"]).reset_index()
    y, x = bc.lagged(
        table, parts=["a", "b", "c"], time="time", unit="unit" if n_units > 1 else None, lags=lags
    )
    return {"y": y, "x": x}


def unrelated_series(rng, n_times=120, autocorrelation=0.9):
    """Three series that each follow only their own past."""
    logs = lfilter([1], [1, -autocorrelation], rng.normal(0, 0.2, (3, n_times, 3)), axis=1)
    y, first, second = softmax(logs, axis=2)
    return {"y": y, "x": {"p1": first, "p2": second}, "time": np.arange(n_times)}


def judged(case, number):
    rng = np.random.default_rng(number)
    if case == STEEP:
        sides, truth = steep(rng), ["mixture", "covariate"]
    elif case == UNRELATED:
        sides, truth = unrelated_series(rng), []
    else:
        make, design = (mixture, MIXTURES[case]) if case in MIXTURES else (autoregression, SERIES[case])
        sides, truth = make(rng, *design), ["mixture"] * len(design[0])
    table = bc.compare_predictors(**sides, random_seed=number, progressbar=False)
    truth += ["drop"] * (len(table) - len(truth))
    kept = table["keep"].tolist() == [use != "drop" for use in truth]
    return [
        {"case": case, "keeps the right ones": kept, "and in the right use": table["use"].tolist() == truth}
    ]


def election(name):
    """The last vote, each further predictor with its complement, and a shuffled copy of one."""
    table = pd.read_csv(SHARED / "jobs" / f"election_{name}.csv").dropna(subset=list(ELECTIONS[name]))
    x = {"last vote": table.filter(regex="^x_")}
    for column, whole in ELECTIONS[name].items():
        x[column] = pd.DataFrame({"yes": table[column], "no": whole - table[column]})
    x["shuffled"] = x[next(iter(ELECTIONS[name]))].sample(frac=1, random_state=0).set_axis(table.index)
    return {"y": table.filter(regex="^y_"), "x": x}


if __name__ == "__main__":
    given = options(__doc__, samples=50)
    cases = [*MIXTURES, STEEP, *SERIES, UNRELATED]
    if given.samples:
        found = gather(judged, product(cases, range(given.samples)), given.workers, given.csv)
        show("Simulated", found.groupby("case", sort=False).mean(), 2)
    for name in ELECTIONS:
        table = bc.compare_predictors(**election(name), random_seed=1)
        show(f"{name}: {table.attrs['notes'][0]}", in_percent(table))

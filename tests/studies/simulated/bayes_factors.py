"""Bayes factors on simulated data, against oracles that share no code with them.

    python -m tests.studies.simulated.bayes_factors --cases 24

Labels have exact evidences. A 2 x 2 B has them by quadrature, and a few rows by averaging over the prior.
"""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import helmert
from scipy.special import gammainc, gammaln, logsumexp, xlogy

import bayescoda as bc
from bayescoda.point.result import record_of
from tests.studies import harness

SAMPLING = {"cores": 1, "chains": 2, "draws": 1000, "progressbar": False}
NOISE_PRIORS = {
    "dirichlet": stats.lognorm(2, scale=100),
    "dirichlet_multinomial": stats.lognorm(2, scale=100),
    "gaussian": stats.lognorm(1.5, scale=0.05),
}
EXCESS = stats.lognorm(1.5, scale=np.exp(-1))
FEWEST_EFFECTIVE = 50  # an average over the prior with fewer effective draws is no oracle


def names(letter, count):
    return [f"{letter}{k}" for k in range(count)]


def frame(values, letter):
    return pd.DataFrame(values, columns=names(letter, values.shape[1]))


def shared(concentrations, axis):
    """The concentration of a share that several cells have in common, as the manual defines it."""
    return np.minimum(concentrations, 1).mean(axis) + np.maximum(concentrations - 1, 0).sum(axis)


def nulls_of(shape):
    b0 = np.full(shape, np.nan)
    b0[0, 0] = 0.4
    whole = 0.5 * np.eye(*shape) + 0.5 / shape[1] if shape[0] <= shape[1] else np.full(shape, 1 / shape[1])
    nulls = {"independence": {}, "rows": {"rows": ["x0", "x1"]}, "columns": {"columns": ["y0", "y1"]}}
    return nulls | {"cell": {"b0": b0}, "matrix": {"b0": whole}}


# Labels.


def log_polya(counts, prior):
    """The evidence of labels with these counts, summed over any rows."""
    wholes = gammaln(prior.sum(axis=-1)) - gammaln((prior + counts).sum(axis=-1))
    return (gammaln(prior + counts) - gammaln(prior)).sum() + wholes.sum()


def exact_evidence(counts, prior, null):
    if null == "free":
        return log_polya(counts, prior)
    if null in ("independence", "rows"):
        tied = len(counts) if null == "independence" else 2
        common = log_polya(counts[:tied].sum(axis=0), shared(prior[:tied], 0))
        return common + log_polya(counts[tied:], prior[tied:])
    if null == "columns":
        merged = np.c_[counts[:, :2].sum(axis=1), counts[:, 2:]]
        return log_polya(merged, np.c_[shared(prior[:, :2], 1), prior[:, 2:]]) - counts[:, :2].sum() * np.log(
            2
        )
    if null == "cell":
        first = counts[0, 0] * np.log(0.4) + counts[0, 1:].sum() * np.log(0.6)
        return first + log_polya(counts[0, 1:], prior[0, 1:]) + log_polya(counts[1:], prior[1:])
    return xlogy(counts, nulls_of(counts.shape)["matrix"]["b0"]).sum()


def exact_log_factor(counts, prior, null):
    """A learned concentration is integrated out on a grid."""
    grid = 0.2 + EXCESS.ppf((np.arange(400) + 0.5) / 400) if isinstance(prior, str) else [prior]
    free, restricted = (
        logsumexp([exact_evidence(counts, each * np.ones(counts.shape), model) for each in grid])
        for model in ("free", null)
    )
    return free - restricted


def fit_counts(counts, **options):
    """Fit a cross-table of labels, as a row with a frequency weight for each cell that is not empty."""
    row, column = np.nonzero(counts)
    x = pd.Categorical.from_codes(row, names("x", counts.shape[0]))
    y = pd.Categorical.from_codes(column, names("y", counts.shape[1]))
    return bc.fit(y=y, x=x, weights=counts[row, column], weight_kind="frequency", **SAMPLING | options)


def labels(seed):
    rng = np.random.default_rng([1, seed])
    shape = rng.choice([2, 3, 4, 6, 9, 12], 2)
    prior = [1.0, 0.3, "learned", rng.uniform(0.3, 4, shape)][seed % 4]
    common = rng.dirichlet(np.ones(shape[1]))
    b = rng.dirichlet(0.1 + rng.choice([3, 30, 300]) * common, shape[0])
    counts = rng.multinomial(rng.choice([10, 50, 500]), b)
    counts[0] += counts.sum(axis=0) == 0
    fit = fit_counts(counts, prior=prior, random_seed=seed)
    for name, null in nulls_of(counts.shape).items():
        yield name, fit.bayes_factor(**null), exact_log_factor(counts, prior, name)


# Shares and counts.


def log_likelihood(fit, y, x, c, noise):
    """At draws of C, (draws, x parts, y parts), and of the noise. The constants are left out."""
    problem = record_of(fit).problem
    mean = np.maximum(x @ c, 1e-300)
    if problem.family == "robust":
        tuning = problem.tuning
        steps = (c - tuning["anchor"]).reshape(len(c), -1)
        at_anchor = x @ tuning["anchor"]
        linear = steps @ (x.T @ (y / at_anchor)).ravel()
        curved = (y * np.log(mean / at_anchor)).sum(axis=(1, 2)) - linear
        squares = (steps @ tuning["axes"].T) ** 2
        return tuning["worth"] * linear + squares @ tuning["worths"] / squares.sum(axis=1) * curved
    errors = (y - mean) @ helmert(y.shape[1]).T
    if problem.family == "gaussian":
        return -errors[0].size * np.log(noise) - (errors**2).sum(axis=(1, 2)) / (2 * noise**2)
    if problem.family == "gaussian_full":
        squares = (errors @ np.linalg.inv(noise) * errors).sum(axis=(1, 2))
        return -(len(y) * np.linalg.slogdet(noise)[1] + squares) / 2
    shapes = noise[:, None, None] * mean
    if problem.family == "dirichlet_multinomial":
        wholes = len(y) * gammaln(noise) - gammaln(noise[:, None] + y.sum(axis=1)).sum(axis=1)
        return wholes + (gammaln(shapes + y) - gammaln(shapes)).sum(axis=(1, 2))
    seen = (shapes[:, y > 0] * np.log(y[y > 0]) - gammaln(shapes[:, y > 0])).sum(axis=1)
    hidden = shapes[:, y == 0]
    below = gammainc(hidden, 0.01 * noise[:, None]) + 1e-300
    return len(y) * gammaln(noise) + seen + (np.log(below) - hidden * np.log(noise[:, None])).sum(axis=1)


def simulate(rng, family, mean, precision):
    y = np.array([rng.dirichlet(precision * row) for row in mean]).clip(1e-6)
    y /= y.sum(axis=1, keepdims=True)
    return rng.multinomial(30, y) if family == "dirichlet_multinomial" else y


def grid_of(distribution, low, high, count):
    """The middles of equal steps between two values, and each step's log probability."""
    edges = np.linspace(low, high, count + 1)
    masses = np.maximum(np.diff(distribution.cdf(edges)), -np.diff(distribution.sf(edges)))
    return (edges[1:] + edges[:-1]) / 2, np.log(masses)


def by_quadrature(fit, y, x, first, second, log_masses):
    """The evidence of a 2 x 2 B whose first column takes these values, with the noise integrated out."""
    c = np.stack([np.c_[first, 1 - first], np.c_[second, 1 - second]], axis=1)
    prior = NOISE_PRIORS.get(record_of(fit).problem.family)
    if prior is None:
        return logsumexp(log_likelihood(fit, y, x, c, None) + log_masses)
    normal = stats.norm(np.log(prior.median()), prior.args[0])
    logs = np.linspace(*normal.ppf([1e-5, 1 - 1e-5]), 100)
    terms = [log_likelihood(fit, y, x, c, np.full(len(c), np.exp(log))) + normal.logpdf(log) for log in logs]
    return logsumexp(np.array(terms) + log_masses)


def quadrature(seed):
    rng = np.random.default_rng([2, seed])
    family = [*NOISE_PRIORS, "robust"][seed % 4]
    concentration = rng.choice([1.0, 2.0])
    amounts = rng.dirichlet([1, 1], rng.choice([8, 20, 50]))
    yields = np.array([1.0, rng.choice([1.0, 3.0])])
    x = amounts * yields / (amounts @ yields)[:, None]
    gap = rng.choice([0, 0.1, 0.5, 0.96])
    y = simulate(rng, family, x @ (gap * np.eye(2) + (1 - gap) / 2), rng.choice([10, 50]))
    options = {"likelihood": family, "prior": concentration, "yields": yields if yields[1] > 1 else None}
    fit = bc.fit(y=frame(y, "y"), x=frame(amounts, "x"), random_seed=seed, **options, **SAMPLING)

    row = stats.beta(concentration, concentration)
    draws = record_of(fit).draws["B"][:, :, 0]
    lows = np.maximum(draws.min(axis=0) - 2 * draws.std(axis=0), 0)
    highs = np.minimum(draws.max(axis=0) + 2 * draws.std(axis=0), 1)
    (first, of_first), (second, of_second) = (
        grid_of(row, *ends, 40) for ends in zip(lows, highs, strict=True)
    )
    masses = np.add.outer(of_first, of_second).ravel()
    free = by_quadrature(fit, y, x, first.repeat(40), np.tile(second, 40), masses)
    line, of_line = grid_of(row, 0, 1, 400)
    of_common = grid_of(stats.beta(2 * concentration - 1, 2 * concentration - 1), 0, 1, 400)[1]
    nulls = {
        "independence": ({}, line, line, of_common),
        "cell": ({"b0": {"x0": {"y0": 0.4}}}, np.full(400, 0.4), line, of_line),
        "boundary": ({"b0": {"x0": {"y1": 0}}}, np.ones(400), line, of_line),
        "identity": ({"b0": np.eye(2)}, np.ones(1), np.zeros(1), 0),
    }
    for name, (null, *grid) in nulls.items():
        yield name, fit.bayes_factor(**null), free - by_quadrature(fit, y, x, *grid)


def draw_rows(rng, concentrations):
    gammas = rng.gamma(concentrations) + 1e-300
    return gammas / gammas.sum(axis=-1, keepdims=True)


def draw_b(rng, prior, null, tied):
    """Draw B from a null's prior. ``prior`` is shaped (draws, rows, columns)."""
    b = draw_rows(rng, prior)
    if null == "rows":
        b[:, :tied] = draw_rows(rng, shared(prior[:, :tied], 1))[:, None]
    if null == "columns":
        merged = draw_rows(rng, np.dstack([shared(prior[..., :2], 2), prior[..., 2:]]))
        b = np.dstack([merged[..., :1] / 2, merged[..., :1] / 2, merged[..., 1:]])
    if null == "boundary":
        b[:, 0, 0] = 0
        b[:, 0, 1:] = draw_rows(rng, prior[:, 0, 1:])
    return b


def draw_noise(rng, family, count):
    if family != "gaussian_full":
        return NOISE_PRIORS.get(family, EXCESS).rvs(count, rng)  # the robust likelihood ignores it
    sds = NOISE_PRIORS["gaussian"].rvs((count, 2), rng)
    correlations = 2 * rng.beta(2, 2, count) - 1  # LKJ(2) for three parts
    return (np.eye(2) + correlations[:, None, None] * (1 - np.eye(2))) * sds[:, None] * sds[:, :, None]


def over_the_prior(fit, y, x, prior, null, rng, count=200_000):
    """The mean likelihood of draws from a null's prior, or NaN if too few of them matter."""
    problem = record_of(fit).problem
    concentrations = 0.2 + EXCESS.rvs(count, rng) if prior == "learned" else np.full(count, prior)
    c = draw_b(rng, concentrations[:, None, None] * np.ones(problem.prior.shape), null, 2)
    if x.shape[1] == 4:  # two predictors of two parts
        c *= rng.dirichlet([1, 1], count).repeat(2, axis=1)[:, :, None]
    logs = log_likelihood(fit, y, x, c, draw_noise(rng, problem.family, count))
    effective = np.exp(2 * logsumexp(logs) - logsumexp(2 * logs))
    return logsumexp(logs) if effective >= FEWEST_EFFECTIVE else np.nan


FEW_ROWS = [
    {"likelihood": "dirichlet", "prior": 1.0, "detection_limit": 0.01},
    {"likelihood": "dirichlet", "prior": "learned", "detection_limit": 0.01},
    {"likelihood": "dirichlet_multinomial", "prior": 0.5},
    {"likelihood": "gaussian", "covariance": "full", "prior": 2.0},
    {"likelihood": "robust", "prior": "learned"},
    {"likelihood": "dirichlet", "prior": 1.0, "detection_limit": 0.01, "mixture": "estimated"},
]


def few_rows(seed):
    rng = np.random.default_rng([3, seed])
    options = FEW_ROWS[seed % len(FEW_ROWS)]
    predictors = [rng.dirichlet([0.7, 0.7], 8) for _ in range(1 + ("mixture" in options))]
    x = np.hstack(predictors)
    y = simulate(rng, options["likelihood"], predictors[0] @ rng.dirichlet([1, 2, 2], 2), 6)
    if "detection_limit" in options:
        y = np.where(y < 0.01, 0, y)
        y /= y.sum(axis=1, keepdims=True)
    sides = {letter: frame(each, letter) for letter, each in zip("xv", predictors, strict=False)}
    fit = bc.fit(y=frame(y, "y"), x=sides, random_seed=seed, **options, **SAMPLING)
    free = over_the_prior(fit, y, x, options["prior"], "free", rng)
    nulls = {"rows": {"rows": ["x0", "x1"]}, "columns": {"columns": ["y0", "y1"]}}
    for name, null in (nulls | {"boundary": {"b0": {"x0": {"y0": 0}}}}).items():
        yield name, fit.bayes_factor(**null), free - over_the_prior(fit, y, x, options["prior"], name, rng)


ORACLES = {"labels": labels, "quadrature": quadrature, "few_rows": few_rows}


def case(oracle, seed):
    """A record of each null. ``miss`` is the log of the factor over the right one."""
    return [
        {"oracle": oracle, "seed": seed, "null": name, "kind": found.kind, "error": found.error}
        | {"right": right, "miss": np.log(found) - np.clip(right, -700, 700)}
        for name, found, right in ORACLES[oracle](seed)
        if not np.isnan(right)
    ]


def main():
    given = harness.options(__doc__, cases=24, oracles=",".join(ORACLES))
    jobs = [(oracle, seed) for oracle in given.oracles.split(",") for seed in range(given.cases)]
    table = harness.gather(case, jobs, given.workers, given.csv)
    ratios = np.exp(table["miss"]).groupby([table["oracle"], table["kind"]])
    harness.show("The Bayes factor over the right one", ratios.agg(["count", "min", "median", "max"]))


if __name__ == "__main__":
    main()

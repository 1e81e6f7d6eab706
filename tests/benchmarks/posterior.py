"""The sampler's benchmarks. Nothing heavy is imported here, so that fresh processes are fresh."""

import os
import tempfile
import warnings
from functools import partial

import numpy as np

import bayescoda as bc
from bayescoda.point.result import record_of
from tests.benchmarks import baselines
from tests.benchmarks.measuring import afresh, best, random_matrix, row, simulated, timed


def _summary(seconds, draws):
    from bayescoda.bayes.sampling.convergence import convergence

    ess = convergence(draws.reshape(*draws.shape[:2], -1))["ess_bulk"]
    pooled = draws.reshape(-1, ess.size)
    error = pooled.std(axis=0) / np.sqrt(ess)
    text = f"{ess.min() / seconds:,.1f}/s (ESS {ess.min():,.0f} in {seconds:.1f} s)"
    return {"rate": ess.min() / seconds, "text": text, "mean": pooled.mean(axis=0), "error": error}


def _ours(y, x):
    """The clock includes the libraries that the call imports."""
    warnings.simplefilter("ignore", bc.BayescodaWarning)
    seconds, fit = timed(lambda: bc.fit(y=y, x=x, random_seed=1, progressbar=False))
    assert fit.diagnostics.ok
    return _summary(seconds, record_of(fit).run.posterior["B"]) | {"seconds": seconds}


def _plain(y, x, sampler, settings):
    """The clock starts after PyMC and nutpie are imported, and PyMC gets every core."""
    import logging

    import nutpie  # noqa: F401
    import pymc  # noqa: F401

    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    return _summary(
        *timed(partial(baselines.plain_posterior, y, x, sampler, cores=os.cpu_count(), **settings))
    )


def _against_plain(title, y, x, target, samplers=("nutpie",)):
    afresh(_ours, y[:50], x[:50])  # the short runs warm the disk caches
    ours, plain = sorted((afresh(_ours, y, x)[0] for _ in range(3)), key=lambda each: each["rate"])[1], []
    for sampler in samplers:
        afresh(_plain, y, x, sampler, {"draws": 5, "tune": 5})
        plain.append(afresh(_plain, y, x, sampler, {})[0])
    plain = max(plain, key=lambda each: each["rate"])
    assert (np.abs(ours["mean"] - plain["mean"]) < 5 * np.hypot(ours["error"], plain["error"])).all()
    ratio = ours["rate"] / plain["rate"]
    row(title, ours["text"], plain["text"], f"{ratio:.1f} times", f"{target} times", ratio >= target)
    return ours


def dirichlet():
    _against_plain("Dirichlet, 2,000 rows, 5 x 5", *simulated(random_matrix(5, 5), 2000), 100)


def farms():
    y, x = simulated(0.98 * bc.examples.matrix("farms") + 0.002, 487, evenness=0.5)
    dense = _against_plain("Dirichlet, 487 rows, 10 x 10, nearly diagonal", y, x, 50)
    table = bc.examples.farms().to_numpy()
    for title, data in {
        "rounded": (y.round(2), x.round(2)),
        "farm-like": (table[:, 10:], table[:, :10]),
    }.items():
        sparse = afresh(_ours, *data)[0]
        cost, title = dense["rate"] / sparse["rate"], f"The same, {title}: {(data[0] == 0).mean():.0%} zeros"
        row(title, sparse["text"], "ours without zeros", f"costs {cost:.1f} times", "at most 3", cost <= 3)


def _education():
    from tests.studies.harness import SHARED

    table = bc.read_table(SHARED / "education.csv")
    return [bc.closure(table.filter(like=name).to_numpy()) for name in ("father", "mother")]


def education():
    _against_plain("Dirichlet, the education data", *_education(), 3, ("nutpie", "pymc"))


def _scaling(likelihood):
    warnings.simplefilter("ignore", bc.BayescodaWarning)
    b, times = random_matrix(5, 5), []
    for n in (50, 2000, 20_000):  # the first pays for the imports
        y, x = simulated(b, n)
        y = y if likelihood == "dirichlet" else np.random.default_rng(0).multinomial(200, y)
        seconds, fit = timed(
            partial(bc.fit, y=y, x=x, likelihood=likelihood, random_seed=1, progressbar=False)
        )
        times.append(seconds)
    assert fit.diagnostics.ok and np.abs(fit.coef.to_numpy() - b).max() < 0.02
    return times[1:]


def scaling():
    for name, likelihood in {"Dirichlet": "dirichlet", "Counts": "dirichlet_multinomial"}.items():
        (small, large), peak = afresh(_scaling, likelihood)
        met = large / small <= 12 and peak < 1
        figures = (
            f"{large:.1f} s, {peak:.2f} GB",
            f"ours at 2,000: {small:.1f} s",
            f"{large / small:.1f} times",
        )
        row(f"{name}, 20,000 rows", *figures, "at most 12; 1 GB", met)


def gaussian():
    warnings.simplefilter("ignore", bc.BayescodaWarning)
    b, works = random_matrix(5, 5), []
    for n in (1000, 1_000_000):
        y, x = simulated(b, n)
        works.append(partial(bc.Model(y=y, x=x, likelihood="gaussian").fit, random_seed=1, progressbar=False))
    assert np.abs(works[1]().coef.to_numpy() - b).max() < 0.003
    small, large = best(*works, seconds=4)
    figures = f"{large:.2f} s", f"ours at 1,000: {small:.2f} s", f"{large / small:.2f} times"
    row("Gaussian sampling, a million rows", *figures, "at most 1.5", large / small <= 1.5)


def _first_ever(y, x):
    with tempfile.TemporaryDirectory() as empty:
        os.environ |= {"BAYESCODA_CACHE": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
        return _ours(y, x)


def _fit_and_report(y, x):
    with tempfile.TemporaryDirectory() as folder:
        times = []
        for _ in range(2):
            seconds, fit = timed(lambda: bc.fit(y=y, x=x, random_seed=1, progressbar=False))
            times.append((seconds, timed(lambda fit=fit: bc.write_report(fit, f"{folder}/report.html"))[0]))
    return times


def start_up():
    first, warm = (afresh(work, *_education())[0]["seconds"] for work in (_first_ever, _ours))
    row("The first-ever fit (education)", f"{first:.1f} s", f"a later process: {warm:.1f} s", "")
    times = afresh(_fit_and_report, *_education())[0]
    for when, (fit, report) in zip(("a fresh process", "a second time"), times, strict=True):
        figures = f"{report:.1f} s", f"the fit: {fit:.1f} s", f"{report / fit:.1f} times"
        row(f"The report (education), {when}", *figures, "about 2", report / fit <= 2.2)


def cell():
    from scipy.special import digamma, gammaln

    from bayescoda.bayes.kernels import log_likelihoods

    b = random_matrix(5, 5)
    y, x = simulated(b, 2000)
    logs = np.log(y)
    data = b, np.array([50.0]), x.T.copy(), logs.T.copy(), np.zeros(y.T.shape), np.empty(0), np.ones(len(y))

    def scipy():
        c = 50 * x @ b
        return (c * logs - gammaln(c)).sum() + len(y) * gammaln(50), 50 * x.T @ (logs - digamma(c))

    assert all(map(np.allclose, log_likelihoods.dirichlet(*data)[:2], scipy()))
    ours, theirs = best(partial(log_likelihoods.dirichlet, *data), scipy) * 1e9 / y.size
    row(
        "A likelihood cell with its gradient",
        f"{ours:.1f} ns",
        f"SciPy: {theirs:.1f} ns",
        f"{theirs / ours:.1f} times",
    )

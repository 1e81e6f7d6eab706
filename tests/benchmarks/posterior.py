"""The sampler's benchmarks. Nothing heavy is imported here, so that fresh processes are fresh."""

import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial

import numpy as np

import bayescoda as bc
from bayescoda.point.result import record_of
from tests.benchmarks import baselines
from tests.benchmarks.measuring import afresh, agree, best, random_matrix, row, simulated, summary, timed


def _ours(y, x):
    """The clock includes the libraries that the call imports."""
    warnings.simplefilter("ignore", bc.BayescodaWarning)
    seconds, fit = timed(lambda: bc.fit(y=y, x=x, random_seed=1, progressbar=False))
    assert fit.diagnostics.ok
    return summary(seconds, record_of(fit).run.posterior["B"]) | {"seconds": seconds}


def _plain(y, x, sampler, settings):
    """The clock starts after PyMC and nutpie are imported, and PyMC gets every core."""
    import logging

    import nutpie  # noqa: F401
    import pymc  # noqa: F401

    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    return summary(
        *timed(partial(baselines.plain_posterior, y, x, sampler, cores=os.cpu_count(), **settings))
    )


def _against_plain(title, y, x, target, samplers=("nutpie",)):
    afresh(_ours, y[:50], x[:50])  # the short runs warm the disk caches
    ours, plain = sorted((afresh(_ours, y, x)[0] for _ in range(3)), key=lambda each: each["rate"])[1], []
    for sampler in samplers:
        afresh(_plain, y, x, sampler, {"draws": 10, "tune": 5})
        plain.append(afresh(_plain, y, x, sampler, {})[0])
    plain = max(plain, key=lambda each: each["rate"])
    assert agree(ours, plain)
    ratio = ours["rate"] / plain["rate"]
    row(title, ours["text"], plain["text"], f"{ratio:.1f} times", f"{target} times", ratio >= target)
    return ours


def dirichlet():
    _against_plain("Dirichlet, 2,000 rows, 5 x 5", *simulated(random_matrix(5, 5), 2000), 300)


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


def _gaps(quick, plain):
    """The largest gap between the means, in sds, and between the sds. Monte Carlo error is allowed for."""
    ours, theirs = quick.summary(), plain.summary()
    gaps, ratios = abs(ours["mean"] - theirs["mean"]) / theirs["sd"], abs(ours["sd"] / theirs["sd"] - 1)
    error = np.sqrt(1 / ours["ess_bulk"] + 1 / theirs["ess_bulk"])
    assert (gaps < 0.1 + 2 * error).all() and (ratios < 0.1 + 2 * error).all()
    return f"means within {gaps.max():.2f} sd, sds within {ratios.max():.0%}"


def _scaling(likelihood):
    warnings.simplefilter("ignore", bc.BayescodaWarning)
    b, times = random_matrix(5, 5), {}
    for n in (50, 20_000, 2000, 200_000):  # the first two pay for imports and compiling
        y, x = simulated(b, n)
        y = y if likelihood == "dirichlet" else np.random.default_rng(0).multinomial(200, y)
        work = partial(bc.fit, y=y, x=x, likelihood=likelihood, random_seed=1, progressbar=False)
        times[n], fit = timed(work)
        if n == 20_000:
            agreement = _gaps(fit, work(exact=True))
    assert fit.diagnostics.ok and np.abs(fit.coef.to_numpy() - b).max() < 0.01
    return times[2000], times[200_000], agreement


def scaling():
    for name, likelihood in {
        "Dirichlet": "dirichlet",
        "Counts": "dirichlet_multinomial",
        "Robust": "robust",
    }.items():
        (small, large, agreement), peak = afresh(_scaling, likelihood)
        figures = (
            f"{large:.1f} s, {peak:.2f} GB",
            f"ours at 2,000: {small:.1f} s",
            f"{large / small:.1f} times",
        )
        row(f"{name}, 200,000 rows", *figures, "at most 5; 1 GB", large / small <= 5 and peak < 1)
        row("The same at 20,000 rows", "the surrogate", "plain NUTS", agreement)


def ballot_boxes():
    from tests.studies.harness import SHARED

    warnings.simplefilter("ignore", bc.BayescodaWarning)
    table = bc.read_table(SHARED / "published" / "chile_2021.rda")
    model = bc.Model(data=table, y="C?,*.VOTES", x="X*", likelihood="robust", missing="drop", checks=False)
    (quick, fit), (slow, plain) = (
        timed(partial(model.fit, random_seed=1, exact=exact)) for exact in (False, True)
    )
    row(
        "Chile's 46,606 ballot boxes, robust",
        f"{quick:.0f} s",
        f"plain NUTS: {slow:.0f} s",
        _gaps(fit, plain),
        "0.1 sd; 10%",
        any("ran on a surrogate" in note for note in fit.notes),
    )


def _fitting(y, x, **options):
    return partial(bc.fit, y=y, x=x, random_seed=1, progressbar=False, **options)


def likelihoods():
    warnings.simplefilter("ignore", bc.BayescodaWarning)
    y, x = simulated(random_matrix(5, 5), 2000)
    for title, data in {
        "a Dirichlet": y,
        "no likelihood": np.where(x[:, :1] > 0.2, y, bc.closure(y**1.5)),
    }.items():
        plain, *others = best(
            *(_fitting(data, x, likelihood=name) for name in ("dirichlet", "robust", "auto"))
        )
        for name, seconds, most in zip(("Robust", "Auto"), others, (1, 2.5), strict=True):
            figures = f"{seconds:.2f} s", f"the Dirichlet: {plain:.2f} s", f"{seconds / plain:.1f} times"
            row(
                f"{name}, 2,000 rows that follow {title}",
                *figures,
                f"at most {most}",
                seconds / plain <= most,
            )


def two_predictors():
    warnings.simplefilter("ignore", bc.BayescodaWarning)
    b, rng = random_matrix(6, 3), np.random.default_rng(2)
    u, v = rng.dirichlet(np.ones(3), (2, 2000))
    y = bc.closure(rng.standard_gamma(50 * np.c_[0.6 * u, 0.4 * v] @ b))
    works = _fitting(y, {"u": u, "v": v}), _fitting(*simulated(b, 2000))
    assert works[0]().diagnostics.ok
    two, one = best(*works)
    figures = f"{two:.1f} s", f"one with as many parts: {one:.1f} s", f"{two / one:.1f} times"
    row("Two predictors, 2,000 rows", *figures, "at most 3", two / one <= 3)


def invert():
    warnings.simplefilter("ignore", bc.BayescodaWarning)
    for parts in (10, 40):
        y, x = simulated(random_matrix(10, parts), 2000, precision=300)
        work = partial(bc.fit, y=y[1000:], x=x[1000:], likelihood="auto", random_seed=1, progressbar=False)
        fitting, inverting = best(work, partial(work().invert, y=y[:1000]))
        figures = f"{inverting:.1f} s", f"their fit: {fitting:.1f} s", f"{inverting / fitting:.1f} times"
        row(f"Inverting 1,000 rows, 10 x {parts}", *figures, "at most 5", inverting / fitting <= 5)


def shell():
    from tests.studies.harness import SHARED

    command = [
        sys.executable,
        "-m",
        "bayescoda",
        "fit",
        SHARED / "education.csv",
        "--y",
        "father*",
        "--x",
        "mother*",
    ]
    run = partial(subprocess.run, check=True, capture_output=True)
    ours, least = best(partial(run, [*command, "--seed", "1"]), partial(run, [*command, "--method", "scls"]))
    figures = f"{ours:.2f} s", f"`--method scls`: {least:.2f} s", f"{ours / least:.1f} times"
    row("The education fit from the shell", *figures, "at most 2", ours / least <= 2)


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


def _shell_seconds(command, empty_caches=False):
    with tempfile.TemporaryDirectory() as folder:
        caches = {"BAYESCODA_CACHE": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        caches["NUMBA_CACHE_DIR"] = folder
        words = [sys.executable, "-m", "bayescoda", *command]
        environment = os.environ | (caches if empty_caches else {})
        seconds, done = timed(
            partial(subprocess.run, words, env=environment, capture_output=True, check=True)
        )
    assert done.stderr.count(b"compiling") == 1 or not empty_caches
    return seconds


def _report_seconds(file, x, y):
    """In a new process, so with its imports."""
    warnings.simplefilter("ignore", bc.BayescodaWarning)
    fit = bc.fit(data=file, x=x, y=y, likelihood="auto", random_seed=1, progressbar=False)
    with tempfile.TemporaryDirectory() as folder:
        return timed(lambda: bc.write_report(fit, f"{folder}/report.html"))[0]


def first_fit():
    """Whole runs of the command, beside one by least squares. They take turns, and the least time counts."""
    from tests.studies.harness import SHARED

    for name, x, y in (("education", "mother*", "father*"), ("white_cells", "image*", "micro*")):
        fit = ["fit", SHARED / f"{name}.csv", "--x", x, "--y", y]
        auto = [*fit, "--likelihood", "auto", "--seed", "1"]
        times = []
        for _ in range(3):
            shell = (
                _shell_seconds([*fit, "--method", "scls"]),
                _shell_seconds(auto, True),
                _shell_seconds(auto),
            )
            times.append([*shell, afresh(_report_seconds, fit[1], x, y)[0]])
        least, first, later, report = np.min(times, axis=0)
        for title, seconds, most in (
            ('The first "auto" fit', first, 14),
            ("A later one", later, 2.5),
            ("Its report", report, 2.5),
        ):
            figures = f"{seconds:.1f} s", f"`--method scls`: {least:.2f} s", f"{seconds / least:.1f} times"
            row(f"{title} ({name})", *figures, f"at most {most}", seconds / least <= most)


def cell():
    from scipy.special import digamma, gammaln

    from bayescoda.model.kernels import log_likelihoods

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

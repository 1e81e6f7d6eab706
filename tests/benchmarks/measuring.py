"""Clocks, fresh processes and the table's rows."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def best(*works, seconds=1.0):
    """The least time of each, taking turns so that both meet the same machine."""
    rounds = [[timed(work)[0] for work in works]]
    while len(rounds) < 3 or np.sum(rounds) < seconds:
        rounds.append([timed(work)[0] for work in works])
    return np.min(rounds, axis=0)


def _with_peak(work, arguments):
    result, status = work(*arguments), Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the parent's peak
        return result, int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e6
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, peak / (1e9 if sys.platform == "darwin" else 1e6)


def afresh(work, *arguments):
    """The result of a call in a new process, and that process's peak memory in GB."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, arguments).result()


def summary(seconds, draws):
    """Effective draws a second, and each cell's mean with its Monte Carlo error."""
    from bayescoda.inference.convergence import convergence

    ess = convergence(draws.reshape(*draws.shape[:2], -1))["ess_bulk"]
    pooled = draws.reshape(-1, ess.size)
    error = pooled.std(axis=0) / np.sqrt(ess)
    text = f"{ess.min() / seconds:,.2f}/s (ESS {ess.min():,.0f} in {seconds:.1f} s)"
    return {"rate": ess.min() / seconds, "text": text, "mean": pooled.mean(axis=0), "error": error}


def agree(ours, theirs):
    return (np.abs(ours["mean"] - theirs["mean"]) < 5 * np.hypot(ours["error"], theirs["error"])).all()


def simulated(b, n, precision=50, evenness=1.0):
    rng = np.random.default_rng(0)
    x = rng.dirichlet(np.full(len(b), evenness), n)
    y = rng.standard_gamma(precision * x @ b)
    return y / y.sum(axis=1, keepdims=True), x


def random_matrix(rows, parts):
    return np.random.default_rng(1).dirichlet(np.ones(parts), rows)


def row(work, ours, baseline, result, target="", met=None):
    verdict = "" if met is None else "yes" if met else "**no**"
    print(f"| {work} | {ours} | {baseline} | {result} | {target} | {verdict} |", flush=True)

"""A posterior from a Dask DataFrame, on a local cluster."""

import os
import signal
import threading
import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayescoda as bc
from tests.benchmarks.measuring import afresh, random_matrix, row, timed

_ROWS = 250_000
_OPTIONS = {"y": "y*", "x": "x*", "likelihood": "robust", "random_seed": 1, "progressbar": False}


def _partition(number):
    rng = np.random.default_rng(number)
    x = rng.dirichlet(np.ones(3), _ROWS)
    values = np.c_[x, bc.closure(rng.standard_gamma(50 * x @ random_matrix(3, 3)))]
    index = pd.RangeIndex(number * _ROWS, (number + 1) * _ROWS)
    return pd.DataFrame(values, index, ["x1", "x2", "x3", "y1", "y2", "y3"])


def _fit(workers, partitions, kill_after=None):
    import dask.dataframe
    from distributed import Client

    warnings.simplefilter("ignore")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"

    def fit(count):
        return bc.fit(data=dask.dataframe.from_map(_partition, range(count)), **_OPTIONS).summary()

    local = {"dashboard_address": None, "host": "127.0.0.1", "silence_logs": 50}
    with Client(n_workers=workers, threads_per_worker=1, **local) as client:
        small = fit(2)  # it also loads the workers' code
        if kill_after:
            victim = next(iter(client.run(os.getpid).values()))
            threading.Timer(kill_after, os.kill, (victim, signal.SIGKILL)).start()
        return *timed(partial(fit, partitions)), small


def cluster():
    (one, expected, _), _ = afresh(_fit, 1, 40)
    (two, found, small), peak = afresh(_fit, 2, 40)
    (_, survived, _), _ = afresh(_fit, 2, 40, two / 2)
    low = afresh(_fit, 2, 4)[1]
    held = bc.fit(data=pd.concat(map(_partition, range(2))), **_OPTIONS).summary()
    gap = (abs(small["mean"] - held["mean"]) / held["sd"]).max()
    figures = f"{two:.0f} s", f"one worker: {one:.0f} s", f"{one / two:.1f} times"
    row(
        "Robust, 10 million rows, two Dask workers",
        *figures,
        "1.5 times",
        one / two >= 1.5 and found.equals(expected),
    )
    figures = f"{peak:.2f} GB", f"at 1 million: {low:.2f} GB", f"{peak / low:.2f} of the memory"
    row("The same, the client's memory", *figures, "flat", peak / low < 1.2)
    same = survived.equals(found)
    row(
        "The same, with a worker killed midway",
        "",
        "",
        "the same draws" if same else "other draws",
        "the same",
        same,
    )
    row(
        "The same at 500,000 rows",
        "on the cluster",
        "in memory",
        f"means within {gap:.2f} sd",
        "0.1 sd",
        gap < 0.1,
    )

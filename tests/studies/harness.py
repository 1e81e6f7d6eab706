"""What the studies share: a command line, worker processes, and Markdown tables."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

from bayescoda.core.notes import quiet
from bayescoda.core.progress import track

SHARED = Path(__file__).parents[3] / "shared" / "data"


def options(description, **defaults):
    """Each keyword becomes a flag of its default's type."""
    parser = argparse.ArgumentParser(description=description)
    for name, value in ({"workers": os.cpu_count(), "csv": ""} | defaults).items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(value), default=value)
    return parser.parse_args()


def _quietly(work, job):
    with quiet():
        return work(*job)


def gather(work, jobs, workers=1, csv=""):
    """The records that ``work`` returns for each tuple of arguments. Each job seeds itself."""
    jobs, work = list(jobs), partial(_quietly, work)
    if workers == 1:
        results = list(track(map(work, jobs), len(jobs), "Running", None))
    else:
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
            results = list(
                track(pool.map(work, jobs, chunksize=1 + len(jobs) // 500), len(jobs), "Running", None)
            )
    table = pd.DataFrame([record for records in results for record in records])
    if csv:
        table.to_csv(csv, index=False)
    return table


def show(title, table, digits=3):
    def text(cell):
        if isinstance(cell, tuple):
            return " ".join(map(str, cell)).strip()
        return ("" if pd.isna(cell) else f"{cell:.{digits}f}") if isinstance(cell, float) else str(cell)

    table = table.reset_index()
    lines = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    print(
        f"\n{title}\n", *("| " + " | ".join(map(text, line)) + " |" for line in lines), sep="\n", flush=True
    )

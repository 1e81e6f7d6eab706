"""Reading wide text, beside pandas."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayescoda as bc
from tests.benchmarks.measuring import best, row

Y, X = ["taxon3", "taxon1500"], ["taxon40", "taxon900", "taxon1999"]


def _written(folder, rows, columns, transposed=False):
    counts = np.random.default_rng(0).integers(1, 1000, (rows, columns))
    table = pd.DataFrame(counts).add_prefix("taxon").rename("sample{}".format).rename_axis("sample")
    (table.T if transposed else table).to_csv(path := Path(folder) / f"{rows}-{columns}-{transposed}.csv")
    return path


def _five(path):
    return bc.scls(data=path, y=Y, x=X).coef


def wide_text():
    with tempfile.TemporaryDirectory() as folder:
        for rows in (12, 200, 2000):
            narrow, wide = (_written(folder, rows, columns) for columns in (2000, 20_000))
            assert np.allclose(_five(wide), _five(pd.read_csv(wide)), rtol=0, atol=1e-9)
            ours, theirs, fewer = best(
                *(partial(*each) for each in [(_five, wide), (pd.read_csv, wide), (_five, narrow)])
            )
            work, ratio, growth = (
                f"SCLS of five of 20,000 columns, {rows:,} rows",
                ours / theirs,
                ours / fewer,
            )
            row(
                work,
                f"{ours:.2f} s",
                f"`pandas.read_csv`: {theirs:.2f} s",
                f"{ratio:.2f} of the time",
                "at most 3",
                ratio <= 3,
            )
            row(
                "The same",
                "",
                f"ours with 2,000 columns: {fewer:.2f} s",
                f"{growth:.1f} times",
                "at most 12",
                growth <= 12,
            )


def whole_text():
    with tempfile.TemporaryDirectory() as folder:
        narrow, wide = (_written(folder, 200, columns) for columns in (2000, 20_000))
        turned, long = _written(folder, 200, 20_000, transposed=True), _written(folder, 10**6, 10)
        for path, transpose in ((wide, False), (turned, True)):
            assert np.array_equal(bc.read_table(path, transpose=transpose)[X], pd.read_csv(wide)[X])
        works = [
            (bc.read_table, wide),
            (pd.read_csv, wide),
            (bc.read_table, narrow),
            (bc.read_table, long),
            (pd.read_csv, long),
        ]
        ours, theirs, fewer, our_long, their_long, transposed = best(
            *(partial(*each) for each in works), partial(bc.read_table, turned, transpose=True)
        )
    row(
        "Reading all 20,000 columns, 200 rows",
        f"{ours:.2f} s",
        f"`pandas.read_csv`: {theirs:.2f} s",
        f"{ours / theirs:.1f} times",
    )
    row(
        "The same",
        "",
        f"ours with 2,000 columns: {fewer:.2f} s",
        f"{ours / fewer:.1f} times",
        "at most 12",
        ours <= 12 * fewer,
    )
    row(
        "The same, from a transposed file",
        f"{transposed:.2f} s",
        f"`pandas.read_csv`: {theirs:.2f} s",
        f"{transposed / theirs:.1f} times",
    )
    row(
        "Reading a million rows, 11 columns",
        f"{our_long:.2f} s",
        f"`pandas.read_csv`: {their_long:.2f} s",
        f"{our_long / their_long:.1f} times",
    )

"""The benchmarks of point estimates, tests and large files."""

import tempfile
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

import bayescoda as bc
from tests.benchmarks import baselines
from tests.benchmarks.measuring import afresh, best, random_matrix, row, simulated, timed


def _times(ours, theirs):
    return f"{1e3 * ours:,.2f} ms", f"{1e3 * theirs:,.2f} ms"


def _wide(parts):
    y, x = simulated(random_matrix(parts, parts), 2000)
    bc.scls(y=y[:, :3], x=x[:, :3], checks=False)
    seconds, fit = timed(partial(bc.scls, y=y, x=x))
    assert fit.converged
    return seconds


def scls():
    y, x = simulated(random_matrix(40, 40), 2000)
    theirs, expected = timed(partial(baselines.dense_scls, y, x))
    assert np.allclose(bc.scls(y=y, x=x).coef, expected, atol=1e-8)
    (ours,) = best(partial(bc.scls, y=y, x=x))
    row(
        "SCLS, 40 x 40",
        *_times(ours, theirs),
        f"{theirs / ours:.0f} times",
        "100 times",
        theirs / ours >= 100,
    )
    seconds, peak = afresh(_wide, 200)
    row("SCLS, 200 x 200", f"{seconds:.2f} s", "", f"{peak:.2f} GB", "1 GB", peak < 1)
    y, x = simulated(random_matrix(3, 10), 20_000)
    assert np.allclose(bc.scls(y=y, x=x).coef, baselines.dense_scls(y, x), atol=1e-8)
    ours, theirs = best(partial(bc.scls, y=y, x=x), partial(baselines.dense_scls, y, x))
    figures = *_times(ours, theirs), f"{ours / theirs:.2f} of the time"
    row("SCLS, 20,000 rows, 3 x 10, validated", *figures, "at most 2", ours / theirs <= 2)


def _timing_grid(draw):
    for n, parts in product((500, 1000, 5000, 10_000, 20_000), (3, 5, 7, 10)):
        y, x = draw(n, parts)
        fit = bc.tflr(y=y, x=x)
        em = partial(baselines.em, y, x, baselines.em_steps_to(fit.loss, y, x))
        assert np.allclose(em(), fit.coef, atol=1e-3)
        yield best(partial(bc.tflr, y=y, x=x), em, partial(bc.scls, y=y, x=x), seconds=0.2)


def tflr():
    rng = np.random.default_rng(0)

    def unrelated(n, parts):
        return rng.dirichlet(rng.uniform(1, 5, parts), n), rng.dirichlet(np.ones(3), n)

    def related(n, parts):
        y, x = simulated(bc.examples.matrix(f"B{parts}"), n, precision=5)
        return np.maximum(y, 1e-100), x  # plain EM cannot take zeros

    for title, draw in {"unrelated sides": unrelated, "the paper's matrices": related}.items():
        ours, em, least = np.transpose(list(_timing_grid(draw)))
        gain, ratio = em / ours, ours / least
        result = f"{em.sum() / ours.sum():.1f} times ({gain.min():.1f} to {gain.max():.1f})"
        row(
            f"TFLR, the timing grid, {title}",
            *_times(ours.sum(), em.sum()),
            result,
            "5 times",
            gain.min() >= 5,
        )
        row("The same, TFLR's time over SCLS's", "", "", f"{ratio.min():.1f} to {ratio.max():.1f}")


def permutations():
    rng = np.random.default_rng(0)
    for parts in (3, 10):
        y, x = rng.dirichlet(np.ones(parts), 20_000), rng.dirichlet(np.ones(3), 20_000)
        works = (
            partial(bc.independence_test, y=y, x=x, random_seed=1),
            partial(baselines.permutation_pvalue, y, x, 999),
        )
        assert abs(works[0]().pvalue - works[1]()) < 0.07
        ours, theirs = best(*works)
        figures = *_times(ours, theirs), f"{theirs / ours:.1f} times"
        row(f"Independence test, 20,000 rows, 3 x {parts}", *figures, "3 times", theirs / ours >= 3)


def _write(path, pieces):
    """Copies of one piece, so that the answer is known."""
    import pyarrow
    from pyarrow import csv, parquet

    y, x = (values.round(4) for values in simulated(random_matrix(10, 10), 100_000))
    table = pyarrow.table({f"{n}{k + 1}": side[:, k] for n, side in (("y", y), ("x", x)) for k in range(10)})
    with (csv.CSVWriter if path.suffix == ".csv" else parquet.ParquetWriter)(path, table.schema) as writer:
        for _ in range(pieces):
            writer.write_table(table)
    return bc.scls(y=y, x=x).coef.to_numpy()


def _stream(path):
    seconds, gathered = timed(partial(bc.cross_products, data=path, y="y*", x="x*"))
    fit = bc.fit(data=gathered, likelihood="gaussian", random_seed=1, progressbar=False)
    return seconds, fit.coef.to_numpy(), fit.reference.coef.to_numpy()


def _arrow(path):
    from pyarrow import csv

    return timed(lambda: sum(batch.num_rows for batch in csv.open_csv(path)))[0]


def streaming():
    for suffix in ("parquet", "csv"):
        figures = []
        for pieces in (10, 100):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / f"large.{suffix}"
                expected = _write(path, pieces)
                (seconds, posterior, least), peak = afresh(_stream, path)
                if suffix == "csv" and pieces == 100:
                    arrow = afresh(_arrow, path)[0]
                    times = (
                        f"{seconds:.0f} s",
                        f"Arrow's streaming read: {arrow:.1f} s",
                        f"{seconds / arrow:.1f} times",
                    )
                    row("SCLS from a CSV of 10 million rows", *times, "at most 3", seconds / arrow <= 3)
            assert np.allclose(least, expected, atol=1e-9) and np.allclose(posterior, expected, atol=1e-3)
            figures.append((f"{seconds:.0f} s, {peak:.2f} GB", peak))
        (small, low), (large, high) = figures
        title, result = (
            f"SCLS and Gaussian, 10 million rows, 10 x 10, {suffix}",
            f"{high / low:.2f} of the memory",
        )
        row(title, large, f"ours at 1 million: {small}", result, "1 GB; flat", high < 1 and high / low < 1.2)

"""Whatever is gathered in chunks equals the same table in memory, however it is cut."""

import tempfile
from pathlib import Path

import dask
import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayescoda as bc
from bayescoda.core.notes import quiet
from bayescoda.data.chunks import passes, streaming
from bayescoda.files.formats import body, parquet
from tests.helpers import of_class, seeds

N = 60


def awkward_table(rng, levels, totals, hole):
    """Sorted by level, with only whole numbers at first, so that early chunks settle little."""
    y = rng.integers(1, 900, (N, 3)).astype(float)
    y[20:, 0] += 1000
    y[-5:, 1] += 0.25
    table = pd.DataFrame(y, columns=["y1", "y2", "y3"])
    table[["x1", "x2"]] = rng.integers(1, 900, (N, 2))
    table.insert(0, "town", [f"t{k}" for k in range(N)])
    table["level"] = np.repeat(levels, [35, 15, 10])
    if hole:
        table.loc[40:52, hole] = None
    if totals:
        name, place = totals
        row = {"town": name, "level": levels[0], **table.filter(regex="^[xy]").sum()}
        table = pd.concat([table[:place], pd.DataFrame([row]), table[place:]], ignore_index=True)
    return table


def stored(table, kind, cuts, folder):
    edges = [0, *sorted(cuts), len(table)]
    parts = [table[a:b] for a, b in zip(edges, edges[1:], strict=False)]
    if kind == "dask":
        return dask.dataframe.from_delayed([dask.delayed(part) for part in parts], verify_meta=False)
    if kind == "folder":
        for k, part in enumerate(parts):
            part.to_parquet(folder / f"part.{4 * k}.parquet", index=False)
        (folder / "_SUCCESS").touch()
        return folder
    if kind == "parquet":
        table.to_parquet(folder / "t", index=False)
    else:
        spell = str.maketrans(".,", ",.")
        table.to_csv(folder / "t", sep=";", index=False, float_format=lambda v: f"{v:,g}".translate(spell))
    return folder / "t"


def outcome(work):
    try:
        with quiet() as raised:
            fit = work()
    except bc.InputError as error:
        return str(error)[:25], None, None
    return fit.coef, fit.loss, sorted(message.split(":")[0] for message in of_class(raised, bc.DataWarning))


@pytest.mark.parametrize("kind", ["csv", "parquet", "folder", "dask"])
@settings(max_examples=30)
@given(
    seeds,
    st.sampled_from([["m", "f", "01"], ["low", "high", "1.5"]]),
    st.booleans(),
    st.none() | st.tuples(st.sampled_from(["Total", "Nation"]), st.sampled_from([0, 31, N])),
    st.sampled_from([None, "y2", "level"]),
    st.sampled_from(["x1,x2", "level", {"a": "level", "b": "x*"}]),
    st.sampled_from(["raise", "drop", "drop"]),
    st.lists(st.integers(0, N), min_size=1, max_size=5),
)
def test_chunks_equal_memory(kind, seed, levels, declared, totals, hole, x, missing, cuts):
    table = awkward_table(np.random.default_rng(seed), levels, totals, hole)
    if declared and kind != "csv":
        table["level"] = pd.Categorical(table["level"], levels, ordered=True)
    sides = {"y": "y*", "x": x, "missing": missing}
    expected = outcome(lambda: bc.scls(data=table, **sides))
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        for module in (passes, streaming):
            patch.setattr(module, "FIRST_ROWS", 3)
        patch.setattr(body, "_HELD_BACK", 2)
        for module in (body, parquet):
            patch.setattr(module, "_CHUNK_CELLS", 7 * (10 + cuts[0] % 11))  # the hole can fill a chunk
        data = stored(table, kind, cuts, Path(folder))
        found = outcome(lambda: bc.scls(data=bc.cross_products(data=data, **sides)))
    if isinstance(expected[0], str):
        assert found[0] == expected[0]
    else:
        assert_frame_equal(found[0], expected[0], atol=1e-5)
        assert found[1:] == (pytest.approx(expected[1]), expected[2])


def test_a_total_column_must_be_one_in_every_chunk():
    y = np.random.default_rng(0).dirichlet([3, 3, 3], 3000)
    y[:2000, 2] = y[:2000, :2].sum(axis=1)
    table = pd.DataFrame(y, columns=list("abc")).assign(g=list("pq") * 1500)
    cut = {"y": "a,b,c", "x": "g"}
    assert bc.scls(data=dask.dataframe.from_pandas(table, 3), **cut).coef.shape == (2, 3)
    with pytest.raises(bc.InputError, match="'c' looks like the total"):
        bc.scls(data=dask.dataframe.from_pandas(table[:2000], 2), **cut)


def test_a_partitioned_folder_is_one_table(tmp_path):
    table = bc.examples.simulate("B3", 50).assign(site=["a 1", "b/c"] * 25)
    table.to_parquet(tmp_path, partition_cols=["site"])
    found, expected = (bc.tflr(data=data, y="y*", x="site").coef for data in (tmp_path, table))
    assert_allclose(found.loc[["a 1", "b/c"]], expected, atol=1e-7)
    (tmp_path / "notes.txt").write_text("not a table")
    with pytest.raises(bc.InputError, match="'notes.txt' in it is not Parquet"):
        bc.read_table(tmp_path)

import dask.array
import dask.dataframe
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda import limits
from bayescoda.data import pieces
from bayescoda.files import body, parquet
from bayescoda.point.result import record_of

TABLE = bc.examples.simulate("B3", 1500, precision=30).assign(w=np.arange(1500) % 3 + 1.0)
NAMED = {"y": "y*", "x": "x*", "weights": "w"}


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch):
    monkeypatch.setattr(limits, "STREAM_BYTES", 0)
    monkeypatch.setattr(body, "_CHUNK_CELLS", 2000)
    monkeypatch.setattr(pieces, "_CHUNK_ROWS", 400)
    monkeypatch.setattr(parquet, "_CHUNK_CELLS", 2000)


def source(kind, table, folder):
    if kind in ("csv", "parquet"):
        getattr(table, f"to_{kind}")(folder / kind, index=False)
        return NAMED | {"data": folder / kind}
    if kind == "dask frame":
        return NAMED | {"data": dask.dataframe.from_pandas(table, npartitions=4)}
    np.save(folder / "values.npy", table.to_numpy())
    values = np.load(folder / "values.npy", mmap_mode="r")
    values = values if kind == "memory map" else dask.array.from_array(table.to_numpy(), (333, 7))
    return {"y": values[:, 3:6], "x": values[:, :3], "weights": values[:, 6]}


kinds = pytest.mark.parametrize("kind", ["csv", "parquet", "dask frame", "dask array", "memory map"])


@kinds
def test_one_pass_equals_memory(kind, tmp_path):
    found, expected = (
        bc.scls(**source(kind, TABLE, tmp_path), power=0.5),
        bc.scls(data=TABLE, **NAMED, power=0.5),
    )
    assert_allclose(found.coef, expected.coef, atol=1e-10)
    assert found.loss == pytest.approx(expected.loss)
    with pytest.raises(bc.InputError, match="needs the rows"):
        found.predict()


@kinds
def test_late_rows_are_still_validated(kind, tmp_path):
    table = TABLE.copy()
    table.loc[1400, "y2"] = -1
    with pytest.raises(bc.InputError, match=r"'y2' has a negative value \(-1\) in row 140[01]"):
        bc.scls(**source(kind, table, tmp_path))


def test_impossible_cells_read_the_rows_again(tmp_path):
    table = TABLE.copy()
    table.loc[1400, ["x1", "x2", "x3"]] = 1, 0, 0
    with pytest.raises(bc.InputError, match="row 1401 has a positive share"):
        bc.scls(**source("csv", table, tmp_path), impossible=[("x1", "y1")])


def test_the_gaussian_posterior_needs_no_rows(tmp_path, unwarned):
    sampling = {"likelihood": "gaussian", "random_seed": 1}
    found, expected = (
        bc.fit(**source("parquet", TABLE, tmp_path), **sampling),
        bc.fit(data=TABLE, **NAMED, **sampling),
    )
    for name, values in record_of(expected).problem.data.items():
        assert_allclose(record_of(found).problem.data[name], values, atol=1e-9)
    assert_allclose(found.coef, expected.coef, atol=1e-3)
    bc.save(found, tmp_path / "fit.nc")
    page = bc.write_report(bc.load(tmp_path / "fit.nc"), tmp_path / "report.html").read_text()
    assert "only their cross-products were kept" in page and bc.BayescodaWarning not in unwarned

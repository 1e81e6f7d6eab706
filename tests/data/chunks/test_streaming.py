import os

import dask.array
import dask.dataframe
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.core import limits
from bayescoda.core.notes import quiet
from bayescoda.data.chunks import passes, streaming
from bayescoda.files.formats import blocks, body, parquet
from bayescoda.inference import surrogate
from bayescoda.point.result import record_of
from tests.data.votes import XS, YS, point, wards
from tests.helpers import of_class

pytestmark = pytest.mark.usefixtures("no_pictures")
TABLE = bc.examples.simulate("B3", 1500, precision=30).assign(w=np.arange(1500) % 3 + 1.0)
NAMED = {"y": "y*", "x": "x*", "weights": "w"}


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setattr(limits, "STREAM_BYTES", 0)
    monkeypatch.setattr(body, "_CHUNK_CELLS", 2000)
    monkeypatch.setattr(passes, "CHUNK_ROWS", 400)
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


def test_a_memory_map_beside_a_dask_array_is_read_a_chunk_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(passes, "_cut", None)
    mixed = source("memory map", TABLE, tmp_path) | {"y": source("dask array", TABLE, tmp_path)["y"]}
    assert_allclose(bc.scls(**mixed).coef, bc.scls(data=TABLE, **NAMED).coef, atol=1e-10)


@kinds
def test_one_pass_equals_memory(kind, tmp_path):
    found, expected = (
        bc.scls(**source(kind, TABLE, tmp_path), power=0.5),
        bc.scls(data=TABLE, **NAMED, power=0.5),
    )
    assert_allclose(found.coef, expected.coef, atol=1e-10)
    assert found.loss == pytest.approx(expected.loss)
    if kind in ("dask frame", "csv", "parquet"):
        assert_allclose(found.predict(), expected.predict(), atol=1e-9)
        return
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
    assert "only their cross-products were kept" in page and not of_class(unwarned, bc.BayescodaWarning)


@pytest.fixture
def sampled(monkeypatch):
    monkeypatch.setattr(streaming, "SAMPLE_ROWS", 700)
    monkeypatch.setattr(streaming, "_SMALL_ROWS", 0)
    monkeypatch.setattr(surrogate, "_LEAST_SAMPLE", 500)
    monkeypatch.setattr(limits, "TABLE_BYTES", 0)
    monkeypatch.setattr(limits, "memory", lambda: 0)


@pytest.mark.parametrize("kind", ["csv", "dask frame"])
def test_tflr_in_passes_equals_memory(kind, sampled, tmp_path):
    found, expected = bc.tflr(**source(kind, TABLE, tmp_path)), bc.tflr(data=TABLE, **NAMED)
    assert record_of(found).design.held is None and found.loss == pytest.approx(expected.loss)
    assert_allclose(found.coef, expected.coef, atol=1e-6)


@pytest.mark.parametrize("likelihood", ["dirichlet", "dirichlet_multinomial", "robust", "auto"])
def test_posteriors_in_passes_equal_memory_and_keep_a_sample(likelihood, sampled, tmp_path, unwarned):
    table = TABLE.round(2)
    if likelihood != "dirichlet":
        table = table.assign(**(200 * table.filter(like="y")).round())
    options = {"likelihood": likelihood, "weight_kind": "importance", "random_seed": 1}
    found, expected = (
        bc.fit(**source("dask frame", table, tmp_path), **options),
        bc.fit(data=table, **NAMED, **options),
    )
    ours, theirs = found.summary(), expected.summary()
    assert (
        found.diagnostics.ok and found.diagnostics.predictive_pvalues and record_of(found).design.held is None
    )
    assert (abs(ours["mean"] - theirs["mean"]) < 0.15 * theirs["sd"]).all()
    assert_allclose(ours["sd"], theirs["sd"], rtol=0.2)
    bc.save(found, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert loaded.notes == found.notes and loaded.predict_interval(data=table[:3]).shape == (3, 6)
    page = bc.write_report(loaded, tmp_path / "report.html").read_text()
    assert "a random sample of" in page and not of_class(unwarned, bc.BayescodaWarning)


@pytest.fixture
def fetches(sampled, monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 10**9)
    fetch, calls = streaming._fetch, []
    monkeypatch.setattr(streaming, "_fetch", lambda design: calls.append(1) or fetch(design))
    return calls


def test_a_dask_frame_gives_its_rows_only_when_they_are_needed(fetches, tmp_path, unwarned):
    table = TABLE.round(2)  # with zeros, which need the detection limit
    found = bc.fit(**source("dask frame", table, tmp_path), weight_kind="importance", random_seed=1)
    expected = bc.fit(data=table, **NAMED, weight_kind="importance", random_seed=1)
    assert str(found) and bc.write_report(found, tmp_path / "report.html") and not fetches
    bc.save(found, tmp_path / "fit.nc")
    for fit in (found, bc.load(tmp_path / "fit.nc")):
        assert_allclose(fit.predict(), expected.predict(), atol=2e-3)
        ours, theirs = (each.idata.log_likelihood["y"].values.mean(axis=(0, 1)) for each in (fit, expected))
        assert_allclose(ours, theirs, atol=0.05)
    assert len(fetches) == 1


@pytest.mark.parametrize("options", [{"exact": True}, {"sampler": "pymc", "chains": 1, "tune": 20}])
def test_a_dask_frame_can_be_sampled_row_by_row(options, fetches, tmp_path, unwarned):
    table, options = TABLE.round(2), options | {"draws": 20, "random_seed": 1}
    found = bc.fit(**source("dask frame", table, tmp_path), **options)
    assert_allclose(found.coef, bc.scls(data=table, **NAMED).coef, atol=0.1)
    assert len(fetches) == 1 and "surrogate" not in " ".join(found.notes)


@pytest.mark.parametrize("estimator", [bc.scls, bc.tflr])
def test_a_dask_frame_past_the_limit_of_a_file_still_gives_its_fitted_values(estimator, fetches, tmp_path):
    found = estimator(**source("dask frame", TABLE, tmp_path))
    assert limits.TABLE_BYTES == 0 and not fetches
    assert_allclose(found.predict(), estimator(data=TABLE, **NAMED).predict(), atol=1e-6)


@pytest.mark.filterwarnings("error:(?s).*[Nn]arwhals")
def test_dask_computes_its_own_frames():
    frame = dask.dataframe.from_pandas(TABLE, npartitions=2)
    assert_allclose(bc.tflr(data=frame, **NAMED).predict(data=frame), bc.tflr(data=TABLE, **NAMED).predict())


def test_a_dask_frame_that_has_changed_says_so(fetches, tmp_path):
    kept = [1500]
    frame = dask.dataframe.from_map(lambda start: TABLE[start : min(start + 750, kept[0])], [0, 750])
    fit = bc.tflr(data=frame, **NAMED)
    kept[0] = 1400
    with pytest.raises(bc.InputError, match="had 1,500 rows when it was fitted, and now has 1,400"):
        fit.predict()


@pytest.mark.parametrize("wanted", [True, False])
def test_progress_over_partitions_follows_the_argument(wanted, sampled, tmp_path, capsys, unwarned):
    bc.fit(**source("dask frame", TABLE, tmp_path), progressbar=wanted, draws=20, random_seed=1)
    assert ("Completed" in capsys.readouterr().err) == wanted


@pytest.mark.slow
def test_a_worker_that_dies_changes_nothing(sampled, tmp_path):
    from distributed import Client

    def die_once(part, marker=tmp_path / "died"):
        if len(part) and part.index[0] > 700 and not marker.exists():
            marker.touch()
            os._exit(1)
        return part

    frame = dask.dataframe.from_pandas(TABLE, npartitions=6).map_partitions(die_once, meta=TABLE)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"):
        found = bc.tflr(data=frame, **NAMED)
    assert (tmp_path / "died").exists()
    assert_allclose(found.coef, bc.tflr(data=TABLE, **NAMED).coef, atol=1e-6)


@pytest.mark.parametrize(
    "cell", ["", "NA", "-1", " 0", '"1"', "0x1F", "1 234", "<5", "1\n", "1\n\n,,", "inf", "1 p"]
)
@pytest.mark.parametrize(
    ("whole", "form"), [(True, {}), (False, {"sep": ";", "decimal": ",", "lineterminator": "\r\n"})]
)
def test_arrow_reads_a_block_as_the_careful_reader_does(form, cell, whole, monkeypatch, tmp_path):
    table = ((1000 * TABLE).round().astype(int) if whole else TABLE).astype(object)
    table.loc[1000, "w"] = "CELL"
    text = table.rename("unit {}".format).map(
        lambda v: v if whole or v == "CELL" else str(v).replace(".", form.get("decimal", "."))
    )
    (tmp_path / "in.csv").write_bytes(
        (text.to_csv(**form).replace("CELL", cell) + "\nSource: simulated\n").encode()
    )
    parse, taken = blocks.Shortcut.parse, []

    def outcome():
        with quiet() as raised:
            try:
                design = bc.cross_products(data=tmp_path / "in.csv", **NAMED, missing="drop")
            except bc.InputError as error:
                return str(error)
        return design.moments.xy.round(5).tolist(), design.notes, raised

    monkeypatch.setattr(body, "_CHUNK_CELLS", 4000)
    careful = outcome()
    monkeypatch.setattr(blocks, "BLOCK_BYTES", (tmp_path / "in.csv").stat().st_size // 12)
    monkeypatch.setattr(blocks, "_JOINED", 1)
    monkeypatch.setattr(blocks.Shortcut, "parse", lambda *given: taken.append(parse(*given)) or taken[-1])
    assert outcome() == careful and any(frame is not None for frame in taken)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=14), st.integers(0, 60))
@settings(max_examples=15)
def test_counting_some_partitions_tells_as_much_as_counting_all(sizes, limit):
    frame = dask.dataframe.from_map(TABLE.head, sizes)
    assert passes.has_more_rows(frame, limit) == (sum(sizes) > limit)


@pytest.mark.parametrize("form", ["from a frame", "masked", "named and weighted"])
def test_dask_arrays_of_unknown_length_are_measured(form):
    table = wards().assign(w=np.arange(24) % 3 + 1.0)
    frame = dask.dataframe.from_pandas(table, npartitions=3)
    given = {"y": frame[YS].to_dask_array(), "x": frame[XS].to_dask_array()}
    weights = None
    if form == "masked":
        whole = dask.array.from_array(table[[*XS, *YS, "w"]].to_numpy(), chunks=10)
        kept = whole[whole[:, -1] > 1]
        given = {"y": kept[:, 3:6], "x": kept[:, :3]}
        table = table[table["w"] > 1]
    elif form == "named and weighted":
        given |= {"x": {"old": given["x"]}, "weights": frame["w"].to_dask_array()}
        weights = "w"
    assert_allclose(bc.scls(**given).coef, point(table, weights=weights).coef, atol=1e-8)
    assert np.isnan(given["y"].shape[0])  # the caller's array is as it was

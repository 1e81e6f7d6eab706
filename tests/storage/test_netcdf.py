import errno
import json
import os
import re
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayescoda as bc
from bayescoda.display import report
from bayescoda.display.plots import canvas
from bayescoda.display.report import render
from bayescoda.inference import compat
from bayescoda.storage.writing import csv_text, write_files
from tests.storage.frozen_answers import LIVE, QUESTIONS, numbers

HERE = Path(__file__).parent / "frozen"
TABLE = bc.examples.education(12)
PANEL = {"parts": "party_*", "time": "year", "unit": "region"}


@pytest.fixture(autouse=True)
def _plot_without_saving(monkeypatch):
    """Make a report's plots from the opened result, but skip the slow step of writing them as SVG."""

    def plotted(picture):
        with canvas.detached():
            picture.draw()
        return report._Block(text=picture.caption)

    monkeypatch.setattr(report, "_drawn", plotted)


def reloaded(fit, folder):
    bc.save(fit, folder / "fit.nc")
    return bc.load(folder / "fit.nc")


def assert_alike(first, second):
    assert repr(first) == repr(second)
    for read in (lambda f: f.coef, lambda f: f.mixture, lambda f: f.predict()):
        assert_frame_equal(read(first), read(second), check_freq=False)
    if isinstance(first, bc.BayesFit):
        assert first.diagnostics == second.diagnostics and first.settings == second.settings
        assert_frame_equal(first.summary(), second.summary())
        assert_frame_equal(first.predict_interval(), second.predict_interval())
        assert (first.idata.log_likelihood["y"] == second.idata.log_likelihood["y"]).all()


def test_a_loaded_fit_answers_as_before(fit, tmp_path):
    """That it gives the same report too is tested through the shell's ``report``."""
    assert_alike(fit, reloaded(fit, tmp_path))


@pytest.mark.parametrize(
    "options",
    [
        pytest.param(
            {"likelihood": "dirichlet_multinomial", "impossible": [("lag1:party_a", "party_c")]},
            marks=pytest.mark.slow,
        ),
        {"likelihood": "gaussian", "covariance": "full", "mixture": "equal", "power": 0.5},
        {"weights": np.linspace(1, 2, 32), "detection_limit": 1e-4},
    ],
)
def test_every_option_survives(options, tmp_path, unwarned):
    table = bc.examples.elections(8)
    table.loc[20, "party_d"] = 0
    y, x = bc.lagged(table, **PANEL, lags=2)
    fit = bc.fit(y=y, x=x, **options, draws=100, random_seed=1)
    assert_alike(fit, reloaded(fit, tmp_path))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 29, 2),
        pd.Index(list("aábcçdefgh=/"), name="名"),
        pd.date_range("2020-01-01", periods=12, tz="Europe/Paris"),
        pd.period_range("2020Q1", periods=12, freq="Q"),
        pd.Index([1, "a", 2.5] * 4),
    ],
)
def test_point_fits_keep_their_row_labels(index, tmp_path):
    fit = bc.tflr(data=TABLE.set_axis(index), y="father_*", x="mother_*")
    assert_alike(fit, reloaded(fit, tmp_path))


def test_arviz_opens_the_file(fit, tmp_path):
    bc.save(fit, tmp_path / "fit.nc")
    opened = compat.arviz().from_netcdf(tmp_path / "fit.nc")
    assert_allclose(opened.posterior["B"].mean(["chain", "draw"]), fit.coef)
    assert len(compat.arviz().loo(opened, pointwise=True).pareto_k) == 31


@pytest.mark.parametrize("name", ["format-1-pymc5.nc", "format-1-pymc6.nc"])
def test_format_1_opens_whole(name, tmp_path):
    """Each is bc.fit of TABLE with two chains of 50 draws. Never write these files again."""
    fit = bc.load(HERE / name)
    with h5py.File(HERE / name) as raw:
        assert_allclose(fit.coef, raw["posterior/B"][:].mean(axis=(0, 1)))
        assert_allclose(fit.idata.log_likelihood["y"], raw["log_likelihood/y"][:])
    assert fit.predict().index.equals(TABLE.index) and fit.summary()["r_hat"].notna().all()
    assert fit.settings["draws"] == 50 and not fit.diagnostics.ok
    assert f"pymc {name[-4]}." in render(fit, "title")


def test_format_2_opens_whole():
    """It is bc.transfers of six simulated regions, with two chains of 20 draws. Never write it again."""
    moved = bc.load(HERE / "format-2-transfers.nc")
    with h5py.File(HERE / "format-2-transfers.nc") as raw:
        assert_allclose(moved.table, raw["transfers/draws"][:].mean(axis=0))
        assert_allclose(moved.backward.coef, raw["backward_posterior/B"][:].mean(axis=(0, 1)))
    assert moved.units()["mean"].sum() == pytest.approx(moved.table.sum().sum())
    assert "unexplained" in render(moved, "title")


def test_format_2_opens_a_b_that_varies(tmp_path):
    """It is a robust fit of 24 simulated rows, with two chains of 10 draws. Never write it again."""
    fit = bc.load(HERE / "format-2-varying.nc")
    bc.save(fit, tmp_path / "again.nc")
    for each in (fit, bc.load(tmp_path / "again.nc")):
        assert_allclose(each.idata.prior["scale"].values.max(axis=(0, 1, 2)), [0.49684047, 2.44750706])
        assert each.coef_at(group="g1")["mean"].iloc[0] == pytest.approx(0.7235672415559872)


@pytest.mark.parametrize("name", ["format-2-censored.nc", "format-3-censored.nc"])
def test_a_limit_codes_dates_and_a_recipe_survive(name, tmp_path):
    """Each is a Dirichlet fit of 24 simulated rows, with two chains of 10 draws. Never write them again.

    It has na_values=["-9"], detection_limit=0.002, float codes as x and dates as a covariate.
    """
    fit = bc.load(HERE / name)
    with h5py.File(HERE / name) as raw:
        assert_allclose(fit.idata.log_likelihood["y"], raw["log_likelihood/y"][:], atol=1e-9)
    (tmp_path / "new.csv").write_text("name,kind,day\nA,1,2020-01-01\nB,-9,2020-02-10\nC,3,2020-03-21\n")
    with pytest.warns(bc.DataWarning, match="Dropped 1 row with missing values: 'B'"):
        assert_allclose(fit.predict(data=tmp_path / "new.csv", missing="drop"), fit.predict().iloc[[0, 2]])


def test_damaged_foreign_and_newer_files(fit, tmp_path):
    path = tmp_path / "fit.nc"
    bc.save(fit, path)
    whole = path.read_bytes()
    with h5py.File(path, "r+") as raw:
        at = raw["posterior/B"].id.get_offset() + 100
        raw.attrs["bayescoda_format"] += 1
    newer = path.read_bytes()
    with h5py.File(path, "w") as raw:
        raw.attrs["title"] = "something else"
    for content, message in [
        (path.read_bytes(), "not a fit that bayescoda saved"),
        (newer, "newer bayescoda"),
        (whole[: len(whole) // 2], "damaged"),
        (whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :], "checksum"),
        (b"a,b\n1,2\n", "not a saved fit"),
    ]:
        path.write_bytes(content)
        with pytest.raises(bc.InputError, match=message):
            bc.load(path)


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failed_write_leaves_earlier_output_whole(fault, tmp_path, monkeypatch):
    paths, calls = [tmp_path / "a", tmp_path / "b"], []
    write_files(dict.fromkeys(paths, b"old"))

    def fail_second(descriptor):
        calls.append(descriptor)
        if len(calls) == 2:
            raise fault

    monkeypatch.setattr(os, "fsync", fail_second)
    with pytest.raises((bc.InputError, KeyboardInterrupt)):
        write_files(dict.fromkeys(paths, b"new"))
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old", b"old"]


def test_exported_labels_are_not_formulas():
    table = pd.DataFrame(
        [[-1.0, 2.0]], pd.MultiIndex.from_tuples([("@a", -3)], names=["=n", "k"]), ["=1+1", "b"]
    )
    assert csv_text(table) == "'=n,k,'=1+1,b\n'@a,-3,-1.0,2.0\n"


def test_a_stored_forecast_and_a_stored_matrix_open():
    forecast, matrix = (bc.load(HERE / f"format-3-{kind}.nc") for kind in ("forecast", "matrix"))
    electric = forecast.summary().xs("sales_electric", axis=1, level=1).loc[(1, "2025 Q1")]
    assert electric.tolist() == pytest.approx([0.258684, 0.206658, 0.314437], abs=1e-6)
    assert forecast.backtest["ratio"].item() == pytest.approx(0.602644, abs=1e-6)
    assert matrix.predict(x=[0.5, 0.5]).iloc[0, 0] == pytest.approx(9.1 / 14)


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_frozen_file_answers_as_its_release_did(name, tmp_path, unwarned):
    released = json.loads(HERE.with_name("frozen_answers.json").read_text())[name]
    opened = bc.load(HERE / name)
    for result in (opened, reloaded(opened, tmp_path)):
        for table, right in zip(QUESTIONS[name](result), released["numbers"], strict=True):
            assert_allclose(numbers(table), np.array(right, dtype=float), rtol=1e-6, atol=1e-9)
        assert set(released["notes"]) <= set(result.notes)
        assert result.verdict.trusted == isinstance(result, bc.PointFit)  # the others have 50 draws or less
    excuses = re.findall(r"could not be \w+: (.*)</p>", render(opened, "title"))
    assert [text for text in excuses if "times as many draws" not in text] == []


def test_an_old_files_notes_are_general_and_its_doubts_caution():
    *stored, unconverged = bc.load(HERE / "format-3-projection.nc").notes
    assert {note.code for note in stored} == {"general"} and unconverged.code == "not_converged"
    assert [note.severity for note in stored if "W001" in note] == ["caution"]
    assert bc.load(HERE / "format-3-matrix.nc").notes[0].severity == "info"


def test_an_old_fit_still_says_which_rows_its_totals_lack(unwarned):
    totals = bc.load(HERE / "format-3-dropped.nc").project(data=LIVE[LIVE["new_blue"].isna()])
    (left_out,) = (note for note in totals.attrs["notes"] if note.code == "units_left_out")
    assert "1 row where x is all zero" in left_out

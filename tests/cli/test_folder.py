"""An output folder stands alone, repeats its run, and never loses a file that is not its own."""

import hashlib
import io
import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import h5py
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import bayescoda as bc
from bayescoda.cli import output
from bayescoda.cli.folder import RECORD_FILE, Folder
from bayescoda.display import resampling

SIDES = "--y 'father_*' --x 'mother_*'"
POINT = f"fit parents.csv {SIDES} --method scls"
YIELDS = f"{POINT} --yields 1,2,3"
ALWAYS = {RECORD_FILE, "fit.nc", "table.md", "table.tex", "methods.txt", "references.bib", "command.sh"}
OF_A_FIT = ALWAYS | {"coefficients.csv", "intervals.csv", "report.html"}


def checksum_of(saved):
    with h5py.File(io.BytesIO(saved)) as file:
        return file.attrs["sha256"]


def files(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


@pytest.fixture
def quick(run, no_report, monkeypatch):
    """The shell, with no report and a small bootstrap."""
    monkeypatch.setattr(resampling, "_RESAMPLES", 20)
    return run


def test_a_posteriors_files_follow_the_level_and_the_labels(quick, fit):
    quick(f"fit parents.csv {SIDES} --seed 1 --ci-prob 0.8 --labels low=R&D --out out")
    assert set(files()) == OF_A_FIT
    intervals = pd.read_csv("out/intervals.csv", index_col=[0, 1])
    draws = bc.load("out/fit.nc").idata.posterior["B"]
    ends = draws.quantile([0.1, 0.9], ("chain", "draw")).to_numpy().reshape(2, -1).T
    assert_allclose(intervals[["lower", "upper"]], ends)
    assert_allclose(intervals["estimate"], pd.read_csv("out/coefficients.csv", index_col=0).stack())
    assert intervals.index[0] == ("mother_low", "father_low") and set(intervals["ci_prob"]) == {0.8}
    saved = bc.load("out/fit.nc")
    for name, form in {"table.md": "markdown", "table.tex": "latex"}.items():
        assert files()[name].decode() == saved.to_table(form, ci_prob=0.8, labels={"low": "R&D"})
    assert files()["methods.txt"].decode().startswith(saved.methods().paragraph)
    assert files()["references.bib"].decode() == saved.methods().bibtex


def test_a_point_fit_is_bootstrapped_once_for_all_its_files(run, no_pictures, monkeypatch):
    made = []
    make = resampling.bootstrap_of
    monkeypatch.setattr(resampling, "bootstrap_of", lambda *given: made.append(make(*given)) or made[-1])
    run(f"{POINT} --ci-prob 0.5 --out out")
    (bootstrap,) = made
    intervals = pd.read_csv("out/intervals.csv")
    assert_allclose(intervals[["lower", "upper"]], bootstrap.summary(ci_prob=0.5)[["lower", "upper"]])
    run("report out --out again.html --title parents.csv")
    assert Path("again.html").read_bytes() == files()["report.html"]  # whose intervals stay at 95%


def test_without_a_bootstrap_the_intervals_are_blank_and_say_so(quick):
    bc.examples.education(4).to_csv("parents.csv")
    quick(f"{POINT} --out out")
    intervals = pd.read_csv("out/intervals.csv")
    assert len(intervals) == 9 and intervals["lower"].isna().all() and set(intervals["interval"]) == {"none"}


def test_with_several_predictors_a_bootstrap_gives_intervals_but_no_sd(quick):
    quick("fit two.csv --y 'y*' --x 'u*' --x 'v*' --method scls --out out")
    intervals = pd.read_csv("out/intervals.csv", index_col=["predictor", "x_part", "y_part"])
    assert intervals["sd"].isna().all() and intervals["lower"].notna().all()


@pytest.mark.parametrize("step", ["tables.table_of", "formats.FORMATS"])
def test_a_table_that_fails_loses_no_fit_and_leaves_no_earlier_table(step, quick, monkeypatch):
    quick(f"{POINT} --out out")
    monkeypatch.setattr(f"bayescoda.display.paper.{step}", None)
    assert "could not be written" in quick(f"{YIELDS} --out out").err
    assert "table.tex" not in files() and bc.load("out/fit.nc").yields.nunique() == 3


# The command.


def repeat(script, elsewhere):
    """Run a script in a real shell, from another folder."""
    program = Path(elsewhere) / "bayescoda"
    program.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m bayescoda "$@"\n')
    program.chmod(0o755)
    package = str(Path(bc.__file__).parents[1])
    environment = os.environ | {"PATH": f"{elsewhere}{os.pathsep}{os.environ['PATH']}", "PYTHONPATH": package}
    done = subprocess.run(["sh", script], cwd=elsewhere, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "tables"),
    [
        (
            f'fit {SIDES} --yields 1,2,3 --labels "low=it\'s $HOME" -- parents.csv',
            "coefficients yields intervals",
        ),
        ("demo", "coefficients intervals"),
        ("transfers pairs.csv --y 'new_*' --x 'old_*' --changes rescale", "transfers shares units intervals"),
        ("project night.csv --y 'new_*' --x 'old_*' --by district", "summary units outliers regions"),
        ("forecast market.csv --y 'sales_*' --time quarter --unit region", "forecast backtest"),
        (
            "forecast votes.csv --y 'party_*' --time year --unit region --matrix",
            "forecast backtest coefficients intervals",
        ),
        ("matrix signature.csv --transpose", ""),
    ],
)
def test_the_command_repeats_a_run_that_had_no_seed(
    line, tables, run, tmp_path, tmp_path_factory, monkeypatch
):
    bc.examples.election_night(60, reported=1).to_csv("pairs.csv")
    bc.examples.election_night(100).to_csv("night.csv")
    bc.examples.market().to_csv("market.csv", index=False)
    pd.DataFrame({"a": [9, 1, 2], "b": [1, 7, 2]}, pd.Index(list("pqr"), name="part")).to_csv("signature.csv")
    awkward = tmp_path / "a user's $(folder)"
    awkward.mkdir()
    for path in tmp_path.glob("*.csv"):
        path.rename(awkward / path.name)
    monkeypatch.chdir(awkward)
    monkeypatch.setattr(output, "resolve_seed", lambda given: 12345 if given is None else given)
    command, _, rest = line.partition(" ")
    run(f"{command} --out out {rest}")
    first = files()
    assert set(first) - {"report.html"} == ALWAYS | {f"{name}.csv" for name in tables.split()}
    assert f"bayescoda {bc.__version__}" in first["command.sh"].decode()
    Path("out").rename("renamed")
    for name in set(first) - {"command.sh", RECORD_FILE}:
        Path("renamed", name).unlink()
    repeat(awkward / "renamed/command.sh", tmp_path_factory.mktemp("elsewhere"))
    assert not Path("out").exists()
    Path("renamed").rename("out")
    # Older releases of h5py put the time in a file, and so in its digest. Its checksum covers all it holds.
    changed = {name for name, content in files().items() if content != first[name]}
    assert changed in (set(), {"fit.nc", RECORD_FILE})
    assert checksum_of(files()["fit.nc"]) == checksum_of(first["fit.nc"])
    assert set(files()) == set(first)


def test_the_command_has_the_seed_that_was_drawn(quick):
    seeds = set()
    for _ in range(2):
        quick(f"fit parents.csv {SIDES} --draws 10 --tune 10 --out out", status=3)
        *_, move, command = files()["command.sh"].decode().splitlines()
        seeds.add(seed := bc.load("out/fit.nc").settings["random_seed"])
        assert shlex.split(command)[:5] == ["bayescoda", "fit", "--seed", str(seed), "parents.csv"]
        assert shlex.split(move)[:2] == ["cd", os.getcwd()]
    assert len(seeds) == 2


@pytest.mark.parametrize("out", [["--out", "first"], ["--out=first"]])
def test_the_command_writes_in_its_own_folder_whatever_that_is_now_called(out, tmp_path):
    renamed = tmp_path / "a user's $(folder)"
    renamed.mkdir()
    (renamed / "command.sh").write_bytes(output._script(["fit", *out, "a b.csv"], []))
    (tmp_path / "bayescoda").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    (tmp_path / "bayescoda").chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    said = subprocess.check_output(["sh", f"{renamed.name}/command.sh"], cwd=tmp_path, env=environment)
    assert said.decode().splitlines() == ["fit", "--out", str(renamed.resolve()), "a b.csv"]


def test_the_command_says_that_piped_data_must_be_given_again():
    assert b"pipe" in output._script(["fit", "-"], ["-"])
    assert b"pipe" not in output._script(["fit", "a.csv"], ["a.csv"])


# Earlier runs, and other people's files.


def test_nothing_is_left_of_another_run_or_command(quick):
    quick(f"{YIELDS} --out out")
    assert "Removed an earlier run's yields.csv" in quick(f"{POINT} --out out").err
    assert set(files()) == OF_A_FIT
    before = files()
    quick("report out --title Again")
    assert files() == before
    quick("matrix out/coefficients.csv --out out")
    assert set(files()) == ALWAYS | {"coefficients.csv"}  # which was its input


def test_a_report_that_was_made_again_is_still_ours(quick, monkeypatch):
    quick(f"{POINT} --out out")
    monkeypatch.setattr("bayescoda.display.report.render", lambda result, title: title)
    quick("report out --title Again")
    quick(f"{POINT} --out out")
    assert set(files()) == OF_A_FIT


def test_a_users_files_and_edits_survive(quick):
    Path("out").mkdir()
    Path("out/references.bib").write_text("my papers")
    Path("out/regions.csv").write_text("my regions")
    quick(f"{YIELDS} --out out")
    for name in ("yields.csv", "table.tex", "coefficients.csv"):
        Path("out", name).write_text(f"my {name}")
    said = quick(f"{POINT} --out out").err
    assert {name: text for name, text in files().items() if text.startswith(b"my ")} == {
        "references.bib": b"my papers",
        "regions.csv": b"my regions",
        "yields.csv": b"my yields.csv",
        "table.tex": b"my table.tex",
        "coefficients.kept.csv": b"my coefficients.csv",
    }
    assert b"@article" in files()["references.bayescoda.bib"] and b"toprule" in files()["table.bayescoda.tex"]
    assert all(
        text in said for text in ("regions.csv, yields.csv", "table.bayescoda.tex", "coefficients.kept")
    )
    Path("out/table.tex").unlink()
    quick(f"{POINT} --out out")
    assert "table.tex" in files() and "table.bayescoda.tex" not in files()


@pytest.mark.parametrize("record", [None, "{", "[]", '{"sha256": 3}', '{"sha256": {"yields.csv": null}}'])
def test_without_a_sound_record_nothing_is_lost(record, tmp_path):
    for name in ("fit.nc", "coefficients.csv", "yields.csv"):
        (tmp_path / name).write_text("old")
    if record is not None:
        (tmp_path / RECORD_FILE).write_text(record)
    folder = Folder(tmp_path, [])
    folder.write({"fit.nc": b"new", "coefficients.csv": b"new"})
    assert files(tmp_path)["yields.csv"] == b"old" and files(tmp_path)["coefficients.csv"] == b"new"
    assert files(tmp_path)["coefficients.kept.csv"] == files(tmp_path)["fit.kept.nc"] == b"old"
    assert any("holds yields.csv" in remark and "may be stale" in remark for remark in folder.remarks)


def test_known_yields_and_a_prior_are_inputs_that_are_not_overwritten(quick):
    quick(f"{YIELDS} --out out")
    before = files()
    for flag in ("--yields=out/yields.csv", "--yields out/yields.csv", "--prior out/coefficients.csv"):
        assert "is an input" in quick(f"fit parents.csv {SIDES} {flag} --out out", status=2).err
    assert files() == before


def test_an_input_that_the_early_check_missed_is_not_overwritten(tmp_path):
    Folder(tmp_path, []).write({"yields.csv": b"old"})
    Folder(tmp_path, [str(tmp_path / "yields.csv")]).write({"yields.csv": b"new"})
    assert files(tmp_path)["yields.csv"] == b"old" and files(tmp_path)["yields.bayescoda.csv"] == b"new"


def test_a_record_counts_only_for_the_folders_own_output(tmp_path):
    out = tmp_path / "out"
    (out / "inner").mkdir(parents=True)
    names = ["../yields.csv", str(tmp_path / "seats.csv"), "inner/yields.csv", "data.csv"]
    for name in names:
        (out / name).write_text("mine")
    (out / "units.csv").symlink_to(tmp_path / "seats.csv")
    (out / "table.md").symlink_to(tmp_path / "seats.csv")
    names += ["units.csv", "table.md"]
    digests = dict.fromkeys(names, hashlib.sha256(b"mine").hexdigest())
    (out / RECORD_FILE).write_text(json.dumps({"sha256": digests}))
    Folder(out, []).write({"fit.nc": b"new", "table.md": b"new"})
    assert [(out / name).read_text() for name in names] == ["mine"] * len(names)


def test_a_record_that_is_a_link_is_refused(quick):
    Path("out").mkdir()
    Path("out", RECORD_FILE).symlink_to("../two.csv")
    assert "is a link" in quick(f"{POINT} --out out", status=2).err


NAMES = st.sampled_from(["fit.nc", "yields.csv", "table.tex", "table.bayescoda.tex", "yields.kept.csv"])
RUNS = st.sets(st.sampled_from(["yields.csv", "regions.csv", "table.tex"]))


@given(st.lists(NAMES | RUNS, max_size=8))
def test_after_any_runs_and_edits_every_edit_is_there_and_no_earlier_output(steps):
    with tempfile.TemporaryDirectory() as name, mock.patch("os.fsync"):
        path = Path(name)
        Folder(path, []).write({"fit.nc": b"run"})
        for number, step in enumerate(steps):
            if isinstance(step, str):
                (path / step).write_text(f"edit {number}")
                continue
            edits = {text for text in files(path).values() if text.startswith(b"edit")}
            contents = {each: f"run {number} {each}".encode() for each in {"fit.nc", *step}}
            Folder(path, []).write(contents)
            found = {text for each, text in files(path).items() if each != RECORD_FILE}
            assert found == edits | set(contents.values())

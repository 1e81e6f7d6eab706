"""Full disks, killed processes, Ctrl-C and threads."""

import ctypes
import errno
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import pytest

import bayescoda as bc
from bayescoda.core import process
from bayescoda.display import report
from bayescoda.display.views import Picture
from bayescoda.inference.compiled import code_cache
from bayescoda.storage import writing

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="These use POSIX signals and limits.")


@pytest.fixture
def ctrl_c():
    """A function that presses Ctrl-C, in a process that handles it as a terminal's would."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def test_ctrl_c_inside_a_callback_from_c_stops_the_work_soon(ctrl_c, capfd):
    steps = 0
    with pytest.raises(KeyboardInterrupt), process.interruptible():
        ctypes.CFUNCTYPE(None)(ctrl_c)()
        for steps in range(1000):  # noqa: B007
            time.sleep(0.01)
    assert steps < 999 and "Exception ignored" not in capfd.readouterr().err


def test_ctrl_c_is_not_lost_at_the_very_end_nor_as_another_error(ctrl_c):
    class Argument:
        _as_parameter_ = property(lambda _: ctrl_c())

    class Collected:
        def __del__(self):
            ctrl_c()

    for swallow in (Collected, lambda: ctypes.CDLL(None).abs(Argument())):
        with pytest.raises(KeyboardInterrupt), process.interruptible():
            swallow()
    time.sleep(0.1)  # no second interrupt follows
    with pytest.raises(ZeroDivisionError), process.interruptible():
        _ = 1 / 0


def test_saving_needs_no_temporary_folder_and_never_asks_tempfile(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "_get_candidate_names", None)  # every function of tempfile calls this
    monkeypatch.setattr(tempfile, "TemporaryFile", None)  # but for this one, on Linux
    writing.check_writable([tmp_path / "new" / "fit.nc"], [])
    bc.save(fit, tmp_path / "fit.nc")
    assert bc.load(tmp_path / "fit.nc").coef.equals(fit.coef) and os.listdir(tmp_path) == ["fit.nc"]
    with pytest.raises(bc.InputError, match="cannot write there"):
        writing.check_writable([tmp_path / "fit.nc" / "under-a-file"], [])


def test_a_full_disk_is_an_error_that_keeps_the_earlier_file(fit, tmp_path):
    import resource

    bc.save(fit.reference, path := tmp_path / "fit.nc")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(bc.InputError, match="cannot write there"):
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
            bc.save(fit, path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert bc.load(path).method == "scls" and os.listdir(tmp_path) == ["fit.nc"]


def test_a_full_disk_while_compiling_is_an_error_that_says_what_to_do(tmp_path, monkeypatch):
    def build():
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setenv("BAYESCODA_CACHE", str(tmp_path))
    with pytest.raises(bc.InputError, match="No space left.*TMPDIR"):
        code_cache.load_or_compile("model", build)


STOPS_WHILE_WRITING = """
import os, sys
from bayescoda.storage.writing import write_files
os.fsync = lambda _: print("writing", flush=True) or sys.stdin.read()
write_files({sys.argv[1]: b"half"})
"""


def test_the_next_save_removes_a_killed_ones_draft_but_not_a_live_one(tmp_path):
    (tmp_path / ".bayescoda-mine.part").write_text("someone else's")
    command = [sys.executable, "-c", STOPS_WHILE_WRITING, tmp_path / "other"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        writing.write_files({tmp_path / "ours": b"1"})
        assert len(list(tmp_path.glob("*.part"))) == 2
        other.kill()
    writing.write_files({tmp_path / "ours": b"2"})
    assert sorted(os.listdir(tmp_path)) == [".bayescoda-mine.part", "ours"]


def test_pictures_from_threads_are_alike_and_leave_matplotlibs_settings(fit):
    def draw():
        matplotlib.rcParams["savefig.directory"] = "elsewhere"  # as the user's own thread might, meanwhile
        return bc.plot_forest(fit)

    with matplotlib.rc_context(), ThreadPoolExecutor(4) as pool:
        expected = dict(matplotlib.rcParams) | {"savefig.directory": "elsewhere"}
        pictures = set(pool.map(lambda _: report._drawn(Picture("", draw)).picture, range(6)))
        assert dict(matplotlib.rcParams) == expected and len(pictures) == 1


def test_unlike_reports_from_threads_are_as_if_written_in_turn(education, tmp_path):
    fits = [bc.scls(**education), bc.tflr(**education), bc.scls(**education, power=0.5)]

    def written(number):
        bc.write_report(fits[number], tmp_path / f"{number}.html")
        return re.findall('base64,[^"]+', (tmp_path / f"{number}.html").read_text("utf-8"))

    with matplotlib.rc_context({"svg.fonttype": "path", "axes.titley": 0.9}), ThreadPoolExecutor(3) as pool:
        in_turn = list(map(written, range(3)))
        before = dict(matplotlib.rcParams), list(warnings.filters)
        assert list(pool.map(written, range(3))) == in_turn and all(in_turn)
        assert (dict(matplotlib.rcParams), warnings.filters) == before


def test_pymc_in_single_precision_is_refused_by_name(education):
    model = bc.Model(**education)
    assert "B" in model.pymc_model.named_vars
    import pytensor

    with pytensor.config.change_flags(floatX="float32"):
        for use in (lambda: bc.Model(**education).pymc_model, lambda: model.fit(sampler="pymc")):
            with pytest.raises(bc.InputError, match="floatX is float32"):
                use()

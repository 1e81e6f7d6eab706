"""Settings of the whole process: where libraries keep their caches, and when Python collects garbage."""

import atexit
import gc
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import platformdirs


def _writable(folder: Path) -> bool:
    nearest = next(each for each in (folder, *folder.parents) if os.path.exists(each))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError:
        return False
    return True


@cache
def _scratch() -> str:
    folder = tempfile.mkdtemp(prefix="bayescoda-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def ensure_caches() -> None:
    """Call before importing ArviZ, PyTensor or Matplotlib, each of which writes under the home folder."""
    if not _writable(Path(platformdirs.user_cache_dir("arviz"))):
        os.environ["XDG_CACHE_HOME"] = _scratch()
    if not _writable(Path(os.path.expanduser("~"), ".config", "matplotlib")):
        os.environ.setdefault("MPLCONFIGDIR", _scratch())
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "compiledir" not in flags and not _writable(Path(os.path.expanduser("~"), ".pytensor")):
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={_scratch()}".lstrip(",")


@contextmanager
def without_collecting() -> Iterator[None]:
    """Importing, compiling and drawing make millions of objects, which the collector would keep walking."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # this files them as old, without the walk that would find them so
            gc.freeze()
            gc.unfreeze()
        if collecting:
            gc.enable()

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
    """Return whether a file can be made in this folder or, if it is absent, in its nearest ancestor."""
    nearest = next(each for each in (folder, *folder.parents) if os.path.exists(each))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError:
        return False
    return True


@cache
def _scratch() -> str:
    """Return a temporary folder that lasts as long as the process."""
    folder = tempfile.mkdtemp(prefix="bayescoda-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def ensure_caches() -> None:
    """Send libraries' caches to a temporary folder if the home folder cannot be written.

    That is so in a locked-down container. Call this before importing ArviZ, PyTensor or Matplotlib, each of
    which writes under the home folder.
    """
    if not _writable(Path(platformdirs.user_cache_dir("arviz"))):
        os.environ["XDG_CACHE_HOME"] = _scratch()
    if not _writable(Path(os.path.expanduser("~"), ".config", "matplotlib")):
        os.environ.setdefault("MPLCONFIGDIR", _scratch())
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "compiledir" not in flags and not _writable(Path(os.path.expanduser("~"), ".pytensor")):
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={_scratch()}".lstrip(",")


@contextmanager
def without_collecting() -> Iterator[None]:
    """Pause Python's garbage collector during a block.

    Importing, compiling and drawing make millions of objects, which the collector would keep walking.
    """
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        # Freezing and unfreezing moves the new objects to the oldest generation without walking them.
        if not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        if collecting:
            gc.enable()

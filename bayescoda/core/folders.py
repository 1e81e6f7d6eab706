"""Places for our libraries' caches when the home folder cannot be written, as in a locked-down container."""

import atexit
import os
import shutil
import tempfile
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

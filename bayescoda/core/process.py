"""Settings of the whole process: where libraries keep their caches, garbage collection, and Ctrl-C."""

import _thread
import atexit
import gc
import os
import re
import secrets
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import platformdirs

#: The names of files that are still being written. Those that a killed process leaves are ours to remove.
DRAFT_NAME = re.compile(r"\.bayescoda-[0-9a-f]{12}\.part")
_SECONDS_TO_REPEAT = 0.05  # an interrupt that was swallowed; by then the callback has returned


def draft_in(folder: Path) -> Path:
    """Return a new path in this folder that matches ``DRAFT_NAME``."""
    return folder / f".bayescoda-{secrets.token_hex(6)}.part"


def try_writing(folder: Path) -> None:
    """Raise an OSError unless a file can be made in this folder or, if it is absent, its nearest ancestor.

    On Windows, ``tempfile`` takes a refusal for a clash of names, and tries others almost without end.
    """
    probe = draft_in(next(each for each in (folder, *folder.parents) if os.path.exists(each)))
    probe.touch(exist_ok=False)
    probe.unlink(missing_ok=True)


def _writable(folder: Path) -> bool:
    try:
        try_writing(folder)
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


@contextmanager
def interruptible() -> Iterator[None]:
    """Make sure that Ctrl-C ends a block, even while Numba compiles.

    LLVM calls back into Python, which can only print an exception there and go on. So an interrupt that was
    swallowed is sent again. One that ctypes has turned into another error is raised in that error's place.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield  # only the main thread gets signals, and a handler of the caller's own is left alone
        return
    pressed = False
    repeats: list[threading.Timer] = []
    usual_hook = sys.unraisablehook

    def on_signal(*_: object) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def on_swallowed(swallowed: "sys.UnraisableHookArgs") -> None:
        if isinstance(swallowed.exc_value, KeyboardInterrupt):
            repeats.append(threading.Timer(_SECONDS_TO_REPEAT, _thread.interrupt_main))
            repeats[-1].start()
        else:
            usual_hook(swallowed)

    signal.signal(signal.SIGINT, on_signal)
    sys.unraisablehook = on_swallowed
    try:
        yield
    except Exception:
        if not pressed:
            raise
    finally:
        for repeat in repeats:
            repeat.cancel()
        sys.unraisablehook = usual_hook
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt

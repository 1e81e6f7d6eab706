"""Progress on standard error, shown only to someone who is watching."""

import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
_CHOSEN: ContextVar[bool | None] = ContextVar("progressbar", default=None)
_PATIENCE = 2.0  # seconds before a wait is shown
_TICK = 0.5  # seconds between updates
_WAITS: list[object] = []  # those under way, of which only the innermost is shown


@contextmanager
def chosen(progressbar: bool | None) -> Iterator[None]:
    """Let a caller's choice reach the work below it that takes no such argument."""
    token = _CHOSEN.set(progressbar)
    try:
        yield
    finally:
        _CHOSEN.reset(token)


def wanted(progressbar: bool | None) -> bool:
    """Return whether to show progress. If nobody has chosen, it shows on a terminal or in a notebook."""
    progressbar = _CHOSEN.get() if progressbar is None else progressbar
    if progressbar is not None:
        return bool(progressbar)
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _tick(wait: object, description: str, over: threading.Event) -> None:
    """Print the seconds that have passed until ``over`` is set, and then clear the line.

    The cursor stays at the start of the line, so that a warning overwrites it.
    """
    start = time.monotonic()
    line = ""
    over.wait(_PATIENCE - _TICK)
    while not over.wait(_TICK):
        if _WAITS[-1:] == [wait]:
            line = f"{description}... {time.monotonic() - start:.0f} s".ljust(60)
            print(line, end="\r", file=sys.stderr, flush=True)
    if line:
        print(" " * len(line), end="\r", file=sys.stderr, flush=True)


@contextmanager
def waiting(description: str | None) -> Iterator[None]:
    """Show the seconds that pass, for work of unknown length. None is for work that has a bar of its own."""
    wait = object()
    over = threading.Event()
    clock = threading.Thread(target=_tick, args=(wait, description, over), daemon=True)
    _WAITS.append(wait)
    if description is not None and wanted(None):
        clock.start()
    try:
        yield
    finally:
        over.set()
        if clock.is_alive():
            clock.join()
        _WAITS.remove(wait)


def track(items: Iterable[T], total: int, description: str, progressbar: bool | None) -> Iterator[T]:
    """Yield the items, with a bar if one is wanted."""
    if not wanted(progressbar):
        yield from items
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, force_jupyter=False)
    bar = Progress(console=console, transient=console.is_terminal, redirect_stdout=False)
    with waiting(None), bar:
        yield from bar.track(items, total=total, description=description)

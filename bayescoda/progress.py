"""Progress on standard error, shown only to someone who is watching."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
_CHOSEN: ContextVar[bool | None] = ContextVar("progressbar", default=None)


@contextmanager
def chosen(progressbar: bool | None) -> Iterator[None]:
    """Let a caller's choice reach the work below it that takes no such argument."""
    token = _CHOSEN.set(progressbar)
    try:
        yield
    finally:
        _CHOSEN.reset(token)


def wanted(progressbar: bool | None) -> bool:
    """None means: on a terminal or in a notebook."""
    progressbar = _CHOSEN.get() if progressbar is None else progressbar
    if progressbar is not None:
        return bool(progressbar)
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def track(items: Iterable[T], total: int, description: str, progressbar: bool | None) -> Iterator[T]:
    """Yield the items, with a bar if one is wanted."""
    if not wanted(progressbar):
        yield from items
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, force_jupyter=False)
    with Progress(console=console, transient=console.is_terminal, redirect_stdout=False) as bar:
        yield from bar.track(items, total=total, description=description)
